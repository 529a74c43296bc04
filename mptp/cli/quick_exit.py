"""Ends the process without taking numba apart object by object, which costs a short run a tenth of its time."""

import atexit
import contextlib
import os
import sys
from typing import NoReturn

_code: int | None = None  # stays None after a crash, which ends the usual way


def prepare() -> None:
    """Arrange for the quick exit.

    Call this early: exit handlers run last first, so those of the libraries that are loaded later still run.
    """
    atexit.register(_at_once)


def cancel() -> None:
    """Exit the usual way. This is for when the user's own code was loaded, which may hold open files."""
    atexit.unregister(_at_once)


def exit_with(code: int) -> NoReturn:
    """End the process with this exit code, quickly unless that was cancelled."""
    global _code
    _code = code
    sys.exit(code)


def _at_once() -> None:
    if _code is not None:
        for stream in (sys.stdout, sys.stderr):
            with contextlib.suppress(OSError, ValueError, AttributeError):
                stream.flush()
        os._exit(_code)
