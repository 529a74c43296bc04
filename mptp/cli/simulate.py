"""The command `mptp simulate`."""

from pathlib import Path
from typing import Any

import click

import mptp
from mptp.cli import flags
from mptp.cli.console import say


@click.command()
@flags.plan
@flags.world
@flags.trials
@flags.seed
@flags.out
@flags.option("--plot", "FILE", flags.PATH, "A figure (.png, .svg, .pdf) or an animation (.gif).")
@flags.option("--controller", "NAME", str, "tracking or reactive.", default="tracking")
@flags.option("--speed", "V", float, "In metres a second.  [default: the world's robot.speed]")
def simulate(plan: Path, world: Path, seed: int | None, out: Path | None, plot: Path | None, **options: Any) -> None:
    """Drive a plan many times under noise, and report how it fares."""
    flags.check_outputs([plan, world], [out], [plot], gif=True)
    report = mptp.simulate(plan, world, seed=seed or 0, **options)
    if out:
        report.save(out)
    say(report)
    if plot:
        report.plot(plot)
