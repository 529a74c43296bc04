"""Gives a plan's drives their paths and times. Each in turn avoids those before it; one that suffers is moved up."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from mptp.base.clock import FOR_ORDERS, Budget
from mptp.base.compiled import Array
from mptp.base.records import PlannedAction
from mptp.execution.separation import PROMISED, meetings, safety_radii
from mptp.motion.navigator import Drive
from mptp.motion.sipp import FOREVER, SAFETY_RADIUS, TIME, Trip, X, Y
from mptp.pddl import logic
from mptp.pddl.task import Call
from mptp.planner.position import STANDSTILL
from mptp.planner.timing import written
from mptp.search.attachment import Outcome
from mptp.search.temporal.drive_table import DriveTable
from mptp.search.temporal.happenings import Happenings, PartialPlan
from mptp.systems.navigation.fleet.giving_way import Ride, among, first_touch, unhindered
from mptp.systems.navigation.fleet.members import Member
from mptp.systems.navigation.routing import describe_motion
from mptp.world.model import World

_DEVIATIONS = (2.0, 1.2 * PROMISED)  # the margin that is aimed for, and the one that is settled for
_GRACE = 2.0  # metres' worth of time for which others wait for a robot to leave; after that it must dodge them
_ATTEMPTS, _REFINEMENTS, _REPEATS = 40, 6, 3


class Clash(NamedTuple):
    """Drives go by the numbers of their starts among the plan's events."""

    drive: int
    who: int
    other: int  # the robot in its way
    culprit: int  # that one's last drive before; -1 if it has made none
    spot: tuple[float, float]


class Timetabled(NamedTuple):
    cost: float
    actions: list[PlannedAction]


class _Script(NamedTuple):
    """An attachment that gives these answers in turn."""

    answers: list[dict[str, float]]

    def initial_state(self) -> int:
        return 0

    def lower_bound(self, call: Call, state: int | None) -> float:
        return 0.0

    def outcomes(self, call: Call, state: int) -> Iterator[Outcome[int]]:
        yield Outcome(self.answers[state], state + 1)


class Timetable:
    def __init__(
        self, world: World, members: list[Member], happenings: Happenings, legs: DriveTable, plan: PartialPlan
    ) -> None:
        self._world, self._members, self._happenings = world, members, happenings
        self._order, calls = [event.action for event in plan.events], happenings.timed.calls
        self.spots = {n: legs.spot(calls[action]) for n, action in enumerate(self._order) if action in calls}
        self._regions = {n: legs.places[place] for n, (_, place) in self.spots.items()}
        self.own = [[n for n, spot in self.spots.items() if spot[0] == who] for who in range(len(members))]
        self._ends = {event.start: n for n, event in enumerate(plan.events) if event.start in self.spots}
        before: list[set[int]] = []
        for event in plan.events:
            parents = [*event.after, *[event.start] * (event.start >= 0)]
            before.append(set().union(*(before[each] for each in parents), self.spots.keys() & parents))
        self._before = {n: before[n] for n in self.spots}
        self.alone: dict[int, Drive] = {}
        for member, own in zip(members, self.own, strict=True):
            self.alone |= zip(own, member.drives(member.start, tuple(self._regions[n] for n in own)), strict=False)

    def best(self, budget: Budget) -> Timetabled | Clash | None:
        """None if the task forbids these drives even with no robot in another's way."""
        if len(self.alone) < len(self.spots) or self._scheduled(self.alone, {}) is None:
            return None
        best, first = None, None
        for deviations in _DEVIATIONS:
            promotions, refinements = list[tuple[int, int]](), 0
            for _ in range(_ATTEMPTS):
                if best and (refinements == _REFINEMENTS or budget.share_spent > FOR_ORDERS):
                    break
                budget.check()
                found, clash = self._attempt(promotions, deviations)
                best = min(filter(None, (best, found)), key=lambda each: each.cost, default=None)
                first, refinements = first or (None if found else clash), refinements + bool(best)
                if clash is None or promotions.count(pair := (clash.drive, clash.culprit)) == (1 if best else _REPEATS):
                    break
                promotions.append(pair)
            if best:
                return best
        return first

    def _attempt(self, promotions: list[tuple[int, int]], deviations: float) -> tuple[Timetabled | None, Clash | None]:
        """With the clash that ended it, or else the one that cost the most time."""
        before, rides, drives = self._precedence(promotions), dict[int, Ride](), dict(self.alone)
        graces = Counter(drive for drive, _ in promotions)
        scheduled, worst = self._scheduled(drives, rides), list[tuple[float, Clash]]()
        while scheduled and (ready := [n for n in drives if n not in rides and before[n] <= rides.keys()]):
            times, member = (
                scheduled[2],
                self._members[who := self.spots[n := min(ready, key=scheduled[2].__getitem__)][0]],
            )
            earlier, later = [m for m in self.own[who] if m < n], [m for m in self.own[who] if m > n]
            last = rides[earlier[-1]] if earlier else None
            belief = last.drive.end if last else member.start
            if earlier and last and last.delay:
                drives |= zip(
                    [n, *later],
                    rest := member.drives(belief, tuple(self._regions[m] for m in (n, *later))),
                    strict=False,
                )
                if len(rest) <= len(later) or (scheduled := self._scheduled(drives, rides)) is None:
                    return None, max(worst)[1]
                times = scheduled[2]
            limits = [amount for _, amount in self._happenings.starts[self._order[n]].limits]
            may_wait, length = any(v.name == STANDSTILL for v in logic.reads(*limits)[1]), drives[n].motion.control
            trip = Trip(
                float(last.knots[-1, TIME]) if last else 0.0,
                times[n],
                times[later[0]] - times[self._ends[n]] if later else FOREVER / 2,
                member.pace if may_wait or not length else max((times[self._ends[n]] - times[n]) / length, 1e-6),
                may_wait,
            )
            rides[n] = free = unhindered(drives[n], self._halos(who, drives[n], deviations), trip)
            free.knots[0, SAFETY_RADIUS] = last.knots[-1, SAFETY_RADIUS] if last else free.knots[0, SAFETY_RADIUS]
            others = {o: self._disc(o, rides, times, graces, deviations) for o in range(len(self.own)) if o != who}
            if clash := self._clash(n, free, trip, others, rides):
                if not (
                    ride := among(member, free, belief, member.targets[self._regions[n]], trip, [*others.values()])
                ):
                    return None, clash
                rides[n], drives[n] = ride._replace(delay=ride.delay or 1e-9), ride.drive
                worst.append((ride.delay, clash))
                scheduled = self._scheduled(drives, rides)
            elif last and last.delay:
                rides[n] = free._replace(delay=1e-9)  # the later drives were searched from another belief
        found = self._written(*scheduled[:2], rides) if scheduled else None
        return found, max(worst)[1] if worst else None

    def _precedence(self, promotions: list[tuple[int, int]]) -> dict[int, set[int]]:
        """The drives that each waits for. A later promotion overrules an earlier one."""
        before = {n: set(each) for n, each in self._before.items()}
        for first, second in reversed(promotions):
            if second >= 0 and second not in before[first]:
                for n, each in before.items():
                    each |= before[first] | {first} if n == second or second in each else set()
        return before

    def _scheduled(
        self, drives: dict[int, Drive], rides: dict[int, Ride]
    ) -> tuple[Happenings, PartialPlan, dict[int, float]] | None:
        seconds = {n: float(np.ptp(ride.knots[:, TIME])) for n, ride in rides.items()}
        answers = [self._members[who].answers(drives[n], seconds.get(n, 0.0)) for n, (who, _) in self.spots.items()]
        happenings = self._happenings.asking(_Script(answers))
        plan: PartialPlan | None = happenings.root
        for n, action in enumerate(self._order):
            plan = plan and happenings.after(plan, action, float(rides[n].knots[0, TIME]) if n in rides else 0.0)
        times = plan and happenings.scheduled(plan, True)
        return (happenings, plan, {n: times.get(n, 0.0) for n in range(len(self._order))}) if plan and times else None

    def _halos(self, who: int, drive: Drive, deviations: float) -> Array:
        poses = drive.motion.poses[:, :2]
        if not self._world.is_fleet:
            return np.zeros(len(poses))
        return safety_radii(self._world, self._members[who].name, poses, drive.motion.covariances, deviations)

    def _disc(
        self, who: int, rides: dict[int, Ride], times: dict[int, float], graces: Counter[int], deviations: float
    ) -> Array:
        """Its knots so far. It stands at the last until it is due to leave, and longer the more often it could not."""
        member, waiting = self._members[who], [n for n in self.own[who] if n not in rides]
        xx, xy, _, yy, *_ = member.start.covariance
        point = member.roadmap.points[[member.start.node]]
        halo = safety_radii(self._world, member.name, point, np.array([[[xx, xy], [xy, yy]]]), deviations)
        knots = np.concatenate([[np.r_[-1.0, point[0], halo]], *(rides[n].knots for n in self.own[who] if n in rides)])
        until = times[waiting[0]] + _GRACE * member.pace * 3 ** graces[waiting[0]] if waiting else FOREVER
        return np.vstack([knots, [min(until, FOREVER), *knots[-1, X:]]])

    def _clash(self, n: int, free: Ride, trip: Trip, others: dict[int, Array], rides: dict[int, Ride]) -> Clash | None:
        """One that stays in the way for good comes before the first that is met."""
        knots = free.knots
        own = np.vstack([[trip.since, *knots[0, X:]], knots, [knots[-1, TIME] + trip.stay, *knots[-1, X:]]])
        touches = [(time, other) for other, disc in others.items() if (time := first_touch(own, disc)) < math.inf]
        if not touches:
            return None
        parked = [
            (FOREVER, o)
            for o, disc in others.items()
            if disc[-1, TIME] == FOREVER and first_touch(own, np.array([[0, *disc[-1, X:]], disc[-1]])) < math.inf
        ]
        time, other = min(parked or touches)
        culprit = max((m for m in self.own[other] if m in rides and rides[m].knots[0, TIME] <= time), default=-1)
        x, y = (float(np.interp(time, others[other][:, TIME], others[other][:, column])) for column in (X, Y))
        return Clash(n, self.spots[n][0], other, culprit, (x, y))

    def _written(self, happenings: Happenings, plan: PartialPlan, rides: dict[int, Ride]) -> Timetabled | None:
        actions = written(plan, happenings)
        for n, (drive, knots, _) in rides.items():
            action, member, seconds = actions[n], self._members[self.spots[n][0]], knots[:, TIME] - knots[0, TIME]
            describe_motion(action, drive.motion, member.targets[self._regions[n]], member.roadmap)
            action.values, action.robot = (
                member.answers(drive, float(seconds[-1])),
                member.name if self._world.robots else UNSET,
            )
            for step, share in zip(action.trajectory, (seconds / (seconds[-1] or 1.0)).tolist(), strict=True):
                step.time = action.start + share * action.duration
        if self._world.is_fleet and next(meetings(self._world, list(actions.values())), None):
            return None
        return Timetabled(happenings.cost(plan), list(actions.values()))
