"""How long a way takes one robot, and what its metres cost. Planning, the runs and `validate` all ask here.

A way is measured in three kinds of metres.

- Its *length* is what a tape would show.
- Its *slowed* length is how far the robot could drive at its top speed in the time that the way takes. A metre at half
  that speed counts as two, and a turn on the spot counts as the metres that are not driven meanwhile.
- Its *priced* length is the `control` term. It is the slowed length without the turns, and with a surcharge on each
  metre in a place to avoid.

The speed limit at the robot's centre is the lowest of the speed mask's, the zones' and that of the lane that it is on.
The robot changes its speed at once. Where a world has none of all this, the three are the same.

A ride in a lift has no length. Its slowed and its priced length are the metres that could be driven in its time.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import scipy  # which loads `ndimage` only when it is used
import shapely

from mptp.base.compiled import Array
from mptp.base.records import Pose
from mptp.world.building import NO_LIFT
from mptp.world.floors import FREE, OCCUPIED, UNKNOWN
from mptp.world.layers import NO_MASK, Layer, layer_of, means_and_peaks
from mptp.world.masks import VALUES, Mask, SpeedLimits
from mptp.world.model import World
from mptp.world.moving import moved_mask

LEAST_TURN = 1e-9  # radians below which a change of heading is rounding

_SURCHARGE = 0.04  # on a metre, for each unit of a keepout mask's value; Nav2's NavFn planner has 2.54 × 0.8 / 50
_NO_DELAY = 1e-9  # a smaller one is rounding
_ON_LANE = 1e-6  # metres


class Measures(NamedTuple):
    """What some straight segments come to, without the turns between them. Each field has an entry for each."""

    lengths: Array
    slowed: Array
    priced: Array
    slowdowns: Array
    """The top speed over the lowest limit anywhere on the segment. It is 1 where there is none."""

    @property
    def mean_slowdowns(self) -> Array:
        """The top speed over the mean speed on each segment. It is 1 on one of no length."""
        return np.divide(self.slowed, self.lengths, out=np.ones(len(self.lengths)), where=self.lengths > 0)


class Travel:
    """The speed limits, the places to avoid and the turning rate, as they bear on one robot."""

    def __init__(self, world: World, speed: float | None = None) -> None:
        """`speed` replaces the top speed of the world's robot."""
        if world.bodies or world.manipulation:  # their moves have no times and prices of their own
            world = replace(world, zones={}, speed_mask=None, keepout=None, lanes=None)
        self.top_speed = speed or world.robot.top_speed
        self.metres_per_radian = 0.0
        """The slowed length of a turn by one radian."""
        if world.robot.turn_rate and not (world.bodies or world.manipulation):
            self.metres_per_radian = self.top_speed / world.robot.turn_rate
        self.building = world.building
        masks = _masks_by_floor(world)
        self.delays_by_floor = [_delays_of(world, speed_mask, self.top_speed) for speed_mask, _ in masks]
        """By what share each point's limit makes a metre take longer, the lanes' aside. Each holds on its floor."""
        self.delays = self.delays_by_floor[0]
        """Those of the first floor, which in most worlds is the only one."""
        self._lane_ends, self._lane_delays = _slow_lanes(world, self.top_speed)
        self._surcharges = [_surcharges_of(keepout) for _, keepout in masks]
        is_slow = [layer.cells.size or len(layer.numbers) for layer in self.delays_by_floor]
        self.has_limits = bool(any(is_slow) or len(self._lane_delays))
        """Whether the robot must keep below its top speed anywhere."""

    @property
    def has_places_to_avoid(self) -> bool:
        """Whether any metre costs more than its time explains."""
        return any(layer.cells.size for layer in self._surcharges)

    @property
    def has_rides(self) -> bool:
        """Whether the world has a lift."""
        return bool(self.building and self.building.lifts)

    @property
    def is_uniform(self) -> bool:
        """Whether a way's time and price follow from its length alone."""
        return not (self.has_limits or self.has_places_to_avoid or self.has_rides)

    @property
    def has_delays(self) -> bool:
        """Whether a way may take longer than its length does at the top speed."""
        return self.has_limits or self.has_rides or self.metres_per_radian > 0

    def measure(self, starts: Array, ends: Array) -> Measures:
        """The measures of the segment from each start to its end."""
        if self.building is None:
            return self._measure_on(0, starts, ends)
        starts, ends = np.broadcast_arrays(starts, ends)
        count = len(starts)
        measures = Measures(np.zeros(count), np.zeros(count), np.zeros(count), np.ones(count))
        lifts = self.building.lift_numbers(starts, ends)
        floors = self.building.floor_numbers(starts)
        for floor in np.unique(floors):
            driven = np.flatnonzero((floors == floor) & (lifts == NO_LIFT))
            for whole, part in zip(measures, self._measure_on(floor, starts[driven], ends[driven]), strict=True):
                whole[driven] = part
        rides = lifts != NO_LIFT
        seconds = np.array([lift.seconds for lift in self.building.lifts.values()])
        measures.slowed[rides] = seconds[lifts[rides]] * self.top_speed
        measures.priced[rides] = measures.slowed[rides]
        return measures

    def delays_at(self, point: Sequence[float] | Array) -> Layer:
        """The one of `delays_by_floor` that holds at this point."""
        if self.building is None:
            return self.delays
        return self.delays_by_floor[int(self.building.floor_numbers(np.array([point]))[0])]

    def _measure_on(self, floor: int, starts: Array, ends: Array) -> Measures:
        """The measures of segments that are driven on the floor with this number."""
        lengths = np.hypot(*(ends - starts).T)
        slowed = lengths
        slowdowns = np.ones(len(lengths))
        if self.has_limits:
            by_lanes = self._delays_by_lanes(starts, ends)
            delays, worst_delays = means_and_peaks(self.delays_by_floor[floor], starts, ends, by_lanes)
            slowed = lengths * (1 + delays)
            slowdowns += worst_delays
        priced = slowed
        if self._surcharges[floor].cells.size:
            surcharges, _ = means_and_peaks(self._surcharges[floor], starts, ends, np.zeros(len(lengths)))
            priced = slowed + lengths * surcharges
        return Measures(lengths, slowed, priced, slowdowns)

    def measure_line(self, points: Array) -> Measures:
        """The measures from each row (x, y, ...) to the next."""
        return self.measure(points[:-1, :2], points[1:, :2])

    def turning(self, headings: Array) -> Array:
        """The slowed length of the turn from each heading to the next, the shorter way round."""
        return self.metres_per_radian * turns_between(headings)

    def slowed_steps(self, poses: Array | Sequence[Pose]) -> Array:
        """The slowed length from each pose (x, y, heading) to the next: a turn to its heading, and the drive to it."""
        rows = np.reshape(poses, (-1, 3))
        return self.measure_line(rows).slowed + self.turning(rows[:, 2])

    def _delays_by_lanes(self, starts: Array, ends: Array) -> Array:
        """For each segment, the delay of a lane that it follows from end to end, or else 0."""
        delays = np.zeros(len(starts))
        if not len(self._lane_delays):
            return delays
        segments, lanes = self._lane_tree.query(shapely.points(starts), "dwithin", _ON_LANE)
        ends_on_it = shapely.dwithin(self._lane_tree.geometries[lanes], shapely.points(ends[segments]), _ON_LANE)
        lane_directions = self._lane_ends[lanes, 1] - self._lane_ends[lanes, 0]
        is_forwards = ((ends - starts)[segments] * lane_directions).sum(axis=1) > 0
        follows = ends_on_it & is_forwards
        np.maximum.at(delays, segments[follows], self._lane_delays[lanes[follows]])
        return delays

    @cached_property
    def _lane_tree(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self._lane_ends))


_travels: WeakKeyDictionary[World, Travel] = WeakKeyDictionary()


def travel_of(world: World) -> Travel:
    """That of the world's robot. It is built on the first call, and lives as long as the world does."""
    if world not in _travels:
        _travels[world] = Travel(world)
    return _travels[world]


def turns_between(headings: Array) -> Array:
    """The angle from each heading to the next, from 0 to π."""
    turns = abs((np.diff(headings) + np.pi) % (2 * np.pi) - np.pi)
    return np.where(turns > LEAST_TURN, turns, 0.0)


def _masks_by_floor(world: World) -> list[tuple[SpeedLimits | None, Mask | None]]:
    """Each floor's speed mask and keepout mask, where the floor lies in the plane."""
    if world.building is None:
        return [(world.speed_mask, world.keepout)]
    masks = []
    for storey in world.building.floors.values():
        speed_mask = storey.speed_mask
        if speed_mask:
            speed_mask = replace(speed_mask, mask=moved_mask(speed_mask.mask, storey.offset))
        masks.append((speed_mask, storey.keepout and moved_mask(storey.keepout, storey.offset)))
    return masks


def _delays_of(world: World, speed_mask: SpeedLimits | None, top_speed: float) -> Layer:
    polygons = []
    delays = []
    for zone in world.zones.values():
        if zone.speed and zone.speed < top_speed:
            polygons.append(zone.polygon)
            delays.append(top_speed / zone.speed - 1)
    mask = NO_MASK
    by_value = np.zeros(len(VALUES))
    if speed_mask:
        by_value = top_speed / speed_mask.speeds(top_speed) - 1
        mask = _without_unknown(speed_mask.mask, by_value)
    if not (by_value > 0)[mask.values].any():
        mask = NO_MASK
    return layer_of(mask, by_value, polygons, delays)


def _without_unknown(mask: Mask, delays_by_value: Array) -> Mask:
    """On an unknown cell Nav2 keeps the last limit. So a patch of them gets the lowest limit that touches it."""
    is_unknown = mask.values == UNKNOWN
    if not is_unknown.any():
        return mask
    mildest_first = np.argsort(delays_by_value, kind="stable").astype(np.int8)
    rank_of_value = np.argsort(mildest_first).astype(np.int8)
    ranks_nearby = scipy.ndimage.maximum_filter(rank_of_value[np.maximum(mask.values, FREE)], size=3)
    patches, count = scipy.ndimage.label(is_unknown, np.ones((3, 3)))
    rank_of_patch = np.zeros(count + 1, np.int8)
    np.maximum.at(rank_of_patch, patches[is_unknown], ranks_nearby[is_unknown])
    return replace(mask, values=np.where(is_unknown, mildest_first[rank_of_patch][patches], mask.values))


def _surcharges_of(keepout: Mask | None) -> Layer:
    if keepout is None or not ((keepout.values > FREE) & (keepout.values < OCCUPIED)).any():
        return layer_of(NO_MASK, np.zeros(len(VALUES)))
    by_value = np.where(VALUES < OCCUPIED, _SURCHARGE * VALUES, 0.0)
    return layer_of(keepout, np.append(by_value, 0.0))  # unknown cells are free


def _slow_lanes(world: World, top_speed: float) -> tuple[Array, Array]:
    """The lanes that have a limit, as [lane, start or end]: (x, y), and the delay of each."""
    if world.lanes is None:
        return np.empty((0, 2, 2)), np.empty(0)
    delays = np.array([top_speed / lane.top_speed(top_speed) - 1 for lane in world.lanes.edges])
    is_slow = delays > _NO_DELAY
    return np.array(world.lanes.segments(), float).reshape(-1, 2, 2)[is_slow], delays[is_slow]
