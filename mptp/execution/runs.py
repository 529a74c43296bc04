"""What any controller's runs leave behind, and the report on them."""

from collections import Counter
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy  # which loads `special` only when it is used
import shapely
from msgspec import UNSET

from mptp.base import records
from mptp.base.compiled import Array
from mptp.base.records import Arrival, Consistency, Failure, PlannedAction, ReportRecord, Spread
from mptp.world.model import World

# The columns of a run's row. ACTION is the one that failed, or -1; X and Y are where the run ended.
ACTION, CAUSE, X, Y, DISTANCE, ERROR, NEES, COLUMNS = 0, 1, 2, 3, 4, 5, 8, 9
OBSTACLE, SHUT_DOOR, DOOR_BOUND, NO_WAY, STALLED, MOVER, LOST, ROBOT = range(8)
CAUSES = (
    "hit an obstacle",
    "hit a shut door",
    "door bound not met",
    "no way left",
    "stalled",
    "hit a moving obstacle",
    "got lost",
    "hit another robot",
)
NEAR_POINT = 0.5  # metres within which a region that is only a point counts as reached
TRACED = 150  # runs whose paths are kept; a figure with more is one blot


@dataclass
class Runs:
    rows: Array
    arrivals: Array  # by action: the number of runs that ended it in its region
    traces: list[Array]  # the true positions of the first runs
    replans: int = 0
    ticks: float = 0.0  # seconds from one position of a trace to the next, if they are evenly spaced
    robots: int = 1  # each run has a trace for each
    seconds: Array | None = None  # how long each run takes, if the plan's clock says

    @property
    def failed(self) -> Array:
        return self.rows[:, ACTION] >= 0


class Controller(Protocol):
    def run(self, trials: int, seed: tuple[int, ...]) -> Runs: ...


def in_region(world: World, name: str | None, planned_end: tuple[float, ...], positions: Array) -> Array:
    region = world.regions.get(name or "")
    if region and region.polygon:
        return shapely.intersects_xy(shapely.Polygon(region.polygon), *positions.T)
    return np.hypot(*(positions - (region.point if region else planned_end[:2])).T) <= NEAR_POINT


def upper_limit(events: int, trials: int, doubt: float) -> float:
    """Clopper and Pearson's exact one-sided limit on a rate."""
    return 1.0 if events == trials else float(scipy.special.betaincinv(events + 1, trials - events, 1 - doubt))


def failures(runs: Runs, actions: list[PlannedAction]) -> list[Failure]:
    """The most frequent first."""
    counts = Counter(map(tuple, runs.rows[runs.failed][:, [ACTION, CAUSE]].astype(int).tolist()))
    ranked = sorted(counts.items(), key=lambda entry: (-entry[1], entry[0]))
    return [Failure(index, str(actions[index]), CAUSES[cause], count) for (index, cause), count in ranked]


def worst_spot(runs: Runs, actions: list[PlannedAction]) -> tuple[str, tuple[float, float]] | None:
    """A sentence on the most frequent failure, and where it is most frequent."""
    for worst in failures(runs, actions)[:1]:
        spots = runs.rows[runs.rows[:, ACTION] == worst.index][:500, [X, Y]]
        x, y = spots[(np.hypot(*(spots[:, None] - spots).T) < 1).sum(axis=0).argmax()]
        where = f"action {worst.index + 1}, {worst.action}: {worst.cause}, most often near ({x:.1f}, {y:.1f})"
        return f"Of that, {worst.count / runs.failed.sum():.0%} lies in {where}.", (x, y)
    return None


def summarise(runs: Runs, actions: list[PlannedAction], seed: int, controller: str, speed: float) -> ReportRecord:
    trials, good = len(runs.rows), runs.rows[~runs.failed]
    errors, nees = good[:, ERROR : ERROR + 3], good[np.isfinite(good[:, NEES]), NEES]
    band = scipy.special.chdtri(3 * max(len(nees), 1), [0.975, 0.025]) / max(len(nees), 1)
    return ReportRecord(
        format=records.FORMAT,
        trials=trials,
        seed=seed,
        controller=controller,
        success_rate=len(good) / trials,
        interval=(1 - upper_limit(trials - len(good), trials, 0.025), upper_limit(len(good), trials, 0.025)),
        failures=failures(runs, actions),
        regions=[Arrival(i, a.region, int(runs.arrivals[i]) / trials) for i, a in enumerate(actions) if a.region],
        replans=runs.replans,
        speed=speed,
        driving_time=_spread(good[:, DISTANCE] / speed if runs.seconds is None else runs.seconds[~runs.failed]),
        robot_collisions=int((runs.rows[:, CAUSE] == ROBOT).sum()) if runs.robots > 1 else UNSET,
        final_error=_spread(np.hypot(errors[:, 0], errors[:, 1])),
        error_covariance=(np.einsum("ni,nj->ij", errors, errors) / len(good)).tolist() if len(good) else None,
        nees=Consistency(float(nees.mean()), tuple(band.tolist())) if len(nees) else None,
    )


def _spread(values: Array) -> Spread | None:
    return Spread(float(values.mean()), float(np.quantile(values, 0.95))) if len(values) else None
