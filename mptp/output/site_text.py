"""The lines of `mptp show` on a site's rules, on the robots' shapes, and on what was taken from Nav2's parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING

from mptp.world.amcl_settings import Amcl

if TYPE_CHECKING:
    from mptp.world.model import Taken, World

_UNITS = {"radius": " m", "speed": " m/s", "turn_rate": " rad/s"}


def nav2_lines(world: World) -> list[str]:
    """Each value that `nav2_params` gave, with its key and place. Robots that got the same are listed together."""
    robots_by_text: dict[str, list[str]] = {}
    for name, taken in world.taken.items():
        robots_by_text.setdefault("\n".join(_taken_lines(taken)), []).append(name)
    lines = []
    for text, names in robots_by_text.items():
        whom = f" for {', '.join(names)}" if world.robots else ""
        lines += [f"From nav2_params{whom}:", text]
    if world.taken and not world.laser:
        lines.append("  AMCL's settings are not used, since the world has no `laser`")
    return lines


def _taken_lines(taken: list[Taken]) -> list[str]:
    """AMCL has many parameters, so those that are as Nav2 ships them are only counted."""
    shipped = [each for each in taken if each.section == "amcl" and each.value == getattr(Amcl(), each.key)]
    lines = []
    for each in taken:
        if each not in shipped:
            remark = f"; {each.remark}" if each.remark else ""
            lines.append(f"  {each.section}.{each.key} {_value_text(each)}, from {each.source} ({each.place}){remark}")
    if shipped:
        first = shipped[0]
        lines.append(f"  amcl: {len(shipped)} parameters as Nav2 ships them, from {first.source} ({first.place}) on")
    return lines


def _value_text(taken: Taken) -> str:
    if taken.key == "footprint":
        return "[" + ", ".join(f"[{x:g}, {y:g}]" for x, y in taken.value) + "]"
    if isinstance(taken.value, float):
        return f"{taken.value:g}{_UNITS.get(taken.key, '')}"
    return str(taken.value).lower() if isinstance(taken.value, bool) else str(taken.value)
