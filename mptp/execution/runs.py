"""The results of Monte Carlo runs, whichever controller drove them, and the statistics that a report gives of them.

A run is one simulated attempt at the whole plan, and ends at its first failure. Confidence limits on rates are Clopper
and Pearson's exact ones.
"""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import scipy  # which loads `special` only when it is used
import shapely
from msgspec import UNSET, UnsetType

from mptp.base import records
from mptp.base.compiled import Array
from mptp.base.records import Arrival, Consistency, Failure, PlannedAction, ReportRecord, Spread
from mptp.world.model import World

# The columns of `Runs.rows`.
ACTION = 0  # the index of the action that failed, or NO_FAILURE
CAUSE = 1  # why it failed: an index into CAUSES, or NO_FAILURE
X = 2  # the true position at which the run ended
Y = 3
DISTANCE = 4  # the slowed length that was driven (world/travel.py), which is the time multiplied by the top speed
ERROR = 5  # the first of three: the last estimate's error in x, y and heading
NEES = 8  # the normalised square of that error; see `robot.estimation_error`
COLUMNS = 9

NO_FAILURE = -1
OBSTACLE, SHUT_DOOR, DOOR_BOUND, NO_WAY, STALLED, MOVER, LOST, ROBOT, LATE = range(9)
CAUSES = (
    "hit an obstacle",
    "hit a shut door",
    "door bound not met",
    "no way left",
    "stalled",
    "hit a moving obstacle",
    "got lost",
    "hit another robot",
    "missed a deadline",
)

TRACED = 150  # the number of runs whose paths are kept; a figure with more is one blot
_NEAR_POINT = 0.5  # metres within which a region that is only a point counts as reached
TAIL = 0.025  # the probability on either side of a 95% interval
_SAME_SPOT = 1.0  # metres within which two failures count as being in one place
_MOST_SPOTS = 500  # failures that are compared to find the worst place, since each is compared with every other


@dataclass
class Runs:
    """What happened in a number of runs of one plan."""

    rows: Array  # one for each run, with the columns above
    arrivals: Array  # for each action, the number of runs that ended it inside its region
    traces: list[Array]  # the true paths of the first runs, as rows (x, y); within a run, one for each robot in turn
    replans: int = 0  # how often a new plan was asked for, in all runs together
    ticks: float = 0.0  # seconds from one position of a path to the next, or 0 if they are not evenly spaced in time
    robots: int = 1  # how many robots drive in each run
    seconds: Array | None = None  # how long each run took, with all waits; only for a fleet

    @property
    def failed(self) -> Array:
        """For each run, whether it failed."""
        return self.rows[:, ACTION] >= 0

    @property
    def late(self) -> Array:
        """For each run, whether it failed by missing a deadline."""
        return self.rows[:, CAUSE] == LATE


class Controller(Protocol):
    """Something that can drive a plan in simulation."""

    def run(self, trials: int, seed: tuple[int, ...], keeps_all_paths: bool = False) -> Runs:
        """Simulate the plan `trials` times. The same seed gives the same runs, whichever paths are kept."""


def joined(batches: list[Runs]) -> Runs:
    """Several batches of one plan's runs as one. The paths that are kept are those of the first."""
    seconds = [batch.seconds for batch in batches if batch.seconds is not None]
    return replace(
        batches[0],
        rows=np.concatenate([batch.rows for batch in batches]),
        arrivals=np.sum([batch.arrivals for batch in batches], axis=0),
        replans=sum(batch.replans for batch in batches),
        seconds=np.concatenate(seconds) if seconds else None,
    )


def in_region(world: World, name: str | None, planned_end: tuple[float, ...], positions: Array) -> Array:
    """For each position, whether it is in the named region. `planned_end` stands in for one that the world lacks."""
    region = world.regions.get(name or "")
    if region and region.polygon:
        return shapely.intersects_xy(shapely.Polygon(region.polygon), *positions.T)
    point = region.point if region else planned_end[:2]
    return np.hypot(*(positions - point).T) <= _NEAR_POINT


def upper_limit(events: int, trials: int, alpha: float) -> float:
    """The upper confidence limit on the rate of something that happened `events` times, at the level 1 − `alpha`."""
    if events == trials:
        return 1.0
    if events == 0:  # the usual case has a closed form, which spares a short run the loading of scipy.special
        return 1 - alpha ** (1 / trials)
    return float(scipy.special.betaincinv(events + 1, trials - events, 1 - alpha))


def confidence_interval(events: int, trials: int, tail: float = TAIL) -> tuple[float, float]:
    """The interval for the rate of something that happened `events` times, with the probability `tail` on each side."""
    lowest = 1 - upper_limit(trials - events, trials, tail)
    highest = upper_limit(events, trials, tail)
    return lowest, highest


def failures(runs: Runs, actions: list[PlannedAction]) -> list[Failure]:
    """How many runs failed in each action for each cause, with the most frequent first."""
    failed_rows = runs.rows[runs.failed]
    pairs = failed_rows[:, [ACTION, CAUSE]].astype(int).tolist()
    counts = Counter((index, cause) for index, cause in pairs)
    ranked = sorted(counts, key=lambda pair: (-counts[pair], pair))
    return [Failure(index, str(actions[index]), CAUSES[cause], counts[index, cause]) for index, cause in ranked]


def worst_spot(world: World, runs: Runs, actions: list[PlannedAction]) -> tuple[str, tuple[float, float]] | None:
    """A sentence on the most frequent failure, and the place where its action fails most. None if no run failed."""
    ranked = failures(runs, actions)
    if not ranked:
        return None
    worst = ranked[0]
    rows = runs.rows[runs.rows[:, ACTION] == worst.index]
    spots = rows[:_MOST_SPOTS, [X, Y]]
    distances = np.hypot(*(spots[:, None] - spots).T)
    neighbours = (distances < _SAME_SPOT).sum(axis=0)
    x, y = spots[neighbours.argmax()]
    share = worst.count / runs.failed.sum()
    where = f"action {worst.index + 1}, {worst.action}: {worst.cause}, most often near {world.spot((x, y))}"
    return f"Of that, {share:.0%} lies in {where}.", (x, y)


def summarise(runs: Runs, actions: list[PlannedAction], seed: int, controller: str, speed: float) -> ReportRecord:
    """The report on these runs. Its times and errors are those of the runs that succeeded."""
    trials = len(runs.rows)
    succeeded = runs.rows[~runs.failed]
    errors = succeeded[:, ERROR : ERROR + 3]
    return ReportRecord(
        format=records.FORMAT,
        trials=trials,
        seed=seed,
        controller=controller,
        success_rate=len(succeeded) / trials,
        interval=confidence_interval(len(succeeded), trials),
        failures=failures(runs, actions),
        regions=_arrival_rates(runs, actions),
        replans=runs.replans,
        speed=speed,
        driving_time=_spread(_driving_times(runs, speed)[~runs.failed]),
        robot_collisions=_robot_collisions(runs),
        final_error=_spread(np.hypot(errors[:, 0], errors[:, 1])),
        error_covariance=_mean_outer_product(errors),
        nees=_consistency(succeeded[:, NEES]),
    )


def _arrival_rates(runs: Runs, actions: list[PlannedAction]) -> list[Arrival]:
    rates = []
    for index, action in enumerate(actions):
        if action.region:
            rates.append(Arrival(index, action.region, int(runs.arrivals[index]) / len(runs.rows)))
    return rates


def _driving_times(runs: Runs, speed: float) -> Array:
    if runs.seconds is None:
        return runs.rows[:, DISTANCE] / speed
    return runs.seconds


def _robot_collisions(runs: Runs) -> int | UnsetType:
    if runs.robots <= 1:
        return UNSET
    return int((runs.rows[:, CAUSE] == ROBOT).sum())


def _spread(values: Array) -> Spread | None:
    if not len(values):
        return None
    return Spread(float(values.mean()), float(np.quantile(values, 0.95)))


def _mean_outer_product(errors: Array) -> list[list[float]] | None:
    if not len(errors):
        return None
    return (np.einsum("ni,nj->ij", errors, errors) / len(errors)).tolist()


def _consistency(nees: Array) -> Consistency | None:
    """The mean NEES, and the band that holds it 95 times in 100 if the filter's covariance is right."""
    nees = nees[np.isfinite(nees)]
    if not len(nees):
        return None
    degrees_of_freedom = 3 * len(nees)  # the sum is then χ²-distributed, with three for each pose
    band = scipy.special.chdtri(degrees_of_freedom, [1 - TAIL, TAIL]) / len(nees)
    return Consistency(float(nees.mean()), tuple(band.tolist()))
