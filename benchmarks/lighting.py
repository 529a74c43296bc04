"""How many landmarks `place_landmarks` needs, beside two plain ways of placing them."""

import time
from collections.abc import Iterator

import numpy as np

import mptp
from benchmarks.harness import folder, table
from benchmarks.problems import ROOT, Files, dim_office
from mptp.analysis.lighting.mounts import Route
from mptp.analysis.lighting.placing import Placer
from mptp.planner.job import read_job

_MOST = 24


def _greedy(files: Files) -> str:
    """Each where it lowers the first route's estimated risk most, and never moved."""
    placer = Placer(read_job(*files, {}), 0.03)
    route, chosen = Route(placer.world, placer.attempt([]).plan.actions, placer.mounts), list[int]()
    return _first_that_serves(
        placer, ((chosen := [*chosen, int(route.hazards(chosen).argmin())]) for _ in range(_MOST))
    )


def _even(files: Files) -> str:
    """Each on the mount that is farthest from all landmarks so far."""
    placer = Placer(read_job(*files, {}), 0.03)
    spots, chosen = list(placer.world.landmarks.values()), list[int]()
    for _ in range(_MOST):
        chosen.append(int(np.linalg.norm(placer.mounts[:, None] - spots, axis=2).min(axis=1).argmax()))
        spots.append(placer.mounts[chosen[-1]])
    return _first_that_serves(placer, (chosen[:count] for count in range(1, _MOST + 1)))


def _first_that_serves(placer: Placer, sets: Iterator[list[int]]) -> str:
    return next((str(len(chosen)) for chosen in sets if placer.check(placer.attempt(chosen))), f"over {_MOST}")


def placing() -> str:
    rows = []
    for seed in range(3):
        files, start = dim_office(folder(), 3, 4, seed, max_trace=None), time.perf_counter()
        found = mptp.place_landmarks(*files, 0.03)
        ours = f"{len(found.landmarks)}, in {time.perf_counter() - start:.0f} s", f"{found.risk:.1%}"
        rows.append((seed, f"{found.risks[0]:.0%}", *ours, _greedy(files), _even(files)))
        if not seed:
            found.plot(ROOT / "docs/figures/placing.png")
    return f"""The office with three of its landmarks and four stops, to a risk of 3%. The targets are eight new landmarks and 120 s.
Greedy placing serves the first route and never moves a landmark. Even placing takes the mount farthest from all others.
Both plan again after each landmark, and face the same check.

{table(("seed", "risk before", "new landmarks", "risk after", "greedy", "even"), rows)}"""
