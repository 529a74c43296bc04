"""Sums like warnings up in one."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def summing(log: logging.Logger) -> Iterator[None]:
    """Of the warnings from one line of the program, only the first is given, with a count. Also a decorator."""
    held: dict[int, list[logging.LogRecord]] = {}
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            held.setdefault(record.lineno, []).append(record)
        return record.thread != thread

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)
        for first, *rest in held.values():
            more = len({record.getMessage() for record in rest} - {first.getMessage()})
            first.msg += f" (and {more:,} more like this)" if more else ""
            log.handle(first)
