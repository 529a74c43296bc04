"""A draft's mistakes, as the readers and the roadmap word them, each with the item that it is about."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import yaml
from msgspec.structs import replace

from mptp.base.errors import InputError
from mptp.base.yamlfile import Document
from mptp.editor.draft import Draft
from mptp.editor.layout import SECTIONS, Item, Layout
from mptp.motion.roadmap import build_roadmap
from mptp.motion.samples import region_spots, standing_point, with_open_regions
from mptp.pddl.syntax import Problem
from mptp.planner.warnings import warn_of_blindness
from mptp.systems.navigation.binding import check_robot_name
from mptp.systems.navigation.obstacles import out_of_reach
from mptp.world.model import World
from mptp.world.reader import world_of
from mptp.world.scene import build_scene

_STAND_IN = Item("", "start", "", {"start": [0, 0, 0]})
_MOST_REREADS = 20


class Mistake(NamedTuple):
    message: str
    item: str | None  # its id
    is_warning: bool = False


class Check:
    """One at a time, since it listens to the package's log."""

    def __init__(self, draft: Draft, layout: Layout) -> None:
        self._draft, self._layout = draft, layout
        self._document: Document | None = None
        self.mistakes = list[Mistake]()

    def world(self) -> World | None:
        """Without the items that the reader refuses, and with any start if there is none."""
        for _ in range(_MOST_REREADS):
            with self._noting():
                self._document = self._draft.document(self._layout)
                return world_of(self._document, self._draft.floor)
            items = [item for item in self._layout.items if item.id != self.mistakes[-1].item]
            items += [] if any(item.kind == "start" for item in items) else [_STAND_IN]
            if items == self._layout.items:
                break
            self._layout = replace(self._layout, items=items)
        return None

    def run(self, problem: Problem | None = None) -> list[Mistake]:
        if world := self.world():
            scene, robots = build_scene(world), [world.of(name) for name in world.robots or [""]]
            can_start, count = _STAND_IN not in self._layout.items, len(self.mistakes)
            for own in robots if can_start else ():
                with self._noting():
                    standing_point(own, scene, ("robot", "start"), "the start", own.robot.start[:2])
            can_start &= len(self.mistakes) == count
            for name in world.robots:
                with self._noting():
                    if problem:
                        check_robot_name(world, name, problem)
            for name in world.regions:
                with self._noting():
                    region_spots(world, scene, name)
            with self._noting():
                warn_of_blindness(world)
                if can_start:
                    self._check_reach(with_open_regions(world))
        return list(dict.fromkeys(self.mistakes))

    def _check_reach(self, world: World) -> None:
        starts = [robot.start[:2] for robot in world.robots.values()]
        for name in build_roadmap(world, world.planner.density, world.planner.seed, starts).cut_off:
            self._note(f"{world.place('regions', name)}: {out_of_reach(world, name)}", bool(world.bodies))

    @contextmanager
    def _noting(self) -> Iterator[None]:
        log, handler = logging.getLogger("mptp"), logging.Handler(logging.WARNING)
        handler.emit = lambda record: self._note(record.getMessage(), True)  # type: ignore[method-assign]
        others, log.handlers = log.handlers, [handler]
        try:
            yield
        except InputError as error:
            self._note(str(error), False)
        finally:
            log.handlers = others

    def _note(self, message: str, is_warning: bool) -> None:
        """The place is one in a text that is not saved, so the item stands for it."""
        owner = None
        if found := re.match(rf"{re.escape(str(self._draft.path))}(?::(\d+):(\d+))?: ", message):
            message = message[found.end() :]
            if found[1] and self._document:
                owner = self._item_at(self._document, (int(found[1]) - 1, int(found[2]) - 1))
        self.mistakes.append(Mistake(message, owner, is_warning))

    def _item_at(self, document: Document, spot: tuple[int, int]) -> str | None:
        keys, node = list[str](), document.root
        while isinstance(node, yaml.MappingNode) and len(keys) < 2:
            if not (
                before := [each for each in node.value if (each[0].start_mark.line, each[0].start_mark.column) < spot]
            ):
                break
            keys, node = [*keys, before[-1][0].value], before[-1][1]
        keys = ["robots", ""] if keys == ["robot", "start"] else keys
        return next((item.id for item in self._layout.items if [SECTIONS[item.kind], item.name] == keys), None)
