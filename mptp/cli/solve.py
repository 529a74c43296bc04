from pathlib import Path
from typing import Annotated

from typer import Option

import mptp
from mptp.cli import flags
from mptp.cli.console import say
from mptp.settings import choices


def solve(
    domain: flags.Domain,
    problem: flags.Problem,
    world: flags.OptionalWorld = None,
    cost: Annotated[
        str | None, Option(metavar="NAME", help=f"{choices('cost')}, or FILE.py:FUNCTION.  [default: mptp-risk]")
    ] = None,
    out: flags.Out = None,
    plot: flags.Plot = None,
    plot_rounds: Annotated[
        Path | None, Option(metavar="FILE", help="Plot the bound and the best cost by round.")
    ] = None,
    seed: flags.Seed = None,
    density: flags.Density = None,
    max_trace: flags.MaxTrace = None,
    max_risk: Annotated[float | None, Option(metavar="P", help="The largest chance of failure, as in 0.01.")] = None,
    time_limit: flags.TimeLimit = None,
    belief_tolerance: Annotated[
        float | None, Option(metavar="X", help="Beliefs this similar count as one; 0 is exact.  [default: 0.2]")
    ] = None,
    strategy: Annotated[str | None, Option(metavar="NAME", help=f"{choices('strategy')}.  [default: auto]")] = None,
    task_planner: Annotated[str | None, Option(metavar="NAME", help=f"For PETLON: {choices('task_planner')}.")] = None,
    rounds: Annotated[int | None, Option(metavar="N", help="Stop PETLON after this many rounds.")] = None,
    theta: Annotated[
        float | None, Option(metavar="X", help="Repair a tour when a leg is this far off.  [default: 0.2]")
    ] = None,
    contract: Annotated[
        str | None, Option(metavar="NAME", help="Among bodies, what a move needs: components (the default) or lines.")
    ] = None,
    plain_pddl: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the task as plain PDDL, with PETLON's last maintained costs.")
    ] = None,
    motion_search: Annotated[str | None, Option(metavar="NAME", help="labels (the default) or greedy.")] = None,
    observations: Annotated[str | None, Option(metavar="NAME", help="expected (the default) or sampled.")] = None,
    weight: flags.Weight = None,
    attachment: flags.Renaming = None,
) -> None:
    """Find the best plan and print it. Flags override the world file's `planner` section."""
    flags.check_outputs([domain, problem, world], [out], [plot, plot_rounds])
    plan = mptp.solve(
        domain,
        problem,
        world,
        cost=flags.cost_option(cost),
        seed=seed,
        density=density,
        max_trace=max_trace,
        max_risk=max_risk,
        time_limit=time_limit,
        belief_tolerance=belief_tolerance,
        strategy=strategy,
        task_planner=task_planner,
        rounds=rounds,
        theta=theta,
        contract=contract,
        plain_pddl=plain_pddl,
        motion_search=motion_search,
        observations=observations,
        weights=flags.pairs("--weight", weight, float),
        attachments=flags.pairs("--attachment", attachment),
    )
    if out:
        plan.save(out)
    say(plan)
    if plot:
        plan.plot(plot)
    if plot_rounds:
        from mptp.output.canvas import save_figure
        from mptp.output.plan_figure import rounds_figure

        save_figure(lambda: rounds_figure(plan), plot_rounds)
