"""Arguments and flags that several commands share."""

import os
import sys
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

import click

from mptp.base.errors import InputError, raised_by_user, unknown
from mptp.base.files import check_picture, check_writable
from mptp.cli import quick_exit
from mptp.jobs import is_jobs_file
from mptp.output.wording import COSTS, TRACE

PATH = click.Path(path_type=Path, readable=False)  # our own readers say what is wrong with a file


def option(flag: str, metavar: str, kind: Any, text: str, **more: Any) -> Any:
    """A flag that takes a value, and whose help shows its default if it has one."""
    return click.option(flag, metavar=metavar, type=kind, help=text, show_default="default" in more, **more)


domain = click.argument("domain", metavar="JOBS.yaml|DOMAIN", type=PATH)
problem = click.argument("problem", metavar="[PROBLEM]", type=PATH, required=False)
plan = click.argument("plan", metavar="PLAN.json", type=PATH)
_WORLD = "--world", "WORLD", PATH, "A world file, or the folder of a POPF-TIF project."
world = option(*_WORLD, required=True)
optional_world = option(*_WORLD)
out = option("--out", "FILE", PATH, "Write the result as JSON.")
plot = option("--plot", "FILE", PATH, "Write a figure: .png, .svg or .pdf.")
_COSTS = "; ".join(f"{name}: {meaning}" for name, meaning in COSTS.items())
cost = option("--cost", "NAME", str, f"What a drive costs. {_COSTS}; or FILE.py:FUNCTION.  [default: mptp-risk]")
seed = option("--seed", "N", int, "The same seed gives the same result.  [default: 0]")
trials = option("--trials", "N", int, "How many runs to simulate.", default=1000)
density = option(
    "--density", "D", float, "Points of the roadmap, the net of possible paths, per square metre.  [default: 2]"
)
max_trace = option(
    "--max-trace", "T", float, f"Limit the trace on arrival, {TRACE}. 0.04 means a typical error of up to 20 cm."
)
time_limit = option("--time-limit", "S", float, "Then return the best plan so far.  [default: 60]")
weight = option(
    "--weight",
    "TERM=W",
    str,
    "The weight of a part of a drive's cost: control (its length), goal (how far from the place's point it ends), "
    "uncertainty (of the position on the way) or risk (the chance of failure). May be repeated.",
    multiple=True,
)
attachment = option(
    "--attachment",
    "ROLE=NAME",
    str,
    "Your PDDL domain's name for a role, as in position=robot_at. The roles: position (where a robot is), length (of "
    "a drive), motion and door (ask for a drive), cost and trace (receive its cost and its uncertainty on arrival).",
    multiple=True,
)


def planner_options(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `mptp.solve` that these flags stand for."""
    options = {key: value for key, value in flags.items() if key not in ("weight", "attachment")}
    options["weights"] = _pairs("--weight", flags["weight"], float)
    options["attachments"] = _pairs("--attachment", flags["attachment"])
    return options | {"cost": _cost(flags.get("cost"))}


def _pairs(flag: str, entries: tuple[str, ...], kind: type = str) -> dict[str, Any]:
    """The KEY=VALUE entries of a repeated flag, as a dict."""
    found = {}
    for entry in entries:
        try:
            key, value = entry.split("=")
            found[key] = kind(value)
        except ValueError:
            wanted = "NUMBER" if kind is float else "NAME"
            raise InputError(f"{flag}: expected KEY={wanted}, found {entry!r}") from None
    return found


def _cost(cost: str | None) -> Any:
    """A cost's name, or the function that FILE.py:FUNCTION names."""
    path, _, name = (cost or "").rpartition(":")
    if not path:
        if cost and cost.endswith(".py"):
            raise InputError(f"--cost: name the function too, as in {cost}:my_cost")
        return cost
    functions = functions_in(path, "the cost function")
    if name not in functions:
        raise InputError(f"{path}: {unknown('function', name, functions)}")
    return functions[name]


def functions_in(path: str, what: str) -> dict[str, Any]:
    """Run the user's own Python file, and return its functions by name. `what` names the file in errors."""
    if not os.path.isfile(path):
        raise InputError(f"{path}: cannot be read: no such file")
    quick_exit.cancel()
    module = ModuleType(f"mptp_user{len(sys.modules)}")
    sys.modules[module.__name__] = module  # Python closes a listed module's files when it ends
    module.__file__ = path
    try:
        loader = SourceFileLoader(module.__name__, path)
        exec(loader.source_to_code(loader.get_data(path), path), vars(module))
    except Exception as error:
        raise raised_by_user(error, f"loading {what}") from None
    return {key: value for key, value in vars(module).items() if callable(value)}


def task_files(domain: Path, problem: Path | None) -> list[Path | None]:
    """The files that hold a task: a domain and a problem, or a jobs file and the spreadsheet that it names."""
    if problem or not is_jobs_file(domain):
        return [domain, problem]
    from mptp.jobs.reader import read_jobs

    return [domain, *{Path(job.line.rpartition(":")[0]) for job in read_jobs(domain).jobs}]


def as_argument(path: Path) -> str:
    """The path, written so that no command takes it for a flag."""
    if str(path).startswith("-"):
        return f"./{path}"
    return str(path)


def check_outputs(
    inputs: list[Path | None], files: list[Path | None], pictures: list[Path | None], gif: bool = False
) -> None:
    """Refuse outputs that cannot be written, or that would overwrite an input or one another.

    A command calls this first, so that no work is lost. None stands for a flag that was not given.
    """
    taken = {os.path.realpath(path) for path in inputs if path}
    for path in filter(None, (*files, *pictures)):
        if os.path.realpath(path) in taken:
            raise InputError(f"{path}: will not be overwritten: this command also reads or writes it")
        taken.add(os.path.realpath(path))
        if path in pictures:
            check_picture(path, gif)
        check_writable(path)
