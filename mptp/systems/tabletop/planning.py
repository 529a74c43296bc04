"""Plans a task whose calls move cubes."""

import numpy as np

from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, InputError, NoPlanError
from mptp.base.records import PlanRecord
from mptp.execution.tracking import Tracker
from mptp.motion.roadmap import Roadmap, build_roadmap
from mptp.output.reasons import limit_error
from mptp.pddl.task import Task
from mptp.planner.assembly import plan_record, planned_actions
from mptp.planner.diagnosis import no_plan
from mptp.planner.drives import record_lines
from mptp.planner.job import Job
from mptp.planner.risk import estimate_risk
from mptp.planner.searching import Search
from mptp.systems.tabletop.attachment import PickAndPlace

_POSES_AN_OBJECT = 40  # base poses; most fall on the table or are blocked by other cubes
_FEWEST_POSES = 800  # in all, since a small task can afford more


def base_roadmap(job: Job) -> Roadmap:
    """With base poses drawn within the arm's reach of every cube and basket."""
    assert job.world is not None and job.world.manipulation is not None
    spec = job.world.manipulation
    random = np.random.default_rng([job.settings.seed, 1])
    objects = np.array([*spec.cubes.values(), *spec.baskets.values()]).reshape(-1, 2)
    count = max(_POSES_AN_OBJECT, _FEWEST_POSES // max(len(objects), 1))
    offsets = (
        spec.reach
        * random.random((len(objects), count)) ** 0.25
        * np.exp(2j * np.pi * random.random((len(objects), count)))
    )
    poses = (objects[:, None] + np.stack([offsets.real, offsets.imag], axis=2)).reshape(-1, 2)
    with job.timing("roadmap", "Building the roadmap"):
        return build_roadmap(job.world, job.settings.density, job.settings.seed, poses.tolist())


def plan(job: Job, task: Task, budget: Budget) -> PlanRecord:
    if job.settings.is_petlon:
        raise InputError("PETLON needs costs that do not depend on history, and cubes block one another; use tour")
    roadmap = base_roadmap(job)
    attachment, search = PickAndPlace(task, roadmap, job.names.cost), Search(job, task, budget)

    def stuck() -> str:
        names = ", ".join(cube for cube, failed in attachment.out_of_reach.items() if failed)
        return (
            f"The arm never got {names} to a basket: out of reach, or behind a block or other cubes." if names else ""
        )

    try:
        search.run(attachment)
    except CutShortError as stop:
        error = limit_error(stop, job.settings)
        raise type(error)(f"{error} {stuck()}".strip()) from None
    if search.state.best is None:
        raise NoPlanError(f"No plan. {stuck()}") if stuck() else no_plan(job, task)
    nodes, lines = search.state.best.lineage(), []
    for action, node in zip(actions := planned_actions(search, nodes), nodes, strict=True):
        if node.outcome:
            corners, action.details = attachment.describe(node.outcome.motion)
            lines.append((action, corners))
    record_lines(lines, roadmap.world, roadmap.around)
    record = plan_record(search, actions, "pick-and-place", estimate_risk(job, Tracker(roadmap.world, actions)))
    record.statistics.samples = len(roadmap.points)
    return record
