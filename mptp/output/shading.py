"""Shades the floor by how well the robot can localise there."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.transforms import Affine2D

from mptp.base.compiled import Array, on_all_cores
from mptp.belief.steps import ROW, build_surroundings
from mptp.belief.track import describe_views, information_of
from mptp.world.model import World
from mptp.world.scene import CLEAR

SHADE, DEEPEST = "#4b3f72", 0.42
_CELLS = 60_000
_BEFORE = np.array([0.5, 0.5, 0.1])  # the deviations of a robot that is somewhat lost
_SURE = 0.1  # metres, which count as well localised


def blindness(world: World) -> Array:
    """Over the floor's frame, from 0 to 1: how lost a robot still is after one step's look round. NaN off the floor.

    It is the mean of the two axes, so a bare corridor is half blind. A narrow field of view is averaged over headings.
    """
    frame, surroundings = world.floor.frame, build_surroundings(world)
    side = max(math.sqrt(frame.width * frame.height / _CELLS), 0.05)
    shape = math.ceil(frame.height / side), math.ceil(frame.width / side)
    points = frame.to_world((np.indices(shape).reshape(2, -1).T[:, ::-1] + 0.5) / shape[::-1] * frame[3:])
    is_floor = ~world.floor.encloses(points)
    fields = [world.sensor.field_of_view_deg, world.laser.field_of_view_deg if world.laser else 360]

    def deviations(heading: float) -> Array:
        pose = math.cos(heading), math.sin(heading), world.robot.step
        views = np.column_stack([points[is_floor], np.tile(pose, (is_floor.sum(), 1))])
        describe_views(surroundings, views, CLEAR, rows := np.empty((len(views), ROW)))
        covariances = np.linalg.inv(information_of(rows) + np.diag(_BEFORE**-2))
        return np.maximum(np.sqrt(np.linalg.eigvalsh(covariances[:, :2, :2])), _SURE).mean(axis=1)

    left = np.mean(on_all_cores(deviations, np.arange(1 if min(fields) == 360 else 4) * math.pi / 2), axis=0)
    result = np.full(len(points), math.nan)
    result[is_floor] = np.clip((left - _SURE) / (_BEFORE[0] - _SURE), 0, 1)
    return result.reshape(shape)


def shading(world: World) -> Array:
    """As a picture in red, green, blue and opacity."""
    depth = np.nan_to_num(blindness(world))
    return np.dstack([np.broadcast_to(to_rgb(SHADE), (*depth.shape, 3)), DEEPEST * depth])


def shade_floor(axes: Axes, world: World) -> None:
    if not (world.laser or world.landmarks) or world.waypoints:
        return
    colours, frame = shading(world), world.floor.frame
    placed = Affine2D().rotate(frame.yaw).translate(frame.x, frame.y) + axes.transData
    limits = axes.get_xlim(), axes.get_ylim()
    size = (0, frame.width, 0, frame.height)
    axes.imshow(colours, origin="lower", extent=size, transform=placed, interpolation="bilinear", zorder=1.5)
    axes.set(xlim=limits[0], ylim=limits[1])
    axes.fill([], [], color=SHADE, alpha=DEEPEST, linewidth=0, label="hard to localise")
