"""The command `mptp place-landmarks`."""

from pathlib import Path
from typing import Any

import click

import mptp
from mptp.cli import flags
from mptp.cli.console import say


@click.command("place-landmarks")
@flags.domain
@flags.problem
@flags.world
@flags.option("--max-risk", "P", float, "The largest chance of failure, as in 0.03.", required=True)
@flags.option("--out", "FILE", flags.PATH, "Write the world with the new landmarks.")
@flags.plot
@flags.cost
@flags.seed
@flags.density
@flags.time_limit
@flags.weight
@flags.attachment
def place_landmarks(
    domain: Path, problem: Path | None, world: Path, out: Path | None, plot: Path | None, **options: Any
) -> None:
    """Add as few landmarks as it can find, so that the task's risk is at most P."""
    flags.check_outputs([*flags.task_files(domain, problem), world], [out], [plot])
    placement = mptp.place_landmarks(domain, problem, world, **flags.planner_options(options))
    say(placement)
    if out:
        placement.save(out)
    if plot:
        placement.plot(plot)
