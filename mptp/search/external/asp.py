"""clingo as PETLON's task planner, on an answer-set encoding of the task's plain form.

The encoding has one operator at each step, up to a *horizon*. clingo cannot see longer plans, and each run has a limit
on its effort, so it proves no bound. Unlike the PDDL planners, it can list many plans in one run.
"""

import math

import clingo

from mptp.base.clock import Budget
from mptp.base.errors import CutShortError, MptpError
from mptp.pddl.logic import bits
from mptp.pddl.task import Action
from mptp.search.best_first import GREEDY, BestFirst
from mptp.search.external.strips import Operator, Strips, in_whole_units
from mptp.search.incumbent import Incumbent
from mptp.search.petlon import PLANS_PER_ROUND
from mptp.search.space import Space

_MAX_CONFLICTS = 30_000  # in one run; proving a plan optimal can take far longer than finding it
_OPTIONS = ("--warn=none", "--configuration=handy", f"--solve-limit={_MAX_CONFLICTS}")
_POLL_SECONDS = 0.05  # how soon the time limit or Ctrl-C is noticed


class Clingo:
    """A `TaskPlanner` whose horizon starts at a greedy plan's length, and grows when a longer plan proves cheaper."""

    lower_bound = -math.inf
    """What clingo proves holds only within the horizon."""

    def __init__(self, strips: Strips, optimistic: Space) -> None:
        self._strips = strips
        self._horizon = _length_of_greedy_plan(optimistic)

    def best(self, optimistic: Space) -> list[Action] | None:
        """The cheapest plan that one run finds, or None if it finds none."""
        costs, _ = in_whole_units(self._strips.costs(optimistic.oracle))
        ever_cheaper = self._solve(costs, ["--opt-mode=opt"], optimistic.budget)
        if not ever_cheaper:
            return None
        return ever_cheaper[-1]

    def below(self, optimistic: Space, bound: float) -> list[list[Action]]:
        """Plans that cost less than the bound, as many as a round takes up."""
        costs, unit = in_whole_units(self._strips.costs(optimistic.oracle))
        highest_cost = int(bound / unit) - 1
        return self._solve(costs, [f"--opt-mode=enum,{highest_cost}", f"-n{PLANS_PER_ROUND}"], optimistic.budget)

    def missed(self, plan: list[Action]) -> None:
        """Make the horizon long enough for this plan."""
        self._horizon = max(self._horizon, len(plan))

    def _solve(self, costs: dict[int, int], options: list[str], budget: Budget) -> list[list[Action]]:
        """The plans of one run, in the order in which they are found."""
        plans: list[list[Action]] = []

        def keep(model: clingo.Model) -> None:
            plans.append(self._strips.plan(_operator_numbers(model)))

        try:
            control = clingo.Control([*options, *_OPTIONS])
            control.add(_encoding(self._strips, costs, self._horizon))
            control.ground([("base", [])])
            with control.solve(on_model=keep, async_=True) as solving:
                while not solving.wait(_POLL_SECONDS):
                    if budget.spent:
                        solving.cancel()
                        raise CutShortError(budget.reason, "clingo")
                solving.get()  # which raises any error of the solver's thread
        except RuntimeError as error:
            raise MptpError(f"The task planner clingo crashed: {error}") from None
        return plans


def _length_of_greedy_plan(optimistic: Space) -> int:
    """It is 0 if there is no plan."""
    found = Incumbent()
    greedy = BestFirst(optimistic, found, GREEDY)
    while found.best is None and greedy.step():
        optimistic.check_limits(greedy.entries)
    if found.best is None:
        return 0
    return found.best.depth


def _operator_numbers(model: clingo.Model) -> list[int]:
    """The operators of a model's atoms `do(operator, step)`, in the order of their steps."""
    operator_at = {}
    for atom in model.symbols(shown=True):
        operator, step = atom.arguments
        operator_at[step.number] = operator.number
    return [operator_at[step] for step in sorted(operator_at)]


def _encoding(strips: Strips, costs: dict[int, int], horizon: int) -> str:
    """The program, in which `do(O,T)` says that operator O is step T, and `holds(F,T)` that fact F is true after it."""
    goal = next(bits(strips.goal))
    last_step = horizon + 1  # one more, for the operator that declares the goal reached
    lines = [f"step(1..{last_step})."]
    lines += [f"holds({fact},0)." for fact in bits(strips.initial)]
    for number, cost in costs.items():
        lines += _operator_rules(number, strips.operators[number], cost)
    lines += [
        # Effects happen, and every other fact stays as it was.
        "holds(F,T) :- do(O,T), adds(O,F).",
        "lost(F,T) :- do(O,T), deletes(O,F).",
        "holds(F,T) :- holds(F,T-1), step(T), not lost(F,T).",
        # Each step has exactly one operator until the goal is reached, and none after that.
        f":- step(T), not holds({goal},T-1), #count{{O : do(O,T)}} != 1.",
        f":- do(_,T), holds({goal},T-1).",
        # The goal is reached in time, at the least cost.
        f":- not holds({goal},{last_step}).",
        "#minimize{C,T : do(O,T), cost(O,C)}.",
        "#show do/2.",
    ]
    return "\n".join(lines)


def _operator_rules(number: int, operator: Operator, cost: int) -> list[str]:
    conditions = ["step(T)"]
    conditions += [f"holds({fact},T-1)" for fact in bits(operator.true)]
    conditions += [f"not holds({fact},T-1)" for fact in bits(operator.false)]
    rules = [f"{{do({number},T)}} :- {', '.join(conditions)}.", f"cost({number},{cost})."]
    rules += [f"adds({number},{fact})." for fact in bits(operator.add)]
    rules += [f"deletes({number},{fact})." for fact in bits(operator.delete)]
    return rules
