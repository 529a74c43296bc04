"""Lays out a figure's maps: one for a world with one floor, and else a panel for each floor.

Each panel is in its floor's own coordinates. The only floor of a world without `floors` has the name "".
"""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec

from mptp.world.floors import Array, Floor
from mptp.world.model import World

_FLOOR_MARGIN = 0.3  # metres
_WAYPOINT_MARGIN = 1.0
_LEAST_PANEL = 3.6  # inches along a panel's longer side, below which names hide the map
_MOST_PANEL = 5.6
_PANELS_AREA = 110.0  # square inches, which the panels share until they are at their least
_PANEL_MARGIN = 0.55  # inches for a panel's title and ticks
_FIGURE_SHAPE = 1.5  # the width over the height that a grid of panels aims at


class Panel(NamedTuple):
    """The map of one floor in a figure."""

    axes: Axes
    floor: str  # its name
    own: World  # that floor alone
    whole: World


def floors_of(world: World) -> dict[str, World]:
    """Each floor alone, by its name."""
    if not world.building:
        return {"": world}
    return {name: world.on_floor(name) for name in world.building.floors}


def extent(world: World) -> Array:
    """The lowest and the highest corner of what is worth showing of a world with one floor."""
    if not world.waypoints:
        return floor_extent(world.floor)
    points = [pose[:2] for pose in world.waypoints.poses] + list(world.landmarks.values())
    return _corners(np.array(points), _WAYPOINT_MARGIN)


def floor_extent(floor: Floor) -> Array:
    """The lowest and the highest corner of a floor, with a margin."""
    return _corners(floor.frame.corners, _FLOOR_MARGIN)


def _corners(points: Array, margin: float) -> Array:
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def map_size(corners: Array, width: float = 8.5, height: float = 7.0) -> tuple[float, float]:
    """The width and the height in inches at which a map with these corners fits within those given."""
    across, up = corners[1] - corners[0]
    scale = min(width / across, height / up)
    return max(across * scale, 2.5), max(up * scale, 1.5)


class FloorGrid:
    """The rows and columns of a world's panels, and the inches that they need together.

    A single map fits within `width` and `height`. Many floors make the figure grow, so that each stays readable.
    """

    def __init__(self, world: World, width: float = 8.5, height: float = 7.0) -> None:
        self.world = world
        self.floors = floors_of(world)
        count = len(self.floors)
        if count == 1:
            self.rows = self.columns = 1
            self.width, self.height = self.panel_size(width, height)
            return
        side = float(np.clip(math.sqrt(_PANELS_AREA / count), _LEAST_PANEL, _MOST_PANEL))
        across, up = np.add(self.panel_size(side, side), _PANEL_MARGIN)
        columns = int(np.clip(round(math.sqrt(_FIGURE_SHAPE * count * up / across)), 1, count))
        self.rows = math.ceil(count / columns)
        self.columns = math.ceil(count / self.rows)
        self.width = self.columns * across
        self.height = self.rows * up

    def panel_size(self, width: float, height: float) -> tuple[float, float]:
        """The inches that hold any one of the floors, when each is fitted within those given."""
        sizes = [map_size(extent(own), width, height) for own in self.floors.values()]
        return max(across for across, _ in sizes), max(up for _, up in sizes)

    def panel(self, axes: Axes, floor: str) -> Panel:
        """These axes as that floor's panel."""
        return Panel(axes, floor, self.floors[floor], self.world)

    def add_to(self, figure: Figure, cell: SubplotSpec | None = None) -> list[Panel]:
        """Add the panels to a cell of the figure's grid, or to the whole figure. Each has its floor's name above."""
        cell = cell or figure.add_gridspec()[0]
        if not self.world.building:
            return [self.panel(figure.add_subplot(cell), "")]
        grid = cell.subgridspec(self.rows, self.columns)
        panels = []
        for number, floor in enumerate(self.floors):
            axes = figure.add_subplot(grid[number])
            axes.set_title(floor, weight="bold")
            panels.append(self.panel(axes, floor))
        return panels


def column_title(heading: str, floor: str, row: int) -> str:
    """The title of a panel in a column of floors: the floor's name, which in the top row is below the heading."""
    if row:
        return floor
    return f"{heading}\n{floor}".rstrip()


def set_heading(figure: Figure, panels: list[Panel], heading: str) -> None:
    """Write the heading above the only map, or above all the floors."""
    if panels[0].floor:
        figure.suptitle(heading, size=11)
    else:
        panels[0].axes.set_title(heading)
