"""Where builds are kept, and how processes share those places."""

import fcntl
import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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
    preferred = os.environ.get("CODEGEN_CACHE") or _users_cache()
    if preferred and is_writable(Path(preferred)):
        return Path(preferred).absolute()
    spare = Path(tempfile.gettempdir()) / f"isaacs-codegen-{os.getuid()}"
    spare.mkdir(mode=0o700, exist_ok=True)
    # Code is loaded from here, so it must not be a folder that somebody else laid out.
    if spare.lstat().st_uid != os.getuid():
        raise BuildError(
            f"Cannot write to {preferred or 'a home folder'}. Set CODEGEN_CACHE to a folder of "
            "yours."
        )
    return spare


def _users_cache() -> str | None:
    """With no home folder, platformdirs either raises or leaves a "~" in the path."""
    try:
        folder = platformdirs.user_cache_dir("isaacs-codegen")
    except (RuntimeError, KeyError):
        return None
    return folder if os.path.isabs(folder) else None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the system's lock on `path`, if the file system has locks.

    Some have none, and on others a lock holds on one machine only. So it may save work from being
    done twice, but nothing may be lost without it.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        with suppress(OSError):  # closing is not enough, if a fork has the file open too
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` only once it is whole."""
    scratch = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        yield scratch
        os.replace(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)
