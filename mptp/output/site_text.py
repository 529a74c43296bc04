"""The lines of `mptp show` on a site's rules, on the robots' shapes, and on what was taken from Nav2's parameters."""

from pathlib import Path

import numpy as np

from mptp.output.mask_pictures import fastest, mask_speeds
from mptp.world.amcl_settings import Amcl
from mptp.world.building import Building
from mptp.world.floors import FREE, OCCUPIED, Array
from mptp.world.lanes import Lanes
from mptp.world.masks import Mask
from mptp.world.model import Taken, World
from mptp.world.schema import Robot, Zone

_UNITS = {"radius": " m", "speed": " m/s", "turn_rate": " rad/s"}


def site_lines(world: World) -> list[str]:
    """A line each on the zones, the two masks and the lanes, as far as the world has them."""
    lines = []
    if world.zones:
        zones = ", ".join(f"{name} ({_rules_text(zone)})" for name, zone in world.zones.items())
        lines.append(f"Zones ({len(world.zones)}): {zones}")
    if world.keepout:
        areas = _areas_by_value(world.keepout)
        text = f"{areas[OCCUPIED]:,.1f} m² forbidden, {areas[FREE + 1 : OCCUPIED].sum():,.1f} m² to avoid"
        lines.append(f"Keepout mask {Path(world.keepout.path).name}: {text}")
    if world.speed_mask:
        mask = world.speed_mask.mask
        lines.append(f"Speed mask {Path(mask.path).name}: {_limits_text(world, mask)}")
    if world.lanes:
        lines.append(_lanes_text(world.lanes))
    return lines


def lift_lines(building: Building) -> list[str]:
    """A line on each lift: its stops, and the time of a ride."""
    lines = []
    for name, lift in building.lifts.items():
        points = {floor: building.on(floor, stop) for floor, stop in lift.stops.items()}
        stops = ", ".join(f"({x:g}, {y:g}) on {floor}" for floor, (x, y) in points.items())
        lines.append(f"Lift {name}: {stops}; a ride takes {lift.seconds:g} s")
    return lines


def footprint_lines(world: World) -> list[str]:
    """A line on each robot that has a footprint."""
    lines = []
    for name, robot in (world.robots or {"": world.robot}).items():
        if robot.footprint:
            whose = f" of {name}" if name else ""
            lines.append(f"Footprint{whose}: {_footprint_text(robot)}")
    return lines


def _rules_text(zone: Zone) -> str:
    rules = []
    if zone.keepout:
        rules.append("keepout")
    if zone.speed is not None:
        rules.append(f"{zone.speed:g} m/s")
    if zone.one_way is not None:
        rules.append(f"one way, heading {zone.one_way:g}")
    return "; ".join(rules)


def _areas_by_value(mask: Mask) -> Array:
    """For each value from 0 to 100, the area of the cells that have it."""
    counts, _ = np.histogram(mask.values, OCCUPIED + 1, (FREE, OCCUPIED + 1))
    return counts * mask.resolution**2


def _limits_text(world: World, mask: Mask) -> str:
    top_speed = fastest(world).robot.top_speed
    areas = _areas_by_value(mask)
    speeds = mask_speeds(world)
    is_limited = (areas > 0) & (speeds < top_speed)
    if not is_limited.any():
        return f"no limit below the top speed of {top_speed:g} m/s"
    ends = dict.fromkeys(f"{speed:.3g}" for speed in (speeds[is_limited].min(), speeds[is_limited].max()))
    return f"{areas[is_limited].sum():,.1f} m² limited to {' to '.join(ends)} m/s, of a top speed of {top_speed:g} m/s"


def _lanes_text(lanes: Lanes) -> str:
    pairs = {(lane.start, lane.end) for lane in lanes.edges}
    one_way = sum((end, start) not in pairs for start, end in pairs)
    limited = sum(bool(lane.speed or lane.speed_percent) for lane in lanes.edges)
    return (
        f"Lanes ({len(lanes.edges):,}) between {len(lanes.nodes):,} nodes: "
        f"{one_way:,} with no lane back, {limited:,} with a speed limit"
    )


def _footprint_text(robot: Robot) -> str:
    length, width = np.ptp(np.array(robot.footprint), axis=0)
    return f"{length:.2f} m long and {width:.2f} m wide; it turns within a circle {2 * robot.radius:.2f} m across"


def nav2_lines(world: World) -> list[str]:
    """Each value that `nav2_params` gave, with its key and place. Robots that got the same are listed together."""
    robots_by_text: dict[str, list[str]] = {}
    for name, taken in world.taken.items():
        robots_by_text.setdefault("\n".join(_taken_lines(taken)), []).append(name)
    lines = []
    for text, names in robots_by_text.items():
        whom = f" for {', '.join(names)}" if world.robots else ""
        lines += [f"From nav2_params{whom}:", text]
    if world.taken and not world.laser:
        lines.append("  AMCL's settings are not used, since the world has no `laser`")
    return lines


def _taken_lines(taken: list[Taken]) -> list[str]:
    """AMCL has many parameters, so those that are as Nav2 ships them are only counted."""
    shipped = [each for each in taken if each.section == "amcl" and each.value == getattr(Amcl(), each.key)]
    lines = []
    for each in taken:
        if each not in shipped:
            remark = f"; {each.remark}" if each.remark else ""
            lines.append(f"  {each.section}.{each.key} {_value_text(each)}, from {each.source} ({each.place}){remark}")
    if shipped:
        lines.append(f"  amcl: {len(shipped)} parameters that are as Nav2 ships them ({shipped[0].place})")
    return lines


def _value_text(taken: Taken) -> str:
    if taken.key == "footprint":
        return "[" + ", ".join(f"[{x:g}, {y:g}]" for x, y in taken.value) + "]"
    if isinstance(taken.value, float):
        return f"{taken.value:g}{_UNITS.get(taken.key, '')}"
    return str(taken.value).lower() if isinstance(taken.value, bool) else str(taken.value)
