"""The outline of one run, from a job to the record of its plan.

An action of the PDDL task may *call* an *attachment*: the motion planner of the job's world, or the user's own code.
The functions by which it calls, and those that receive the cost, are the domain's *bridge*.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib import import_module
from types import ModuleType

from mptp.base import clock
from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, InputError
from mptp.base.records import PlanRecord
from mptp.base.support import Search
from mptp.jobs import wording
from mptp.output.reasons import limit_error, notes_on_the_clock
from mptp.planner import bridge, warnings
from mptp.planner.choice import Choice, check_support, choose_search, search_of_world
from mptp.planner.job import Job, bridge_for
from mptp.planner.solution import Solution, plan_record
from mptp.planner.timed_literals import without_unread_literals
from mptp.search.result import SearchResult

# The module that runs each search, by its function `plan`. It is loaded by name, so no run loads another's libraries.
_SYSTEMS = {
    Search.PLAIN: "mptp.planner.plain",
    Search.ATTACHED: "mptp.planner.plain",
    Search.TEMPORAL: "mptp.planner.plain",
    Search.ROUTES: "mptp.systems.navigation.planning",
    Search.FLEET: "mptp.systems.navigation.planning",
    Search.CUBES: "mptp.systems.tabletop.planning",
    Search.BODIES: "mptp.systems.bodies.planning",
}

Preview = Callable[[PlanRecord], None]


def plan(job: Job, preview: Preview | None = None) -> PlanRecord:
    """The best plan for a job. Raises InputError, NoPlanError or LimitError.

    `preview` is given the same plan without its risk, if that has still to be measured.
    """
    with wording.in_users_words(job.legend):
        return _plan(job, preview)


def _plan(job: Job, preview: Preview | None) -> PlanRecord:
    budget = Budget(job.settings.time_limit)
    if not job.origin:  # a replan has an origin, and its user has been warned before
        warnings.warn_of_unminimised_cost(job)
    try:
        with budget.in_force():
            job = prepared(job)
    except CutShortError as stop:
        raise limit_error(stop, job.settings) from None
    choice = choose_search(job)
    check_support(job, choice.search)
    _check_bridge(job, choice.search)
    if preview:
        job = replace(job, before_risk=partial(_show, preview, job, choice))
    result = search(job, choice, budget)
    record = plan_record(job, result, choice.why_not_overlapped)
    if budget.has_cut_in:
        record.notes.extend(notes_on_the_clock(result.reasons, budget.reason))
    assert result.plan is not None
    warnings.warn_of_risk(record, result.plan.risk.is_mostly_lateness)
    return _on_floors(job, record)


def _show(preview: Preview, job: Job, choice: Choice, result: SearchResult[Solution]) -> None:
    record = plan_record(replace(job, wants_risk=False), result, choice.why_not_overlapped)
    preview(_on_floors(job, record))


def _on_floors(job: Job, record: PlanRecord) -> PlanRecord:
    """The record in each floor's own coordinates. The searches work in the plane of all floors."""
    if job.world is None or job.world.building is None:
        return record
    from mptp.world.plane import on_floors, origin_on_floors  # plain tasks load no geometry

    record.actions = on_floors(job.world, record.actions)
    if record.origin:
        record.origin = origin_on_floors(job.world, record.origin)
    return record


def prepared(job: Job) -> Job:
    """The job as the searches and the validator take it: bound to its world, and with nothing idle in it.

    Idle are the actions that a replan has behind it, and the timed literals that nothing reads.
    """
    # `names` has the user's predicate for the robot's region and function for distances, if the domain has no bridge.
    if job.names.position or job.names.length or (job.world and (job.world.robots or job.origin)):
        with clock.setup:
            from mptp.systems.navigation.binding import bound_to_world  # plain tasks load no geometry
        job = bound_to_world(job)
    if job.origin:
        from mptp.planner.resuming import resumed

        job = resumed(job)
    return without_unread_literals(job)


def search(job: Job, choice: Choice, budget: Budget) -> SearchResult[Solution]:
    """Run the chosen search on a prepared job. The result always has a plan."""
    try:
        return _system(choice.search).plan(job, choice, budget)
    except CutShortError as stop:
        raise limit_error(stop, job.settings) from None


def warm_up(job: Job) -> None:
    """Load the kernels and build what all of a world's problems share, so that no plan or replan waits for that."""
    _load_kernels(job)
    if not job.world or job.world.waypoints or search_of_world(job) is not Search.ROUTES:
        return
    if job.names.position or bridge.calling_schemas(job.domain, bridge_for(job)):
        _system(Search.ROUTES).warm_up(job)


def _load_kernels(job: Job) -> None:
    """Load, or compile, all that planning can call: the task searches' kernels, and with a world all the layers'."""
    from mptp.base.compiled import load_kernels
    from mptp.base.kernel_cache import modules_with_kernels

    for module in modules_with_kernels():
        layer = module.split(".")[1]
        if layer == "search" or (job.world and layer != "analysis"):
            load_kernels(module)


def _check_bridge(job: Job, search: Search) -> None:
    """Refuse a domain whose calls nothing would answer as it expects."""
    functions = bridge_for(job)
    if job.attachment is not None and job.world is not None:
        raise InputError("give either a world or an attachment, not both")
    if job.attachment is None and job.world is None:
        bridge.check_needs_none(job.domain, job.problem, functions)
        return
    if job.world and not job.position:
        bridge.check_calls_move(job.domain, functions)
    bridge.check_served(job.domain, job.problem, functions)
    if search in (Search.PLAIN, Search.TEMPORAL):
        warnings.warn_of_unused_world(job, functions.triggers[0])


def _system(search: Search) -> ModuleType:
    with clock.setup:
        return import_module(_SYSTEMS[search])
