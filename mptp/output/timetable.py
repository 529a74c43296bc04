"""A plan that was made from jobs, as a timetable for each robot: in whole seconds, plain words and the typed names.

A robot's rows follow one another without a gap. A replan's times go on from those of the plan that it replaces, since
the jobs' earliest and latest times are on that clock.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, zip_longest
from typing import Literal, NamedTuple

from mptp.base.records import Legend, ListedJob, PlannedAction, PlanRecord
from mptp.output.rides import rides_of, stretches_of
from mptp.output.text import localiser_text
from mptp.output.typed_names import in_words, typed
from mptp.output.wording import centimetres, largest_position_error

_MOMENT = 0.01  # seconds; PDDL puts a few thousandths between events

Kind = Literal["drive", "lift", "wait", "work", "charge"]


class Row(NamedTuple):
    """One thing that a robot does."""

    start: int  # seconds
    end: int
    kind: Kind
    text: str
    action: int  # its place in the plan's actions; a wait has that of the action which follows


def timetable(plan: PlanRecord) -> dict[str, list[Row]]:
    """Each robot's rows, by its name as typed. A robot with nothing to do has none."""
    assert plan.jobs
    return {typed(robot, plan.jobs): list(_rows(plan, plan.jobs, robot)) for robot in plan.jobs.homes}


def timetable_text(plan: PlanRecord) -> str:
    """The timetables, between a line on the whole and sentences on how good and how safe the plan is."""
    tables = timetable(plan)
    width = len(str(_end(plan)))
    lines = [headline(plan)]
    for robot, rows in tables.items():
        lines += ["", f"Timetable of {robot}"]
        lines += [f"  {row.start:>{width}} s to {row.end:>{width}} s  {_one_line(row.text)}" for row in rows]
        if not rows:
            lines.append("  nothing to do")
    return "\n".join([*lines, "", *remarks(plan)])


def headline(plan: PlanRecord) -> str:
    """A sentence on when all is done."""
    assert plan.jobs
    count = sum(action.name in ("visit", "drop") for action in plan.actions)
    jobs = "1 job" if count == 1 else f"{count} jobs"
    if plan.origin and plan.origin.done:
        jobs += " left"
    return f"{jobs}: all is done after {_duration(_end(plan))}, with {plan.length:.1f} m of driving."


def remarks(plan: PlanRecord) -> list[str]:
    """Sentences on how good the plan is, how likely to fail, and how well the robots know where they are."""
    sentences = []
    if _clock(plan):
        sentences.append(f"This is the rest of a plan, from {round(_clock(plan))} s on its clock.")
    if plan.status == "optimal":
        sentences.append("This is the fastest plan, to within half a percent.")
    elif plan.lower_bound:
        sentences.append(f"No plan can be done before {math.floor(_clock(plan) + plan.lower_bound)} s.")
    if any(action.trajectory for action in plan.actions):
        sentences.append(_risk_sentence(plan))
        error = centimetres(largest_position_error(plan.actions))
        sentences.append(f"Position error: at most {error} at the worst point of the way, 95 times in 100.")
        if plan.amcl:
            sentences.append(localiser_text(plan))
    return sentences + plan.notes


def _risk_sentence(plan: PlanRecord) -> str:
    if plan.risk is None:
        return "The risk of failure was not measured."
    sentence = f"Risk: {plan.risk:.1%} of simulated runs fail, as when a robot hits something, gets lost or is late."
    if plan.risk_interval:
        low, high = plan.risk_interval
        sentence += f" The true share is {low:.1%} to {high:.1%}, with 95% confidence."
    return sentence


def _rows(plan: PlanRecord, legend: Legend, robot: str) -> Iterator[Row]:
    clock = _clock(plan)
    free_from = round(clock)
    own = [(number, action) for number, action in enumerate(plan.actions) if action.args[:1] == [robot]]
    for number, action in sorted(own, key=lambda entry: entry[1].start):
        start = round(clock + action.start)
        if clock + action.start > free_from + 0.5 + _MOMENT:
            yield Row(free_from, start, "wait", _wait_text(action, legend, clock), number)
            free_from = start
        for end, kind, text in _parts(action, legend, clock):
            until = max(round(clock + end), free_from)
            yield Row(free_from, until, kind, text, number)
            free_from = until


def _parts(action: PlannedAction, legend: Legend, clock: float) -> Iterator[tuple[float, Kind, str]]:
    """The end, the kind and the words of each row of an action. A drive is cut at its rides."""
    end = action.start + action.duration
    if action.name == "charge":
        yield end, "charge", in_words(action, legend)
    elif action.name != "drive":
        yield end, "work", in_words(action, legend) + _deadline_text(action, legend, clock + end)
    else:
        for stretch, ride in zip_longest(stretches_of(action), rides_of(action)):
            if ride is None:
                yield end, "drive", in_words(action, legend) + _way_text(stretch)
            else:
                yield ride.start, "drive", f"drive to the lift {ride.lift}{_way_text(stretch)}"
                trip = f"take the lift {ride.lift} from {ride.from_floor} to {ride.to_floor}"
                yield ride.start + ride.seconds, "lift", trip


def _way_text(stretch: PlannedAction) -> str:
    """A drive's length, and how long the robot stands on the way."""
    stands = [(one, other) for one, other in pairwise(stretch.trajectory) if one.pose == other.pose]
    waited = round(sum((other.time or 0.0) - (one.time or 0.0) for one, other in stands))
    if waited:
        return f", {stretch.length:.1f} m, with {waited} s of waiting on the way"
    return f", {stretch.length:.1f} m"


def _wait_text(following: PlannedAction, legend: Legend, clock: float) -> str:
    job = _job_of(following, legend)
    if job and abs(clock + following.start - job.earliest) <= _MOMENT:
        return f"wait, since {typed(following.args[1], legend)} may not start before {job.earliest:.0f} s"
    if len(legend.homes) == 1 or job:
        return "wait"
    if following.name == "charge":
        return "wait for the charger"
    return "wait for the way to be clear"


def _deadline_text(action: PlannedAction, legend: Legend, end: float) -> str:
    job = _job_of(action, legend)
    if job is None or job.latest is None or action.name == "pick":
        return ""
    return f", due by {job.latest:.0f} s: {max(round(job.latest) - round(end), 0)} s to spare"


def _job_of(action: PlannedAction, legend: Legend) -> ListedJob | None:
    return next((legend.jobs[name] for name in action.args if name in legend.jobs), None)


def _clock(plan: PlanRecord) -> float:
    """The time on the jobs' clock at which the plan starts."""
    return plan.origin.time if plan.origin else 0.0


def _end(plan: PlanRecord) -> int:
    return round(_clock(plan) + max((action.start + action.duration for action in plan.actions), default=0.0))


def _duration(seconds: int) -> str:
    minutes, rest = divmod(seconds, 60)
    if minutes < 2:
        return f"{seconds} s"
    return f"{seconds} s ({minutes} min {rest} s)"


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())
