"""A plan's risk: the share of simulated runs that fail. Runs are made in batches, until the question is settled.

There are two questions. `estimate_risk` asks how high the risk is, and stops at a given standard error. `check_limit`
asks whether it is below a limit, by a group sequential test: it looks at the runs each time that their number has
doubled. Every look is one more chance to pass by luck, so the looks share the chance of a false pass out among them
(Bonferroni's bound). Giving up early costs none of it. All confidence limits are Clopper and Pearson's exact ones.

The batches depend on nothing but the runs' outcomes, so the same seed gives the same result on any number of cores,
unless time runs out.
"""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from mptp.base import limits
from mptp.base.clock import Budget
from mptp.base.errors import InputError
from mptp.base.records import PlannedAction
from mptp.execution.fleet import tracker_for
from mptp.execution.runs import TAIL, Controller, Runs, confidence_interval, joined, upper_limit
from mptp.output.reasons import Risk
from mptp.planner.deordering import timings_of
from mptp.planner.job import Job
from mptp.world.model import World

# Each use of runs draws from a random stream of its own. `simulate` has stream 0.
ESTIMATING = 1
CHOOSING = 2
CHECKING = 3

_FIRST_LOOK = 32  # runs, which are enough to drop a plan that is far too risky
_FEWEST_TO_PASS = 100  # runs, however loose the limit, since they also give the risk that the plan states
_FALSE_ALARM = 0.005  # the chance, at each look, of dropping a plan whose risk is just at the limit
_FEWEST_FAILURES = 10  # that the most runs allowed must be expected to show at a limit, if they are to confirm it


class Effort(NamedTuple):
    """How many runs a question is worth, which depends on what one run costs."""

    fewest: int  # runs of an estimate
    standard_error: float  # at which an estimate is precise
    batch: int  # the most runs between two looks at the clock
    doublings: int  # of a check's runs, from the fewest that could pass. Each lets a plan pass nearer to the limit.


_WITHOUT_LASER = Effort(fewest=1000, standard_error=0.007, batch=1000, doublings=6)
_WITH_LASER = Effort(fewest=500, standard_error=0.016, batch=250, doublings=4)  # a run takes fifty times as long
_WITH_AMCL = Effort(fewest=100, standard_error=0.029, batch=50, doublings=2)  # and several times as long again

# A robot is waiting. 250 runs still show a risk of 1.5% in 97 cases of 100, 50 runs one of 7% and 10 one of 30%.
_FEWEST_IN_A_REPLAN = 250
BRIEFLY_WITH_AMCL = _WITH_AMCL._replace(fewest=50, standard_error=0.05)  # also for advice on tuning
_ERROR_IN_A_REPLAN = 0.016  # the standard error, which takes 1,000 runs at the most
_AMCL_METRES_IN_A_REPLAN = 1000  # that all runs drive together, at about 0.6 ms each
_LASER_METRES_IN_A_REPLAN = 5000  # the same with a tuned localiser, at about 0.08 ms each
_FEWEST_ON_A_LONG_ROUTE = 10


def effort_in(world: World) -> Effort:
    """The effort that suits the tracking controller's runs in this world."""
    if world.localiser and world.origin:
        return BRIEFLY_WITH_AMCL
    if world.localiser:
        return _WITH_AMCL
    effort = _WITH_LASER if world.laser else _WITHOUT_LASER
    if world.origin:
        return effort._replace(fewest=_FEWEST_IN_A_REPLAN, standard_error=_ERROR_IN_A_REPLAN)
    return effort


class Sample:
    """The runs of one plan so far. With a `budget`, no batch but the first begins after that has run out."""

    def __init__(
        self, controller: Controller, seed: tuple[int, ...], effort: Effort, budget: Budget | None = None
    ) -> None:
        self.effort = effort
        self.count = 0
        self.failures = 0
        self.late = 0  # the failures that are missed deadlines
        self.is_cut_short = False  # whether runs were left out, since the budget had ended
        self.is_interrupted = False  # whether Ctrl-C was the cause of that
        self._controller = controller
        self._seed = seed
        self._budget = budget
        self._batches: list[Runs] = []

    def grow_to(self, count: int) -> None:
        """Make more runs, until there are so many or time is up."""
        while self.count < count:
            if self.count and self._budget and self._budget.spent:
                self.is_cut_short = True
                self.is_interrupted = self._budget.interrupted
                return
            size = min(count - self.count, self.effort.batch)
            batch = self._controller.run(size, (*self._seed, len(self._batches)))
            batch.traces = []  # nothing draws these runs
            self._batches.append(batch)
            self.count += size
            self.failures += int(batch.failed.sum())
            self.late += int(batch.late.sum())

    @property
    def runs(self) -> Runs:
        """All batches together."""
        return joined(self._batches)

    @property
    def rate(self) -> float:
        """The share of the runs that failed."""
        return self.failures / self.count

    @property
    def count_for_precision(self) -> int:
        """How many runs the effort's standard error takes, at the rate seen so far."""
        return math.ceil(self.rate * (1 - self.rate) / self.effort.standard_error**2)

    def risk(self, tail: float = TAIL) -> Risk:
        """The rate, with the interval that leaves this probability on either side."""
        interval = confidence_interval(self.failures, self.count, tail)
        return Risk(
            self.rate,
            interval,
            self.count,
            self.is_cut_short,
            lateness=self.late / self.count,
            is_interrupted=self.is_interrupted,
        )


def risk_of(
    job: Job, world: World, actions: list[PlannedAction], budget: Budget | None = None, effort: Effort | None = None
) -> Risk:
    """The risk of tracking these actions of the job's task in this world, which need not be the job's own."""
    effort = effort or effort_in(world)
    if world.laser and world.origin:
        effort = _fitted_to_length(effort, world, sum(action.length for action in actions))
    return measured_risk(job, tracker_for(world, actions, timings_of(job, actions)), effort, budget)


def _fitted_to_length(effort: Effort, world: World, metres: float) -> Effort:
    """A number of runs that is fixed beforehand, and small on a long route. The interval is wide, but exact."""
    all_metres = _AMCL_METRES_IN_A_REPLAN if world.localiser else _LASER_METRES_IN_A_REPLAN
    affordable = int(all_metres / max(metres, 1.0))
    count = min(max(affordable, _FEWEST_ON_A_LONG_ROUTE), effort.fewest)
    return effort._replace(fewest=count, standard_error=math.inf)


def measured_risk(job: Job, controller: Controller, effort: Effort, budget: Budget | None) -> Risk:
    """The risk under any controller. A search that has used up the budget still leaves the runs a little."""
    keeping_the_plan: AbstractContextManager[None] = nullcontext()
    if budget:
        budget = budget.extended()
        keeping_the_plan = budget.catching_interrupts()
    with job.timing("risk", "Estimating the risk"), keeping_the_plan:
        return estimate_risk(Sample(controller, (job.settings.seed, ESTIMATING), effort, budget))


def estimate_risk(sample: Sample) -> Risk:
    """Grow the sample until its rate is precise."""
    sample.grow_to(sample.effort.fewest)
    while sample.count < sample.count_for_precision and not sample.is_cut_short:
        sample.grow_to(min(sample.count_for_precision, 2 * sample.count))
    return sample.risk()


def require_confirmable(limit: float) -> None:
    """Refuse a `max_risk` that no number of runs that is allowed could confirm."""
    least = _FEWEST_FAILURES / limits.TRIALS
    if limit < least:
        raise InputError(f"max_risk: {limits.TRIALS:,} runs cannot confirm a risk below {least:g}")


def check_limit(sample: Sample, limit: float, alpha: float, wants_precision: bool = True) -> Risk:
    """Grow the sample until it confirms that the risk is at most `limit`, or there is no hope of that.

    A risk above the limit is confirmed with a probability of at most `alpha`. With `wants_precision`, the runs of a
    plan that passes go on until its rate is precise too.
    """
    looks = _looks(limit, alpha, sample.effort)
    most_runs, last_alpha = looks[-1]
    for count, look_alpha in looks:
        sample.grow_to(count)
        is_confirmed = look_alpha > 0 and upper_limit(sample.failures, sample.count, look_alpha) <= limit
        if is_confirmed:
            is_precise = sample.count >= sample.count_for_precision
            if is_precise or not wants_precision or sample.is_cut_short or count == most_runs:
                return sample.risk(look_alpha)._replace(is_confirmed=True)
            continue
        lowest, _ = confidence_interval(sample.failures, sample.count, _FALSE_ALARM)
        could_still_pass = upper_limit(sample.failures, most_runs, last_alpha) <= limit
        if lowest > limit or not could_still_pass or sample.is_cut_short:
            break
    return sample.risk()


def _looks(limit: float, alpha: float, effort: Effort) -> list[tuple[int, float]]:
    """For each look, the number of runs by then and its share of `alpha`.

    Half goes to the first look that could pass, so that a plan that never fails is through soon.
    """
    without_failure = math.ceil(math.log(alpha / 2) / math.log1p(-limit))
    first_to_pass = min(max(without_failure, _FEWEST_TO_PASS), limits.TRIALS)
    looks = []
    count = _FIRST_LOOK
    while count < first_to_pass:
        looks.append((count, 0.0))
        count *= 2
    looks.append((first_to_pass, alpha / 2))
    for doubling in range(1, effort.doublings + 1):
        count = min(first_to_pass * 2**doubling, limits.TRIALS)
        looks.append((count, alpha / 2 / effort.doublings))
    return looks
