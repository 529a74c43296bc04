"""An occupancy grid, read from a ROS map or rasterised from a drawn one. It shares no code with mptp.

Whatever works on a grid does so in the grid's frame: in metres from the lower left corner, along its columns and rows.
"""

import math
from pathlib import Path

import numpy as np
import shapely
import yaml
from PIL import Image
from scipy import ndimage

_UNSEEN = 50 / 255  # the darkness that map savers give to a cell that was never seen
_WALL_THICKNESS = 0.15


class Grid:
    """Cells that are occupied, free, or neither: unknown. Arrays are indexed by row, then column."""

    def __init__(self, occupied: np.ndarray, free: np.ndarray, resolution: float, origin: list[float]) -> None:
        self.occupied = np.ascontiguousarray(occupied)
        self.free = np.ascontiguousarray(free)
        self.resolution = float(resolution)
        self.origin = np.array(origin, float)  # the x, y and yaw of the grid's frame
        yaw = origin[2]
        self._axes = np.array([[math.cos(yaw), -math.sin(yaw)], [math.sin(yaw), math.cos(yaw)]])
        # Both are from centre to centre: to the nearest occupied cell, and to the nearest that is not free.
        self.to_occupied = self._distances(~occupied)
        self.room = self._distances(np.pad(free, 1))[1:-1, 1:-1].copy()

    def _distances(self, cells: np.ndarray) -> np.ndarray:
        return (ndimage.distance_transform_edt(cells) * self.resolution).astype(np.float32)

    @classmethod
    def of_map(cls, path: Path) -> "Grid":
        """The grid of a ROS map whose image lies beside its YAML file."""
        keys = yaml.safe_load(path.read_text())
        image = Image.open(path.parent / Path(keys["image"]).name).convert("L")
        shades = np.asarray(image)[::-1]
        darkness = (255 - shades) / 255
        if keys["negate"]:
            darkness = shades / 255
        free = (darkness <= keys["free_thresh"]) & (darkness < _UNSEEN)
        return cls(darkness >= keys["occupied_thresh"], free, keys["resolution"], keys["origin"])

    @classmethod
    def of_drawing(cls, drawing: dict, resolution: float = 0.025) -> "Grid":
        """The grid that mapping would make of a world's drawn `map`: surfaces are occupied, and behind is unknown."""
        left, bottom, right, top = drawing["bounds"]
        half_wall = drawing.get("wall_thickness", _WALL_THICKNESS) / 2
        solids = [shapely.Polygon(each) for each in drawing.get("obstacles", [])]
        solids += [shapely.LineString(each).buffer(half_wall) for each in drawing.get("walls", [])]
        floor = shapely.box(left, bottom, right, top).difference(shapely.union_all(solids))
        rim = 1.0
        xs = np.arange(left - rim, right + rim, resolution) + resolution / 2
        ys = np.arange(bottom - rim, top + rim, resolution) + resolution / 2
        free = shapely.contains_xy(floor, *np.meshgrid(xs, ys))
        surfaces = ndimage.binary_dilation(free, iterations=2) & ~free
        return cls(surfaces, free, resolution, [left - rim, bottom - rim, 0])

    def from_world(self, points: np.ndarray) -> np.ndarray:
        """The world's points in the grid's frame."""
        return (np.asarray(points) - self.origin[:2]) @ self._axes

    def to_world(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `from_world`."""
        return np.asarray(points) @ self._axes.T + self.origin[:2]

    def pose_from_world(self, pose: np.ndarray) -> tuple[float, float, float]:
        """The world's x, y and heading in the grid's frame."""
        x, y = self.from_world(pose[:2]).tolist()
        return x, y, float(pose[2] - self.origin[2])
