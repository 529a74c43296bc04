"""What masks and a footprint add to the time of a solve, on Nav2's depot."""

import time

import numpy as np
import shapely

import mptp
from benchmarks.harness import NO_DATA, folder, table
from benchmarks.problems import DATA, ROOT, Files, example, map_world, visits
from mptp.base.warning import silence
from mptp.base.yamlfile import Document
from mptp.world.masks import read_mask

DEPOT = DATA / "maps/nav2_depot"
MASKS = {"keepout": str(DEPOT / "depot_keepout.yaml"), "speed_mask": str(DEPOT / "depot_speed.yaml")}
DISC = {"radius": 0.25}
MIR100 = {"footprint": [[0.5, 0.25], [-0.4, 0.25], [-0.4, -0.25], [0.5, -0.25]]}

_STOPS = 4
_SEEDS = range(3)
_ROOM = 0.8  # metres round each stop, so that either robot can turn there
_SOLVES = {
    "by length (`petlon`), no risk": {"cost": "petlon", "risk": False},
    "the default cost, no risk": {"risk": False},
    "the default cost, with its risk": {},
}


def _tour(seed: int) -> dict:
    """A world with a start and some stops at random places that the keepout mask leaves open."""
    world = map_world(DEPOT / "depot.yaml", 10 * _STOPS, seed, room_needed=_ROOM)
    mask = read_mask(Document(MASKS["keepout"]))
    black = shapely.multipoints(mask.frame.to_world(np.argwhere(mask.values == 100)[:, ::-1] * mask.resolution))
    points = [region["point"] for region in world["regions"].values()]
    points = [point for point in points if black.distance(shapely.Point(point)) > _ROOM][: _STOPS + 1]
    regions = {f"r{number}": {"point": point} for number, point in enumerate(points)}
    return world | {"robot": {"start": [*points[0], 0]}, "regions": regions, "laser": {}}


def _variants(seed: int) -> dict[str, Files]:
    world = _tour(seed)
    plain = world | {"robot": world["robot"] | DISC}
    worlds = {"plain": plain, "masks": plain | MASKS, "footprint": world | {"robot": world["robot"] | MIR100}}
    return {name: visits(folder(), each) for name, each in worlds.items()}


def _cpu_seconds(files: Files, options: dict) -> float:
    start = time.process_time()
    mptp.solve(*files, **options)
    return time.process_time() - start


def overheads() -> str:
    mptp.solve(*example("patrol", "depot", "depot")).plot(ROOT / "docs/figures/depot.png")
    if not DEPOT.exists():
        return NO_DATA
    rows = []
    with silence():
        tours = [_variants(seed) for seed in _SEEDS]
        for files in tours[0].values():  # loads the kernels
            mptp.solve(*files)
        for label, options in _SOLVES.items():
            totals = dict.fromkeys(tours[0], 0.0)
            for variants in tours:
                for name, files in variants.items():
                    totals[name] += _cpu_seconds(files, options)
            ratios = [f"{totals[name] / totals['plain']:.2f}×" for name in ("masks", "footprint")]
            rows.append((label, f"{totals['plain'] / len(tours):.2f} s", *ratios))
    return f"""Nav2's depot, with a 12 m laser and the shipped AMCL: {len(_SEEDS)} tours of {_STOPS} random stops. Each is solved for a disc of 0.25 m, for that
disc under the depot's keepout and speed masks, and for a MiR100's footprint, which is as wide. The times are CPU time
of `mptp.solve` in one process, from reading the files on. Masks should add at most 20%, and a footprint at most double it.
Masks change the task too, so their figure includes the search for the longer ways round the keepouts.

{table(("solve", "the disc, a tour", "with masks", "with a footprint"), rows)}"""
