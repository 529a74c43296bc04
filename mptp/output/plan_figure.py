"""Draws a plan: its legs on the map, and its position error against the distance driven or against time."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import cycle, pairwise
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse, Polygon
from matplotlib.transforms import Affine2D

from mptp.base.records import Details, PlannedAction, PlanRecord, Step
from mptp.output.canvas import ALARM, COLOURS, FAINT, INK, LIFT, new_figure
from mptp.output.labels import add_label
from mptp.output.panels import FloorGrid, Panel, extent, set_heading
from mptp.output.rides import floor_of, rides_of, stretches_of, stretches_on
from mptp.output.shading import shade_floor
from mptp.output.site_figure import robot_outline
from mptp.output.text import risk_text
from mptp.output.timeline import draw_timeline, lanes_of
from mptp.output.timetable import headline
from mptp.output.typed_names import typed_plan, typed_world
from mptp.output.wording import COSTS, ERROR_AXIS, SCALE_95, position_error
from mptp.output.world_figure import MOVABLE, add_legend, draw_robot_panel, draw_world, robot_colours
from mptp.world.floors import Array
from mptp.world.model import World

_MOST_NUMBERED_LEGS = 60
_MOST_NAMED_LEGS = 20
_MOST_RIDE_LINES = 4  # beside one stop of a lift
_MOST_ROBOTS_ON_ONE_MAP = 3
_LEAST_PANEL_WIDTH = 2.7  # inches
_PANELS_WIDTH = 11.0  # inches
_PANEL_TITLE = 0.25  # inches
_LEGEND_PER_ROBOT = 0.03  # inches of height
_ELLIPSES_ACROSS = 25  # on a leg that is as long as the map
_RADII_BETWEEN_FOOTPRINTS = 3
_NUMBER_AT = 0.55  # of a leg's length; off the middle, so that a leg and its way back do not hide each other's number
_LOG_SCALE_RATIO = 20  # of the largest value to the least, beyond which the axis is logarithmic
_CURVE_HEIGHT = 1.4  # inches
_SAME_PLACE = 1e-6  # metres


def plan_figure(plan: PlanRecord, world: World) -> Figure:
    """Each floor's map with the plan's legs, above the position error. Where actions overlap, a timeline is between.

    In a large fleet the routes hide one another, so each robot also gets a small map of each floor that it is on.
    """
    heading = f"{_summary(plan)}\n{risk_text(plan)}"
    world = typed_world(world, plan.jobs)
    plan = typed_plan(plan)
    floors = FloorGrid(world)
    width = max(floors.width + 0.8, 6.5)
    colours = robot_colours(world)
    lanes = lanes_of(plan, world)
    heights = {"map": floors.height}
    margins = 1.7  # inches for the title, the axes' labels and the legend
    visits = []
    if len(colours) > _MOST_ROBOTS_ON_ONE_MAP:
        visits = _visits(plan, world)
        width = max(width, _PANELS_WIDTH)
        map_width, map_height = floors.panel_size(8.5, 7.0)
        rows, columns = _panel_grid(len(visits), map_width / map_height, width)
        heights["robots"] = rows * (width / columns * map_height / map_width + _PANEL_TITLE)
        margins += _LEGEND_PER_ROBOT * len(colours)
    if lanes:
        heights["timeline"] = 0.25 + 0.28 * len(lanes)
        margins += 0.4
    heights["errors"] = _CURVE_HEIGHT
    if not lanes and any(action.max_trace for action in plan.actions):
        heights["traces"] = _CURVE_HEIGHT
        margins += 0.6
    figure = new_figure(width, sum(heights.values()) + margins)
    grid = figure.add_gridspec(len(heights), height_ratios=list(heights.values()))
    parts = {name: grid[row] for row, name in enumerate(heights)}

    panels = floors.add_to(figure, parts["map"])
    for panel in panels:
        draw_world(panel)
        shade_floor(panel)
        if visits:
            _draw_routes(panel, plan.actions)
        else:
            draw_legs(panel, plan.actions)
            draw_details(panel, plan.actions)
    if visits:
        cells = parts["robots"].subgridspec(rows, columns)
        for number, (robot, floor) in enumerate(visits):
            _draw_robot(floors.panel(figure.add_subplot(cells[number]), floor), robot, plan)
    if lanes:
        draw_timeline(figure.add_subplot(parts["timeline"]), figure.add_subplot(parts["errors"]), lanes, colours)
    else:
        _draw_errors(figure.add_subplot(parts["errors"]), plan.actions)
    if "traces" in parts:
        _draw_traces(figure.add_subplot(parts["traces"]), plan.actions)
    set_heading(figure, panels, heading)
    add_legend(figure, panels)
    return figure


def _summary(plan: PlanRecord) -> str:
    if plan.jobs:
        return headline(plan)
    summary = f"{plan.cost_function}: cost {plan.cost:.1f} ({plan.status}), {plan.length:.1f} m"
    if plan.cost_function in COSTS:
        summary += f"\na drive's cost is {COSTS[plan.cost_function]}"
    return summary


def _visits(plan: PlanRecord, world: World) -> list[tuple[str, str]]:
    """Each robot with each floor that it is on, in the order in which it gets there."""
    visits = []
    for name, robot in world.robots.items():
        floors = [world.building.floor_at(robot.start[:2]) if world.building else ""]
        floors += [ride.to_floor for action in plan.actions if action.robot == name for ride in rides_of(action)]
        visits += [(name, floor) for floor in dict.fromkeys(floors)]
    return visits


def _panel_grid(count: int, aspect: float, width: float) -> tuple[int, int]:
    """The rows and columns in which so many maps, each `aspect` times as wide as high, fill about half a square."""
    columns = min(math.ceil(math.sqrt(2 * count / aspect)), count, int(width / _LEAST_PANEL_WIDTH))
    return math.ceil(count / columns), columns


def _draw_routes(panel: Panel, actions: list[PlannedAction]) -> None:
    """Draw all robots' paths as thin lines."""
    colours = robot_colours(panel.whole)
    for stretch in stretches_on(panel.floor, actions):
        if stretch.trajectory:
            panel.axes.plot(*positions(stretch).T, color=colours[stretch.robot or ""], linewidth=1, zorder=3)
    _add_ellipse_to_legend(panel.axes)


def _draw_robot(panel: Panel, robot: str, plan: PlanRecord) -> None:
    """Draw one robot's numbered legs on a map of its own."""
    actions = [action for action in plan.actions if action.robot == robot]
    draw_robot_panel(panel, robot)
    draw_legs(panel, actions)
    draw_details(panel, actions)


def _ellipse_spacing(world: World) -> float:
    """The distance along a leg from one covariance ellipse to the next."""
    return float(np.ptp(extent(world), axis=0).max()) / _ELLIPSES_ACROSS


def positions(action: PlannedAction) -> Array:
    """The (x, y) of each step of the action's drive."""
    return np.array([step.pose[:2] for step in action.trajectory])


def _distances(action: PlannedAction) -> Array:
    """The distance driven up to each step. A ride adds none."""
    lengths = np.hypot(*np.diff(positions(action), axis=0).T)
    lengths[_ride_ends(action) - 1] = 0.0
    return np.concatenate([[0.0], np.cumsum(lengths)])


def _ride_ends(action: PlannedAction) -> Array:
    """The indices of the steps at which a ride ends."""
    floors = np.array([step.floor or "" for step in action.trajectory])
    return np.flatnonzero(floors[1:] != floors[:-1]) + 1


def draw_legs(panel: Panel, actions: list[PlannedAction]) -> None:
    """Draw what each leg drives on the panel's floor, in its robot's colour or else the next, and number each robot's.

    A leg keeps its colour and its number from floor to floor.
    """
    name_rides(panel, actions)
    colours = robot_colours(panel.whole)
    legs = [action for action in actions if action.trajectory]
    for leg, number, next_colour in zip(legs, _numbers(legs), cycle(COLOURS)):
        colour = colours.get(leg.robot or "", next_colour)
        for stretch in stretches_on(panel.floor, [leg]):
            _draw_leg(panel.axes, stretch, _ellipse_spacing(panel.own), colour)
            only_rides = not stretch.length and rides_of(leg)
            if len(legs) <= _MOST_NUMBERED_LEGS and not only_rides:
                _draw_number(panel.axes, stretch, number, colour)
    _add_ellipse_to_legend(panel.axes)


def _numbers(legs: list[PlannedAction]) -> list[int]:
    """Each leg's place among those of its robot, from 1."""
    counts = Counter[object]()
    numbers = []
    for leg in legs:
        counts[leg.robot] += 1
        numbers.append(counts[leg.robot])
    return numbers


def name_rides(panel: Panel, actions: list[PlannedAction]) -> None:
    """Write beside each lift's stop which legs leave the panel's floor there, and which come to it."""
    legs = [action for action in actions if action.trajectory]
    has_several_robots = len({leg.robot for leg in legs}) > 1
    lines_at = defaultdict[tuple[float, ...], list[str]](list)
    for leg, number in zip(legs, _numbers(legs), strict=True):
        who = f"{leg.robot}, leg {number}" if has_several_robots else f"leg {number}"
        for before, after in pairwise(stretches_of(leg)):
            if floor_of(before) == panel.floor:
                lines_at[before.trajectory[-1].pose[:2]].append(f"{who} to {floor_of(after)}")
            if floor_of(after) == panel.floor:
                lines_at[after.trajectory[0].pose[:2]].append(f"{who} from {floor_of(before)}")
    box = {"boxstyle": "round,pad=0.25", "facecolor": "white", "edgecolor": LIFT, "linewidth": 0.5, "alpha": 0.85}
    middle = extent(panel.own).mean(axis=0)
    for stop, lines in lines_at.items():
        shown = lines
        if len(lines) > _MOST_RIDE_LINES:
            shown = [*lines[: _MOST_RIDE_LINES - 1], f"and {len(lines) - _MOST_RIDE_LINES + 1} more"]
        align = "left" if stop[0] < middle[0] else "right"  # so that the words stay on the map
        font = {"color": LIFT, "size": 6.5, "ha": align, "va": "top"}
        add_label(panel.axes, "\n".join(shown), stop, (0, -10), bbox=box, zorder=7, **font)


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
    width, height = 2 * SCALE_95 * np.sqrt(np.maximum(variances, 0))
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


def draw_details(panel: Panel, actions: list[PlannedAction]) -> None:
    """Draw the footprint along the way, the arm at each pick and place, the jumps, and where bodies were left."""
    axes = panel.axes
    world = panel.own
    placements = {}
    for action in stretches_on(panel.floor, actions):
        _draw_footprints(panel, action)
        _draw_arm(axes, action.details)
        if "points" in action.details:
            _draw_jump(axes, action.details)
            placements = action.details["placements"]
    for name, (x, y, turn) in placements.items():
        if name in world.bodies:
            _draw_moved_body(axes, shapely.Polygon(world.bodies[name].polygon), x, y, turn)


def _draw_footprints(panel: Panel, action: PlannedAction) -> None:
    robot = panel.whole.of(action.robot or "").robot
    if not (robot.footprint and action.trajectory):
        return
    spacing = max(_ellipse_spacing(panel.own), _RADII_BETWEEN_FOOTPRINTS * robot.radius)
    for index in [*_spaced_steps(action, spacing)[1:], -1]:
        corners = robot_outline(robot, action.trajectory[index].pose)
        panel.axes.add_patch(Polygon(corners, fill=False, ec=INK, lw=0.5, alpha=0.6, zorder=2.6, label="footprint"))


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


def _draw_errors(axes: Axes, actions: list[PlannedAction]) -> None:
    """Draw the position error against the distance driven, and name the legs' ends."""
    legs = _along_route(actions)
    errors = _draw_curve(axes, legs, lambda step: 100 * position_error(step))
    if len(legs) <= _MOST_NAMED_LEGS:
        for leg, distances in legs:
            name = leg.region or leg.door or ""
            axes.axvline(distances[-1], color=FAINT, linewidth=0.4, zorder=0)
            axes.text(distances[-1], 1.02, name, transform=axes.get_xaxis_transform(), ha="center", size=7)
            _mark_rides(axes, leg, distances)
    _choose_scale(axes, errors)
    axes.set_ylabel(ERROR_AXIS)


def _draw_traces(axes: Axes, actions: list[PlannedAction]) -> None:
    """Draw the covariance's trace against the distance driven, with each leg's bound at its end."""
    legs = _along_route(actions)
    traces = _draw_curve(axes, legs, lambda step: step.trace)
    bounded_ends = [distances[-1] for leg, distances in legs if leg.max_trace]
    bounds = [leg.max_trace for leg, _ in legs if leg.max_trace]
    _draw_bounds(axes, bounded_ends, bounds)
    _choose_scale(axes, traces + bounds)
    axes.set_ylabel("trace: variances of\nx + y + heading")


def _along_route(actions: list[PlannedAction]) -> list[tuple[PlannedAction, Array]]:
    """Each leg, with the distance driven since the plan's start at each of its steps."""
    legs = []
    driven = 0.0
    for action in actions:
        if action.trajectory:
            distances = driven + _distances(action)
            driven = distances[-1]
            legs.append((action, distances))
    return legs


def _draw_curve(axes: Axes, legs: list[tuple[PlannedAction, Array]], measure: Callable[[Step], float]) -> list[float]:
    """Draw a measure of each step against the distance driven, and return all its values."""
    all_values = []
    for (leg, distances), colour in zip(legs, cycle(COLOURS)):
        values = [measure(step) for step in leg.trajectory]
        all_values += values
        axes.plot(distances, values, color=colour, linewidth=1.3)
        if leg.breaks_bound:
            axes.plot(distances[-1], values[-1], "X", color=ALARM, ms=4)
        else:
            axes.plot(distances[-1], values[-1], "o", color=colour, ms=4)
    axes.set_xlabel("distance driven (m)")
    axes.margins(x=0.01, y=0.12)
    return all_values


def _mark_rides(axes: Axes, leg: PlannedAction, distances: Array) -> None:
    for ride, distance in zip(rides_of(leg), distances[_ride_ends(leg)], strict=True):
        axes.axvline(distance, color=LIFT, linewidth=0.8, linestyle=":", zorder=0)
        font: dict[str, Any] = {"color": LIFT, "size": 6.5, "rotation": 90, "ha": "right", "va": "top"}
        axes.text(distance, 0.98, f"{ride.lift} to {ride.to_floor}", transform=axes.get_xaxis_transform(), **font)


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
