"""One line on what long work is doing now. The command line shows it on a terminal."""

import logging
import time

log = logging.getLogger(__name__)
_last = 0.0


def is_due() -> bool:
    return time.monotonic() - _last > 0.1 and log.isEnabledFor(logging.DEBUG)


def show(line: str, at_once: bool = False) -> None:
    global _last
    if at_once or is_due():
        _last = time.monotonic()
        log.debug(line)


def show_bar(label: str, done: int, total: int) -> None:
    filled = 30 * done // total
    show(f"{label} {'━' * filled}{'·' * (30 - filled)} {done:,} of {total:,}", at_once=True)
