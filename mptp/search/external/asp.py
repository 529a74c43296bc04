"""clingo, on an answer-set encoding of the task's plain form."""

import math

import clingo

from mptp.base.errors import CutShortError, MptpError
from mptp.pddl.logic import bits
from mptp.pddl.task import Action
from mptp.search.best_first import GREEDY, BestFirst
from mptp.search.external.pddl_planners import whole_costs
from mptp.search.external.strips import Strips
from mptp.search.incumbent import Incumbent
from mptp.search.petlon import PLANS_A_ROUND
from mptp.search.space import Space

_CONFLICTS = 30_000  # a call's effort; proving a plan optimal can take it far longer than finding the plan


class Clingo:
    """Its horizon starts at the length of a greedy plan, and grows whenever a longer plan proves cheaper."""

    lower_bound = -math.inf  # what it proves holds only within the horizon

    def __init__(self, strips: Strips, guessed: Space) -> None:
        self._strips, found = strips, Incumbent()
        scout = BestFirst(guessed, found, GREEDY)
        while found.best is None and scout.step():
            guessed.check_limits(scout.entries)
        self.horizon = found.best.depth if found.best else 0

    def best(self, guessed: Space) -> list[Action] | None:
        plans = self._solve(guessed, None)
        return plans[-1] if plans else None

    def below(self, guessed: Space, bound: float) -> list[list[Action]]:
        return self._solve(guessed, bound)

    def missed(self, plan: list[Action]) -> None:
        self.horizon = max(self.horizon, len(plan))

    def _solve(self, guessed: Space, bound: float | None) -> list[list[Action]]:
        """Ever better plans, or those below the bound."""
        costs, unit = whole_costs(self._strips, guessed)
        plans: list[list[Action]] = []

        def keep(model: clingo.Model) -> None:
            steps = sorted((atom.arguments[1].number, atom.arguments[0].number) for atom in model.symbols(shown=True))
            plans.append(self._strips.plan([number for _, number in steps]))

        options = (
            ["--opt-mode=opt"] if bound is None else [f"--opt-mode=enum,{int(bound / unit) - 1}", f"-n{PLANS_A_ROUND}"]
        )
        try:
            control = clingo.Control([*options, "--warn=none", "--configuration=handy", f"--solve-limit={_CONFLICTS}"])
            control.add(encoding(self._strips, costs, self.horizon))
            control.ground([("base", [])])
            with control.solve(on_model=keep, async_=True) as solving:
                while not solving.wait(0.05):
                    if guessed.budget.spent:
                        solving.cancel()
                        raise CutShortError(guessed.budget.reason, "clingo")
                solving.get()
        except RuntimeError as error:
            raise MptpError(f"The task planner clingo crashed: {error}") from None
        return plans


def encoding(strips: Strips, costs: dict[int, int], horizon: int) -> str:
    """One operator a step, until the goal is declared."""
    done = next(bits(strips.goal))
    lines = [f"step(1..{horizon + 1}).", *(f"holds({fact},0)." for fact in bits(strips.initial))]
    for number, cost in costs.items():
        operator = strips.operators[number]
        needs = [f"holds({f},T-1)" for f in bits(operator.true)] + [f"not holds({f},T-1)" for f in bits(operator.false)]
        lines += [f"{{do({number},T)}} :- {', '.join(['step(T)', *needs])}.", f"cost({number},{cost})."]
        lines += [f"adds({number},{fact})." for fact in bits(operator.add)]
        lines += [f"deletes({number},{fact})." for fact in bits(operator.delete)]
    return (
        "\n".join(lines)
        + f"""
        holds(F,T) :- do(O,T), adds(O,F).
        lost(F,T) :- do(O,T), deletes(O,F).
        holds(F,T) :- holds(F,T-1), step(T), not lost(F,T).
        :- step(T), not holds({done},T-1), #count{{O : do(O,T)}} != 1.
        :- do(_,T), holds({done},T-1).
        :- not holds({done},{horizon + 1}).
        #minimize{{C,T : do(O,T), cost(O,C)}}.
        #show do/2.
    """
    )
