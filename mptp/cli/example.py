import shlex
from pathlib import Path

import click

from mptp.cli import flags
from mptp.cli.console import say
from mptp.cli.example_files import EXAMPLES, write_example


@click.command()
@click.argument("name", required=False)
@click.argument("folder", required=False, type=flags.PATH)
def example(name: str | None, folder: Path | None) -> None:
    """Write an example's domain.pddl, problem.pddl and world.yaml.

    Without NAME it lists the examples. FOLDER defaults to one named after the example.
    """
    if name is None:
        say("\n".join(f"{each:<15} {entry.summary}" for each, entry in EXAMPLES.items()))
        return
    paths = [
        f"./{path}" if str(path).startswith("-") else str(path) for path in write_example(name, folder or Path(name))
    ]
    command = ["mptp", "solve", *paths[:2], "--world", paths[2], "--plot", "plan.png"]
    command = ["mptp", "sweep", paths[3], "--out", "results"] if name == "study" else command
    say(f"Wrote {', '.join(paths)}. Try:\n{shlex.join(command)}")
