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
@option("--map", "MAP.yaml", PATH, "The map that the robot was localised on. match_std and clutter need it.")
@option("--out", "FILE", PATH, "Put the figures into this world file, keeping the rest, or into a new file.")
@flags.plot
@option("--scan", "TOPIC", str, "The laser, where there are several.")
@option("--odometry", "NAME", str, "A topic, or a frame in /tf.")
@option("--reference", "NAME", str, "The localiser's or the true pose: a topic, or a frame in /tf.")
@option("--base-frame", "FRAME", str, "The robot's frame, if it is not the one that odometry moves.")
@option("--step", "M", float, "The robot.step for which the alphas hold. By default that of --out, or else 0.5.")
def calibrate(
    bag: Path, map: Path | None, out: Path | None, plot: Path | None, step: float | None, **options: Any
) -> None:
    """Fit the robot's odometry noise and its laser to a ROS 1 or ROS 2 bag."""
    from mptp.output.calibration import existing_world, step_of

    # A world may be both --map and --out. `existing_world` refuses a ROS map.
    flags.check_outputs([bag, bag / "metadata.yaml"], [out], [plot])
    flags.check_outputs([map], [], [plot])
    world = existing_world(out) if out else None
    if step is None:
        step = step_of(world)
    if step is not None:
        options["step"] = step
    result = mptp.calibrate(bag, map, **options)
    if out:
        result.save(out)
    say(result)
    if plot:
        result.plot(plot)
