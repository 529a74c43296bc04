"""The one world file that the page works on: what it held, what it would hold with the page's changes, and saving."""

import contextlib
import hashlib
import itertools
import logging
import os
from pathlib import Path
from typing import Any

import yaml
from msgspec.structs import replace

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.base.files import write_atomically
from mptp.base.yamledit import as_saved, plain, with_sections
from mptp.base.yamlfile import Document
from mptp.editor.layout import Layout, layout_of, sections_of
from mptp.world.reader import floor_of, is_bare_map, spec_of

log = logging.getLogger(__name__)


class ChangedOnDiskError(InputError):
    pass


class Draft:
    def __init__(self, given: Path) -> None:
        """For a bare ROS map, a world beside it that does not exist yet."""
        if given.is_dir():
            raise InputError(f"{given}: is a folder; give a world file or a ROS map's YAML file")
        self.path, self._blank = given, ""
        if is_bare_map(Document(given)):
            names = (given.with_name(f"{given.stem}-world{f'-{n}' * (n > 1)}.yaml") for n in itertools.count(1))
            self.path = next(name for name in names if not os.path.lexists(name))
            self._blank = f"format: 1\n{yaml.safe_dump({'map': given.name}, allow_unicode=True)}robot:\nregions:\n"
            if (first := given.with_name(f"{given.stem}-world.yaml")) != self.path:
                log.info(f"This starts {self.path}. To go on with {first}, give that file.")
        self.load()

    def load(self) -> None:
        held = self._on_disk()
        document = Document(self.path, self._blank if held is None and self._blank else None)
        self.spec = spec_of(document)
        self.floor, self._document, self._held = floor_of(document, self.spec), document, held
        self.layout = layout_of(plain(document.root))

    @property
    def is_new(self) -> bool:
        return self._held is None

    @property
    def version(self) -> str:
        """Of the file on disk. Each open page keeps the one that it started from."""
        return hashlib.sha256(self._held or b"").hexdigest()

    def _on_disk(self) -> bytes | None:
        try:
            with open(self.path, "rb") as file:
                return file.read(limits.WORLD_BYTES + 1)
        except OSError:
            return None

    def document(self, layout: Layout, base: Document | None = None) -> Document:
        """With the sections that the page has changed. Names change first, so that comments stay by their entries."""
        names, taken = {item.id: item.name for item in layout.items}, {item.name for item in self.layout.items}
        renamed = [
            replace(item, name=name) if item.name and (name := names.get(item.id, "")) and name not in taken else item
            for item in self.layout.items
        ]
        document, before = base or self._document, sections_of(self.layout)
        for after in map(sections_of, (replace(self.layout, items=renamed), layout)):
            held = plain(document.root)
            if changes := {k: _merged(before[k], after[k], held.get(k)) for k in after if after[k] != before[k]}:
                document = Document(self.path, with_sections(document, changes))
            before = after
        return document

    def save(self, layout: Layout, version: str, anyway: bool) -> None:
        """`anyway` puts the page's changes into a file that someone else has changed meanwhile."""
        base = None
        if self._on_disk() != self._held or version != self.version:
            if not anyway:
                raise ChangedOnDiskError(f"{self.path} has changed on disk since it was opened.")
            with contextlib.suppress(InputError):
                spec_of(theirs := Document(self.path))
                base = theirs
        spec_of(document := self.document(layout, base))
        if len(data := as_saved(document.text, self.path)) > limits.WORLD_BYTES:
            raise InputError(f"{self.path}: would be larger than the limit of {limits.WORLD_BYTES / 1e6:g} MB")
        write_atomically(self.path, data)
        self._held = data  # changes are still made to the text as it was opened, so an undo brings comments back


def _merged(before: Any, after: Any, held: Any) -> Any:
    """The step from `before` to `after`, made on what is held, which others may have changed elsewhere."""
    if (
        held == before
        or not isinstance(held, dict)
        or not all(isinstance(each, dict | None) for each in (before, after))
    ):
        return after
    old, new = before or {}, after or {}
    changed = {key: _merged(old.get(key), value, held.get(key)) for key, value in new.items() if value != old.get(key)}
    return {key: value for key, value in held.items() if key in new or key not in old} | changed or after
