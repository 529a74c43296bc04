"""The experiments of the PETLON paper."""

from itertools import product
from unittest import mock

import numpy as np
import shapely
from matplotlib.axes import Axes

import mptp
from benchmarks import problems
from benchmarks.harness import NO_DATA, figure, folder, lines, mean, pick, study, table
from benchmarks.problems import DATA, ROOT, Files, example, problem_text, read_yaml, write
from benchmarks.rooms import outline
from mptp.motion import bounds
from mptp.output.canvas import save_figure
from mptp.output.plan_figure import rounds_figure

DELIVERY = example("delivery", "delivery")
WANTS = {"alice": "juice", "bob": "newspaper", "carol": "coffee", "dan": "book"}
STOCKS = {"fridge": "juice", "newsstand": "newspaper", "urn": "coffee", "shelf": "book"}
FORMS = ["petlon-one", "petlon-all", "brute-force"]


def task(world: dict, deliveries: int, seed: int) -> Files:
    """From a random place, to random people."""
    random, regions = np.random.default_rng(seed), world["regions"]
    start, served = random.choice(list(regions)), random.permutation(list(WANTS))[:deliveries]
    sources = {name: item for name in regions for kind, item in STOCKS.items() if name.startswith(kind)}
    others = " ".join(sorted(regions.keys() - sources.keys() - WANTS.keys()))
    objects = (
        f"{others} - place {' '.join(WANTS)} - person {' '.join(sources)} - source {' '.join(WANTS.values())} - item"
    )
    facts = [
        f"(beside {start})",
        *(f"(stocks {s} {i})" for s, i in sources.items()),
        *(f"(wants {p} {i})" for p, i in WANTS.items()),
    ]
    problem = problem_text("delivery", objects, facts, [f"(has {person} {WANTS[person]})" for person in served])
    return write(
        folder(), DELIVERY[0], problem, world | {"robot": world["robot"] | {"start": [*regions[start]["point"], 0]}}
    )


def scaled(copies: int) -> dict:
    """Copies of the example's floor along one hall. The copies' people are only places."""
    base, world = read_yaml(DELIVERY[2]), read_yaml(DELIVERY[2])
    world["map"]["bounds"][2] *= copies
    for shift in range(28, 28 * copies, 28):
        world["map"]["walls"] += [
            [[x + shift, y] for x, y in wall] for wall in [*base["map"]["walls"], [[0, 0], [0, 6]], [[0, 9], [0, 15]]]
        ]
        world["regions"] |= {
            f"{name}_{shift}": {"point": [r["point"][0] + shift, r["point"][1]]} for name, r in base["regions"].items()
        }
    return world


def evaluations() -> str:
    seeds, theirs = range(5), {1: 325, 2: "1,295", 3: "2,850"}
    tasks = {(scale, seed): task(scaled(scale), 2, seed) for scale, seed in product(theirs, seeds)}
    rows, cells = study(tasks, strategies=[*FORMS, "astar"]), []
    for scale, paper in theirs.items():
        calls = [
            mean(rows, "motion_calls", strategy=s, problem=lambda key, n=scale: key[0] == n) for s in [*FORMS, "astar"]
        ]
        with mock.patch.object(bounds, "_PIVOTS", 0):  # which a study's workers would not see
            plain = np.mean(
                [mptp.solve(*tasks[scale, seed], strategy="petlon-one").statistics.motion_calls for seed in seeds]
            )
        shares = [f"{each:.1f} ({each / calls[2]:.1%})" for each in (calls[0], calls[1], plain)]
        cells.append((scale, f"{calls[2]:,.0f}", *shares, f"{calls[3]:.1f}", paper))
    save_figure(
        lambda: rounds_figure(mptp.solve(*example("corridor", "corridor-7"), strategy="petlon-one")),
        ROOT / "docs/figures/rounds.png",
    )
    header = (
        "scale",
        "`brute-force`",
        "`petlon-one`",
        "`petlon-all`",
        "`petlon-one`, straight lines only",
        "`astar`",
        "the paper's brute force",
    )
    return f"""Motion evaluations for two deliveries, as means over five starts. The target is 5% of brute force. The paper has 9 to
14 for OptOne and 16 to 26 for OptAll. It counts a pair of places once, where mptp counts each direction. Its first
estimate is the straight line; mptp's also uses distances from ten pivots, which cost eleven sweeps of the roadmap
that are not counted here. Nor is the one sweep for each region from which `astar` takes its bounds.

{table(header, cells)}

![Bound and best cost by round, on the corridor](figures/rounds.png)"""


def quality() -> str:
    tasks = {seed: task(scaled(1), 2, seed) for seed in range(5)}
    groups = {f"`{cost}` cost": study(tasks, costs=[cost]) for cost in ("constant", "euclidean")}
    groups |= {f"`{form}`": study(tasks, strategies=[form]) for form in FORMS}
    groups |= {"`petlon-all`, one round": study(tasks, planner={"strategy": "petlon-all", "rounds": 1})}
    groups |= {
        f"`petlon-one`, {name}": study(tasks, planner={"task_planner": name})
        for name in ("fast-downward", "enhsp", "clingo")
    }
    points = {name: (mean(rows, "seconds"), mean(rows, "length")) for name, rows in groups.items()}

    def scatter(axes: Axes) -> None:
        for (name, point), marker in zip(points.items(), "sDo^v<>px", strict=True):
            axes.plot(*point, marker, label=name.replace("`", ""), alpha=0.8)
        axes.set(xlabel="planning (s)", ylabel="plan length (m)", xscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
        axes.legend(fontsize=6.5)

    return f"""Two deliveries, means over five starts. Here a motion evaluation is a lookup in a shortest-path tree, so unlike in the
paper, brute force is not slow: the time of the other forms goes to task planning.

{table(("planner", "length", "planning"), [(name, f"{length:.1f} m", f"{seconds:.2f} s") for name, (seconds, length) in points.items()])}

{figure("petlon-quality", "Plan length against planning time", scatter)}"""


def _cluttered(count: int, seed: int) -> dict:
    world, random, boxes = scaled(1), np.random.default_rng(seed), []
    places = shapely.MultiPoint([region["point"] for region in world["regions"].values()])
    while len(boxes) < count:
        x, y = random.uniform((0, 0), (27.6, 14.6))
        if (box := shapely.box(x, y, x + 0.4, y + 0.4)).distance(places) > 0.25:
            boxes.append(outline(box))
    return world | {"map": world["map"] | {"obstacles": boxes}, "robot": world["robot"] | {"clearance": 0}}


def harder() -> str:
    sizes, counts, panels = [2, 3, 4], [0, 120, 180], []
    more = study({(n, seed): task(scaled(1), n, seed) for n, seed in product(sizes, range(3))}, strategies=FORMS)
    messy = study(
        {(n, seed): task(_cluttered(n, seed), 2, seed) for n, seed in product(counts, range(8))}, strategies=FORMS[:2]
    )
    for rows, xs, x, field, y in (
        (more, sizes, "deliveries", "seconds", "planning (s)"),
        (more, sizes, "deliveries", "motion_calls", "motion evaluations"),
        (messy, counts, "obstacles", "motion_calls", "motion evaluations"),
        (messy, counts, "obstacles", "length", "plan length (m)"),
    ):
        forms = FORMS if field == "seconds" else FORMS[:2]
        panels.append(
            lines(
                x,
                y,
                xs,
                {s: [mean(rows, field, strategy=s, problem=lambda k, n=n: k[0] == n) for n in xs] for s in forms},
            )
        )
    lost = [
        len(pick(messy, "status", status="no plan", strategy=FORMS[0], problem=lambda k, n=n: k[0] == n))
        for n in counts
    ]
    return f"""Two to four deliveries (three starts), and random 0.4 m obstacles (eight seeds). With 0, 120 and 180 obstacles,
{lost[0]}, {lost[1]} and {lost[2]} of the eight have no plan and are left out.

{figure("petlon-harder", "Deliveries and obstacles", *panels)}"""


def real_floor() -> str:
    if not (path := DATA / "maps/gdc_3ne/3ne.yaml").exists():
        return NO_DATA
    world = problems.map_world(path, len(names := read_yaml(DELIVERY[2])["regions"]) - 1, 0, landmarks=150)
    files = task(world | {"regions": dict(zip(names, world["regions"].values(), strict=True))}, 3, 0)
    rows = study({"gdc": files}, strategies=[*FORMS, "astar"], costs=["petlon"])
    cells = [
        (f"`{r['strategy']}`", r["status"], f"{r['cost']:.2f}", r["motion_calls"], f"{r['seconds']:.2f} s")
        for r in rows
    ]
    return f"""Three deliveries on the map of a floor of the Gates Dell Complex at UT Austin (`gdc_3ne`), with the example's people and
sources placed at random.

{table(("strategy", "status", "cost", "motion evaluations", "planning"), cells)}"""
