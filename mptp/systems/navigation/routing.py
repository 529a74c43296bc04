"""Searches a navigation task, and writes the motions of its best plan down."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import msgspec

from mptp.base.clock import Budget
from mptp.base.errors import InputError
from mptp.base.records import PlannedAction
from mptp.motion.costs import CostModel, Motion, cost_model
from mptp.motion.navigator import Navigator
from mptp.motion.paths import Pathfinder
from mptp.motion.roadmap import Roadmap, build_roadmap
from mptp.motion.targets import Target
from mptp.pddl.task import Task
from mptp.planner.assembly import planned_actions
from mptp.planner.drives import record_drive
from mptp.planner.job import Job
from mptp.planner.searching import Search
from mptp.search.space import Node
from mptp.systems.navigation.attachment import Navigation, find_targets
from mptp.systems.navigation.diagnosis import no_route
from mptp.systems.navigation.start import placed_at_start
from mptp.world.scene import CLEAR

_FINER = 0.1


@dataclass
class Tour:
    search: Search
    nodes: Sequence[Node]
    actions: list[PlannedAction]
    motions: list[Motion]


def roadmap_for(job: Job) -> Roadmap:
    assert job.world is not None
    with job.timing("roadmap", "Building the roadmap"):
        if (key := (job.settings.density, job.settings.seed)) not in job.roadmaps:
            job.roadmaps[key] = build_roadmap(placed_at_start(job.world, job.problem), *key)
        return job.roadmaps[key]


def cost_for(job: Job) -> CostModel:
    settings = job.settings
    cost = cost_model(
        job.cost_function or settings.cost or ("petlon" if settings.is_petlon else "mptp-risk"), settings.weights
    )
    if settings.is_petlon and (cost.reads_belief or settings.max_risk):
        culprit = "max_risk" if settings.max_risk else f"the cost {cost.name}"
        raise InputError(
            f"PETLON needs motion costs that do not depend on history, and {culprit} depends on the belief that a "
            "motion starts with. Use --cost petlon, or --strategy auto."
        )
    return replace(cost, one_pose=cost.one_pose or settings.is_petlon)


def navigation_for(job: Job, task: Task, roadmap: Roadmap, cost: CostModel, budget: Budget) -> Navigation:
    settings, reads_trace = job.settings, job.names.trace in task.answers_read
    if settings.is_petlon and reads_trace:
        raise InputError(
            f"PETLON cannot serve a task that reads ({job.names.trace}), which depends on history; use astar"
        )
    targets = find_targets(task, job.problem, roadmap, job.names, settings.max_trace, cost)
    if reads_trace and cost.enforces_bounds:  # the navigator cannot tell a near miss of every such condition
        settings = msgspec.structs.replace(settings, belief_tolerance=settings.belief_tolerance * _FINER)
    greedy, sampled = settings.motion_search == "greedy", settings.observations == "sampled"
    finder = Pathfinder(roadmap, cost, list(dict.fromkeys(targets.values())), greedy, reads_trace)
    if cost.reads_belief:
        with job.timing("roadmap", "Finding what each step sees"):
            finder.terrain(CLEAR)
    navigator = Navigator(finder, settings.belief_tolerance, settings.seed if sampled else None)
    return Navigation(navigator, targets, job.names, reads_trace, budget, settings.is_petlon)


def plan_tour(job: Job, task: Task, roadmap: Roadmap, cost: CostModel, budget: Budget) -> Tour:
    navigation = navigation_for(job, task, roadmap, cost, budget)
    navigator = navigation.navigator
    search = Search(job, task, budget, lambda: navigation.evaluations)
    search.run(navigation)
    # Where a bound was all but met, merging similar beliefs may have lost the one that meets it.
    for finer in (navigator.tolerance * _FINER, 0.0):
        if (
            navigator.tolerance
            and navigator.near_miss
            and not search.state.cut_short
            and (finer or not search.state.best)
        ):
            navigator.tolerance, navigator.near_miss = finer, False
            search.run(navigation)
    if search.state.best is None:
        raise no_route(job, task, navigation)
    nodes = search.state.best.lineage()
    steps = [(node.action.call, node.outcome) for node in nodes if node.action and node.action.call and node.outcome]
    with job.timing("search", "Tracing the paths"):
        motions, actions = navigation.motions(steps), planned_actions(search, nodes)
        moving = [action for action, node in zip(actions, nodes, strict=True) if node.outcome]
        for action, motion, (call, _) in zip(moving, motions, steps, strict=True):
            describe_motion(action, motion, navigation.targets[call], roadmap)
            action.values[job.names.trace] = motion.trace
    return Tour(search, nodes, actions, motions)


def repriced(tour: Tour, cost: CostModel) -> Tour | None:
    """The same motions at another cost function's prices. None if the task then forbids the plan."""
    task, names, motions = tour.search.task, tour.search.job.names, iter(tour.motions)
    state, actions = task.initial, []
    for node, action in zip(tour.nodes, tour.actions, strict=True):
        assert node.action is not None
        values = {**action.values, names.cost: cost.price(next(motions))} if node.outcome else {}
        answers = tuple(values[answer.name] for answer in task.answers) if values else ()
        if not node.action.condition.holds(*state) or not (applied := node.action.apply(state, answers)):
            return None
        state, price = applied
        actions.append(msgspec.structs.replace(action, cost=-price if task.maximize else price, values=values))
    return replace(tour, actions=actions) if task.is_goal(state) else None


def describe_motion(action: PlannedAction, motion: Motion, target: Target, roadmap: Roadmap) -> None:
    beliefs, world = motion._beliefs, roadmap.world
    record_drive(action, beliefs, world, roadmap.around, motion.goal)
    action.region, action.door = (target.name, None) if target.door == CLEAR else (None, target.name)
    action.open_door = None if beliefs.track.door == CLEAR else list(world.doors)[beliefs.track.door]
    action.max_trace, action.breaks_bound = target.max_trace, motion.trace > target.bound
