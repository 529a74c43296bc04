"""Long tours, and the experiments of the co-optimizing paper."""

import csv
import timeit
from itertools import product

import numpy as np

import mptp
from benchmarks import problems
from benchmarks.harness import NO_DATA, figure, folder, lines, mean, solving, study, table
from benchmarks.problems import DATA, WILLOW, matrix_tour, random_distances, tsplib_distances
from benchmarks.tabletop import tabletop, tabletop_world, top_down_cost
from mptp.search.reordering import nearest_neighbour, two_opt

SIZES = [10, 20, 30, 40, 50]


def long_tours() -> str:
    if not (DATA / "tsplib/optima.tsv").exists() or not WILLOW.exists():
        return NO_DATA
    optima = {
        r["file"]: float(r["optimum"])
        for r in csv.DictReader((DATA / "tsplib/optima.tsv").read_text().splitlines(), delimiter="\t")
    }
    rows = study(
        {name: matrix_tour(folder(), tsplib_distances(DATA / "tsplib" / name), True) for name in optima},
        strategies=["tour"],
    )
    known = [(r["problem"], f"{optima[r['problem']]:.0f}", f"{r['cost']:.0f}", f"{r['seconds']:.1f} s") for r in rows]
    cells = []
    for stops, target in ((50, "20 s"), (200, "60 s, 2 GB")):
        files, out = (
            problems.visits(folder(), problems.map_world(WILLOW, stops, 0, landmarks=200)),
            folder() / "plan.json",
        )
        done = solving(files, "--cost", "mptp", "--strategy", "tour", "--out", out)
        plan, by_length = mptp.Plan.load(out), mptp.solve(*files, cost="petlon", strategy="tour")
        gaps = [f"{plan.cost / bound - 1:.1%}" for bound in (by_length.lower_bound, plan.lower_bound)]
        cells.append((stops, target, f"{done.seconds:.1f} s, {done.megabytes:.0f} MB", f"{plan.cost:.1f}", *gaps))
    return f"""TSPLIB instances (Reinelt, 1991) written as PDDL, with `--strategy tour`. The target is 2% in 10 s.

{table(("instance", "published optimum", "found", "planning"), known)}

Random stops and 200 random landmarks on the Willow Garage map, under `mptp`. The true bound is Held and Karp's on
path lengths alone. The result file's `lower_bound` is the planner's own.

{table(("stops", "target", "whole process", "cost", "gap to the true bound", "gap to `lower_bound`"), cells)}"""


def _repair_ratio(stops: int) -> float:
    """The time of a full 2-opt over that of the greedy one, after one leg of a good tour has grown."""
    full = greedy = 0.0
    for seed in range(20):
        costs = np.pad(random_distances(stops, seed), (0, 1))
        order = two_opt(costs, [], nearest_neighbour(costs, []), list(range(len(costs))))
        costs[(leg := order[stops // 2 : stops // 2 + 2])[0], leg[1]] *= 3
        full += min(timeit.repeat(lambda c=costs, o=order: two_opt(c, [], o, o), number=1, repeat=20))
        greedy += min(timeit.repeat(lambda c=costs, o=order, leg=leg: two_opt(c, [], o, leg), number=1, repeat=20))
    return full / greedy


def pick_and_place() -> str:
    tasks = {key: tabletop(folder(), tabletop_world(*key)) for key in product(SIZES, (1, 2), range(20))}
    rows, panels, cells = study(tasks), [], []
    for row in rows:  # the baselines are no strategy of the product, so no study can run them
        row |= {
            "mptp": row["cost"],
            "TD": top_down_cost(tasks[row["problem"]]),
            "TD-H": top_down_cost(tasks[row["problem"]], True),
        }
    for blocks, paper in ((1, "10.2%"), (2, "17.8%")):
        own = [row for row in rows if row["problem"][1] == blocks]
        all_solved = [row for row in own if row["mptp"] and np.isfinite(row["TD"] + row["TD-H"])]
        series = {
            name: [mean(all_solved, name, problem=lambda k, n=n: k[0] == n) for n in SIZES]
            for name in ("mptp", "TD", "TD-H")
        }
        panels.append(lines(f"cubes, {blocks} obstacle{'s' * (blocks - 1)}", "cost", SIZES, series))
        savings = [f"{np.mean([1 - row['mptp'] / row[name] for row in all_solved]):.1%}" for name in ("TD", "TD-H")]
        solved = ", ".join(str(sum(bool(row[name] and np.isfinite(row[name])) for row in own)) for name in series)
        cells.append(
            (
                blocks,
                f"{solved} of {len(own)}",
                *savings,
                paper,
                f"{mean(own, 'seconds', problem=lambda k: k[0] == 50):.1f} s",
            )
        )
    ratios = [_repair_ratio(stops) for stops in SIZES]
    header = (
        "obstacles",
        "solved by mptp, TD, TD-H",
        "saving against TD",
        "against TD-H",
        "the paper's against TD",
        "planning, 50 cubes",
    )
    return f"""Twenty seeds at each of 10 to 50 cubes. TD orders the cubes once, on estimates; TD-H also puts the base as near to
each cube as it can. Savings are over the problems that all three solve. The table, the arm and the baskets are ours,
not the paper's, and here cubes block one another, so any match with its figures is chance.

{table(header, cells)}

At 50 cubes a repair by full 2-opt takes {ratios[-1]:.1f} times as long as by the greedy one, where the paper has over 3.
Both are compiled and take microseconds, much of which is the call itself.

{figure("pick-and-place", "Cost against cubes", *panels, lines("cubes", "full over greedy 2-opt", SIZES, {"": ratios}))}"""
