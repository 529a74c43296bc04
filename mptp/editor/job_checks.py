"""Finds the mistakes in the page's jobs, and tells each by its job. The rules are those of the usual reader."""

import re

from mptp.base.errors import MptpError
from mptp.base.yamledit import flow
from mptp.base.yamlfile import Document
from mptp.editor.job_list import JobList
from mptp.jobs.reader import jobs_of
from mptp.jobs.translation import as_pddl
from mptp.world.model import World

RULES = "rules of the jobs"  # the id of a mistake that is about no single job
_NAME = "the jobs"  # stands for a path in the reader's messages
_MAX_READINGS = 20  # each finds at most one mistake, and the page must not wait long


def mistakes_in(jobs: JobList, world: World | None) -> list[tuple[str, str]]:
    """The id of each faulty job, with its mistake. Without a world, the places are not checked.

    The reader stops at its first error, so the jobs are read again without each faulty one.
    """
    entries = list(jobs.entries)
    mistakes = list[tuple[str, str]]()
    while entries and len(mistakes) < _MAX_READINGS:
        lines = ["jobs:", *(f"- {flow(entry.keys)}" for entry in entries)]  # so a line's number tells the job
        lines += [f"{flow(key)}: {flow(value)}" for key, value in jobs.rules.items()]
        try:
            read = jobs_of(Document(_NAME, "\n".join(lines)))
            if world:
                as_pddl(read, world)
            break
        except MptpError as error:
            place = re.match(rf"{_NAME}:(\d+)(:\d+)?: (jobs\.)?", str(error))
            index = int(place[1]) - 2 if place else -1
            cause = str(error).removeprefix(place[0] if place else "")
            if index not in range(len(entries)):
                return [*mistakes, (RULES, cause)]
            mistakes.append((entries.pop(index).id, cause))
    return mistakes


def told_by_job(message: str, document: Document) -> str:
    """The message with "Job 3" for that job's file and line, since the text that it points into may not be saved."""
    listed = document.within("jobs").root.value
    lines = [node.start_mark.line + 1 for node in listed] if isinstance(listed, list) else []

    def job_at(place: re.Match[str]) -> str:
        line = int(place[1])
        return f"Job {lines.index(line) + 1}" if lines.count(line) == 1 else "Jobs"

    return re.sub(rf"{re.escape(document.path)}:(\d+)(:\d+)?", job_at, message)
