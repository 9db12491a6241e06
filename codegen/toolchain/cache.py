"""Built libraries, kept under a key of their source and toolchain."""

import ctypes
import importlib.util
import json
import shutil
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from codegen.errors import BuildError
from codegen.toolchain.compiler import Compiler, find_compiler
from codegen.toolchain.folders import cache_folder, digest, is_writable, locked

_BINARY = "library.so"
_RECORD = "record.json"


@dataclass(frozen=True)
class Library:
    """A loaded binary, whose `cdef public` functions are attributes of `functions`."""

    functions: ctypes.CDLL
    notices: tuple[str, ...]


_loaded: dict[str, Library] = {}


def load_library(name: str, files: Mapping[str, str], home: Path | None = None) -> Library:
    """Load `name`.pyx out of `files`, building it unless an intact binary of it exists.

    Binaries go under `home` where that can be written, and otherwise in the cache folder.
    """
    compiler = find_compiler()
    key = digest(json.dumps(files, sort_keys=True), compiler.identity())
    if key not in _loaded:
        entry = _entry(f"{name}-{key}", home)
        if _read_record(entry) is None:
            with locked(entry.with_suffix(".lock")):
                if _read_record(entry) is None:
                    _build(name, files, compiler, entry)
        _loaded[key] = Library(_open(name, entry / _BINARY), tuple(_read_record(entry) or ()))
    return _loaded[key]


def _entry(label: str, home: Path | None) -> Path:
    if home is not None and (is_writable(home) or _read_record(home / label) is not None):
        return home / label
    return cache_folder() / "binaries" / label


def _read_record(entry: Path) -> list[str] | None:
    """The build's notices, or None unless the binary is the very one that was built."""
    try:
        record = json.loads((entry / _RECORD).read_text())
        intact = record["checksum"] == digest((entry / _BINARY).read_bytes())
        return record["notices"] if intact else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _build(name: str, files: Mapping[str, str], compiler: Compiler, entry: Path) -> None:
    # The caller holds the lock, so whatever is here was left by a build that died.
    for leftover in entry.parent.glob(f"{entry.name}.part-*"):
        shutil.rmtree(leftover, ignore_errors=True)
    with tempfile.TemporaryDirectory(prefix=f"{entry.name}.part-", dir=entry.parent) as scratch:
        work = Path(scratch)
        for filename, text in files.items():
            (work / filename).write_text(text, encoding="utf-8")
        result = work / "result"
        result.mkdir()
        notices = compiler.build(work / f"{name}.pyx", result / _BINARY)
        checksum = digest((result / _BINARY).read_bytes())
        (result / _RECORD).write_text(json.dumps({"checksum": checksum, "notices": notices}))
        shutil.rmtree(entry, ignore_errors=True)
        result.rename(entry)


def _open(name: str, binary: Path) -> ctypes.CDLL:
    # Cython asks that a module be initialised before its C functions are called. Calling them
    # through ctypes, with no `def` wrappers, keeps builds short and releases the GIL.
    spec = importlib.util.spec_from_file_location(name, binary)
    assert spec is not None and spec.loader is not None
    try:
        spec.loader.exec_module(importlib.util.module_from_spec(spec))
        return ctypes.CDLL(str(binary))
    except (ImportError, OSError) as error:
        raise BuildError(
            f"Cannot load {binary}: {error}. The folder must allow programs to run: "
            "choose another with --out and CODEGEN_CACHE."
        ) from None
