"""Translates plans between the floors' own coordinates, which users see, and the plane in which all floors lie.

Each function gives copies. In a world without floors it gives what it was given.
"""

from collections.abc import Iterable, Sequence

import shapely
from msgspec import UNSET
from msgspec.structs import replace

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.records import Origin, PlannedAction, PlanRecord, Step
from mptp.world.building import Building
from mptp.world.model import World
from mptp.world.schema import Point, Polygon

_BEFORE_BORDER = 1.0  # metres before the next floor's strip at which a polygon is cut


def on_floors(world: World, actions: Sequence[PlannedAction]) -> list[PlannedAction]:
    """Actions of the plane, with each point in its floor's coordinates and with its floor's name."""
    if world.building is None:
        return list(actions)
    return [replace(action, trajectory=_trajectory_on_floors(world.building, action.trajectory)) for action in actions]


def in_plane(world: World, actions: Sequence[PlannedAction]) -> list[PlannedAction]:
    """The inverse of `on_floors`. Raises an InputError if the world lacks a floor of theirs."""
    for action in actions:
        _check_floors(world, action.trajectory)
    building = world.building
    if building is None:
        return list(actions)
    return [replace(each, trajectory=[_step_in_plane(building, step) for step in each.trajectory]) for each in actions]


def plan_in_plane(world: World, plan: PlanRecord) -> PlanRecord:
    """The plan with its actions and its origin in the plane."""
    origin = plan.origin and origin_in_plane(world, plan.origin)
    return replace(plan, actions=in_plane(world, plan.actions), origin=origin)


def origin_on_floors(world: World, origin: Origin) -> Origin:
    """A replan's origin in the plane, in the floors' coordinates."""
    building = world.building
    if building is None:
        return origin
    floors = [building.floor_at(outline[0]) for outline in origin.blocked]
    return replace(
        origin,
        done=on_floors(world, origin.done),
        robots={name: _step_on_floor(building, step) for name, step in origin.robots.items()},
        blocked=[[building.to_floor(corner)[1] for corner in outline] for outline in origin.blocked],
        blocked_floors=floors or UNSET,
    )


def origin_in_plane(world: World, origin: Origin) -> Origin:
    """The inverse of `origin_on_floors`."""
    _check_floors(world, origin.robots.values())
    building = world.building
    if building is None:
        return origin
    floors = origin.blocked_floors or []
    if len(floors) != len(origin.blocked):
        raise InputError("the plan's origin must have an entry in `blocked_floors` for each in `blocked`")
    blocked = []
    for floor, outline in zip(floors, origin.blocked, strict=True):
        blocked += outlines_in_plane(building, floor, outline)
    return replace(
        origin,
        done=in_plane(world, origin.done),
        robots={name: _step_in_plane(building, step) for name, step in origin.robots.items()},
        blocked=blocked,
        blocked_floors=UNSET,
    )


def outlines_in_plane(building: Building, floor: str, outline: Sequence[Point]) -> list[Polygon]:
    """A floor's polygon in the plane. One that would reach another floor is cut, and may then be several or none."""
    if floor not in building.floors:
        raise InputError(unknown("floor", floor, building.floors))
    dx, dy = building.floors[floor].offset
    moved = [(x + dx, y + dy) for x, y in outline]
    if all(building.floor_at(corner) == floor for corner in moved):
        return [moved]
    far = 10 * limits.COORDINATE
    number = list(building.floors).index(floor)
    left, right = [-far, *building.borders, far][number : number + 2]
    strip = shapely.box(left + _BEFORE_BORDER, -far, right - _BEFORE_BORDER, far)
    parts = shapely.get_parts(shapely.make_valid(shapely.Polygon(moved)).intersection(strip))
    return [list(part.exterior.coords)[:-1] for part in parts if isinstance(part, shapely.Polygon) and part.area]


def _trajectory_on_floors(building: Building, trajectory: list[Step]) -> list[Step]:
    steps = [_step_on_floor(building, step) for step in trajectory]
    for index in range(1, len(steps)):
        if steps[index].floor != steps[index - 1].floor:
            steps[index].lift = building.lift_between(trajectory[index - 1].pose, trajectory[index].pose) or UNSET
    return steps


def _step_on_floor(building: Building, step: Step) -> Step:
    floor, point = building.to_floor(step.pose)
    mean = step.mean and (*building.on(floor, step.mean), step.mean[2])
    landmarks = step.landmarks
    if landmarks:
        own_names = {in_plane: own for own, in_plane in building.floors[floor].landmark_names.items()}
        landmarks = [own_names.get(name, name) for name in landmarks]
    return replace(step, pose=(*point, step.pose[2]), mean=mean, landmarks=landmarks, floor=floor)


def _step_in_plane(building: Building, step: Step) -> Step:
    assert step.floor is not UNSET
    storey = building.floors[step.floor]
    dx, dy = storey.offset
    mean = step.mean and (step.mean[0] + dx, step.mean[1] + dy, step.mean[2])
    landmarks = [storey.landmark_names.get(name, name) for name in step.landmarks]
    return replace(step, pose=(*building.to_plane(step.floor, step.pose), step.pose[2]), mean=mean, landmarks=landmarks)


def _check_floors(world: World, steps: Iterable[Step]) -> None:
    for step in steps:
        floor = step.floor
        if world.building is None:
            if floor is not UNSET:
                raise world.error((), f"the plan drives on the floor {floor!r}, but this world has no `floors`")
        elif floor is UNSET:
            raise world.error(("floors",), "this world has floors, but the plan has a point that names none")
        elif floor not in world.building.floors:
            cause = unknown("floor", floor, world.building.floors)
            raise world.error(("floors",), f"the plan is for another building: {cause}")
        else:
            try:
                world.building.to_plane(floor, step.pose)
            except InputError as error:
                raise world.error(("floors", floor), f"the plan is for another building: its point {error}") from None
