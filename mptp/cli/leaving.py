"""Ends the process without taking numba apart object by object, which costs a short run a tenth of its time."""

import atexit
import contextlib
import os
import sys
from typing import NoReturn

_code: int | None = None  # stays None after a crash, which ends the usual way


def prepare() -> None:
    """Call this early: exit handlers run last first, so those of the libraries loaded later still run."""
    atexit.register(_at_once)


def tidily() -> None:
    """For when the user's own code was loaded, which may hold files that only a full exit closes."""
    atexit.unregister(_at_once)


def leave(code: int) -> NoReturn:
    global _code
    _code = code
    sys.exit(code)


def _at_once() -> None:
    if _code is not None:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError, AttributeError):
                stream.flush()
        os._exit(_code)
