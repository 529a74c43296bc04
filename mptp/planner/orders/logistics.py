"""A task seen as orders for some robots, before any distance is known."""

from functools import cached_property

from mptp.base import clock
from mptp.pddl.syntax import Domain, Problem, Schema
from mptp.pddl.task import Bridge
from mptp.pddl.writer import write
from mptp.planner.orders.chains import Goal
from mptp.planner.orders.driving import Driving, MisfitError, predicates_changed
from mptp.planner.orders.survey import Survey, goals_of, survey, without_stopovers
from mptp.planner.position import Position


def goal_text(goal: Goal) -> str:
    """The goal as PDDL."""
    if goal.truth:
        return write(goal.atom)
    return f"(not {write(goal.atom)})"


class Logistics:
    """The orders of a task whose drives are durative, and what each robot can do for them. Raises MisfitError."""

    def __init__(
        self, domain: Domain, problem: Problem, bridge: Bridge, drive: Schema, position: Position, robots: list[str]
    ) -> None:
        self.domain = domain
        self.problem = problem
        self._bridge = bridge
        self.robots = robots
        self.driving = Driving(domain, problem, drive, position, robots)
        self.starts = [position.region(self.driving.start(robot)) for robot in robots]
        """Each robot's first place."""
        self.ends: dict[str, str] = {}
        """By robot, the place where the goal wants it."""
        self.goals = self._open(goals_of(domain, problem, self.driving))
        """The facts of the goal that take work."""
        self.drive_count = sum(int(self.driving.roads(robot).sum()) for robot in robots)
        """How many drives the whole ground task would have."""

    @cached_property
    def surveys(self) -> list[Survey]:
        """What each robot can do. Raises MisfitError."""
        domain, problem = without_stopovers(self.domain, self.problem, self.driving, self.goals)
        surveys = []
        for robot in self.robots:
            clock.check()
            others = set(self.robots) - {robot}
            surveys.append(survey(domain, problem, self._bridge, self.driving, self.goals, robot, others))
        return surveys

    @cached_property
    def orders(self) -> list[Goal]:
        """The goals that are not met on the way to others. Raises MisfitError."""
        on_the_way = set[Goal]().union(*(each.chains.on_the_way for each in self.surveys))
        orders = [goal for goal in self.goals if goal not in on_the_way]
        for goal in orders:
            if not any(each.chains.ways.get(goal) for each in self.surveys):
                raise MisfitError(f"no robot can meet {goal_text(goal)} by itself")
        return orders

    def _open(self, goals: list[Goal]) -> list[Goal]:
        """The goals that take work. Those that say where a robot ends are noted in `ends`."""
        position = self.driving.position
        of_the_clock = predicates_changed(effect for _, effect in self.problem.timed)
        of_actions = predicates_changed(effect for schema in self.domain.schemas for effect in schema.effects)
        found = []
        for goal in goals:
            atom, truth = goal
            is_position = atom.name == position.name and position.subject(atom) in (None, *self.robots)
            is_cleared_by_driving = not truth and atom.name in self.driving.predicates
            if is_position and truth:
                self.ends[position.subject(atom) or self.robots[0]] = position.region(atom)
            elif is_cleared_by_driving or atom.name in of_the_clock - of_actions:
                continue
            elif (atom in self.problem.facts) != truth:
                found.append(goal)
        return found
