"""The one diagnosis. Every search that proves that there is no plan ends here, with what it has found out.

The plainest cause wins: the task itself, then what the world forbids, then the clock, and last a conflict among
conditions.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mptp.base.errors import NoPlanError, NoWayError
from mptp.base.records import Legend
from mptp.jobs import wording
from mptp.pddl.grounder import ground
from mptp.pddl.instantiation import Vocabulary
from mptp.pddl.splitting import needs_clock, timed_schemas
from mptp.pddl.task import Action, Bridge, Task
from mptp.pddl.writer import write
from mptp.planner.bridge import calling_schemas
from mptp.planner.diagnosis.conflicts import MOST_NAMED, conflicts, tested_numbers
from mptp.planner.diagnosis.reachability import may_reach_goal
from mptp.planner.diagnosis.regression import Regression
from mptp.planner.job import Job, bridge_for

_MOST_HINDRANCES = 4
_MOST_MOMENTS = 5


class Hindrance(NamedTuple):
    """Some ground actions that the world never allows, such as all drives to one region."""

    actions: Collection[Action]
    causes: Sequence[str]
    """Sentences that say why."""
    place: str = ""
    """The region that they cannot get to, if that is why."""


@dataclass(frozen=True)
class Evidence:
    """What a search and its system know beyond the task itself."""

    hindrances: Sequence[Hindrance] = ()
    cause: str = ""
    """A sentence on something in the world that the system has found to rule every plan out."""
    has_clock: bool = False
    """Whether the task is one of starts and ends, as the temporal search takes it."""
    was_late: bool = False
    """Whether that search turned any event down for its time alone."""
    tried_overlaps: bool = False
    """Whether the proof covers plans whose actions overlap."""


def is_ruled_out(task: Task, hindrances: Sequence[Hindrance]) -> bool:
    """Whether these hindrances, or the task itself, leave no plan. This needs no search."""
    return not may_reach_goal(task, without={action for each in hindrances for action in each.actions})


def no_plan(job: Job, task: Task, evidence: Evidence | None = None) -> NoPlanError:
    """The error for a task that is proved to have no plan."""
    evidence = evidence or Evidence()
    if job.legend:
        return _no_plan_for_jobs(job.legend, task, evidence)
    if may_reach_goal(task):
        if is_ruled_out(task, evidence.hindrances):
            return NoWayError(_message(_hindrances_to_blame(task, evidence.hindrances)))
        if evidence.cause:
            return NoWayError(_message([evidence.cause]))
    if evidence.was_late and may_reach_goal(task):
        causes = [_lateness(job)]
    elif evidence.has_clock:
        causes = _causes_without_the_clock(job)
    else:
        causes = _causes_in_the_task(job, task)
    if job.domain.is_timed and evidence.tried_overlaps:
        causes.append("Overlaps do not help.")
    elif job.domain.is_timed:
        causes.append("So there is no sequential plan.")
    return NoPlanError(_message(causes))


def _no_plan_for_jobs(legend: Legend, task: Task, evidence: Evidence) -> NoPlanError:
    """The user has seen no PDDL, so this speaks only of jobs and places."""
    lines = []
    for hindrance in evidence.hindrances:
        if is_ruled_out(task, [hindrance]):
            cause = hindrance.causes[0]
            if len(hindrance.causes) == len(legend.homes) > 1:  # each robot has its own
                cause += " No other robot can get there either."
            lines += wording.at_place(legend, hindrance.place, cause)
    if lines:
        return NoWayError(wording.listed(lines))
    if evidence.hindrances and is_ruled_out(task, evidence.hindrances):
        return NoWayError(f"{legend.path}: {' '.join(_hindrances_to_blame(task, evidence.hindrances))}")
    if evidence.cause:
        return NoWayError(f"{legend.path}: {evidence.cause}")
    return NoPlanError(wording.why_no_plan(legend))


def _message(causes: Sequence[str]) -> str:
    return f"No plan: {' '.join(causes)}"


def _hindrances_to_blame(task: Task, hindrances: Sequence[Hindrance]) -> list[str]:
    """The causes of those that each rule a plan out alone, or of all if it takes several."""
    decisive = [each for each in hindrances if is_ruled_out(task, [each])]
    causes = dict.fromkeys(cause for each in decisive or hindrances for cause in each.causes)
    return list(causes)[:_MOST_HINDRANCES]


def _lateness(job: Job) -> str:
    moments = sorted({time for time, _ in job.problem.timed})[:_MOST_MOMENTS]
    limits = "the durations and the numbers that depend on them"
    if moments:
        limits = f"the timed literals (at {', '.join(f'{time:g}' for time in moments)} s)"
    return f"of the orders of actions that might reach the goal, none fits {limits}."


def _causes_without_the_clock(job: Job) -> list[str]:
    """Those of the sequential task in which each timed literal is an action, to be taken at any time."""
    schemas = [*job.domain.schemas, *timed_schemas(job.problem).values()]
    job = replace(job, domain=replace(job.domain, schemas=schemas), problem=replace(job.problem, timed=[]))
    if needs_clock(job.domain, job.problem):
        return ["no order of starts and ends meets the goal."]
    bridge = bridge_for(job)
    if not calling_schemas(job.domain, bridge):
        bridge = Bridge()
    return _causes_in_the_task(job, ground(job.domain, job.problem, bridge))


def _causes_in_the_task(job: Job, task: Task) -> list[str]:
    regression = Regression(job.domain, job.problem, task.bridge)
    causes = regression.causes()
    if not causes:
        causes = ["every reachable state was tried, and none meets the goal.", *conflicts(job.problem, task)]
    causes += _missing_values(job, task, regression.vocabulary)
    causes += [f"{clash}." for clash in job.domain.clashes[:MOST_NAMED]]
    if job.attachment is not None:
        causes.append("A call to which the attachment gives no outcome counts as impossible.")
    return causes


def _missing_values(job: Job, task: Task, vocabulary: Vocabulary) -> list[str]:
    """Sentences on the numbers that the problem gives no value."""
    causes = []
    tested = set(tested_numbers(task)).difference(vocabulary.answers)
    unset = [write(each) for each in vocabulary.variables if each.name in tested and each not in job.problem.values]
    if unset:
        causes.append(f"The problem's :init gives {', '.join(unset[:MOST_NAMED])} no value, so it starts at 0.")
    if task.undefined:
        names = ", ".join(task.undefined[:MOST_NAMED])
        causes.append(f"Actions that read {names} never apply, as :init gives no value.")
    # Each is written as "(name arg ...)".
    of_two_objects = [text[1:].split()[0] for text in task.undefined if len(text.split()) == 3]
    if of_two_objects and job.world and not job.names.length:
        name = of_two_objects[0]
        causes.append(f"If {name} is the way between two regions, --attachment length={name} measures it.")
    return causes
