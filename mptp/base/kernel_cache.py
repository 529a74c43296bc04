"""Where compiled kernels are kept, and when they are out of date.

numba by itself looks only at the file that a kernel stands in, and so misses a change to an inner function or a
constant in another. Here a kernel is filed under a hash of its module and of all that this imports from mptp, directly
or not. The hash holds no path, so copies of the same source share their kernels.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import caching

PACKAGE = Path(__file__).parents[1]

# Only an import at the left margin gives a name that a kernel can use. Parsing the files would slow every start.
_IMPORT = re.compile(r"^(?:from (mptp[\w.]*) import (\([^)]*\)|.*)|import (mptp[\w.]*))", re.MULTILINE)


@cache
def source_of(module: str) -> str | None:
    """The text of one of mptp's modules or packages, or None if there is none of this name."""
    path = PACKAGE.parent.joinpath(*module.split("."))
    for file in (f"{path}.py", f"{path}/__init__.py"):
        if os.path.isfile(file):
            return Path(file).read_text(encoding="utf-8")
    return None


@cache
def _imported_by(module: str) -> set[str]:
    if module == "mptp.base.compiled":  # the rest that it imports, such as the clock, shapes no kernel
        return {"mptp.base.signatures"}
    found = set()
    for origin, names, whole in _IMPORT.findall(source_of(module) or ""):
        found.add(origin or whole)
        if origin and PACKAGE.parent.joinpath(*origin.split(".")).is_dir():  # the names may be modules
            found.update(f"{origin}.{name}" for name in re.findall(r"\w+", names))
    return {name for name in found if source_of(name) is not None}


def modules_behind(module: str) -> set[str]:
    """The module and all that it imports from mptp, directly or not."""
    found = {module}
    waiting = [module]
    while waiting:
        new = _imported_by(waiting.pop()) - found
        found |= new
        waiting += new
    return found


@cache
def digest_of(module: str) -> str:
    """A hash of all that can end up in this module's kernels."""
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__}".encode())
    for name in sorted(modules_behind(module)):
        digest.update(f"{name}\n{source_of(name)}".encode())
    return digest.hexdigest()[:16]


@cache
def modules_with_kernels() -> list[str]:
    """The names of all modules that define a kernel. They are found without importing them."""
    paths = sorted(path for path in PACKAGE.rglob("*.py") if re.search(rb"\n@(\w+\.)?kernel\b", path.read_bytes()))
    return [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths]


def digest_of_all() -> str:
    """A hash that changes with any kernel."""
    return hashlib.sha256("".join(map(digest_of, modules_with_kernels())).encode()).hexdigest()[:16]


@cache
def folder() -> Path | None:
    """Where compiled kernels are kept, or None if no folder can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (numba.config.CACHE_DIR, home)):
        path = Path(base, "mptp", "kernels")
        try:
            path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=path).close()
        except OSError:
            continue
        return path
    return None


class _Locator:
    """Answers numba's questions about where a function is filed."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._digest = digest_of(function.__module__)

    @classmethod
    def from_function(cls, function: Callable[..., Any], _file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(folder())

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._digest

    def get_disambiguator(self) -> str:
        return self._digest


class _Filing(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._locator = _Locator(function)  # even if NUMBA_CACHE_LOCATOR_CLASSES names another


class KernelCache(caching.FunctionCache):
    """numba's cache for one function, filed as this module says."""

    _impl_class = _Filing
