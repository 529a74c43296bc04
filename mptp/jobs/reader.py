"""Reads a jobs file. Each job remembers its file and line, by which all that is said of it later is told."""

from dataclasses import dataclass
from typing import Annotated, Any

import yaml
from msgspec import Meta, Struct, field

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.base.files import PathLike, beside
from mptp.base.records import ListedJob
from mptp.base.yamlfile import Document, items_of, parse_number
from mptp.jobs.slips import NUMBERS, TIMES, not_seconds, number_meant_by, suggestion

FORMAT = 1

Amount = Annotated[float, Meta(ge=0, le=limits.JOB_NUMBER)]
PositiveAmount = Annotated[float, Meta(gt=0, le=limits.JOB_NUMBER)]


class Entry(Struct, frozen=True):
    """A job as it is typed. None stands for a key that is not given."""

    visit: str | None = None
    origin: str | None = field(default=None, name="from")
    to: str | None = None
    load: Amount | None = None
    seconds: Amount | None = None
    earliest: Amount | None = None
    latest: Amount | None = None


class Battery(Struct, frozen=True):
    """How far a robot drives on one charge, where it can charge, and how long that takes."""

    metres: PositiveAmount
    chargers: str | list[str] | None = None
    seconds: Amount = 0.0

    @property
    def places(self) -> list[str]:
        """The chargers, also if only one is given, with no brackets."""
        if isinstance(self.chargers, str):
            return [self.chargers]
        return self.chargers or []


class _File(Struct, frozen=True):
    jobs: Any
    format: int = FORMAT
    capacity: PositiveAmount | None = None
    battery: Battery | None = None
    returns: bool = field(default=True, name="return")


@dataclass(frozen=True)
class Jobs:
    """The content of a jobs file."""

    document: Document
    jobs: list[ListedJob]
    capacity: float | None
    battery: Battery | None
    returns: bool

    def line_of(self, *keys: str | int) -> str:
        """The file and the line of the value at these keys."""
        return _line_of(self.document, *keys)


def read_jobs(path: PathLike) -> Jobs:
    """The jobs in the file at this path."""
    if str(path).lower().endswith((".csv", ".tsv", ".xlsx", ".xls", ".ods")):
        raise InputError(
            f"{path}: a spreadsheet is saved as CSV and named in a jobs file, by the line `jobs: NAME.csv`"
        )
    return jobs_of(Document(path))


def jobs_of(document: Document) -> Jobs:
    """The jobs that the document lists, or that the CSV file which it names does."""
    if document.has_key("regions") and not document.has_key("jobs"):
        raise document.error((), "this is a world file, not a jobs file; the world follows --world")
    document.check_format("jobs", FORMAT)
    spec = document.read(_File)
    if isinstance(spec.jobs, yaml.ScalarNode) and not spec.jobs.tag.endswith(":null"):
        entries = _entries_of_spreadsheet(document, document.read_value(spec.jobs, str, "jobs"))
    else:
        _refuse_slips(document, spec.jobs)
        listed = document.read_value(spec.jobs, list[Entry], "jobs")
        entries = [(_line_of(document, "jobs", index), entry) for index, entry in enumerate(listed)]
    if len(entries) > limits.ORDERS:
        raise InputError(
            f"{entries[limits.ORDERS][0]}: {len(entries):,} jobs are more than the limit of {limits.ORDERS}"
        )
    jobs = [_checked(line, entry) for line, entry in entries]
    return Jobs(document, jobs, spec.capacity, spec.battery, spec.returns)


def _refuse_slips(document: Document, jobs: yaml.Node) -> None:
    """These get plainer words than the schema has for them."""
    for job in items_of(jobs):
        if not isinstance(job, yaml.MappingNode):
            continue
        for key, value in job.value:
            if not isinstance(key, yaml.ScalarNode) or not isinstance(value, yaml.ScalarNode):
                continue
            meant = number_meant_by(key.value)
            if meant and key.value not in NUMBERS:
                raise InputError(f"{document.place_of(key)}: unknown key {key.value[:60]!r}; {suggestion(meant)}")
            if key.value in TIMES and not value.tag.endswith(":null") and parse_number(value.value) is None:
                raise InputError(f"{document.place_of(value)}: {key.value}: {not_seconds(key.value, value.value)}")


def _entries_of_spreadsheet(document: Document, name: str) -> list[tuple[str, Entry]]:
    from mptp.jobs.csv_file import read_rows

    path = beside(document.path, name)
    if not path.is_file():
        raise document.error(("jobs",), f"jobs: expected a list of jobs or the name of a CSV file; there is no {path}")
    return [(line, Entry(**cells)) for line, cells in read_rows(path)]


def _line_of(document: Document, *keys: str | int) -> str:
    line, _, _column = document.place(*keys).rpartition(":")
    return line


def _checked(line: str, entry: Entry) -> ListedJob:
    if entry.visit and (entry.origin or entry.to):
        raise InputError(f"{line}: a job has either `visit`, or `from` and `to`; this one has both")
    if entry.visit:
        places = [entry.visit]
    elif entry.origin and entry.to:
        places = [entry.origin, entry.to]
    elif entry.origin or entry.to:
        missing = "to" if entry.origin else "from"
        raise InputError(f"{line}: this delivery has no `{missing}`; for a job at one place, write `visit`")
    else:
        raise InputError(f"{line}: this job names no place; give it `visit`, or `from` and `to`")
    if entry.visit and entry.load:
        raise InputError(f"{line}: a visit carries no load; for a delivery, write `from` and `to`")
    load = entry.load
    if load is None:
        load = 0.0 if entry.visit else 1.0
    earliest = entry.earliest or 0.0
    if entry.latest is not None and entry.latest < earliest:
        raise InputError(f"{line}: `latest` ({entry.latest:g} s) is before `earliest` ({earliest:g} s)")
    return ListedJob(line, places, load, entry.seconds or 0.0, earliest, entry.latest)
