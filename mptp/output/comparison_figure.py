"""Draws the plans of several cost functions side by side, each with its runs."""

import math

from matplotlib.figure import Figure

from mptp.base.records import PlannedAction
from mptp.execution.runs import Runs
from mptp.output.canvas import new_figure
from mptp.output.panels import FloorGrid, column_title
from mptp.output.runs_figure import draw_planned, draw_runs
from mptp.output.world_figure import add_legend, draw_world
from mptp.world.model import World

_COLUMNS = 3


def comparison_figure(world: World, plans: dict[str, tuple[Runs, list[PlannedAction]] | None]) -> Figure:
    """A map for each title in `plans`, with its runs and its plan's actions, or bare if it has no plan.

    In a building, each plan has a column of maps, with a row for each floor.
    """
    floors = FloorGrid(world)
    width, height = floors.panel_size(3.8, 4.2)
    columns = len(plans) if world.building else _COLUMNS
    rows = math.ceil(len(plans) / columns) * len(floors.floors)
    figure = new_figure(columns * width + 0.4, rows * (height + 0.45) + 0.4)
    cells = figure.add_gridspec(rows, columns)
    panels = []
    for row, floor in enumerate(floors.floors):
        for number, (title, shown) in enumerate(plans.items()):
            panel = floors.panel(figure.add_subplot(cells[row * columns + number]), floor)
            draw_world(panel, with_unknown=True)
            panel.axes.set_title(column_title(title, floor, row))
            panel.axes.set_axis_off()
            if shown:
                runs, actions = shown
                draw_planned(panel, actions)
                draw_runs(panel, runs)
            panels.append(panel)
    add_legend(figure, panels)
    return figure
