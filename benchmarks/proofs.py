"""How long proofs and dark worlds take, and how near the lower bound is, beside the last release."""

import json
import sys
from statistics import median
from typing import Any, NamedTuple

import yaml

from benchmarks.harness import NO_DATA, RELEASE, folder, process, table, unpacked
from benchmarks.problems import ROOT, WILLOW, Files, dim_office, example, map_world, read_yaml, visits
from mptp.world.reader import read_world_or_map

SEEDS = range(3)
_NO_RELEASE = f"not measured: this checkout has no commit {RELEASE}"

# Run with either version on the path. The first task only loads the kernels.
_SOLVER = """
import json, sys, time, warnings
import mptp
warnings.simplefilter("ignore")
results = []
for files, options in json.loads(sys.argv[1]):
    start = time.perf_counter()
    try:
        plan = mptp.solve(*files, **options)
        outcome = [plan.status, plan.cost, plan.lower_bound]
    except (mptp.NoPlanError, mptp.LimitError) as error:
        outcome = ["no plan" if isinstance(error, mptp.NoPlanError) else "gave up", float("nan"), float("nan")]
    results.append([time.perf_counter() - start, *outcome])
print(json.dumps(results[1:]))
"""

Task = tuple[Files, dict[str, Any]]


class _Run(NamedTuple):
    seconds: float
    status: str
    cost: float
    lower_bound: float


def _then_and_now(rows: dict[str, list[Task]]) -> dict[str, list[list[_Run]]]:
    """For each row, its tasks' runs by the release and by this checkout. Empty if git does not have the release."""
    release = unpacked(RELEASE)
    if release is None:
        return {}
    tasks = [(example("office", "office-2"), {}), *(task for row in rows.values() for task in row)]
    results: dict[str, list[list[_Run]]] = {name: [] for name in rows}
    for source in (release, ROOT):
        done = process(json.dumps(tasks, default=str), program=(sys.executable, "-c", _SOLVER), PYTHONPATH=str(source))
        runs = iter(json.loads(done.output.splitlines()[-1]))
        for name, row in rows.items():
            results[name].append([_Run(*next(runs)) for _ in row])
    return results


def _compared(rows: dict[str, list[Task]]) -> str:
    results = _then_and_now(rows)
    if not results:
        return _NO_RELEASE
    cells = []
    for name, (then, now) in results.items():
        pairs = list(zip(then, now, strict=True))
        ratio = median(new.seconds / old.seconds for old, new in pairs)
        changes = [f"{new.cost / old.cost - 1:+.1%}" for old, new in pairs if old.cost > 0 and new.cost > 0]
        cells.append((name, _in_words(then), _in_words(now), f"{ratio:.2f}", ", ".join(changes)))
    return table(("the office with", RELEASE, "now", "ratio of times", "change in cost"), cells)


def _in_words(runs: list[_Run]) -> str:
    return ", ".join(f"{run.seconds:.1f} s {run.status}" for run in runs)


def _offices(**options: Any) -> dict[str, list[Task]]:
    rows = {}
    for count in (23, 15, 8):
        rows[f"{count} landmarks"] = [(dim_office(folder(), count, 6, seed), options) for seed in SEEDS]
    return rows


def without_risk() -> str:
    """Six documents under `mptp`."""
    options = {"cost": "mptp"}
    rows = _offices(**options)
    rows["a laser"] = [(_with_laser(dim_office(folder(), 0, 6, seed)), options) for seed in SEEDS]
    return f"""Six documents under `mptp`, on {len(SEEDS)} seeds, each with its own landmarks and cubicles. Times are those of one
`solve`, with the kernels loaded and the simulated runs included. The target with 15 landmarks is a ratio of 0.2. A laser robot now
plans for the shipped AMCL and {RELEASE} for a tuned one, so their costs cannot be compared.

{_compared(rows)}"""


def _with_laser(files: Files) -> Files:
    world = read_yaml(files[2]) | {"laser": {"range": 8}}
    files[2].write_text(yaml.safe_dump(world))
    return files


def with_risk() -> str:
    """Six documents under the default cost."""
    rows = _offices(time_limit=30)
    rows["15 landmarks, for 1 s"] = [(files, options | {"time_limit": 1}) for files, options in rows["15 landmarks"]]
    return f"""The same under the default cost, with a time limit of 30 s. The target with 15 landmarks is a ratio of 0.23. The last row has a time limit of 1 s.

{_compared(rows)}"""


def in_the_dark() -> str:
    """Four documents and few landmarks."""
    works = {"3 landmarks": (3, {}), "5 landmarks": (5, {}), "5 landmarks, `max_trace` 0.5": (5, {"max_trace": 0.5})}
    rows = {}
    for name, (count, planner) in works.items():
        rows[name] = [(dim_office(folder(), count, 4, seed, **planner), {}) for seed in SEEDS]
    return f"""Four documents under the default cost, timed in the same way. The target is 3 s with start-up.

{_compared(rows)}"""


def lower_bounds() -> str:
    """Fifty stops on Willow Garage's map."""
    if not WILLOW.exists():
        return NO_DATA
    floor = read_world_or_map(WILLOW)
    landmarks = int(floor.free.sum() * floor.resolution**2 / 12)
    planner = {"cost": "mptp", "weights": {"uncertainty": 5}, "time_limit": 20}
    rows = {}
    for seed in SEEDS:
        world = map_world(WILLOW, 50, seed, landmarks, room_needed=0.27)
        rows[str(seed)] = [(visits(folder(), world | {"planner": planner}), {})]
    cells = []
    for seed, versions in _then_and_now(rows).items():
        gaps = [
            f"{run.cost:.1f}, {run.cost / run.lower_bound - 1:.0%} above {run.lower_bound:.1f}" for (run,) in versions
        ]
        cells.append((seed, *gaps))
    if not cells:
        return _NO_RELEASE
    return f"""The cost and `lower_bound` on [Willow Garage's map](#dim-worlds-a-large-building) with 50 stops and a landmark for each
12 m², after at most 20 s. The target is 25% above.

{table(("seed", RELEASE, "now"), cells)}"""
