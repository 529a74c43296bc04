"""The one way in which kernels are compiled, cached and spread over cores.

A kernel is an inner loop that numba compiles to machine code when it is first called. The code is kept in the user's
cache folder, so later runs only load it. The time that either takes does not count against a time limit.
"""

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
    """Mark a function that Python calls and that is to be compiled. It must allocate nothing."""
    folder = _cache_folder()
    # numba has one cache folder for the whole process, so the user's own setting is put back afterwards.
    users_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or users_folder
    try:
        return numba.njit(function, cache=bool(folder), **_OPTIONS)
    finally:
        numba.config.CACHE_DIR = users_folder


def inner(function: F) -> F:
    """Mark a function that kernels call.

    It is compiled into them, which is quicker than compiling it as a kernel. Called from Python, it runs uncompiled.
    """
    return register_jitable(**_OPTIONS)(function)


def _source_digest() -> str:
    """A hash of every source file that can end up in a kernel."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        # A module's named columns are compiled into the kernels of others, so whatever holds arrays counts.
        if b"mptp.base.compiled" in source or b"import numpy" in source:
            digest.update(source)
    return digest.hexdigest()[:16]


@cache
def _cache_folder() -> str:
    """Where compiled kernels are kept, or "" if no folder can be written.

    It is named after all kernel sources, since numba would miss a change to an inner function in another file.
    """
    digest = _source_digest()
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
    """How many cores this process may use. The variable NUMBA_NUM_THREADS can lower that."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return min(cores, numba.config.NUMBA_NUM_THREADS)


def on_all_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The result of `work` for each item, in order. Threads suffice because kernels release the interpreter's lock."""
    pool = ThreadPoolExecutor(core_count())
    try:
        return list(pool.map(work, items))
    finally:
        pool.shutdown(cancel_futures=True)


class _Listener(event.Listener):
    """Calls one function when an event of numba's starts, and another when it ends."""

    def __init__(self, start: Callable[[], None], end: Callable[[], None]) -> None:
        self._start = start
        self._end = end

    def on_start(self, _: object) -> None:
        self._start()

    def on_end(self, _: object) -> None:
        self._end()


# numba holds this lock while it compiles a kernel or loads one from the cache.
event.register("numba:compiler_lock", _Listener(clock.setup.__enter__, clock.setup.__exit__))
event.register("numba:compile", _Listener(clock.announce_compiling, lambda: None))
