"""The world file that the page works on: what it held, what it would hold with the page's changes, and saving.

The page's changes are made to the file's text, so comments and everything that the page does not edit stay as they
are. If the file has changed on disk meanwhile, the two sets of changes can be joined by a three-way merge.
"""

import hashlib
import logging
import os
from pathlib import Path
from typing import Any

import yaml
from msgspec.structs import replace

from mptp.base import limits
from mptp.base.errors import InputError, unknown
from mptp.base.files import write_atomically
from mptp.base.yamledit import as_saved, plain, with_sections
from mptp.base.yamlfile import Document
from mptp.editor.layout import Layout, layout_of, sections_of
from mptp.world.reader import is_bare_map, maps_by_floor, spec_of

log = logging.getLogger(__name__)


class ChangedOnDiskError(InputError):
    """Saving was refused, because the file is no longer the one that the page started from."""


class Draft:
    """A world file that is being edited. `spec`, `maps` and `layout` describe it as it was last loaded."""

    def __init__(self, given: Path) -> None:
        """`given` is a world file, or a ROS map. For a map, the draft is a new world file beside it, not yet saved."""
        if given.is_dir():
            raise InputError(f"{given}: is a folder; give a world file or a ROS map's YAML file")
        self.path = given
        self._template: str | None = None  # the text of a new world, until its file exists
        if is_bare_map(Document(given)):
            self.path = _new_world_path(given)
            map_line = yaml.safe_dump({"map": given.name}, allow_unicode=True)
            self._template = f"format: 1\n{map_line}robot:\nregions:\n"
        self.load()

    def load(self) -> None:
        """Read the file afresh. If that fails, the draft keeps the text that it had."""
        saved = self._bytes_on_disk()
        if saved is None:
            document = Document(self.path, self._template)
        else:
            document = Document(self.path)
        self.spec = spec_of(document)
        self.maps = maps_by_floor(document, self.spec)
        self._document = document
        self._saved = saved  # the file's bytes when it was last loaded or saved
        self.layout = layout_of(plain(document.root))

    @property
    def is_new(self) -> bool:
        """Whether the file is yet to be written for the first time."""
        return self._saved is None

    @property
    def has_nav2_params(self) -> bool:
        """Whether any robot takes what the file leaves open from Nav2's parameters."""
        sections = [self.spec.robot, *self.spec.robots.values()]
        return bool(self.spec.nav2_params) or any(section.nav2_params for section in sections)

    @property
    def version(self) -> str:
        """A hash of the file as it was last loaded or saved. Each open page keeps the one that it started from."""
        return hashlib.sha256(self._saved or b"").hexdigest()

    def floor_named(self, name: str) -> str:
        """The name of that floor, or for "" of the first. A world without `floors` has only one, called ""."""
        if not name:
            return next(iter(self.maps))
        if name not in self.maps:
            raise InputError(unknown("floor", name, self.spec.floors))
        return name

    def document(self, layout: Layout, base: Document | None = None) -> Document:
        """The file's text with the changes that lead to `layout`. They are made to `base`, or else to the loaded text.

        Items are renamed in a step of their own, so that comments stay by their entries.
        """
        renamed = self._with_names_of(layout)
        document = self._with_changes(base or self._document, self.layout, renamed)
        return self._with_changes(document, renamed, layout)

    def save(self, layout: Layout, version: str, anyway: bool) -> None:
        """Write the page's layout to the file. `version` is the one that the page started from.

        If the file has changed since, this raises ChangedOnDiskError, or with `anyway` merges the changes.
        """
        base = None
        if self._bytes_on_disk() != self._saved or version != self.version:
            if not anyway:
                raise ChangedOnDiskError(f"{self.path} has changed on disk since it was opened.")
            base = self._valid_document_on_disk()
        document = self.document(layout, base)
        spec_of(document)  # a file that cannot be opened again is not written
        data = as_saved(document.text, self.path)
        if len(data) > limits.WORLD_BYTES:
            raise InputError(f"{self.path}: would be larger than the limit of {limits.WORLD_BYTES / 1e6:g} MB")
        write_atomically(self.path, data)
        self._saved = data  # changes are still made to the text as it was opened, so an undo brings comments back

    def _bytes_on_disk(self) -> bytes | None:
        try:
            with open(self.path, "rb") as file:
                return file.read(limits.WORLD_BYTES + 1)
        except OSError:
            return None

    def _valid_document_on_disk(self) -> Document | None:
        """The file as it is now, or None if it is gone or is no world file any more."""
        try:
            document = Document(self.path)
            spec_of(document)
        except InputError:
            return None
        return document

    def _with_names_of(self, layout: Layout) -> Layout:
        """The loaded layout with its items named as in `layout`, except where a loaded item has that name already."""
        new_names = {item.id: item.name for item in layout.all_items}
        taken = {(item.floor, item.name) for item in self.layout.all_items}
        items = []
        for item in self.layout.all_items:
            new_name = new_names.get(item.id)
            if item.name and new_name and (item.floor, new_name) not in taken:
                item = replace(item, name=new_name)
            items.append(item)
        return self.layout.with_items(items)

    def _with_changes(self, document: Document, before: Layout, after: Layout) -> Document:
        """The document with those sections rewritten that differ between two layouts."""
        old_sections = sections_of(before, self.spec.floors)
        current = plain(document.root)
        changes = {}
        for name, section in sections_of(after, self.spec.floors).items():
            if section != old_sections.get(name):
                changes[name] = _merged(old_sections.get(name), section, current.get(name))
        if not changes:
            return document
        return Document(self.path, with_sections(document, changes))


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


def _merged(before: Any, after: Any, current: Any) -> Any:
    """A three-way merge: the page's change from `before` to `after`, made to `current`, which others may have changed.

    Mappings are merged key by key. Where both sides have changed the same value, the page wins.
    """
    if current == before:
        return after
    are_mappings = isinstance(current, dict) and isinstance(before, dict | None) and isinstance(after, dict | None)
    if not are_mappings:
        return after
    old = before or {}
    new = after or {}
    deleted = old.keys() - new.keys()
    merged = {key: value for key, value in current.items() if key not in deleted}
    for key, value in new.items():
        if value != old.get(key):
            merged[key] = _merged(old.get(key), value, current.get(key))
    return merged or after  # the page says whether an empty section is left out
