"""Plans for one robot whose actions follow one another: search the route, smooth it, and write it down."""

from collections.abc import Sequence

from mptp.base.clock import Budget
from mptp.base.errors import InputError, LimitError
from mptp.base.records import PlannedAction
from mptp.motion.costs import CostModel
from mptp.pddl.task import Task
from mptp.planner.job import Job, bridge_for, ground_job
from mptp.planner.solution import Solution
from mptp.planner.task_search import TaskSearch
from mptp.planner.times import in_sequence, time_drives_in_sequence
from mptp.search.result import SearchResult
from mptp.search.space import Node
from mptp.systems.navigation.attachment import Navigation
from mptp.systems.navigation.itinerary import Itinerary, carried_out
from mptp.systems.navigation.mending import mended
from mptp.systems.navigation.route_search import RouteSearch
from mptp.systems.navigation.smoothing import smooth
from mptp.systems.navigation.touches import drop_unused_doors


def plan_sequence(job: Job, cost: CostModel, prices: CostModel, budget: Budget) -> SearchResult[Solution]:
    """The best plan under `cost`, stated at `prices`. The two differ only in the search for a `max_risk`."""
    with budget.in_force():
        task = ground_job(job, bridge_for(job))
    if job.settings.is_petlon and job.names.trace in task.answers_read:
        raise InputError(
            f"PETLON cannot serve a task that reads ({job.names.trace}), which depends on history; use astar"
        )
    navigation = Navigation(job, task, cost, budget)
    search = TaskSearch(job, task, budget, lambda: navigation.evaluations)
    itinerary = Itinerary(task, navigation, search.incumbent)
    route_search = RouteSearch(search, navigation, itinerary)

    former = None
    if job.former:
        with job.timing("search", "Mending the former plan"):
            former = mended(task, navigation, job.former)
    # Under a cost that ignores the belief, a proof keeps no robot waiting.
    may_keep_former = job.trusts_former and cost.reads_belief and prices is cost
    if former and may_keep_former and former.is_as_before:
        result = route_search.adopt(former)
    else:
        with search.shown():
            result = route_search.run(former)
        with job.timing("search", "Smoothing the paths"), search.shown():
            drop_unused_doors(itinerary, navigation.robot)
            smooth(itinerary, task, navigation, route_search.needed_slack)
            if former:
                itinerary.offer_plan(former.actions, former.ways)

    if prices is cost:
        actions = _written(job, navigation, itinerary.nodes)
    else:
        actions = _repriced(job, task, itinerary, Navigation(job, task, prices, budget))
    samples = len(navigation.robot.roadmap.points)
    return result.having(search.solution(actions, cost_function=prices.name, samples=samples))


def _repriced(job: Job, task: Task, itinerary: Itinerary, navigation: Navigation) -> list[PlannedAction]:
    last = carried_out(task, navigation, itinerary.actions, itinerary.ways)
    if last is None:
        raise LimitError("The task forbids the plan at its own prices.")
    return _written(job, navigation, last.lineage())


def _written(job: Job, navigation: Navigation, nodes: Sequence[Node]) -> list[PlannedAction]:
    actions = in_sequence(job, nodes)
    for action, node in zip(actions, nodes, strict=True):
        if node.outcome and node.action and node.action.call:
            navigation.robot.describe(action, node.outcome.motion, navigation.targets[node.action.call])
    time_drives_in_sequence(job, actions, navigation.robot.travel)
    return actions
