"""Three tables of what each robot's drives come to, on which the task is ordered before any path is searched.

The *relaxed* table is a true relaxation: no drive is shorter or cheaper than its entry, on the roadmap or off it. So
the lower bound and every "no plan" come from it, given that no condition favours a longer or less sure drive.
The *estimated* table holds fair guesses, and learns real drives. Where the task is so tight that no order fits
those, the *hopeful* table serves: it starts as the relaxed one, and learns the most hurried drives.

A ride in a lift adds to a drive's time and cost, and nothing to its length. No table knows whether the lift is free.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mptp.base.compiled import Array
from mptp.motion.graph import costs_between
from mptp.motion.least_times import least_slowed_lengths
from mptp.motion.lift_bounds import stops_of, through_lifts
from mptp.motion.likely_lengths import likely_lengths
from mptp.motion.measures import Measure, edge_metres
from mptp.motion.navigator import Drive
from mptp.motion.rides import straight_lines
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Target
from mptp.motion.visibility import least_lengths
from mptp.pddl.composition import SHORTEST_DURATION
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.search.temporal.drive_table import DriveTable
from mptp.systems.navigation.motion_service import MotionService
from mptp.world.scene import CLEAR

_MOST_STRETCH = 1.15  # by which a roadmap's path exceeds a taut one; where it is longer still, a shut door is the cause
_LIKELY_TURNING = math.pi  # radians in one drive: a quarter turn to leave, and as much again on the way
_GIVING_WAY = 4.0  # metres: about what one robot drives to clear a spot, and the next to take it

Nodes = tuple[int, ...]


class _Least(NamedTuple):
    """Lower bounds in metres, [from group of nodes, to group]."""

    lengths: Array
    with_rides: Array
    """Where a ride counts as its slowed length."""


# The search for a `max_risk` plans many times on one roadmap.
_known_lengths: WeakKeyDictionary[Roadmap, dict[tuple[Nodes, ...], _Least]] = WeakKeyDictionary()


class Leg(NamedTuple):
    """An entry of a table: a robot's number, and the places from and to which it drives."""

    robot: int
    origin: int
    place: int


class _Distances(NamedTuple):
    """In metres, [from place, to place]."""

    lengths: Array
    lines: Array
    """Straight, through any wall, and between floors through a lift."""
    slowing: Array | float = 0.0
    """What speed limits and rides add to the lengths, to make them slowed lengths (world/travel.py)."""
    turning: float = 0.0
    """What turns add."""


class Tables:
    """The tables of some robots, whose services all have the same destinations."""

    def __init__(self, robots: Sequence[MotionService]) -> None:
        self._robots = robots
        relaxed = []
        estimated = []
        self._least_distances = []
        self._driven = set[Leg]()
        self._careful: dict[Roadmap, Array] = {}
        for robot in robots:
            robot.budget.check()
            robot.share_walks(next(other for other in robots if other.roadmap is robot.roadmap))
            least, likely = _distances(robot, robots)
            likely = likely._replace(lengths=np.maximum(likely.lengths, self._careful_lengths(robot)))
            if robot.world.lanes:  # there this costs next to nothing
                least = _with_least_slowing(robot, least)
            self._least_distances.append(least)
            relaxed.append(_least_answers(robot, least))
            estimated.append(_answers(robot, likely, robot.prices.weights.control))
        self.relaxed = self._table(relaxed)
        self.estimated = self._table(estimated)
        self.hopeful = self._table(relaxed)
        if robots[0].prices.function:
            for number in range(len(robots)):
                self._price_every_leg(number)

    @property
    def slowest_pace(self) -> float:
        """The seconds that the slowest robot takes for a metre."""
        return max(robot.pace for robot in self._robots)

    def learn(self, table: DriveTable, leg: Leg, drive: Drive) -> None:
        """Enter this real drive for its leg, in the estimated or the hopeful table."""
        for name, value in self._robots[leg.robot].answers(drive, with_time=True).items():
            table.answers[name][leg] = value

    def learn_detour(self, leg: Leg, drive: Drive) -> None:
        """Let robots of the same kind expect this drive's length too, either way if the way back was thought as long.

        Otherwise the next order would hand a long leg to another robot, and be disappointed again.
        """
        self._driven.add(leg)
        if leg.origin == 0:  # which is each robot's own start
            return
        lengths = self.estimated.answers[LENGTH]
        least = self.relaxed.answers[LENGTH][leg.robot]
        ways = [(leg.origin, leg.place)]
        if math.isclose(least[leg.origin, leg.place], least[leg.place, leg.origin]):
            ways.append((leg.place, leg.origin))
        roadmap = self._robots[leg.robot].roadmap
        alike = [number for number, robot in enumerate(self._robots) if robot.roadmap is roadmap]
        for number, way in product(alike, ways):
            other = Leg(number, *way)
            if other not in self._driven and lengths[other] < math.inf:
                lengths[other] = drive.motion.length

    def add_delay(self, leg: Leg, seconds: float) -> None:
        """Let a leg that was just learnt take longer in the estimated table, so that later orders try to avoid it."""
        self.estimated.answers[STANDSTILL][leg] += max(seconds, 0.0)

    def allow_for_giving_way(self, place: int) -> None:
        """Let every drive to this place take longer in the estimated table, so that later orders have time to spare.

        One from another floor may also have to wait for another robot's ride.
        """
        for number, robot in enumerate(self._robots):
            self.estimated.answers[STANDSTILL][number, :, place] += _GIVING_WAY * robot.pace
            self.estimated.answers[STANDSTILL][number, :, place] += _quickest_ride_to(robot, place)

    def give_up(self, leg: Leg) -> bool:
        """Take a leg to be impossible from now on, and say whether that is news. It proves nothing."""
        is_news = bool(self.hopeful.answers[LENGTH][leg] < math.inf)
        for table in (self.estimated, self.hopeful):
            table.answers[LENGTH][leg] = math.inf
        return is_news

    def rule_out(self, robot: int, place: int) -> None:
        """It is proved that this robot can never arrive at this place."""
        for table in (self.relaxed, self.estimated, self.hopeful):
            table.answers[LENGTH][robot, :, place] = math.inf

    def with_speed_limits(self) -> DriveTable:
        """A relaxed table whose drives also take the time that no path can save under the speed limits.

        It takes a while to make, so it serves only to prove that there is no plan.
        """
        pairs = zip(self._robots, self._least_distances, strict=True)
        table = self._table([_least_answers(robot, _with_least_slowing(robot, least)) for robot, least in pairs])
        table.answers[LENGTH] = self.relaxed.answers[LENGTH]  # with all that has been ruled out since
        return table

    def _careful_lengths(self, robot: MotionService) -> Array | float:
        """[from place, to place]: what the paths that avoid risks are likely to measure, once they are taut."""
        finder = robot.navigator.finder
        if not finder.weights.risk:
            return 0.0
        alike = [other for other in self._robots if other.roadmap is robot.roadmap]
        if robot.roadmap not in self._careful:
            starts = [other.start for other in alike]
            self._careful[robot.roadmap] = likely_lengths(finder, starts, list(robot.places), robot.budget)
        lengths = self._careful[robot.roadmap]
        own = np.vstack([lengths[alike.index(robot)], lengths[len(alike) :]])
        own[np.isinf(own)] = 0.0  # on one-way lanes, another node than the centre may have a way
        return np.column_stack([np.zeros(len(own)), own]) / _MOST_STRETCH

    def _table(self, answers_by_robot: list[dict[str, Array]]) -> DriveTable:
        answers = {name: np.array([each[name] for each in answers_by_robot]) for name in answers_by_robot[0]}
        places = ["", *map(str, self._robots[0].targets)]
        return DriveTable([robot.name for robot in self._robots], places, answers)

    def _price_every_leg(self, number: int) -> None:
        """Only real drives tell what the user's cost function charges or forbids. Each starts from a first arrival."""
        robot = self._robots[number]
        self.estimated.answers[LENGTH][number] = math.inf
        arrivals = {0: robot.start}
        pending = deque([0])
        while pending:
            origin = pending.popleft()
            for target, place in robot.places.items():
                drives = robot.options(arrivals[origin], target)
                if not drives:
                    continue
                self.learn(self.estimated, Leg(number, origin, place), drives[0])
                if place not in arrivals:
                    arrivals[place] = drives[0].end
                    pending.append(place)


def possible_ends(robot: MotionService, target: Target) -> Array:
    """The nodes at which a drive to this target may end: all of a region's, which it may need to give way."""
    is_one_pose = robot.cost.one_pose and len(robot.job.robots) == 1
    if target.door == CLEAR and len(target.nodes) and not is_one_pose:
        return robot.roadmap.regions[target.name].nodes
    return target.nodes


def _distances(robot: MotionService, fleet: Sequence[MotionService]) -> tuple[_Distances, _Distances]:
    """The least distances between the robot's places, and those between their centres."""
    ends = _ends_of(robot)
    centres = [nodes[:1] for nodes in ends]
    # One visibility graph serves all robots that share a roadmap.
    shared = [*ends[1:], *((other.start.node,) for other in fleet if other.roadmap is robot.roadmap)]
    groups = tuple(dict.fromkeys([*shared, *(nodes[:1] for nodes in shared)]))
    lengths, with_rides = _least_lengths(robot, groups)

    number_of = {nodes: number for number, nodes in enumerate(groups)}

    def between(places: list[Nodes], table: Array = lengths) -> Array:
        numbers = [number_of[nodes] for nodes in places]
        return table[np.ix_(numbers, numbers)]

    on_roadmap = np.column_stack([np.full(len(ends), math.inf), robot.roadmap_lengths])
    # A project's own links, and the way out of a wall's clearance, may pass where the robot does not fit.
    least = np.where(np.isfinite(on_roadmap), np.minimum(between(ends), on_roadmap), math.inf)
    # On one-way lanes a place may be within reach although its centre is not.
    between_centres = np.where(np.isfinite(between(centres)), between(centres), on_roadmap)
    likely = np.maximum(between_centres, on_roadmap / _MOST_STRETCH)
    riding: Array | float = 0.0
    if robot.travel.has_rides:
        slowed = between(ends, with_rides)
        slowed[:, 1:] = np.minimum(slowed[:, 1:], robot.roadmap_slowed_lengths)
        riding = np.subtract(slowed, least, out=np.zeros_like(least), where=np.isfinite(least)).clip(min=0.0)
    turning = _LIKELY_TURNING * robot.travel.metres_per_radian
    estimates = _Distances(likely, _lines(robot, centres), _likely_slowing(robot), turning)
    return _Distances(least, _lines(robot, ends), riding), estimates


def _with_least_slowing(robot: MotionService, least: _Distances) -> _Distances:
    """These least lengths, with as much added as keeps them lower bounds on the slowed lengths."""
    if not robot.travel.has_limits:
        return least
    places = [np.array(nodes, int) for nodes in _ends_of(robot)]
    metres = np.nan_to_num(least.lengths, posinf=0.0)
    slowed = least_slowed_lengths(robot.roadmap, places, metres, robot.budget)
    # As with lengths, the roadmap may pass where the robot does not fit.
    slowed[:, 1:] = np.minimum(slowed[:, 1:], robot.roadmap_slowed_lengths)
    return least._replace(slowing=np.maximum(slowed - metres, least.slowing))


def _likely_slowing(robot: MotionService) -> Array | float:
    """By how much the roadmap's quickest walk between two places, as a slowed length, exceeds its shortest."""
    if not (robot.travel.has_limits or robot.travel.has_rides):
        return 0.0
    slowed = robot.roadmap_slowed_lengths
    slowing = np.subtract(slowed, robot.roadmap_lengths, out=np.zeros_like(slowed), where=np.isfinite(slowed))
    return np.column_stack([np.zeros(len(slowing)), np.maximum(slowing, 0.0)])


def _quickest_ride_to(robot: MotionService, place: int) -> Array | float:
    """For each place, the seconds of the building's quickest ride if it is on another floor than this one, or 0."""
    building = robot.world.building
    if building is None or not building.lifts:
        return 0.0
    floors = building.floor_numbers(robot.roadmap.points[[nodes[0] if nodes else 0 for nodes in _ends_of(robot)]])
    return (floors != floors[place]) * min(lift.seconds for lift in building.lifts.values())


def _ends_of(robot: MotionService) -> list[Nodes]:
    """By place, the nodes at which the robot may stand, the most central one first."""
    return [(robot.start.node,), *(tuple(possible_ends(robot, target).tolist()) for target in robot.places)]


def _least_lengths(robot: MotionService, groups: tuple[Nodes, ...]) -> _Least:
    roadmap = robot.roadmap
    known = _known_lengths.setdefault(roadmap, {})
    if groups not in known and robot.world.lanes:
        known[groups] = _lengths_on_lanes(roadmap, groups)
    elif groups not in known:
        stops = stops_of(roadmap)
        places = [*(roadmap.points[list(nodes)] for nodes in groups), *stops.places]
        with robot.budget.in_force():
            on_floors = least_lengths(robot.world, roadmap.surroundings.scene, robot.world.robot.reach, places)
        known[groups] = _Least(through_lifts(on_floors, stops.lengths), through_lifts(on_floors, stops.slowed))
    return known[groups]


def _lengths_on_lanes(roadmap: Roadmap, groups: tuple[Nodes, ...]) -> _Least:
    """The shortest paths with all doors open. No drive leaves the lanes, so none is shorter."""
    graph = roadmap.graph.with_doors_open
    metres = np.hypot(*(roadmap.points[graph.heads] - roadmap.points[graph.tails]).T)
    places = [np.array(nodes, int) for nodes in groups]
    lengths = costs_between(graph, np.where(graph.is_ride, 0.0, metres), places)
    if not graph.is_ride.any():
        return _Least(lengths, lengths)
    with_rides = np.where(graph.is_ride, edge_metres(roadmap, Measure.SLOWED), metres)
    return _Least(lengths, costs_between(graph, with_rides, places))


def _lines(robot: MotionService, places: list[Nodes]) -> Array:
    """The shortest straight line from each place to each place; 0 where there is none, or the price ignores it."""
    points = robot.roadmap.points
    lines = np.zeros((len(places), len(places)))
    if not robot.prices.straight:
        return lines
    present = [number for number, nodes in enumerate(places) if nodes]
    spots = points[[node for nodes in places for node in nodes]]
    firsts = np.cumsum([0, *(len(places[number]) for number in present)])[:-1]
    for number in present:
        to_spots = np.min([straight_lines(robot.travel, spots, points[node]) for node in places[number]], axis=0)
        lines[number, present] = np.minimum.reduceat(to_spots, firsts)
    return np.nan_to_num(lines, posinf=0.0)


def _least_answers(robot: MotionService, least: _Distances) -> dict[str, Array]:
    """The answers for the relaxed table. Nothing bounds the user's own prices from below."""
    return _answers(robot, least, 0.0 if robot.prices.function else robot.prices.weights.control)


def _answers(robot: MotionService, distances: _Distances, price_of_a_metre: float) -> dict[str, Array]:
    """The bridge's answers for drives of these distances, with a perfect belief. Only the length is ever infinite."""
    metres = np.where(np.isfinite(distances.lengths), distances.lengths, 0.0)
    prices = robot.prices
    slowed = metres + distances.slowing
    delays = (distances.slowing + distances.turning * (metres > 0)) * robot.pace
    return {
        robot.job.names.cost: prices.flat + prices.straight * distances.lines + price_of_a_metre * slowed,
        robot.job.names.trace: np.zeros_like(metres),
        LENGTH: distances.lengths,
        STANDSTILL: np.maximum(SHORTEST_DURATION - metres * robot.pace, delays),
    }
