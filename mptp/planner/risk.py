"""A plan's simulated risk."""

import math

import numpy as np

from mptp.execution.runs import Controller
from mptp.planner.job import Job

ESTIMATING, CHOOSING, CHECKING = 1, 2, 3  # streams of runs; `simulate` has stream 0
_PRECISION = 0.007  # the estimate's standard error, so that it is within 1.5 points 95 times in 100
_WITH_SCANS, _FEWEST_WITH_SCANS = 0.016, 500  # such runs take fifty times as long, so a thousand must do

_FEWEST_UNDER_WAY = 250  # a robot is waiting; so few still show a risk of 1.5% in 97 cases of 100


def estimate_risk(job: Job, controller: Controller, fewest: int = 1000) -> float | None:
    if not job.wants_risk:
        return None
    with job.timing("risk", "Estimating the risk"):
        has_scans = bool(job.world and job.world.laser)
        fewest, precision = (min(fewest, _FEWEST_WITH_SCANS), _WITH_SCANS) if has_scans else (fewest, _PRECISION)
        fewest = min(fewest, _FEWEST_UNDER_WAY) if job.origin else fewest
        failed = controller.run(fewest, (job.settings.seed, ESTIMATING)).failed
        if (more := math.ceil(failed.var() / precision**2) - len(failed)) > 0:
            failed = np.concatenate([failed, controller.run(more, (job.settings.seed, ESTIMATING, 1)).failed])
    return float(failed.mean())
