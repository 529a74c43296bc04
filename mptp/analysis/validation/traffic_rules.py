"""Holds one robot's paths against the world's one-way zones and lanes."""

from collections.abc import Iterator

import numpy as np
import shapely

from mptp.analysis.validation import TOLERANCE
from mptp.base.compiled import Array
from mptp.belief.steps import Surroundings
from mptp.motion.lane_network import END, START, lane_network
from mptp.motion.points import distances_to, segment_lengths
from mptp.motion.samples import region_spots_if_any
from mptp.motion.ways_out import pose_after
from mptp.world.model import World
from mptp.world.one_way import NO_ZONE, one_way_zones, opposing_zones
from mptp.world.travel import travel_of

_SHARES = np.linspace(0.001, 0.999, 9)  # where a step is tested; its very ends may be a rounding beyond its lane's


class TrafficRules:
    """The rules for the drives of the world's robot, which are given in their order."""

    def __init__(self, world: World, surroundings: Surroundings, way_out: Array) -> None:
        """No rule holds on the `way_out`, which has the corners from the start to where the robot has room."""
        self._world = world
        self._free_metres = float(segment_lengths(way_out).sum())
        self._last_segments: set[int] = set()  # of the network, on which the last step ended
        if world.lanes:
            regions = {name: region_spots_if_any(world, surroundings.scene, name) for name in world.regions}
            start = pose_after(way_out.tolist(), world.robot.start)
            self._network = lane_network(world, surroundings, [start], regions)
            self._tree = shapely.STRtree(shapely.linestrings(self._network.segments))

    def faults(self, points: Array) -> Iterator[str]:
        """All that is wrong with the path of the robot's next drive."""
        lengths = travel_of(self._world).measure_line(points).lengths  # a ride has none, and so keeps no rule
        is_ruled = (np.cumsum(lengths) > self._free_metres + TOLERANCE) & (lengths > TOLERANCE)
        self._free_metres -= lengths.sum()
        zones = opposing_zones(self._world, points[:-1], points[1:], TOLERANCE)
        for k in np.flatnonzero(is_ruled):
            cause = ""
            if zones[k] != NO_ZONE:
                cause = f"goes against the one-way zone {one_way_zones(self._world)[zones[k]].name!r}"
            elif self._world.has_lanes_at(points[k]):
                cause = self._lane_fault(points[k], points[k + 1])
            if cause:
                yield f"its path {cause} on the step to point {k + 1}, {self._world.spot(points[k + 1], '.2f')}"

    def _lane_fault(self, start: Array, end: Array) -> str:
        """What is wrong with this step, or else nothing."""
        step = end - start
        probes = start + np.outer(_SHARES, step)
        probe, segment = self._tree.query(shapely.points(probes), "dwithin", TOLERANCE)
        if len(set(probe)) < len(probes):
            return self._off_the_lanes(probes)
        segments = self._network.segments[segment]
        is_forwards = (segments[:, END] - segments[:, START]) @ step > 0
        if len(set(probe[is_forwards])) < len(probes):
            return self._off_the_lanes(probes)

        before = self._last_segments
        self._last_segments = set(segment[probe == len(probes) - 1])
        stays_on_lane = not before or not before.isdisjoint(segment[probe == 0])
        if not stays_on_lane and distances_to(self._network.segments.reshape(-1, 2), start).min() > TOLERANCE:
            return "changes lanes where no node joins them"
        return ""

    def _off_the_lanes(self, probes: Array) -> str:
        """Words for a step through these points that follows nothing in the network."""
        lanes = self._world.lanes
        assert lanes is not None
        segments = np.array(lanes.segments())
        gaps = shapely.distance(shapely.linestrings(segments)[:, None], shapely.points(probes))
        under = [lanes.edges[index] for index in np.flatnonzero(gaps.max(axis=1) <= TOLERANCE)]
        for lane in under:
            if lane in self._network.dropped:
                return f"takes {lane}, which {self._network.dropped[lane]},"
        if under:
            return f"goes the wrong way along {under[0]}"
        return "leaves the lanes"
