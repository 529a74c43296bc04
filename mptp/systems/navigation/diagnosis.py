"""Says which region or door stands in the way when a navigation task has no plan."""

import math

import numpy as np

from mptp.base.errors import NoPlanError
from mptp.motion.targets import Target
from mptp.pddl.task import Task
from mptp.planner.diagnosis import may_hold, no_plan, reachable_facts
from mptp.planner.job import Job
from mptp.systems.navigation.attachment import Navigation
from mptp.world.model import World
from mptp.world.scene import CLEAR


def no_route(job: Job, task: Task, navigation: Navigation) -> NoPlanError | None:
    """None if no region or door alone rules every plan out."""

    def is_possible_without(banned: list[Target]) -> bool:
        allowed = [a for a in task.actions if a.call is None or navigation.targets[a.call] not in banned]
        return may_hold(task.goal, reachable_facts(task, allowed))

    if not is_possible_without([]):
        return no_plan(job, task)
    passable = navigation.certain.copy()
    passable[:, [navigation.places[target] - 1 for target in navigation.out_of_reach]] = math.inf
    hopeful = _reached(passable)
    blocked = [target for target, place in navigation.places.items() if not hopeful[place]]
    if is_possible_without(blocked):
        return None
    needed = [target for target in blocked if not is_possible_without([target])]
    with_path = _reached(navigation.certain)
    if any(navigation.certain[0, navigation.places[target] - 1] == math.inf for target in needed or blocked):
        needed += [target for target in blocked if target.door != CLEAR and with_path[navigation.places[target]]]
    causes = dict.fromkeys(_cause(navigation, target, with_path) for target in needed or blocked)
    return NoPlanError(f"No plan: {' '.join(list(causes)[:4])}")


def out_of_reach(world: World, name: str, doors_may_be_shut: bool = False) -> str:
    if world.waypoints:
        return f"{name} cannot be reached: no chain of neighbouring waypoints leads there."
    door = ", or passes a door that no action opens in time" * doors_may_be_shut
    return f"{name} cannot be reached: every way there is blocked or narrower than {2 * world.robot.reach:g} m{door}."


def _reached(costs: np.ndarray) -> np.ndarray:
    """By place, whether motions of finite cost lead there from the start."""
    reached = np.arange(len(costs)) == 0
    while (fresh := np.isfinite(costs[reached]).any(axis=0) & ~reached[1:]).any():
        reached[1:] |= fresh
    return reached


def _cause(navigation: Navigation, target: Target, with_path: np.ndarray) -> str:
    navigator, place = navigation.navigator, navigation.places[target]
    roadmap, name = navigator.roadmap, target.name if target.door == CLEAR else f"the door {target.name}"
    if not len(target.nodes) and roadmap.world.origin and roadmap.world.origin.blocked:
        return f"{name} is blocked: the robot has no room to stand there."
    if not len(target.nodes):
        return f"{name} has no place to stand in front of it on the side of the room that the task names."
    if not with_path[place]:
        return out_of_reach(roadmap.world, name, bool(roadmap.world.doors))
    if (least := navigation.out_of_reach.get(target, math.inf)) == math.inf:
        return f"{name} lies beyond a door that cannot be opened."
    relation = "above" if target.door == CLEAR else "not below"
    return (
        f"{name} is reached with a covariance trace of {least:.3g} at best, {relation} max_trace = "
        f"{target.max_trace:g}. Add a landmark near it or raise the bound."
    )
