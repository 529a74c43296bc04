"""The world file that the page works on: what it held, what it would hold with the page's changes, and saving.

The page's changes are made to the file's text, so comments and everything that the page does not edit stay as they
are. If the file has changed on disk meanwhile, the two sets of changes are joined by a three-way merge. Several tabs
may be open, so each names the version that it started from, and its changes are counted from there.
"""

import copy
import hashlib
import logging
import os
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import yaml
from msgspec import UNSET
from msgspec.structs import replace

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import check_writable, json_bytes, write_atomically
from mptp.base.yamledit import as_saved, plain, with_sections
from mptp.base.yamlfile import Document
from mptp.editor.job_list import joined_jobs, with_jobs
from mptp.editor.jobs_file import JobsFile, JobsOnDisk
from mptp.editor.layout import Layout, Wall, layout_of, sections_of
from mptp.editor.merging import merged
from mptp.world.floors import DrawnFloor, Floor
from mptp.world.reader import is_bare_map, maps_by_floor, spec_of
from mptp.world.schema import Drawing

log = logging.getLogger(__name__)


class ChangedOnDiskError(InputError):
    """Saving was refused, because the file is no longer the one that the page started from."""


class _Start(NamedTuple):
    """What a tab's changes are counted from."""

    document: Document  # as the tab opened it; changes are made to this text, so an undo brings comments back
    layout: Layout  # what the tab showed of that text
    saved: bytes | None  # the file as the tab last loaded or saved it, or None if there was none
    saved_layout: Layout  # what the tab showed then
    jobs: JobsOnDisk | None  # the jobs file as the tab opened it, if the page has jobs
    saved_jobs: JobsOnDisk | None  # and as the tab last loaded or saved it

    @property
    def version(self) -> str:
        """A hash that tells it from every other start."""
        return hashlib.sha256(json_bytes([self.document.text, *self[1:]])).hexdigest()


class Draft:
    """A world file that is being edited, perhaps with a jobs file. The two are saved together, and share a version.

    `spec` and `maps` describe the file as it was last read, and `layout` as it was last loaded. `version` is that of
    the last load or save. It stands in wherever a method is given none.
    """

    def __init__(self, given: Path, has_jobs: bool = False, jobs: Path | None = None) -> None:
        """`given` is a world file, or a ROS map. For a map, the draft is a new world file beside it, not yet saved.

        With `has_jobs` the layout holds jobs too: those of the file `jobs`, or else of the one beside the world.
        """
        if given.is_dir():
            raise InputError(f"{given}: is a folder; give a world file or a ROS map's YAML file")
        self.path = given
        self._template: str | None = None  # the text of a new world, until its file exists
        if is_bare_map(Document(given)):
            self.path = _new_world_path(given)
            map_line = yaml.safe_dump({"map": given.name}, allow_unicode=True)
            self._template = f"format: 1\n{map_line}robot:\nregions:\n"
        self.jobs_file = JobsFile(self.path, jobs) if has_jobs else None
        self._starts: dict[str, _Start] = {}  # by version
        self.load()

    def read(self) -> None:
        """Read the file and its maps afresh, and leave every tab's start as it is. If that fails, nothing changes."""
        data = self._bytes_on_disk()
        document = Document(self.path, self._template if data is None else None)
        spec = spec_of(document)
        jobs = self._jobs_on_disk()
        self.maps = maps_by_floor(document, spec)
        self._jobs = jobs
        self.spec = spec
        self._on_disk = document
        self._read_bytes = data

    def load(self) -> None:
        """Read the file afresh, as the start of a tab's changes."""
        self.read()
        self.layout = layout_of(plain(self._on_disk.root))
        if self._jobs:
            self.layout.jobs = copy.deepcopy(self._jobs.jobs)
        layout = copy.deepcopy(self.layout)
        self._remember(_Start(self._on_disk, layout, self._read_bytes, layout, self._jobs, self._jobs))

    @property
    def is_new(self) -> bool:
        """Whether the file is yet to be written for the first time."""
        return self._start("").saved is None

    @property
    def has_nav2_params(self) -> bool:
        """Whether any robot takes what the file leaves open from Nav2's parameters."""
        sections = [self.spec.robot, *self.spec.robots.values()]
        return bool(self.spec.nav2_params) or any(section.nav2_params for section in sections)

    def has_changed_since(self, version: str) -> bool:
        """Whether a file on disk is another than the one that a tab with this version last loaded or saved."""
        start = self._start(version)
        return self._bytes_on_disk() != start.saved or self._jobs != start.saved_jobs

    def has_lost_jobs_since(self, version: str) -> bool:
        """Whether the jobs file that a tab with this version last loaded or saved is gone."""
        saved = self._start(version).saved_jobs
        return bool(saved and saved.exists and self._jobs and not self._jobs.exists)

    def floor_named(self, name: str) -> str:
        """The name of that floor, or for "" of the first. A world without `floors` has only one, called ""."""
        if not name:
            return next(iter(self.maps))
        if name not in self.maps:
            raise InputError(unknown("floor", name, self.spec.floors))
        return name

    def maps_in(self, document: Document) -> dict[str, Floor]:
        """Each floor's map. Those that are drawn are as this text has them, with the page's walls."""
        maps = dict(self.maps)
        if any(isinstance(floor, DrawnFloor) for floor in maps.values()):
            spec = spec_of(document)
            for name in maps:
                drawing = spec.floors.get(name, spec).map
                if isinstance(drawing, Drawing):
                    maps[name] = DrawnFloor(drawing)
        return maps

    def document(self, layout: Layout, version: str = "") -> Document:
        """The file as it is on disk, with the changes that a tab has made to its `version` to reach `layout`."""
        start = self._start(version)
        data = self._bytes_on_disk()
        if data is None or data == start.saved:
            return _changed(start.document, start.layout, layout)
        return _changed(Document(self.path), start.saved_layout, layout)

    def jobs_document(self, layout: Layout, version: str = "") -> Document | None:
        """As `document`, for the jobs file. There is none if the draft or the layout has no jobs."""
        start = self._start(version)
        if not (self.jobs_file and self._jobs and start.jobs and layout.jobs):
            return None
        if self._jobs == start.saved_jobs or not self._jobs.exists:
            return with_jobs(Document(self.jobs_file.path, start.jobs.text), start.jobs.jobs, layout.jobs)
        before = start.saved_layout.jobs or start.jobs.jobs
        return with_jobs(Document(self.jobs_file.path, self._jobs.text), before, layout.jobs)

    def joined(self, before: Layout, after: Layout) -> Layout:
        """The layout of the file as it was last read, with the changes from `before` to `after`."""
        joined = layout_of(plain(_changed(self._on_disk, before, after).root))
        current = layout_of(plain(self._on_disk.root))
        renamed = _renamed(current, _new_names(before, after, current))
        ids = {tuple(item.keys_in_file): item.id for item in renamed.all_items}  # which a new name must not change
        items = [replace(item, id=ids.get(tuple(item.keys_in_file), item.id)) for item in joined.all_items]
        if self._jobs:
            current_jobs = self._jobs.jobs
            joined.jobs = joined_jobs(current_jobs, before.jobs or current_jobs, after.jobs or current_jobs)
        return joined.with_items(items)

    def save(self, layout: Layout, version: str, anyway: bool) -> None:
        """Write the page's layout to the file. `version` is the one that the page started from.

        If the file has changed since, this raises ChangedOnDiskError, or with `anyway` merges the changes. A file that
        has a mistake in it is never written over, since someone may be half-way through an edit.
        """
        start = self._start(version)
        self._jobs = self._jobs_on_disk()
        is_merge = self.has_changed_since(version)
        if is_merge and not anyway:
            changed = self.jobs_file.path if self.jobs_file and self._jobs != start.saved_jobs else self.path
            raise ChangedOnDiskError(f"{changed} has changed on disk since it was opened.")
        document = self.document(layout, version)
        spec_of(document)  # a file that cannot be opened again is not written
        data = as_saved(document.text, self.path)
        if len(data) > limits.WORLD_BYTES:
            raise InputError(f"{self.path}: would be larger than the limit of {limits.WORLD_BYTES / 1e6:g} MB")
        jobs = self.jobs_document(layout, version)
        check_writable(self.path)  # or the jobs alone might be saved
        if self.jobs_file and jobs:
            self.jobs_file.write(jobs)
            self._jobs = self._jobs_on_disk()
        write_atomically(self.path, data)
        self._template = None
        layout = copy.deepcopy(layout)
        if is_merge:
            start = start._replace(document=document, layout=layout)
            if self._jobs and layout.jobs:
                start = start._replace(jobs=self._jobs._replace(jobs=layout.jobs))
        self._remember(start._replace(saved=data, saved_layout=layout, saved_jobs=self._jobs))

    def _start(self, version: str) -> _Start:
        if version and version not in self._starts:
            raise ChangedOnDiskError(f"{self.path}: this page started from a version that is not known; reload it")
        return self._starts[version or self.version]

    def _remember(self, start: _Start) -> None:
        version = start.version
        self._starts[version] = start
        self.version = version

    def _jobs_on_disk(self) -> JobsOnDisk | None:
        return self.jobs_file.read() if self.jobs_file else None

    def _bytes_on_disk(self) -> bytes | None:
        try:
            with open(self.path, "rb") as file:
                return file.read(limits.WORLD_BYTES + 1)
        except OSError:
            return None


def _changed(document: Document, before: Layout, after: Layout) -> Document:
    """The document with the changes from one layout to another. It may hold changes of its own to `before`.

    Items are renamed and walls are moved in a step of their own, so that comments and the document's own changes stay
    by their entries.
    """
    floors = list(spec_of(document).floors)
    floors += [item.floor for item in before.all_items if item.floor is not UNSET and item.floor not in floors]
    current = layout_of(plain(document.root))
    names = _new_names(before, after, current)
    moved, walls = _joined_walls(before, after, current)
    document = _with_changes(document, current, replace(_renamed(current, names), walls=moved), floors)
    return _with_changes(document, replace(_renamed(before, names), walls=moved), replace(after, walls=walls), floors)


def _joined_walls(before: Layout, after: Layout, current: Layout) -> tuple[list[Wall], list[Wall]]:
    """The current walls once the page has moved them, and once it has also deleted and added some.

    A wall has no name, so it is known by where it stands.
    """
    walls = current.walls or []
    if before.walls is UNSET or after.walls is UNSET:
        return walls, walls
    by_id = {wall.id: wall for wall in after.walls}
    fates = defaultdict[str, list[Wall | None]](list)  # a list, since two walls may stand in one place
    for wall in before.walls:
        fates[repr((wall.floor, wall.keys))].append(by_id.pop(wall.id, None))
    moved = []
    kept = []
    for wall in walls:
        fate = (fates[repr((wall.floor, wall.keys))] or [wall]).pop(0)
        moved.append(fate or wall)
        if fate:
            kept.append(fate)
    return moved, [*kept, *by_id.values()]


def _new_names(before: Layout, after: Layout, current: Layout) -> dict[tuple[str, ...], str]:
    """The new name of each renamed item, by its keys in the file. Names that other items have had are left out."""
    names_after = {item.id: item.name for item in after.all_items}
    taken = {(item.floor, item.name) for item in [*before.all_items, *current.all_items]}
    names = {}
    for item in before.all_items:
        name = names_after.get(item.id)
        if item.name and name and (item.floor, name) not in taken:
            names[tuple(item.keys_in_file)] = name
    return names


def _renamed(layout: Layout, names: dict[tuple[str, ...], str]) -> Layout:
    items = [replace(item, name=names.get(tuple(item.keys_in_file), item.name)) for item in layout.all_items]
    return layout.with_items(items)


def _with_changes(document: Document, before: Layout, after: Layout, floors: list[str]) -> Document:
    """The document with those sections rewritten that differ between two layouts."""
    old_sections = sections_of(before, floors)
    current = plain(document.root)
    changes = {}
    for name, section in sections_of(after, floors).items():
        if section != old_sections.get(name):
            changes[name] = merged(old_sections.get(name), section, current.get(name))
    if not changes:
        return document
    return Document(document.path, with_sections(document, changes))


def _new_world_path(ros_map: Path) -> Path:
    """The first of MAP-world.yaml, MAP-world-2.yaml and so on that does not exist."""
    first = ros_map.with_name(f"{ros_map.stem}-world.yaml")
    path = first
    number = 1
    while os.path.lexists(path):
        number += 1
        path = ros_map.with_name(f"{ros_map.stem}-world-{number}.yaml")
    if path != first:
        log.info(f"This starts {path}. To go on with {first}, give that file.")
    return path
