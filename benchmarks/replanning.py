"""How quickly a `Planner` answers a robot that meets an obstacle, and whether it keeps what it should not."""

import statistics
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

import mptp
from benchmarks.problems import example


def _resident_megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * 4096 / 1e6


def timed_replans(planner: mptp.Planner, plan: mptp.Plan) -> Iterator[float]:
    """From random points of the plan's drives, each with a box of 0.6 m on the path 1.5 m ahead."""
    random, drives = np.random.default_rng(0), [n for n, each in enumerate(plan.actions) if each.trajectory[8:]]
    while True:
        steps = plan.actions[done := int(random.choice(drives))].trajectory
        here, ahead = steps[k := int(random.integers(len(steps) - 6))], steps[k + 3]
        box = ahead.pose[:2] + 0.3 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        start = time.perf_counter()
        try:
            planner.replan(plan, done, here.pose, here.covariance, [box])
        except mptp.NoPlanError:  # the box fills a doorway
            continue
        yield time.perf_counter() - start


def replans() -> str:
    domain, problem, world = example("office", "office-6")
    planner = mptp.Planner(domain, world)
    calls, seconds, sizes = timed_replans(planner, planner.solve(problem)), [], []
    for _ in range(10):
        seconds += islice(calls, 100)
        sizes.append(_resident_megabytes())
    return f"""The office with six documents: 1,000 replans from random points of the plan, each with a new box on the path ahead.
With its risk, the median replan takes {statistics.median(seconds):.2f} s (target 0.25 s, aim 0.1 s), and 95% take at most {np.quantile(seconds, 0.95):.2f} s.
The process, with all that earlier sections left in it, holds {sizes[0]:.0f} MB after 100 calls, {sizes[4]:.0f} MB after 500 and {sizes[-1]:.0f} MB after 1,000."""
