"""Times replans with whichever mptp is on the path, and prints each one's seconds as JSON: CPU, wall, and the risk's wall.

Its arguments are a domain, a world, a saved plan and the number of replans. It uses only the released interface.
"""

import json
import logging
import sys
import time
from collections.abc import Iterator
from itertools import islice

import numpy as np

import mptp


def timed_replans(planner: mptp.Planner, plan: mptp.Plan) -> Iterator[tuple[float, float, float]]:
    """From random points of the plan's drives, each with a box of 0.6 m on the path three steps ahead."""
    random = np.random.default_rng(0)
    drives = [number for number, action in enumerate(plan.actions) if action.trajectory[8:]]
    while True:
        done = int(random.choice(drives))
        steps = plan.actions[done].trajectory
        index = int(random.integers(len(steps) - 6))
        here = steps[index]
        box = steps[index + 3].pose[:2] + 0.3 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        cpu = time.process_time()
        wall = time.perf_counter()
        try:
            rest = planner.replan(plan, done, here.pose, here.covariance, [box])
        except mptp.NoPlanError:  # the box fills a doorway
            continue
        yield time.process_time() - cpu, time.perf_counter() - wall, rest.statistics.seconds.risk


def main(domain: str, world: str, saved: str, count: str) -> None:
    logging.disable(logging.WARNING)
    planner = mptp.Planner(domain, world)
    plan = mptp.Plan.load(saved)
    last_drive = max(number for number, action in enumerate(plan.actions) if action.trajectory)
    x, y, _ = plan.actions[last_drive].trajectory[-3].pose
    planner.replan(plan, last_drive, (x, y, 0.0))  # loads the kernels
    print(json.dumps(list(islice(timed_replans(planner, plan), int(count)))))


if __name__ == "__main__":
    main(*sys.argv[1:])
