"""Keeps warnings from repeating themselves."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGE = logging.getLogger("mptp")


@contextmanager
def summing(log: logging.Logger) -> Iterator[None]:
    """Hold back this thread's warnings until the block ends. This can also be used as a decorator.

    Of those that come from one line of the program, only the first is given, with a count of the different others.
    """
    held: dict[int, list[logging.LogRecord]] = {}
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        held.setdefault(record.lineno, []).append(record)
        return False

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)
        for first, *rest in held.values():
            others = {record.getMessage() for record in rest} - {first.getMessage()}
            if others:
                first.msg += f" (and {len(others):,} more like this)"
            log.handle(first)


@contextmanager
def without_repeats(log: logging.Logger) -> Iterator[None]:
    """Drop each of this thread's warnings that has been given word for word since the block began."""
    given = set[str]()
    thread = threading.get_ident()

    def passes(record: logging.LogRecord) -> bool:
        if record.thread != thread:
            return True
        is_new = record.getMessage() not in given
        given.add(record.getMessage())
        return is_new

    log.addFilter(passes)
    try:
        yield
    finally:
        log.removeFilter(passes)


@contextmanager
def silence(log: logging.Logger = _PACKAGE) -> Iterator[None]:
    """Drop the warnings of this log and those below it until the block ends, for work on which they would mislead."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
