"""Draws simulated runs, still or moving."""

import io

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from PIL import Image

from mptp.base.records import PlannedAction, ReportRecord
from mptp.execution.runs import Runs, X, Y
from mptp.output.canvas import ALARM, COLOURS, INK, new_figure, style
from mptp.output.plan_figure import draw_details, positions
from mptp.output.world_figure import add_legend, draw_world, extent, map_size, robot_colours
from mptp.world.model import World

_MOST_HITS = 1000
_FRAMES = 90


def runs_figure(report: ReportRecord, runs: Runs, actions: list[PlannedAction], world: World) -> Figure:
    figure, axes = _backdrop(report, actions, world)
    draw_runs(axes, runs, world)
    add_legend(figure, axes)
    return figure


def _colours(world: World) -> list[str]:
    return list(robot_colours(world).values()) or [COLOURS[0]]


def draw_runs(axes: Axes, runs: Runs, world: World) -> None:
    alpha = max(0.1, 1 / len(runs.traces) ** 0.5)
    axes.add_collection(LineCollection(runs.traces, colors=_colours(world), linewidths=0.6, alpha=alpha, zorder=3))
    axes.plot([], [], color=COLOURS[0], linewidth=0.8, label="true paths")
    hits = runs.rows[runs.failed][:_MOST_HITS]
    axes.plot(hits[:, X], hits[:, Y], "x", color=ALARM, markersize=4, mew=0.8, zorder=6, label="failure")


def draw_planned(axes: Axes, actions: list[PlannedAction]) -> None:
    for action in actions:
        if action.trajectory:
            axes.plot(*positions(action).T, "--", color=INK, linewidth=0.8, zorder=4, label="plan")


def _backdrop(report: ReportRecord, actions: list[PlannedAction], world: World) -> tuple[Figure, Axes]:
    width, height = map_size(extent(world))
    axes = (figure := new_figure(max(width + 0.8, 6), height + 1.3)).subplots()
    draw_world(axes, world, with_unknown=True)
    draw_planned(axes, actions)
    draw_details(axes, actions, world)
    low, high = report.interval
    axes.set_title(f"{report.success_rate:.1%} of {report.trials:,} runs succeed ({low:.1%} to {high:.1%})")
    return figure, axes


def runs_animation(report: ReportRecord, runs: Runs, actions: list[PlannedAction], world: World) -> bytes:
    """A GIF of the first runs, side by side."""
    traces, colours = runs.traces[: 40 // runs.robots * runs.robots], _colours(world)
    with style():
        figure, axes = _backdrop(report, actions, world)
        figure.set_dpi(80)
        add_legend(figure, axes)
        trails = LineCollection([], colors=colours, linewidths=0.7, alpha=max(0.2, 1 / len(traces)), animated=True)
        size = [2 * robot.radius for robot in world.robots.values() or [world.robot]]
        discs = EllipseCollection(
            size, size, 0, units="xy", offsets=[(0, 0)], offset_transform=axes.transData, animated=True
        )
        axes.add_collection(trails, autolim=False)
        axes.add_collection(discs, autolim=False)
        movers = [
            axes.add_patch(Circle((0, 0), m.radius, color="#6d4c93", animated=True)) for m in world.moving_obstacles
        ]
        canvas, frames = figure.canvas, []
        canvas.draw()
        background = canvas.copy_from_bbox(figure.bbox)  # type: ignore[attr-defined]
        longest = max(map(len, traces))
        for shown in np.unique(np.linspace(1, longest, _FRAMES).astype(int)):
            canvas.restore_region(background)  # type: ignore[attr-defined]
            trails.set_segments([trace[:shown] for trace in traces])
            discs.set_offsets([trace[:shown][-1] for trace in traces])
            ended = [runs.failed[n // runs.robots] and len(trace) <= shown for n, trace in enumerate(traces)]
            discs.set_color([ALARM if lost else colours[n % runs.robots] for n, lost in enumerate(ended)])
            for disc, mover in zip(movers, world.moving_obstacles, strict=True):
                disc.set(center=mover.position((shown - 1) * runs.ticks), visible=runs.ticks > 0)
            for artist in (trails, discs, *movers):
                axes.draw_artist(artist)
            pixels = np.asarray(canvas.buffer_rgba())[..., :3]  # type: ignore[attr-defined]
            frames.append(Image.fromarray(pixels).quantize(128, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE))
    durations = [80] * (len(frames) - 1) + [1500]
    frames[0].save(buffer := io.BytesIO(), "GIF", save_all=True, append_images=frames[1:], duration=durations, loop=0)
    return buffer.getvalue()
