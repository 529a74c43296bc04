"""How near a fleet's deliveries come to the best routes that ignore collisions.

The whole table takes hours. `python -m benchmarks.logistics --help` shows how to run a part of it.
"""

import argparse
import copy
import math
import resource
import time
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple
from unittest import mock

import mptp
from benchmarks.harness import NO_DATA, folder, table
from benchmarks.problems import Files
from benchmarks.routing import reference_makespan
from benchmarks.warehouses import (
    CAPACITY,
    CHARGING,
    HANDLING,
    KINDS,
    MAPS,
    REAL_MAPS,
    SPEED,
    STATION,
    Shift,
    new_shift,
    one_goal_each,
    write_shift,
)
from mptp.base import clock
from mptp.planner.drive_calls import LENGTH
from mptp.search.routing.model import Charger, Model, Order, Stop, Variant, Vehicle
from mptp.search.temporal.drive_table import DriveTable
from mptp.systems.navigation.fleet.tables import Tables


class Size(NamedTuple):
    """A size of task, its time limit, and how far above the reference its makespan may be. Infinity asks for a plan."""

    robots: int
    orders: int
    seconds: float
    target: float
    target_with_station: float
    sampled_maps: int


SIZES = {
    "2x6": Size(2, 6, 10, 0.10, 0.10, 3),
    "4x20": Size(4, 20, 20, 0.15, 0.30, 3),
    "8x50": Size(8, 50, 60, 0.25, math.inf, 2),
    "12x100": Size(12, 100, 120, 0.35, 0.35, 1),
}
PLAN_ONLY = {"1x13": "one robot, 26 stops, tight windows, 5 s", "30x0": "30 robots, one goal each, in aisles, 60 s"}
LARGEST = "30x200"
ALL_SIZES = (*SIZES, *PLAN_ONLY, LARGEST)
AMCLS = ("tuned", "shipped")
_LARGEST_SECONDS = 240
_TIGHT = 0.1  # the slack of tight windows


class Outcome(NamedTuple):
    """One run. Without a plan the makespan is None."""

    makespan: float | None
    seconds: float
    drives: DriveTable | None


def planned(files: Files, time_limit: float) -> Outcome:
    """Plan against a clock of CPU time, which other programs do not use up, and validate the plan."""
    first_tables = []
    make_tables = Tables.__init__

    def keeping_a_copy(tables: Tables, *args: object, **keys: object) -> None:
        make_tables(tables, *args, **keys)
        first_tables.append(copy.deepcopy(tables.estimated))

    plan = None
    start = time.process_time()
    with mock.patch.object(Tables, "__init__", keeping_a_copy), mock.patch.object(clock, "now", time.process_time):
        try:
            plan = mptp.solve(*files, time_limit=time_limit, risk=False)
        except (mptp.LimitError, mptp.NoPlanError) as error:
            print(error)
    seconds = time.process_time() - start
    if plan is None:
        return Outcome(None, seconds, None)
    mptp.validate(files[0], files[1], plan, files[2])
    return Outcome(max(action.start + action.duration for action in plan.actions), seconds, first_tables[0])


def routing_model(shift: Shift, drives: DriveTable) -> Model:
    """The shift on the planner's table of drives. It is made from the shift's data, and not from its PDDL."""
    place = drives.places.index
    orders = []
    for order in shift.orders:
        station = 0 if order.target == STATION else None
        pick = Stop(place(order.source), HANDLING, earliest=order.opens, load=(1,))
        drop = Stop(place(order.target), HANDLING, latest=order.due, load=(-1,), station=station)
        orders.append(Order((Variant((pick, drop)),)))
    vehicles = []
    for robot, charge in shift.charges.items():
        metres = drives.answers[LENGTH][drives.robots.index(robot)]
        battery = {}
        if shift.chargers:
            battery = {"energy": metres, "charge": charge, "full_charge": shift.full_charge}
        vehicles.append(Vehicle(start=0, seconds=metres / SPEED, capacity=(CAPACITY,), **battery))
    chargers = [Charger(place(name), CHARGING, station=1 + number) for number, name in enumerate(shift.chargers)]
    return Model(vehicles, orders, chargers)


class _Run(NamedTuple):
    map_name: str
    seed: int
    amcl: str


def _all_runs(maps: Sequence[str], seeds: Sequence[int]) -> list[_Run]:
    return [_Run(*each) for each in product(maps, seeds, AMCLS)]


def _sampled_runs(size: Size, kind: str, maps: Sequence[str], seeds: Sequence[int]) -> list[_Run]:
    """Each map with a seed of its own, and fewer maps for larger sizes. The first is run under both AMCLs."""
    first = list(KINDS).index(kind)
    runs = []
    for number in range(first, first + min(size.sampled_maps, len(maps))):
        runs.append(_Run(maps[number % len(maps)], seeds[(number + first) % len(seeds)], "tuned"))
    return [*runs, runs[0]._replace(amcl="shipped")]


def _row(size: Size, kind: str, runs: list[_Run]) -> list[str]:
    target = size.target_with_station if "station" in KINDS[kind] else size.target
    cells: dict[str, list[str]] = {amcl: [] for amcl in AMCLS}
    references = {}
    met = 0
    for map_name, seed, amcl in runs:
        shift = new_shift(map_name, kind, size.robots, size.orders, seed, amcl)
        outcome = planned(write_shift(folder(), shift), size.seconds)
        result = "no plan"
        if outcome.makespan is not None:
            if (map_name, seed) not in references:
                references[map_name, seed] = reference_makespan(routing_model(shift, outcome.drives))
            excess = outcome.makespan / references[map_name, seed] - 1
            result = "a plan" if math.isnan(excess) else f"{excess:+.0%}"  # the reference itself may be late
            met += amcl == "tuned" and not excess > target
        cells[amcl].append(f"{map_name} {seed}: {result}")
    row = [
        f"{size.robots}, {size.orders}, {size.seconds} s",
        kind,
        f"{target:.0%}" if target < math.inf else "a plan",
        f"{met} of {len(cells['tuned'])}",
        *("; ".join(cells[amcl]) for amcl in AMCLS),
    ]
    print(*row, sep=" | ", flush=True)
    return row


def _plan_only_row(size: str, seeds: Sequence[int]) -> list[str]:
    row = [PLAN_ONLY[size]]
    for amcl in AMCLS:
        outcomes = []
        for seed in seeds:
            if size == "1x13":
                shift = new_shift("drawn", "windows", 1, 13, seed, amcl, _TIGHT)
                outcomes.append(planned(write_shift(folder(), shift), 5))
            else:
                outcomes.append(planned(one_goal_each(folder(), 30, seed, amcl), 60))
        solved = sum(outcome.makespan is not None for outcome in outcomes)
        row.append(f"{solved} of {len(seeds)} ({max(outcome.seconds for outcome in outcomes):.0f} s)")
    return row


def _largest(seed: int) -> str:
    """A sentence on the largest task that is allowed."""
    shift = new_shift("drawn", "loads", 30, 200, seed)
    outcome = planned(write_shift(folder(), shift), _LARGEST_SECONDS)
    task = f"30 robots with 200 orders (`drawn`, `loads`, seed {seed}, {_LARGEST_SECONDS} s) have no target, and get"
    if outcome.makespan is None:
        return f"{task} no plan."
    excess = outcome.makespan / reference_makespan(routing_model(shift, outcome.drives)) - 1
    return f"{task} a plan {excess:.0%} above the reference. They crowd the hall's 18 aisles."


def _listed(names: Sequence[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def targets(
    sizes: Sequence[str] = ALL_SIZES,
    maps: Sequence[str] = MAPS,
    seeds: Sequence[int] = (0, 1, 2),
    kinds: Sequence[str] = tuple(KINDS),
    sample: bool = False,
) -> str:
    """The section's text, which says what was run and what was not."""
    absent = [name for name in maps if name in REAL_MAPS and not REAL_MAPS[name].exists()]
    maps = [name for name in maps if name not in absent]
    planned(write_shift(folder(), new_shift("drawn", "loads", 2, 2, 0)), 60)  # loads the kernels
    rows = []
    for size, kind in product([SIZES[size] for size in sizes if size in SIZES], kinds):
        runs = _sampled_runs(size, kind, maps, seeds) if sample else _all_runs(maps, seeds)
        rows.append(_row(size, kind, runs))
    plan_only = [_plan_only_row(size, seeds) for size in sizes if size in PLAN_ONLY]
    largest = _largest(seeds[0]) if LARGEST in sizes else ""
    flags = {"sizes": sizes, "maps": maps, "seeds": seeds, "kinds": kinds}
    command = " ".join(f"--{flag} {' '.join(map(str, values))}" for flag, values in flags.items())
    command += " --sample" * sample
    left_out = [name for name in (*ALL_SIZES, *MAPS, *KINDS) if name not in (*sizes, *maps, *kinds)]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    text = f"""This is what was run, with sizes as robots × orders:
`python -m benchmarks.logistics {command}`."""
    if left_out:
        text += f"\n**Not run:** {_listed(left_out)}."
    if sample:
        text += "\nThe rest is a sample: the targets are set for three seeds on every map, which takes hours."
    if absent:
        text += f"\n{_listed(absent)}: {NO_DATA}."
    text += f"""

`drawn` is a hall of 44 × 24 m with one-lane aisles; `willow` and `gdc` are real maps. In every kind a robot holds {CAPACITY} orders.
`windows` adds a window to each order, `battery` a charger for every three robots, and `station` one place for all drops,
which takes one robot at a time. `all` has all of these.

The table has, by map and seed, the makespan above the reference. The reference is mptp's own routing
with ten times the rounds, or PyVRP's where that is installed, fits and does better,
on the planner's first table of drives under `amcl: tuned`, which expects detours round risky gaps.
It has queues, but no collisions or changeovers. It is no lower bound. Targets are for
`amcl: tuned`. Limits and times are CPU time, summed over threads, and the risk is not simulated. Every plan passed
`validate`. The process peaked at {megabytes:.0f} MB (target: 2 GB).

{table(("robots, orders, limit", "kind", "target", "met", "tuned AMCL", "shipped AMCL"), rows)}"""
    if plan_only:
        text += "\n\n" + table(("plans found on `drawn`", "tuned AMCL", "shipped AMCL"), plan_only)
    if largest:
        text += "\n\n" + largest
    return text


def main() -> None:
    """Rewrite the section from the part of the table that the flags choose."""
    from benchmarks.__main__ import write_section  # which imports this module

    parser = argparse.ArgumentParser(description=main.__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--sizes", nargs="+", choices=ALL_SIZES, help="robots x orders")
    parser.add_argument("--maps", nargs="+", choices=MAPS)
    parser.add_argument("--seeds", nargs="+", type=int)
    parser.add_argument("--kinds", nargs="+", choices=KINDS)
    parser.add_argument("--sample", action="store_true", help="a few runs for each row, in about an hour")
    write_section("Logistics", targets(**vars(parser.parse_args())))


if __name__ == "__main__":
    main()
