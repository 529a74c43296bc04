"""Where a robot may drive in a world with lanes: along those that it fits, and on spurs to and from them.

A lane is dropped if the robot would touch a wall or a keepout anywhere on it, or go against a one-way zone. Of a lane
that is dropped both ways, the clear stretch at each end stays as a *dead end*, so that a dock on it is still served.
A one-way lane leaves none, since no robot could both enter and leave it.

A *spur* is the straight way between a start or a region's centre and the nearest point of the lanes that the robot can
drive to. That point, its *joint*, may be in the middle of a lane. A region has a spur in and a spur out, which are
nearly always the same line. A start has only one that leads out. A lift's stop has spurs as a region does.

The network depends on neither the seed nor the task, so `validate` can hold a plan against it.
"""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from msgspec import UNSET, UnsetType

from mptp.base.compiled import Array
from mptp.belief.steps import Surroundings
from mptp.motion.graph import in_steps
from mptp.motion.grown_obstacles import without_doors
from mptp.motion.points import distances_to, nearest_on_segments, order_by_distance
from mptp.motion.rides import stop_points
from mptp.world.lanes import Lane
from mptp.world.model import World
from mptp.world.one_way import NO_ZONE, goes_wrong_way, one_way_zones, opposing_zones
from mptp.world.scene import CLEAR, SOLID, Scene, fits
from mptp.world.schema import Point, Pose
from mptp.world.sweeps import can_turn, link_obstructions

log = logging.getLogger(__name__)

START, END = range(2)  # an array of segments is [segment, START or END, x or y]
SAME_POINT = 1e-7  # metres

_JOINT_SPACING = 0.05  # metres between the joints that are tried along a lane
_SPOTS_TRIED = 16  # of a region whose centre has no spur
_MOST_NAMED = 5  # dropped lanes in one warning


class LaneNetwork(NamedTuple):
    """The straight, directed segments that a robot may drive. They are joined only where they share an end."""

    segments: Array
    """The lanes and the dead ends, cut at every joint, and the spurs."""
    stops: list[Point]
    """The starts, the regions' centres and the lifts' stops with room, whether they have a spur or not."""
    dropped: dict[Lane, str]
    """The lanes that are left out, each with words that say why."""


def lane_network(
    world: World, surroundings: Surroundings, starts: Sequence[Pose], regions: dict[str, Array]
) -> LaneNetwork:
    """The network for robots that set out from these poses. `regions` has the `region_spots` of each region."""
    assert world.lanes is not None
    barriers = without_doors(surroundings.scene)
    dropped = _dropped_lanes(world, without_doors(surroundings.walls), barriers)
    is_kept = [lane not in dropped for lane in world.lanes.edges]
    kept = np.array(world.lanes.segments(), float)[is_kept]
    lanes = np.concatenate([kept, _dead_ends(world, barriers, dropped)])
    builder = _Builder(world, surroundings.scene, lanes)
    starts = [start for start in starts if world.has_lanes_at(start)]
    stops = [(x, y) for x, y, _ in starts]
    for name, spots in regions.items():
        if len(spots) and world.has_lanes_at(spots[0]):
            stops.append(builder.join_region(spots, world.regions[name].heading))
    cabins = stop_points(world)
    cabins = cabins[world.are_on_lane_floors(cabins)]
    for cabin in cabins[fits(world, surroundings.scene, cabins, world.robot.reach)]:
        stops.append(builder.join_region(cabin[None], UNSET))
    for x, y, heading in starts:
        builder.join_start(np.array([x, y], float), heading)
    return LaneNetwork(np.concatenate([builder.lanes, builder.region_spurs, builder.start_spurs]), stops, dropped)


def warn_of_dropped_lanes(world: World, dropped: dict[Lane, str]) -> None:
    """Name the first few of these lanes, and count the others."""
    pairs = {(lane.start, lane.end) for lane in dropped}
    sentences = []
    for lane, cause in dropped.items():
        if (lane.end, lane.start) not in pairs:
            sentences.append(f"{lane} is dropped, since it {cause}")
        elif lane.start < lane.end:
            sentences.append(f"{lane} is dropped both ways, since it {cause}")
    if len(sentences) > _MOST_NAMED:
        sentences[_MOST_NAMED:] = [f"and {len(sentences) - _MOST_NAMED:,} more lanes are dropped"]
    if sentences:
        log.warning(f"{world.place('lanes')}: {'; '.join(sentences)}")


def _dropped_lanes(world: World, walls: Scene, barriers: Scene) -> dict[Lane, str]:
    assert world.lanes is not None
    segments = np.array(world.lanes.segments(), float)
    starts = segments[:, START]
    ends = segments[:, END]
    hits_wall = world.floor.encloses(starts) | (link_obstructions(walls, world.robot, starts, ends) == SOLID)
    is_barred = _are_barred(world, barriers, starts, ends)
    zones = opposing_zones(world, starts, ends)
    zone_names = [zone.name for zone in one_way_zones(world)]

    dropped = {}
    for index, lane in enumerate(world.lanes.edges):
        if hits_wall[index]:
            dropped[lane] = _wall_cause(world, segments[index])
        elif is_barred[index]:
            dropped[lane] = _keepout_cause(world, barriers, segments[index])
        elif zones[index] != NO_ZONE:
            dropped[lane] = f"goes against the one-way zone {zone_names[zones[index]]!r}"
    return dropped


def _are_barred(world: World, barriers: Scene, starts: Array, ends: Array) -> Array:
    """For each straight move, whether the robot would touch a wall or a keepout."""
    return world.bars(starts) | (link_obstructions(barriers, world.robot, starts, ends) == SOLID)


def _dead_ends(world: World, barriers: Scene, dropped: dict[Lane, str]) -> Array:
    """The segments in and out of each lane that is dropped both ways, as far as the robot can drive both."""
    assert world.lanes is not None
    pairs = {(lane.start, lane.end) for lane in dropped}
    segments = []
    for lane in dropped:
        if (lane.end, lane.start) not in pairs:
            continue
        points = in_steps(np.array([world.lanes.nodes[lane.start], world.lanes.nodes[lane.end]], float), _JOINT_SPACING)
        is_closed = np.zeros(len(points) - 1, bool)
        for starts, ends in ((points[:-1], points[1:]), (points[1:], points[:-1])):
            is_closed |= _are_barred(world, barriers, starts, ends) | goes_wrong_way(world, starts, ends)
        if is_closed.any() and not is_closed[0]:
            way_in = points[[0, int(is_closed.argmax())]]
            segments += [way_in, way_in[::-1]]
    return np.reshape(segments, (-1, 2, 2))


def _wall_cause(world: World, segment: Array) -> str:
    blocked = world.origin.blocked if world.origin else []
    line = shapely.LineString(segment)
    if any(line.distance(shapely.Polygon(each)) <= world.robot.outer_reach for each in blocked):
        return "is blocked by a new obstacle"
    if world.floor.encloses(segment).any():
        return "ends in an obstacle or off the map"
    return "passes too near a wall or an obstacle for the robot"


def _keepout_cause(world: World, barriers: Scene, segment: Array) -> str:
    assert world.forbidden is not None
    points = in_steps(segment, _JOINT_SPACING)
    touches = _are_barred(world, barriers, points[:-1], points[1:])
    x, y = points[touches.argmax() + 1].tolist()
    return f"takes the robot into {world.forbidden.name_at((x, y))}"


class _Stop(NamedTuple):
    """A start or a region's spot, as one end of a spur."""

    point: Array
    heading: float | UnsetType
    """That of the robot there, if one is given."""
    leads_out: bool
    """Whether the spur begins there."""


class _Builder:
    """Adds spurs to the lanes, and cuts the lanes at their joints."""

    def __init__(self, world: World, scene: Scene, lanes: Array) -> None:
        self._world = world
        self._scene = scene
        self.lanes = lanes
        self.region_spurs = lanes[:0]
        self.start_spurs = lanes[:0]

    def join_region(self, spots: Array, heading: float | UnsetType) -> Point:
        """Add the spurs of the most central of a region's spots that has any, and return that spot."""
        for spot in spots[:: math.ceil(len(spots) / _SPOTS_TRIED)]:
            way_in = self._spur(_Stop(spot, heading, leads_out=False), self.lanes)
            way_out = self._spur(_Stop(spot, heading, leads_out=True), self.lanes)
            if way_in is not None or way_out is not None:
                self.region_spurs = _with_spurs(self.region_spurs, way_in, way_out)
                return spot[0], spot[1]
        return spots[0, 0], spots[0, 1]

    def join_start(self, start: Array, heading: float) -> None:
        """Add a start's spur. In a replan, a robot that is on its way along a region's spur may carry on there."""
        is_under_robot = np.zeros(len(self.region_spurs), bool)
        if self._world.origin:
            is_under_robot = _gaps(self.region_spurs, start) <= self._world.robot.radius
        segments = np.concatenate([self.lanes, self.region_spurs[is_under_robot]])
        spur = self._spur(_Stop(start, heading, leads_out=True), segments)
        if spur is not None and is_under_robot.any():
            self.region_spurs = _cut_at(self.region_spurs, spur[END])
        self.start_spurs = _with_spurs(self.start_spurs, spur)

    def _spur(self, stop: _Stop, segments: Array) -> Array | None:
        """The shortest spur between the stop and these segments, through a door only if it must. None if none is."""
        joint = self._nearest_joint(stop, segments, may_pass_door=False)
        if joint is None and self._world.doors:
            joint = self._nearest_joint(stop, segments, may_pass_door=True)
        if joint is None:
            return None
        joint = _snapped(joint, segments)
        self.lanes = _cut_at(self.lanes, joint)
        if stop.leads_out:
            return np.array([stop.point, joint])
        return np.array([joint, stop.point])

    def _nearest_joint(self, stop: _Stop, segments: Array, may_pass_door: bool) -> Array | None:
        building = self._world.building
        if building:
            segments = segments[building.floor_numbers(segments[:, START]) == building.floor_numbers(stop.point[None])]
        feet = nearest_on_segments(segments[:, START], segments[:, END], stop.point)
        nearest = None
        least = math.inf
        for index in order_by_distance(feet, stop.point):
            gap = math.dist(feet[index], stop.point)
            if gap <= SAME_POINT:
                return stop.point
            if gap >= least:
                break
            if self._can_drive(stop, feet[[index]], segments[index], may_pass_door)[0]:
                return feet[index]
            joints = in_steps(segments[index], _JOINT_SPACING)
            joints = joints[distances_to(joints, stop.point) < least]
            joints = joints[self._can_drive(stop, joints, segments[index], may_pass_door)]
            if len(joints):
                nearest = joints[distances_to(joints, stop.point).argmin()]
                least = math.dist(nearest, stop.point)
        return nearest

    def _can_drive(self, stop: _Stop, joints: Array, lane: Array, may_pass_door: bool) -> Array:
        starts, ends = np.broadcast_arrays(stop.point, joints)
        if not stop.leads_out:
            starts, ends = ends, starts
        met = link_obstructions(self._scene, self._world.robot, starts, ends)
        is_clear = met != SOLID if may_pass_door else met == CLEAR
        if self._world.robot.footprint:
            is_clear &= self._has_room_to_turn(stop, joints, ends - starts, lane)
        return is_clear & ~goes_wrong_way(self._world, starts, ends)

    def _has_room_to_turn(self, stop: _Stop, joints: Array, spurs: Array, lane: Array) -> Array:
        """Whether a footprint can turn at both ends of each spur. A stop with no heading of its own has the lane's."""
        headings = np.arctan2(spurs[:, 1], spurs[:, 0])
        dx, dy = lane[END] - lane[START]
        along_lane = math.atan2(dy, dx)
        facing = along_lane if stop.heading is UNSET else stop.heading
        at_joints = np.column_stack([joints, headings])
        at_stop = np.column_stack([np.broadcast_to(stop.point, joints.shape), headings])
        robot = self._world.robot
        return can_turn(self._scene, robot, at_joints, along_lane) & can_turn(self._scene, robot, at_stop, facing)


def _gaps(segments: Array, point: Array) -> Array:
    """The point's distance from each segment."""
    return distances_to(nearest_on_segments(segments[:, START], segments[:, END], point), point)


def _snapped(point: Array, segments: Array) -> Array:
    """The end of a segment, if only rounding keeps the point apart from one, and else the point."""
    ends = segments.reshape(-1, 2)
    same = ends[distances_to(ends, point) <= SAME_POINT]
    if len(same):
        return same[0]
    return point


def _cut_at(segments: Array, joint: Array) -> Array:
    """The segments, with those that pass through the joint cut in two. A joint on a node joins only that node."""
    if (segments == joint).all(axis=2).any():
        return segments
    is_cut = _gaps(segments, joint) <= SAME_POINT
    before = segments[is_cut]
    after = before.copy()
    before[:, END] = joint
    after[:, START] = joint
    return np.concatenate([segments[~is_cut], before, after])


def _with_spurs(segments: Array, *spurs: Array | None) -> Array:
    """The segments, and those of the spurs that exist and have some length."""
    new = [spur for spur in spurs if spur is not None and math.dist(*spur) > SAME_POINT]
    return np.concatenate([segments, np.reshape(new, (-1, 2, 2))])
