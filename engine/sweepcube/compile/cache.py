"""The cache on disk. It only ever saves time: a damaged or read-only one changes no result."""

import contextlib
import hashlib
import os
from collections.abc import Callable
from pathlib import Path

import filelock
import platformdirs

_LOCK_SECONDS = 300  # after this, assume that the other process hangs, and compile here


def cache_folder() -> Path:
    """Where compiled code is kept."""
    if folder := os.environ.get("SWEEPCUBE_CACHE_DIR"):
        return Path(folder)
    if folder := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(folder) / "sweepcube"
    return platformdirs.user_cache_path("sweepcube")


def cached(name: str, build: Callable[[], bytes]) -> bytes:
    """The entry `name`, which one process builds while any others wait for it."""
    path = cache_folder() / f"{name}.bin"
    if (code := _read(path)) is not None:
        return code
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError, NotImplementedError):  # a timeout is an OSError too
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            stack.enter_context(filelock.FileLock(path.with_suffix(".lock"), _LOCK_SECONDS))
        if (code := _read(path)) is None:
            code = build()
            _write(path, code)
    return code


def is_cached(name: str) -> bool:
    """Whether there is such an entry. It may yet prove damaged."""
    with contextlib.suppress(OSError):
        return (cache_folder() / f"{name}.bin").is_file()
    return False


def is_writable() -> bool:
    """Whether new entries can be kept."""
    with contextlib.suppress(OSError):
        cache_folder().mkdir(mode=0o700, parents=True, exist_ok=True)
        return os.access(cache_folder(), os.W_OK)
    return False


def _checksum(path: Path, code: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + code).digest()


def _read(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, code = content[:32], content[32:]
    return code if checksum == _checksum(path, code) else None


def _write(path: Path, code: bytes) -> None:
    temporary = path.with_suffix(f".{os.getpid()}.tmp")
    with contextlib.suppress(OSError):
        try:
            temporary.write_bytes(_checksum(path, code) + code)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
