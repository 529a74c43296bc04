"""Grounds the task for each robot alone, with one drive to each place, and finds that robot's share of the orders."""

from dataclasses import replace
from typing import NamedTuple

from mptp.pddl import syntax
from mptp.pddl.instantiation import Moment, Vocabulary
from mptp.pddl.logic import FALSE, Sum, bits, single
from mptp.pddl.syntax import Atom, Domain, Fluent, Problem
from mptp.pddl.task import Bridge
from mptp.pddl.timed_task import ground_timed
from mptp.planner.orders.chains import Chains, Goal
from mptp.planner.orders.driving import Driving, MisfitError
from mptp.planner.orders.gauges import Gauges
from mptp.planner.orders.narrowing import narrowed
from mptp.planner.orders.steps import Repertoire


class Survey(NamedTuple):
    """All that is known of one robot."""

    repertoire: Repertoire
    chains: Chains
    gauges: Gauges


class _OpenVocabulary(Vocabulary):
    """Takes every number, and every fact of some predicates, to be changeable. So it needs no ground actions."""

    def __init__(self, domain: Domain, problem: Problem, changing: set[str]) -> None:
        super().__init__(replace(domain, schemas=[]), problem, Bridge())
        self._changing = changing

    def bit(self, atom: Atom) -> int:
        return self.numbered(atom) if atom.name in self._changing else 0

    def amount(self, fluent: Fluent) -> Sum:
        return single(self.variable(fluent))


def goals_of(domain: Domain, problem: Problem, driving: Driving) -> list[Goal]:
    """The facts that the goal needs true or false. Its comparisons and choices are left for the replay to judge."""
    vocabulary = _OpenVocabulary(domain, problem, driving.changing)
    condition = Moment(vocabulary, problem.node).condition(problem.goal, {})
    if condition is FALSE:
        raise MisfitError("the goal can never hold")
    atoms = list(vocabulary.facts)
    goals = [Goal(atoms[fact], True) for fact in bits(condition.true)]
    return goals + [Goal(atoms[fact], False) for fact in bits(condition.false)]


def without_stopovers(domain: Domain, problem: Problem, driving: Driving, goals: list[Goal]) -> tuple[Domain, Problem]:
    """The task in which a thing is put down only where the goal wants it, though the domain allows that anywhere."""
    wanted = [goal.atom for goal in goals if goal.truth and len(goal.atom.args) > 1]
    predicates = {atom.name for atom in wanted}
    for schema in list(domain.schemas):
        added = [each.change for each in schema.effects if isinstance(each.change, Atom) and not each.parameters]
        added = [atom for atom in added if atom.name in predicates]
        if schema is not driving.schema and len(added) == 1:
            allowed = [atom.args for atom in wanted if atom.name == added[0].name]
            domain, problem = narrowed(domain, problem, schema, added[0].args, allowed)
    return domain, problem


def survey(
    domain: Domain, problem: Problem, bridge: Bridge, driving: Driving, goals: list[Goal], robot: str, others: set[str]
) -> Survey:
    """What the robot can do for these goals without the others."""
    objects = {name: types for name, types in problem.objects.items() if name not in others}
    problem = replace(problem, objects=objects, goal=syntax.ALWAYS)
    parameters = tuple(each.name for each in driving.schema.parameters)
    drives = [name.args for name in driving.spanning_drives(robot)]
    domain, problem = narrowed(domain, problem, driving.schema, parameters, drives)
    repertoire = Repertoire(ground_timed(domain, problem, bridge), driving, robot)
    chains = Chains(repertoire, goals)
    gauges = Gauges(repertoire, [chain for ways in chains.ways.values() for chain in ways])
    return Survey(repertoire, chains, gauges)
