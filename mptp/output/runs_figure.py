"""Draws simulated runs, still or moving."""

import io
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from mptp.base.records import PlannedAction, ReportRecord
from mptp.execution.runs import Runs, X, Y
from mptp.output.canvas import ALARM, COLOURS, INK, new_figure, style
from mptp.output.plan_figure import draw_details, positions
from mptp.output.site_figure import robot_outline
from mptp.output.world_figure import UNKNOWN_EDGE, add_legend, draw_world, extent, map_size, robot_colours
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
    figure, axes = _backdrop(report, actions, world)
    draw_runs(axes, runs, world)
    add_legend(figure, axes)
    return figure


def _colours(world: World) -> list[str]:
    return list(robot_colours(world).values()) or [COLOURS[0]]


def draw_runs(axes: Axes, runs: Runs, world: World) -> None:
    """Draw the true paths, the fainter the more there are, and a cross at each failure."""
    alpha = max(0.1, 1 / len(runs.traces) ** 0.5)
    axes.add_collection(LineCollection(runs.traces, colors=_colours(world), linewidths=0.6, alpha=alpha, zorder=3))
    axes.plot([], [], color=COLOURS[0], linewidth=0.8, label="true paths")
    failures = runs.rows[runs.failed][:_MOST_FAILURES]
    axes.plot(failures[:, X], failures[:, Y], "x", color=ALARM, markersize=4, mew=0.8, zorder=6, label="failure")


def draw_planned(axes: Axes, actions: list[PlannedAction]) -> None:
    """Draw the planned paths, dashed."""
    for action in actions:
        if action.trajectory:
            axes.plot(*positions(action).T, "--", color=INK, linewidth=0.8, zorder=4, label="plan")


def _backdrop(report: ReportRecord, actions: list[PlannedAction], world: World) -> tuple[Figure, Axes]:
    width, height = map_size(extent(world))
    figure = new_figure(max(width + 0.8, 6), height + 1.3)
    axes = figure.subplots()
    draw_world(axes, world, with_unknown=True)
    draw_planned(axes, actions)
    draw_details(axes, actions, world)
    low, high = report.interval
    axes.set_title(f"{report.success_rate:.1%} of {report.trials:,} runs succeed ({low:.1%} to {high:.1%})")
    return figure, axes


def runs_animation(report: ReportRecord, runs: Runs, actions: list[PlannedAction], world: World) -> bytes:
    """A GIF of the first runs, side by side. It has a clock if the runs were timed."""
    with style():
        figure, axes = _backdrop(report, actions, world)
        figure.set_dpi(80)
        add_legend(figure, axes)
        frames = _frames(figure.canvas, _MovingParts(axes, runs, world))
    durations = [_FRAME_MS] * (len(frames) - 1) + [_LAST_FRAME_MS]
    buffer = io.BytesIO()
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return buffer.getvalue()


class _MovingParts:
    """What changes from frame to frame: the robots, their trails, the moving obstacles and the clock."""

    def __init__(self, axes: Axes, runs: Runs, world: World) -> None:
        self._axes = axes
        self._runs = runs
        self._movers = world.moving_obstacles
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

    def draw(self, point_count: int) -> None:
        """Draw the moment at which each path has had so many points."""
        trails = [path[:point_count] for path in self.paths]
        self._trails.set_segments(trails)
        self._robots.set_verts([self._outline(index, trail) for index, trail in enumerate(trails)])
        self._robots.set_color([self._colour(index, point_count) for index in range(len(trails))])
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


def _frames(canvas: Any, parts: _MovingParts) -> list[Image.Image]:
    """The map is drawn only once, and each frame adds the moving parts to a copy of it."""
    canvas.draw()
    background = canvas.copy_from_bbox(canvas.figure.bbox)
    longest = max(len(path) for path in parts.paths)
    frames = []
    for point_count in np.unique(np.linspace(1, longest, _FRAMES).astype(int)):
        canvas.restore_region(background)
        parts.draw(point_count)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
        frames.append(picture.quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    return frames
