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
  (:objects tinybot_charger - place restaurant - source l2_room1 - person lunch - item)
  (:init (beside tinybot_charger) (= (act-cost) 0) (stocks restaurant lunch) (wants l2_room1 lunch))
  (:goal (has l2_room1 lunch)) (:metric minimize (act-cost)))"""


class Timing(NamedTuple):
    seconds: float
    megabytes: float
    cost: float


def _timed(files: Files, repeats: int, warm_up: Path, source: Path = ROOT) -> Timing:
    program = (sys.executable, str(ROOT / "benchmarks/solve_timer.py"))
    done = process(*files, repeats, warm_up, program=program, PYTHONPATH=str(source))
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
    risk = plan["statistics"]["seconds"]["risk"]
    return f"""Open-RMF's hotel (from `rmf_demos`, under Apache 2.0) has three floors and two lifts. `mptp import` reads it in {importing.seconds:.1f} s. A
delivery from the restaurant to a room upstairs is planned in {run.seconds:.1f} s as a whole
process (target: 10 s). The plan is {plan["status"]} and passes `validate`. Simulating AMCL for the risk takes {risk:.1f} s of that, and
grows with the length of the route."""


def targets() -> str:
    before = unpacked(BEFORE_FLOORS)
    rows = []
    for name, task in {"one robot, six documents": documents, "three robots, six jobs": three_robots}.items():
        flat = task(1)
        one = _timed(flat, _REPEATS, flat[2])
        five = _timed(task(5), 1, flat[2])
        cells = [name, f"{one.seconds:.2f} s", f"{five.seconds:.2f} s", f"{five.seconds / one.seconds:.1f}×"]
        cells += [f"{five.megabytes / one.megabytes:.1f}×", f"{five.cost / one.cost:.1f}×"]
        if before is None:
            rows.append([*cells, "", ""])
            continue
        then = _timed(flat, _REPEATS, flat[2], before)
        rows.append([*cells, f"{one.seconds / then.seconds:.2f}×", f"{one.cost / then.cost:.3f}×"])
    header = ("task", "one floor", "five floors", "ratio", "ratio of memory", "ratio of the plans' costs")
    header += (f"one floor's time against {BEFORE_FLOORS}", "its plan's cost against that")
    return f"""The office, and a building that has it on each of five floors, with one lift. There the same six cubicles are dealt out to
all floors. Times are CPU time for `mptp.solve` with the default cost and its risk, on one floor as the least of {_REPEATS}.
Five floors should take at most six times as long as one. A world with one floor should be as fast as at {BEFORE_FLOORS}, which knew no floors.

For one robot, each visit to a floor is [searched once](model.md#motion-searches) for all orders of the floors. That is
enough for a proof here, since a landmark is in sight of the lift. With dark lifts the search takes longer.

{table(header, rows)}

{_hotel()}"""
