from mptp.cli import flags
from mptp.cli.console import say
from mptp.files import write_json
from mptp.settings import Trials, overridden


def compare(
    domain: flags.Domain,
    problem: flags.Problem,
    world: flags.World,
    trials: flags.Trials = 1000,
    out: flags.Out = None,
    plot: flags.Plot = None,
    seed: flags.Seed = None,
    density: flags.Density = None,
    max_trace: flags.MaxTrace = None,
    time_limit: flags.TimeLimit = None,
    weight: flags.Weight = None,
    attachment: flags.Renaming = None,
) -> None:
    """Plan and simulate one problem with every cost function."""
    flags.check_outputs([domain, problem, world], [out], [plot])
    simulation = overridden(Trials(), {"trials": trials, "seed": seed})
    options = {"seed": seed, "density": density, "max_trace": max_trace, "time_limit": time_limit}
    named = {"weights": flags.pairs("--weight", weight, float), "attachments": flags.pairs("--attachment", attachment)}
    from mptp.comparison import compare_costs, comparison_text, plot_comparison
    from mptp.planner.job import read_job

    comparison = compare_costs(read_job(domain, problem, world, options | named), simulation)
    if out:
        write_json(out, comparison.table)
    say(comparison_text(comparison.table))
    if plot:
        plot_comparison(comparison, plot)
