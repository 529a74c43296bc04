"""The command `mptp solve`."""

from pathlib import Path
from typing import Any

import click

import mptp
from mptp.base.errors import InputError
from mptp.base.settings import choices
from mptp.cli import flags
from mptp.cli.console import say
from mptp.cli.flags import PATH, option
from mptp.cli.write_pddl import write_task


@click.command()
@flags.domain
@flags.problem
@flags.optional_world
@flags.cost
@flags.out
@flags.plot
@option("--plot-rounds", "FILE", PATH, "Plot the bound and the best cost by round.")
@option("--write-pddl", "FOLDER", PATH, "Write the domain.pddl and problem.pddl that a jobs file stands for.")
@flags.seed
@flags.density
@flags.max_trace
@option("--max-risk", "P", float, "The largest chance of failure, as in 0.01.")
@click.option("--no-risk", "risk", flag_value=False, default=None, help="Skip the simulated runs that give the risk.")
@flags.time_limit
@option("--belief-tolerance", "X", float, "How coarsely paths are compared; 0 is finest.  [default: 0.2]")
@click.option(
    "--shortcuts/--no-shortcuts", default=None, help="Pull the paths taut (the default), or keep to the links."
)
@click.option("--sequential", is_flag=True, default=None, help="One action at a time, even where time matters.")
@option("--strategy", "NAME", str, f"How the order is searched for: {choices('strategy')}.  [default: auto]")
@option("--task-planner", "NAME", str, f"For the petlon strategies: {choices('task_planner')}.")
@option("--rounds", "N", int, "Stop a petlon strategy after this many rounds.")
@option("--theta", "X", float, "Repair a tour when a leg is this far off.  [default: 0.2]")
@option("--contract", "NAME", str, "Among bodies, what a move needs: components (the default) or lines.")
@option("--plain-pddl", "FOLDER", PATH, "Write the task as plain PDDL, with a petlon strategy's last drive costs.")
@option("--motion-search", "NAME", str, "labels (the default) finds detours; greedy makes none.")
@option("--observations", "NAME", str, "The sensor's readings in planning: expected (the default) or sampled.")
@flags.weight
@flags.attachment
def solve(
    domain: Path,
    problem: Path | None,
    world: Path | None,
    out: Path | None,
    plot: Path | None,
    plot_rounds: Path | None,
    write_pddl: Path | None,
    **options: Any,
) -> None:
    """Find the best plan and print it. Flags override the world file's `planner` section.

    The task is a jobs file, which lists visits and deliveries, or a PDDL domain and a problem.
    """
    flags.check_outputs([*flags.task_files(domain, problem), world], [out], [plot, plot_rounds])
    if write_pddl and problem:
        raise InputError("--write-pddl is for a jobs file; this task is PDDL already")
    if write_pddl:
        write_task(domain, world, write_pddl, [out, plot, plot_rounds])
    plan = mptp.solve(domain, problem, world, **flags.planner_options(options))
    if out:
        plan.save(out)
    say(plan)
    if plot:
        plan.plot(plot)
    if plot_rounds:
        from mptp.output.canvas import save_figure
        from mptp.output.plan_figure import rounds_figure

        save_figure(lambda: rounds_figure(plan), plot_rounds)
