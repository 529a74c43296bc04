from pathlib import Path

import click

import mptp
from mptp.cli import flags


@click.command()
@flags.plan
@flags.option("--format", "NAME", str, "nav2 (poses by action) or csv (a row a step).", required=True)
@flags.option("--out", "FILE", flags.PATH, "For nav2 it is YAML, or JSON if its name ends in .json.", required=True)
def export(plan: Path, format: str, out: Path) -> None:
    """Write a plan's route for Nav2, or its steps as a table."""
    flags.check_outputs([plan], [out], [])
    mptp.Plan.load(plan).export(out, format)
