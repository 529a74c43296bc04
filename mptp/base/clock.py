"""Time that leaves out the one-off loading and compiling of kernels, and the limit on it."""

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mptp.base.errors import CutShortError
from mptp.base.reasons import Reason

ORDERING_SHARE = 0.5  # the share of a time limit after which a plan's order stands, if its paths have yet to be refined
_FOR_LAST_TOUCHES = 0.1


class _Setup:
    """Adds up the time during which any thread is inside it."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._since, self._lock = 0.0, 0, 0.0, threading.Lock()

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

    def now(self) -> float:
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self.seconds


setup = _Setup()
now = setup.now


class Budget:
    """Runs out at the time limit or at the first Ctrl-C."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._end = now() + seconds
        self._interrupt = threading.Event()

    @property
    def interrupted(self) -> bool:
        """Whether the user has pressed Ctrl-C."""
        return self._interrupt.is_set()

    @property
    def spent(self) -> bool:
        """Whether it has run out."""
        return self.interrupted or now() >= self._end

    @property
    def share_spent(self) -> float:
        """From 0 at first to 1 when it runs out."""
        if self.interrupted:
            return 1.0
        return 1 - (self._end - now()) / self.seconds

    def part(self, share: float) -> "Budget":
        """A budget of this share of the limit, from now on. One Ctrl-C ends both."""
        part = Budget(self.seconds * share)
        part._interrupt = self._interrupt
        return part

    def extended(self) -> "Budget":
        """For last touches, which a search that ran to the limit should not cost: at least a tenth of it."""
        if self.share_spent < 1 - _FOR_LAST_TOUCHES:
            return self
        return self.part(_FOR_LAST_TOUCHES)

    @property
    def reason(self) -> Reason:
        """Why it ran out, once it has."""
        return Reason.INTERRUPTED if self.interrupted else Reason.TIME_LIMIT

    def check(self) -> None:
        """Raise CutShortError if it has run out."""
        if self.spent:
            raise CutShortError(self.reason)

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
