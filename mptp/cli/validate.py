import mptp
from mptp.cli import flags
from mptp.cli.console import say


def validate(
    domain: flags.Domain, problem: flags.Problem, plan: flags.PlanFile, world: flags.OptionalWorld = None
) -> None:
    """Check a result file without the search; name the first step that fails."""
    mptp.validate(domain, problem, plan, world)
    say("The plan is valid.")
