"""Draws the plans of several cost functions side by side, each with its runs."""

import math

from matplotlib.figure import Figure

from mptp.base.records import PlannedAction
from mptp.execution.runs import Runs
from mptp.output.canvas import new_figure
from mptp.output.runs_figure import draw_planned, draw_runs
from mptp.output.world_figure import add_legend, draw_world, extent, map_size
from mptp.world.model import World


def comparison_figure(world: World, panels: dict[str, tuple[Runs, list[PlannedAction]] | None]) -> Figure:
    """`panels` is by title."""
    width, height = map_size(extent(world), 3.8, 4.2)
    columns = 3
    rows = math.ceil(len(panels) / columns)
    figure = new_figure(columns * width + 0.4, rows * (height + 0.45) + 0.4)
    for number, (title, shown) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(rows, columns, number)
        draw_world(axes, world, with_unknown=True)
        axes.set_title(title)
        axes.set_axis_off()
        if shown:
            draw_planned(axes, shown[1])
            draw_runs(axes, shown[0], world)
    add_legend(figure, max(figure.axes, key=lambda each: len(each.lines)))
    return figure
