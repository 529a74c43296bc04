"""A hash of all that numba reads when it compiles a kernel, so that an edit outdates just the kernels that it changes.

That is the kernel's bytecode and signature, and each global that it names: a constant's value, a named tuple's fields,
and the same again for each function that is compiled into it. Comments, paths and plain Python functions do not count.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from enum import EnumMeta
from types import CodeType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types

from mptp.base.signatures import signature_of


def fingerprint(function: Callable[..., Any], options: dict[str, Any]) -> str:
    """The hash for a kernel that is compiled with these options of numba's."""
    parts = [numba.__version__, np.__version__, repr(options), *_of_kernel(function, set())]
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()[:16]


def _of_kernel(function: Any, seen: set[Any]) -> Iterator[str]:
    for kind in signature_of(function):
        yield from _of_type(kind)
    yield from _of_function(function, seen)


def _of_type(kind: Any) -> Iterator[str]:
    yield kind.name
    if isinstance(kind, types.BaseNamedTuple):
        yield f"{kind.instance_class.__module__} {kind.fields}"
    if isinstance(kind, types.BaseTuple):
        for part in kind:
            yield from _of_type(part)


def _of_function(function: Any, seen: set[Any]) -> Iterator[str]:
    yield f"{function.__module__}.{function.__qualname__}"
    if function in seen:
        return
    seen.add(function)
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    yield from _of_value((function.__code__, function.__defaults__, enclosed), function.__globals__, (), seen)


def _of_value(value: Any, scope: dict[str, Any], names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """`scope` has the globals of the code that refers to the value, and `names` has all the names in that code."""
    if isinstance(value, CodeType):
        yield f"{value.co_code.hex()} {value.co_names} {value.co_varnames}"
        yield from _of_value(value.co_consts, scope, (), seen)
        yield from _of_names(scope, value.co_names, seen)
    elif isinstance(value, ModuleType):
        yield value.__name__
        if value.__name__.startswith("mptp.") and (value, names) not in seen:
            seen.add((value, names))
            yield from _of_names(vars(value), names, seen)
    elif isinstance(value, tuple):
        yield f"{type(value).__name__} {getattr(value, '_fields', len(value))}"
        for part in value:
            yield from _of_value(part, scope, names, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    elif isinstance(value, EnumMeta):
        yield repr(dict(value.__members__))
    elif isinstance(value, type):
        yield f"{value} {getattr(value, '_fields', '')} {getattr(value, '_field_defaults', '')}"
    elif inspect.isfunction(value) and hasattr(value, "_numba_type_"):  # an inner function
        yield from _of_function(value, seen)
    elif hasattr(type(value), "_numba_type_"):  # another kernel
        yield from _of_kernel(value.__wrapped__, seen)
    elif callable(value) and hasattr(value, "__name__"):  # numba knows a library's function by its name
        yield f"{getattr(value, '__module__', '')}.{value.__name__}"
    else:
        yield repr(value)


def _of_names(scope: dict[str, Any], names: tuple[str, ...], seen: set[Any]) -> Iterator[str]:
    """The names of attributes are among them, which at worst adds a global that the code does not use."""
    for name in names:
        if name in scope:
            yield name
            yield from _of_value(scope[name], scope, names, seen)
