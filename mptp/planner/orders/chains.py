"""The steps by which one robot meets each goal, found by chaining back from it, as STRIPS does.

Drives, numbers and the clock are left to the routing. So are *slots*: facts such as `(hand_empty ?robot)`, which name
nothing that a goal names, and which one step takes and the step that meets a goal gives back.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from mptp.pddl.logic import bits
from mptp.pddl.syntax import Atom
from mptp.planner.orders.driving import MisfitError
from mptp.planner.orders.steps import Repertoire, Step

_LONGEST = 6  # steps that lead to one another; a goal that takes more is no order
_MOST_WAYS = 8  # to meet one goal, such as benches to choose from

Chain = tuple[Step, ...]


class Goal(NamedTuple):
    """A fact, and the truth value that it must come to have."""

    atom: Atom
    truth: bool


class Chains:
    """One robot's ways to meet the goals."""

    def __init__(self, repertoire: Repertoire, goals: list[Goal]) -> None:
        self._repertoire = repertoire
        self._makers = defaultdict[tuple[int, bool], list[Step]](list)
        self._named = {arg for goal in goals for arg in goal.atom.args} - {repertoire.robot}
        self._alike = defaultdict[Hashable, list[Step]](list)
        for step in repertoire.steps:
            self._alike[self._kind(step)].append(step)
            for facts, truth in ((step.adds, True), (step.deletes, False)):
                for fact in bits(facts):
                    self._makers[fact, truth].append(step)
        self._left_to_routing = repertoire.of_drives | repertoire.of_the_clock
        numbers = {goal: repertoire.bit[goal.atom].bit_length() - 1 for goal in goals if goal.atom in repertoire.bit}
        last_steps = {step for goal, fact in numbers.items() for step in self._makers[fact, goal.truth]}
        self._nameless = self._nameless_facts()
        self._slots = self._slot_facts(last_steps)
        self.ways = {goal: list(self._ways(fact, goal.truth)) for goal, fact in numbers.items()}
        """For each goal, the chains that meet it."""
        self._drop_goals_on_the_way()
        self._refuse_shared_steps()

    def alike(self, step: Step) -> list[Step]:
        """The steps that differ from this one only in a slot, and so can stand in for it."""
        return self._alike[self._kind(step)]

    def slots_taken(self, chain: Chain) -> list[int]:
        """For each step, 1 if it takes a slot, -1 if it frees one, and else 0."""
        taken = [0] * len(chain)
        users = [index for index, step in enumerate(chain) if (step.adds | step.deletes) & self._nameless]
        if len(users) > 1:
            taken[users[0]] = 1
            taken[users[-1]] = -1
        elif users and chain[users[0]].adds & self._slots:  # the robot has this order on board already
            taken[users[0]] = -1
        return taken

    def free_slots(self) -> int:
        """How many orders the robot can take on at the start, which is found by trying."""
        facts = self._repertoire.facts
        count = 0
        for chain in (ways[0] for ways in self.ways.values() if ways):
            taken = self.slots_taken(chain)
            if 1 not in taken:
                continue
            for step in self.alike(chain[taken.index(1)]):
                after = facts & ~step.deletes | step.adds
                unmet = step.needs.true & ~facts | step.needs.false & facts
                if not unmet & self._nameless and (after ^ facts) & self._nameless:
                    facts = after
                    count += 1
                    break
        return count

    def _kind(self, step: Step) -> Hashable:
        start = step.events[0]
        return start.schema.name, step.place, tuple(arg for arg in start.args if arg in self._named)

    def _nameless_facts(self) -> int:
        """The facts of the predicates that some step leaves changed, and that never name what a goal names."""
        repertoire = self._repertoire
        named = {atom.name for atom in repertoire.atoms if self._named.intersection(atom.args)}
        places = {step.place for step in repertoire.steps}
        named |= {atom.name for atom in repertoire.atoms if places.intersection(atom.args)}
        nameless = sum(bit for atom, bit in repertoire.bit.items() if atom.name not in named)
        changed = 0
        for step in repertoire.steps:
            changed |= step.adds | step.deletes
        return nameless & changed & ~self._left_to_routing

    def _slot_facts(self, last_steps: set[Step]) -> int:
        given = 0
        taken = 0
        for step in self._repertoire.steps:
            if step in last_steps:
                given |= step.adds
            else:
                taken |= step.deletes
        names = {self._repertoire.atoms[fact].name for fact in bits(given & taken & self._nameless)}
        return sum(bit for atom, bit in self._repertoire.bit.items() if atom.name in names)

    def _ways(self, fact: int, truth: bool) -> Iterator[Chain]:
        kinds = set[Hashable]()
        for step in self._makers[fact, truth]:
            if self._kind(step) in kinds or len(kinds) == _MOST_WAYS:
                continue
            found = self._ending_with(step, self._repertoire.facts, ())
            if found:
                kinds.add(self._kind(step))
                yield found[0]

    def _unmet(self, step: Step, facts: int) -> list[tuple[int, bool]]:
        missing = step.needs.true & ~facts & ~self._left_to_routing & ~self._slots
        in_the_way = step.needs.false & facts & ~self._left_to_routing & ~self._nameless
        return [(fact, True) for fact in bits(missing)] + [(fact, False) for fact in bits(in_the_way)]

    def _ending_with(self, step: Step, facts: int, pursued: tuple[tuple[int, bool], ...]) -> tuple[Chain, int] | None:
        """The step after those that supply its needs, and the facts then. `pursued` are the needs that wait for it."""
        chain: Chain = ()
        for need in self._unmet(step, facts):
            if need not in self._unmet(step, facts):
                continue
            if need in pursued or len(pursued) == _LONGEST:
                return None
            makers = sorted(self._makers[need], key=lambda maker: len(self._unmet(maker, facts)))
            attempts = (self._ending_with(maker, facts, (*pursued, need)) for maker in makers[:_MOST_WAYS])
            found = next(filter(None, attempts), None)
            if found is None:
                return None
            chain += found[0]
            facts = found[1]
        if self._unmet(step, facts):
            return None
        return (*chain, step), facts & ~step.deletes | step.adds

    def _drop_goals_on_the_way(self) -> None:
        """A goal that another goal's chain meets as well needs no chain of its own."""
        by_bit = {(self._repertoire.bit[goal.atom], goal.truth): goal for goal in self.ways}
        self.on_the_way = set[Goal]()
        """Those goals."""
        for goal, ways in sorted(self.ways.items(), key=lambda item: -len(item[1][0]) if item[1] else 0):
            if goal in self.on_the_way or not ways:
                continue
            met = []
            for chain in ways:
                changes = [(1 << fact, True) for step in chain for fact in bits(step.adds)]
                changes += [(1 << fact, False) for step in chain for fact in bits(step.deletes)]
                met.append({by_bit[change] for change in changes if change in by_bit})
            self.on_the_way |= set.intersection(*met) - {goal}
        self.ways = {goal: ways for goal, ways in self.ways.items() if goal not in self.on_the_way}

    def _refuse_shared_steps(self) -> None:
        """A step that serves several goals at once, such as fetching a key, belongs to no one order."""
        served: dict[Step, Goal] = {}
        for goal, ways in self.ways.items():
            for chain in ways[:1]:
                for step in chain[:-1]:
                    is_used_up = any(step.adds & later.deletes for later in chain)
                    if served.setdefault(step, goal) != goal and not is_used_up:
                        raise MisfitError(f"several goals depend on {step.events[0]}")
