"""Which modules have kernels, and where their machine code is kept.

numba by itself files a kernel under its file's path and looks only at that file, so it misses a change to an inner
function or a constant in another. Here a kernel is filed under its fingerprint, and copies of mptp share their kernels.
"""

import os
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

PACKAGE = Path(__file__).parents[1]


@cache
def modules_with_kernels() -> dict[str, bytes]:
    """The source of each module that defines a kernel, by its name. They are found without importing them."""
    sources = {}
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if b"\n@kernel\n" in source.replace(b"\r", b""):
            sources[".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)] = source
    return sources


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

    def __init__(self, function: Any) -> None:
        self._fingerprint: str = function.fingerprint

    @classmethod
    def from_function(cls, function: Any, _file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(folder())

    def ensure_cache_path(self) -> None:
        os.makedirs(self.get_cache_path(), exist_ok=True)

    def get_source_stamp(self) -> str:
        return self._fingerprint

    def get_disambiguator(self) -> str:
        return self._fingerprint


class _Filing(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._locator = _Locator(function)  # even if NUMBA_CACHE_LOCATOR_CLASSES names another


class KernelCache(caching.FunctionCache):
    """numba's cache for one function, which is filed under this fingerprint."""

    _impl_class = _Filing

    def __init__(self, function: Any, fingerprint: str) -> None:
        function.fingerprint = fingerprint  # numba hands the locator nothing but the function
        super().__init__(function)
