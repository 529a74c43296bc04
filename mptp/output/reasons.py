"""The words for each `Reason`: as a note on a plan, or as the error of a search that has none."""

from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

from mptp.base import limits
from mptp.base.errors import CutShortError, LimitError, OutOfMemoryError, OutOfTimeError
from mptp.base.reasons import Reason
from mptp.base.settings import Settings
from mptp.output.text import interval_text

_WORDS = {
    Reason.TIME_LIMIT: "The time limit of {settings.time_limit:g} s was reached",
    Reason.INTERRUPTED: "Interrupted",
    Reason.MEMORY_LIMIT: "The search's memory limit of {gigabytes:g} GB was reached",
    Reason.ROUND_LIMIT: "The limit of {settings.rounds} {rounds} was reached",
    Reason.LABEL_LIMIT: "The search over whole routes used up its share of the time limit",
    Reason.TOO_MANY_ORDERS: "The task has too many orders to try them all in a share of the time limit",
    Reason.TOO_MANY_ROUTES: "The task has too many orders to search them all along with their paths",
    Reason.TOUR: "A tour is not proved optimal",
    Reason.GREEDY_MOTIONS: "The greedy motion search makes no detours",
    Reason.OWN_COST: "Your cost function prices paths that the weights choose",
    Reason.SAMPLED_OBSERVATIONS: "Paths are chosen on expected observations and priced on sampled ones",
    Reason.COARSE_TOLERANCE: "A belief tolerance of {settings.belief_tolerance:g} is too coarse for a proof",
    Reason.RISK_LIMIT: "Cheaper plans were too risky",
    Reason.ONE_ORDER: "Only the order that the task search chose was searched as a whole",
    Reason.MENDED: "The former plan was mended and its order kept",
    Reason.FALLING_METRIC: "Whole routes cannot be searched under a metric that can fall",
    Reason.LENGTH_METRIC: "The metric counts only the length of paths that the cost {settings.cost} chose",
    Reason.TOO_DARK_TO_REFINE: (
        "Too much of the cost is uncertainty to search every route finely in a share of the time limit"
    ),
    Reason.TOO_DARK_TO_PROVE: "So much of the cost is uncertainty that the search may miss better walks",
    Reason.BROKEN_CONDITION: "The cheapest routes break a condition on what the motions cost or how well they end",
    Reason.SAMPLED_PLACEMENTS: "Placements are sampled",
    Reason.DECOUPLED_DRIVES: "Paths, waits and the share of the work are chosen one after another",
    Reason.NOT_OVERLAPPED: "Actions are not overlapped with {feature}",
    Reason.NO_OVERLAP_FOUND: "No plan with overlaps was found",
    Reason.OVERLAPS_UNTRIED: "Not every way to overlap the actions was tried",
    Reason.NO_TOUR: "No order of the stops that was tried could be carried out",
    Reason.NO_ROUTE_FOUND: "No route that was found keeps every deadline, bound and condition",
}
_FEW_RUNS = 50
_ERRORS: dict[Reason, type[LimitError]] = {
    Reason.TIME_LIMIT: OutOfTimeError,
    Reason.INTERRUPTED: OutOfTimeError,
    Reason.MEMORY_LIMIT: OutOfMemoryError,
}


class Risk(NamedTuple):
    """What simulated runs say of the chance that a plan fails."""

    value: float
    """The share of them that failed."""
    interval: tuple[float, float]
    """Holds the true chance with 95% confidence."""
    runs: int
    is_cut_short: bool = False
    """Whether they stopped before all runs that were wanted had been made."""
    is_confirmed: bool = False
    """Whether they are fresh runs that confirm a `max_risk`."""
    lateness: float = 0.0
    """The share of them that failed by missing a deadline."""
    is_interrupted: bool = False
    """Whether it was Ctrl-C that cut them short, and not the time limit."""

    @property
    def is_mostly_lateness(self) -> bool:
        """Whether most of the runs that failed missed a deadline."""
        return self.lateness > self.value / 2


class Tuning(NamedTuple):
    """Advice on AMCL: the parameters to set, and the plan that they would allow."""

    parameters: dict[str, str | float]
    risk: Risk
    length: float

    def __str__(self) -> str:
        parameters = ", ".join(f"{key}: {_as_yaml(value)}" for key, value in self.parameters.items())
        return (
            f"With a tuned AMCL the route would be {self.length:.1f} m long, at a risk of {self.risk.value:.1%} "
            f"({interval_text(self.risk.interval)}). In AMCL's parameters and under the world's `amcl`, "
            f"set {{{parameters}}}."
        )


def _as_yaml(value: str | float) -> str:
    """A number gets a decimal point and no exponent, or ROS would not take it for a double."""
    if isinstance(value, str):
        return value
    return f"{Decimal(repr(value)):f}"


def plan_notes(
    reasons: Sequence[Reason], settings: Settings, feature: str, risk: Risk | None, is_among_sequences: bool
) -> list[str]:
    """A plan's notes: why it is not optimal, how its risk was checked, and what its claims are limited to."""
    notes = [f"{in_words(reason, settings, feature)}, so a better plan may exist." for reason in reasons]
    if risk and risk.is_confirmed:
        notes.append(f"The risk is at most {risk.interval[1]:.3%} with 95% confidence, by {risk.runs:,} fresh runs.")
    if risk and risk.lateness and not risk.is_confirmed:
        notes.append(f"{risk.lateness:.1%} of the runs miss a deadline. --max-risk plans with time to spare.")
    if risk and risk.is_cut_short:
        cause = "Interrupted" if risk.is_interrupted else "Time ran out"
        notes.append(f"{cause} after {risk.runs:,} simulated runs, so the risk is less precise than usual.")
    elif risk and 0 < risk.runs < _FEW_RUNS:
        notes.append(f"The risk rests on only {risk.runs} simulated runs, so go by its interval.")
    if is_among_sequences:
        notes.append("The status and the bound are those among sequential plans.")
    return notes


def notes_on_the_clock(reasons: Sequence[Reason], cause: Reason) -> list[str]:
    """For a run in which the clock or Ctrl-C decided something: a note, unless the reasons say as much."""
    if Reason.TIME_LIMIT in reasons or Reason.INTERRUPTED in reasons:
        return []
    if cause is Reason.INTERRUPTED:
        return ["Some work was cut short by Ctrl-C, so another run may give another result."]
    return ["Some work was cut short to keep the time limit, so another run may give another result."]


def in_words(reason: Reason, settings: Settings, feature: str = "") -> str:
    """A sentence without its full stop. `feature` is what keeps actions from overlapping, if anything does."""
    rounds = "round" if settings.rounds == 1 else "rounds"
    gigabytes = limits.SEARCH_BYTES / 1e9
    return _WORDS[reason].format(settings=settings, rounds=rounds, gigabytes=gigabytes, feature=feature)


def limit_error(stop: CutShortError, settings: Settings) -> LimitError:
    """The error for a search that stopped with no plan."""
    words = in_words(stop.reason, settings)
    if stop.reason is Reason.NO_TOUR:
        return LimitError(f"{words}. Try --strategy auto.")
    if stop.reason not in _ERRORS:
        return LimitError(f"{words}. It is not proved that there is no plan; try looser bounds or more time.")
    if stop.program and stop.reason is Reason.MEMORY_LIMIT:
        words = f"{stop.program} ran out of memory"
    elif stop.program:
        words = f"{words} while {stop.program} was running"
    return _ERRORS[stop.reason](f"{words} before any plan was found.")
