"""PETLON's maintained costs: a lower bound for each leg between two places, until its true cost has been evaluated.

A maintained cost only ever rises, and never above the true one. So the cheapest plan on these costs is a lower bound on
the optimum, and a heuristic that was admissible for the first bounds stays admissible.
"""

import math
from collections.abc import Hashable

from mptp.base.clock import Budget
from mptp.base.errors import InputError
from mptp.pddl.task import Action, Call
from mptp.search.attachment import Outcome
from mptp.search.oracle import START, Answered, Oracle

Leg = tuple[int, int]
"""The place at which a motion starts, and the one at which it ends."""


class MaintainedCosts(Oracle):
    """An oracle that answers from its table `between`, and asks the attachment only in `evaluate`.

    Its attached state is just the number of the place at which the robot stands.
    """

    def __init__(self, real: Oracle) -> None:
        # What the real oracle has worked out about the actions holds here too.
        vars(self).update(vars(real))
        self.initial_state = START
        self.between = [list(row) for row in real.between]
        self.evaluated: dict[Leg, tuple[float, ...]] = {}
        """The attachment's answers for each leg that was evaluated. An infeasible leg has none."""
        self._real = real
        self._real_state_at = {START: real.initial_state}
        self._place_of = {action.call: real.destination[action.index] for action in self._task.actions if action.call}

    def signature(self, attached: Hashable) -> Hashable:
        """The place itself."""
        return attached

    def least_cost(self, action: Action, place: int, attached: Hashable = None) -> float:
        """The bound from the place alone, since the attachment would not understand this oracle's attached state."""
        return super().least_cost(action, place)

    def answers(self, call: Call, attached: Hashable) -> list[Answered]:
        """The leg's true answers if it was evaluated. Otherwise its cost is its bound, and the other answers are 0."""
        assert isinstance(attached, int)
        origin = attached
        destination = self._place_of[call]
        cost = self.between[origin][destination]
        if cost == math.inf:
            return []
        answers = self.evaluated.get((origin, destination))
        if answers is None:
            others = [0.0] * (len(self._task.answers) - 1)
            answers = (cost, *others)
        return [Answered(answers, Outcome({}, destination))]

    def evaluate(self, call: Call, origin: int) -> bool:
        """Find a leg's true cost, if that is not yet known, and return whether the leg is feasible.

        The origin is the start, or the end of a feasible leg that was evaluated before.
        """
        destination = self._place_of[call]
        is_known = (origin, destination) in self.evaluated or self.between[origin][destination] == math.inf
        if not is_known:
            self._ask_attachment(call, origin, destination)
        return self.between[origin][destination] < math.inf

    def _ask_attachment(self, call: Call, origin: int, destination: int) -> None:
        endings = self._real.answers(call, self._real_state_at[origin])
        if not endings:
            self.between[origin][destination] = math.inf
            self.evaluated[origin, destination] = ()
            return
        answers, outcome = endings[0]
        state_there = self._real_state_at.setdefault(destination, outcome.state)
        if len(endings) > 1 or outcome.state != state_there:
            raise InputError("PETLON needs every call to a place to end in one and the same state; use astar")
        self.between[origin][destination] = answers[0]
        self.evaluated[origin, destination] = answers

    def evaluate_all(self, budget: Budget) -> None:
        """Evaluate every leg from every place that can be reached."""
        call_to = {place: call for call, place in self._place_of.items()}
        reached = {START}
        pending = [START]
        while pending:
            origin = pending.pop()
            for destination, call in call_to.items():
                budget.check()
                if self.evaluate(call, origin) and destination not in reached:
                    reached.add(destination)
                    pending.append(destination)
