"""The experiments of the MPTP paper, and what belief space costs and buys."""

import copy
import json
import re
from itertools import product

import numpy as np
from matplotlib.axes import Axes

import mptp
from benchmarks import problems
from benchmarks.harness import figure, folder, lines, mean, pick, process, solving, study, table
from benchmarks.problems import ROOT, WILLOW, Files, example, read_yaml, write
from mptp.base.settings import COST_NAMES

OFFICE, CORRIDOR = example("office", "office-6"), example("corridor", "corridor-9")
TABLE_1 = {
    ("mptp", 1): "1.34 s, 2.24 s, no plan",
    ("mptp", 1.5): "3.41 s, 7.16 s, 14.04 s",
    ("mptp", 2): "9.11 s, 28.48 s, 46.15 s",
    ("petlon", 1): "0.47 s, 0.77 s, 1.77 s",
    ("petlon", 1.5): "3.17 s, 4.91 s, 7.10 s",
    ("petlon", 2): "6.08 s, 9.86 s, 15.14 s",
}


def darkened(files: Files, every: int) -> Files:
    world = read_yaml(files[2])
    return write(folder(), *files[:2], world | {"landmarks": dict(list(world["landmarks"].items())[::every])})


def survival() -> str:
    tasks = {"office, 6 documents": OFFICE, "corridor, 9 rooms": CORRIDOR}
    rows, cells = study(tasks, 10_000, costs=["petlon", "mptp", "mptp-risk"], seeds=10), []
    for name, cost in product(tasks, ("petlon", "mptp", "mptp-risk")):
        rates, risks, lengths = (
            np.array(pick(rows, f, problem=name, cost_function=cost)) for f in ("success_rate", "risk", "length")
        )
        longer = (lengths / pick(rows, "length", problem=name, cost_function="petlon")).max() - 1
        cells.append(
            (
                name,
                f"`{cost}`",
                f"{rates.mean():.1%}",
                f"{rates.min():.1%}",
                f"{longer:+.1%}",
                f"{100 * abs(1 - rates - risks).max():.1f}",
            )
        )
    header = (
        "problem",
        "cost",
        "mean success",
        "lowest",
        "length against `petlon`, at most",
        "stated risk's largest error (points)",
    )
    return f"""Ten roadmap seeds, 10,000 runs of each plan. The targets for `mptp-risk` are 99% on paths at most 15% longer.

{table(header, cells)}

The paper reports 20% for PETLON's cost and 92% for its own, from 25 runs in a world of its own. These examples are
well lit and their paths keep a clearance, so even the shortest plans mostly survive."""


def comparisons() -> str:
    parts = []
    for name, files in (
        ("two-ways", example("visits", "two-ways", "two-ways")),
        ("office", example("office", "office-4")),
    ):
        out, picture = folder() / "table.json", ROOT / f"docs/figures/{name}-costs.png"
        process("compare", *files[:2], "--world", files[2], "--trials", 10_000, "--out", out, "--plot", picture)
        rows = json.loads(out.read_text())["rows"]
        assert [row["cost_function"] for row in rows] == list(COST_NAMES)
        cells = [
            (
                f"`{r['cost_function']}`",
                " ".join(r["order"]),
                f"{r['length']:.1f} m",
                f"{r['common_cost']:.1f}",
                f"{r['largest_trace']:.3f}",
                f"{r['success_rate']:.1%}",
            )
            for r in rows
        ]
        parts += [
            table((name, "order", "length", "cost as `mptp`", "largest trace", "success"), cells),
            f"![{name}](figures/{picture.name})",
        ]
    mptp.solve(*OFFICE).plot(ROOT / "docs/figures/office.png")
    return "\n\n".join(["`mptp compare` with 10,000 runs. The two-ways world is drawn to show this effect.", *parts])


def table_one() -> str:
    densities, tasks = [1, 1.5, 2], {count: example("office", f"office-{count}") for count in (2, 4, 6)}
    rows = study(tasks, costs=["mptp", "petlon"], densities=densities, seeds=5, planner={"max_trace": 1})

    def cell(cost: str, density: float, documents: int) -> str:
        where = {"problem": documents, "cost_function": cost, "density": density}
        return f"{mean(rows, 'seconds', **where):.2f} s, cost {mean(rows, 'cost', **where):.1f}"

    cells = [
        (f"`{cost}`", density, *(cell(cost, density, n) for n in tasks), theirs)
        for (cost, density), theirs in TABLE_1.items()
    ]
    return f"""The paper's Table 1 with its bound of 1, as means over five seeds; {len(pick(rows, "cost"))} of {len(rows)} runs found a plan. Our office
is not the paper's, so the costs cannot be compared. The paper's costs rise with density (83.84 to 92.32 for two
documents). Here uncertainty is summed by the metre, not by the node, so costs fall with density, but for chance
between densities this close; [Scaling](#scaling) goes further.

{table(("cost", "density", "2 documents", "4", "6", "the paper's times, on its own machine"), cells)}"""


def _with_doors(count: int) -> Files:
    """The corridor with only its first doors usable."""
    return write(
        folder(),
        CORRIDOR[0],
        re.sub(rf"\(hasdoor r\d d[{count + 1}-9]\)", "", CORRIDOR[1].read_text()),
        read_yaml(CORRIDOR[2]),
    )


def growth() -> str:
    rooms = study({n: example("corridor", f"corridor-{n}") for n in range(2, 10)}, costs=["mptp"], seeds=3)
    doors = study({n: _with_doors(n) for n in range(5)}, costs=["mptp"], seeds=3)
    panels = [
        lines(
            "rooms to visit",
            "planning (s)",
            range(2, 10),
            {"": [mean(rooms, "seconds", problem=n) for n in range(2, 10)]},
        ),
        lines(
            "usable doors, nine rooms",
            "planning (s)",
            range(5),
            {"": [mean(doors, "seconds", problem=n) for n in range(5)]},
        ),
    ]
    if WILLOW.exists():
        tasks = {
            (n, seed): problems.any_objects(folder(), problems.map_world(WILLOW, 10, seed), n)
            for n in range(1, 7)
            for seed in range(3)
        }
        rows = study(tasks, costs=["petlon"])
        seconds = [mean(rows, "seconds", problem=lambda key, n=n: key[0] == n) for n in range(1, 7)]
        panels.append(lines("objects of nine, Willow Garage", "planning (s)", range(1, 7), {"": seconds}))
    rounds = mptp.solve(*darkened(CORRIDOR, 4), cost="mptp").statistics.rounds

    def anytime(axes: Axes) -> None:
        for field in ("lower_bound", "best_cost"):
            values = np.array([getattr(each, field) for each in rounds], float)
            axes.step([each.seconds for each in rounds], values, where="post", label=field.replace("_", " "))
        axes.set(xlabel="search (s)", ylabel="cost")
        axes.legend()

    return f"""Means over three seeds, every plan proved. The paper needs up to 180 s for the corridor and 25 s for four objects, on
its own machine. On the Willow Garage map the objects lie at random, since the paper gives no coordinates.

{figure("growth", "Planning time against rooms, doors and objects", *panels)}

The paper's anytime curve is for three objects on that map, which is proved here too quickly to show one. This one is
for the corridor's nine rooms with a quarter of the landmarks.

{figure("anytime", "Best cost and lower bound against time", anytime)}"""


def _tiled(copies: int) -> Files:
    """Offices side by side with no wall between. The lift is in the last."""
    world = read_yaml(OFFICE[2])
    tiled = copy.deepcopy(world)
    tiled["map"]["bounds"][2] *= copies
    for shift in range(36, 36 * copies, 36):
        for kind in ("walls", "obstacles"):
            tiled["map"][kind] += [[[x + shift, y] for x, y in line] for line in world["map"][kind]]
        tiled["landmarks"] |= {f"{name}-{shift}": [x + shift, y] for name, (x, y) in world["landmarks"].items()}
        tiled["regions"]["lift"]["polygon"] = [[x + shift, y] for x, y in world["regions"]["lift"]["polygon"]]
    return write(folder(), *OFFICE[:2], tiled)


def scaling() -> str:
    def measured(files: Files, *flags: object) -> tuple[float, float, float]:
        done = solving(files, "--out", out := folder() / "plan.json", *flags)
        plan = mptp.Plan.load(out)
        return plan.statistics.seconds.roadmap + plan.statistics.seconds.search, done.megabytes, plan.cost

    factors = [1, 2, 5, 10]
    runs = {
        "density": [measured(OFFICE, "--cost", "mptp", "--density", 2 * f) for f in factors],
        "area": [measured(_tiled(f), "--cost", "mptp") for f in factors],
    }
    panels = [
        lines(
            "times the usual size",
            label,
            factors,
            {kind: [each[column] for each in values] for kind, values in runs.items()},
        )
        for column, label in enumerate(("planning (s)", "whole process (MB)"))
    ]
    cells = [
        (f"{f}×", *(f"{s:.2f} s, {mb:.0f} MB" for s, mb, _ in (d, a)), f"{d[2]:.1f}")
        for f, d, a in zip(factors, *runs.values(), strict=True)
    ]
    return f"""The six-document office under `mptp`, from 2 samples/m² and 900 m² to ten times either.

{table(("size", "by density", "by area", "cost at that density"), cells)}

{figure("scaling", "Time and memory against density and area", *panels)}"""
