"""Makes one run of a study: plans, simulates, and puts the figures into a row."""

import logging
from dataclasses import replace

from msgspec import Struct

from mptp.analysis.simulation import run_trials
from mptp.analysis.studies.reader import Inputs, Run
from mptp.base.errors import LimitError, MptpError, NoPlanError
from mptp.base.settings import Settings, Trials
from mptp.pipeline import plan
from mptp.planner.job import read_job


class Row(Struct):
    """A line of results.csv. A figure is None if the run did not come so far."""

    problem: str  # its name in the study
    cost_function: str | None
    density: float  # the roadmap's samples for each square metre
    strategy: str
    seed: int
    status: str  # optimal, feasible, no plan, limit or error
    cost: float | None = None
    lower_bound: float | None = None  # on the cost
    length: float | None = None  # metres
    risk: float | None = None  # as the plan states it
    success_rate: float | None = None  # in the study's own simulation
    success_low: float | None = None  # the ends of that rate's confidence interval
    success_high: float | None = None
    replans: int | None = None  # in that simulation
    seconds: float | None = None  # roadmap and search
    motion_calls: int | None = None  # this and the next two are from the plan's statistics
    expansions: int | None = None
    samples: int | None = None
    message: str = ""  # what went wrong


def blank_row(run: Run, inputs: Inputs | None, message: str = "") -> Row:
    """The row of a run that has no result, with the status "error"."""
    defaults = Settings()
    if inputs and inputs.world:
        defaults = inputs.world.planner
    return Row(
        problem=run.name,
        cost_function=run.options.get("cost", defaults.cost),
        density=run.options.get("density", defaults.density),
        strategy=run.options.get("strategy", defaults.strategy),
        seed=run.options.get("seed", defaults.seed),
        status="error",
        message=message,
    )


def make_run(run: Run, inputs: Inputs) -> Row:
    """Plan and simulate. Whatever goes wrong is told in the row, and not raised."""
    row = blank_row(run, inputs)
    logging.getLogger("mptp").setLevel(logging.ERROR)  # or every run would repeat the same warnings
    try:
        _fill(row, run, inputs)
    except NoPlanError as error:
        row.status = "no plan"
        row.message = str(error)
    except LimitError as error:
        row.status = "limit"
        row.message = str(error)
    except MptpError as error:
        row.message = str(error)
    except Exception as error:
        row.message = repr(error)
    return row


def _fill(row: Row, run: Run, inputs: Inputs) -> None:
    """Write each figure as soon as it is known, so that a failed simulation leaves those of the plan."""
    job = read_job(inputs.domain, inputs.problem, inputs.world, run.options)
    result = plan(replace(job, wants_tuning=False, legend=inputs.legend))
    row.cost = result.cost
    row.lower_bound = result.lower_bound
    row.length = result.length
    row.risk = result.risk

    statistics = result.statistics
    row.seconds = statistics.seconds.roadmap + statistics.seconds.search
    row.motion_calls = statistics.motion_calls
    row.expansions = statistics.expansions
    row.samples = statistics.samples

    if inputs.world and run.trials:
        report = run_trials(result, inputs.world, Trials(run.trials, row.seed, run.controller))
        row.success_rate = report.success_rate
        row.success_low, row.success_high = report.interval
        row.replans = report.replans
    row.status = result.status
