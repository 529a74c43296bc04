"""The command `mptp example`."""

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
    """Write an example's world.yaml, and its jobs.yaml or domain.pddl and problem.pddl.

    Without NAME it lists the examples. FOLDER defaults to one named after the example.
    """
    if name is None:
        say("\n".join(f"{each:<15} {entry.summary}" for each, entry in EXAMPLES.items()))
        return
    paths = [flags.as_argument(path) for path in write_example(name, folder or Path(name))]
    if name == "study":
        command = ["mptp", "sweep", paths[-1], "--out", "results"]
    else:
        *task, world = paths[: len(paths) - len(EXAMPLES[name].extras)]
        command = ["mptp", "solve", *task, "--world", world, "--plot", "plan.png"]
    say(f"Wrote {', '.join(paths)}. Try:\n{shlex.join(command)}")
