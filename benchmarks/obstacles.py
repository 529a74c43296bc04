"""The experiments of the deliberative-reactive paper."""

from itertools import count, islice, product

from benchmarks.harness import Row, figure, folder, lines, mean, pick, study, table
from benchmarks.problems import visits
from benchmarks.rooms import QUIET, among_bodies, crate, doorways_world, hall_world, is_open, random_obstacles

CONTRACTS = {"components": "contracts", "lines": "straight lines"}
ENDS = (1, 5), (15, 5)


def _passable(obstacles: int, radius: float, wanted: int) -> list[list]:
    """The first layouts that leave a way open for a disc of this radius."""
    layouts = (random_obstacles(obstacles, seed, ENDS) for seed in count())
    return list(islice((each for each in layouts if is_open(each, *ENDS, radius)), wanted))


def _both(tasks: dict) -> list[Row]:
    rows = [
        row | {"kind": label}
        for kind, label in CONTRACTS.items()
        for row in study(tasks, planner={"contract": kind, "time_limit": 10})
    ]
    return [row | {"solved": 100 * (row["cost"] is not None)} for row in rows]


def known_obstacles() -> str:
    counts, tasks = [0, 10, 20, 30], {}
    for number in counts:
        for seed, layout in enumerate(_passable(number, 0.31, 8)):
            world = hall_world(regions={"goal": {"point": ENDS[1]}}, bodies={"spare": crate(15.4, 0.6, 0.2, 0.2)})
            tasks[number, seed] = among_bodies(
                folder(), world | {"map": world["map"] | {"obstacles": layout}, "robot": world["robot"] | QUIET}
            )
    rows = _both(tasks)
    panels = [
        lines(
            "known obstacles",
            y,
            counts,
            {
                k: [mean(rows, field, kind=k, problem=lambda p, n=n: p[0] == n) for n in counts]
                for k in CONTRACTS.values()
            },
        )
        for field, y in (("seconds", "planning (s)"), ("samples", "samples"), ("solved", "solved in 10 s (%)"))
    ]
    return f"""Crossing a hall among random bars, ells and cups that the planner knows of, in eight layouts each that leave a way
open. Time and samples are over the solved ones. The paper moves an object through such a hall; here the robot goes
alone. The baseline chains its straight lines within one action, which spares it the task search that it has there.

{figure("contracts-obstacles", "Time, samples and success against obstacles", *panels)}"""


def doorways() -> str:
    keys = list(product((1, 3, 5), (0, 4)))
    rows = _both(
        {(*key, seed): among_bodies(folder(), doorways_world(*key, seed)) for key in keys for seed in range(3)}
    )

    def cell(key: tuple, kind: str) -> str:
        where = {"kind": kind, "problem": lambda each: each[:2] == key}
        solved = len(pick(rows, "cost", **where))
        return (
            f"{solved} of 3"
            + f", {mean(rows, 'seconds', **where):.2f} s, {mean(rows, 'samples', **where):.0f} samples" * bool(solved)
        )

    return f"""A crate in every doorway; three seeds, with a limit of 10 s, which is also the target for five doorways.

{table(("doorways", "spare objects", *CONTRACTS.values()), [(*key, *(cell(key, kind) for kind in CONTRACTS.values())) for key in keys])}"""


def unknown_obstacles() -> str:
    counts = [5, 10, 20, 30]
    tasks = {
        (n, i): visits(folder(), hall_world(unknown_obstacles=layout))
        for n in counts
        for i, layout in enumerate(_passable(n, 0.25, 10))
    }
    reactive, tracking = (study(tasks, 200, controller=name) for name in ("reactive", "tracking"))
    cells = []
    for number in counts:
        where = {"problem": lambda key, n=number: key[0] == n}
        rates = (
            mean(reactive, "success_rate", **where),
            min(pick(reactive, "success_rate", **where)),
            mean(tracking, "success_rate", **where),
        )
        cells.append((number, *(f"{rate:.1%}" for rate in rates), sum(pick(reactive, "replans", **where))))
    return f"""The same hall at the default noise, with obstacles that only the robot's sensor finds. Ten layouts each leave a way at
least 0.5 m wide for the 0.4 m robot, and each is driven 200 times. The target is 95%.

{table(("obstacles", "reactive, mean", "its worst layout", "tracking, mean", "replans"), cells)}"""
