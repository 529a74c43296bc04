"""The speed targets, beside the plain implementation and the optimal planners."""

import csv
import re
import statistics
import sys
import time
import timeit
from itertools import product

import numba
import numpy as np
from up_enhsp.enhsp_planner import ENHSPOptEngine
from up_fast_downward import FastDownwardOptimalPDDLPlanner

import mptp
from benchmarks import problems
from benchmarks.baseline import Baseline
from benchmarks.harness import NO_DATA, Row, folder, pick, process, solving, study, table
from benchmarks.problems import DATA, WILLOW, example, matrix_tour, random_distances, read_yaml
from mptp.motion.edge_cache import EdgeCache, cross, edge_cache_of
from mptp.motion.roadmap import build_roadmap
from mptp.world.reader import read_world

OFFICE = example("office", "office-6")


def _proved(rows: list[Row], **where: object) -> str:
    seconds, statuses = pick(rows, "seconds", **where), pick(rows, "status", **where)
    return f"{statistics.median(seconds):.2f} s, at most {max(seconds):.2f} s; {statuses.count('optimal')} of {len(statuses)} proved"


@numba.njit(error_model="numpy", _nrt=False)
def _cross_all(edge_cache: EdgeCache) -> float:
    total = 0.0
    for edge in range(len(edge_cache.graph.heads)):
        total += cross(edge_cache, -1, edge, 0.0, (0.01, 0.0, 0.0, 0.01, 0.0, 0.001), (0.0, 0.0, 0.0), False)[2]
    return total


def _step_nanoseconds() -> float:
    edge_cache = edge_cache_of(build_roadmap(read_world(OFFICE[2]), 2, 0))
    return 1e9 * min(timeit.repeat(lambda: _cross_all(edge_cache), number=1, repeat=10)) / len(edge_cache.rows)


def targets() -> str:
    cold = solving(OFFICE, XDG_CACHE_HOME=str(folder()))
    solving(OFFICE, "--out", saved := folder() / "plan.json")
    tasks = {"six": OFFICE, "nine": example("office", "office-9"), "corridor": example("corridor", "corridor-9")}
    rows = study(tasks, costs=["mptp"], seeds=5)
    stops = study({seed: matrix_tour(folder(), random_distances(25, seed), closed=False) for seed in range(5)})
    willow = NO_DATA
    if WILLOW.exists():
        tasks = {seed: problems.any_objects(folder(), problems.map_world(WILLOW, 10, seed), 4) for seed in range(5)}
        willow = _proved(study(tasks, costs=["petlon"]))
    whole = sorted(solving(OFFICE) for _ in range(5))[2]
    plain, start = Baseline(mptp.roadmap(OFFICE[2]), read_yaml(OFFICE[2])), time.perf_counter()
    plain_cost = plain.plan(frozenset(["c1", "c3", "c4", "c6", "c7", "c9"]))
    plain_seconds, ours = time.perf_counter() - start, rows[0]
    mptp.simulate(saved, OFFICE[2], 10)
    runs = timeit.timeit(lambda: mptp.simulate(saved, OFFICE[2], 10_000), number=1)
    lines = [
        ("office, 6 documents, `mptp`", "0.4 s", _proved(rows, problem="six"), "46.15 s"),
        ("the same, against the plain baseline", "100×", f"{plain_seconds / ours['seconds']:.0f}×", ""),
        ("office, 9 documents, `mptp`", "2 s", _proved(rows, problem="nine"), "not tried"),
        ("corridor, 9 rooms, with doors, `mptp`", "3 s", _proved(rows, problem="corridor"), "under 180 s"),
        ("Willow Garage, any 4 of 9 objects, `petlon`", "1 s", willow, "25 s"),
        ("25 random stops, distance cost", "10 s", _proved(stops), ""),
        ("one EKF step, over all of the office's edges", "60 ns", f"{_step_nanoseconds():.0f} ns", ""),
        (
            "`mptp solve` on the office, whole process",
            "2.5 s, 500 MB",
            f"{whole.seconds:.1f} s, {whole.megabytes:.0f} MB",
            "",
        ),
        ("the same on a first run, which compiles", "20 s", f"{cold.seconds:.1f} s, {cold.megabytes:.0f} MB", ""),
        ("`mptp --help`", "0.3 s", f"{sorted(process('--help') for _ in range(5))[2].seconds:.2f} s", ""),
        ("10,000 simulated runs of the office plan", "3 s", f"{runs:.1f} s", ""),
    ]
    return f"""Times are medians over five seeds or repeats.

{table(("work", "target", "measured", "the MPTP paper, on its own machine"), lines)}

The plain baseline (`benchmarks/baseline.py`) is the paper's Algorithms 1 and 2 on networkx and filterpy, on the same
roadmap. It took {plain_seconds:.0f} s and {plain.calls} motion searches for a plan of cost {plain_cost:.1f}. mptp took
{ours["seconds"]:.2f} s and {ours["motion_calls"]} for {ours["cost"]:.1f}, and built the roadmap too."""


_FLOOR = """
import gc; gc.disable()
import os, numba
@numba.njit(cache=True)
def successor(number): return number + 1
successor(1)
os._exit(0)
"""


def start_up() -> str:
    (script := folder() / "floor.py").write_text(_FLOOR)
    trivial, two_ways = (
        matrix_tour(folder(), random_distances(2, 0), closed=False),
        example("visits", "two-ways", "two-ways"),
    )
    works = {
        ("the floor", ""): lambda: process(program=(sys.executable, script)),
        ("two stops, with no world", "1.25×"): lambda: solving(trivial),
        ("`two-ways` under `euclidean`", "1.5×"): lambda: solving(two_ways, "--cost", "euclidean"),
    }
    medians = np.median([[work().seconds for work in works.values()] for _ in range(12)][1:], axis=0)
    cells = [
        (name, f"{s:.2f} s", f"{s / medians[0]:.2f}×", most) for (name, most), s in zip(works, medians, strict=True)
    ]
    return f"""Whole processes, in turns, as medians of eleven. The floor is a script that imports numba, calls one cached kernel with
the garbage collector off, and leaves by `os._exit`.

{table(("work", "time", "against the floor", "target"), cells)}"""


def peers() -> str:
    engines = {
        "Fast Downward, A* with LM-cut": (FastDownwardOptimalPDDLPlanner(), (16, 20)),
        "ENHSP, optimal": (ENHSPOptEngine(), (10,)),
    }
    lines = []
    for name, (engine, sizes) in engines.items():
        for size, (kind, closed) in product(sizes, {"ends anywhere": False, "returns to the start": True}.items()):
            pairs = []
            for seed in range(3):
                files, plan = (
                    matrix_tour(folder(), distances := random_distances(size, seed), closed),
                    folder() / "plan",
                )
                theirs, ours = process(program=engine._get_cmd(*map(str, (*files, plan)))), solving(files)
                cost = sum(distances[int(a), int(b)] for a, b in re.findall(r"move s(\d+) s(\d+)", plan.read_text()))
                pairs.append((theirs.seconds, ours.seconds, f"cost {cost:.3f}, optimal" in ours.output))
            theirs, ours, same = zip(*pairs, strict=True)
            times = [", ".join(f"{each:.1f}" for each in seconds) + " s" for seconds in (theirs, ours)]
            ratios = ", ".join(f"{peer / own:.1f}×" for peer, own in zip(theirs, ours, strict=True))
            lines.append((name, size, kind, *times, ratios, f"{sum(same)} of 3"))
    return f"""Whole processes on the same PDDL files: random stops, three seeds, the distances given as fluents. The target is
twice Fast Downward's speed at 20 stops, wherever that needs 2 s or more. Most of mptp's time here is
[starting up](#start-up), so it loses wherever a peer needs less than that.

{table(("peer", "stops", "tour", "the peer", "mptp", "ratios", "same cost"), lines)}"""


def public_pddl() -> str:
    if not (DATA / "pddl/expected.tsv").exists():
        return NO_DATA
    listed = list(csv.reader((DATA / "pddl/expected.tsv").read_text().splitlines(), delimiter="\t"))[1:]
    known = {row[2]: row for row in listed if row[3]}
    rows = study(
        {name: (DATA / "pddl" / row[1], DATA / "pddl" / name) for name, row in known.items()},
        planner={"sequential": True},
    )
    proved = [row for row in rows if row["status"] == "optimal"]
    wrong = sum(not np.isclose(row["cost"], float(known[row["problem"]][3])) for row in proved)
    slowest = ", ".join(
        f"`{row['problem']}` {row['seconds']:.1f} s" for row in sorted(proved, key=lambda row: -row["seconds"])[:3]
    )
    return f"""Of {len(rows)} competition, ROSPlan and PlanSys2 problems with a known optimum, {len(proved)} are proved within 60 s, and
{wrong} of those at another cost than the known one. The slowest: {slowest}."""
