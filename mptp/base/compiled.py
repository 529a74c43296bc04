"""The one way in which kernels are compiled and spread over cores.

A kernel is an inner loop that numba compiles to machine code, by `mptp compile` or when it is first called. It is
compiled for the types in its annotations and for no others (signatures.py), so no input can make it compile again. The
code is kept (kernel_cache.py), and later runs only load it. Neither counts against a time limit.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import update_wrapper
from importlib import import_module
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import models, register_model
from numpy.typing import NDArray

from mptp.base import clock, compiling, kernel_cache
from mptp.base.fingerprint import fingerprint
from mptp.base.signatures import call_converted, signature_of

Array = NDArray[Any]

# The arrays that kernels take most often, by the type of their elements and their number of dimensions.
Floats1D = Annotated[Array, np.float64, 1]
Floats2D = Annotated[Array, np.float64, 2]
Floats3D = Annotated[Array, np.float64, 3]
Ints1D = Annotated[Array, np.int64, 1]
Ints2D = Annotated[Array, np.int64, 2]

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")
R = TypeVar("R")

# Without numba's runtime a kernel cannot allocate, and passing it arrays counts no references.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

_PER_CACHE_LINE = 16  # integers, on the processors with the longest lines
_threads = ThreadPoolExecutor(os.cpu_count())  # kept, since starting a thread takes as long as many a piece of work


def kernel(function: F) -> F:
    """Mark a function that Python calls and that is to be compiled. It must allocate nothing."""
    return cast(F, Kernel(function))


def inner(function: F) -> F:
    """Mark a function that kernels call.

    It is compiled into them, which is quicker than compiling it as a kernel. Called from Python, it runs uncompiled.
    """
    dispatcher = numba.njit(function, no_cpython_wrapper=True, **_OPTIONS)
    vars(function).update(_numba_type_=_Callee(dispatcher), dispatcher=dispatcher)  # the type would not keep it alive
    return function


class Kernel:
    """A function that is compiled for one signature. Arguments of other types are converted."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self._dispatcher: Any = None

    def __call__(self, *arguments: Any) -> Any:
        dispatcher = self._dispatcher or self.load()
        try:
            return dispatcher(*arguments)
        except TypeError:
            return call_converted(dispatcher, signature_of(self.function), arguments)

    def load(self) -> Any:
        """Load the machine code, or compile it if it is not in the cache. Returns numba's dispatcher for it."""
        with clock.setup, global_compiler_lock:
            if self._dispatcher is None:
                dispatcher = numba.njit(self.function, **_OPTIONS)
                if kernel_cache.folder():
                    dispatcher._cache = kernel_cache.KernelCache(self.function, fingerprint(self.function, _OPTIONS))
                with event.install_listener("numba:compile", _Announcer()):
                    dispatcher.compile(signature_of(self.function))
                dispatcher.disable_compile()
                self._dispatcher = dispatcher
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """What numba takes this for when another kernel calls it."""
        return types.Dispatcher(self.load())


def load_kernels(module: str) -> None:
    """Make the kernels of the module with this name ready to run."""
    with clock.setup:
        for value in list(vars(import_module(module)).values()):
            if isinstance(value, Kernel):
                value.load()


class _Callee(types.Dispatcher):
    """numba's type for an inner function. Without it, each constant that is passed would get a copy of its own."""

    def get_call_type(self, context: Any, args: tuple[Any, ...], kws: dict[str, Any]) -> Any:
        plain_args = tuple(map(types.unliteral, args))
        plain_kws = {name: types.unliteral(kind) for name, kind in dict(kws).items()}
        return super().get_call_type(context, plain_args, plain_kws)


register_model(_Callee)(models.OpaqueModel)


class _Announcer(event.Listener):
    """Tells the user when numba starts to compile."""

    def on_start(self, _: object) -> None:
        compiling.announce()

    def on_end(self, _: object) -> None:
        pass


def new_counter(value: int = 0) -> Array:
    """An array of one integer, for a kernel to change. It has a cache line to itself, so it slows no other core."""
    return np.full(2 * _PER_CACHE_LINE + 1, value, np.int64)[_PER_CACHE_LINE : _PER_CACHE_LINE + 1]


def core_count() -> int:
    """How many cores this process may use. The variable NUMBA_NUM_THREADS can lower that."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    return min(cores, numba.config.NUMBA_NUM_THREADS)


def on_all_cores(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """The result of `work` for each item, in order. Threads suffice because kernels release the interpreter's lock.

    The calling thread takes its share of the items, and looks at the clock after each.
    """
    pending = deque(enumerate(items))
    results: dict[int, R] = {}

    def work_off() -> None:
        while True:
            try:
                number, item = pending.popleft()
            except IndexError:
                return
            results[number] = work(item)
            clock.check()

    helpers = [_threads.submit(work_off) for _ in range(min(core_count(), len(pending)) - 1)]
    try:
        work_off()
    finally:
        pending.clear()
        started = [helper for helper in helpers if not helper.cancel()]
        wait(started)
    for helper in started:
        helper.result()  # which raises what the work has raised
    return [results[number] for number in range(len(results))]
