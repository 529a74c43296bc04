import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument

from mptp.cli.console import say
from mptp.examples import EXAMPLES, write_example


def example(
    name: Annotated[str | None, Argument(help="Leave it out to list the examples.")] = None,
    folder: Annotated[
        Path | None, Argument(help="Where to write.  [default: a folder named after the example]")
    ] = None,
) -> None:
    """Write an example's domain.pddl, problem.pddl and world.yaml."""
    if name is None:
        say("\n".join(f"{each:<15} {entry.summary}" for each, entry in EXAMPLES.items()))
        return
    paths = [
        f"./{path}" if str(path).startswith("-") else str(path) for path in write_example(name, folder or Path(name))
    ]
    command = ["mptp", "solve", *paths[:2], "--world", paths[2], "--plot", "plan.png"]
    command = ["mptp", "sweep", paths[3], "--out", "results"] if name == "study" else command
    say(f"Wrote {', '.join(paths)}. Try:\n{shlex.join(command)}")
