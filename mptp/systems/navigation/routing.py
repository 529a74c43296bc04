"""Searches a navigation task, and writes the motions of its best plan down."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mptp.base.clock import Budget
from mptp.base.errors import InputError
from mptp.base.records import PlannedAction
from mptp.motion.costs import CostModel, Motion, cost_model
from mptp.motion.edge_cache import edge_cache_of
from mptp.motion.navigator import Navigator
from mptp.motion.pathfinder import Pathfinder
from mptp.motion.roadmap import Roadmap
from mptp.motion.targets import Target
from mptp.pddl.task import Task
from mptp.planner.assembly import planned_actions
from mptp.planner.drives import record_drive
from mptp.planner.job import Job
from mptp.planner.searching import Search
from mptp.search.space import Node
from mptp.systems.navigation.attachment import Navigation, find_targets
from mptp.systems.navigation.finding import Finding
from mptp.systems.navigation.itinerary import Itinerary, carried_out
from mptp.systems.navigation.tidying import drop_unused_doors, keep_if_better, pull_taut
from mptp.world.scene import CLEAR

_FINEST_SHORTCUTS = 0.02  # the least slack; their roadmap is made anew for each attempt, which gains more


@dataclass
class Tour:
    search: Search
    nodes: Sequence[Node]
    actions: list[PlannedAction]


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
    if cost.reads_belief:
        with job.timing("roadmap", "Finding what each step sees"):
            edge_cache_of(roadmap)
    seed = settings.seed if settings.observations == "sampled" else None
    navigator = Navigator(Pathfinder(roadmap, cost), budget, settings.motion_search == "greedy", seed)
    return Navigation(navigator, targets, job.names, task, budget, settings.is_petlon)


def plan_tour(job: Job, task: Task, roadmap: Roadmap, cost: CostModel, budget: Budget, proves: bool = True) -> Tour:
    """Without `proves`, only the task search chooses the order."""
    navigation = navigation_for(job, task, roadmap, cost, budget)
    search = Search(job, task, budget, lambda: navigation.evaluations)
    itinerary = Itinerary(task, navigation, search.state)
    slack = Finding(search, navigation, itinerary, proves).run()
    with job.timing("search", "Tidying the paths"), budget.catching_interrupts():
        drop_unused_doors(itinerary, roadmap)
        is_on_links = (
            job.settings.shortcuts is False or job.settings.motion_search == "greedy" or roadmap.world.waypoints
        )
        if not is_on_links and (cost.reads_belief or navigation.bounds_length or not cost.ignores_length):
            is_fussy = bool(task.answers_kept or cost.function or job.settings.observations == "sampled")
            pull_taut(itinerary, navigation.navigator, 1 - max(slack, _FINEST_SHORTCUTS), is_fussy, budget.extended())
        keep_if_better(itinerary, task, navigation, job.former)
        return Tour(search, itinerary.nodes, _written(search, navigation, itinerary.nodes))


def repriced(tour: Tour, roadmap: Roadmap, cost: CostModel) -> Tour | None:
    """The same motions at another cost function's prices. None if the task then forbids the plan."""
    search = tour.search
    navigation = navigation_for(search.job, search.task, roadmap, cost, search.budget)
    actions, ways = [n.action for n in tour.nodes if n.action], [n.outcome.motion.way for n in tour.nodes if n.outcome]
    last = carried_out(search.task, navigation, actions, ways)
    return Tour(search, last.lineage(), _written(search, navigation, last.lineage())) if last else None


def _written(search: Search, navigation: Navigation, nodes: Sequence[Node]) -> list[PlannedAction]:
    actions = planned_actions(search, nodes)
    for action, node in zip(actions, nodes, strict=True):
        if node.outcome and node.action and node.action.call:
            target = navigation.targets[node.action.call]
            describe_motion(action, node.outcome.motion.motion, target, navigation.navigator.roadmap)
    return actions


def describe_motion(action: PlannedAction, motion: Motion, target: Target, roadmap: Roadmap) -> None:
    beliefs, world = motion._beliefs, roadmap.world
    record_drive(action, beliefs, world, roadmap.around, motion.goal)
    action.region, action.door = (target.name, None) if target.door == CLEAR else (None, target.name)
    action.open_door = None if beliefs.track.door == CLEAR else list(world.doors)[beliefs.track.door]
    action.max_trace, action.breaks_bound = target.max_trace, motion.trace > target.bound
