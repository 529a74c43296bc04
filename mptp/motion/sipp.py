"""Safe-interval path planning (Phillips and Likhachev, 2011) for one robot among others whose paths are fixed.

Each robot is a disc of its safety radius, which changes along its path as its uncertainty does. A *safe interval* is a
span of time during which a robot can stand on a node with no other disc touching it. Within one interval an earlier
arrival is never worse than a later one, since the robot could wait. So A* needs only one state, here called a *label*,
for each node and safe interval, and not one for every moment.

This search differs from the paper's in four ways.

- Safe intervals are not listed beforehand. Each is found when a label first arrives in it.
- Departures are tried a short, fixed time apart. Each drive is tested exactly, so the result touches no other disc,
  but a gap in the traffic that is briefer than that time can be missed.
- Edges carry penalties, in seconds, which keep the robot near its preferred path. The search minimises the time of
  arrival plus the penalties, so a later arrival is kept too if its penalty is clearly lower. The more
  labels there are for each node, the lower it must be.
- Where turning takes time, the robot stands on each node for its turn. Labels are compared whatever their headings.

An edge of no length is a ride in a lift. The robot keeps its heading, and stands on the edge's tail until it arrives.

It plans for one robot only. That it finds nothing does not prove that the fleet has no plan. Its work is counted. A
search that takes long is run again as weighted A*, and if that too finds no path in time, it raises `OutOfWorkError`.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array, Floats1D, Floats2D, Ints1D, Ints2D, inner, kernel
from mptp.base.heap import Heap, new_heap, pop, push
from mptp.belief.ekf import wrapped
from mptp.belief.track import COS, HEADING, LENGTH, SIN
from mptp.motion.graph import Graph, shortest_paths
from mptp.world.scene import CLEAR
from mptp.world.travel import LEAST_TURN

FOREVER = 1e9  # seconds: the time of the last waypoint of a robot that stays where it is

# The columns of an array of timed waypoints. Between two waypoints a disc moves and grows at an even rate, and after
# the last one it is gone.
TIME, X, Y, SAFETY_RADIUS = range(4)

# The columns of `discs`, which has the robot as it would stand on each node.
_DISC_X, _DISC_Y, _DISC_RADIUS = range(3)

# The columns of `_Labels.times`, all but the last in seconds.
_ARRIVAL = 0  # when the robot reaches the label's node
_SAFE_UNTIL = 1  # the end of its safe interval, up to which it makes later arrivals needless; sooner if it cannot wait
_DEPARTURE = 2  # when the robot left the node of the label's parent
_PENALTY = 3  # the sum of the penalties of the edges so far
_TURN = 4  # how long the robot turned on the node of the label's parent
_HEADING = 5  # with which it reaches the label's node
_TIME_COLUMNS = 6

# The columns of `_Labels.links`.
_NODE = 0
_PARENT = 1  # the label that this one extends
_OLDER = 2  # the label that was made before this one on the same node

_NONE = -1  # in place of a label
_OUT_OF_WORK = -2  # likewise
_START = 0  # the first label, and also its node
_NOT_COVERED = -1.0  # in place of a time

# The searches that are run in turn: the heuristic's weight, and how many departures it may try. A million take 0.5 s.
_EFFORTS = ((1.0, 200_000), (3.0, 800_000))
_MOST_LABELS = 300_000
_MOST_LABELS_PER_NODE = 2000  # on average, so that a small graph gets small arrays
_SAME_PENALTY = 0.5  # seconds by which a later arrival's penalty must be lower for it to get a label of its own
_EAGERNESS = 0.1  # of robots that must queue anyway, the nearer to the goal are tried first, by this share of the way
_DEPARTURE_SPACING = 0.1  # metres: departures are tried as far apart in time as it takes to drive this far
_LEAST_GAIN = 1e-9  # seconds: the search stops when no label can beat the incumbent by this much
_LEAST_DURATION = 1e-12  # seconds, so that two waypoints at the same time cause no division by zero


class OutOfWorkError(Exception):
    """The search reached its limit before it found a path. There may be one."""


class Traffic(NamedTuple):
    """The paths of the other robots, as arrays for the kernel."""

    waypoints: Floats2D
    """The timed waypoints of all robots, one robot after another."""
    first_waypoints: Ints1D
    """The waypoints of robot r are those in `range(first_waypoints[r], first_waypoints[r + 1])`."""
    travelled: Floats1D
    """For each waypoint, the sum of all distances and changes of radius up to it. No disc's edge moves farther."""
    horizon: float
    """The time after which nothing moves."""


class Course(NamedTuple):
    """Where a robot may drive, and how much there is to drive and to turn, in slowed metres (world/travel.py)."""

    graph: Graph
    slowed: Floats1D
    """For each edge, its slowed length."""
    penalties: Floats1D
    """For each edge, its penalty in seconds."""
    metres_per_radian: float
    """The slowed length of a turn by one radian."""
    heading: float
    """The robot's heading at the start."""
    facing: float
    """The heading to end with, or NaN if any will do."""


class Trip(NamedTuple):
    """The timing that is asked of a robot that stands on node 0."""

    since: float
    """The time from which it has been standing there."""
    earliest: float
    """The earliest time at which it may leave."""
    stay: float
    """For how many seconds it must be able to stand at its goal."""
    pace: float
    """The seconds that it takes to drive a metre at top speed."""
    may_wait: bool
    """Whether it may stop on its way. It may always wait before it leaves."""
    opens: float = 0.0
    """A time before which it is known that no goal is free, as in a queue. It only guides the search."""
    until: float = 0.0
    """The time up to which it must be able to stand at its goal, however early it is there."""

    def leaving(self, arrival: float) -> float:
        """When a robot that arrives at this time is done at its goal."""
        return max(arrival + self.stay, self.until)


class TimedPath(NamedTuple):
    """What the search has found."""

    waypoints: Array
    """The timed waypoints from the departure to the arrival. A wait or a turn is two waypoints in one place."""
    goal: int
    """The index, among the goals, of the one at which it ends."""
    cost: float
    """The time of arrival plus the penalties of its edges and of its goal."""


class _Disc(NamedTuple):
    """A robot's position and safety radius, or the rates per second at which these change."""

    x: float
    y: float
    radius: float


class _Labels(NamedTuple):
    """The states of the search, numbered in the order in which they were made."""

    times: Floats2D
    """For each label, a row with the columns _ARRIVAL, _SAFE_UNTIL, _DEPARTURE, _PENALTY, _TURN and _HEADING."""
    links: Ints2D
    """For each label, a row with the columns _NODE, _PARENT and _OLDER."""
    newest: Ints1D
    """For each node, its newest label. From there, _OLDER leads through all its others."""


def traffic_of(paths: Sequence[Array]) -> Traffic:
    """The traffic of robots that follow these paths, each of which is an array of timed waypoints."""
    waypoints = np.concatenate([np.empty((0, 4)), *paths])
    times = waypoints[:, TIME]
    horizon = times[times < FOREVER].max(initial=0.0)
    changes = np.diff(waypoints, axis=0, prepend=waypoints[:1])
    travelled = np.cumsum(np.hypot(changes[:, X], changes[:, Y]) + np.abs(changes[:, SAFETY_RADIUS]))
    return Traffic(waypoints, np.cumsum([0, *map(len, paths)]), travelled, float(horizon))


def earliest_arrival(
    course: Course, discs: Array, goals: Array, goal_penalties: Array, trip: Trip, traffic: Traffic
) -> TimedPath | None:
    """The best path from node 0 to one of the `goals` that touches none of the traffic, or None if none is found.

    `discs` has a row (x, y, safety radius) for each node. `goal_penalties` has an entry for each goal, in seconds.
    If the search reaches its limit, it returns the best path so far.
    """
    node_count = len(discs)
    # The preferred path is free only forwards. Charging it as if driven backwards weights the heuristic, which makes
    # the search greedier and so quicker.
    edge_costs = course.slowed * trip.pace + course.penalties[course.graph.opposites]
    to_go = shortest_paths(course.graph, edge_costs, goals, goal_penalties, CLEAR).costs
    end_penalties = np.full(node_count, math.inf)
    end_penalties[goals] = goal_penalties

    capacity = min(_MOST_LABELS, _MOST_LABELS_PER_NODE * node_count)
    for weight, most_departures in _EFFORTS:
        times = np.empty((capacity, _TIME_COLUMNS))
        times[_START] = 0.0
        labels = _Labels(times, np.empty((capacity, 3), np.int64), np.full(node_count, _NONE))
        heap = new_heap(capacity)
        last = _search(course, discs, weight * to_go, end_penalties, trip, traffic, most_departures, labels, heap)
        if last != _OUT_OF_WORK:
            break
    if last == _OUT_OF_WORK:
        raise OutOfWorkError
    if last == _NONE:
        return None

    node = int(labels.links[last, _NODE])
    waypoints = _waypoints_to(last, labels, discs)
    if not math.isnan(course.facing):
        last_turn = _turning_time(course, trip, labels.times[last, _HEADING], course.facing)
        waypoints = np.vstack([waypoints, waypoints[-1]])
        waypoints[-1, TIME] += last_turn
    cost = waypoints[-1, TIME] + labels.times[last, _PENALTY] + end_penalties[node]
    return TimedPath(waypoints, goals.tolist().index(node), float(cost))


def _waypoints_to(label: int, labels: _Labels, discs: Array) -> Array:
    """The timed waypoints of the path that ends with this label."""
    times, links, _ = labels
    backwards = [(times[label, _ARRIVAL], *discs[links[label, _NODE]])]
    while label != _START:
        parent = links[label, _PARENT]
        disc = discs[links[parent, _NODE]]
        backwards.append((times[label, _DEPARTURE], *disc))
        has_waited = times[parent, _ARRIVAL] < times[label, _DEPARTURE]
        if has_waited and parent != _START:
            backwards.append((times[parent, _ARRIVAL], *disc))
        elif times[label, _TURN] > 0:  # the drive begins with its first turn
            backwards.append((max(times[label, _DEPARTURE] - times[label, _TURN], times[parent, _ARRIVAL]), *disc))
        label = parent
    return np.array(backwards[::-1])


@kernel
def _search(
    course: Course,
    discs: Floats2D,
    to_go: Floats1D,
    end_penalties: Floats1D,
    trip: Trip,
    traffic: Traffic,
    most_departures: int,
    labels: _Labels,
    heap: Heap,
) -> int:
    """The main loop of A*. It returns the label with which the best path ends, or _NONE, or _OUT_OF_WORK.

    For each node, `to_go` is the cost from there if there were no traffic, which is the heuristic. `end_penalties` is
    the penalty for ending there, and is infinite if the node is no goal.
    """
    graph = course.graph
    times, links, newest = labels
    spacing = _DEPARTURE_SPACING * trip.pace

    # The search fails at once if the traffic runs into the robot before it may leave.
    times[_START, _ARRIVAL] = trip.earliest
    times[_START, _SAFE_UNTIL] = _end_of_safe_interval(traffic, discs, _START, trip.since)
    times[_START, _HEADING] = course.heading
    links[_START, _NODE] = _START
    links[_START, _PARENT] = _NONE
    links[_START, _OLDER] = _NONE
    newest[_START] = _START
    label_count = 1
    departure_count = 0
    if times[_START, _SAFE_UNTIL] >= trip.earliest:
        push(heap, trip.earliest + to_go[_START], _START)

    incumbent = _NONE  # the last label of the best path so far
    incumbent_cost = math.inf
    while heap.size[0] > 0:
        # Pop the label with the least arrival time plus penalty plus cost to go.
        lower_bound, label = pop(heap)
        if lower_bound >= incumbent_cost - _LEAST_GAIN:
            break
        node = links[label, _NODE]
        now = times[label, _ARRIVAL]
        if _covered_until(labels, node, now, times[label, _PENALTY], label) >= times[label, _SAFE_UNTIL]:
            continue  # a label that was made since then is at least as good

        # The path may end here if the node is a goal on which the robot can stay for long enough.
        finish = now + _turning_time(course, trip, times[label, _HEADING], course.facing)
        cost = finish + times[label, _PENALTY] + end_penalties[node]
        leaving = max(finish + trip.stay, trip.until)
        if cost < incumbent_cost and _end_of_safe_interval(traffic, discs, node, now) >= leaving:
            incumbent = label
            incumbent_cost = cost

        # Try every edge, with every departure from the end of the turn until the robot would have to be gone.
        may_wait = trip.may_wait or label == _START
        safe_until = times[label, _SAFE_UNTIL]
        if not may_wait and course.metres_per_radian > 0:  # then the label's own was cut short
            safe_until = _end_of_safe_interval(traffic, discs, node, now)

        disc = _Disc(discs[node, _DISC_X], discs[node, _DISC_Y], discs[node, _DISC_RADIUS])
        for edge in range(graph.starts[node], graph.starts[node + 1]):
            head = graph.heads[edge]
            if to_go[head] == math.inf:
                continue
            is_ride = graph.shapes[edge, LENGTH] == 0
            heading = times[label, _HEADING] if is_ride else graph.shapes[edge, HEADING]
            turn = _turning_time(course, trip, times[label, _HEADING], heading)
            departure = now + turn
            last_departure = departure
            if may_wait:  # once nothing moves any more, waiting longer is of no use
                last_departure = max(departure, traffic.horizon + spacing)
            if may_wait or turn > 0:
                last_departure = min(last_departure, safe_until)

            duration = course.slowed[edge] * trip.pace
            pace = math.inf if is_ride else trip.pace * (course.slowed[edge] / graph.shapes[edge, LENGTH])
            growth = (discs[head, _DISC_RADIUS] - disc.radius) / duration
            rate = _Disc(graph.shapes[edge, COS] / pace, graph.shapes[edge, SIN] / pace, growth)
            penalty = times[label, _PENALTY] + course.penalties[edge]
            rival_penalty = penalty  # the most that another label may have paid and still be as good as this one
            if penalty > 0:  # on the preferred path, which has no penalty, only another such label is as good
                rival_penalty += _SAME_PENALTY * (1 + label_count / len(discs)) ** 2

            # Make a label for the first arrival in each of the head's safe intervals that no other label covers.
            while departure <= last_departure:
                arrival = departure + duration
                departure_count += 1
                if departure_count > most_departures or label_count == len(times):
                    return _OUT_OF_WORK if incumbent == _NONE else incumbent
                covered_until = _covered_until(labels, head, arrival, rival_penalty, _NONE)
                contact = 0.0
                blocked_for = 0.0
                if covered_until < 0:
                    contact, blocked_for = _first_contact(traffic, departure, arrival, disc, rate)
                if contact == math.inf:
                    covered_until = _end_of_safe_interval(traffic, discs, head, arrival)
                    if not trip.may_wait and arrival <= traffic.horizon:
                        # A robot that cannot wait needs its later arrivals too, so a label covers only near ties.
                        covered_until = min(covered_until, arrival + 2 * spacing)
                    child = label_count
                    label_count += 1
                    times[child, _ARRIVAL] = arrival
                    times[child, _SAFE_UNTIL] = covered_until
                    times[child, _DEPARTURE] = departure
                    times[child, _PENALTY] = penalty
                    times[child, _TURN] = turn
                    times[child, _HEADING] = heading
                    links[child, _NODE] = head
                    links[child, _PARENT] = label
                    links[child, _OLDER] = newest[head]
                    newest[head] = child
                    queued_until = trip.opens + _EAGERNESS * to_go[head]
                    push(heap, max(arrival + to_go[head], queued_until) + penalty, child)
                # Skip the departures whose arrivals are covered now, and those that meet the same standing robot.
                departure = max(departure + blocked_for, covered_until - duration) + spacing
    return incumbent


@inner
def _turning_time(course: Course, trip: Trip, heading: float, new_heading: float) -> float:
    """The seconds of a turn on the spot. It takes none if the new heading is NaN."""
    if course.metres_per_radian == 0 or math.isnan(new_heading):
        return 0.0
    angle = abs(wrapped(new_heading - heading))
    if angle <= LEAST_TURN:
        return 0.0
    return angle * course.metres_per_radian * trip.pace


@inner
def _covered_until(labels: _Labels, node: int, time: float, penalty: float, ignored_label: int) -> float:
    """The _SAFE_UNTIL of a label that covers an arrival on the node at this time, or _NOT_COVERED if none does.

    A label *covers* an arrival, and makes it needless, if it is on the node by then, is still safe there, and has paid
    at most `penalty`.
    """
    times, links, newest = labels
    label = newest[node]
    while label >= 0:
        is_there = times[label, _ARRIVAL] <= time <= times[label, _SAFE_UNTIL]
        if is_there and label != ignored_label and times[label, _PENALTY] <= penalty:
            return times[label, _SAFE_UNTIL]
        label = links[label, _OLDER]
    return _NOT_COVERED


@inner
def _end_of_safe_interval(traffic: Traffic, discs: Array, node: int, time: float) -> float:
    """When the traffic first touches a robot that stands on the node from `time` on. Infinite if it never does."""
    disc = _Disc(discs[node, _DISC_X], discs[node, _DISC_Y], discs[node, _DISC_RADIUS])
    contact, _ = _first_contact(traffic, time, FOREVER, disc, _Disc(0.0, 0.0, 0.0))
    return contact


@inner
def _first_contact(traffic: Traffic, start: float, end: float, disc: _Disc, rate: _Disc) -> tuple[float, float]:
    """The first time from `start` to `end` at which the traffic touches a disc that changes at an even `rate`.

    `disc` is as it is at `start`. The time is infinite if nothing touches it. The second result is for how many
    seconds longer the robot that touches it stands still.
    """
    waypoints = traffic.waypoints
    first_contact = math.inf
    blocked_for = 0.0
    reach = disc.radius + (math.sqrt(rate.x * rate.x + rate.y * rate.y) + abs(rate.radius)) * (end - start)
    for robot in range(len(traffic.first_waypoints) - 1):
        # Segment k leads from waypoint k to waypoint k + 1. Bisect for the robot's first one that ends after `start`.
        k = traffic.first_waypoints[robot]
        last_waypoint = traffic.first_waypoints[robot + 1] - 1
        high = last_waypoint
        while k < high:
            middle = (k + high) // 2
            if waypoints[middle + 1, TIME] <= start:
                k = middle + 1
            else:
                high = middle

        while k < last_waypoint and waypoints[k, TIME] <= min(end, first_contact):
            # Skip the segments that end before the robot can have closed the gap.
            distance = math.sqrt((waypoints[k, X] - disc.x) ** 2 + (waypoints[k, Y] - disc.y) ** 2)
            out_of_reach = traffic.travelled[k] + distance - waypoints[k, SAFETY_RADIUS] - reach
            if traffic.travelled[k + 1] < out_of_reach:
                while k < last_waypoint and traffic.travelled[k + 1] < out_of_reach and waypoints[k, TIME] <= end:
                    k += 1
                continue

            duration = max(waypoints[k + 1, TIME] - waypoints[k, TIME], _LEAST_DURATION)
            dx = waypoints[k + 1, X] - waypoints[k, X]
            dy = waypoints[k + 1, Y] - waypoints[k, Y]
            growth = waypoints[k + 1, SAFETY_RADIUS] - waypoints[k, SAFETY_RADIUS]

            # Shrink the other robot to a point at the origin, and add its radius to that of `disc`.
            now = max(start, waypoints[k, TIME])
            elapsed = now - start
            fraction = (now - waypoints[k, TIME]) / duration
            relative = _Disc(
                x=disc.x + rate.x * elapsed - waypoints[k, X] - fraction * dx,
                y=disc.y + rate.y * elapsed - waypoints[k, Y] - fraction * dy,
                radius=disc.radius + rate.radius * elapsed + waypoints[k, SAFETY_RADIUS] + fraction * growth,
            )
            relative_rate = _Disc(rate.x - dx / duration, rate.y - dy / duration, rate.radius + growth / duration)
            contact = now + _time_to_reach_origin(relative, relative_rate)
            if contact <= min(end, waypoints[k + 1, TIME], first_contact):
                first_contact = contact
                is_standing = dx == 0 and dy == 0 and growth >= 0
                blocked_for = waypoints[k + 1, TIME] - contact if is_standing else 0.0
            k += 1
    return first_contact, blocked_for


@inner
def _time_to_reach_origin(disc: _Disc, rate: _Disc) -> float:
    """The seconds until a disc that changes at an even rate first contains the origin. Infinite if it never does.

    That is the first root t ≥ 0 of |centre(t)|² − radius(t)² = a t² + 2 b t + c.
    """
    a = rate.x * rate.x + rate.y * rate.y - rate.radius * rate.radius
    b = disc.x * rate.x + disc.y * rate.y - disc.radius * rate.radius
    c = disc.x * disc.x + disc.y * disc.y - disc.radius * disc.radius
    if c < 0:
        return 0.0
    discriminant = b * b - a * c
    if discriminant >= 0:
        denominator = math.sqrt(discriminant) - b
        if denominator > 0:
            return c / denominator  # this form of the quadratic formula also holds when a is 0
    return math.inf
