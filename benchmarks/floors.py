"""What floors cost: five beside one, a world with one floor beside the package before it knew any, and a real hotel."""

import json
import sys
from pathlib import Path
from typing import NamedTuple

from benchmarks.fleets import jobs
from benchmarks.harness import NO_DATA, folder, process, solving, table, unpacked
from benchmarks.problems import DATA, ROOT, Files, example, read_yaml, write

BEFORE_FLOORS = "2f65c94"
HOTEL = DATA / "sites/rmf/hotel/hotel.building.yaml"
_REPEATS = 2
_CUBICLES = ["c1", "c3", "c4", "c6", "c7", "c9"]  # those of the problem `office-6`
_DELIVERY = """(define (problem rooms) (:domain delivery)
  (:objects tinybot_charger - place restaurant - source l2_room1 l3_room15 - person lunch tea - item)
  (:init (beside tinybot_charger) (= (act-cost) 0) (stocks restaurant lunch) (stocks restaurant tea)
         (wants l2_room1 lunch) (wants l3_room15 tea))
  (:goal (and (has l2_room1 lunch) (has l3_room15 tea) (beside tinybot_charger))) (:metric minimize (act-cost)))"""


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    cost: float


def _timed(files: Files, source: Path = ROOT) -> Timing:
    program = (sys.executable, str(ROOT / "benchmarks/solve_timer.py"))
    done = process(*files, _REPEATS, program=program, PYTHONPATH=str(source))
    seconds, cost = json.loads(done.output.splitlines()[-1])
    return Timing(seconds, done.megabytes, cost)


def offices(count: int) -> dict:
    """The office on each of so many floors, with one lift. The cubicles that have work are dealt out to the floors."""
    world = read_yaml(ROOT / "worlds/office.yaml")
    if count == 1:
        return world
    names = [f"floor{number}" for number in range(count)]
    storey = {key: world.pop(key) for key in ("map", "landmarks")}
    world["floors"] = dict.fromkeys(names, storey)
    world["lifts"] = {"west": {"stops": {name: [2, 8] for name in names}, "seconds": 20}}
    for number, cubicle in enumerate(_CUBICLES):
        world["regions"][cubicle]["floor"] = names[number % count]
    return json.loads(json.dumps(world))  # so that the floors share nothing, and the file needs no aliases


def documents(count: int) -> Files:
    domain, problem, _ = example("office", "office-6")
    return write(folder(), domain, problem, offices(count))


def three_robots(count: int) -> Files:
    world = offices(count)
    world["robots"] = {f"bot{number}": {"start": [2, 2 + 0.8 * number, 0]} for number in range(3)}
    return jobs(folder(), world, dict.fromkeys(world["robots"], "s"), _CUBICLES)


def _hotel() -> str:
    if not HOTEL.exists():
        return f"Open-RMF's hotel: {NO_DATA}."
    world = folder() / "hotel.yaml"
    importing = process("import", HOTEL, "--out", world)
    files = write(folder(), ROOT / "pddl_domains/delivery.pddl", _DELIVERY)
    out = folder() / "plan.json"
    run = solving((*files, world), "--out", out)
    process("validate", *files, out, "--world", world)
    plan = json.loads(out.read_text())
    rides = sum("lift" in step for action in plan["actions"] for step in action["trajectory"])
    return f"""Open-RMF's hotel (from `rmf_demos`, under Apache 2.0) has three floors and two lifts. `mptp import` reads it in {importing.seconds:.1f} s. A
delivery from the restaurant to a room on each upper floor, and back to the charger, is planned in {run.seconds:.1f} s as a whole
process (target: 10 s). The plan has {rides} rides, is {plan["status"]}, and passes `validate`."""


def targets() -> str:
    before = unpacked(BEFORE_FLOORS)
    rows = []
    for name, task in {"one robot, six documents": documents, "three robots, six jobs": three_robots}.items():
        one = _timed(task(1))
        five = _timed(task(5))
        cells = [name, f"{one.seconds:.2f} s", f"{five.seconds:.2f} s", f"{five.seconds / one.seconds:.1f}×"]
        cells.append(f"{five.megabytes / one.megabytes:.1f}×")
        if before is None:
            rows.append([*cells, "", ""])
            continue
        then = _timed(task(1), before)
        rows.append([*cells, f"{one.seconds / then.seconds:.2f}×", f"{one.cost / then.cost:.3f}×"])
    header = ("task", "one floor", "five floors", "ratio", "ratio of memory")
    header += (f"one floor's time against {BEFORE_FLOORS}", "its plan's cost against that")
    return f"""The office, and a building that has it on each of five floors, with one lift. There the same six cubicles are dealt out to
all floors. Times are CPU time for `mptp.solve` with the default cost and its risk, as the least of {_REPEATS}. Five floors should take
at most six times as long as one. A world with one floor should be as fast as at {BEFORE_FLOORS}, which knew no floors.

{table(header, rows)}

{_hotel()}"""
