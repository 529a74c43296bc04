"""The command `mptp validate`."""

from pathlib import Path

import click

import mptp
from mptp.cli import flags
from mptp.cli.console import say
from mptp.jobs import is_jobs_file


@click.command()
@flags.domain
@flags.problem
@click.argument("plan", metavar="PLAN.json", type=flags.PATH, required=False)
@flags.optional_world
def validate(domain: Path, problem: Path | None, plan: Path | None, world: Path | None) -> None:
    """Check a result file without the search; name the first step that fails."""
    if plan is None and (problem is None or not is_jobs_file(domain)):
        raise click.UsageError("Give JOBS.yaml PLAN.json, or DOMAIN PROBLEM PLAN.json.")
    mptp.validate(domain, problem, plan, world)
    say("The plan is valid.")
