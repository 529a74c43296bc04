"""Draws the plans of several cost functions side by side, each with its runs."""

import math

from matplotlib.figure import Figure

from mptp.base.records import PlannedAction
from mptp.execution.runs import Runs
from mptp.output.canvas import new_figure
from mptp.output.runs_figure import draw_planned, draw_runs
from mptp.output.world_figure import add_legend, draw_world, extent, map_size
from mptp.world.model import World

_COLUMNS = 3


def comparison_figure(world: World, panels: dict[str, tuple[Runs, list[PlannedAction]] | None]) -> Figure:
    """A map for each title in `panels`, with its runs and its plan's actions, or bare if it has no plan."""
    width, height = map_size(extent(world), 3.8, 4.2)
    rows = math.ceil(len(panels) / _COLUMNS)
    figure = new_figure(_COLUMNS * width + 0.4, rows * (height + 0.45) + 0.4)
    for number, (title, shown) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, _COLUMNS, number)
        draw_world(axes, world, with_unknown=True)
        axes.set_title(title)
        axes.set_axis_off()
        if shown:
            runs, actions = shown
            draw_planned(axes, actions)
            draw_runs(axes, runs, world)
    fullest = max(figure.axes, key=lambda axes: len(axes.lines))
    add_legend(figure, fullest)
    return figure
