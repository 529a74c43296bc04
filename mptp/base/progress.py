"""One line on what long work is doing now. The command line shows it on a terminal."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

_INTERVAL = 0.1  # seconds between two lines
_BAR_WIDTH = 30  # characters

Standing = Callable[[], tuple[float | None, float | None]]
"""Gives a search's best cost and its bound at this moment, each None while there is none."""

_last_shown = 0.0
_doing = ""
_standing: Standing | None = None


def is_due() -> bool:
    """Whether a line would be shown now. Ask first if the line is costly to make."""
    return time.monotonic() - _last_shown > _INTERVAL and log.isEnabledFor(logging.DEBUG)


def show(line: str, at_once: bool = False) -> None:
    """Replace the line. Unless `at_once`, this one is dropped if it comes too soon after the last."""
    global _last_shown, _doing
    if at_once or is_due():
        _last_shown = time.monotonic()
        _doing = line
        log.debug(current_line())


def current_line(promise: str = "") -> str:
    """The last line with the search's standing of this moment, and with the `promise` if it has a plan."""
    standing = _standing  # another thread may take it away
    if standing is None:
        return _doing
    best, bound = standing()
    known = [f"{name} {value:.6g}" for name, value in (("best", best), ("bound", bound)) if value is not None]
    line = ", ".join([_doing, *known])
    if best is not None and promise:
        return f"{line}. {promise}"
    return line


@contextmanager
def following(standing: Standing) -> Iterator[None]:
    """Add a search's best cost and bound to the line while the block runs."""
    global _standing
    if not log.isEnabledFor(logging.DEBUG):
        yield
        return
    former = _standing
    _standing = standing
    try:
        yield
    finally:
        _standing = former


def show_bar(label: str, done: int, total: int) -> None:
    """Show a progress bar."""
    filled = _BAR_WIDTH * done // total
    bar = ("━" * filled).ljust(_BAR_WIDTH, "·")
    show(f"{label} {bar} {done:,} of {total:,}", at_once=True)
