"""The command `mptp import`."""

from pathlib import Path

import click

from mptp.cli import flags
from mptp.cli.console import say


@click.command("import")
@click.argument("building", type=flags.PATH)
@flags.option("--out", "WORLD.yaml", flags.PATH, "The world to write. Its lanes go in files beside it.", required=True)
@flags.option("--graph", "N", click.IntRange(0), "The graph of lanes to take; by default the lowest that has any.")
def import_building(building: Path, out: Path, graph: int | None) -> None:
    """Turn an Open-RMF NAME.building.yaml into a world."""
    from mptp.interop.rmf import conversion

    flags.check_outputs([building], [out], [])
    say(conversion.import_building(building, out, graph))
