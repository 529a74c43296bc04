"""A plain particle filter on a likelihood field, as AMCL's `likelihood_field_prob`. It shares no code with mptp."""

import math
from itertools import pairwise
from pathlib import Path

import numpy as np
import shapely
import yaml
from PIL import Image
from scipy import ndimage

ALPHAS, STEP = (0.002, 0.0005, 0.004, 0.0002), 0.5


class Grid:
    def __init__(self, occupied: np.ndarray, free: np.ndarray, resolution: float, origin: list[float]) -> None:
        self.resolution, self.origin, self.occupied = resolution, np.array(origin[:2]), occupied
        self._axes = np.column_stack([_along(origin[2]), _along(origin[2] + math.pi / 2)])
        self.to_wall = ndimage.distance_transform_edt(~occupied | ndimage.binary_erosion(occupied)) * resolution
        self.room = (ndimage.distance_transform_edt(free) - 0.5) * resolution

    @classmethod
    def of_map(cls, path: Path) -> "Grid":
        spec = yaml.safe_load(path.read_text())
        dark = 1 - np.asarray(Image.open(path.parent / Path(spec["image"]).name).convert("L"))[::-1] / 255
        # With no rim, a wall at the image's edge would seem to go on for ever.
        rim, (x, y, yaw) = round(2 / spec["resolution"]), spec["origin"]
        corner = (x, y) - rim * spec["resolution"] * (_along(yaw) + _along(yaw + math.pi / 2))
        occupied, free = np.pad(dark >= spec["occupied_thresh"], rim), np.pad(dark <= spec["free_thresh"], rim)
        return cls(occupied, free, spec["resolution"], [*corner, yaw])

    @classmethod
    def of_drawing(cls, drawing: dict, resolution: float = 0.025) -> "Grid":
        left, bottom, right, top = drawing["bounds"]
        solids = [shapely.Polygon(each) for each in drawing.get("obstacles", [])]
        solids += [shapely.LineString(each).buffer(0.075) for each in drawing.get("walls", [])]
        floor = shapely.box(left, bottom, right, top).difference(shapely.union_all(solids))
        xs, ys = (
            np.arange(low - 3, high + 3, resolution) + resolution / 2 for low, high in ((left, right), (bottom, top))
        )
        free = shapely.contains_xy(floor, *np.meshgrid(xs, ys))
        return cls(ndimage.binary_dilation(free, iterations=2) & ~free, free, resolution, [left - 3, bottom - 3, 0])

    def at(self, values: np.ndarray, points: np.ndarray) -> np.ndarray:
        cells = np.clip(
            (points - self.origin) @ self._axes / self.resolution, 0, np.array(values.shape[::-1]) - 1
        ).astype(int)
        return values[cells[..., 1], cells[..., 0]]

    def scan(self, pose: np.ndarray, angles: np.ndarray, reach: float) -> np.ndarray:
        ranges = np.arange(0, reach, self.resolution / 2)
        hits = self.at(self.occupied, pose[:2] + ranges[:, None, None] * _along(pose[2] + angles))
        return np.where(hits.any(axis=0), ranges[hits.argmax(axis=0)], math.inf)


def _along(angles: np.ndarray) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def wrapped(angle):
    return (angle + math.pi) % math.tau - math.pi


def moved(poses: np.ndarray, turn: float, length: float, alphas: tuple, random: np.random.Generator, last: float = 0.0):
    a1, a2, a3, a4 = alphas
    run, turned = abs(length) * STEP, turn**2 + last**2
    deviations = np.sqrt([a1 * turn**2 + a2 * run, a3 * run + a4 * turned, a1 * last**2 + a2 * run])
    first, along, second = (random.standard_normal((len(poses), 3)) * deviations).T
    facing = poses[:, 2] + turn + first
    return np.column_stack([poses[:, :2] + (length + along)[:, None] * _along(facing), facing + second + last])


class ParticleFilter:
    def __init__(self, grid: Grid, pose: list[float], random: np.random.Generator, count: int = 1000) -> None:
        self.grid, self.random = grid, random
        self.particles = pose + random.standard_normal((count, 3)) * (0.07, 0.07, 0.02)

    @property
    def mean(self) -> np.ndarray:
        return np.array([*self.particles[:, :2].mean(axis=0), np.angle(np.exp(1j * self.particles[:, 2]).mean())])

    def correct(self, angles: np.ndarray, ranges: np.ndarray, reach: float) -> None:
        if not (hit := ranges < reach).any():
            return
        ends = self.particles[:, None, :2] + ranges[hit, None] * _along(self.particles[:, 2:] + angles[hit])
        logs = np.log(0.5 * np.exp(-(self.grid.at(self.grid.to_wall, ends) ** 2) / 0.08) + 0.5 / reach).sum(axis=1)
        sums = np.cumsum(np.exp(logs - logs.max()))
        picks = (np.arange(len(sums)) + self.random.random()) / len(sums) * sums[-1]
        self.particles = self.particles[np.searchsorted(sums, picks)]


def arrives(plan, grid: Grid, reach: float, seed: int, radius: float = 0.2) -> bool:
    """One run of a robot with the default noise and a 360° laser, which aims a step ahead from its estimate."""
    random, angles = np.random.default_rng(seed), np.linspace(-math.pi, math.pi, 40, endpoint=False)
    motions = [np.array([step.pose for step in action.trajectory]) for action in plan.actions if action.trajectory]
    belief = ParticleFilter(grid, motions[0][0], random)
    true = belief.particles[:1].copy()
    for poses in motions:
        for before, goal in pairwise(poses):
            mean, ahead = belief.mean, _along(goal[2])
            offset = goal[:2] - mean[:2]
            aim = offset + (STEP - math.dist(before[:2], goal[:2])) * ahead if offset @ ahead > 0 else ahead
            turn, length = wrapped(math.atan2(aim[1], aim[0]) - mean[2]), max(offset @ aim / np.hypot(*aim), 0.0)
            start, true = true[0, :2], moved(true, turn, length, ALPHAS, random)
            if grid.at(grid.room, np.linspace(start, true[0, :2], 8)).min() < radius - grid.resolution / 2:
                return False
            belief.particles = moved(belief.particles, turn, length, ALPHAS, random)
            belief.correct(angles, grid.scan(true[0], angles, reach) + random.normal(0, 0.03, len(angles)), reach)
        if math.dist(true[0, :2], poses[-1, :2]) > 0.5:
            return False
    return True


def risk(plan, grid: Grid, reach: float, runs: int) -> float:
    return 1 - float(np.mean([arrives(plan, grid, reach, seed) for seed in range(runs)]))
