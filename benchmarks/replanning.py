"""How quickly a `Planner` answers a robot that meets an obstacle, beside the last release."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import mptp
from benchmarks.harness import RELEASE, folder, process, table, unpacked
from benchmarks.problems import ROOT, WILLOW, Files, dim_office, map_world, visits
from mptp import pipeline
from mptp.planner.job import read_job

_SEEDS = 2
_IN_THE_OFFICE = 8  # replans of each plan
_ON_THE_MAP = 4
_MIDDLING = 15  # landmarks


def _seconds(files: Files, plan: Path, count: int, source: Path) -> np.ndarray:
    """A row (CPU, wall, the risk's wall) for each replan by the package in this folder."""
    program = (sys.executable, str(ROOT / "benchmarks/replan_timer.py"))
    done = process(files[0], files[2], plan, count, program=program, PYTHONPATH=str(source))
    return np.array(json.loads(done.output.splitlines()[-1]))


def _first_plan(files: Files) -> mptp.Plan:
    """A rough one, which is quick to find."""
    job = read_job(*files, {"belief_tolerance": 1, "time_limit": 20})
    return mptp.Plan._of(pipeline.plan(replace(job, wants_proof=False)), job.world)


def _row(name: str, tasks: list[Files], count: int, release: Path | None) -> list[str]:
    plans = [folder() / "plan.json" for _ in tasks]
    for files, plan in zip(tasks, plans, strict=True):
        _first_plan(files).save(plan)
    seconds = np.vstack([_seconds(files, plan, count, ROOT) for files, plan in zip(tasks, plans, strict=True)])
    cells = [name, *(f"{np.median(each):.2f} s, at most {each.max():.2f} s" for each in seconds.T)]
    if release is None:
        return [*cells, "", ""]
    then = _seconds(tasks[0], plans[0], 1, release)[0, 0]  # one alone, since it is slow
    now = seconds[0, 0]
    return [*cells, f"{then:.2f} s", f"{now / then:.3f}"]


def replans() -> str:
    release = unpacked(RELEASE)
    rows = []
    for landmarks in (8, _MIDDLING, 23):
        tasks = [dim_office(folder(), landmarks, 6, seed, max_trace=None) for seed in range(_SEEDS)]
        rival = release if landmarks == _MIDDLING else None
        rows.append(_row(f"the office, {landmarks} landmarks, six documents", tasks, _IN_THE_OFFICE, rival))
    if WILLOW.exists():
        tasks = [visits(folder(), map_world(WILLOW, 4, seed) | {"laser": {"range": 8}}) for seed in range(_SEEDS)]
        rows.append(_row("Willow Garage, a laser, four stops", tasks, _ON_THE_MAP, None))
    header = ("world", "CPU time", "wall time", "of that, the risk", f"{RELEASE}, CPU time", "ratio")
    return f"""Replans with their risk, from random points of a plan, each with a new box of 0.6 m on the path just ahead. Times are medians
over {_SEEDS} seeds, with {_IN_THE_OFFICE} replans each in the office and {_ON_THE_MAP} on the map. CPU time adds up all cores. The last two columns are
for the first replan alone.

The target is a median of 0.25 s and none over 1 s in the office with 15 landmarks, and a median of 0.5 s on the map. There
about half of the time goes to simulating AMCL for the risk, which `risk=False` skips.

{table(header, rows)}"""
