"""Prioritized planning (Erdmann and Lozano-Pérez, 1987): gives an order's drives their paths and times, one by one.

The order of the task's actions is fixed (order.py), and a drive goes by the number of its first event in it. Drives are
timed in the order of their departures, and each avoids those that were timed before it (timing.py). A drive is
*promoted* by going back to the one in its way, and timing it before that one. Queues (queues.py) give the first
promotions.

A quick pass promotes only the drives that fail. A careful one then tries both priorities wherever a drive is held up,
as priority-based search does (Ma et al., 2019). It looks a few drives ahead, and keeps the one that promises more.

Every timetable keeps the robots apart, but the method is not complete: it may find none where one exists.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from mptp.base.clock import IMPROVING_SHARE, ORDERING_SHARE, Budget
from mptp.base.errors import CutShortError
from mptp.execution.lifts import DOORWAY
from mptp.execution.separation import PROMISED_DEVIATIONS
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.queues import NO_DRIVE, Promotion, Queues, with_promotions
from mptp.systems.navigation.fleet.timetable import Timetable, timetable_of
from mptp.systems.navigation.fleet.timing import Conflict, Timer, Timing

# A robot's margin in standard deviations of its position: the one that is aimed for, and the one that is settled for.
# That is a fifth above what the manual promises, since a detour leaves the robot less sure than was reckoned.
MARGINS = (2.0, 1.2 * PROMISED_DEVIATIONS)
_FAILURES = 12  # that are mended in a row with no gain in the number of drives that get timed
_FAILURES_OF_A_RIVAL = 1  # the same, for priorities that are only tried in the hope of a gain
_REPEATS = 3  # of one promotion, each with a longer grace
_NOTABLE_DELAY = 0.01  # as a share of the makespan; a shorter one is not worth trying the other priority for
_LOOKAHEAD = 1  # drives for each robot that are timed after a conflict, before its two priorities are compared
_LATE_ROBOTS_FIRST = 12  # the power of the norm of the robots' finishing times; at infinity only the last would count


class Draft:
    """A first timetable for an order, which a careful pass may improve."""

    def __init__(self, timetable: Timetable, search: "_PrioritySearch | None" = None) -> None:
        """Without the `search` that found it, the timetable is final."""
        self.timetable = timetable
        self._search = search
        self.delays = search.delays() if search else {}
        """By drive, the seconds that its robot lost by giving way."""
        self.unhindered_cost = search.unhindered_cost() if search and self.delays else timetable.cost
        """What the order would cost if no robot were held up."""

    def refined(self) -> Timetable:
        """The better of this timetable and a careful pass's."""
        if self._search is not None:
            with contextlib.suppress(CutShortError):
                careful = self._search.careful_pass()
                if careful is not None and careful.cost < self.timetable.cost:
                    return careful
        return self.timetable


def first_draft(order: Order, margins: tuple[float, ...], budget: Budget) -> Draft | Conflict | None:
    """A draft at the widest margin that has one. If there is none, the conflict that no promotion cured.

    None if there was no conflict, and yet the task forbids the drives' times.
    """
    fatal_conflict = None
    for margin in margins:
        search = _PrioritySearch(order, margin, budget)
        timetable = search.quick_pass()
        if timetable is not None:
            return Draft(timetable, search)
        fatal_conflict = search.failure or fatal_conflict
        if budget.is_past(ORDERING_SHARE):
            break
    if search.failure and search.failure.is_late:  # shorter delays may yet keep the deadlines
        timetable = search.careful_pass()
        if timetable is not None:
            return Draft(timetable)
    return fatal_conflict


class _Attempt(NamedTuple):
    """Some priorities, and the drives that have been timed under them."""

    promotions: tuple[Promotion, ...]
    timings: tuple[Timing, ...]
    """The k-th has k drives timed."""
    failure: Conflict | None = None
    """The conflict at which the attempt was given up, if it was."""

    @property
    def progress(self) -> int:
        """How many drives are timed."""
        return len(self.timings) - 1

    def reaches(self, count: int) -> bool:
        """Whether it times this many drives without fail."""
        return count <= self.progress and self.timings[count].schedule is not None

    def promoting(self, conflict: Conflict) -> "_Attempt":
        """Back at where the drive in the way was timed, or at the beginning if it was a robot at its start."""
        turns = list(self.timings[-1].timed)
        kept = 0
        if conflict.others_drive != NO_DRIVE:
            kept = min(turns.index(conflict.others_drive), turns.index(conflict.drive))
        return _Attempt((*self.promotions, _promotion(conflict)), self.timings[: kept + 1])


def _promotion(conflict: Conflict) -> Promotion:
    return conflict.drive, conflict.others_drive


class _PrioritySearch:
    """Searches for good priorities among an order's drives, at one margin."""

    def __init__(self, order: Order, margin: float, budget: Budget) -> None:
        self._order = order
        self._budget = budget
        doorway = DOORWAY if margin > MARGINS[-1] else 0.0  # where room is short, robots wait where they can
        self._timer = Timer(order, margin, doorway)
        self._in_task = order.predecessors()
        self._queues = Queues(order, self._in_task)
        self._attempt = _Attempt((), (self._timer.beginning(),))  # of the quick pass

    @property
    def failure(self) -> Conflict | None:
        """The conflict at which the quick pass gave up, if it did."""
        return self._attempt.failure

    def unhindered_cost(self) -> float:
        """What the order costs if each robot drives as if it were alone."""
        schedule = self._attempt.timings[0].schedule
        assert schedule is not None
        return schedule.happenings.cost(schedule.plan)

    def delays(self) -> dict[int, float]:
        """By drive, for how many seconds it was held up in the quick pass."""
        return {timing.conflict.drive: timing.delay for timing in self._attempt.timings if timing.conflict}

    def quick_pass(self) -> Timetable | None:
        """Time all drives, and promote only those that fail."""
        self._attempt = self._mended(self._attempt, len(self._order.legs))
        return self._timetable(self._attempt)

    def careful_pass(self) -> Timetable | None:
        """Go through the quick pass's conflicts in turn, and promote each drive whose promotion promises a gain.

        None if it finds no other timetable than the quick pass did.
        """
        attempt = self._attempt
        total = len(self._order.legs)
        lookahead = _LOOKAHEAD * len(self._order.robots)
        tried = set(attempt.promotions)
        turn = 1
        while turn <= attempt.progress and not self._budget.is_past(IMPROVING_SHARE):
            horizon = min(turn + lookahead, total)
            if not attempt.failure:
                attempt = self._mended(attempt, horizon)
            conflict = self._notable_conflict(attempt, turn)
            if conflict is None or _promotion(conflict) in tried:
                turn += 1
                continue
            tried.add(_promotion(conflict))
            undone = attempt.promoting(conflict)
            rival = self._mended(undone, horizon, _FAILURES_OF_A_RIVAL)
            if self._strain(rival, horizon) < self._strain(attempt, horizon):
                attempt = rival
                turn = undone.progress + 1
        if attempt.failure or attempt is self._attempt:
            return None
        return self._timetable(self._mended(attempt, total))

    def _timetable(self, attempt: _Attempt) -> Timetable | None:
        """None unless the attempt has timed all drives, and the task allows their times."""
        if not attempt.reaches(len(self._order.legs)):
            return None
        last = attempt.timings[-1]
        schedule = self._timer.final_schedule(last)
        if schedule is None:
            return None
        return timetable_of(self._order, schedule.happenings, schedule.plan, last.timed)

    def _notable_conflict(self, attempt: _Attempt, turn: int) -> Conflict | None:
        """What held up the drive that was timed in this turn, if that was for long and another priority might help."""
        if not attempt.reaches(turn):
            return None
        timing = attempt.timings[turn]
        assert timing.schedule is not None
        if timing.delay < _NOTABLE_DELAY * timing.schedule.plan.makespan:
            return None
        return timing.conflict

    def _strain(self, attempt: _Attempt, count: int) -> float:
        """A norm of the times at which the robots would finish, if no more than these first drives were held up."""
        if not attempt.reaches(count):
            return math.inf
        schedule = attempt.timings[count].schedule
        assert schedule is not None
        finishes = [self._order.done_at(drives[-1], schedule) for drives in self._order.drives_of if drives]
        return float(np.linalg.norm(finishes, _LATE_ROBOTS_FIRST))

    def _mended(self, attempt: _Attempt, count: int, patience: int = _FAILURES) -> _Attempt:
        """The attempt with this many drives timed. Drives that fail are promoted, until that leads nowhere."""
        most_timed = 0
        failures = 0
        while True:
            attempt = self._advanced(attempt, count)
            if attempt.reaches(count):
                return attempt
            conflict = _cause_of_failure(attempt)
            if conflict is None:
                return attempt
            failures += 1
            if attempt.progress > most_timed:
                most_timed = attempt.progress
                failures = 0
            is_hopeless = failures == patience or attempt.promotions.count(_promotion(conflict)) == _REPEATS
            if is_hopeless or (failures and self._budget.is_past(ORDERING_SHARE)):
                return attempt._replace(failure=conflict)
            if conflict.is_parked and _promotion(conflict) in attempt.promotions:
                conflict = self._with_next_parked(attempt, conflict)
            attempt = attempt.promoting(conflict)

    def _with_next_parked(self, attempt: _Attempt, conflict: Conflict) -> Conflict:
        """The conflict with the nearest other robot that has parked, which may block the way round the first."""
        timed = attempt.timings[-1].timed
        last_drives = [drives[-1] for drives in self._order.drives_of if drives and drives[-1] in timed]
        untried = [each for each in last_drives if (conflict.drive, each) not in attempt.promotions]
        others = [each for each in untried if each != conflict.drive]
        if not others:
            return conflict
        nearest = min(others, key=lambda each: math.dist(timed[each].drive.motion.poses[-1, :2], conflict.spot))
        return conflict._replace(other=self._order.legs[nearest].robot, others_drive=nearest)

    def _advanced(self, attempt: _Attempt, count: int) -> _Attempt:
        """The attempt with this many drives timed, or with those up to the first that fails."""
        if count <= attempt.progress:
            return attempt
        in_task = {drive: set(before) for drive, before in self._in_task.items()}
        predecessors = with_promotions(in_task, self._queues.around(attempt.promotions))
        timings = list(attempt.timings)
        while len(timings) <= count and timings[-1].schedule:
            self._budget.check()
            _, timed, schedule, _, _ = timings[-1]
            assert schedule is not None
            ready = [drive for drive, before in predecessors.items() if drive not in timed and before <= timed.keys()]
            drive = self._queues.making_room(min(ready, key=schedule.times.__getitem__), ready, timed.keys())
            timings.append(self._timer.after(timings[-1], drive, attempt.promotions))
        return _Attempt(attempt.promotions, tuple(timings))


def _cause_of_failure(attempt: _Attempt) -> Conflict | None:
    """The conflict to promote next. None if no drive was held up.

    If the task forbids the delays, it is the longest hold-up of the robot that was held up last, among those that no
    promotion has tried to cure.
    """
    held_up = [(timing.delay, timing.conflict) for timing in attempt.timings if timing.conflict]
    if not held_up:
        return None
    delay, last = held_up[-1]
    if delay == math.inf:
        return last
    own = [(delay, each) for delay, each in held_up if each.robot == last.robot]
    untried = [(delay, each) for delay, each in own if _promotion(each) not in attempt.promotions]
    _, conflict = max(untried or held_up)
    return conflict._replace(is_late=True)
