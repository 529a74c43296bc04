"""A plan's risk: the share of simulated runs that fail, from as many runs as make that share precise."""

import math

import numpy as np

from mptp.execution.runs import Controller
from mptp.planner.job import Job

# Each use of runs draws from a random stream of its own. `simulate` has stream 0.
ESTIMATING = 1
CHOOSING = 2
CHECKING = 3

_STANDARD_ERROR = 0.007  # so that the estimate is within 1.5 points 95 times in 100
_STANDARD_ERROR_WITH_LASER = 0.016  # such runs take fifty times as long, so a thousand must do
_FEWEST_WITH_LASER = 500
_FEWEST_IN_A_REPLAN = 250  # a robot is waiting; so few still show a risk of 1.5% in 97 cases of 100


def estimate_risk(job: Job, controller: Controller, fewest: int = 1000) -> float | None:
    """The risk of the plan that this controller drives, from at least `fewest` runs. None if it is not wanted."""
    if not job.wants_risk:
        return None
    standard_error = _STANDARD_ERROR
    if job.world and job.world.laser:
        standard_error = _STANDARD_ERROR_WITH_LASER
        fewest = min(fewest, _FEWEST_WITH_LASER)
    if job.origin:
        fewest = min(fewest, _FEWEST_IN_A_REPLAN)
    with job.timing("risk", "Estimating the risk"):
        failed = controller.run(fewest, (job.settings.seed, ESTIMATING)).failed
        needed = math.ceil(failed.var() / standard_error**2)
        if needed > fewest:
            more = controller.run(needed - fewest, (job.settings.seed, ESTIMATING, 1)).failed
            failed = np.concatenate([failed, more])
    return float(failed.mean())
