"""The world as the domain of jobs needs it. It follows from the world alone, so a saved plan finds it again."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import count

from msgspec import UNSET

from mptp.base.settings import BridgeNames
from mptp.jobs import domain
from mptp.world.model import World
from mptp.world.schema import Region

_SAME_SPOT = 0.01  # metres between a start and a region's point, within which that region is the start
_ONLY_ROBOT = "the-robot"  # in a world that names none
_KEYWORDS = """all assign constants define domain duration either end exists forall goal imply init maximize metric
minimize number object objects or over problem scale-down scale-up start total-cost total-time undefined when"""
_RESERVED = domain.WORDS | set(_KEYWORDS.split())


@dataclass(frozen=True, eq=False)
class Site(World):
    """A world whose regions and robots have names that PDDL allows, with a region at each start and no shut door."""

    names: dict[str, str] = field(default_factory=dict)
    """The world file's name for each region and robot. The regions that were made for starts have none."""
    homes: dict[str, str] = field(default_factory=dict)
    """By robot, the region at its start."""


def site_of(world: World) -> Site:
    """The world with these changes, and with the domain's `attachments` in place of its own."""
    if isinstance(world, Site):
        return world
    taken = set[str]()
    regions = _object_names(list(world.regions), "place", taken)
    robots = _object_names(list(world.robots), "robot", taken)
    names = {new: world.spellings.get(old, old) for old, new in (*regions.items(), *robots.items())}
    places = {regions[name]: region for name, region in world.regions.items()}
    homes = {}
    for name, robot in (robots or {"": _unused(_ONLY_ROBOT, taken)}).items():
        x, y, _ = world.of(name).robot.start
        home = _region_at(places, (x, y))
        if home is None:
            home = _unused(f"start-of-{robot}", taken)
            floor = world.building.floor_at((x, y)) if world.building else UNSET
            places[home] = Region(point=(x, y), floor=floor)
        homes[robot] = home

    kept = {each.name: getattr(world, each.name) for each in fields(World)}
    kept.update(
        place=partial(_place, world.place, names),
        regions=places,
        doors={},
        attachments=BridgeNames(position=domain.POSITION),
        robots={robots[name]: robot for name, robot in world.robots.items()},
        own_amcl={robots[name]: amcl for name, amcl in world.own_amcl.items()},
        taken={robots.get(name, name): values for name, values in world.taken.items()},
    )
    return Site(**kept, names=names, homes=homes)


def world_for(domain_text: str, world: World) -> World:
    """The world in which a plan of this domain was made: the site if it is the domain of jobs, and else the same."""
    if re.search(rf"(?i)\(\s*domain\s+{domain.NAME}\s*\)", domain_text):
        return site_of(world)
    return world


def _place(place_in_file: Callable[..., str], names: dict[str, str], *keys: str) -> str:
    """`World.place` for keys that hold the new names."""
    if len(keys) > 1 and keys[0] in ("regions", "robots"):
        return place_in_file(keys[0], names.get(keys[1], keys[1]), *keys[2:])
    return place_in_file(*keys)


def _region_at(regions: dict[str, Region], start: tuple[float, float]) -> str | None:
    for name, region in regions.items():
        if region.point and not region.polygon and math.dist(region.point, start) <= _SAME_SPOT:
            return name
    return None


def _object_names(names: list[str], kind: str, taken: set[str]) -> dict[str, str]:
    """A new name for each. Those that PDDL allows choose first, so that they stay as they are."""
    wanted = {name: _plain(name, kind) for name in names}
    given = {name: _unused(wanted[name], taken) for name in sorted(names, key=lambda name: wanted[name] != name)}
    return {name: given[name] for name in names}


def _plain(name: str, kind: str) -> str:
    """The name in ASCII letters, digits, hyphens and underscores, with a letter first."""
    letters = unicodedata.normalize("NFKD", name.casefold()).encode("ascii", "ignore").decode()
    word = "-".join(re.findall(r"[\w-]+", letters))
    if not word[:1].isalpha() or word in _RESERVED or re.fullmatch(r"job-\d+", word):
        return f"{kind}-{word or 'x'}"
    return word


def _unused(name: str, taken: set[str]) -> str:
    """The name, with a number if it is taken. It is taken afterwards."""
    if name in taken:
        name = next(f"{name}_{number}" for number in count(2) if f"{name}_{number}" not in taken)
    taken.add(name)
    return name
