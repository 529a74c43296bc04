"""The parts of a world that the page edits, as it has them and as the file's sections."""

from typing import Any, Literal

from msgspec import Struct

from mptp.base.errors import InputError

SECTIONS = {"start": "robots", "region": "regions", "landmark": "landmarks", "door": "doors"}


class Item(Struct, forbid_unknown_fields=True):
    """`keys` are those of its entry in the file; a landmark has `point`. A lone robot's start has no name."""

    id: str  # lasts through renaming
    kind: Literal["start", "region", "landmark", "door"]
    name: str
    keys: dict[str, Any]


class Layout(Struct, forbid_unknown_fields=True):
    items: list[Item]
    robot: dict[str, Any]  # with `start` only if named robots share it
    laser: dict[str, Any] | None
    attachments: dict[str, Any]


def layout_of(given: dict[str, Any]) -> Layout:
    robot, items = dict(given.get("robot") or {}), list[Item]()
    if "start" in robot and not given.get("robots"):
        items.append(Item("start", "start", "", {"start": robot.pop("start")}))
    for kind, section in SECTIONS.items():
        for name, entry in (given.get(section) or {}).items():
            keys = {"point": entry} if kind == "landmark" else dict(entry or {})
            if kind == "start" and "start" in robot:
                keys.setdefault("start", robot["start"])
            items.append(Item(f"{kind} {name}", kind, name, keys))  # type: ignore[arg-type]
    laser = given["laser"] or {} if "laser" in given else None
    return Layout(items, robot, laser, given.get("attachments") or {})


def sections_of(layout: Layout) -> dict[str, Any]:
    """None stands for a section that is left out."""
    named: dict[str, dict[str, Any]] = {section: {} for section in SECTIONS.values()}
    for item in layout.items:
        if item.name in (entries := named[SECTIONS[item.kind]]):
            raise InputError(f"duplicate name {item.name!r}")
        entries[item.name] = item.keys.get("point") if item.kind == "landmark" else item.keys
    lone = named["robots"].pop("", {})
    robot = lone | {key: value for key, value in layout.robot.items() if key not in lone}
    return {
        "robot": robot or None,
        "robots": named["robots"] or None,
        "laser": layout.laser,
        "regions": named["regions"],
        "landmarks": named["landmarks"] or None,
        "doors": named["doors"] or None,
        "attachments": layout.attachments or None,
    }
