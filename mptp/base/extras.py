"""What to say when an optional dependency is not installed."""

from collections.abc import Iterator
from contextlib import contextmanager

from mptp.base.errors import InputError


@contextmanager
def needing(extra: str) -> Iterator[None]:
    """Turn a failed import inside the block into an error that says how to install this extra."""
    try:
        yield
    except ImportError as error:
        cause = f"{error.name or error} is not installed"
        raise InputError(f"{cause}. Install mptp's extra {extra!r}: pip install 'mptp[{extra}]'") from None
