"""The command `mptp compare`."""

from pathlib import Path
from typing import Any

import click

from mptp.base.files import write_json
from mptp.base.settings import Trials, overridden
from mptp.cli import flags
from mptp.cli.console import say


@click.command()
@flags.domain
@flags.problem
@flags.world
@flags.trials
@flags.out
@flags.plot
@flags.seed
@flags.density
@flags.max_trace
@flags.time_limit
@flags.weight
@flags.attachment
def compare(
    domain: Path, problem: Path | None, world: Path, trials: int, out: Path | None, plot: Path | None, **options: Any
) -> None:
    """Plan and simulate one problem with every cost function, which is a way to price a drive."""
    flags.check_outputs([*flags.task_files(domain, problem), world], [out], [plot])
    simulation = overridden(Trials(), {"trials": trials, "seed": options["seed"]})
    from mptp.analysis.comparison import compare_costs, comparison_text, plot_comparison
    from mptp.planner.job import read_job

    comparison = compare_costs(read_job(domain, problem, world, flags.planner_options(options)), simulation)
    if out:
        write_json(out, comparison.table)
    say(comparison_text(comparison))
    if plot:
        plot_comparison(comparison, plot)
