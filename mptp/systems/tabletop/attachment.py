"""Moving a cube to a basket, refined into base, arm and gripper motions (Zhang and Shah, 2016, Algorithms 3 and 4)."""

import math
from collections.abc import Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mptp.base import records
from mptp.base.compiled import Array
from mptp.base.errors import unknown
from mptp.motion.graph import shortest_paths_to, trail
from mptp.motion.roadmap import Roadmap
from mptp.pddl.task import Call, Task
from mptp.search.attachment import Outcome
from mptp.systems.tabletop.arm import GRASPS, Arm
from mptp.world.schema import Point

NETWORK = {
    "pick_and_place": ("go_pick", "go_place"),
    "go_pick": ("tuck_arm", "move_base_for_pick", "pick"),
    "pick": ("open_gripper", "move_arm_for_pick", "close_gripper"),
    "go_place": ("tuck_arm", "move_base_for_place", "place"),
    "place": ("move_arm_for_place", "open_gripper"),
}
GRIPPER_COST = 0.1  # the base and the arm cost their metres


class Shelf(NamedTuple):
    """The attached state."""

    node: int
    tip: Point | None  # where the gripper is, unless the arm is tucked
    cubes: int  # a bit set of those still in their places


class Primitive(NamedTuple):
    name: str
    after: Shelf
    cost: float
    path: tuple[int, ...] = ()
    grasp: float | None = None


def expanded(action: str) -> list[str]:
    """Algorithm 3."""
    return [primitive for part in NETWORK[action] for primitive in expanded(part)] if action in NETWORK else [action]


class PickAndPlace:
    def __init__(self, task: Task, roadmap: Roadmap, cost_name: str, near_object: bool = False) -> None:
        """Base poses are tried nearest to the robot first, or with `near_object`, nearest to the object."""
        self._roadmap, self._cost_name, self._near_object = roadmap, cost_name, near_object
        self._arm = Arm(roadmap.world)
        self._spec = spec = self._arm.spec
        self._points: list[Point] = list(map(tuple, roadmap.points.tolist()))
        self._bits = {name: 1 << number for number, name in enumerate(spec.cubes)}
        self._places: dict[tuple[str, ...], int] = {}
        self._tree = cache(partial(shortest_paths_to, roadmap.graph))
        self.out_of_reach: dict[str, bool] = {}  # for each cube that was tried: whether it always failed
        for action in task.actions:
            if action.call:
                if len(action.call.args) < 2:
                    raise action.schema.node.error(f"({action.call.fluent}) must name a cube and then a basket")
                for name, kind, known in zip(
                    action.call.args[-2:], ("cube", "basket"), (spec.cubes, spec.baskets), strict=True
                ):
                    if name not in known:
                        raise roadmap.world.error(
                            ("manipulation", f"{kind}s"), f"{action}: {unknown(kind, name, known)}"
                        )
                self._places.setdefault(action.call.args[-2:], len(self._places) + 1)

    def initial_state(self) -> Shelf:
        return Shelf(self._roadmap.start, None, sum(self._bits.values()))

    def destination(self, call: Call) -> int:
        return self._places[call.args[-2:]]

    def bounds_between(self) -> list[list[float]]:
        origins = [self._points[self._roadmap.start], *(self._spec.baskets[basket] for _, basket in self._places)]
        return [[math.inf, *(self._least(origin, *pair) for pair in self._places)] for origin in origins]

    def lower_bound(self, call: Call, state: Shelf | None) -> float:
        cube, basket = call.args[-2:]
        return self._least(
            self._spec.cubes[cube] if state is None else state.tip or self._points[state.node], cube, basket
        )

    def _least(self, gripper: Point, cube: str, basket: str) -> float:
        """The gripper travels at least the straight lines, whether the base or the arm carries it."""
        spot = self._spec.cubes[cube]
        return math.dist(gripper, spot) + math.dist(spot, self._spec.baskets[basket]) + 3 * GRIPPER_COST

    def outcomes(self, call: Call, state: Shelf) -> Iterator[Outcome[Shelf]]:
        cube, basket = call.args[-2:]
        if state.cubes & self._bits[cube]:
            steps = self._refined(expanded("pick_and_place"), state, cube, basket)
            self.out_of_reach[cube] = steps is None and self.out_of_reach.get(cube, True)
            if steps:
                yield Outcome({self._cost_name: sum(step.cost for step in steps)}, steps[-1].after, steps)

    def _refined(self, names: list[str], state: Shelf, cube: str, basket: str) -> list[Primitive] | None:
        """Algorithm 4: take each primitive's next pose, and go back to the one before when they run out."""
        steps: list[Primitive] = []
        generators = [self._poses(names[0], state, cube, basket)]
        while generators:
            del steps[len(generators) - 1 :]
            if (step := next(generators[-1], None)) is None:
                generators.pop()
                continue
            steps.append(step)
            if len(steps) == len(names):
                return steps
            generators.append(self._poses(names[len(steps)], step.after, cube, basket))
        return None

    def _poses(self, name: str, state: Shelf, cube: str, basket: str) -> Iterator[Primitive]:
        base, goal = (
            self._points[state.node],
            self._spec.cubes[cube] if name.endswith("pick") else self._spec.baskets[basket],
        )
        if name == "tuck_arm":  # back along the line on which it went out
            yield Primitive(name, state._replace(tip=None), math.dist(base, state.tip or base))
        elif name.startswith("move_base"):
            drives, back = self._tree(state.node)
            gaps = np.hypot(*(self._roadmap.points - goal).T)
            nodes = np.flatnonzero((gaps <= self._spec.reach) & np.isfinite(drives))
            ranks = (
                gaps[nodes]
                if self._near_object and name.endswith("pick")
                else np.hypot(*(self._roadmap.points[nodes] - base).T)
            )
            for node in nodes[np.argsort(ranks, kind="stable")].tolist():
                yield Primitive(name, state._replace(node=node), float(drives[node]), trail(back, node)[::-1])
        elif name.startswith("move_arm"):
            for grasp in GRASPS:
                blockers = self._arm.blockers(base, goal, grasp)
                if blockers is not None and not blockers & state.cubes & ~self._bits[cube]:
                    yield Primitive(name, state._replace(tip=goal), math.dist(base, goal), grasp=grasp)
        else:
            taken = self._bits[cube] if name == "close_gripper" else 0
            yield Primitive(name, state._replace(cubes=state.cubes & ~taken), GRIPPER_COST)

    def describe(self, steps: list[Primitive]) -> tuple[Array, records.Details]:
        """The base's line of corners, and the primitives for the result file."""
        primitives: list[records.Primitive] = [
            {
                "name": step.name,
                "cost": step.cost,
                "base": self._points[step.after.node],
                "gripper": step.after.tip,
                "grasp": step.grasp,
            }
            for step in steps
        ]
        return self._roadmap.points[[node for step in steps for node in step.path]], {"primitives": primitives}
