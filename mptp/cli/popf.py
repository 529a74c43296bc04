"""The command `mptp popf-overlay`, and the hidden one that the overlay's program runs."""

import logging
import os
import shlex
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click

from mptp.base.errors import InputError, LimitError, MptpError, OutOfTimeError
from mptp.base.records import PlanRecord
from mptp.base.settings import Settings, overridden
from mptp.cli import flags
from mptp.cli.console import say
from mptp.interop.popf.saved_plans import prepare_plans, save_plan
from mptp.output.text import SOLUTION_FOUND, comment, plan_text

log = logging.getLogger(__name__)

_OURS = 0.88  # of the time limit. The rest is for starting `ros2 run` and Python, and for saving the plan.
_MORE_TIME = "Give --time-limit in the planner's arguments. If mptp was upgraded, run `mptp popf-overlay` again."


@click.command("popf-overlay")
@click.argument("folder", type=flags.PATH)
@flags.world
def popf_overlay(folder: Path, world: Path) -> None:
    """Put mptp in POPF's place, for PlanSys2 and ROSPlan."""
    from mptp.analysis.precompiling import compile_all
    from mptp.interop.popf.overlay import prepare_folder, write_overlay
    from mptp.world.reader import read_world

    read_world(world)
    folder = folder.absolute()
    prepare_folder(folder)
    compile_all()
    write_overlay(folder, world.absolute())
    say("Run this in the shell that launches PlanSys2, after its setup files:")
    say(f'  export AMENT_PREFIX_PATH={shlex.quote(str(folder))}:"$AMENT_PREFIX_PATH"')
    say(f"Each plan will be saved in {folder / 'plans'}")


# To POPF, -h is no cry for help.
@click.command(hidden=True, context_settings={"ignore_unknown_options": True, "help_option_names": ["--help"]})
@click.argument("words", metavar="DOMAIN PROBLEM", nargs=-1)
@flags.world
@flags.option("--plans", "FOLDER", flags.PATH, "Where the result files go.", required=True)
@flags.option("--time-limit", "S", float, "For everything, from start to answer.", default=10.0)
@flags.cost
@flags.seed
@flags.density
@flags.max_trace
@flags.weight
@flags.attachment
def popf(words: tuple[str, ...], world: Path, plans: Path, time_limit: float, **options: Any) -> None:
    """Answer as POPF does. Of a flag that is given twice, the last counts."""
    deadline = time.monotonic() + _OURS * overridden(Settings(), {"time_limit": time_limit}).time_limit
    from mptp.interop.popf.domain_check import is_domain_check
    from mptp.pddl.reader import parse_domain, read_source

    domain, problem = _files(words)
    if is_domain_check(problem):
        parse_domain(read_source(domain))
        say(SOLUTION_FOUND)
        return
    prepare_plans(plans)
    found: list[PlanRecord] = []

    def answer() -> None:
        if not found:
            raise LimitError(f"No plan was found within {time_limit:g} s. {_MORE_TIME}")
        plan = found[-1]
        path = save_plan(plans, plan)
        say(plan_text(plan) + "\n" + comment(f"Saved as {path}"))

    with _exiting_at(deadline, answer):
        from mptp.interop.popf.planning import plans_until
        from mptp.planner.job import read_job

        job = read_job(domain, problem, world, flags.planner_options(options))
        try:
            for plan in plans_until(job, deadline):
                found.append(plan)
        except OutOfTimeError as error:
            raise OutOfTimeError(f"{error} {_MORE_TIME}") from None
    answer()


def _files(words: tuple[str, ...]) -> tuple[Path, Path]:
    """The domain and the problem. POPF's own flags, such as -n, may stand beside them."""
    files = [Path(word) for word in words if not word.startswith("-")]
    for word in words:
        if word.startswith("--"):
            raise InputError(f"unknown option {word!r}; see --help")
        if word.startswith("-"):
            log.warning(f"{word} is a flag of POPF, and is ignored")
    if len(files) != 2:
        raise InputError(f"expected a domain and a problem, found {shlex.join(map(str, files)) or 'nothing'}")
    return files[0], files[1]


@contextmanager
def _exiting_at(deadline: float, answer: Callable[[], None]) -> Iterator[None]:
    """If the work inside is not done by the deadline, answer from another thread and end the process."""

    def give_up() -> None:
        try:
            answer()
        except MptpError as error:
            print(error, file=sys.stderr, flush=True)
            os._exit(error.exit_code)
        os._exit(0)

    timer = threading.Timer(deadline - time.monotonic(), give_up)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()  # if it has begun to answer, there must be no second answer
