"""Draws a floor, and what a world puts on it."""

from itertools import cycle
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from mptp.output.canvas import COLOURS, FAINT, INK, LIFT, LIFT_FILL, new_figure
from mptp.output.labels import add_label
from mptp.output.panels import FloorGrid, Panel, extent, floor_extent, map_size, set_heading
from mptp.output.shading import shade_floor
from mptp.output.site_figure import draw_site, robot_outline
from mptp.world.floors import Array, ClutteredFloor, DrawnFloor, Floor, GridFloor
from mptp.world.model import Waypoints, World
from mptp.world.schema import Body, Manipulation, Region

MOVABLE = "#e8c89a"
UNKNOWN_EDGE = "#6d4c93"
_UNKNOWN = "#b9a0d4"
_FIXED = "#c9c9c9"
_REGION = "#e3edf7"
_REGION_MARK = "#35618f"
_LANDMARK = "#e69f00"
_DOOR = "#00a087"
_ROBOT_COLOURS = (*COLOURS, "#555555", "#e6a0c4", "#9acd32")
_OBJECT_COLOURS = {"red": "#d62728", "blue": "#1f5fd0", "green": "#2ca02c"}
_OTHER_OBJECT = "#e6c200"

_MOST_NAMES = 60  # of regions, or of landmarks; more would hide the map
_MOST_PIXELS = 2500  # along a side of a grid map's picture
_MOST_PANEL_PIXELS = 800
_LEGEND_COLUMN = 1.4  # inches
_WHITE_OUTLINE = [withStroke(linewidth=2.2, foreground="white")]
_LABEL: dict[str, Any] = {"ha": "center", "path_effects": _WHITE_OUTLINE, "zorder": 6}


def floor_figure(floor: Floor, title: str) -> Figure:
    """A bare floor, with a grid to read coordinates from."""
    corners = floor_extent(floor)
    width, height = map_size(corners, 11, 10)
    figure = new_figure(width + 0.8, height + 0.9)
    axes = figure.subplots()
    _draw_floor(axes, floor, corners)
    _add_grid(axes)
    axes.set_title(title)
    return figure


def world_figure(world: World, title: str) -> Figure:
    """A world with all that is in it, and a grid to read coordinates from."""
    grid = FloorGrid(world, 11, 10)
    figure = new_figure(max(grid.width + 0.8, 6), grid.height + 1.2)
    panels = grid.add_to(figure)
    for panel in panels:
        draw_world(panel, with_unknown=True)
        shade_floor(panel)
        _name_landmarks(panel.axes, panel.own)
        _add_grid(panel.axes)
    set_heading(figure, panels, title)
    add_legend(figure, panels)
    return figure


def _name_landmarks(axes: Axes, world: World) -> None:
    if len(world.landmarks) <= _MOST_NAMES:
        for name, point in world.landmarks.items():
            add_label(axes, name, point, (4, 4), size=6.5, color="#8a5f00", path_effects=_WHITE_OUTLINE)


def _add_grid(axes: Axes) -> None:
    axes.minorticks_on()
    axes.grid(color="#4a90c2", alpha=0.3, linewidth=0.5)


def add_legend(figure: Figure, panels: list[Panel]) -> None:
    """Put a legend below the figure, with one entry for each label on these panels."""
    entries: dict[str, Any] = {}
    for panel in panels:
        handles, labels = panel.axes.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    columns = int(figure.get_figwidth() / _LEGEND_COLUMN)
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)


def robot_colours(world: World) -> dict[str, str]:
    """The colour of each robot of a fleet. They repeat after twelve.

    It is empty for a single robot, whose legs each get a colour.
    """
    if not world.is_fleet:
        return {}
    return dict(zip(world.robots, cycle(_ROBOT_COLOURS)))


def draw_world(panel: Panel, with_unknown: bool = False) -> None:
    """Draw the panel's floor and what is on it. `with_unknown` adds the obstacles that the planner does not know."""
    axes = panel.axes
    world = panel.own
    _draw_floor(axes, world.floor, extent(world), _MOST_PANEL_PIXELS if panel.floor else _MOST_PIXELS)
    _draw_lifts(panel)
    draw_site(axes, world)
    if world.waypoints:
        _draw_waypoints(axes, world.waypoints)
    for name, region in world.regions.items():
        _draw_region(axes, name, region, is_named=len(world.regions) <= _MOST_NAMES)
    for name, door in world.doors.items():
        axes.plot(*np.array(door.segment).T, color=_DOOR, linewidth=3, solid_capstyle="butt", label="door")
        add_label(axes, name, door.segment[0], (-7, 4), color=_DOOR, size=8, **_LABEL)
    if with_unknown:
        _draw_unknown_obstacles(axes, world)
    for name, body in world.bodies.items():
        _draw_body(axes, name, body)
    if world.manipulation:
        _draw_tabletop(axes, world.manipulation)
    if world.landmarks:
        xs, ys = np.array(list(world.landmarks.values())).T
        axes.plot(xs, ys, "*", color=_LANDMARK, markersize=9, mec=INK, mew=0.4, zorder=5, label="landmark")
    for name, colour in robot_colours(panel.whole).items():
        _draw_start(panel, name, colour, f" {name}")  # a label that starts with _ would be hidden
    if not world.waypoints and not panel.whole.is_fleet:
        _draw_start(panel, "", INK, "start")


def draw_robot_panel(panel: Panel, robot: str) -> None:
    """Draw a small map for one robot of a fleet: the bare floor, its lifts, the robot's start, and its name above."""
    colour = robot_colours(panel.whole)[robot]
    _draw_floor(panel.axes, panel.own.floor, extent(panel.own), _MOST_PANEL_PIXELS)
    _draw_lifts(panel)
    _draw_start(panel, robot, colour, "start")
    title = f"{robot} on {panel.floor}" if panel.floor else robot
    panel.axes.set_title(title, color=colour, weight="bold", size=9, pad=2)
    panel.axes.set_axis_off()


def _draw_lifts(panel: Panel) -> None:
    building = panel.whole.building
    if not building:
        return
    for name, lift in building.lifts.items():
        if panel.floor in lift.stops:
            _, point = building.to_floor(lift.stops[panel.floor])
            panel.axes.plot(*point, "s", mfc=LIFT_FILL, mec=LIFT, mew=1.4, markersize=10, zorder=2.7, label="lift")
            add_label(panel.axes, name, point, (0, 8), color=LIFT, size=8, weight="bold", **_LABEL)


def _draw_waypoints(axes: Axes, waypoints: Waypoints) -> None:
    points = np.array(waypoints.poses)[:, :2]
    axes.plot(*points.T, ".", color=FAINT, label="waypoint")
    for link in waypoints.links:
        axes.plot(*points[list(link)].T, color="#dddddd", linewidth=0.6, zorder=0.5)


def _draw_region(axes: Axes, name: str, region: Region, is_named: bool) -> None:
    if region.polygon:
        axes.add_patch(Polygon(region.polygon, facecolor=_REGION, edgecolor="#a9c3dd", alpha=0.8, label="region"))
    if region.point:
        x, y = region.point
        name_offset = (0, -12)
        axes.plot(x, y, "+", color=_REGION_MARK, markersize=5)
    else:
        x, y = region.shape.representative_point().coords[0]
        name_offset = (0, -3)
    if isinstance(region.heading, float):
        tip = 16 * np.array([np.cos(region.heading), np.sin(region.heading)])
        arrow = {"arrowstyle": "<-", "color": _REGION_MARK, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (x, y), tuple(tip), textcoords="offset points", arrowprops=arrow, zorder=6)
    if is_named:
        add_label(axes, name, (x, y), name_offset, color="#24476b", weight="bold", **_LABEL)


def _draw_unknown_obstacles(axes: Axes, world: World) -> None:
    for outline in world.unknown_obstacles:
        axes.add_patch(Polygon(outline, facecolor=_UNKNOWN, edgecolor=UNKNOWN_EDGE, label="unknown obstacle"))
    for mover in world.moving_obstacles:
        axes.plot(*np.array(mover.route).T, ":", color=UNKNOWN_EDGE, label="moving obstacle's route")


def _draw_body(axes: Axes, name: str, body: Body) -> None:
    if body.movable:
        kind = "movable body"
        colour = MOVABLE
    else:
        kind = "fixed body"
        colour = _FIXED
    axes.add_patch(Polygon(body.polygon, facecolor=colour, edgecolor=INK, linewidth=0.6, label=kind, zorder=0.9))
    middle = shapely.Polygon(body.polygon).centroid.x
    top = max(y for _, y in body.polygon)
    add_label(axes, f"{name}, {body.height:g} m", (middle, top), (0, 2), size=6.5, **_LABEL)


def _draw_start(panel: Panel, name: str, colour: str, label: str) -> None:
    """Draw that robot where it starts, if that is on the panel's floor."""
    robot = panel.whole.of(name).robot
    x, y, heading = robot.start
    if panel.whole.building:
        floor, (x, y) = panel.whole.building.to_floor((x, y))
        if floor != panel.floor:
            return
    panel.axes.add_patch(Polygon(robot_outline(robot, (x, y, heading)), facecolor="white", edgecolor=colour, zorder=5))
    panel.axes.plot(x, y, "o", color=colour, markersize=4, zorder=5, label=label)


def _draw_tabletop(axes: Axes, spec: Manipulation) -> None:
    for outline in spec.blocks:
        axes.add_patch(Polygon(outline, color=INK, zorder=2.2, label="block"))
    size = spec.cube_size
    for name, (x, y) in spec.cubes.items():
        axes.add_patch(Rectangle((x - size / 2, y - size / 2), size, size, color=_object_colour(name), zorder=5))
    for name, point in spec.baskets.items():
        axes.plot(*point, "s", mfc="white", mec=_object_colour(name), mew=2, markersize=10, zorder=2.3)
        add_label(axes, name, point, (0, 18), size=8, **_LABEL)


def _object_colour(name: str) -> str:
    """A name that starts with a colour's is drawn in it."""
    for colour, code in _OBJECT_COLOURS.items():
        if name.startswith(colour):
            return code
    return _OTHER_OBJECT


def _draw_floor(axes: Axes, floor: Floor, corners: Array, most_pixels: int = _MOST_PIXELS) -> None:
    if isinstance(floor, ClutteredFloor):
        _draw_floor(axes, floor.floor, corners, most_pixels)
        for outline in floor.outlines:
            axes.add_patch(Polygon(outline, facecolor=_UNKNOWN, edgecolor=INK, hatch="///", zorder=2, label="blocked"))
    elif isinstance(floor, GridFloor):
        _draw_grid_map(axes, floor, most_pixels)
    elif isinstance(floor, DrawnFloor):
        _draw_drawing(axes, floor)
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal", xlabel="x (m)", ylabel="y (m)")


def _draw_grid_map(axes: Axes, floor: GridFloor, most_pixels: int) -> None:
    whole = floor.whole
    placed = Affine2D().rotate(whole.yaw).translate(whole.x, whole.y) + axes.transData
    size = (0, whole.width, 0, whole.height)
    shades = floor.shades(most_pixels)
    axes.imshow(shades, "gray", vmin=0, vmax=255, origin="lower", extent=size, transform=placed, zorder=0)


def _draw_drawing(axes: Axes, floor: DrawnFloor) -> None:
    half_thickness = floor.drawing.wall_thickness / 2 or 0.005  # a wall of no thickness must still show
    for wall in floor.drawing.walls:
        _fill(axes, shapely.LineString(wall).buffer(half_thickness), color=INK, linewidth=0.5, zorder=2)
    for outline in floor.drawing.obstacles:
        axes.add_patch(Polygon(outline, facecolor="#b5b5b5", edgecolor=INK, linewidth=0.5, zorder=2))
    axes.add_patch(Polygon(floor.frame.corners, fill=False, edgecolor=INK, linewidth=1.5))


def _fill(axes: Axes, shape: shapely.Geometry, **style: Any) -> None:
    """Draw any shapely polygons, with their holes."""
    for part in shapely.get_parts(shape):
        if not part.is_empty:
            rings = shapely.get_rings(shapely.geometry.polygon.orient(part))
            paths = [Path(ring.coords, closed=True) for ring in rings]
            axes.add_patch(PathPatch(Path.make_compound_path(*paths), **style))
