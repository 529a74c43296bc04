"""Says what stands in the way when a task has no plan."""

from collections.abc import Iterable

from mptp.base.errors import NoPlanError
from mptp.pddl import syntax
from mptp.pddl.logic import FALSE, AnyOf, Condition
from mptp.pddl.task import Action, Task
from mptp.pddl.writer import write
from mptp.planner.job import Job


def reachable_facts(task: Task, actions: Iterable[Action]) -> int:
    """Those that could come true if nothing were ever deleted and every numeric test passed."""
    facts, waiting = task.initial.facts, list(actions)
    while ready := [action for action in waiting if may_hold(action.condition, facts)]:
        waiting = [action for action in waiting if not may_hold(action.condition, facts)]
        for action in ready:
            facts |= action.touched[0]
    return facts


def may_hold(condition: Condition, facts: int) -> bool:
    choices = (test.options for test in condition.tests if isinstance(test, AnyOf))
    return not condition.true & ~facts and all(any(may_hold(option, facts) for option in each) for each in choices)


def no_plan(job: Job, task: Task, has_attachment: bool = False) -> NoPlanError:
    """For a task in whose way no motion stands."""
    # Against a goal that is plainly false the grounder keeps no action, but it numbers only facts that can change.
    facts = -1 if task.goal == FALSE else reachable_facts(task, task.actions)
    possible = {atom for number, atom in enumerate(task.facts) if facts >> number & 1} | set(job.problem.facts)
    never = [write(atom) for atom, _ in syntax.required_atoms(job.problem.goal) if atom not in possible]
    if never and not may_hold(task.goal, facts):
        causes = [f"No plan: no sequence of actions makes {', '.join(never[:5])} true."]
    else:
        causes = ["No plan: every reachable state was tried, and none meets the goal."]
    if task.undefined:
        causes.append(f"Actions that read {', '.join(task.undefined[:3])} never apply, as the problem gives no value.")
    if has_attachment:
        causes.append("A call to which the attachment gives no outcome counts as impossible.")
    if task.answers_kept:
        causes.append(
            f"The task's conditions on ({min(task.answers_kept)}) may be too tight for the motions there are."
        )
    starts = [e.change for schema in job.domain.schemas for e in schema.effects if e.time == "at start"]
    # Only what an action provides at its start can make another action need to run during it.
    if any(isinstance(c, syntax.Atom) or (isinstance(c, syntax.Update) and not task.answers) for c in starts):
        causes.append("The task has no sequential plan; one that needs overlapping actions is beyond mptp.")
    elif job.domain.is_timed:
        causes.append("So there is no sequential plan.")
    return NoPlanError(" ".join(causes))
