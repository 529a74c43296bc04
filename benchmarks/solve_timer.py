"""Plans a task with whichever mptp is on the path, and prints the least CPU seconds and the plan's cost as JSON.

Its arguments are a domain, a problem, a world, the number of repeats, and a world on which to load the kernels.
It uses only the released interface.
"""

import json
import logging
import sys
import time

import mptp


def main(domain: str, problem: str, world: str, repeats: str, warm_up: str) -> None:
    logging.disable(logging.WARNING)
    plan = mptp.solve(domain, problem, warm_up)
    seconds = []
    for _ in range(int(repeats)):
        start = time.process_time()
        plan = mptp.solve(domain, problem, world)
        seconds.append(time.process_time() - start)
    print(json.dumps([min(seconds), plan.cost]))


if __name__ == "__main__":
    main(*sys.argv[1:])
