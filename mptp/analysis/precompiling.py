"""Compiles every kernel into the cache, in several processes, since numba compiles one function at a time.

The kernels of one package share inner functions, which each process would have to compile again. So a process takes a
whole package at a time.
"""

from collections import defaultdict, deque
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from pathlib import Path
from typing import Any

from mptp.base import kernel_cache, progress
from mptp.base.compiled import core_count, load_kernels
from mptp.base.errors import InputError, LimitError
from mptp.base.processes import new_worker


def compile_all() -> Path:
    """Compile the kernels that are not yet in the cache, and return its folder."""
    folder = kernel_cache.folder()
    if folder is None:
        raise InputError("compiled kernels cannot be kept: set XDG_CACHE_HOME to a folder that can be written")
    packages = _modules_by_package()
    workers = [new_worker() for _ in range(min(core_count(), len(packages)))]
    try:
        _share_out(packages, workers)
    except BrokenExecutor:
        raise LimitError("a process died while compiling; if memory ran out, lower NUMBA_NUM_THREADS") from None
    finally:
        for worker in workers:
            worker.shutdown(kill_workers=True)
    return folder


def _modules_by_package() -> deque[deque[str]]:
    """The modules with kernels. The packages with most compiled functions take longest, and come first."""
    packages = defaultdict[str, deque[str]](deque)
    for module in kernel_cache.modules_with_kernels():
        packages[module.split(".")[1]].append(module)

    return deque(packages[name] for name in sorted(packages, key=_inner_functions_in, reverse=True))


def _inner_functions_in(package: str) -> int:
    return sum(path.read_bytes().count(b"\n@inner") for path in (kernel_cache.PACKAGE / package).rglob("*.py"))


def _share_out(packages: deque[deque[str]], workers: list[Any]) -> None:
    """Hand each worker one module after another, and the next package when it is through with its own."""
    total = sum(map(len, packages))
    busy: dict[Future, tuple[Any, deque[str]]] = {}  # the worker behind each future, and what is left of its package

    def go_on(worker: Any, modules: deque[str]) -> None:
        if not modules and packages:
            modules = packages.popleft()
        if modules:
            busy[worker.submit(load_kernels, modules.popleft())] = (worker, modules)

    for worker in workers:
        go_on(worker, deque())
    for done in range(total):
        progress.show_bar("Compiling kernels", done, total)
        future = wait(busy, return_when=FIRST_COMPLETED).done.pop()
        future.result()
        go_on(*busy.pop(future))
