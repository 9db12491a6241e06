"""Built libraries, kept under a key of their source and toolchain."""

import contextlib
import ctypes
import importlib.util
import json
import os
import platform
import shutil
import tempfile
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from codegen.errors import BuildError
from codegen.toolchain.compiler import find_compiler
from codegen.toolchain.folders import cache_folder, digest, is_writable, locked

_BINARY = "library.so"
_RECORD = "record.json"
_LONGEST_BUILD = 24 * 3600  # seconds, with room for clocks that differ between machines


@dataclass(frozen=True)
class Library:
    """A loaded binary, whose `cdef public` functions are attributes of `functions`."""

    functions: ctypes.CDLL
    notices: tuple[str, ...]


_loaded: dict[str, Library] = {}


def load_library(name: str, files: Mapping[str, str], home: Path | None = None) -> Library:
    """Load `name`.pyx out of `files`, building it unless an intact binary of it exists.

    Each is built once, in the cache folder, and copied to any `home` that can be written.
    """
    compiler = find_compiler()
    key = digest(json.dumps(files, sort_keys=True), compiler.identity())

    def build(work: Path, result: Path) -> None:
        for filename, text in files.items():
            (work / filename).write_text(text, encoding="utf-8")
        notices = compiler.build(work / f"{name}.pyx", result / _BINARY)
        checksum = digest((result / _BINARY).read_bytes())
        (result / _RECORD).write_text(json.dumps({"checksum": checksum, "notices": notices}))

    def cached() -> Path:
        return _made(cache_folder() / "binaries" / label, build)

    if key not in _loaded:
        label = f"{name}-{key}"
        if home is not None and (is_writable(home) or _read_record(home / label) is not None):
            entry = _made(
                home / label, lambda _, to: shutil.copytree(cached(), to, dirs_exist_ok=True)
            )
        else:
            entry = cached()
        _loaded[key] = Library(_open(name, entry / _BINARY), tuple(_read_record(entry) or ()))
    return _loaded[key]


def _made(entry: Path, make: Callable[[Path, Path], object]) -> Path:
    """Unless it is intact already, `make` gets a folder to work in, and one to fill."""
    if _read_record(entry) is not None:
        return entry
    with locked(entry.with_suffix(".lock")):
        if _read_record(entry) is not None:
            return entry
        for work in entry.parent.glob(f"{entry.name}.part-*"):
            if _is_abandoned(work):
                shutil.rmtree(work, ignore_errors=True)
        prefix = f"{entry.name}.part-{digest(platform.node())}-{os.getpid()}-"
        with tempfile.TemporaryDirectory(prefix=prefix, dir=entry.parent) as scratch:
            (result := Path(scratch) / "result").mkdir()
            make(Path(scratch), result)
            if entry.exists() and _read_record(entry) is None:
                with contextlib.suppress(FileNotFoundError):
                    entry.rename(Path(scratch) / "damaged")
            try:
                result.rename(entry)
            except OSError:
                if _read_record(entry) is None:  # or else another machine was first
                    raise
    return entry


def _is_abandoned(work: Path) -> bool:
    """Whether a build has died. The lock cannot tell, since other machines may not see it."""
    machine, process, *_ = *work.name.partition(".part-")[2].split("-"), ""
    try:
        if machine == digest(platform.node()):
            os.kill(int(process), 0)  # which sends nothing
        return time.time() - work.stat().st_mtime > _LONGEST_BUILD
    except OSError as error:
        return isinstance(error, ProcessLookupError)


def _read_record(entry: Path) -> list[str] | None:
    """The build's notices, or None unless the binary is the very one that was built."""
    try:
        record = json.loads((entry / _RECORD).read_text())
        intact = record["checksum"] == digest((entry / _BINARY).read_bytes())
        return record["notices"] if intact else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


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
