"""One line on what long work is doing now. The command line shows it on a terminal."""

import logging
import time

log = logging.getLogger(__name__)

_INTERVAL = 0.1  # seconds between two lines
_BAR_WIDTH = 30  # characters
_last_shown = 0.0


def is_due() -> bool:
    """Whether a line would be shown now. Ask first if the line is costly to make."""
    return time.monotonic() - _last_shown > _INTERVAL and log.isEnabledFor(logging.DEBUG)


def show(line: str, at_once: bool = False) -> None:
    """Replace the line. Unless `at_once`, this one is dropped if it comes too soon after the last."""
    global _last_shown
    if at_once or is_due():
        _last_shown = time.monotonic()
        log.debug(line)


def show_bar(label: str, done: int, total: int) -> None:
    """Show a progress bar."""
    filled = _BAR_WIDTH * done // total
    bar = ("━" * filled).ljust(_BAR_WIDTH, "·")
    show(f"{label} {bar} {done:,} of {total:,}", at_once=True)
