"""Splits what STRIPS cannot say into cases that it can: disjunctions, comparisons, conditional effects and sums.

A *case* fixes some facts and variables. Starting from a condition's own literals, a case is split on one open fact or
variable at a time, as in a decision tree, until everything that is asked about is decided. The cases do not overlap,
and together they cover every reachable state in which the condition holds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mptp.base.errors import InputError
from mptp.pddl import logic
from mptp.pddl.logic import AnyOf, Condition, Positive, Sum, Variable, bits
from mptp.pddl.task import State, Task

_MAX_STATES = 200_000  # that are enumerated to find the variables' values
_MAX_SPLITS = 4_000_000  # nodes of one decision tree; twenty for each operator that a plain form may have


class Case(NamedTuple):
    """A partial state."""

    true: int
    """The bit set of the facts that are fixed as true."""
    false: int
    """The bit set of the facts that are fixed as false."""
    values: dict[Variable, float]
    """The variables that are fixed."""

    def example_state(self, task: Task) -> State:
        """One state of this case: its open facts are false, and its open variables have their initial values."""
        values = list(task.initial.values)
        for variable, value in self.values.items():
            values[variable.slot] = value
        return State(self.true, tuple(values))


@dataclass(frozen=True, slots=True)
class _OpenFact:
    number: int


# What a case says of a condition: that it is True or False, or else a fact or a variable to split on.
_Verdict = bool | _OpenFact | Variable


def too_large(cause: str) -> InputError:
    """The error for a task whose plain form would take too much of something."""
    return InputError(f"this task's plain form would take {cause}; use the builtin task planner")


class CaseSplitter:
    """Finds cases in one task. Raises InputError if its variables take too many values."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.domains = _reachable_values(task)
        """For each variable, the values that it can take, in rising order."""

    def cases(self, required: Condition, parts: Sequence[Condition | Sum]) -> Iterator[Case]:
        """The cases in which `required` holds and each of the parts is decided. `required` is one of the parts."""
        pending = [Case(required.true, required.false, {})]
        for _ in range(_MAX_SPLITS):
            if not pending:
                return
            case = pending.pop()
            if self._judge(required, case) is False:
                continue
            unknown = self._first_unknown(parts, case)
            if unknown is None:
                yield case
            else:
                pending += self._split(case, unknown)
        raise too_large("too many cases")

    def _split(self, case: Case, unknown: _OpenFact | Variable) -> list[Case]:
        if isinstance(unknown, Variable):
            return [case._replace(values={**case.values, unknown: value}) for value in self.domains[unknown]]
        bit = 1 << unknown.number
        return [case._replace(true=case.true | bit), case._replace(false=case.false | bit)]

    def _first_unknown(self, parts: Sequence[Condition | Sum], case: Case) -> _OpenFact | Variable | None:
        """What to split on next, or None if the case decides all the parts."""
        for part in parts:
            verdict = self._unknown_in(part, case) if isinstance(part, Sum) else self._judge(part, case)
            if isinstance(verdict, _OpenFact | Variable):
                return verdict
        return None

    def _unknown_in(self, amount: Sum, case: Case) -> _OpenFact | Variable | None:
        """A fact or a variable that the amount reads and the case leaves open. The attachment's answers are neither."""
        facts, variables = logic.reads(amount)
        open_fact = _first_open(facts, case)
        if open_fact is not None:
            return open_fact
        for variable in variables:
            if variable in self.domains and variable not in case.values:
                return variable
        return None

    def _judge(self, condition: Condition, case: Case) -> _Verdict:
        """A conjunction is false if any of its members is, and true once all are."""
        if condition.true & case.false or condition.false & case.true:
            return False
        unknown: _OpenFact | Variable | None = _first_open(condition.true | condition.false, case)
        for test in condition.tests:
            if isinstance(test, AnyOf):
                verdict = self._judge_disjunction(test, case)
            else:
                verdict = self._judge_comparison(test, case)
            if verdict is False:
                return False
            if unknown is None and not isinstance(verdict, bool):
                unknown = verdict
        if unknown is None:
            return True
        return unknown

    def _judge_disjunction(self, test: AnyOf, case: Case) -> _Verdict:
        """A disjunction is true if any of its options is, and false once all are."""
        verdicts = [self._judge(option, case) for option in test.options]
        if any(verdict is True for verdict in verdicts):
            return True
        for verdict in verdicts:
            if verdict is not False:
                return verdict
        return False

    def _judge_comparison(self, test: Positive, case: Case) -> _Verdict:
        unknown = self._unknown_in(test.amount, case)
        if unknown is not None:
            return unknown
        try:
            return test.holds(*case.example_state(self._task))
        except ZeroDivisionError:
            return False


def _first_open(facts: int, case: Case) -> _OpenFact | None:
    """The first of these facts that the case does not fix."""
    open_facts = facts & ~(case.true | case.false)
    if not open_facts:
        return None
    return _OpenFact(next(bits(open_facts)))


def _reachable_values(task: Task) -> dict[Variable, list[float]]:
    """The values that each variable takes in the states that can be reached without passing a goal."""
    if not task.variables:
        return {}
    free_motion = (0.0,) * len(task.answers)
    seen = {task.initial}
    pending = [task.initial]
    while pending:
        state = pending.pop()
        if task.is_goal(state):
            continue
        for action in task.applicable(state):
            applied = action.apply(state, free_motion)
            if applied is None:
                continue
            successor, _ = applied
            if successor not in seen:
                seen.add(successor)
                pending.append(successor)
        if len(seen) > _MAX_STATES:
            raise too_large("too many values of its numeric fluents")
    return {variable: sorted({state.values[variable.slot] for state in seen}) for variable in task.variables}
