"""Fits a proposed order to the floor: gives its drives their paths and times, and adds drives that make room.

1. Robots that the order has on one spot by turns are put one after the other (queues.py).
2. Each robot's paths are searched as if it were alone, in as much haste as the task needs (order.py).
3. A robot that would stay at the head of a queue gets one more drive, by which it leaves (dodging.py).
4. The drives are timed by priorities (prioritized_planning.py). Where that fails, a robot in the way gets a dodge, or
   all robots' moves are searched together (taking_turns.py).

The tables learn what the drives really came to.
"""

from enum import Enum, auto

from mptp.base.clock import ORDERING_SHARE, Budget
from mptp.execution.separation import WIDEST_DEVIATIONS
from mptp.motion.navigator import Drive
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.systems.navigation.fleet.dodging import Dodges, has_idle_dodge
from mptp.systems.navigation.fleet.obstructions import Obstructions
from mptp.systems.navigation.fleet.order import Order
from mptp.systems.navigation.fleet.prioritized_planning import MARGINS, Draft, first_draft
from mptp.systems.navigation.fleet.proposals import NarrowProposals, Proposals
from mptp.systems.navigation.fleet.queues import one_at_a_time
from mptp.systems.navigation.fleet.routes import Router
from mptp.systems.navigation.fleet.tables import Tables
from mptp.systems.navigation.fleet.taking_turns import Failure, timetable_by_turns
from mptp.systems.navigation.fleet.timetable import Timetable
from mptp.systems.navigation.fleet.timing import Conflict

_DODGES_A_ROBOT = 4  # extra drives that are tried for one order, for robots that would stay in the way


class Setback(Enum):
    """Why an order has no timetable."""

    NO_PATH = auto()  # a drive has none, or none that is quick or short enough
    LATE = auto()  # the robots hold one another up for longer than a deadline or a battery allows
    BLOCKED = auto()  # they find no way past one another


class Fitting:
    """The fitting of the order that `proposals` has made last."""

    def __init__(
        self,
        proposals: Proposals | NarrowProposals,
        routers: list[Router],
        tables: Tables,
        obstructions: Obstructions,
        budget: Budget,
        has_plan: bool,
    ) -> None:
        """If the fleet `has_plan` already, this order is given up sooner, and its failure needs no explaining."""
        self._happenings = proposals.happenings
        self._moves = proposals.moves
        self._actual = self._happenings  # with no time reserve
        if proposals.unslowed is not self._happenings.timed:
            self._actual = Happenings(proposals.unslowed, self._happenings.separation, self._happenings.exclusive)
        self._routers = routers
        self._tables = tables
        self._obstructions = obstructions
        self._budget = budget
        self._has_plan = has_plan
        robot = routers[0].robot
        self._margins = MARGINS if robot.cost is robot.prices else (WIDEST_DEVIATIONS, *MARGINS)
        self._dodges_left = _DODGES_A_ROBOT * len(routers)

    def draft(
        self, plan: PartialPlan, dodged: tuple[Conflict, ...] = (), lengthens: Order | None = None
    ) -> Draft | Setback:
        """A first timetable for this order.

        If it `lengthens` another order, its further drives only make room. The last of them dodge these conflicts.
        """
        order = self._order(plan)
        in_turn = one_at_a_time(order, self._happenings)
        is_reordered = in_turn is not plan
        if is_reordered:
            order = self._order(in_turn)
        paths = order.routes_alone()
        self._learn(order, paths)
        if len(paths) < len(order.legs):
            return Setback.NO_PATH

        shorter = None if lengthens else order.without_idle_drive(paths)
        if shorter is not None:
            outcome = self.draft(shorter)
            if isinstance(outcome, Draft):
                return outcome

        fits_as_before = lengthens and not is_reordered and order.keep_haste(lengthens)
        if not (fits_as_before or order.make_haste()):
            for drive, path in order.routes_alone().items():
                self._tables.learn(self._tables.hopeful, order.legs[drive], path)
            return Setback.NO_PATH

        longer = order.plan if lengthens else self._dodges(order).with_places_vacated()
        if longer is not order.plan:
            outcome = self.draft(longer, lengthens=order)
            if isinstance(outcome, Draft) or outcome is Setback.LATE:  # late it would be without those drives too
                return outcome
        return self._timed(order, dodged)

    def _order(self, plan: PartialPlan) -> Order:
        return Order(plan, self._happenings, self._actual, self._tables.relaxed, self._routers)

    def _dodges(self, order: Order) -> Dodges:
        return Dodges(order, self._happenings, self._moves, self._tables.estimated)

    def _learn(self, order: Order, paths: dict[int, Drive]) -> None:
        """Enter each robot's drives in the table, up to the first that has no path."""
        for drives in order.drives_of:
            for drive in drives:
                if drive not in paths:
                    self._obstructions.note_missing_path(order, drive)
                    break
                self._tables.learn(self._tables.estimated, order.legs[drive], paths[drive])
                self._tables.learn_detour(order.legs[drive], paths[drive])

    def _timed(self, order: Order, dodged: tuple[Conflict, ...]) -> Draft | Setback:
        outcome = first_draft(order, self._margins, self._budget)
        if isinstance(outcome, Conflict) and outcome.is_late and order.hurry_more():
            outcome = first_draft(order, self._margins, self._budget)
        if outcome is None:
            return Setback.BLOCKED
        if isinstance(outcome, Draft):
            return _with_real_dodges(outcome, len(dodged))
        if outcome.is_late and not outcome.is_parked:
            self._tables.allow_for_giving_way(order.legs[outcome.drive].place)
            return Setback.LATE
        if self._has_plan and self._budget.is_past(ORDERING_SHARE):
            return Setback.BLOCKED
        return self._resolved(order, outcome, dodged)

    def _resolved(self, order: Order, conflict: Conflict, dodged: tuple[Conflict, ...]) -> Draft | Setback:
        """A timetable for an order that priorities could not time."""
        self._note_impasse(order, conflict, is_exhausted=False)
        has_recurred = any((conflict.drive, conflict.other) == (each.drive, each.other) for each in dodged)
        leaving = [] if has_recurred else self._dodges(order).departures(conflict)
        with_this = (*dodged, conflict)
        draft = self._dodged(order, leaving, with_this) if conflict.is_parked else None
        if draft:
            return draft

        outcome = timetable_by_turns(order, self._budget)
        if isinstance(outcome, Timetable):
            return _with_real_dodges(Draft(outcome), len(dodged))
        if outcome is Failure.EXHAUSTED and not dodged:
            self._note_impasse(order, conflict, is_exhausted=True)

        if not conflict.is_parked:
            draft = self._dodged(order, leaving, with_this)
        if not (draft or has_recurred):
            draft = self._dodged(order, self._dodges(order).returns(conflict), with_this)
        return draft or Setback.BLOCKED

    def _dodged(self, order: Order, longer_plans: list[PartialPlan], dodged: tuple[Conflict, ...]) -> Draft | None:
        """The draft of the first of these plans that has one."""
        for longer in longer_plans:
            if self._dodges_left == 0:
                break
            self._dodges_left -= 1
            outcome = self.draft(longer, dodged, lengthens=order)
            if isinstance(outcome, Draft):
                return outcome
        return None

    def _note_impasse(self, order: Order, conflict: Conflict, is_exhausted: bool) -> None:
        if not self._has_plan:
            self._obstructions.note_impasse(order, conflict, self._moves, is_exhausted)


def _with_real_dodges(draft: Draft, dodge_count: int) -> Draft | Setback:
    """The draft, unless a robot never moves in one of its dodges."""
    if has_idle_dodge(draft.timetable, dodge_count):
        return Setback.BLOCKED
    return draft
