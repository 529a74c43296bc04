"""The jobs file that goes with the page's world: where it lies, what it holds, and writing it."""

import itertools
import os
from pathlib import Path
from typing import NamedTuple

from mptp.base import limits, watch
from mptp.base.errors import InputError
from mptp.base.files import write_atomically
from mptp.base.yamledit import as_saved, flow
from mptp.base.yamlfile import Document
from mptp.editor.job_list import JobList, job_list_of
from mptp.jobs.reader import FORMAT

_SPREADSHEETS = (".csv", ".tsv", ".xlsx", ".xls", ".ods")


class JobsOnDisk(NamedTuple):
    """A jobs file at one moment."""

    text: str
    jobs: JobList  # which changes with a CSV file too
    exists: bool  # if not, `text` is what a new file begins with


class JobsFile:
    """A jobs file, which need not exist yet."""

    def __init__(self, world: Path, given: Path | None) -> None:
        """Without `given`, or for a CSV file, it is the first of NAME-jobs.yaml, NAME-jobs-2.yaml and so on that fits.

        Those lie beside the world. One fits if it is new, or is a jobs file and names that CSV file, if one is given.
        """
        spreadsheet = None
        stem = world.stem.removesuffix("-world")
        if given and given.suffix.lower() in _SPREADSHEETS:
            spreadsheet = os.path.relpath(given.resolve(), world.parent.resolve())
            stem = given.stem
        self._template = f"format: {FORMAT}\njobs: {flow(spreadsheet or [])}\n"
        if given and not spreadsheet:
            self.path = given
            return
        for suffix in itertools.chain([""], (f"-{number}" for number in itertools.count(2))):
            self.path = world.with_name(f"{stem}-jobs{suffix}.yaml")
            if not os.path.lexists(self.path) or self._fits(spreadsheet):
                break

    def _fits(self, spreadsheet: str | None) -> bool:
        document = Document(self.path)  # a slip in its YAML is told, or the user would miss these jobs without a word
        return document.has_key("jobs") and spreadsheet in (None, document.within("jobs").root.value)

    def read(self) -> JobsOnDisk:
        """The file as it is now."""
        watch.note(self.path)
        exists = os.path.lexists(self.path)
        document = Document(self.path, None if exists else self._template)
        return JobsOnDisk(document.text, job_list_of(document), exists)

    def write(self, document: Document) -> None:
        """Save the document, unless the file has that text already, or is new and would say nothing."""
        jobs = job_list_of(document)  # a file that cannot be opened again is not written
        present = self.read()
        if document.text == present.text and (present.exists or not jobs.entries):
            return
        data = as_saved(document.text, self.path)
        if len(data) > limits.WORLD_BYTES:
            raise InputError(f"{self.path}: would be larger than the limit of {limits.WORLD_BYTES / 1e6:g} MB")
        write_atomically(self.path, data)
