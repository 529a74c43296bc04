"""Draws simulated runs, still or moving."""

import io
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from mptp.base.records import PlannedAction, ReportRecord
from mptp.execution.runs import Runs, X, Y
from mptp.output.canvas import ALARM, COLOURS, INK, new_figure, style
from mptp.output.panels import FloorGrid, Panel, set_heading
from mptp.output.plan_figure import draw_details, name_rides, positions
from mptp.output.rides import points_on, stretches_on
from mptp.output.site_figure import robot_outline
from mptp.output.world_figure import UNKNOWN_EDGE, add_legend, draw_world, robot_colours
from mptp.world.floors import Array
from mptp.world.model import World

_MOST_FAILURES = 1000  # that are marked
_MOST_ANIMATED = 40  # paths
_LEAST_MOVE = 1e-3  # metres
_FRAMES = 90
_FRAME_MS = 80
_LAST_FRAME_MS = 1500
_CLOCK: dict[str, Any] = {"size": 11, "weight": "bold", "family": "monospace", "animated": True}


def runs_figure(report: ReportRecord, runs: Runs, actions: list[PlannedAction], world: World) -> Figure:
    """The map with the plan, the true paths of the runs, and where they failed."""
    figure, panels = _backdrop(report, actions, world)
    for panel in panels:
        draw_runs(panel, runs)
    add_legend(figure, panels)
    return figure


def _colours(world: World) -> list[str]:
    return list(robot_colours(world).values()) or [COLOURS[0]]


def _seen_on(panel: Panel, runs: Runs) -> Runs:
    """The runs in the coordinates of the panel's floor. Positions on other floors are NaN, which is not drawn."""
    building = panel.whole.building
    if not building:
        return runs
    rows = runs.rows.copy()
    rows[:, [X, Y]] = points_on(building, panel.floor, rows[:, [X, Y]])
    return replace(runs, rows=rows, traces=[points_on(building, panel.floor, trace) for trace in runs.traces])


def draw_runs(panel: Panel, runs: Runs) -> None:
    """Draw the true paths, the fainter the more there are, and a cross at each failure."""
    axes = panel.axes
    runs = _seen_on(panel, runs)
    colours = _colours(panel.whole)
    alpha = max(0.1, 1 / len(runs.traces) ** 0.5)
    axes.add_collection(LineCollection(runs.traces, colors=colours, linewidths=0.6, alpha=alpha, zorder=3))
    axes.plot([], [], color=COLOURS[0], linewidth=0.8, label="true paths")
    failures = runs.rows[runs.failed][:_MOST_FAILURES]
    axes.plot(failures[:, X], failures[:, Y], "x", color=ALARM, markersize=4, mew=0.8, zorder=6, label="failure")


def draw_planned(panel: Panel, actions: list[PlannedAction]) -> None:
    """Draw the planned paths, dashed, and name the rides."""
    name_rides(panel, actions)
    for stretch in stretches_on(panel.floor, actions):
        if stretch.trajectory:
            panel.axes.plot(*positions(stretch).T, "--", color=INK, linewidth=0.8, zorder=4, label="plan")


def _backdrop(report: ReportRecord, actions: list[PlannedAction], world: World) -> tuple[Figure, list[Panel]]:
    floors = FloorGrid(world)
    figure = new_figure(max(floors.width + 0.8, 6), floors.height + 1.3)
    panels = floors.add_to(figure)
    for panel in panels:
        draw_world(panel, with_unknown=True)
        draw_planned(panel, actions)
        draw_details(panel, actions)
    low, high = report.interval
    set_heading(
        figure, panels, f"{report.success_rate:.1%} of {report.trials:,} runs succeed ({low:.1%} to {high:.1%})"
    )
    return figure, panels


def runs_animation(report: ReportRecord, runs: Runs, actions: list[PlannedAction], world: World) -> bytes:
    """A GIF of the first runs, side by side. It has a clock if the runs were timed."""
    with style():
        figure, panels = _backdrop(report, actions, world)
        figure.set_dpi(80)
        add_legend(figure, panels)
        parts = [_MovingParts(panel, runs, has_clock=panel is panels[-1]) for panel in panels]
        frames = _frames(figure.canvas, parts)
    durations = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    buffer = io.BytesIO()
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return buffer.getvalue()


class _MovingParts:
    """What changes on a panel from frame to frame: the robots, their trails, the moving obstacles and the clock."""

    def __init__(self, panel: Panel, runs: Runs, has_clock: bool = True) -> None:
        axes = panel.axes
        world = panel.whole
        runs = _seen_on(panel, runs)
        self._axes = axes
        self._runs = runs
        self._movers = panel.own.moving_obstacles
        self._colours = _colours(world)
        run_count = _MOST_ANIMATED // runs.robots
        self.paths = runs.traces[: run_count * runs.robots]  # run by run, and within a run robot by robot

        alpha = max(0.2, 1 / len(self.paths))
        self._trails = LineCollection([], colors=self._colours, linewidths=0.7, alpha=alpha, animated=True)
        self._shapes = list(world.robots.values()) or [world.robot]
        self._robots = PolyCollection([], animated=True)
        axes.add_collection(self._trails, autolim=False)
        axes.add_collection(self._robots, autolim=False)
        self._obstacles = [
            axes.add_patch(Circle((0, 0), mover.radius, color=UNKNOWN_EDGE, animated=True)) for mover in self._movers
        ]
        beside_label = ("axes fraction", axes.xaxis.label)
        self._clock = axes.annotate("", (1, 0), xycoords=beside_label, ha="right", va="bottom", **_CLOCK)
        self._clock.set_visible(has_clock)

    def draw(self, point_count: int) -> None:
        """Draw the moment at which each path has had so many points."""
        trails = [path[:point_count] for path in self.paths]
        self._trails.set_segments(trails)
        present = [index for index, trail in enumerate(trails) if not np.isnan(trail[-1, 0])]
        self._robots.set_verts([self._outline(index, trails[index]) for index in present])
        self._robots.set_color([self._colour(index, point_count) for index in present])
        time = (point_count - 1) * self._runs.ticks
        for disc, mover in zip(self._obstacles, self._movers, strict=True):
            disc.set(center=mover.position(time), visible=self._runs.ticks > 0)
        if self._runs.ticks > 0:
            self._clock.set_text(f"time {time:.0f} s")
        for artist in (self._trails, self._robots, *self._obstacles, self._clock):
            self._axes.draw_artist(artist)

    def _outline(self, index: int, trail: Array) -> Array:
        """Paths hold no headings, but a robot faces the way that it last drove."""
        robot = self._shapes[index % self._runs.robots]
        moves = np.diff(trail, axis=0)
        moves = moves[np.hypot(*moves.T) > _LEAST_MOVE]
        heading = robot.start[2]
        if len(moves):
            heading = np.arctan2(moves[-1, 1], moves[-1, 0])
        return robot_outline(robot, (*trail[-1], heading))

    def _colour(self, index: int, point_count: int) -> str:
        run, robot = divmod(index, self._runs.robots)
        if self._runs.failed[run] and len(self.paths[index]) <= point_count:
            return ALARM
        return self._colours[robot]


def _frames(canvas: Any, parts: list[_MovingParts]) -> list[Image.Image]:
    """The map is drawn only once, and each frame adds the moving parts to a copy of it."""
    canvas.figure.draw_without_rendering()  # as saving does; after one pass of the layout the title may be cut off
    canvas.draw()
    background = canvas.copy_from_bbox(canvas.figure.bbox)
    longest = max(len(path) for path in parts[0].paths)
    frames = []
    for point_count in np.unique(np.linspace(1, longest, _FRAMES).astype(int)):
        canvas.restore_region(background)
        for panel_parts in parts:
            panel_parts.draw(point_count)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
        frames.append(picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    return frames
