"""Finds the mistakes in a draft, and the item on the page that each is about.

The page has no rules of its own. The draft's text goes through the usual reader and the roadmap's checks, and their
errors and warnings are collected. The line and column in a message lead back to the item.
"""

import dataclasses
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import yaml

from mptp.base.errors import InputError
from mptp.base.yamlfile import Document
from mptp.editor.draft import Draft
from mptp.editor.job_checks import mistakes_in
from mptp.editor.job_list import JobList
from mptp.editor.layout import Item, Layout
from mptp.motion.keepout_messages import warn_of_start_in_keepout
from mptp.motion.roadmap import build_roadmap
from mptp.motion.samples import check_start, region_spots, with_open_regions
from mptp.pddl.syntax import Problem
from mptp.planner.warnings import warn_of_blindness
from mptp.systems.navigation.binding import check_robot_name
from mptp.systems.navigation.obstacles import out_of_reach, why_cut_off
from mptp.world.model import World
from mptp.world.reader import world_of
from mptp.world.scene import Scene, build_scene

_ENTRY_DEPTH = 4  # keys that lead to an item at most: floors, a floor, a section and a name
_MAX_READINGS = 20  # each reading finds at most one error, and the page must not wait long


class Mistake(NamedTuple):
    """An error or a warning, as the page shows it."""

    message: str
    item: str | None  # the id of the item that it is about, if any
    is_warning: bool = False


class Check:
    """One check of the page's layout. Only one may run at a time, since it takes over the package's log."""

    def __init__(self, draft: Draft, layout: Layout, version: str = "") -> None:
        self._draft = draft
        self._version = version  # the one that the page started from
        self._layout = layout  # loses the items that the reader refuses
        self._region_count = sum(item.kind == "region" for item in layout.items)
        self._document: Document | None = None  # the text that was read last
        self._placeholder = _placeholder_start(draft)
        self.mistakes = list[Mistake]()  # those found so far

    def world(self) -> World | None:
        """The world without the items that the reader refuses, or None if leaving items out does not help.

        Jobs take every door to be open, so with jobs it has none.
        The reader stops at its first error, so the text is read again without each faulty item.
        """
        for _ in range(_MAX_READINGS):
            with self._collecting_mistakes():
                self._document = self._draft.document(self._layout, self._version)
                world = world_of(self._document, self._draft.maps_in(self._document))
                if self._layout.has_jobs:
                    return dataclasses.replace(world, doors={})
                return world
            refused = self.mistakes[-1].item
            items = [item for item in self._layout.all_items if item.id != refused]
            if not any(item.kind == "start" for item in items):
                items.append(self._placeholder)
            rest = self._layout.with_items(items)
            if rest == self._layout:
                break
            self._layout = rest
        return None

    def run(self, problem: Problem | None = None) -> list[Mistake]:
        """All the mistakes, each once. With a `problem`, the robots' names are checked against it too."""
        world = self.world()
        if world:
            self._check_world(world, problem)
        if self._layout.jobs:
            self._check_jobs(self._layout.jobs, world)
        return list(dict.fromkeys(self.mistakes))

    def _check_jobs(self, jobs: JobList, world: World | None) -> None:
        """A region that the reader has refused is not in `world`, and its jobs are not to blame for that."""
        if world and len(world.regions) < self._region_count:
            world = None
        for job, cause in mistakes_in(jobs, world):
            self.mistakes.append(Mistake(cause, job))

    def _check_world(self, world: World, problem: Problem | None) -> None:
        scene = build_scene(world)
        can_start = self._check_starts(world, scene)
        if problem:
            for name in world.robots:
                with self._collecting_mistakes():
                    check_robot_name(world, name, problem)
        for name in world.regions:
            with self._collecting_mistakes():
                region_spots(world.without_keepouts(), scene, name)
        with self._collecting_mistakes():
            warn_of_blindness(world)
            if can_start:
                open_regions = with_open_regions(world.without_keepouts()).regions
                self._check_reach(dataclasses.replace(world, regions=open_regions))

    def _check_starts(self, world: World, scene: Scene) -> bool:
        """Check that each robot has room at its start. Returns whether all have."""
        if self._placeholder in self._layout.items:
            return False
        mistakes_before = len(self.mistakes)
        for name in world.robots or [""]:  # a lone robot has no name
            own_world = world.of(name)
            with self._collecting_mistakes():
                check_start(own_world, scene)
        return len(self.mistakes) == mistakes_before

    def _check_reach(self, world: World) -> None:
        """Note each region that the roadmap does not join to a start."""
        starts = [robot.start for robot in world.robots.values()]
        roadmap = build_roadmap(world, world.planner.density, world.planner.seed, starts)
        for name in world.robots or [""]:
            warn_of_start_in_keepout(world, roadmap, name)
        for name in roadmap.cut_off:
            message = f"{world.place('regions', name)}: {why_cut_off(roadmap, name) or out_of_reach(world, name)}"
            self._note(message, is_warning=bool(world.bodies))  # moving a body may open the way

    @contextmanager
    def _collecting_mistakes(self) -> Iterator[None]:
        """Note the warnings that the block logs, and swallow and note the InputError that it may raise."""
        log = logging.getLogger("mptp")
        usual_handlers = log.handlers
        log.handlers = [_WarningHandler(lambda message: self._note(message, is_warning=True))]
        try:
            yield
        except InputError as error:
            self._note(str(error), is_warning=False)
        finally:
            log.handlers = usual_handlers

    def _note(self, message: str, is_warning: bool) -> None:
        """Keep a mistake. Its "file:line:column: " points into a text that is not saved, so the item replaces that."""
        item = None
        place = re.match(rf"{re.escape(str(self._draft.path))}(?::(?P<line>\d+):(?P<column>\d+))?: ", message)
        if place:
            message = message[place.end() :]
            if place["line"] and self._document:
                item = self._item_at(self._document, int(place["line"]) - 1, int(place["column"]) - 1)
        self.mistakes.append(Mistake(message, item, is_warning))

    def _item_at(self, document: Document, line: int, column: int) -> str | None:
        """The id of the item whose entry holds this place, counted from 0."""
        keys = _keys_at(document, line, column)
        if keys[:2] in (["robot", "start"], ["robot", "floor"]):
            keys = ["robots", ""]  # as the layout has a lone robot's start
        for item in self._layout.all_items:
            if keys[: len(item.keys_in_file)] == item.keys_in_file:
                return item.id
        return None


def _placeholder_start(draft: Draft) -> Item:
    """The reader refuses a world with no start, and a building whose start is off the map."""
    floor = draft.floor_named("")
    x, y = draft.maps[floor].frame.corners.mean(axis=0).tolist()
    on_floor = {"floor": floor} if floor else {}
    return Item("", "start", "", {"start": [x, y, 0], **on_floor})


class _WarningHandler(logging.Handler):
    """Passes the text of each warning to a function."""

    def __init__(self, receive: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._receive = receive

    def emit(self, record: logging.LogRecord) -> None:
        self._receive(record.getMessage())


def _keys_at(document: Document, line: int, column: int) -> list[str]:
    """The keys that lead to this place, as far down as an item may lie."""
    keys = list[str]()
    node = document.root
    while isinstance(node, yaml.MappingNode) and len(keys) < _ENTRY_DEPTH:
        earlier = [
            (key, value) for key, value in node.value if (key.start_mark.line, key.start_mark.column) < (line, column)
        ]
        if not earlier:
            break
        key, node = earlier[-1]
        keys.append(key.value)
    return keys
