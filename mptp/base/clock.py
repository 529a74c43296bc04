"""Time that leaves out the one-off loading and compiling of kernels, and the limit on it."""

import copy
import signal
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason

ORDERING_SHARE = 0.5  # the share of a time limit after which a plan's order stands, if its paths have yet to be refined
IMPROVING_SHARE = 0.75  # and that after which a plan in hand stands, so that its risk gets some time
_FOR_LAST_TOUCHES = 0.05  # a run may end a tenth late, and the rest of that is for the step under way and the record
_ITEMS_PER_CHECK = 200

T = TypeVar("T")


class _Setup:
    """Adds up the time during which any thread is inside it."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._since, self._lock = 0.0, 0, 0.0, threading.Lock()
        self._is_counted = False

    def __enter__(self) -> None:
        with self._lock:
            if not self._depth:
                self._since = time.perf_counter()
            self._depth += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if not self._depth:
                self.seconds += time.perf_counter() - self._since

    @contextmanager
    def counted(self) -> Iterator[None]:
        """Let the clock run on while kernels load, for a caller who waits only so long. Make the budgets inside."""
        self._is_counted = True
        try:
            yield
        finally:
            self._is_counted = False

    def now(self) -> float:
        if self._is_counted:
            return time.perf_counter()
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self.seconds


setup = _Setup()
now = setup.now


class Budget:
    """Runs out at the time limit or at the first Ctrl-C.

    Every decision that depends on the time asks a budget. So unless one `has_cut_in`, a run is the same on any machine.
    """

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = now() + seconds
        self._last_end = self._end + _FOR_LAST_TOUCHES * seconds  # of all budgets that are made from this one
        self._interrupt = threading.Event()
        self._cut_in = threading.Event()

    @property
    def has_cut_in(self) -> bool:
        """Whether it, or a budget that was made from it, has ever answered that time is up."""
        return self._cut_in.is_set()

    @property
    def interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C."""
        return self._interrupt.is_set()

    @property
    def spent(self) -> bool:
        """Whether it has run out."""
        return self.is_past(1.0)

    def is_past(self, share: float) -> bool:
        """Whether this share of it is used up. Ask only if a yes changes what is done, since the plan will say so."""
        is_past = self.interrupted or now() >= self._end - (1 - share) * self.seconds
        if is_past:
            self._cut_in.set()
        return is_past

    def part(self, share: float) -> "Budget":
        """A budget of this share of the limit, from now on. It ends with this one at the latest."""
        part = copy.copy(self)
        part.seconds = self.seconds * share
        part._end = min(now() + part.seconds, self._end)
        return part

    def extended(self) -> "Budget":
        """For last touches, which a search that ran to the limit should not cost. They all share a twentieth more."""
        extended = copy.copy(self)
        extended._end = min(self._end + _FOR_LAST_TOUCHES * self.seconds, self._last_end)
        return extended

    @property
    def reason(self) -> Reason:
        """Why it ran out, once it has."""
        return Reason.INTERRUPTED if self.interrupted else Reason.TIME_LIMIT

    def check(self) -> None:
        """Raise CutShortError if it has run out."""
        if self.spent:
            raise CutShortError(self.reason)

    @contextmanager
    def in_force(self) -> Iterator[None]:
        """Let `check` look at this budget. That is for building what has no budget of its own, such as a roadmap."""
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C end the budget, so that the best plan so far survives. A second one stops at once."""
        is_main = threading.current_thread() is threading.main_thread()
        if self.interrupted or not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def interrupt(*_: object) -> None:
            self._interrupt.set()
            signal.signal(signal.SIGINT, signal.default_int_handler)

        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


_in_force: ContextVar[Budget | None] = ContextVar("budget", default=None)


def check() -> None:
    """Raise CutShortError if this thread has a budget in force, and that has run out."""
    budget = _in_force.get()
    if budget:
        budget.check()


def checking(items: Iterable[T]) -> Iterator[T]:
    """The items, with a `check` now and then. It is for long loops of quick steps."""
    for count, item in enumerate(items, 1):
        if count % _ITEMS_PER_CHECK == 0:
            check()
        yield item
