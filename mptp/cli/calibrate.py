"""The command `mptp calibrate`."""

from pathlib import Path
from typing import Any

import click

import mptp
from mptp.cli import flags
from mptp.cli.console import say
from mptp.cli.flags import PATH, option


@click.command()
@click.argument("bag", type=PATH)
@option("--map", "MAP.yaml", PATH, "The map that the robot was localised on. Without it match_std is not fitted.")
@option("--out", "FILE", PATH, "Write the sections robot and laser of a world file.")
@flags.plot
@option("--scan", "TOPIC", str, "The laser, where there are several.")
@option("--odometry", "NAME", str, "A topic, or a frame in /tf.")
@option("--reference", "NAME", str, "The localiser's or the true pose: a topic, or a frame in /tf.")
@option("--base-frame", "FRAME", str, "The robot's frame, if it is not the one that odometry moves.")
@option("--step", "M", float, "The world's robot.step, which the alphas depend on.", default=0.5)
def calibrate(bag: Path, map: Path | None, out: Path | None, plot: Path | None, **options: Any) -> None:
    """Fit the robot's odometry noise and its laser to a ROS 1 or ROS 2 bag."""
    flags.check_outputs([bag, bag / "metadata.yaml", map], [out], [plot])
    result = mptp.calibrate(bag, map, **options)
    if out:
        result.save(out)
    say(result)
    if plot:
        result.plot(plot)
