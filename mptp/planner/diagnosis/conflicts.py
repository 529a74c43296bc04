"""Explains a goal whose parts all seem within reach, by trying which conditions or goals the task could do without.

Each trial is a short greedy search with free motions, so an explanation is a strong hint and no proof.
"""

from collections.abc import Collection
from dataclasses import replace

from mptp.base.clock import Budget
from mptp.base.errors import LimitError
from mptp.pddl import logic
from mptp.pddl.logic import Condition
from mptp.pddl.syntax import Problem
from mptp.pddl.task import Task
from mptp.pddl.writer import write
from mptp.search.best_first import GREEDY, BestFirst
from mptp.search.incumbent import Incumbent
from mptp.search.projection import Projection
from mptp.search.space import Space

MOST_NAMED = 3  # things of one kind in a sentence
_TRIAL_STEPS = 5000
_TRIAL_SECONDS = 3.0
_NUMBERS_TRIED = 5
_GOALS_TRIED = 8


def conflicts(problem: Problem, task: Task) -> list[str]:
    """Sentences on the numbers, the answers or the goals that are in conflict."""
    numbers = _numbers_to_blame(task)
    if numbers:
        sentence = f"The conditions on {', '.join(numbers[:MOST_NAMED])} stand in the way"
        starts = [
            f"{write(each)} starts at {value:g}" for each, value in problem.values.items() if each.name in numbers
        ]
        if starts:
            sentence += f": {', '.join(starts[:MOST_NAMED])}"
        return [f"{sentence}."]
    if task.answers_kept and _is_solvable(task) is not False:
        return [f"The conditions on ({min(task.answers_kept)}) are too tight for the motions there are."]
    return [*_goals_to_blame(task), *_facts_used_up(task)]


def tested_numbers(task: Task) -> list[str]:
    """The names of the numbers that conditions read."""
    conditions = [task.goal]
    for action in task.actions:
        conditions += [action.condition, action.answer_condition]
    _, variables = logic.reads(*conditions)
    return list(dict.fromkeys(variable.name for variable in variables))


def _numbers_to_blame(task: Task) -> list[str]:
    """Numbers without whose conditions the task would be solvable."""
    answers = {answer.name for answer in task.answers}
    numbers = [name for name in tested_numbers(task) if name not in answers]
    fed_by_motions = {variable.name for variable in Projection(task).hidden}
    suspects = [name for name in numbers if name in fed_by_motions]
    if not suspects:
        suspects = [name for name in numbers[:_NUMBERS_TRIED] if _is_solvable(task, ignoring=[name])]
    if not suspects:
        suspects = numbers
    if suspects and _is_solvable(task, ignoring=suspects) is not False:
        return suspects
    return []


def _goals_to_blame(task: Task) -> list[str]:
    goals = list(logic.bits(task.goal.true))[:_GOALS_TRIED]
    for fact in goals:
        if _is_solvable(replace(task, goal=Condition(1 << fact))) is False:
            return [f"Not even {write(task.facts[fact])} alone can be reached."]
    if len(goals) > 1:
        return ["Its parts can be reached one at a time, but not together."]
    return []


def _facts_used_up(task: Task) -> list[str]:
    added = 0
    deleted = 0
    needed = task.goal.true
    for action in task.actions:
        added |= action.touched[0]
        deleted |= action.touched[1]
        needed |= action.condition.true
    used_up = [write(task.facts[fact]) for fact in logic.bits(needed & deleted & ~added)]
    if not used_up:
        return []
    return [f"Once {' or '.join(used_up[:MOST_NAMED])} is false, no action makes it true again."]


def _is_solvable(task: Task, ignoring: Collection[str] = ()) -> bool | None:
    """With free motions, and without the conditions on these numbers. None if a short search cannot tell."""
    relaxed = Projection(task, [variable for variable in task.variables if variable.name in ignoring]).task
    actions = [replace(action, call=None, cost=logic.Sum(1.0)) for action in relaxed.actions]
    incumbent = Incumbent()
    try:
        space = Space(replace(relaxed, actions=actions, answers=[]), None, Budget(_TRIAL_SECONDS))
        search = BestFirst(space, incumbent, GREEDY)
        for _ in range(_TRIAL_STEPS):
            if incumbent.best or not search.step():
                return incumbent.best is not None
    except LimitError:
        pass
    return None
