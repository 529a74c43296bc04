"""One robot's drive among the others: it keeps to its own way and waits, or leaves it where that is quicker."""

import math
from typing import NamedTuple

import numpy as np

from mptp.base.compiled import Array
from mptp.belief.track import LENGTH, build_track, follow
from mptp.execution.separation import touching
from mptp.motion.costs import Motion
from mptp.motion.graph import Graph, step_counts
from mptp.motion.navigator import Drive, Way
from mptp.motion.neighbours import nearest_pairs
from mptp.motion.roadmap import roadmap_through
from mptp.motion.sipp import SAFETY_RADIUS, TIME, Trip, X, Y, earliest_arrival, traffic_of
from mptp.motion.targets import Belief, Target
from mptp.systems.navigation.fleet.members import Member
from mptp.world.field import room_at
from mptp.world.scene import CLEAR, fits, ranks

# How far it may stray, in metres, and the delay in seconds that is not worth straying farther for.
_WIDTHS = ((0.0, 0.5), (3.0, 8.0), (math.inf, math.inf))
_LATTICE, _BESIDE = 0.35, 4  # metres between the added points beside the way, and how many to each side
_NEIGHBOURS = 21
_STRAYING = 0.5  # the fine on a metre off the way, where nothing says how well the robot would be localised
_POINT = slice(X, Y + 1)


class Ride(NamedTuple):
    drive: Drive
    knots: Array  # one for each of its poses
    delay: float = 0.0


def unhindered(drive: Drive, halos: Array, trip: Trip) -> Ride:
    track = drive.motion._beliefs.track
    times = trip.earliest + trip.pace * np.cumsum([0.0, *track.shapes[:, LENGTH]])
    return Ride(drive, np.column_stack([times, track.positions, halos]))


def first_touch(own: Array, theirs: Array) -> float:
    """Between two discs' knots, to the nearest knot. Infinite if they never touch."""
    times = np.union1d(own[:, TIME], theirs[:, TIME])
    times = times[(times >= max(own[0, TIME], theirs[0, TIME])) & (times <= min(own[-1, TIME], theirs[-1, TIME]))]
    a, b = (
        np.column_stack([np.interp(times, k[:, TIME], k[:, c]) for c in (X, Y, SAFETY_RADIUS)]) for k in (own, theirs)
    )
    offsets = a - b * (1, 1, -1)
    return float(times[:-1][touching(offsets[:-1], offsets[1:])].min(initial=math.inf))


def among(member: Member, free: Ride, belief: Belief, target: Target, trip: Trip, others: list[Array]) -> Ride | None:
    best, least, traffic = None, math.inf, traffic_of(others)
    for width, bearable in _WIDTHS:
        points, pairs, ends, nodes = _surroundings(member, free, target, width)
        nearest = np.array([np.hypot(*(points - knot).T) for knot in free.knots[:, _POINT]]).argmin(axis=0)
        spots = np.column_stack([points, free.knots[nearest, SAFETY_RADIUS]])
        graph = roadmap_through(member.roadmap, points, pairs).graph
        fines = trip.pace * _fines(member, graph, points, free.drive.motion.covariances[nearest], int(ends[0]))
        tolls = 2 * trip.pace * np.hypot(*(points[ends] - free.knots[-1, _POINT]).T)
        if (found := earliest_arrival(graph, fines, spots, ends, tolls, trip, traffic)) and found[2] < least:
            ride = _ridden(member, found[0], nodes[found[1]], belief, target)
            if ride.drive.motion.trace <= member.cost.bound(target):
                best, least = ride._replace(delay=float(ride.knots[-1, TIME] - free.knots[-1, TIME])), found[2]
        if least - free.knots[-1, TIME] <= bearable:
            break
    return best


def _fines(member: Member, graph: Graph, points: Array, covariances: Array, last: int) -> Array:
    """In metres, by edge: none along the way, which ends at node `last`, and elsewhere more near a wall."""
    tails, heads, weights = graph.tails, graph.heads, member.cost.path_weights
    is_aside = (np.maximum(tails, heads) > last) | (heads != tails + 1)
    spots = points[tails] + np.linspace(0, 1, 4)[:, None, None] * (points[heads] - points[tails])
    gaps = room_at(member.roadmap.around.field, spots.reshape(-1, 2)).reshape(4, -1) - member.world.robot.radius
    # The turns of a detour make the robot less sure than it is on its way, so both axes' variances count.
    variances = covariances[tails, 0, 0] + covariances[tails, 1, 1] + 1e-12
    chances = np.exp(-(gaps**2) / (2 * variances)).mean(axis=0) / 2
    stray = _STRAYING if member.cost.reads_belief else 0.01
    return is_aside * graph.shapes[:, LENGTH] * (stray + weights.risk / weights.control * chances)


def _surroundings(member: Member, free: Ride, target: Target, width: float) -> tuple[Array, Array, Array, list[int]]:
    """Points from the way's on, pairs to link, the points at which it may end, and their nodes on the roadmap."""
    roadmap, way = member.roadmap, free.knots[:, _POINT]
    way = way[np.r_[True, np.hypot(*np.diff(way, axis=0).T) > 0]]
    chain = np.column_stack([np.arange(len(way) - 1), np.arange(1, len(way))])
    if not width:
        return way, chain, np.array([len(way) - 1]), [free.drive.way.end]
    is_near = np.min([np.hypot(*(roadmap.points - point).T) for point in way], axis=0) <= width
    sites = roadmap.regions[target.name].nodes
    is_near[sites] = True
    numbers, links = len(way) + np.cumsum(is_near) - 1, roadmap.links[:, :2]
    offsets = np.indices((2 * _BESIDE + 1,) * 2).reshape(2, -1).T - _BESIDE
    beside = np.unique((np.round(way / _LATTICE)[:, None] + offsets).reshape(-1, 2), axis=0) * _LATTICE
    beside = beside[fits(member.world, roadmap.around.scene, beside, member.world.robot.reach)]
    points = np.concatenate([way, roadmap.points[is_near], beside])
    pairs = np.concatenate([chain, numbers[links[is_near[links].all(axis=1)]], nearest_pairs(points, _NEIGHBOURS)])
    return points, pairs, np.r_[len(way) - 1, numbers[sites]], [free.drive.way.end, *sites.tolist()]


def _ridden(member: Member, corners: Array, node: int, belief: Belief, target: Target) -> Ride:
    """In steps, with the belief along them. A wait is a step of no length."""
    along = np.diff(corners, axis=0)
    counts = step_counts(np.hypot(*along[:, _POINT].T), member.world.robot.step)
    edges = np.repeat(np.arange(len(counts)), counts)
    knots = np.concatenate([corners[edges] + along[edges] * (ranks(counts) / counts[edges])[:, None], corners[-1:]])
    facings = [belief.heading]
    for dx, dy in np.diff(knots[:, _POINT], axis=0).tolist():
        facings.append(math.atan2(dy, dx) if dx or dy else facings[-1])
    if not math.isnan(target.facing):
        knots, facings = np.vstack([knots, knots[-1]]), [*facings, target.facing]
    around, positions = member.roadmap.around, np.ascontiguousarray(knots[:, _POINT])
    track = build_track(around, positions, CLEAR, np.array(facings[1:]))
    beliefs = follow(around.model, track, belief.heading, belief.covariance)
    motion = Motion(target.name, float(track.shapes[:, LENGTH].sum()), math.dist(positions[-1], target.point), beliefs)
    end = Belief(node, CLEAR, facings[-1], tuple(beliefs.triangles[-1].tolist()))
    return Ride(Drive(Way((), node), motion, end), knots)
