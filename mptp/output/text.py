"""Plans, reports and worlds as text."""

from __future__ import annotations

import math
from decimal import Decimal
from typing import TYPE_CHECKING

from mptp.base.records import PlannedAction, PlanRecord, ReportRecord
from mptp.output.rides import Ride, rides_of
from mptp.output.wording import COSTS, TRACE, centimetres, largest_position_error, position_error

if TYPE_CHECKING:
    from mptp.world.floors import Floor
    from mptp.world.model import World

SOLUTION_FOUND = ";;;; Solution Found"

_LOCALISERS = {
    "shipped": "Nav2's AMCL with its shipped settings",
    "tuned": "a tuned AMCL (amcl: tuned)",
    "custom": "Nav2's AMCL with the world's settings",
}


def plan_text(plan: PlanRecord) -> str:
    """The plan in the planning competition's format. All else is in comments, on lines of their own.

    The first two are those by which PlanSys2 and ROSPlan know POPF's answer. Neither allows a blank line.
    """
    lines = [SOLUTION_FOUND, f"; Time to carry it out {_end(plan):.3f} s"]
    lines += [comment(sentence) for sentence in _key(plan)]
    for action in plan.actions:
        lines.append(f"{_time(action.start)}: {action} [{_time(action.duration)}]")
        lines.append(f";   {_remarks(action)}")
        lines += [comment(f"  {_ride_text(ride)}") for ride in rides_of(action)]
    lines.append(comment(_cost_text(plan)))
    if any(action.trajectory for action in plan.actions):
        error = centimetres(largest_position_error(plan.actions))
        lines.append(f"; length {plan.length:.2f} m, largest position error {error}, {risk_text(plan)}")
        if plan.amcl:
            lines.append(f"; {localiser_text(plan)}")
    lines += [comment(note) for note in plan.notes]
    return "\n".join(lines)


def _end(plan: PlanRecord) -> float:
    """When all is done. In a domain without durations, a drive goes on after its action's stated end."""
    ends = [action.start + action.duration for action in plan.actions]
    ends += [action.trajectory[-1].time or 0.0 for action in plan.actions if action.trajectory]
    return max(ends, default=0.0)


def _key(plan: PlanRecord) -> list[str]:
    """Sentences that explain the words of the lines that follow."""
    drives = [action for action in plan.actions if action.trajectory]
    if not drives:
        return []
    sentences = []
    if all(_counts_as_one_second(drive) for drive in drives):
        sentences.append("The domain has no durations, so each action counts as 1 s, however far it drives.")
    if plan.cost_function in COSTS:
        sentences.append(f"A drive's cost is {COSTS[plan.cost_function]}, which is --cost {plan.cost_function}.")
    sentences.append("Position error is how far off the robot's estimate may be, 95 times in 100.")
    if any(drive.max_trace for drive in drives):
        sentences.append(f"The trace, which max_trace bounds, is {TRACE}.")
    if plan.risk is not None:
        sentences.append("Risk is the share of simulated runs that fail.")
    return sentences


def _counts_as_one_second(drive: PlannedAction) -> bool:
    return not drive.duration and math.isclose(drive.trajectory[-1].time or 0.0, drive.start + 1)


def comment(text: str) -> str:
    """Any text as one line of a plan that no reader takes for an action."""
    line = " ".join(text.splitlines())
    if all(mark in line for mark in ":()[]"):  # which is an action to ROSPlan, even in a comment
        line = line.replace("[", "{").replace("]", "}")
    return f"; {line}"


def _cost_text(plan: PlanRecord) -> str:
    text = f"cost {plan.cost:.3f}"
    if plan.cost_function:
        text += f" ({plan.cost_function})"
    text += f", {plan.status}"
    if plan.status != "optimal" and plan.lower_bound is not None:
        text += f", lower bound {plan.lower_bound:.3f}"
    return text


def risk_text(plan: PlanRecord) -> str:
    """The plan's risk, as a phrase."""
    if plan.risk is None:
        return "risk not measured"
    if not plan.risk_interval:
        return f"risk {plan.risk:.1%}"
    return f"risk {plan.risk:.1%} ({interval_text(plan.risk_interval)})"


def localiser_text(plan: PlanRecord) -> str:
    """A sentence on the localiser that a laser robot's plan was made for."""
    assert plan.amcl
    subject = "The paths assume" if plan.risk is None else "The risk assumes"
    return f"{subject} {_LOCALISERS[plan.amcl]}."


def interval_text(interval: tuple[float, float]) -> str:
    """The confidence interval of a risk, as a phrase."""
    low, high = interval
    return f"95% interval {low:.1%} to {high:.1%}"


def _time(seconds: float) -> str:
    """Three decimals, or all that there are, since a validator compares a duration exactly."""
    whole, _, decimals = f"{Decimal(repr(float(seconds))):f}".partition(".")
    return f"{whole}.{decimals:0<3}"


def _remarks(action: PlannedAction) -> str:
    remarks = [f"cost {action.cost:.3f}"]
    if action.trajectory:
        arrival = action.trajectory[-1]
        remarks += [f"{action.length:.2f} m", f"position error {centimetres(position_error(arrival))}"]
        if action.max_trace:
            remarks.append(f"trace {arrival.trace:.3g}")
    if action.breaks_bound:
        remarks.append(f"which breaks the bound of {action.max_trace:g}")
    return ", ".join(remarks)


def _ride_text(ride: Ride) -> str:
    trip = f"rides lift {ride.lift} from {ride.from_floor} to {ride.to_floor}"
    return f"{trip} at {ride.start:.1f} s, for {ride.seconds:.1f} s"


def floor_text(floor: Floor, title: str = "Floor") -> str:
    """A line that gives the floor's extent."""
    left, bottom = floor.frame.corners.min(axis=0)
    right, top = floor.frame.corners.max(axis=0)
    return f"{title}: x from {left:.2f} to {right:.2f} m, y from {bottom:.2f} to {top:.2f} m"


def world_text(world: World) -> str:
    """The world's extent, and the names of what is in it."""
    from mptp.output.site_text import footprint_lines, lift_lines, nav2_lines  # which loads the kernels

    if world.building:
        lines = []
        for name, storey in world.building.floors.items():
            lines.append(floor_text(storey.map, f"Floor {name}"))
            lines += [f"  {line}" for line in _content_lines(world.on_floor(name))]
        lines += lift_lines(world.building)
    elif world.waypoints:
        lines = [f"Waypoints: {len(world.waypoints.poses)}", *_content_lines(world)]
    else:
        lines = [floor_text(world.floor), *_content_lines(world)]
    lines += footprint_lines(world)
    if world.laser:
        lines.append(f"Laser: {world.laser.range:g} m, {world.laser.field_of_view_deg:g}°")
    if world.localiser_name:
        lines.append(f"Localiser: {_localisers_text(world)}")
    return "\n".join(lines + nav2_lines(world))


def _content_lines(world: World) -> list[str]:
    """What lies on one floor."""
    from mptp.output.site_text import site_lines

    lines = []
    names_by_kind = {
        "Regions": list(world.regions),
        "Doors": list(world.doors),
        "Landmarks": list(world.landmarks),
        "Robots": list(world.robots),
    }
    for kind, names in names_by_kind.items():
        if names:
            lines.append(f"{kind} ({len(names)}): {', '.join(names)}")
    return lines + site_lines(world)


def _localisers_text(world: World) -> str:
    """The robots' AMCL, robot by robot if they differ."""
    if world.own_amcl:
        return "; ".join(f"{name} has {_localisers_text(world.of(name))}" for name in world.robots)
    assert world.localiser_name
    return _LOCALISERS[world.localiser_name]


def report_text(report: ReportRecord) -> str:
    """A summary of simulated runs, with a line for each thing that was measured."""
    low, high = report.interval
    lines = [f"Success: {report.success_rate:.2%} of {report.trials:,} runs (95% interval {low:.2%} to {high:.2%})"]
    if report.amcl:
        lines.append(f"Localiser: {_LOCALISERS[report.amcl]}")
    if report.failures:
        lines.append("Failures:")
        for failure in report.failures:
            lines.append(f"  {failure.count:>7,}  action {failure.index + 1} {failure.action}: {failure.cause}")
    if report.regions:
        lines.append("Regions reached: " + ", ".join(f"{each.region} {each.rate:.1%}" for each in report.regions))
    if report.controller == "reactive":
        lines.append(f"Replans: {report.replans:,} in all")
    is_fleet = isinstance(report.robot_collisions, int)
    if is_fleet:
        lines.append(f"Collisions between robots: {report.robot_collisions:,}")
    if report.driving_time:
        time = report.driving_time
        label = "Time until all are done" if is_fleet else f"Driving time at {report.speed:g} m/s"
        lines.append(f"{label}: {time.mean:.1f} s on average, 95% within {time.p95:.1f} s")
    if report.final_error:
        error = report.final_error
        lines.append(f"Final position error: {centimetres(error.mean)} on average, 95% within {centimetres(error.p95)}")
    if report.nees:
        lines.append(_filter_text(report.nees.mean, *report.nees.band))
    return "\n".join(lines)


def _filter_text(mean_nees: float, low: float, high: float) -> str:
    """A filter whose covariance is honest has its mean NEES in the band from low to high."""
    if mean_nees > high:
        verdict = "overconfident, its errors are larger than it believes"
    elif mean_nees < low:
        verdict = "cautious, its errors are smaller than it believes"
    else:
        verdict = "consistent, its errors are as large as it believes"
    measure = f"Squared error over the filter's own variance (NEES): {mean_nees:.2f}"
    return f"Filter: {verdict}\n  {measure}; {low:.2f} to {high:.2f} is consistent"
