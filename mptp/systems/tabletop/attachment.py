"""Moving a cube to a basket, refined into base, arm and gripper motions (Zhang and Shah, 2016, Algorithms 3 and 4).

A hierarchical task network expands the action into a fixed sequence of primitives. A depth-first search then gives each
primitive a pose, and backtracks when one has none. The first refinement that works is taken; it need not be the best.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from mptp.base import records
from mptp.base.compiled import Array
from mptp.base.errors import unknown
from mptp.motion.graph import shortest_paths_from, trail
from mptp.motion.roadmap import Roadmap
from mptp.pddl.task import Call, Task
from mptp.search.attachment import Outcome
from mptp.systems.tabletop.arm import GRASPS, Arm
from mptp.world.schema import Point

_TASK_NETWORK = {
    "pick_and_place": ("go_pick", "go_place"),
    "go_pick": ("tuck_arm", "move_base_for_pick", "pick"),
    "pick": ("open_gripper", "move_arm_for_pick", "close_gripper"),
    "go_place": ("tuck_arm", "move_base_for_place", "place"),
    "place": ("move_arm_for_place", "open_gripper"),
}
_GRIPPER_COST = 0.1  # of opening or closing; the base and the arm cost their metres
_GRIPPER_MOTIONS = 3  # in one action: open, close and open


class TableState(NamedTuple):
    """The attached state."""

    node: int  # of the roadmap, where the base is
    tip: Point | None  # where the gripper is, unless the arm is tucked
    cubes: int  # a bit set of those still in their places


class Primitive(NamedTuple):
    """One motion of the base, the arm or the gripper."""

    name: str
    after: TableState
    cost: float
    path: tuple[int, ...] = ()  # the nodes that the base drives along
    grasp: float | None = None  # the gripper's heading, if the arm extends


def expanded(action: str) -> list[str]:
    """The names of the primitives that an action of the task network stands for (Algorithm 3)."""
    if action not in _TASK_NETWORK:
        return [action]
    primitives = []
    for part in _TASK_NETWORK[action]:
        primitives += expanded(part)
    return primitives


class PickAndPlace:
    """The attachment for calls whose last two arguments are a cube and a basket."""

    def __init__(self, task: Task, roadmap: Roadmap, cost_name: str, near_object: bool = False) -> None:
        """Base poses are tried nearest to the robot first, or with `near_object`, nearest to the object."""
        self._roadmap = roadmap
        self._cost_name = cost_name
        self._near_object = near_object
        self._arm = Arm(roadmap.world)
        self._spec = self._arm.spec
        self._points: list[Point] = list(map(tuple, roadmap.points.tolist()))
        self._bits = {name: 1 << number for number, name in enumerate(self._spec.cubes)}
        self._shortest_paths = cache(partial(shortest_paths_from, roadmap.graph))
        self.out_of_reach: dict[str, bool] = {}  # for each cube that was tried: whether it always failed
        self._places: dict[tuple[str, ...], int] = {}  # a number for each pair of a cube and a basket
        for action in task.actions:
            if not action.call:
                continue
            if len(action.call.args) < 2:
                raise action.schema.node.error(f"({action.call.fluent}) must name a cube and then a basket")
            cube, basket = action.call.args[-2:]
            self._check_name(action, "cube", cube, self._spec.cubes)
            self._check_name(action, "basket", basket, self._spec.baskets)
            self._places.setdefault((cube, basket), len(self._places) + 1)

    def _check_name(self, action: object, kind: str, name: str, known: dict[str, Point]) -> None:
        if name not in known:
            raise self._roadmap.world.error(("manipulation", f"{kind}s"), f"{action}: {unknown(kind, name, known)}")

    def initial_state(self) -> TableState:
        """The base at its start with the arm tucked, and every cube in its place."""
        return TableState(self._roadmap.start, None, sum(self._bits.values()))

    def destination(self, call: Call) -> int:
        """The number of the place at which the call ends."""
        return self._places[call.args[-2:]]

    def bounds_between(self) -> list[list[float]]:
        """A lower bound on the cost from each place to each other. No call leads back to place 0, the start."""
        origins = [self._points[self._roadmap.start]]
        origins += [self._spec.baskets[basket] for _, basket in self._places]
        rows = []
        for origin in origins:
            bounds = [self._least_cost(origin, cube, basket) for cube, basket in self._places]
            rows.append([math.inf, *bounds])
        return rows

    def lower_bound(self, call: Call, state: TableState | None) -> float:
        """The least that the call can cost from this state, or from any if it is None."""
        cube, basket = call.args[-2:]
        if state is None:
            gripper = self._spec.cubes[cube]
        else:
            gripper = state.tip or self._points[state.node]
        return self._least_cost(gripper, cube, basket)

    def _least_cost(self, gripper: Point, cube: str, basket: str) -> float:
        """The gripper travels at least the straight lines, whether the base or the arm carries it."""
        cube_point = self._spec.cubes[cube]
        distance = math.dist(gripper, cube_point) + math.dist(cube_point, self._spec.baskets[basket])
        return distance + _GRIPPER_MOTIONS * _GRIPPER_COST

    def outcomes(self, call: Call, state: TableState) -> Iterator[Outcome[TableState]]:
        """The first refinement that works, if the cube is still in its place and there is one."""
        cube, basket = call.args[-2:]
        if not state.cubes & self._bits[cube]:
            return
        steps = self._refined(expanded("pick_and_place"), state, cube, basket)
        if steps is None:
            self.out_of_reach.setdefault(cube, True)
            return
        self.out_of_reach[cube] = False
        cost = sum(step.cost for step in steps)
        yield Outcome({self._cost_name: cost}, steps[-1].after, steps)

    def _refined(self, names: list[str], state: TableState, cube: str, basket: str) -> list[Primitive] | None:
        """Algorithm 4: take each primitive's next pose, and go back to the one before when they run out."""
        if not names:
            return []
        later_names = names[1:]
        for step in self._poses(names[0], state, cube, basket):
            later_steps = self._refined(later_names, step.after, cube, basket)
            if later_steps is not None:
                return [step, *later_steps]
        return None

    def _poses(self, name: str, state: TableState, cube: str, basket: str) -> Iterable[Primitive]:
        """The ways to carry out one primitive, in the order in which they are tried."""
        if name == "move_base_for_pick":
            return self._base_moves(name, state, self._spec.cubes[cube], self._near_object)
        if name == "move_base_for_place":
            return self._base_moves(name, state, self._spec.baskets[basket], near_goal=False)
        if name == "move_arm_for_pick":
            return self._arm_moves(name, state, self._spec.cubes[cube], cube)
        if name == "move_arm_for_place":
            return self._arm_moves(name, state, self._spec.baskets[basket], cube)
        if name == "tuck_arm":  # back along the line on which it went out
            base = self._points[state.node]
            return [Primitive(name, state._replace(tip=None), math.dist(base, state.tip or base))]
        if name == "close_gripper":
            return [Primitive(name, state._replace(cubes=state.cubes & ~self._bits[cube]), _GRIPPER_COST)]
        return [Primitive(name, state, _GRIPPER_COST)]

    def _base_moves(self, name: str, state: TableState, goal: Point, near_goal: bool) -> Iterator[Primitive]:
        """Drives to the nodes within the arm's reach of the goal, nearest to the robot or to the goal first."""
        points = self._roadmap.points
        lengths, parents = self._shortest_paths(state.node)
        to_goal = np.hypot(*(points - goal).T)
        nodes = np.flatnonzero((to_goal <= self._spec.reach) & np.isfinite(lengths))
        if near_goal:
            distances = to_goal[nodes]
        else:
            distances = np.hypot(*(points[nodes] - self._points[state.node]).T)
        for node in nodes[np.argsort(distances, kind="stable")].tolist():
            yield Primitive(name, state._replace(node=node), float(lengths[node]), trail(parents, node)[::-1])

    def _arm_moves(self, name: str, state: TableState, goal: Point, cube: str) -> Iterator[Primitive]:
        """The grasps with which the arm reaches the goal and touches no other cube."""
        base = self._points[state.node]
        other_cubes = state.cubes & ~self._bits[cube]
        for grasp in GRASPS:
            blockers = self._arm.blockers(base, goal, grasp)
            if blockers is not None and not blockers & other_cubes:
                yield Primitive(name, state._replace(tip=goal), math.dist(base, goal), grasp=grasp)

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
        nodes: list[int] = []
        for step in steps:
            nodes += step.path
        return self._roadmap.points[nodes], {"primitives": primitives}
