"""The jobs that the page edits, and their conversion from and to the text of a jobs file.

As with the world, changes are made to the file's text, so its comments stay. Jobs that come from a CSV file are only
shown: that file is never written.
"""

from typing import Any

import yaml
from msgspec import Struct

from mptp.base import limits
from mptp.base.files import beside
from mptp.base.yamledit import flow, plain, with_sections
from mptp.base.yamlfile import TRUTH, Document, items_of
from mptp.editor.merging import merged
from mptp.jobs.csv_file import read_rows
from mptp.jobs.reader import FORMAT


class JobEntry(Struct, forbid_unknown_fields=True):
    """One job on the page."""

    id: str  # stays the same when the job is changed or moved
    keys: dict[str, Any]  # those of its entry in the file


class JobList(Struct, forbid_unknown_fields=True):
    """All that the page can change in a jobs file."""

    entries: list[JobEntry]
    rules: dict[str, Any]  # the file's other keys: `capacity`, `battery` and `return`
    spreadsheet: str | None = None  # the CSV file that the entries come from, if they do


def job_list_of(document: Document) -> JobList:
    """The jobs as the file has them. Their values are not checked, so that mistakes can be mended on the page."""
    if not document.has_key("jobs"):
        raise document.error((), "this is no jobs file: the key 'jobs' is missing")
    document.check_format("jobs", FORMAT)
    list(document.leaves())  # which refuses aliases that expand without end
    rules = plain(document.root)
    rules.pop("format", None)
    listed = rules.pop("jobs") or []
    spreadsheet = None
    if isinstance(listed, str):
        spreadsheet = listed
        rows = read_rows(beside(document.path, spreadsheet))
        listed = [{key.replace("origin", "from"): cell for key, cell in cells.items()} for _, cells in rows]
    if not isinstance(listed, list) or not all(isinstance(keys, dict) for keys in listed):
        raise document.error(("jobs",), "jobs: expected a list of jobs, each like {visit: kitchen}")
    if len(listed) > limits.ORDERS:
        raise document.error(("jobs",), f"{len(listed):,} jobs are more than the limit of {limits.ORDERS}")
    entries = [JobEntry(f"job {index}", keys) for index, keys in enumerate(listed)]
    return JobList(entries, _as_the_page_has_them(document, rules), spreadsheet)


def _as_the_page_has_them(document: Document, rules: dict[str, Any]) -> dict[str, Any]:
    """`return` becomes true or false, and the chargers a list of names."""
    if rules.get("return") is not None:
        rules["return"] = TRUTH.get(flow(rules["return"]).strip("'").lower(), rules["return"])
    battery = rules.get("battery")
    if not isinstance(battery, dict | None):
        raise document.error(("battery",), "battery: expected keys and values, like {metres: 400, chargers: [dock]}")
    if battery and battery.get("chargers") is not None:
        nodes = items_of(document.within("battery", "chargers").root)
        battery["chargers"] = [node.value for node in nodes if isinstance(node, yaml.ScalarNode)]
    return rules


def with_jobs(document: Document, before: JobList, after: JobList) -> Document:
    """The document with the changes from one list to another. It may hold changes of its own to `before`."""
    if before == after:
        return document
    current = job_list_of(document)
    wanted = joined_jobs(current, before, after)
    changed = [key for key in wanted.rules | current.rules if wanted.rules.get(key) != current.rules.get(key)]
    document = _with(document, {key: wanted.rules.get(key) for key in changed})
    if wanted.spreadsheet:
        return _with(document, {"jobs": wanted.spreadsheet})
    if not current.spreadsheet:
        # Jobs are moved and deleted, then changed, and only then added, so that each comment stays with its job.
        old = {entry.id: entry.keys for entry in current.entries}
        staying = [entry for entry in wanted.entries if entry.id in old]
        document = _with(document, {"jobs": [old[entry.id] for entry in staying]})
        document = _with(document, {"jobs": [entry.keys for entry in staying]})
    return _with(document, {"jobs": [entry.keys for entry in wanted.entries]})


def _with(document: Document, sections: dict[str, Any]) -> Document:
    return Document(document.path, with_sections(document, sections))


def joined_jobs(current: JobList, before: JobList, after: JobList) -> JobList:
    """The file's list with the page's changes: in the file's order, unless the page has moved any job."""
    rules = merged(before.rules, after.rules, current.rules)
    if (before.entries, before.spreadsheet) == (after.entries, after.spreadsheet):
        return JobList(current.entries, rules, current.spreadsheet)
    old = {entry.id: entry.keys for entry in before.entries}
    twins = _twins(before.entries, current.entries)
    entries = []
    for entry in after.entries:
        if entry.id in twins:
            twin = twins[entry.id]
            entries.append(JobEntry(twin.id, merged(old[entry.id], entry.keys, twin.keys)))
        elif entry.keys != old.get(entry.id):
            entries.append(JobEntry(f"new {entry.id}", entry.keys))
    known = {twin.id for twin in twins.values()}
    gained = [entry for entry in current.entries if entry.id not in known]
    entries += gained
    if not _is_reordered(before.entries, after.entries):
        ranks = {entry.id: rank for rank, entry in enumerate(current.entries)}
        entries.sort(key=lambda entry: ranks.get(entry.id, len(ranks)))
    return JobList(entries, rules, after.spreadsheet)


def _is_reordered(before: list[JobEntry], after: list[JobEntry]) -> bool:
    """Whether any job was moved, rather than only changed, deleted or added at the end."""
    ranks = {entry.id: rank for rank, entry in enumerate(before)}
    order = [ranks.get(entry.id, len(ranks)) for entry in after]
    return order != sorted(order)


def _twins(before: list[JobEntry], current: list[JobEntry]) -> dict[str, JobEntry]:
    """The file's entry for each id of the page that still has one. A job is known by its keys, or else its places."""
    twins = dict[str, JobEntry]()
    unmatched = list(current)
    for likeness in (dict, _places_of):
        for entry in before:
            twin = next((other for other in unmatched if likeness(other.keys) == likeness(entry.keys)), None)
            if twin and entry.id not in twins:
                twins[entry.id] = twin
                unmatched.remove(twin)
    return twins


def _places_of(keys: dict[str, Any]) -> list[Any]:
    return [keys.get(key) for key in ("visit", "from", "to")]
