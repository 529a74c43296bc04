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


class _Handler(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._status: Status | None = None
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.name == progress.log.name:
            self._show(message)
        elif message not in self._said:
            self._said.add(message)
            print(f"warning: {message}" if record.levelno >= logging.WARNING else message, file=sys.stderr)

    def _show(self, line: str) -> None:
        from rich.console import Console
        from rich.text import Text

        if self._status is None:
            self._status = Console(stderr=True).status("")
            self._status.start()
        self._status.update(Text(line))

    def clear(self) -> None:
        if self._status:
            self._status.stop()
            self._status = None


_handler = _Handler()


@contextmanager
def reporting() -> Iterator[None]:
    log = logging.getLogger("mptp")
    log.addHandler(_handler)
    log.setLevel(logging.DEBUG if sys.stderr.isatty() else logging.INFO)
    try:
        yield
    finally:
        _handler.clear()
        log.removeHandler(_handler)


def say(text: object) -> None:
    """A command's result, on standard output."""
    _handler.clear()
    try:
        print(text, flush=True)
    except BrokenPipeError:  # as after `| head`; the files that were asked for are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
