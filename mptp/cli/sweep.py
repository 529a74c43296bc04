"""The command `mptp sweep`."""

from pathlib import Path

import click

from mptp.cli import flags
from mptp.cli.console import say


@click.command()
@click.argument("study", metavar="STUDY.yaml", type=flags.PATH)
@flags.option(
    "--out", "FOLDER", flags.PATH, "For the results. The runs that it holds are not made again.", required=True
)
@flags.option("--workers", "N", int, "Local processes.  [default: one a core]")
@flags.option("--scheduler", "ADDRESS", str, "A dask.distributed scheduler to use instead.")
def sweep(study: Path, out: Path, workers: int | None, scheduler: str | None) -> None:
    """Plan and simulate every combination that a study file names. See `mptp example study`."""
    from mptp.analysis.studies.summary import summarise, summary_text
    from mptp.analysis.studies.sweeping import run_study

    say(summary_text(summarise(run_study(study, out, workers, scheduler))))
    say(f"Wrote results.csv, summary.csv and summary.png in {out}")
