"""Where builds are kept, and how processes share those places."""

import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import platformdirs

from codegen.errors import BuildError


def digest(*parts: str | bytes) -> str:
    """A short hash of the parts, fit for a file name."""
    hashed = hashlib.sha256()
    for part in parts:
        data = part.encode() if isinstance(part, str) else part
        hashed.update(b"%d:%b" % (len(data), data))
    return hashed.hexdigest()[:24]


def is_writable(folder: Path) -> bool:
    """Create the folder if need be, and say whether files can be made in it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK | os.X_OK)


def cache_folder() -> Path:
    """`CODEGEN_CACHE`, or the user's cache folder, or failing that a private temporary one."""
    preferred = os.environ.get("CODEGEN_CACHE") or platformdirs.user_cache_dir("isaacs-codegen")
    if is_writable(Path(preferred)):
        return Path(preferred).absolute()
    spare = Path(tempfile.gettempdir()) / f"isaacs-codegen-{os.getuid()}"
    spare.mkdir(mode=0o700, exist_ok=True)
    # Code is loaded from here, so it must not be a folder that somebody else laid out.
    if spare.lstat().st_uid != os.getuid():
        raise BuildError(f"Cannot write to {preferred}. Set CODEGEN_CACHE to a folder of yours.")
    return spare


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold a lock on `path`: the system's, or where it has none, a file that names this process."""
    from filelock import FileLock

    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path):
        yield


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is whole."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
