"""The parts of a world that the page edits, and their conversion from and to the sections of the world file."""

from collections.abc import Collection
from typing import Any, Literal

from msgspec import UNSET, Struct, UnsetType
from msgspec.structs import replace

from mptp.base.errors import InputError, unknown
from mptp.editor.job_list import JobList

Kind = Literal["start", "region", "landmark", "door", "zone", "lift"]

# The section of the file that lists the items of each kind.
SECTIONS: dict[Kind, str] = {
    "start": "robots",
    "region": "regions",
    "landmark": "landmarks",
    "door": "doors",
    "zone": "zones",
    "lift": "lifts",
}
_BY_FLOOR: tuple[Kind, ...] = ("landmark", "door", "zone")  # in a building, each floor has these sections


class Item(Struct, forbid_unknown_fields=True):
    """Something that the user places on the floor."""

    id: str  # stays the same when the item is renamed
    kind: Kind
    name: str  # empty for the start of a lone robot
    keys: dict[str, Any]  # those of its entry in the file; a landmark's entry is a bare point, kept under `point`
    floor: str | UnsetType = UNSET  # the floor whose section lists it; a start or a region names its floor in `keys`

    @property
    def keys_in_file(self) -> list[str]:
        """The keys that lead to its entry."""
        if self.floor is UNSET:
            return [SECTIONS[self.kind], self.name]
        return ["floors", self.floor, SECTIONS[self.kind], self.name]


class Wall(Struct, forbid_unknown_fields=True, tag_field="kind", tag="wall"):
    """One of the `walls` of a drawn map. To the page it is an item with no name."""

    id: str
    keys: dict[Literal["line"], list[list[float]]]  # its corners
    name: str = ""
    floor: str = ""  # in a building, the floor whose map has it


class Layout(Struct, forbid_unknown_fields=True):
    """All that the page can change in a world."""

    items: list[Item]  # all but the zones
    robot: dict[str, Any]  # the `robot` section, with `start` only if named robots share it
    laser: dict[str, Any] | None  # the `laser` section, or None if the robot has no laser
    attachments: dict[str, Any]  # the `attachments` section
    # Clients of earlier releases send none of these. Unset, a section stays as the file has it.
    amcl: str | dict[str, Any] | UnsetType | None = UNSET  # the `amcl` section
    zones: list[Item] | UnsetType = UNSET
    walls: list[Wall] | UnsetType = UNSET
    jobs: JobList | UnsetType = UNSET  # from a file of their own; unset if the task is a domain and a problem

    @property
    def has_jobs(self) -> bool:
        """Whether the task is a list of jobs, and has any."""
        return bool(self.jobs and self.jobs.entries)

    @property
    def all_items(self) -> list[Item]:
        """The items and the zones."""
        return [*self.items, *(self.zones or [])]

    def walls_on(self, floor: str) -> list[Any]:
        """The corners of each wall on that floor. A world without `floors` has only the floor ""."""
        return [wall.keys.get("line") for wall in self.walls or [] if wall.floor == floor]

    def with_items(self, all_items: list[Item]) -> "Layout":
        """The layout that has these items and zones instead."""
        items = [item for item in all_items if item.kind != "zone"]
        zones = [item for item in all_items if item.kind == "zone"]
        return replace(self, items=items, zones=UNSET if self.zones is UNSET else zones)


def layout_of(sections: dict[str, Any]) -> Layout:
    """The layout of a world file, from its sections as plain values."""
    robot = dict(sections.get("robot") or {})
    items = list[Item]()
    if "start" in robot and not sections.get("robots"):
        items.append(Item("start", "start", "", {"start": robot.pop("start")}))
    for kind, section in SECTIONS.items():
        entries = sections.get(section) or {}
        for name, entry in entries.items():
            items.append(Item(f"{kind} {name}", kind, name, _keys_of(kind, entry, robot)))
    for floor, floor_sections in (sections.get("floors") or {}).items():
        for kind in _BY_FLOOR:
            for name, entry in (floor_sections.get(SECTIONS[kind]) or {}).items():
                items.append(Item(repr((floor, kind, name)), kind, name, _keys_of(kind, entry, robot), floor))
    laser = None
    if "laser" in sections:
        laser = sections["laser"] or {}  # an empty section means a laser with the default values
    amcl = sections.get("amcl") or UNSET
    attachments = sections.get("attachments") or {}
    return Layout([], robot, laser, attachments, amcl, zones=[], walls=_walls_of(sections)).with_items(items)


def _walls_of(sections: dict[str, Any]) -> list[Wall]:
    walls = []
    for floor, floor_sections in (sections.get("floors") or {"": sections}).items():
        drawing = floor_sections.get("map")
        if isinstance(drawing, dict):
            for index, line in enumerate(drawing.get("walls") or []):
                walls.append(Wall(repr((floor, "wall", index)), {"line": line}, floor=floor))
    return walls


def _keys_of(kind: Kind, entry: Any, robot: dict[str, Any]) -> dict[str, Any]:
    """An item's keys, from its entry in the file. A named robot with no start has that of the `robot` section."""
    if kind == "landmark":
        return {"point": entry}
    keys = dict(entry or {})
    if kind == "start" and "start" in robot:
        keys.setdefault("start", robot["start"])
    return keys


def sections_of(layout: Layout, floors: Collection[str] = ()) -> dict[str, Any]:
    """The sections of the world file for a layout. None stands for a section that is left out.

    `floors` names those of a building. Of each one's keys, only the sections that the page edits are given.
    """
    entries: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS.values()}
    on_floors: dict[str, dict[str, Any]] = {floor: {SECTIONS[kind]: {} for kind in _BY_FLOOR} for floor in floors}
    for item in layout.all_items:
        section = entries[SECTIONS[item.kind]]
        if item.floor is not UNSET and item.kind in _BY_FLOOR:
            if item.floor not in on_floors:
                raise InputError(unknown("floor", item.floor, on_floors))
            section = on_floors[item.floor][SECTIONS[item.kind]]
        if item.name in section:
            raise InputError(f"duplicate name {item.name!r}")
        if item.kind == "landmark":
            section[item.name] = item.keys.get("point")
        else:
            section[item.name] = item.keys
    robot = dict(entries["robots"].pop("", {}))  # a lone robot's start comes first in the `robot` section
    for key, value in layout.robot.items():
        robot.setdefault(key, value)
    sections: dict[str, Any] = {
        "robot": robot or None,
        "robots": entries["robots"] or None,
        "laser": layout.laser,
        "regions": entries["regions"],
        "landmarks": entries["landmarks"] or None,
        "doors": entries["doors"] or None,
        "attachments": layout.attachments or None,
    }
    if floors:
        sections["floors"] = on_floors
        sections["lifts"] = entries["lifts"] or None
    if layout.walls is not UNSET:
        for floor, floor_sections in (on_floors or {"": sections}).items():
            walls = layout.walls_on(floor)
            floor_sections["map"] = {"walls": walls} if walls else {}
    if layout.amcl is not UNSET:
        sections["amcl"] = layout.amcl or None
    if layout.zones is not UNSET:
        sections["zones"] = entries["zones"] or None
    return sections
