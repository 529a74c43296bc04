"""What a domain and a problem ask of a world: places, robots, and the names that could tie the two together."""

from pathlib import Path
from typing import Any

from mptp.base.errors import InputError
from mptp.base.settings import BridgeNames
from mptp.editor.layout import Item, Layout
from mptp.pddl import syntax
from mptp.pddl.reader import parse_domain, parse_problem, read_source
from mptp.pddl.task import Bridge
from mptp.planner.bridge import calling_schemas
from mptp.planner.position import Position, likely_position


class TaskFiles:
    """The domain and the problem that the page plans for. `paths` holds their files, in that order."""

    def __init__(self, domain: Path, problem: Path) -> None:
        self.paths = (domain, problem)
        self.load()

    def load(self) -> None:
        """Read both files afresh. If either has a mistake, the task stays as it was."""
        domain_path, problem_path = self.paths
        domain = parse_domain(read_source(domain_path))
        self.problem = parse_problem(read_source(problem_path), domain)
        self._domain = domain

    def needs(self, layout: Layout) -> dict[str, Any]:
        """What the page should offer the user, so that the layout comes to fit the task.

        - `places`: the problem's places that have no region yet.
        - `robots`: the problem's robots.
        - `hasBridge`: whether the domain asks for motions by itself, and so needs no position predicate.
        - `predicates`: those that could say where a robot is, and `likely`, the best guess at it.
        - `functions`: those that could be the length between two regions, and `unset`, the first with no values.
        """
        regions = [item.name.lower() for item in layout.items if item.kind == "region"]
        motion_function = str(layout.attachments.get("motion", BridgeNames().motion)).lower()
        has_bridge = bool(calling_schemas(self._domain, Bridge((motion_function,))))
        likely = likely_position(self._domain, self.problem, regions)
        predicate = str(layout.attachments.get("position") or likely).lower()
        places, robots = self._places_and_robots(predicate, regions)
        motion_parameters = self._domain.functions.get(motion_function)
        if has_bridge and motion_parameters:
            destination = motion_parameters[-1]
            places = self.problem.of_types(destination.types)
        functions = self._possible_lengths()
        with_values = {fluent.name for fluent in self.problem.values}
        return {
            "places": [name for name in places if name not in regions and name not in robots],
            "robots": robots,
            "hasBridge": has_bridge,
            "likely": likely,
            "predicates": self._possible_positions(),
            "functions": functions,
            "unset": next((name for name in functions if name not in with_values), None),
        }

    def shut_doors(self, layout: Layout) -> dict[str, str]:
        """For each door that the task can never open, by its item's id, a sentence that says why."""
        function = str(layout.attachments.get("door", BridgeNames().door)).lower()
        can_open = bool(calling_schemas(self._domain, Bridge((function,))))
        sentences = {}
        for door in _doors(layout):
            if not can_open:
                cause = "nothing in this task opens doors. Delete it if the robot may drive through"
            elif door.name.lower() not in self.problem.objects:
                cause = "the problem has no object of that name for the robot to open"
            else:
                continue
            sentences[door.id] = f"the door {door.name!r} stays shut, like a wall: {cause}"
        return sentences

    def _places_and_robots(self, predicate: str, regions: list[str]) -> tuple[list[str], list[str]]:
        """The objects that are places and robots if this is the position predicate. None are if it cannot be."""
        try:
            position = Position(self._domain, self.problem, predicate, regions, "")
            return position.places(), position.robots()
        except InputError:
            return [], []

    def _possible_positions(self) -> list[str]:
        """The predicates of one or two arguments that some action adds."""
        added = set[str]()
        for schema in self._domain.schemas:
            added.update(effect.change.name for effect in schema.effects if isinstance(effect.change, syntax.Atom))
        return sorted(name for name in added if len(self._domain.predicates.get(name, ())) in (1, 2))

    def _possible_lengths(self) -> list[str]:
        """The functions of two arguments that no action changes."""
        static = self._domain.functions.keys() - syntax.functions_written(self._domain)
        return sorted(name for name in static if len(self._domain.functions[name]) == 2)


def open_doors(layout: Layout) -> dict[str, str]:
    """For each door, by its item's id, a sentence on what jobs make of it."""
    advice = "Draw a wall if the robot may not drive through"
    return {door.id: f"jobs take the door {door.name!r} to be open. {advice}" for door in _doors(layout)}


def _doors(layout: Layout) -> list[Item]:
    return [item for item in layout.items if item.kind == "door"]
