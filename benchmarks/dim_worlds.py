"""Belief search where there is little to see: what its thinning loses, and long tours."""

import mptp
from benchmarks.harness import NO_DATA, folder, table
from benchmarks.problems import WILLOW, dim_office, map_world, visits
from mptp.world.reader import read_world_or_map


def thinning() -> str:
    cells = []
    for count in (23, 15, 8, 4):
        for cost in ("mptp", "mptp-risk"):
            losses: dict[str, list[float]] = {"optimal": [], "feasible": []}
            for seed in range(4):
                files = dim_office(folder(), count, 2, seed, max_trace=None)
                usual, finest = (
                    mptp.solve(*files, cost=cost, shortcuts=False, **options)
                    for options in ({}, {"belief_tolerance": 0, "time_limit": 100})
                )
                losses[usual.status].append(max(usual.cost / finest.cost - 1, 0))
            said = (f"{len(each)}, at most {max(each):.2%}" if each else "" for each in losses.values())
            cells.append((count, f"`{cost}`", *said))
    return f"""The office with two documents, on four seeds. Each plan on the roadmap's links is set against that of a search with a
tolerance of 0, which thins ten times less, and 100 s.

{table(("landmarks", "cost", "`optimal` plans, dearer by", "`feasible` plans, dearer by"), cells)}"""


def long_tours() -> str:
    if not WILLOW.exists():
        return NO_DATA
    floor, cells = read_world_or_map(WILLOW), []
    for area in (12, 36):
        for seed in range(2):
            world = map_world(WILLOW, 50, seed, int(floor.free.sum() * floor.resolution**2 / area), room_needed=0.27)
            files = visits(folder(), world | {"planner": {"cost": "mptp", "weights": {"uncertainty": 5}}})
            short, long = (mptp.solve(*files, time_limit=seconds) for seconds in (20, 200))
            first, ordered = [each.best_cost for each in short.statistics.rounds if each.best_cost][:2]
            costs = (f"{cost:.1f}" for cost in (first, ordered, short.cost, long.cost))
            cells.append((f"{area} m²", seed, *costs, f"{short.cost / long.cost - 1:+.1%}"))
    header = "a landmark for each", "seed", "order by length", "reordered", "whole route, taut", "in 200 s", "gap"
    return f"""Willow Garage, 50 random stops, random landmarks on its walls, `mptp` with an uncertainty weight of 5, and 20 s. The
target for the gap is 10%. The third to fifth columns are steps of one run, so they show what the order is to blame for
and what the paths.

{table(header, cells)}"""
