"""The command `mptp export`."""

from pathlib import Path

import click

import mptp
from mptp.cli import flags


@click.command()
@flags.plan
@flags.option("--format", "NAME", str, "nav2-path (for FollowPath), nav2 (for FollowWaypoints) or csv.", required=True)
@flags.option("--out", "FILE", flags.PATH, "For Nav2 it is YAML, or JSON if its name ends in .json.", required=True)
@flags.option("--robot", "NAME", str, "Only this robot's share of a fleet's plan.")
def export(plan: Path, format: str, out: Path, robot: str | None) -> None:
    """Write a plan's route for Nav2, or its steps as a table."""
    flags.check_outputs([plan], [out], [])
    mptp.Plan.load(plan).export(out, format, robot=robot)
