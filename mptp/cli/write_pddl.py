"""The flag `--write-pddl`: the domain and the problem that a jobs file stands for, for a user who outgrows it."""

import shlex
from pathlib import Path

import click
from click.core import ParameterSource

from mptp.base.files import make_folder, write_unless_different
from mptp.cli import flags
from mptp.cli.console import say

_NOT_REPEATED = ("write_pddl", "out", "plot", "plot_rounds", "plain_pddl")  # the flags that write files


def write_task(jobs: Path, world: Path | None, folder: Path, others: list[Path | None]) -> None:
    """Write both files, and print the command that solves them. `others` are the command's other files."""
    from mptp.planner.job import read_job

    job = read_job(jobs, None, world, {})
    texts = {
        folder / "domain.pddl": job.domain.node.source.text.encode(),
        folder / "problem.pddl": job.problem.node.source.text.encode(),
    }
    make_folder(folder)
    flags.check_outputs([*flags.task_files(jobs, None), world, *others], list(texts), [])
    write_unless_different(texts, "what these jobs stand for")
    command = ["mptp", "solve", *map(flags.as_argument, texts), *_given_flags(click.get_current_context())]
    say(f"Wrote {' and '.join(map(str, texts))}. To plan from them:\n{shlex.join(command)}\n")


def _given_flags(context: click.Context) -> list[str]:
    """The flags of this command line that bear on the plan."""
    words = []
    for flag in context.command.params:
        if not isinstance(flag, click.Option) or flag.name is None or flag.name in _NOT_REPEATED:
            continue
        if context.get_parameter_source(flag.name) is not ParameterSource.COMMANDLINE:
            continue
        value = context.params[flag.name]
        if flag.secondary_opts and not value:
            words.append(flag.secondary_opts[0])
        elif flag.is_flag:
            words.append(flag.opts[0])
        else:
            for each in value if flag.multiple else [value]:
                words += [flag.opts[0], str(each)]
    return words
