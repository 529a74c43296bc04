from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mptp.cli.console import say


def sweep(
    study: Annotated[Path, Argument(metavar="STUDY.yaml", help="See `mptp example study`.")],
    out: Annotated[Path, Option(metavar="FOLDER", help="For the results. The runs that it holds are not made again.")],
    workers: Annotated[int | None, Option(metavar="N", help="Local processes.  [default: one a core]")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A dask.distributed scheduler to use instead.")
    ] = None,
) -> None:
    """Plan and simulate every combination that a study file names."""
    from mptp.studies.summary import summarise, summary_text
    from mptp.studies.sweeping import run_study

    say(summary_text(summarise(run_study(study, out, workers, scheduler))))
    say(f"Wrote results.csv, summary.csv and summary.png in {out}")
