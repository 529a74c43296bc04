"""How near a fleet's deliveries come to the best routes that ignore collisions.

The whole table takes hours. `python -m benchmarks.logistics --help` shows how to run a part of it.
"""

import argparse
import copy
import math
import resource
import statistics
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


SIZES = {
    "2x6": Size(2, 6, 10, 0.10, 0.10),
    "4x20": Size(4, 20, 20, 0.15, 0.30),
    "8x50": Size(8, 50, 60, 0.25, math.inf),
    "12x100": Size(12, 100, 120, 0.35, 0.35),
}
PLAN_ONLY = {"1x13": "one robot, 26 stops, tight windows, 5 s", "30x0": "30 robots, one goal each, in aisles, 60 s"}
AMCLS = ("tuned", "shipped")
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


def _excess_text(excesses: list[float], runs: int) -> str:
    """The mean and the worst of the runs that found a plan."""
    if not excesses:
        return "no plan"
    text = f"{statistics.fmean(excesses):+.1%}"
    if runs > 1:
        text += f", at most {max(excesses):+.1%}"
    if len(excesses) < runs:
        text += f"; {runs - len(excesses)} without a plan"
    return text


def _row(size: Size, map_name: str, kind: str, seeds: Sequence[int]) -> list[str]:
    excesses: dict[str, list[float]] = {amcl: [] for amcl in AMCLS}
    seconds: dict[str, list[float]] = {amcl: [] for amcl in AMCLS}
    references = {}
    for seed, amcl in product(seeds, AMCLS):
        shift = new_shift(map_name, kind, size.robots, size.orders, seed, amcl)
        outcome = planned(write_shift(folder(), shift), size.seconds)
        seconds[amcl].append(outcome.seconds)
        if outcome.makespan is not None:
            if seed not in references:
                references[seed] = reference_makespan(routing_model(shift, outcome.drives))
            excesses[amcl].append(outcome.makespan / references[seed] - 1)
    target = size.target_with_station if "station" in KINDS[kind] else size.target
    is_met = len(excesses["tuned"]) == len(seeds)
    if target < math.inf:
        is_met = is_met and all(excess <= target for excess in excesses["tuned"])
    row = [
        f"{size.robots}, {size.orders}, {size.seconds} s",
        map_name,
        kind,
        f"{statistics.fmean(references.values()):.0f} s" if references else "",
        (f"{target:.0%}" if target < math.inf else "a plan") + (": met" if is_met else ": **missed**"),
        *(f"{_excess_text(excesses[amcl], len(seeds))} ({max(seconds[amcl]):.0f} s)" for amcl in AMCLS),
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


def _listed(names: Sequence[object]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def targets(
    sizes: Sequence[str] = (*SIZES, *PLAN_ONLY),
    maps: Sequence[str] = MAPS,
    seeds: Sequence[int] = (0, 1, 2),
    kinds: Sequence[str] = tuple(KINDS),
) -> str:
    """The section's text, which says what was run and what was not."""
    absent = [name for name in maps if name in REAL_MAPS and not REAL_MAPS[name].exists()]
    maps = [name for name in maps if name not in absent]
    planned(write_shift(folder(), new_shift("drawn", "loads", 2, 2, 0)), 60)  # loads the kernels
    choices = product([SIZES[size] for size in sizes if size in SIZES], maps, kinds)
    rows = [_row(size, map_name, kind, seeds) for size, map_name, kind in choices]
    plan_only = [_plan_only_row(size, seeds) for size in sizes if size in PLAN_ONLY]
    flags = {"sizes": sizes, "maps": maps, "seeds": seeds, "kinds": kinds}
    command = " ".join(f"--{flag} {' '.join(map(str, values))}" for flag, values in flags.items())
    left_out = [name for name in (*SIZES, *PLAN_ONLY, *MAPS, *KINDS) if name not in (*sizes, *maps, *kinds)]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    text = f"""This is what was run, with sizes as robots × orders:
`python -m benchmarks.logistics {command}`."""
    if left_out:
        text += f"\n**Not run:** {_listed(left_out)}. The targets are set for three seeds on every map."
    if absent:
        text += f"\n{_listed(absent)}: {NO_DATA}."
    text += f"""

`drawn` is a hall of 44 × 24 m with one-lane aisles; `willow` and `gdc` are real maps. In every kind a robot holds {CAPACITY} orders.
`windows` adds a window to each order, `battery` a charger for every three robots, and `station` one place for all drops,
which takes one robot at a time. `all` has all of these.

The table has the makespan above the reference, and in brackets the longest time to plan. The reference is mptp's own routing
with ten times the rounds, or PyVRP's where that is installed, fits and does better,
on the planner's first table of drives, with queues but no collisions. It is no lower bound. Targets are for
`amcl: tuned`. Limits and times are CPU time, summed over threads, and the risk is not simulated. Every plan passed
`validate`. The process peaked at {megabytes:.0f} MB (target: 2 GB).

{table(("robots, orders, limit", "map", "kind", "reference", "target", "tuned AMCL", "shipped AMCL"), rows)}"""
    if plan_only:
        text += "\n\n" + table(("plans found on `drawn`", "tuned AMCL", "shipped AMCL"), plan_only)
    return text


def main() -> None:
    """Rewrite the section from the part of the table that the flags choose."""
    from benchmarks.__main__ import write_section  # which imports this module

    parser = argparse.ArgumentParser(description=main.__doc__, argument_default=argparse.SUPPRESS)
    parser.add_argument("--sizes", nargs="+", choices=[*SIZES, *PLAN_ONLY], help="robots x orders")
    parser.add_argument("--maps", nargs="+", choices=MAPS)
    parser.add_argument("--seeds", nargs="+", type=int)
    parser.add_argument("--kinds", nargs="+", choices=KINDS)
    write_section("Logistics", targets(**vars(parser.parse_args())))


if __name__ == "__main__":
    main()
