"""Draws a site's rules on a map: masks, zones and lanes. Also gives the robot's outline at a pose."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Polygon
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Affine2D

from mptp.output.labels import add_label
from mptp.output.mask_pictures import KEEPOUT, SLOW, MaskPicture, fastest, mask_pictures
from mptp.world.floors import Array
from mptp.world.model import World
from mptp.world.schema import Robot, Zone

_ONE_WAY = "#2e7d32"
_LANE = "#5f8f9f"
_SLOW_LANE = "#b38f00"
_FILL = 0.3  # the opacity of a zone
_LAYER = 1.6  # above the shading, and below the walls and the paths
_MOST_NAMES = 60
_ARROWS_ACROSS = 22  # in a one-way zone that is as wide as the map
_ARROW_AT = 0.62  # of a lane's length; off the middle, so that a lane and its way back each show their arrow
_DISC_CORNERS = 32

# Arrows have these sizes on the paper, whatever the map's scale.
_ON_PAPER: dict[str, Any] = {"angles": "xy", "pivot": "mid", "units": "inches", "scale_units": "inches"}
_ZONE_ARROW: dict[str, Any] = {"scale": 5.5, "width": 0.012, "headwidth": 5, **_ON_PAPER}
_LANE_ARROW: dict[str, Any] = {"scale": 12, "width": 0.012, "headwidth": 6, "headlength": 7, **_ON_PAPER}


def draw_site(axes: Axes, world: World) -> None:
    """Draw the masks, the zones and the lanes on axes whose limits are set."""
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    for picture in mask_pictures(world):
        _draw_mask(axes, picture)
    arrow_spacing = max(np.ptp(span) for span in limits.values()) / _ARROWS_ACROSS
    for name, zone in world.zones.items():
        _draw_zone(axes, zone, arrow_spacing)
        if len(world.zones) <= _MOST_NAMES:
            _name_zone(axes, name, zone)
    if world.lanes:
        _draw_lanes(axes, world)
    axes.set(**limits)  # imshow changes them


def robot_outline(robot: Robot, pose: Sequence[float]) -> Array:
    """The corners of the robot's footprint or disc, when it stands at that x, y and heading."""
    x, y, heading = pose
    if robot.footprint:
        corners = np.array(robot.footprint)
    else:
        angles = np.linspace(0, 2 * np.pi, _DISC_CORNERS, endpoint=False)
        corners = robot.radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return Affine2D().rotate(heading).translate(x, y).transform(corners)


def _draw_mask(axes: Axes, picture: MaskPicture) -> None:
    frame = picture.frame
    placed = Affine2D().rotate(frame.yaw).translate(frame.x, frame.y) + axes.transData
    size = (0, frame.width, 0, frame.height)
    axes.imshow(picture.pixels, origin="lower", extent=size, transform=placed, zorder=_LAYER)
    axes.fill([], [], color=picture.colour, alpha=_FILL, linewidth=0, label=picture.label)


def _draw_zone(axes: Axes, zone: Zone, arrow_spacing: float) -> None:
    def fill(colour: str, opacity: float, label: str | None) -> None:
        face = to_rgba(colour, opacity)
        axes.add_patch(Polygon(zone.polygon, fc=face, ec=colour, linewidth=0.7, zorder=_LAYER, label=label))

    if zone.keepout:
        fill(KEEPOUT, _FILL, "keepout")
    if zone.speed is not None:
        fill(SLOW, _FILL, "speed limit")
    if zone.one_way is not None:
        fill(_ONE_WAY, _FILL / 4, None)
        xs, ys = _spots_in(shapely.Polygon(zone.polygon), arrow_spacing).T
        along = (np.cos(zone.one_way), np.sin(zone.one_way))
        axes.quiver(xs, ys, *along, color=_ONE_WAY, alpha=0.7, zorder=_LAYER, **_ZONE_ARROW)
        axes.plot([], [], "->", linewidth=1.2, markersize=5, color=_ONE_WAY, label="one way")


def _spots_in(shape: shapely.Polygon, spacing: float) -> Array:
    """Points of an even grid that lie in the shape, or else one point that does."""
    left, bottom, right, top = shape.bounds

    def centres(low: float, high: float) -> Array:
        count = int(np.clip((high - low) / spacing, 1, _ARROWS_ACROSS))
        return low + (np.arange(count) + 0.5) / count * (high - low)

    grid = np.stack(np.meshgrid(centres(left, right), centres(bottom, top)), axis=-1).reshape(-1, 2)
    is_inside = shapely.contains_xy(shape, *grid.T)
    if is_inside.any():
        return grid[is_inside]
    return np.array(shape.representative_point().coords)


def _name_zone(axes: Axes, name: str, zone: Zone) -> None:
    """The name stands below the zone's upper edge, since paths and arrows take its middle."""
    words = name if zone.speed is None else f"{name}, {zone.speed:g} m/s"
    shape = shapely.Polygon(zone.polygon)
    top = shapely.shortest_line(shape, shapely.Point(shape.centroid.x, shape.bounds[3])).coords[0]
    halo = [withStroke(linewidth=1.8, foreground="white")]
    add_label(axes, words, top, (0, -8), ha="center", size=6.5, path_effects=halo, zorder=6)


def _draw_lanes(axes: Axes, world: World) -> None:
    assert world.lanes
    segments = np.array(world.lanes.segments(), float).reshape(-1, 2, 2)
    speed = fastest(world).robot.top_speed
    is_slow = np.array([lane.top_speed(speed) < speed for lane in world.lanes.edges], bool)
    for chosen, colour, label in ((~is_slow, _LANE, "lane"), (is_slow, _SLOW_LANE, "slow lane")):
        if not chosen.any():
            continue
        axes.add_collection(LineCollection(list(segments[chosen]), colors=colour, linewidths=0.7, zorder=2.1))
        starts = segments[chosen, 0]
        moves = segments[chosen, 1] - starts
        directions = moves / np.linalg.norm(moves, axis=1, keepdims=True)
        axes.quiver(*(starts + _ARROW_AT * moves).T, *directions.T, color=colour, zorder=2.1, **_LANE_ARROW)
        axes.plot([], [], "->", color=colour, linewidth=0.7, markersize=4, label=label)
