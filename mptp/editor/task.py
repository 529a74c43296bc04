"""What a domain and a problem ask of a world: places, robots, and the names that could tie the two together."""

from pathlib import Path
from typing import Any

from mptp.base.errors import InputError
from mptp.base.settings import BridgeNames
from mptp.editor.layout import Layout
from mptp.pddl import syntax
from mptp.pddl.reader import parse_domain, parse_problem, read_source
from mptp.pddl.task import Bridge
from mptp.planner.bridge import calling_schemas
from mptp.planner.position import Position, likely_position


class TaskFiles:
    def __init__(self, domain: Path, problem: Path) -> None:
        self.paths = domain, problem
        self.load()

    def load(self) -> None:
        domain = parse_domain(read_source(self.paths[0]))
        self._domain, self.problem = domain, parse_problem(read_source(self.paths[1]), domain)

    def needs(self, layout: Layout) -> dict[str, Any]:
        domain, problem = self._domain, self.problem
        regions = [item.name.lower() for item in layout.items if item.kind == "region"]
        trigger = str(layout.attachments.get("motion", BridgeNames().motion)).lower()
        has_bridge, likely = (
            bool(calling_schemas(domain, Bridge((trigger,)))),
            likely_position(domain, problem, regions),
        )
        added = {e.change.name for each in domain.schemas for e in each.effects if isinstance(e.change, syntax.Atom)}
        try:
            name = str(layout.attachments.get("position") or likely).lower()
            position = Position(domain, problem, name, regions, "")
            places, robots = position.places(), position.robots()
        except InputError:
            places, robots = [], []
        if has_bridge and domain.functions.get(trigger):
            places = problem.of_types(domain.functions[trigger][-1].types)
        fixed = domain.functions.keys() - syntax.functions_written(domain)
        functions = sorted(name for name in fixed if len(domain.functions[name]) == 2)
        given = {fluent.name for fluent in problem.values}
        return {
            "places": [name for name in places if name not in regions and name not in robots],
            "robots": robots,
            "hasBridge": has_bridge,
            "likely": likely,
            "predicates": sorted(name for name in added if len(domain.predicates.get(name, ())) in (1, 2)),
            "functions": functions,
            "unset": next((name for name in functions if name not in given), None),
        }
