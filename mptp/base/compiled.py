"""The one way in which kernels are compiled, cached and spread over cores."""

import hashlib
import os
import tempfile
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from mptp.base import clock

Array = NDArray[Any]
F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")


# Without numba's runtime a kernel cannot allocate, and passing it arrays counts no references.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function that allocates nothing."""
    folder, theirs = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or theirs
    try:
        return numba.njit(function, cache=bool(folder), **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = theirs


def inner(function: F) -> F:
    """Compiled into the kernels that call it, which is quicker than compiling it alone. From Python it runs as is."""
    return register_jitable(**_OPTIONS)(function)


@cache
def _cache_folder() -> str:
    """Named after all kernel sources, since numba would miss a change to a kernel in another file."""
    sources = [path.read_bytes() for path in sorted(Path(__file__).parents[1].rglob("*.py"))]
    # A module's named columns are compiled into the kernels of others, so whatever holds arrays counts.
    numeric = b"".join(each for each in sources if b"mptp.base.compiled" in each or b"import numpy" in each)
    digest = hashlib.sha256(numeric).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (numba.config.CACHE_DIR, home)):
        folder = os.path.join(base, "mptp", digest)
        try:
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return ""


def core_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, numba.config.NUMBA_NUM_THREADS)


def on_all_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """`work` for each item, in order. Threads suffice because kernels release the interpreter's lock."""
    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


class _Listener(event.Listener):
    def __init__(self, start: Callable[[], None], end: Callable[[], None]) -> None:
        self._start, self._end = start, end

    def on_start(self, _: object) -> None:
        self._start()

    def on_end(self, _: object) -> None:
        self._end()


event.register("numba:compiler_lock", _Listener(clock.setup.__enter__, clock.setup.__exit__))
event.register("numba:compile", _Listener(clock.announce_compiling, lambda: None))
