"""Plans one problem with each cost function, simulates each plan, and sets the results side by side."""

from dataclasses import dataclass, replace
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
from mptp.output.typed_names import described, typed_plan, typed_world
from mptp.output.wording import COSTS, TRACE, centimetres, largest_position_error
from mptp.pipeline import plan
from mptp.planner.job import Job
from mptp.world.model import World


class Row(Struct):
    """How one cost function did. If it found no plan, only the first two fields and the last are set."""

    cost_function: str
    status: str  # optimal, feasible, no plan or limit
    actions: list[str] = []
    order: list[str] = []  # the regions and doors, as they are driven to
    length: float | None = None  # metres
    cost: float | None = None  # by its own cost function
    common_cost: float | None = None  # by the cost function `mptp`, so that rows can be compared
    largest_trace: float | None = None
    broken_bounds: int = 0  # the number of drives that break their bound on the trace
    success_rate: float | None = None
    interval: tuple[float, float] | None = None  # the confidence interval of the success rate
    seconds: float | None = None  # for the roadmap and the search
    message: str = ""  # why there is no plan


class Table(Struct):
    """The file that `mptp compare` writes."""

    format: int  # the file format's version
    trials: int  # simulated runs of each plan
    rows: list[Row]


@dataclass
class Comparison:
    """The table, with what its figure needs."""

    table: Table
    reports: dict[str, Report]  # by cost function, for those that found a plan
    world: World
    position_errors: dict[str, float]  # the largest along each of those plans, in metres


def compare_costs(job: Job, options: Trials) -> Comparison:
    """Try each cost function. One that finds no plan gets a row too; if none finds one, the last error is raised."""
    assert job.world is not None
    rows = []
    reports: dict[str, Report] = {}
    position_errors: dict[str, float] = {}
    last_error = MptpError()
    for name in COST_NAMES:
        try:
            result = plan(replace(job.again(cost=name), wants_tuning=False))
        except (NoPlanError, LimitError) as error:
            last_error = error
            status = "no plan" if isinstance(error, NoPlanError) else "limit"
            rows.append(Row(name, status, message=str(error)))
            continue
        reports[name] = run_trials(result, job.world, options)
        position_errors[name] = largest_position_error(result.actions)
        rows.append(_row(name, result, reports[name]))
    if not reports:
        raise last_error
    world = typed_world(job.world, job.legend)
    return Comparison(Table(records.FORMAT, options.trials, rows), reports, world, position_errors)


def _row(name: str, result: PlanRecord, report: Report) -> Row:
    seconds = result.statistics.seconds
    targets = [action.region or action.door for action in typed_plan(result).actions]
    return Row(
        cost_function=name,
        status=result.status,
        actions=[described(action, result.jobs) for action in result.actions],
        order=[target for target in targets if target],
        length=result.length,
        cost=result.cost,
        common_cost=_common_cost(result),
        largest_trace=result.largest_trace,
        broken_bounds=sum(action.breaks_bound for action in result.actions),
        success_rate=report.success_rate,
        interval=report.interval,
        seconds=seconds.roadmap + seconds.search,
    )


def _common_cost(result: PlanRecord) -> float:
    """The motions at the prices of `mptp`, and the other actions at their own."""
    weights = result.settings.weights
    costs = []
    for action in result.actions:
        terms = action.terms
        if action.trajectory:
            costs.append(
                weights.control * terms.control + weights.goal * terms.goal + weights.uncertainty * terms.uncertainty
            )
        else:
            costs.append(action.cost)
    return sum(costs)


def comparison_text(comparison: Comparison) -> str:
    """What the names mean, and then the table in aligned columns, for a terminal."""
    table = comparison.table
    success = f"success in {table.trials:,} runs"
    header = ["cost function", "length", "mptp cost", "position error", success, "time", "order"]
    cells = [header, *(_cells(row, comparison.position_errors) for row in table.rows)]
    name_width, *figure_widths, _ = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["A cost function says what a drive costs:"]
    lines += [f"  {name + ':':<17}{meaning}" for name, meaning in COSTS.items()]
    lines += ["`mptp cost` prices all plans alike. The position error is the largest on the way, 95 times in 100.", ""]
    for name, *figures, order in cells:
        aligned = map(str.rjust, figures, figure_widths)
        lines.append("  ".join([name.ljust(name_width), *aligned, order]))
    if any(row.broken_bounds for row in table.rows):
        lines.append(f"* breaks a trace bound: max_trace limits {TRACE} on arrival")
    return "\n".join(lines)


def _cells(row: Row, position_errors: dict[str, float]) -> list[str]:
    if row.interval is None:
        return [row.cost_function, "", "", "", "", "", row.message]
    low, high = row.interval
    footnote = "*" if row.broken_bounds else ""
    return [
        row.cost_function,
        f"{row.length:.1f} m",
        f"{row.common_cost:.1f}",
        centimetres(position_errors[row.cost_function]) + footnote,
        f"{row.success_rate:.1%} ({low:.1%} to {high:.1%})",
        f"{row.seconds:.2f} s",
        _listed(row.order),
    ]


def _listed(names: list[str]) -> str:
    if any(" " in name for name in names):
        return ", ".join(names)
    return " ".join(names)


def plot_comparison(comparison: Comparison, path: PathLike) -> None:
    """Save a figure with a panel for each cost function, which shows its plan and its simulated runs."""
    panels: dict[str, Any] = {}
    for row in comparison.table.rows:
        report = comparison.reports.get(row.cost_function)
        if report:
            title = f"{row.cost_function}: {row.length:.1f} m, {row.success_rate:.1%} succeed"
            panels[title] = report.__dict__["shown"][:2]
        else:
            panels[f"{row.cost_function}: {row.status}"] = None
    save_figure(lambda: comparison_figure(comparison.world, panels), path)
