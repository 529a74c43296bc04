"""All cost functions on one problem."""

from dataclasses import dataclass
from typing import Any

from msgspec import Struct

from mptp.analysis.simulation import run_trials
from mptp.base import records
from mptp.base.errors import LimitError, MptpError, NoPlanError
from mptp.base.files import PathLike
from mptp.base.records import PlanRecord
from mptp.base.settings import COST_NAMES, Trials
from mptp.output.canvas import save_figure
from mptp.output.comparison_figure import comparison_figure
from mptp.output.results import Report
from mptp.pipeline import plan
from mptp.planner.job import Job
from mptp.world.model import World


class Row(Struct):
    cost_function: str
    status: str
    actions: list[str] = []
    order: list[str] = []  # the regions and doors, as they are driven to
    length: float | None = None
    cost: float | None = None
    common_cost: float | None = None
    largest_trace: float | None = None
    broken_bounds: int = 0
    success_rate: float | None = None
    interval: tuple[float, float] | None = None
    seconds: float | None = None
    message: str = ""


class Table(Struct):
    format: int
    trials: int
    rows: list[Row]


@dataclass
class Comparison:
    table: Table
    reports: dict[str, Report]
    world: World


def compare_costs(job: Job, options: Trials) -> Comparison:
    """A cost function that finds no plan is a row. If none finds one, the last one's error is raised."""
    assert job.world is not None
    rows, reports, fault = [], dict[str, Report](), MptpError()
    for name in COST_NAMES:
        try:
            result = plan(job.again(cost=name))
        except (NoPlanError, LimitError) as error:
            fault = error
            rows.append(Row(name, "no plan" if isinstance(error, NoPlanError) else "limit", message=str(error)))
            continue
        reports[name] = run_trials(result, job.world, options)
        rows.append(_row(name, result, reports[name]))
    if not reports:
        raise fault
    return Comparison(Table(records.FORMAT, options.trials, rows), reports, job.world)


def _row(name: str, result: PlanRecord, report: Report) -> Row:
    seconds = result.statistics.seconds
    return Row(
        name,
        result.status,
        [str(action) for action in result.actions],
        [target for action in result.actions if (target := action.region or action.door)],
        result.length,
        result.cost,
        common_cost(result),
        result.largest_trace,
        sum(action.breaks_bound for action in result.actions),
        report.success_rate,
        report.interval,
        seconds.roadmap + seconds.search,
    )


def common_cost(result: PlanRecord) -> float:
    """The motions at the prices of `mptp`, and the other actions at their own."""
    w = result.settings.weights
    return sum(
        w.control * a.terms.control + w.goal * a.terms.goal + w.uncertainty * a.terms.uncertainty
        if a.trajectory
        else a.cost
        for a in result.actions
    )


def comparison_text(table: Table) -> str:
    lines = [
        ("cost function", "length", "mptp cost", "max trace", f"success in {table.trials:,} runs", "time", "order")
    ]
    for row in table.rows:
        if row.interval is None:
            lines.append((row.cost_function, "", "", "", "", "", row.message))
            continue
        trace = f"{row.largest_trace:.3g}{'*' if row.broken_bounds else ''}"
        success = f"{row.success_rate:.1%} ({row.interval[0]:.1%} to {row.interval[1]:.1%})"
        figures = f"{row.length:.1f} m", f"{row.common_cost:.1f}", trace, success, f"{row.seconds:.2f} s"
        lines.append((row.cost_function, *figures, " ".join(row.order)))
    widths = [max(len(line[column]) for line in lines) for column in range(6)]
    text = ["  ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:6], widths[1:]), line[6]]) for line in lines]
    return "\n".join(text + ["* breaks a trace bound"] * any(row.broken_bounds for row in table.rows))


def plot_comparison(comparison: Comparison, path: PathLike) -> None:
    panels: dict[str, Any] = {}
    for row in comparison.table.rows:
        report = comparison.reports.get(row.cost_function)
        result = f"{row.length:.1f} m, {row.success_rate:.1%} succeed" if report else row.status
        panels[f"{row.cost_function}: {result}"] = report.__dict__["shown"][:2] if report else None
    save_figure(lambda: comparison_figure(comparison.world, panels), path)
