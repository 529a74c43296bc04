"""Draws a floor, and what a world puts on it."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from mptp.output.canvas import COLOURS, FAINT, INK, new_figure
from mptp.output.shading import shade_floor
from mptp.world.floors import Array, ClutteredFloor, DrawnFloor, Floor, GridFloor
from mptp.world.model import World
from mptp.world.schema import Manipulation

_REGION, _LANDMARK, _DOOR, _UNKNOWN = "#e3edf7", "#e69f00", "#00a087", "#b9a0d4"
MOVABLE = "#e8c89a"
_OBJECT_COLOURS = {"red": "#d62728", "blue": "#1f5fd0", "green": "#2ca02c"}
_MOST_NAMES = 60
_MOST_PIXELS = 2500
HALO = [withStroke(linewidth=2.2, foreground="white")]


def extent(world: World) -> Array:
    """The lowest and the highest corner of what is worth showing."""
    if not world.waypoints:
        return _corners(world.floor.frame.corners, 0.3)
    return _corners(np.array([*(pose[:2] for pose in world.waypoints.poses), *world.landmarks.values()]), 1.0)


def _corners(points: Array, margin: float) -> Array:
    return np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])


def map_size(corners: Array, width: float = 8.5, height: float = 7.0) -> tuple[float, float]:
    """In inches, within those given."""
    across, up = corners[1] - corners[0]
    scale = min(width / across, height / up)
    return max(across * scale, 2.5), max(up * scale, 1.5)


def floor_figure(floor: Floor, title: str) -> Figure:
    corners = _corners(floor.frame.corners, 0.3)
    width, height = map_size(corners, 11, 10)
    axes = (figure := new_figure(width + 0.8, height + 0.9)).subplots()
    _draw_floor(axes, floor, corners)
    _add_grid(axes, title)
    return figure


def world_figure(world: World, title: str) -> Figure:
    width, height = map_size(extent(world), 11, 10)
    axes = (figure := new_figure(max(width + 0.8, 6), height + 1.2)).subplots()
    draw_world(axes, world, with_unknown=True)
    shade_floor(axes, world)
    for name, position in list(world.landmarks.items()) if len(world.landmarks) <= _MOST_NAMES else ():
        axes.annotate(name, position, (4, 4), textcoords="offset points", size=6.5, color="#8a5f00", path_effects=HALO)
    _add_grid(axes, title)
    add_legend(figure, axes)
    return figure


def _add_grid(axes: Axes, title: str) -> None:
    axes.set_title(title)
    axes.minorticks_on()
    axes.grid(color="#4a90c2", alpha=0.3, linewidth=0.5)


def add_legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=int(figure.get_figwidth() / 1.4))


def draw_world(axes: Axes, world: World, with_unknown: bool = False) -> None:
    _draw_floor(axes, world.floor, extent(world))
    if world.waypoints:
        points = np.array(world.waypoints.poses)[:, :2]
        axes.plot(*points.T, ".", color=FAINT, label="waypoint")
        for link in world.waypoints.links:
            axes.plot(*points[list(link)].T, color="#dddddd", linewidth=0.6, zorder=0.5)
    text: dict[str, Any] = {"textcoords": "offset points", "ha": "center", "path_effects": HALO, "zorder": 6}
    for name, region in world.regions.items():
        if region.polygon:
            axes.add_patch(Polygon(region.polygon, facecolor=_REGION, edgecolor="#a9c3dd", alpha=0.8, label="region"))
        x, y = region.point or shapely.Polygon(region.polygon).representative_point().coords[0]
        if region.point:
            axes.plot(x, y, "+", color="#35618f", markersize=5)
        if isinstance(region.heading, float):
            tip = 16 * np.array([np.cos(region.heading), np.sin(region.heading)])
            arrow = {"arrowstyle": "<-", "color": "#35618f", "shrinkA": 0, "shrinkB": 0}
            axes.annotate("", (x, y), tuple(tip), textcoords="offset points", arrowprops=arrow, zorder=6)
        if len(world.regions) <= _MOST_NAMES:
            axes.annotate(name, (x, y), (0, -12 if region.point else -3), color="#24476b", weight="bold", **text)
    for name, door in world.doors.items():
        axes.plot(*np.array(door.segment).T, color=_DOOR, linewidth=3, solid_capstyle="butt", label="door")
        axes.annotate(name, door.segment[0], (-7, 4), color=_DOOR, size=8, **text)
    for outline in world.unknown_obstacles if with_unknown else ():
        axes.add_patch(Polygon(outline, facecolor=_UNKNOWN, edgecolor="#6d4c93", label="unknown obstacle"))
    for mover in world.moving_obstacles if with_unknown else ():
        axes.plot(*np.array(mover.route).T, ":", color="#6d4c93", label="moving obstacle's route")
    for name, body in world.bodies.items():
        kind, colour = ("movable body", MOVABLE) if body.movable else ("fixed body", "#c9c9c9")
        axes.add_patch(Polygon(body.polygon, facecolor=colour, edgecolor=INK, linewidth=0.6, label=kind, zorder=0.9))
        middle = shapely.Polygon(body.polygon).centroid.coords[0]
        axes.annotate(
            f"{name}, {body.height:g} m", (middle[0], max(y for _, y in body.polygon)), (0, 2), size=6.5, **text
        )
    if world.manipulation:
        _draw_tabletop(axes, world.manipulation)
    if world.landmarks:
        spots = np.array(list(world.landmarks.values())).T
        axes.plot(*spots, "*", color=_LANDMARK, markersize=9, mec=INK, mew=0.4, zorder=5, label="landmark")
    for name, colour in robot_colours(world).items():
        x, y, _ = world.robots[name].start
        axes.add_patch(Circle((x, y), world.robots[name].radius, facecolor="white", edgecolor=colour, zorder=5))
        axes.plot(x, y, "o", color=colour, markersize=4, zorder=5, label=f" {name}")  # a leading _ would hide it
    if not world.waypoints and not world.is_fleet:
        x, y, _ = world.robot.start
        axes.add_patch(Circle((x, y), world.robot.radius, facecolor="white", edgecolor=INK, zorder=5))
        axes.plot(x, y, "o", color=INK, markersize=4, zorder=5, label="start")


def robot_colours(world: World) -> dict[str, str]:
    return dict(zip(world.robots, (*COLOURS, "#555555", "#e6a0c4", "#9acd32"), strict=False)) if world.is_fleet else {}


def object_colour(name: str) -> str:
    """A name that starts with a colour's is drawn in it."""
    return next((code for colour, code in _OBJECT_COLOURS.items() if name.startswith(colour)), "#e6c200")


def _draw_tabletop(axes: Axes, spec: Manipulation) -> None:
    for outline in spec.blocks:
        axes.add_patch(Polygon(outline, color=INK, zorder=2.2, label="block"))
    for name, (x, y) in spec.cubes.items():
        size = spec.cube_size
        axes.add_patch(Rectangle((x - size / 2, y - size / 2), size, size, color=object_colour(name), zorder=5))
    for name, spot in spec.baskets.items():
        axes.plot(*spot, "s", mfc="white", mec=object_colour(name), mew=2, markersize=10, zorder=2.3)
        axes.annotate(name, spot, (0, 18), textcoords="offset points", ha="center", size=8, path_effects=HALO, zorder=6)


def fill(axes: Axes, shape: Any, **style: Any) -> None:
    """Any shapely polygons, with their holes."""
    for part in shapely.get_parts(shape):
        if not part.is_empty:
            rings = shapely.get_rings(shapely.geometry.polygon.orient(part))
            axes.add_patch(PathPatch(Path.make_compound_path(*(Path(r.coords, closed=True) for r in rings)), **style))


def _draw_floor(axes: Axes, floor: Floor, corners: Array) -> None:
    if isinstance(floor, ClutteredFloor):
        _draw_floor(axes, floor.floor, corners)
        for outline in floor.outlines:
            axes.add_patch(Polygon(outline, facecolor=_UNKNOWN, edgecolor=INK, hatch="///", zorder=2, label="blocked"))
    elif isinstance(floor, GridFloor):
        shades, whole = floor.shades(_MOST_PIXELS), floor.whole
        placed = Affine2D().rotate(whole.yaw).translate(whole.x, whole.y) + axes.transData
        size = (0, whole.width, 0, whole.height)
        axes.imshow(shades, "gray", vmin=0, vmax=255, origin="lower", extent=size, transform=placed, zorder=0)
    elif isinstance(floor, DrawnFloor):
        drawing = floor.drawing
        for wall in map(shapely.LineString, drawing.walls):
            fill(axes, wall.buffer(drawing.wall_thickness / 2 or 0.005), color=INK, linewidth=0.5, zorder=2)
        for outline in drawing.obstacles:
            axes.add_patch(Polygon(outline, facecolor="#b5b5b5", edgecolor=INK, linewidth=0.5, zorder=2))
        axes.add_patch(Polygon(floor.frame.corners, fill=False, edgecolor=INK, linewidth=1.5))
    axes.set(xlim=corners[:, 0], ylim=corners[:, 1], aspect="equal", xlabel="x (m)", ylabel="y (m)")
