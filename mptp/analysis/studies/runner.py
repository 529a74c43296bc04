"""Makes one run of a study."""

import logging

from msgspec import Struct

from mptp.analysis.simulation import run_trials
from mptp.analysis.studies.reader import Inputs, Run
from mptp.base.errors import LimitError, MptpError, NoPlanError
from mptp.base.settings import Settings, Trials
from mptp.pipeline import plan
from mptp.planner.job import read_job


class Row(Struct):
    """A line of results.csv."""

    problem: str
    cost_function: str | None
    density: float
    strategy: str
    seed: int
    status: str  # optimal, feasible, no plan, limit or error
    cost: float | None = None
    lower_bound: float | None = None
    length: float | None = None
    risk: float | None = None
    success_rate: float | None = None
    success_low: float | None = None
    success_high: float | None = None
    replans: int | None = None
    seconds: float | None = None  # roadmap and search
    motion_calls: int | None = None
    expansions: int | None = None
    samples: int | None = None
    message: str = ""


def blank_row(run: Run, inputs: Inputs | None, message: str = "") -> Row:
    defaults = inputs.world.planner if inputs and inputs.world else Settings()
    cost, density, strategy, seed = (
        run.options.get(k, getattr(defaults, k)) for k in ("cost", "density", "strategy", "seed")
    )
    return Row(run.name, cost, density, strategy, seed, "error", message=message)


def make_run(run: Run, inputs: Inputs) -> Row:
    """Whatever goes wrong is a row."""
    row = blank_row(run, inputs)
    logging.getLogger("mptp").setLevel(logging.ERROR)  # or every run would repeat the same warnings
    try:
        result = plan(read_job(*inputs, run.options))
        statistics = result.statistics
        row.cost, row.lower_bound, row.length, row.risk = result.cost, result.lower_bound, result.length, result.risk
        row.seconds = statistics.seconds.roadmap + statistics.seconds.search
        row.motion_calls, row.expansions, row.samples = (
            statistics.motion_calls,
            statistics.expansions,
            statistics.samples,
        )
        if inputs.world and run.trials:
            report = run_trials(result, inputs.world, Trials(run.trials, row.seed, run.controller))  # type: ignore[arg-type]
            row.success_rate, (row.success_low, row.success_high), row.replans = (
                report.success_rate,
                report.interval,
                report.replans,
            )
        row.status = result.status
    except Exception as error:
        row.status = (
            "no plan" if isinstance(error, NoPlanError) else "limit" if isinstance(error, LimitError) else "error"
        )
        row.message = str(error) if isinstance(error, MptpError) else repr(error)
    return row
