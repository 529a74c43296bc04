"""Every failure that is not a fault of the program, with the exit code it stands for."""

import os
import sys
import traceback
from collections.abc import Iterable
from difflib import get_close_matches

from mptp.base.reasons import Reason

_LONGEST_QUOTE = 60  # characters of the user's text in a message
_MOST_CHOICES = 12  # a longer list of known names is no help
# The beginnings of the file names of code that is not the user's: mptp, installed packages and Python itself.
_LIBRARY_PATHS = (
    os.path.dirname(os.path.dirname(__file__)) + os.sep,
    os.path.join(sys.prefix, "lib"),
    os.path.dirname(os.__file__),
    "<frozen",
)


class MptpError(Exception):
    """Base of the errors that mptp raises on purpose."""

    exit_code = 1


class InputError(MptpError):
    """Bad input. The message names the file, the place and the cause."""

    exit_code = 2


class NoPlanError(MptpError):
    """No plan exists on this roadmap. The message says what stands in the way."""

    exit_code = 3


class NoWayError(NoPlanError):
    """The world rules every plan out, however its actions are ordered and timed."""


class LimitError(MptpError):
    """Time, memory or patience ran out before any acceptable plan was found."""

    exit_code = 4


class OutOfTimeError(LimitError):
    """The time limit, or Ctrl-C."""


class OutOfMemoryError(LimitError):
    """The limit on a search's memory."""


class CutShortError(LimitError):
    """Stops a search from deep inside it. Whoever holds a plan keeps it; else the pipeline puts this into words."""

    def __init__(self, reason: Reason, program: str = "") -> None:
        """`program` is the other task planner that was running, if one was."""
        super().__init__(reason, program)
        self.reason = reason
        self.program = program


def raised_by_user(error: Exception, doing: str) -> InputError:
    """For an exception in the user's own code, with the line that raised it."""
    if isinstance(error, SyntaxError):
        return InputError(f"{error.filename}:{error.lineno}:{error.offset}: {doing} failed: {error.msg}")
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith(_LIBRARY_PATHS):
            return InputError(f"{frame.filename}:{frame.lineno}: {doing} raised {error!r}")
    return InputError(f"{doing} raised {error!r}")


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """The cause for a name that is not known, with the nearest known one or else a short list."""
    choices = sorted(known)
    name = name[:_LONGEST_QUOTE]
    cause = f"unknown {kind} {name!r}"
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(name.lower(), by_lower_case, n=1)
    if nearest:
        return f"{cause}; did you mean {by_lower_case[nearest[0]]!r}?"
    if 0 < len(choices) <= _MOST_CHOICES:
        return f"{cause}; expected one of {', '.join(choices)}"
    return cause
