"""The command `mptp validate`."""

from pathlib import Path

import click

import mptp
from mptp.cli import flags
from mptp.cli.console import say


@click.command()
@flags.domain
@flags.problem
@flags.plan
@flags.optional_world
def validate(domain: Path, problem: Path, plan: Path, world: Path | None) -> None:
    """Check a result file without the search; name the first step that fails."""
    mptp.validate(domain, problem, plan, world)
    say("The plan is valid.")
