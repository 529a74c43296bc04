"""What several robots gain, and how long they take to plan."""

import json
from pathlib import Path

from benchmarks.harness import NO_DATA, folder, solving, table
from benchmarks.problems import ROOT, WILLOW, Files, example, map_world, read_yaml, write

LANE = {
    "map": {"bounds": [0, 0, 16, 6], "obstacles": [[[4, y], [12, y], [12, y + 2.5], [4, y + 2.5]] for y in (0, 3.5)]},
    "robots": {"a": {"start": [1, 3, 0]}, "b": {"start": [15, 3, 3.14]}},
    "landmarks": {f"l{x}": [x, 3.5] for x in range(0, 17, 2)},
    "regions": {"west": {"point": [1, 3]}, "east": {"point": [15, 3]}},
}


def jobs(directory: Path, world: dict, starts: dict[str, str], goals: list[str], more: str = "") -> Files:
    """In the domain of the example `fleet`. A goal is a region to work in, or a fact."""
    facts = " ".join(f"(robot_at {robot} {region})" for robot, region in starts.items())
    wanted = " ".join(goal if goal.startswith("(") else f"(done {goal})" for goal in goals)
    problem = f"""(define (problem p) (:domain fleet) (:objects {" ".join(starts)} - robot {" ".join(world["regions"])} - place)
      (:init {facts} {more}) (:goal (and {wanted})) (:metric minimize (total-time)))"""
    return write(
        directory, ROOT / "pddl_domains/fleet.pddl", problem, world | {"attachments": {"position": "robot_at"}}
    )


def swap(directory: Path, **changes: object) -> Files:
    return jobs(directory, LANE | changes, {"a": "west", "b": "east"}, ["(robot_at a east)", "(robot_at b west)"])


def office(directory: Path, robots: int) -> Files:
    world = read_yaml(ROOT / "worlds/office.yaml")
    world["robots"] = {f"bot{number}": {"start": [2, 2 + 0.8 * number, 0]} for number in range(robots)}
    return jobs(directory, world, dict.fromkeys(world["robots"], "s"), ["c1", "c3", "c5", "c7", "c8", "c9"])


def willow(directory: Path, seed: int, robots: int = 5, count: int = 30) -> Files:
    world = map_world(WILLOW, robots + count - 1, seed) | {"laser": {}, "robot": {"clearance": 0.05}}
    names = list(world["regions"])
    world["robots"] = {f"bot{n}": {"start": [*world["regions"][names[n]]["point"], 0]} for n in range(robots)}
    return jobs(directory, world, dict(zip(world["robots"], names, strict=False)), names[robots:])


def targets() -> str:
    tasks = {"office, six jobs, one robot": office(folder(), 1), "office, six jobs, three robots": office(folder(), 3)}
    tasks["two robots swap the ends of a lane"] = swap(folder())
    if WILLOW.exists():
        tasks |= {f"Willow Garage, 30 jobs, five robots, seed {seed}": willow(folder(), seed) for seed in range(3)}
    solving(example("fleet", "fleet"), "--plot", ROOT / "docs/figures/fleet.png")
    solving(example("warehouse", "warehouse"), "--plot", ROOT / "docs/figures/warehouse.png")
    cells, costs = [], []
    for name, files in tasks.items():
        run = solving(files, "--time-limit", 20, "--out", out := folder() / "plan.json")
        costs.append((plan := json.loads(out.read_text()))["cost"])
        figures = (plan["cost"], plan["lower_bound"], 100 * plan["risk"], run.seconds)
        cells.append((name, *(f"{each:.1f}" for each in figures), f"{run.megabytes:.0f}"))
    return f"""Whole processes with a time limit of 20 s. Three robots take {costs[1] / costs[0]:.0%} of one robot's time (target: at
most 55%). The swap's target is 65 s, and a plan on Willow Garage's map is due in 60 s{"" if WILLOW.exists() else f" ({NO_DATA})"}. All should stay under 1 GB.

{table(("task", "makespan (s)", "lower bound (s)", "risk (%)", "process (s)", "memory (MB)"), cells)}"""
