"""Standard error: warnings always, and a line of progress on a terminal."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from mptp.base import progress

if TYPE_CHECKING:
    from rich.status import Status
    from rich.text import Text


class _Line:
    """The line of progress. rich asks for it at each redraw, so it stays true while a search says nothing."""

    def __rich__(self) -> "Text":
        from rich.text import Text

        return Text(progress.current_line("Ctrl-C keeps the best"))


class _Handler(logging.Handler):
    """Prints each of the planner's messages once, and shows progress on one line that is redrawn."""

    def __init__(self) -> None:
        super().__init__()
        self._status: Status | None = None
        self._printed: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.name == progress.log.name:
            self._show_progress()
            return
        if record.name.startswith("mptp.interop."):  # what a robot does is news each time
            self.clear_progress()
        elif message in self._printed:
            return
        self._printed.add(message)
        if record.levelno >= logging.WARNING:
            message = f"warning: {message}"
        print(message, file=sys.stderr)

    def _show_progress(self) -> None:
        from rich.console import Console

        if self._status is None:
            self._status = Console(stderr=True).status(_Line())
            self._status.start()

    def clear_progress(self) -> None:
        """Take the line of progress off the terminal."""
        if self._status:
            self._status.stop()
            self._status = None

    def reset(self) -> None:
        """Clear the progress, and forget which messages were printed."""
        self.clear_progress()
        self._printed.clear()


_handler = _Handler()


@contextmanager
def reporting() -> Iterator[None]:
    """Send the package's log to standard error while a command runs."""
    log = logging.getLogger("mptp")
    former_level = log.level
    log.addHandler(_handler)
    log.setLevel(logging.DEBUG if sys.stderr.isatty() else logging.INFO)  # progress is logged at DEBUG
    try:
        yield
    finally:
        _handler.reset()
        log.removeHandler(_handler)
        log.setLevel(former_level)


def say(text: object) -> None:
    """Print a command's result on standard output."""
    _handler.clear_progress()
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as after `| head`; the files that were asked for are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
