"""Says of jobs what the planner says of a task: by the job's file and line, and with the names as typed."""

import logging
import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mptp.base.errors import InputError, LimitError, NoPlanError
from mptp.base.records import Legend, ListedJob

_MOST_NAMED = 10  # jobs in one message
_WORD = re.compile(r"(?<![\w./\\-])[a-z][\w-]*(?![\w/\\-]|\.\w)")  # and no part of a file's path


def as_typed(legend: Legend, text: str) -> str:
    """The text with the user's names for the objects in it.

    A name that differs only in its capitals stays, since it might be an ordinary word of the sentence.
    """

    def typed(word: re.Match[str]) -> str:
        name = legend.names.get(word[0], word[0])
        return word[0] if name.lower() == word[0] else name

    return _WORD.sub(typed, text)


def of_job(job: ListedJob, remark: str) -> str:
    """A line such as "jobs.yaml:3: the visit to lab ...", which ends with the remark."""
    return f"{job.line}: {job} {remark}"


def listed(lines: Sequence[str]) -> str:
    """The lines, or the first of them if they are many."""
    shown = list(lines[:_MOST_NAMED])
    if len(lines) > _MOST_NAMED:
        shown.append(f"The same holds for {len(lines) - _MOST_NAMED} more jobs.")
    return "\n".join(shown)


def at_place(legend: Legend, place: str, cause: str) -> list[str]:
    """A line for each job that this cause keeps from its place, or else one for the robots that must return there."""
    jobs = [job for name, job in legend.jobs.items() if place in legend.stops[name]]
    if not jobs and legend.returns and place in legend.homes.values():
        return [f"{legend.path}: a robot cannot return: {cause} With `return: false` it need not."]
    return [of_job(job, f"cannot be done: {cause}") for job in jobs]


def why_no_plan(legend: Legend) -> str:
    """For jobs that may each be possible, but are proved not to be so together."""
    return f"{legend.path}: no order of the jobs {_demands(legend)}."


def clash(legend: Legend, group: list[str], late: float) -> str:
    """For jobs that need a robot each, and outnumber the robots. One of them would be so many seconds late."""
    cause = "The robot can do either of these in time, but not both"
    if len(legend.homes) > 1:
        cause = f"No robot can do two of these {len(group)} in time, and there are {len(legend.homes)} robots"
    jobs = [job for name, job in legend.jobs.items() if name in group]
    lines = [of_job(job, f"is due by {job.latest:g} s, which clashes with another job.") for job in jobs]
    opening = f"{legend.path}: no order of the jobs meets every deadline. {cause}"
    return f"{opening}, so one would be at least {seconds(late)} late:\n{listed(lines)}"


def none_found(legend: Legend) -> str:
    """For jobs that are not proved impossible."""
    return f"{legend.path}: no order of the jobs was found that {_demands(legend)}, though one may exist."


def _demands(legend: Legend) -> str:
    limits = []
    if any(job.latest is not None for job in legend.jobs.values()):
        limits.append("meets every deadline")
    if legend.battery is not None:
        limits.append(f"keeps within the battery's {legend.battery:g} m")
    return " and ".join(limits) or "can be driven"


def shortfall(legend: Legend, late: dict[str, float], left_out: list[str]) -> str:
    """The jobs that the best routes leave out, or finish late by so many seconds."""
    obstacle = "there is no way to fit it in"
    if legend.battery is not None:
        obstacle = f"the battery's {legend.battery:g} m do not last for it"
    lines = [of_job(legend.jobs[name], f"is left out: {obstacle}.") for name in left_out]
    for name in sorted(late, key=lambda name: -late[name]):
        job = legend.jobs[name]
        lines.append(of_job(job, f"is {seconds(late[name])} late; its `latest` is {job.latest:g} s."))
    if not lines:
        return ""
    return f"In the best order that was found:\n{listed(lines)}"


def seconds(span: float) -> str:
    """A span of time that is above 0, to a tenth of a second."""
    return f"{max(span, 0.1):.1f} s"


@contextmanager
def in_users_words(legend: Legend | None) -> Iterator[None]:
    """Put the names as typed into the errors and this thread's warnings that arise inside. With no legend, none."""
    if legend is None:
        yield
        return
    thread = threading.get_ident()

    def reworded(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.WARNING:
            record.msg = as_typed(legend, record.getMessage())
            record.args = ()
        return True

    logs = [logging.getLogger(name) for name in list(logging.root.manager.loggerDict) if name.startswith("mptp.")]
    for log in logs:
        log.addFilter(reworded)
    try:
        yield
    except (InputError, NoPlanError, LimitError) as error:
        error.args = ("\n".join(_reworded_line(legend, line) for line in str(error).split("\n")),)
        raise
    finally:
        for log in logs:
            log.removeFilter(reworded)


def _reworded_line(legend: Legend, line: str) -> str:
    """The part that `of_job` wrote has the names as typed already."""
    for job in legend.jobs.values():
        opening = of_job(job, "")
        if line.startswith(opening):
            return opening + as_typed(legend, line.removeprefix(opening))
    return as_typed(legend, line)
