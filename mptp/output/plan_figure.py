"""Draws a plan: its legs on the map, and its covariance against the distance driven or against time."""

import math
from collections import Counter
from itertools import cycle

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import GridSpecBase
from matplotlib.patches import Ellipse, Polygon
from matplotlib.transforms import Affine2D

from mptp.base.records import Details, PlannedAction, PlanRecord
from mptp.output.canvas import ALARM, COLOURS, FAINT, INK, new_figure
from mptp.output.labels import add_label
from mptp.output.shading import shade_floor
from mptp.output.site_figure import robot_outline
from mptp.output.text import risk_text
from mptp.output.timeline import draw_timeline, lanes_of
from mptp.output.world_figure import MOVABLE, add_legend, draw_panel, draw_world, extent, map_size, robot_colours
from mptp.world.floors import Array
from mptp.world.model import World

_SCALE_95 = math.sqrt(5.991)  # chi-square with two degrees of freedom
_MOST_NUMBERED_LEGS = 60
_MOST_NAMED_LEGS = 20
_MOST_ROBOTS_ON_ONE_MAP = 3
_MOST_PANELS_ACROSS = 4
_PANELS_WIDTH = 11.0  # inches
_PANEL_TITLE = 0.25  # inches
_LEGEND_PER_ROBOT = 0.03  # inches of height
_ELLIPSES_ACROSS = 25  # on a leg that is as long as the map
_RADII_BETWEEN_FOOTPRINTS = 3
_NUMBER_AT = 0.55  # of a leg's length; off the middle, so that a leg and its way back do not hide each other's number
_LOG_SCALE_RATIO = 20  # of the largest trace to the least, beyond which the axis is logarithmic
_TRACE_HEIGHT = 1.4  # inches
_SAME_PLACE = 1e-6  # metres


def plan_figure(plan: PlanRecord, world: World) -> Figure:
    """The map with the plan's legs, above their traces. A plan whose actions overlap has a timeline between.

    In a large fleet the routes hide one another, so each robot also gets a small map of its own.
    """
    map_width, map_height = map_size(extent(world))
    width = max(map_width + 0.8, 6.5)
    colours = robot_colours(world)
    lanes = lanes_of(plan, world)
    heights = {"map": map_height}
    margins = 1.5  # inches for the title, the axes' labels and the legend
    if len(colours) > _MOST_ROBOTS_ON_ONE_MAP:
        width = _PANELS_WIDTH
        rows, columns = _panel_grid(len(colours), map_width / map_height)
        heights["panels"] = rows * (width / columns * map_height / map_width + _PANEL_TITLE)
        margins += _LEGEND_PER_ROBOT * len(colours)
    if lanes:
        heights["timeline"] = 0.25 + 0.28 * len(lanes)
        margins += 0.4
    heights["traces"] = _TRACE_HEIGHT
    figure = new_figure(width, sum(heights.values()) + margins)
    grid = figure.add_gridspec(len(heights), height_ratios=list(heights.values()))
    parts = {name: grid[row] for row, name in enumerate(heights)}

    top = figure.add_subplot(parts["map"])
    draw_world(top, world)
    shade_floor(top, world)
    if "panels" in parts:
        _draw_routes(top, plan.actions, colours)
        _draw_panels(figure, parts["panels"].subgridspec(rows, columns), plan, world)
    else:
        draw_legs(top, plan.actions, ellipse_spacing(world), colours)
        draw_details(top, plan.actions, world)
    if lanes:
        draw_timeline(figure.add_subplot(parts["timeline"]), figure.add_subplot(parts["traces"]), lanes, colours)
    else:
        _draw_traces(figure.add_subplot(parts["traces"]), plan.actions)
    top.set_title(f"{plan.cost_function}: cost {plan.cost:.1f} ({plan.status}), {plan.length:.1f} m\n{risk_text(plan)}")
    add_legend(figure, top)
    return figure


def _panel_grid(count: int, aspect: float) -> tuple[int, int]:
    """The rows and columns in which so many maps, each `aspect` times as wide as high, fill about half a square."""
    columns = min(math.ceil(math.sqrt(2 * count / aspect)), count, _MOST_PANELS_ACROSS)
    return math.ceil(count / columns), columns


def _draw_routes(axes: Axes, actions: list[PlannedAction], colours: dict[str, str]) -> None:
    """Draw all robots' paths as thin lines."""
    for action in actions:
        if action.trajectory:
            axes.plot(*positions(action).T, color=colours[action.robot or ""], linewidth=1, zorder=3)
    _add_ellipse_to_legend(axes)


def _draw_panels(figure: Figure, grid: GridSpecBase, plan: PlanRecord, world: World) -> None:
    """Draw each robot's numbered legs on a map of its own."""
    for index, robot in enumerate(world.robots):
        axes = figure.add_subplot(grid[index])
        actions = [action for action in plan.actions if action.robot == robot]
        draw_panel(axes, world, robot)
        draw_legs(axes, actions, ellipse_spacing(world), robot_colours(world))
        draw_details(axes, actions, world)


def ellipse_spacing(world: World) -> float:
    """The distance along a leg from one covariance ellipse to the next."""
    return float(np.ptp(extent(world), axis=0).max()) / _ELLIPSES_ACROSS


def positions(action: PlannedAction) -> Array:
    """The (x, y) of each step of the action's drive."""
    return np.array([step.pose[:2] for step in action.trajectory])


def _distances(action: PlannedAction) -> Array:
    """The distance driven up to each step."""
    moves = np.diff(positions(action), axis=0)
    return np.concatenate([[0.0], np.cumsum(np.hypot(*moves.T))])


def draw_legs(axes: Axes, actions: list[PlannedAction], spacing: float, colours: dict[str, str]) -> None:
    """Draw each leg with ellipses at that spacing, in its robot's colour or else the next, and number each robot's."""
    legs = [action for action in actions if action.trajectory]
    counts = Counter[object]()
    for leg, next_colour in zip(legs, cycle(COLOURS)):
        colour = colours.get(leg.robot or "", next_colour)
        counts[leg.robot] += 1
        _draw_leg(axes, leg, spacing, colour)
        if len(legs) <= _MOST_NUMBERED_LEGS:
            _draw_number(axes, leg, counts[leg.robot], colour)
    _add_ellipse_to_legend(axes)


def _add_ellipse_to_legend(axes: Axes) -> None:
    axes.plot([], [], "o", mfc="#0072b233", mec=COLOURS[0], markersize=9, label="95% position ellipse")


def _draw_leg(axes: Axes, leg: PlannedAction, spacing: float, colour: str) -> None:
    points = positions(leg)
    axes.plot(*points.T, color=colour, linewidth=1.6, zorder=3)
    axes.plot(*points[-1], "o", color=colour, markersize=3.5, zorder=4)
    for index in _spaced_steps(leg, spacing):
        covariance = np.array(leg.trajectory[index].covariance)
        axes.add_patch(_ellipse(points[index], covariance[:2, :2], colour))


def _spaced_steps(leg: PlannedAction, spacing: float) -> Array:
    """The indices of steps that are about so far apart."""
    distances = _distances(leg)
    spacings_to_go = (distances[-1] - distances) // spacing
    return np.unique(spacings_to_go, return_index=True)[1]


def _ellipse(centre: Array, covariance: Array, colour: str) -> Ellipse:
    variances, directions = np.linalg.eigh(covariance)
    width, height = 2 * _SCALE_95 * np.sqrt(np.maximum(variances, 0))
    angle = math.degrees(math.atan2(directions[1, 0], directions[0, 0]))
    return Ellipse(tuple(centre), width, height, angle=angle, fc=f"{colour}26", ec=colour, linewidth=0.5, zorder=2.5)


def _draw_number(axes: Axes, leg: PlannedAction, number: int, colour: str) -> None:
    points = positions(leg)
    distances = _distances(leg)
    x = float(np.interp(_NUMBER_AT * distances[-1], distances, points[:, 0]))
    y = float(np.interp(_NUMBER_AT * distances[-1], distances, points[:, 1]))
    badge = {"boxstyle": "circle,pad=0.2", "facecolor": colour, "edgecolor": "white", "linewidth": 0.6}
    font = {"color": "white", "size": 7, "weight": "bold", "ha": "center", "va": "center"}
    add_label(axes, str(number), (x, y), (0, 0), bbox=badge, zorder=7, **font)


def draw_details(axes: Axes, actions: list[PlannedAction], world: World) -> None:
    """Draw the footprint along the way, the arm at each pick and place, the jumps, and where bodies were left."""
    placements = {}
    for action in actions:
        _draw_footprints(axes, action, world)
        _draw_arm(axes, action.details)
        if "points" in action.details:
            _draw_jump(axes, action.details)
            placements = action.details["placements"]
    for name, (x, y, turn) in placements.items():
        if name in world.bodies:
            _draw_moved_body(axes, shapely.Polygon(world.bodies[name].polygon), x, y, turn)


def _draw_footprints(axes: Axes, action: PlannedAction, world: World) -> None:
    robot = world.of(action.robot or "").robot
    if not (robot.footprint and action.trajectory):
        return
    spacing = max(ellipse_spacing(world), _RADII_BETWEEN_FOOTPRINTS * robot.radius)
    for index in [*_spaced_steps(action, spacing)[1:], -1]:
        corners = robot_outline(robot, action.trajectory[index].pose)
        axes.add_patch(Polygon(corners, fill=False, ec=INK, lw=0.5, alpha=0.6, zorder=2.6, label="footprint"))


def _draw_arm(axes: Axes, details: Details) -> None:
    for step in details.get("primitives", ()):
        if step["grasp"] is not None and step["gripper"]:
            xs, ys = zip(step["base"], step["gripper"], strict=True)
            axes.plot(xs, ys, color=INK, lw=0.8, zorder=4, label="arm")


def _draw_jump(axes: Axes, details: Details) -> None:
    """An action is a jump if the robot, with no load, ends elsewhere than where it drove to."""
    if details["held"] or len(details["points"]) < 2:
        return
    take_off = details["points"][-1]
    landing = details["robot"]
    if math.dist(take_off, landing) > _SAME_PLACE:
        arrow = {"arrowstyle": "->", "connectionstyle": "arc3,rad=-0.5", "color": ALARM}
        axes.annotate("", landing, take_off, arrowprops=arrow, zorder=8)
        axes.plot([], [], color=ALARM, linewidth=1, label="jump")


def _draw_moved_body(axes: Axes, original: shapely.Polygon, x: float, y: float, turn: float) -> None:
    centre = shapely.minimum_bounding_circle(original).centroid
    if turn or math.dist((x, y), centre.coords[0]) > _SAME_PLACE:
        motion = Affine2D().translate(-centre.x, -centre.y).rotate(turn).translate(x, y)
        corners = motion.transform(original.exterior.coords)
        axes.add_patch(Polygon(corners, fc=f"{MOVABLE}80", ec=INK, ls="--", lw=0.8, label="left here"))


def _draw_traces(axes: Axes, actions: list[PlannedAction]) -> None:
    """Draw the covariance's trace against the distance driven, with each leg's bound at its end."""
    legs = [action for action in actions if action.trajectory]
    driven = 0.0
    all_traces = []
    bounded_ends = []
    bounds = []
    for leg, colour in zip(legs, cycle(COLOURS)):
        distances = driven + _distances(leg)
        driven = distances[-1]
        traces = [step.trace for step in leg.trajectory]
        all_traces += traces
        axes.plot(distances, traces, color=colour, linewidth=1.3)
        if leg.breaks_bound:
            axes.plot(driven, traces[-1], "X", color=ALARM, ms=4)
        else:
            axes.plot(driven, traces[-1], "o", color=colour, ms=4)
        if len(legs) <= _MOST_NAMED_LEGS:
            name = leg.region or leg.door or ""
            axes.axvline(driven, color=FAINT, linewidth=0.4, zorder=0)
            axes.text(driven, 1.02, name, transform=axes.get_xaxis_transform(), ha="center", size=7)
        if leg.max_trace:
            bounded_ends.append(driven)
            bounds.append(leg.max_trace)
    if bounds:
        _draw_bounds(axes, bounded_ends, bounds)
    _choose_scale(axes, all_traces + bounds)
    axes.set(xlabel="distance driven (m)", ylabel="covariance trace")
    axes.margins(x=0.01, y=0.12)


def _draw_bounds(axes: Axes, distances: list[float], bounds: list[float]) -> None:
    axes.plot(distances, bounds, "_", color=ALARM, markersize=12, mew=1.5, label="bound on arrival")
    for level in set(bounds):
        axes.axhline(level, color=ALARM, linewidth=0.6, linestyle="--")
    axes.legend(loc="best", fontsize=8, labelcolor=INK)


def _choose_scale(axes: Axes, values: list[float]) -> None:
    if values and 0 < _LOG_SCALE_RATIO * min(values) < max(values):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")


def rounds_figure(plan: PlanRecord) -> Figure:
    """The lower bound and the best cost as the search went on, by round and by time."""
    figure = new_figure(8, 3.2)
    by_round, by_time = figure.subplots(1, 2, sharey=True)
    rounds = plan.statistics.rounds
    numbers = range(1, len(rounds) + 1)
    seconds = [each.seconds for each in rounds]
    best_costs = np.array([each.best_cost for each in rounds], float)
    lower_bounds = np.array([each.lower_bound for each in rounds], float)
    for axes, xs in ((by_round, numbers), (by_time, seconds)):
        axes.step(xs, best_costs, ".-", where="post", color=COLOURS[1], label="best cost")
        axes.step(xs, lower_bounds, ".-", where="post", color=COLOURS[0], label="lower bound")
    by_round.set(xlabel="round", ylabel="cost")
    by_round.locator_params(axis="x", integer=True)
    by_time.set(xlabel="search time (s)")
    by_time.legend(loc="center")
    figure.suptitle(f"{plan.settings.strategy}: cost {plan.cost:.1f} ({plan.status})")
    return figure
