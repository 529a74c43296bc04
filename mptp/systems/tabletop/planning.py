"""Plans a task whose calls move cubes."""

from dataclasses import replace
from functools import partial

import numpy as np

from mptp.base.clock import Budget
from mptp.base.errors import CutShortError
from mptp.motion.keepout_messages import warn_of_start_in_keepout
from mptp.motion.roadmap import Roadmap, build_roadmap
from mptp.output.reasons import limit_error
from mptp.planner.choice import Choice
from mptp.planner.diagnosis.no_plan import Evidence, no_plan
from mptp.planner.drives import record_lines
from mptp.planner.job import Job, bridge_for, ground_job
from mptp.planner.overlaps import with_overlaps
from mptp.planner.risk import risk_of
from mptp.planner.solution import Solution
from mptp.planner.task_search import TaskSearch
from mptp.planner.times import in_sequence, time_drives_in_sequence
from mptp.search.result import SearchResult
from mptp.systems.tabletop.attachment import PickAndPlace
from mptp.world.travel import travel_of

_POSES_AN_OBJECT = 40  # base poses; most fall on the table or are blocked by other cubes
_FEWEST_POSES = 800  # in all, since a small task can afford more


def plan(job: Job, choice: Choice, budget: Budget) -> SearchResult[Solution]:
    """The best plan, with its risk."""
    return with_overlaps(job, choice, budget, partial(_plan_sequence, job))


def base_roadmap(job: Job) -> Roadmap:
    """A roadmap with base poses drawn within the arm's reach of every cube and basket."""
    assert job.world is not None and job.world.manipulation is not None
    spec = job.world.manipulation
    random = np.random.default_rng([job.settings.seed, 1])
    objects = np.array([*spec.cubes.values(), *spec.baskets.values()]).reshape(-1, 2)
    shape = (len(objects), max(_POSES_AN_OBJECT, _FEWEST_POSES // max(len(objects), 1)))
    distances = spec.reach * random.random(shape) ** 0.25  # mostly far out, where the table is not
    offsets = distances * np.exp(2j * np.pi * random.random(shape))
    poses = (objects[:, None] + np.stack([offsets.real, offsets.imag], axis=2)).reshape(-1, 2)
    with job.timing("roadmap", "Building the roadmap"):
        return build_roadmap(job.world, job.settings.density, job.settings.seed, extra=poses.tolist())


def _plan_sequence(job: Job, budget: Budget) -> SearchResult[Solution]:
    with budget.in_force():
        task = ground_job(job, bridge_for(job))
    roadmap = base_roadmap(job)
    warn_of_start_in_keepout(roadmap.world, roadmap)
    attachment = PickAndPlace(task, roadmap, job.names.cost)
    search = TaskSearch(job, task, budget)
    try:
        result = search.run(attachment)
    except CutShortError as stop:
        error = limit_error(stop, job.settings)
        raise type(error)(f"{error} {_stuck_cubes(attachment)}".strip()) from None
    if result.plan is None:
        raise no_plan(job, task, Evidence(cause=_stuck_cubes(attachment)))

    nodes = result.plan.lineage()
    actions = in_sequence(job, nodes)
    lines = []
    for action, node in zip(actions, nodes, strict=True):
        if node.outcome:
            corners, action.details = attachment.describe(node.outcome.motion)
            lines.append((action, corners))
    record_lines(lines, roadmap.world, roadmap.surroundings)
    time_drives_in_sequence(job, actions, travel_of(roadmap.world))
    solution = search.solution(actions, cost_function="pick-and-place", samples=len(roadmap.points))
    if job.wants_risk:
        solution = replace(solution, risk=risk_of(job, roadmap.world, actions, budget))
    return result.having(solution)


def _stuck_cubes(attachment: PickAndPlace) -> str:
    names = [cube for cube, has_failed in attachment.out_of_reach.items() if has_failed]
    if not names:
        return ""
    return f"The arm never got {', '.join(names)} to a basket: out of reach, or behind a block or other cubes."
