"""The one signature of a kernel, which is read from its annotations, and how other arguments are made to fit it.

A kernel may take `float`, `int`, `bool`, arrays, and tuples or named tuples of all these. An array is annotated with
the type of its elements and its number of dimensions, as in `Annotated[Array, np.int32, 2]`.
"""

from collections.abc import Callable
from functools import cache
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba import types

_SCALARS = {float: types.float64, int: types.int64, bool: types.boolean}


@cache
def signature_of(owner: Any) -> tuple[Any, ...]:
    """numba's types for the arguments of a function, or for the fields of a named tuple."""
    annotations = get_type_hints(owner, include_extras=True)
    annotations.pop("return", None)
    place = f"{owner.__module__}.{owner.__name__}"
    return tuple(_type_of(annotation, f"{name} of {place}") for name, annotation in annotations.items())


def _type_of(annotation: Any, place: str) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if get_origin(annotation) is Annotated:
        _, dtype, dimensions = get_args(annotation)
        return types.Array(numba.from_dtype(np.dtype(dtype)), dimensions, "C")
    if get_origin(annotation) is tuple:
        return types.BaseTuple.from_types([_type_of(part, place) for part in get_args(annotation)])
    if hasattr(annotation, "_fields"):
        return types.BaseTuple.from_types(signature_of(annotation), annotation)
    raise TypeError(f"{place}: a kernel needs an exact type, such as Floats2D or Annotated[Array, np.int32, 1]")


def call_converted(function: Callable[..., Any], signature: tuple[Any, ...], arguments: tuple[Any, ...]) -> Any:
    """Call a function with arguments of exactly these types: floats for integers, and plain copies of odd arrays.

    What it writes to a copy is written to the original too. A conversion that would lose something is an error.
    """
    copies: list[tuple[np.ndarray, np.ndarray]] = []
    result = function(*[_converted(value, kind, copies) for value, kind in zip(arguments, signature, strict=True)])
    for original, copy in copies:
        if not np.array_equal(original, copy, equal_nan=True):
            np.copyto(original, copy, casting="safe")
    return result


def _converted(value: Any, kind: Any, copies: list[tuple[np.ndarray, np.ndarray]]) -> Any:
    if isinstance(kind, types.BaseTuple):
        parts = [_converted(part, part_kind, copies) for part, part_kind in zip(value, kind, strict=True)]
        if isinstance(kind, types.BaseNamedTuple):
            return kind.instance_class(*parts)
        return tuple(parts)
    if not isinstance(kind, types.Array):
        return np.asarray(value).astype(kind.name, casting="same_kind").item()
    if value.dtype == kind.dtype.name and value.flags.carray:  # contiguous, aligned and writable
        return value
    copy = value.astype(kind.dtype.name, order="C", casting="safe")
    copies.append((value, copy))
    return copy
