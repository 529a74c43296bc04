"""Plans, reports and worlds as text."""

from __future__ import annotations

from decimal import Decimal
from typing import TYPE_CHECKING

from mptp.base.records import PlannedAction, PlanRecord, ReportRecord

if TYPE_CHECKING:
    from mptp.world.floors import Floor
    from mptp.world.model import World


def plan_text(plan: PlanRecord) -> str:
    """In the planning competition's format. All else is in comments, on lines of their own."""
    lines = []
    for action in plan.actions:
        lines += [f"{_time(action.start)}: {action} [{_time(action.duration)}]", f";   {_remarks(action)}"]
    bound = "" if plan.status == "optimal" or plan.lower_bound is None else f", lower bound {plan.lower_bound:.3f}"
    lines.append(
        f"; cost {plan.cost:.3f}{f' ({plan.cost_function})' if plan.cost_function else ''}, {plan.status}{bound}"
    )
    if any(action.trajectory for action in plan.actions):
        lines.append(f"; length {plan.length:.2f} m, largest trace {plan.largest_trace:.3g}, {risk_text(plan)}")
    return "\n".join([*lines, *(f"; {note}" for note in plan.notes)])


def risk_text(plan: PlanRecord) -> str:
    return "risk not measured" if plan.risk is None else f"risk {plan.risk:.1%}"


def _time(seconds: float) -> str:
    """Three decimals, or all that there are, since a validator compares a duration exactly."""
    whole, _, decimals = f"{Decimal(repr(float(seconds))):f}".partition(".")
    return f"{whole}.{decimals:0<3}"


def _remarks(action: PlannedAction) -> str:
    remarks = [f"cost {action.cost:.3f}"]
    if action.trajectory:
        remarks += [f"{action.terms.control:.2f} m", f"trace {action.trajectory[-1].trace:.3g}"]
    if action.breaks_bound:
        remarks.append(f"which breaks the bound of {action.max_trace:g}")
    return ", ".join(remarks)


def floor_text(floor: Floor) -> str:
    (left, bottom), (right, top) = floor.frame.corners.min(axis=0), floor.frame.corners.max(axis=0)
    return f"Floor: x from {left:.2f} to {right:.2f} m, y from {bottom:.2f} to {top:.2f} m"


def world_text(world: World) -> str:
    parts = {"Regions": [*world.regions], "Doors": [*world.doors], "Landmarks": [*world.landmarks]}
    parts["Robots"] = [*world.robots]
    lists = [f"{kind} ({len(names)}): {', '.join(names)}" for kind, names in parts.items() if names]
    lists += [f"Laser: {world.laser.range:g} m, {world.laser.field_of_view_deg:g}°"] if world.laser else []
    return "\n".join(
        [f"Waypoints: {len(world.waypoints.poses)}" if world.waypoints else floor_text(world.floor), *lists]
    )


def report_text(report: ReportRecord) -> str:
    low, high = report.interval
    lines = [f"Success: {report.success_rate:.2%} of {report.trials:,} runs (95% interval {low:.2%} to {high:.2%})"]
    if report.failures:
        lines += [
            "Failures:",
            *(f"  {f.count:>7,}  action {f.index + 1} {f.action}: {f.cause}" for f in report.failures),
        ]
    if report.regions:
        lines.append("Regions reached: " + ", ".join(f"{each.region} {each.rate:.1%}" for each in report.regions))
    if report.controller == "reactive":
        lines.append(f"Replans: {report.replans:,} in all")
    if is_fleet := isinstance(report.robot_collisions, int):
        lines.append(f"Collisions between robots: {report.robot_collisions:,}")
    if time := report.driving_time:
        what = "Time until all are done" if is_fleet else f"Driving time at {report.speed:g} m/s"
        lines.append(f"{what}: {time.mean:.1f} s on average, 95% within {time.p95:.1f} s")
    if error := report.final_error:
        lines.append(f"Final position error: {error.mean:.3f} m on average, 95% within {error.p95:.3f} m")
    if nees := report.nees:
        verdict = (
            "overconfident" if nees.mean > nees.band[1] else "cautious" if nees.mean < nees.band[0] else "consistent"
        )
        lines.append(f"Filter: {verdict}; mean NEES {nees.mean:.2f}, band {nees.band[0]:.2f} to {nees.band[1]:.2f}")
    return "\n".join(lines)
