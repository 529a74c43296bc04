"""Shades the floor by how well the robot can localise there.

A robot that is somewhat lost is put on each cell of a grid and given one step's measurements. The more uncertain its
position still is after that update, the darker the cell.
"""

import math

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.transforms import Affine2D

from mptp.base.compiled import Array, on_all_cores
from mptp.belief.models import actual_model_of
from mptp.belief.steps import ROW, build_surroundings
from mptp.belief.track import describe_views, information_of
from mptp.output.panels import Panel
from mptp.world.floors import Frame
from mptp.world.model import World
from mptp.world.scene import CLEAR

_SHADE = "#4b3f72"
_GREATEST_OPACITY = 0.42
_MOST_CELLS = 60_000
_LEAST_CELL = 0.05  # metres
_PRIOR_STD = np.array([0.5, 0.5, 0.1])  # of a robot that is somewhat lost
_WELL_LOCALISED = 0.1  # metres of standard deviation


def blindness(world: World) -> Array:
    """Over the floor's frame, from 0 to 1: how lost a robot still is after one step's look round. NaN off the floor.

    It is the mean of the two axes, so a bare corridor is half blind. A narrow field of view is averaged over headings.
    """
    surroundings = build_surroundings(world)
    if world.laser:  # a loose match would shade all places alike, and hide those in which the laser sees too little
        actual = actual_model_of(world)
        model = surroundings.model._replace(match_std=actual.match_std, beams=actual.beams)
        surroundings = surroundings._replace(model=model)
    points, shape = _cell_centres(world.floor.frame)
    is_floor = ~world.floor.encloses(points)

    def posterior_std(heading: float) -> Array:
        step = (math.cos(heading), math.sin(heading), world.robot.step)
        views = np.column_stack([points[is_floor], np.tile(step, (is_floor.sum(), 1))])
        rows = np.empty((len(views), ROW))
        describe_views(surroundings, views, CLEAR, rows)
        covariances = np.linalg.inv(information_of(rows) + np.diag(_PRIOR_STD**-2))
        along_axes = np.sqrt(np.linalg.eigvalsh(covariances[:, :2, :2]))
        return np.maximum(along_axes, _WELL_LOCALISED).mean(axis=1)

    remaining = np.mean(on_all_cores(posterior_std, _headings(world)), axis=0)
    result = np.full(len(points), math.nan)
    result[is_floor] = np.clip((remaining - _WELL_LOCALISED) / (_PRIOR_STD[0] - _WELL_LOCALISED), 0, 1)
    return result.reshape(shape)


def _cell_centres(frame: Frame) -> tuple[Array, tuple[int, int]]:
    """The centres of a grid over the frame, row by row, and the grid's rows and columns."""
    side = max(math.sqrt(frame.width * frame.height / _MOST_CELLS), _LEAST_CELL)
    rows = math.ceil(frame.height / side)
    columns = math.ceil(frame.width / side)
    row, column = np.indices((rows, columns)).reshape(2, -1)
    local = np.column_stack([(column + 0.5) / columns * frame.width, (row + 0.5) / rows * frame.height])
    return frame.to_world(local), (rows, columns)


def _headings(world: World) -> list[float]:
    """One heading is enough if every sensor sees all round."""
    sensors = [sensor for sensor in (world.sensor, world.laser) if sensor]
    if all(sensor.field_of_view_deg == 360 for sensor in sensors):
        return [0.0]
    return [quarter * math.pi / 2 for quarter in range(4)]


def shading(world: World) -> Array:
    """The blindness as a picture in red, green, blue and opacity."""
    depth = np.nan_to_num(blindness(world))
    colour = np.broadcast_to(to_rgb(_SHADE), (*depth.shape, 3))
    return np.dstack([colour, _GREATEST_OPACITY * depth])


def shade_floor(panel: Panel) -> None:
    """Lay the shading over the map, if the world has a floor plan, and on any floor something to localise by."""
    axes = panel.axes
    world = panel.own
    if not (world.laser or panel.whole.landmarks) or world.waypoints:
        return
    frame = world.floor.frame
    placed = Affine2D().rotate(frame.yaw).translate(frame.x, frame.y) + axes.transData
    size = (0, frame.width, 0, frame.height)
    x_limits = axes.get_xlim()
    y_limits = axes.get_ylim()
    axes.imshow(shading(world), origin="lower", extent=size, transform=placed, interpolation="bilinear", zorder=1.5)
    axes.set(xlim=x_limits, ylim=y_limits)  # imshow changes them
    axes.fill([], [], color=_SHADE, alpha=_GREATEST_OPACITY, linewidth=0, label="hard to localise")
