"""Draws a plan: its legs on the map, and its covariance against the distance driven."""

import math
from collections import Counter
from itertools import cycle

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon
from matplotlib.transforms import Affine2D

from mptp.base.records import PlannedAction, PlanRecord
from mptp.output.canvas import ALARM, COLOURS, FAINT, INK, new_figure
from mptp.output.shading import shade_floor
from mptp.output.text import risk_text
from mptp.output.timeline import draw_timeline, lanes_of
from mptp.output.world_figure import MOVABLE, add_legend, draw_world, extent, map_size, robot_colours
from mptp.world.floors import Array
from mptp.world.model import World

_SCALE_95 = math.sqrt(5.991)  # chi-square with two degrees of freedom
_MOST_NUMBERS = 60


def plan_figure(plan: PlanRecord, world: World) -> Figure:
    width, height = map_size(extent(world))
    lanes, spacing = lanes_of(plan, world), float(np.ptp(extent(world), axis=0).max()) / 25
    heights = [height, *[0.25 + 0.28 * len(lanes)] * bool(lanes), 1.4]
    figure = new_figure(max(width + 0.8, 6.5), sum(heights) + 1.5 + 0.4 * bool(lanes))
    top, *middle, bottom = figure.subplots(len(heights), height_ratios=heights)
    draw_world(top, world)
    shade_floor(top, world)
    draw_legs(top, plan.actions, spacing, robot_colours(world))
    draw_details(top, plan.actions, world)
    if lanes:
        draw_timeline(middle[0], bottom, lanes, robot_colours(world))
    else:
        _draw_traces(bottom, plan.actions)
    top.set_title(f"{plan.cost_function}: cost {plan.cost:.1f} ({plan.status}), {plan.length:.1f} m, {risk_text(plan)}")
    add_legend(figure, top)
    return figure


def positions(action: PlannedAction) -> Array:
    return np.array([step.pose[:2] for step in action.trajectory])


def _distances(action: PlannedAction) -> Array:
    return np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(positions(action), axis=0).T))])


def draw_legs(axes: Axes, actions: list[PlannedAction], ellipse_spacing: float, colours: dict[str, str]) -> None:
    """Each leg has its robot's colour, or else the next, and its number among that robot's."""
    legs, counts = [action for action in actions if action.trajectory], Counter[object]()
    for leg, colour in zip(legs, cycle(COLOURS)):
        counts[leg.robot] += 1
        number, colour = counts[leg.robot], colours.get(leg.robot or "", colour)
        points, distances = positions(leg), _distances(leg)
        axes.plot(*points.T, color=colour, linewidth=1.6, zorder=3)
        axes.plot(*points[-1], "o", color=colour, markersize=3.5, zorder=4)
        for index in np.unique((distances[-1] - distances) // ellipse_spacing, return_index=True)[1]:
            axes.add_patch(_ellipse(points[index], np.array(leg.trajectory[index].covariance)[:2, :2], colour))
        if len(legs) <= _MOST_NUMBERS:
            x, y = (float(np.interp(0.55 * distances[-1], distances, column)) for column in points.T)
            badge = {"boxstyle": "circle,pad=0.2", "facecolor": colour, "edgecolor": "white", "linewidth": 0.6}
            axes.text(
                x, y, str(number), color="white", size=7, weight="bold", ha="center", va="center", bbox=badge, zorder=7
            )
    axes.plot([], [], "o", mfc="#0072b233", mec=COLOURS[0], markersize=9, label="95% position ellipse")


def draw_details(axes: Axes, actions: list[PlannedAction], world: World) -> None:
    """The arm at each pick and place, the jumps, and where bodies were left."""
    placements = {}
    for action in actions:
        details = action.details
        for step in details.get("primitives", ()):
            if step["grasp"] is not None and step["gripper"]:
                axes.plot(*zip(step["base"], step["gripper"], strict=True), color=INK, lw=0.8, zorder=4, label="arm")
        if "points" in details:
            placements = details["placements"]
            if (
                not details["held"]
                and math.dist(details["points"][-1], details["robot"]) > 1e-6
                and details["points"][1:]
            ):
                arrow = {"arrowstyle": "->", "connectionstyle": "arc3,rad=-0.5", "color": ALARM}
                axes.annotate("", details["robot"], details["points"][-1], arrowprops=arrow, zorder=8)
                axes.plot([], [], color=ALARM, linewidth=1, label="jump")
    for name, (x, y, turn) in placements.items():
        if name in world.bodies:
            drawn = shapely.Polygon(world.bodies[name].polygon)
            centre = shapely.minimum_bounding_circle(drawn).centroid
            if turn or math.dist((x, y), centre.coords[0]) > 1e-6:
                corners = (
                    Affine2D()
                    .translate(-centre.x, -centre.y)
                    .rotate(turn)
                    .translate(x, y)
                    .transform(drawn.exterior.coords)
                )
                axes.add_patch(Polygon(corners, fc=f"{MOVABLE}80", ec=INK, ls="--", lw=0.8, label="left here"))


def _ellipse(centre: Array, covariance: Array, colour: str) -> Ellipse:
    variances, directions = np.linalg.eigh(covariance)
    width, height = 2 * _SCALE_95 * np.sqrt(np.maximum(variances, 0))
    angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
    return Ellipse(tuple(centre), width, height, angle=angle, fc=f"{colour}26", ec=colour, linewidth=0.5, zorder=2.5)


def _draw_traces(axes: Axes, actions: list[PlannedAction]) -> None:
    legs, driven, bounds = [action for action in actions if action.trajectory], 0.0, []
    for leg, colour in zip(legs, cycle(COLOURS)):
        distances, traces = driven + _distances(leg), [step.trace for step in leg.trajectory]
        driven = distances[-1]
        axes.plot(distances, traces, color=colour, linewidth=1.3)
        axes.plot(
            driven, traces[-1], "X" if leg.breaks_bound else "o", color=ALARM if leg.breaks_bound else colour, ms=4
        )
        if len(legs) <= 20:
            axes.axvline(driven, color=FAINT, linewidth=0.4, zorder=0)
            axes.text(
                driven, 1.02, leg.region or leg.door or "", transform=axes.get_xaxis_transform(), ha="center", size=7
            )
        if leg.max_trace:
            bounds.append((driven, leg.max_trace))
    if bounds:
        axes.plot(*zip(*bounds, strict=True), "_", color=ALARM, markersize=12, mew=1.5, label="bound on arrival")
        for level in {bound for _, bound in bounds}:
            axes.axhline(level, color=ALARM, linewidth=0.6, linestyle="--")
        axes.legend(loc="best", fontsize=8, labelcolor=INK)
    shown = [step.trace for leg in legs for step in leg.trajectory] + [bound for _, bound in bounds]
    if shown and 0 < 20 * min(shown) < max(shown):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
    axes.set(xlabel="distance driven (m)", ylabel="covariance trace")
    axes.margins(x=0.01, y=0.12)


def rounds_figure(plan: PlanRecord) -> Figure:
    """The bound and the best cost as the search went on."""
    by_round, by_time = (figure := new_figure(8, 3.2)).subplots(1, 2, sharey=True)
    rounds = plan.statistics.rounds
    for axes, xs in ((by_round, range(1, len(rounds) + 1)), (by_time, [each.seconds for each in rounds])):
        for field, colour in (("best_cost", COLOURS[1]), ("lower_bound", COLOURS[0])):
            values = np.array([getattr(each, field) for each in rounds], float)
            axes.step(xs, values, ".-", where="post", color=colour, label=field.replace("_", " "))
    by_round.set(xlabel="round", ylabel="cost")
    by_round.locator_params(axis="x", integer=True)
    by_time.set(xlabel="search time (s)")
    by_time.legend(loc="center")
    figure.suptitle(f"{plan.settings.strategy}: cost {plan.cost:.1f} ({plan.status})")
    return figure
