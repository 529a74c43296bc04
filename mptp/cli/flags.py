"""Arguments and flags that several commands share."""

import os
import runpy
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mptp.errors import InputError, raised_by_user, unknown
from mptp.files import check_picture, check_writable

Domain = Annotated[Path, Argument(help="The PDDL domain.")]
Problem = Annotated[Path, Argument(help="The PDDL problem.")]
PlanFile = Annotated[Path, Argument(metavar="PLAN.json", help="A result file of `mptp solve --out`.")]
_WORLD = Option(metavar="WORLD", help="A world file, or the folder of a POPF-TIF project.")
World = Annotated[Path, _WORLD]
OptionalWorld = Annotated[Path | None, _WORLD]
Out = Annotated[Path | None, Option(metavar="FILE", help="Write the result as JSON.")]
Plot = Annotated[Path | None, Option(metavar="FILE", help="Write a figure: .png, .svg or .pdf.")]
Seed = Annotated[int | None, Option(metavar="N", help="The same seed gives the same result.  [default: 0]")]
Trials = Annotated[int, Option(metavar="N", help="How many runs to simulate.")]
Density = Annotated[float | None, Option(metavar="D", help="Samples per square metre of free space.  [default: 2]")]
MaxTrace = Annotated[float | None, Option(metavar="T", help="The largest covariance trace on arrival in a region.")]
TimeLimit = Annotated[float | None, Option(metavar="S", help="Then return the best plan so far.  [default: 60]")]
Weight = Annotated[
    list[str] | None,
    Option(metavar="TERM=W", help="The weight of control, goal, uncertainty or risk. May be repeated."),
]
Renaming = Annotated[
    list[str] | None,
    Option(metavar="ROLE=NAME", help="The domain's name for motion, door, cost or trace, as in cost=actcost."),
]


def pairs(flag: str, entries: list[str] | None, kind: type = str) -> dict[str, Any]:
    found = {}
    for entry in entries or ():
        try:
            key, value = entry.split("=")
            found[key] = kind(value)
        except ValueError:
            wanted = "NUMBER" if kind is float else "NAME"
            raise InputError(f"{flag}: expected KEY={wanted}, found {entry!r}") from None
    return found


def cost_option(cost: str | None) -> Any:
    """A cost's name, or the function that FILE.py:FUNCTION names."""
    path, _, name = (cost or "").rpartition(":")
    if not path:
        if cost and cost.endswith(".py"):
            raise InputError(f"--cost: name the function too, as in {cost}:my_cost")
        return cost
    if not os.path.isfile(path):
        raise InputError(f"{path}: cannot be read: no such file")
    try:
        functions = {key: value for key, value in runpy.run_path(path).items() if callable(value)}
    except Exception as error:
        raise raised_by_user(error, "loading the cost function") from None
    if name not in functions:
        raise InputError(f"{path}: {unknown('function', name, functions)}")
    return functions[name]


def check_outputs(
    inputs: list[Path | None], files: list[Path | None], pictures: list[Path | None], gif: bool = False
) -> None:
    """Before the work, so that none is lost."""
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, (*files, *pictures)):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: will not be overwritten: this command also reads or writes it")
        taken.add(os.path.realpath(path))
        if path in pictures:
            check_picture(path, gif)
        check_writable(path)
