from pathlib import Path
from typing import Annotated

from typer import Option

import mptp
from mptp.cli import flags
from mptp.cli.console import say


def simulate(
    plan: flags.PlanFile,
    world: flags.World,
    trials: flags.Trials = 1000,
    seed: flags.Seed = None,
    out: flags.Out = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="A figure (.png, .svg, .pdf) or an animation (.gif).")
    ] = None,
    controller: Annotated[str, Option(metavar="NAME", help="tracking or reactive.")] = "tracking",
    speed: Annotated[float, Option(metavar="V", help="In metres a second.")] = 0.5,
) -> None:
    """Drive a plan many times under noise, and report how it fares."""
    flags.check_outputs([plan, world], [out], [plot], gif=True)
    report = mptp.simulate(plan, world, trials, seed=seed or 0, controller=controller, speed=speed)
    if out:
        report.save(out)
    say(report)
    if plot:
        report.plot(plot)
