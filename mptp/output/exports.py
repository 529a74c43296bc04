"""A plan's route for Nav2, a roadmap for networkx, and tables as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, pairwise, zip_longest
from typing import TYPE_CHECKING, Any

import yaml
from msgspec.structs import replace

from mptp.base.errors import InputError, unknown
from mptp.base.files import json_bytes
from mptp.base.records import PlannedAction, PlanRecord, Pose, Step
from mptp.output.rides import Ride, floor_of, rides_of, stretches_of
from mptp.output.typed_names import typed_plan

if TYPE_CHECKING:
    import networkx

    from mptp.motion.roadmap import Roadmap

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_DENSE = 0.05  # metres: a costmap's usual cell, as Nav2's own planners space their poses
_LEAST_TURN = 1e-6  # radians
_STEP_COLUMNS = "action,name,args,step,x,y,heading,trace,xx,xy,xh,yy,yh,hh,landmarks"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")

_Part = Callable[[PlannedAction], object]


def exported(plan: PlanRecord, format: str, robot: str | None = None, as_json: bool = False) -> bytes:
    """The file of the plan's route, or of one robot's. Nav2's formats are written as YAML unless `as_json`."""
    writers = {"nav2": nav2_route, "nav2-path": nav2_paths, "csv": lambda plan, _: steps_csv(plan)}
    if format not in writers:
        raise InputError(unknown("format", format, writers))
    if not any(action.trajectory for action in plan.actions):
        raise InputError("this plan has no route to export: none of its actions moves the robot")
    plan = typed_plan(plan)
    if robot:
        plan = share_of(plan, robot)
    return writers[format](plan, as_json)


def share_of(plan: PlanRecord, robot: str) -> PlanRecord:
    """The plan with only that robot's drives, and the other actions that name it."""
    robots = {action.robot for action in plan.actions if action.robot}
    name = next((each for each in robots if each.lower() == robot.lower()), None)
    if name is None:
        raise InputError(f"no drive of this plan is that robot's: {unknown('robot', robot, robots)}")
    return replace(plan, actions=[action for action in plan.actions if _involves(action, name)])


def _involves(action: PlannedAction, robot: str) -> bool:
    if action.robot:
        return action.robot == robot
    return robot in action.args


def _is_timed(plan: PlanRecord) -> bool:
    """Whether the order of its actions is not enough to carry it out."""
    return plan.settings.sequential is False or any(action.robot for action in plan.actions)


def _has_speed_limits(plan: PlanRecord) -> bool:
    return any(step.speed_limit for action in plan.actions for step in action.trajectory)


def _has_floors(plan: PlanRecord) -> bool:
    return any(floor_of(action) for action in plan.actions)


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """A table as a CSV file. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    for row in (header, *rows):
        writer.writerow(_escaped(cell) for cell in row)
    return buffer.getvalue().encode()


def _escaped(cell: object) -> object:
    if isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS):
        return f"'{cell}"
    return cell


def steps_csv(plan: PlanRecord) -> bytes:
    """A row for each step of each drive, with its belief and the landmarks that it sees."""
    is_timed = _is_timed(plan)
    header = _STEP_COLUMNS.split(",")
    if is_timed:
        header += ["robot", "time"]
    has_limits = _has_speed_limits(plan)
    if has_limits:
        header.append("speed_limit")
    has_floors = _has_floors(plan)
    if has_floors:
        header += ["floor", "lift"]
    between_names = "; " if plan.jobs else " "  # typed names may hold spaces
    rows = []
    for number, action in enumerate(plan.actions, 1):
        for index, step in enumerate(action.trajectory):
            row: list[object] = [number, action.name, between_names.join(action.args), index]
            row += [*step.pose, step.trace, *_upper_triangle(step), " ".join(step.landmarks)]
            if is_timed:
                row += [action.robot or "", step.time]
            if has_limits:
                row.append(step.speed_limit or "")
            if has_floors:
                row += [step.floor or "", step.lift or ""]
            rows.append(row)
    return csv_bytes(header, rows)


def _upper_triangle(step: Step) -> list[float]:
    x_row, y_row, heading_row = step.covariance
    return [*x_row, *y_row[1:], heading_row[2]]


def nav2_route(plan: PlanRecord, as_json: bool) -> bytes:
    """Each action's `poses` are geometry_msgs/PoseStamped, as the goal of nav2_msgs/FollowWaypoints takes them."""
    return _route_file(plan, as_json, {"poses": _waypoint_messages})


def nav2_paths(plan: PlanRecord, as_json: bool) -> bytes:
    """Each action's `path` is a nav_msgs/Path, as the goal of nav2_msgs/FollowPath takes it."""
    parts: dict[str, _Part] = {"path": _path_message}
    if _has_speed_limits(plan):
        parts["speed_limits"] = dense_speed_limits
    return _route_file(plan, as_json, parts)


def _route_file(plan: PlanRecord, as_json: bool, parts: dict[str, _Part]) -> bytes:
    """The list of actions, each with these parts of its motion under their keys.

    A path cannot leave its map, so a drive that takes a lift has an entry for each stretch.
    """
    is_timed = _is_timed(plan)
    has_floors = _has_floors(plan)
    entries = []
    for number, action in enumerate(plan.actions, 1):
        for stretch, ride in zip_longest(stretches_of(action), rides_of(action)):
            entry: dict[str, Any] = {"name": action.name, "args": list(action.args)}
            if has_floors:
                entry |= {"action": number, "floor": floor_of(stretch) or None, "ride": _ride_entry(ride)}
            if is_timed:
                entry["robot"] = action.robot or None
                entry["start"] = stretch.start
                entry["duration"] = stretch.duration
                entry["schedule"] = [[step.time, *step.pose[:2]] for step in stretch.trajectory]
            for key, part_of in parts.items():
                entry[key] = part_of(stretch)
            entries.append(entry)
    route = {"format": 1, "frame_id": "map", "actions": entries}
    if as_json:
        return json_bytes(route)
    return yaml.dump(route, Dumper=_DUMPER, sort_keys=False, default_flow_style=None).encode()


def _ride_entry(ride: Ride | None) -> dict[str, Any] | None:
    if ride is None:
        return None
    seconds = round(ride.seconds, 6)
    return {"lift": ride.lift, "from_floor": ride.from_floor, "to_floor": ride.to_floor, "seconds": seconds}


def _waypoint_messages(action: PlannedAction) -> list[dict[str, Any]]:
    return [_stamped(pose) for pose in _corners(action)]


def _path_message(action: PlannedAction) -> dict[str, Any] | None:
    if not action.trajectory:
        return None
    return {"header": {"frame_id": "map"}, "poses": [_stamped(pose) for pose in dense_poses(action)]}


def _corners(action: PlannedAction) -> list[Pose]:
    """Where the path turns, and its end. A waypoint follower would stop at every step between."""
    poses = [pose for pose, _ in groupby(step.pose for step in action.trajectory)]
    if not poses:
        return []
    end = poses[-1]
    corners = []
    for pose, onward in pairwise(poses[1:]):
        turns = abs(pose[2] - onward[2]) > _LEAST_TURN
        if turns and pose[:2] != end[:2]:
            corners.append(pose)
    return [*corners, end]


def dense_poses(action: PlannedAction) -> list[Pose]:
    """Closely spaced poses along a drive. Each faces the way on from it, and the last as the drive ends."""
    poses = []
    for (x, y, _), (to_x, to_y, heading) in pairwise(step.pose for step in action.trajectory):
        dx = to_x - x
        dy = to_y - y
        count = _dense_count(dx, dy)
        poses += [(x + dx * k / count, y + dy * k / count, heading) for k in range(count)]
    return [*poses, action.trajectory[-1].pose]


def dense_speed_limits(action: PlannedAction) -> list[float]:
    """For each of the `dense_poses`, the limit in m/s from there to the next. As in nav2_msgs/SpeedLimit, 0 is none."""
    if not action.trajectory:
        return []
    speed_limits = []
    for before, step in pairwise(action.trajectory):
        count = _dense_count(step.pose[0] - before.pose[0], step.pose[1] - before.pose[1])
        speed_limits += [step.speed_limit or 0.0] * count
    at_the_end = speed_limits[-1] if speed_limits else 0.0
    return [*speed_limits, at_the_end]


def _dense_count(dx: float, dy: float) -> int:
    return math.ceil(math.hypot(dx, dy) / _DENSE)


def _stamped(pose: Pose) -> dict[str, Any]:
    """A pose as a geometry_msgs/PoseStamped."""
    x, y, heading = map(float, pose)
    position = {"x": x, "y": y, "z": 0.0}
    orientation = {"x": 0.0, "y": 0.0, "z": math.sin(heading / 2), "w": math.cos(heading / 2)}
    return {"header": {"frame_id": "map"}, "pose": {"position": position, "orientation": orientation}}


def roadmap_graph(roadmap: Roadmap) -> networkx.Graph:
    """The roadmap as a graph. Nodes have `pos` and `regions`, and edges have `weight` and `door`.

    It is a DiGraph if any link is one-way. In a building, nodes have `floor` too, and rides `lift` and `seconds`.
    """
    import networkx

    graph = networkx.DiGraph(start=roadmap.start)
    edges = roadmap.graph.edges
    if roadmap.is_two_way:
        graph = networkx.Graph(start=roadmap.start)
        edges = roadmap.links
    building = roadmap.world.building
    points = roadmap.points.tolist()
    for node, point in enumerate(points):
        graph.add_node(node, pos=tuple(point), regions=[])
        if building:
            graph.nodes[node]["floor"], graph.nodes[node]["pos"] = building.to_floor(point)
    for name, site in roadmap.regions.items():
        for node in site.nodes.tolist():
            graph.nodes[node]["regions"].append(name)
    door_names = [*roadmap.world.doors, None]  # a link through no door has the number -1
    for a, b, door in edges.tolist():
        graph.add_edge(a, b, weight=math.dist(points[a], points[b]), door=door_names[door])
        if building and graph.nodes[a]["floor"] != graph.nodes[b]["floor"]:
            lift = building.lift_between(points[a], points[b])
            assert lift is not None
            graph.edges[a, b].update(weight=0.0, lift=lift, seconds=building.lifts[lift].seconds)
    return graph
