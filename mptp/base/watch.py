"""Notices that files have changed since they were read, without being told which files a reader will open."""

import functools
import hashlib
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

_BLOCK = 1 << 20  # bytes that are hashed at once
_ACTIVE: ContextVar["Watch | None"] = ContextVar("watch", default=None)


class Watch:
    """The files that were read or named inside `noting()`, with what each held then."""

    def __init__(self) -> None:
        self._digests: dict[Path, str] = {}
        self._lock = threading.Lock()

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Watch each file that the block's thread reads, or fails to find."""
        token = _ACTIVE.set(self)
        try:
            yield
        finally:
            _ACTIVE.reset(token)

    def add(self, path: Path) -> None:
        """Watch this file, if it is not watched yet."""
        with self._lock:
            if path not in self._digests:
                self._digests[path] = _digest(path)

    def changed(self) -> list[Path]:
        """The files that have changed, come or gone since the last call, or else since they were first read."""
        with self._lock:
            before = self._digests
            self._digests = {path: _digest(path) for path in before}
            return [path for path in before if self._digests[path] != before[path]]


def note(path: str | os.PathLike[str]) -> None:
    """Tell the active watch, if there is one, that this file is about to be read."""
    watch = _ACTIVE.get()
    if watch:
        watch.add(Path(path))


def _digest(path: Path) -> str:
    """A hash of the file's content, or "" if there is no file to read."""
    try:
        if not path.is_file():
            return ""
        status = path.stat()
        return _hash(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except (OSError, ValueError):
        return ""


@functools.lru_cache(maxsize=1024)
def _hash(path: Path, status: tuple[int, ...]) -> str:
    """`status` is only the cache's key, so that a large map is read again only after it has been written to."""
    digest = hashlib.sha256()
    with open(path, "rb") as file:
        while block := file.read(_BLOCK):
            digest.update(block)
    return digest.hexdigest()
