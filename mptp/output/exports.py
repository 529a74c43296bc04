"""A plan's route for Nav2, a roadmap for networkx, and tables as CSV."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Callable, Iterable, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import yaml
from msgspec.structs import replace

from mptp.base.errors import InputError, unknown
from mptp.base.files import json_bytes
from mptp.base.records import PlannedAction, PlanRecord, Pose, Step

if TYPE_CHECKING:
    import networkx

    from mptp.motion.roadmap import Roadmap

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)
_DENSE = 0.05  # metres: a costmap's usual cell, as Nav2's own planners space their poses
_STEP_COLUMNS = "action,name,args,step,x,y,heading,trace,xx,xy,xh,yy,yh,hh,landmarks"


def exported(plan: PlanRecord, format: str, robot: str | None = None, as_json: bool = False) -> bytes:
    writers = {"nav2": nav2_route, "nav2-path": nav2_paths, "csv": lambda plan, _: steps_csv(plan)}
    if format not in writers:
        raise InputError(unknown("format", format, writers))
    if not any(action.trajectory for action in plan.actions):
        raise InputError("this plan has no route to export: none of its actions moves the robot")
    return writers[format](share_of(plan, robot) if robot else plan, as_json)


def csv_bytes(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    writer = csv.writer(buffer := io.StringIO())
    for row in (header, *rows):
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and cell.lstrip(" ")[:1] in tuple("=+-@\t\r") else cell for cell in row
        )
    return buffer.getvalue().encode()


def steps_csv(plan: PlanRecord) -> bytes:
    rows = (
        (number, action.name, " ".join(action.args), k, *step.pose, step.trace, *_upper(step), " ".join(step.landmarks))
        + (action.robot or "", step.time) * _is_timed(plan)
        for number, action in enumerate(plan.actions, 1)
        for k, step in enumerate(action.trajectory)
    )
    return csv_bytes(_STEP_COLUMNS.split(",") + ["robot", "time"] * _is_timed(plan), rows)


def _is_timed(plan: PlanRecord) -> bool:
    """Whether the order of its actions is not enough to carry it out."""
    return plan.settings.sequential is False or any(action.robot for action in plan.actions)


def share_of(plan: PlanRecord, robot: str) -> PlanRecord:
    """With only the actions that name the robot."""
    robots = {action.robot for action in plan.actions if action.robot}
    if robot.lower() not in robots:
        raise InputError(f"no drive of this plan is that robot's: {unknown('robot', robot, robots)}")
    return replace(plan, actions=[a for a in plan.actions if robot.lower() in ([a.robot] if a.robot else a.args)])


def _upper(step: Step) -> list[float]:
    return [step.covariance[row][column] for row in range(3) for column in range(row, 3)]


def nav2_route(plan: PlanRecord, as_json: bool) -> bytes:
    """Each action's `poses` are geometry_msgs/PoseStamped, as the goal of nav2_msgs/FollowWaypoints takes them."""
    return _route(plan, as_json, lambda action: {"poses": list(map(_stamped, _corners(action)))})


def nav2_paths(plan: PlanRecord, as_json: bool) -> bytes:
    """Each action's `path` is a nav_msgs/Path, as the goal of nav2_msgs/FollowPath takes it."""
    return _route(plan, as_json, lambda action: {"path": path_message(action) if action.trajectory else None})


def path_message(action: PlannedAction) -> dict[str, Any]:
    return {"header": {"frame_id": "map"}, "poses": list(map(_stamped, dense_poses(action)))}


def dense_poses(action: PlannedAction) -> list[Pose]:
    """Each pose faces the way on from it, and the last as the motion ends."""
    poses = []
    for (x, y, _), (to_x, to_y, heading) in pairwise(step.pose for step in action.trajectory):
        count = math.ceil(math.hypot(to_x - x, to_y - y) / _DENSE)
        poses += [(x + (to_x - x) * k / count, y + (to_y - y) * k / count, heading) for k in range(count)]
    return [*poses, action.trajectory[-1].pose]


def _route(plan: PlanRecord, as_json: bool, fields: Callable[[PlannedAction], dict[str, Any]]) -> bytes:
    def timing(action: PlannedAction) -> dict[str, Any]:
        schedule = [[step.time, *step.pose[:2]] for step in action.trajectory]
        return {"robot": action.robot or None, "start": action.start, "duration": action.duration, "schedule": schedule}

    actions = [
        {
            "name": action.name,
            "args": list(action.args),
            **(timing(action) if _is_timed(plan) else {}),
            **fields(action),
        }
        for action in plan.actions
    ]
    route = {"format": 1, "frame_id": "map", "actions": actions}
    return (
        json_bytes(route)
        if as_json
        else yaml.dump(route, Dumper=_DUMPER, sort_keys=False, default_flow_style=None).encode()
    )


def roadmap_graph(roadmap: Roadmap) -> networkx.Graph:
    import networkx

    graph, points, doors = networkx.Graph(start=roadmap.start), roadmap.points.tolist(), [*roadmap.world.doors, None]
    graph.add_nodes_from((node, {"pos": tuple(point), "regions": []}) for node, point in enumerate(points))
    for name, site in roadmap.regions.items():
        for node in site.nodes.tolist():
            graph.nodes[node]["regions"].append(name)
    for a, b, door in roadmap.links.tolist():
        graph.add_edge(a, b, weight=math.dist(points[a], points[b]), door=doors[door])
    return graph


def _corners(action: PlannedAction) -> list[Pose]:
    """Where the path turns, and its end. A waypoint follower would stop at every step between."""
    poses = [pose for pose, _ in groupby(step.pose for step in action.trajectory)]
    turns = [pose for pose, onward in pairwise(poses[1:]) if abs(pose[2] - onward[2]) > 1e-6]
    return [pose for pose in turns if pose[:2] != poses[-1][:2]] + poses[-1:]


def _stamped(pose: Pose) -> dict[str, Any]:
    x, y, heading = map(float, pose)
    orientation = {"x": 0.0, "y": 0.0, "z": math.sin(heading / 2), "w": math.cos(heading / 2)}
    return {"header": {"frame_id": "map"}, "pose": {"position": {"x": x, "y": y, "z": 0.0}, "orientation": orientation}}
