"""How late runs end on tasks that are too hard for their time limit."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any
from unittest.mock import patch

import numpy as np

import mptp
from benchmarks import fleets, warehouses
from benchmarks.harness import folder, table
from benchmarks.problems import WILLOW, Files, dim_office, map_world, matrix_tour, random_distances, visits
from mptp import pipeline
from mptp.base import clock
from mptp.planner.job import read_job

_LIMITS = (1, 2)  # seconds


def _tasks() -> Iterator[tuple[str, Files, dict[str, Any]]]:
    """Each with its name and its options."""
    dark = dim_office(folder(), 4, 9, 0, max_trace=None)
    yield "the office, 4 landmarks, nine documents", dark, {}
    yield "the same under a `max_risk` of 1%", dark, {"max_risk": 0.01, "risk": True}
    yield "no world, a `tour` of 100 stops", matrix_tour(folder(), random_distances(100, 0), True), {"strategy": "tour"}
    yield "a warehouse, 30 robots", warehouses.one_goal_each(folder(), 30, 0), {}
    if WILLOW.exists():
        stops = map_world(WILLOW, 50, 0)
        yield "Willow Garage, 50 stops, a laser", visits(folder(), stops | {"laser": {"range": 8}}), {}
        yield "the same with no laser, under PETLON", visits(folder(), stops), {"strategy": "petlon-one"}
        yield "Willow Garage, five robots, 30 jobs", fleets.willow(folder(), 0), {}


def _run(files: Files, options: dict[str, Any]) -> tuple[str, float]:
    """When the run ended and with what, and the longest that it went without a look at the clock."""
    domain, problem, *world = files
    job = read_job(domain, problem, world[0] if world else None, {"risk": False} | options)
    looks = [clock.now()]
    is_past = clock.Budget.is_past

    def noting_the_look(budget: clock.Budget, share: float) -> bool:
        looks.append(clock.now())
        return is_past(budget, share)

    outcome = "no plan"
    with patch.object(clock.Budget, "is_past", noting_the_look), suppress(mptp.LimitError):
        outcome = pipeline.plan(job).status
    looks.append(clock.now())
    return f"{looks[-1] - looks[0]:.2f} s, {outcome}", np.diff(sorted(looks)).max()


def lateness() -> str:
    rows = []
    for name, files, options in _tasks():
        ends, stretches = zip(*(_run(files, options | {"time_limit": limit}) for limit in _LIMITS), strict=True)
        rows.append([name, *ends, f"{max(stretches):.2f} s"])
    header = ("task", *(f"limit {limit} s" for limit in _LIMITS), "longest without a look at the clock")
    return f"""When runs end that are given far too little time, without reading the files and loading. The target is the limit and a
tenth. Only the run under a `max_risk` simulates. A run can be as late as its longest stretch between two looks at the
clock, which includes the pauses of Python's garbage collector.

{table(header, rows)}"""
