from pathlib import Path
from typing import Annotated

from typer import Option

import mptp
from mptp.cli import flags


def export(
    plan: flags.PlanFile,
    kind: Annotated[str, Option("--format", metavar="NAME", help="nav2 (poses by action) or csv (a row a step).")],
    out: Annotated[Path, Option(metavar="FILE", help="For nav2 it is YAML, or JSON if its name ends in .json.")],
) -> None:
    """Write a plan's route for Nav2, or its steps as a table."""
    flags.check_outputs([plan], [out], [])
    mptp.Plan.load(plan).export(out, kind)
