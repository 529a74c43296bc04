"""The stand-in with map servers, and with what AMCL does about maps and initial poses, from the source of Nav2.

A map reaches AMCL some time after `LoadMap` has answered. A pose that comes before it is matched against the old map.
The local costmap is in the odometry's frame, so it keeps the old floor's walls, and a mask stays until it is replaced.
"""

import math
import time
from functools import partial
from pathlib import Path

import numpy as np
import shapely
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav2_msgs.srv import LoadMap
from PIL import Image
from rcl_interfaces.msg import ParameterType, ParameterValue
from rcl_interfaces.srv import GetParameters

from tests.ros.stand_in import StandIn, yaw_of

DELIVERY = 0.2  # seconds of wall-clock time that a map takes to reach AMCL
KEEPOUT_SERVER = "keepout_filter_mask_server"


def occupied_cells(path):
    """The black cells of a map's YAML file as one shape, and the image's width."""
    keys = yaml.safe_load(path.read_text())
    shades = np.flipud(Image.open(path.parent / keys["image"]))
    rows, columns = np.nonzero(shades < 255 * (1 - keys["occupied_thresh"]))
    cells = shapely.union_all(shapely.box(columns, rows, columns + 1, rows + 1))
    return shapely.transform(cells, lambda corners: corners * keys["resolution"] + keys["origin"][:2]), shades.shape[1]


def extent_of(path):
    """The rectangle that a map covers. Outside it, the speed filter keeps the last limit."""
    keys = yaml.safe_load(path.read_text())
    size = np.multiply(Image.open(path.parent / keys["image"]).size, keys["resolution"])
    return shapely.box(*keys["origin"][:2], *(size + keys["origin"][:2]))


class StandInWithFloors(StandIn):
    """`keepout` is the file that the keepout filter starts with, and `keepout_server` the name of its map server."""

    def __init__(self, namespace, keepout=None, first_map_only=False, keepout_server=KEEPOUT_SERVER, **options):
        super().__init__(namespace, **options)
        self.first_map_only = first_map_only
        self.is_map_server_active = True
        self.poses_to_drop = 0
        self.map = None  # the name of AMCL's, once that is not the first
        self.initial_poses = []  # each with the map and the estimate that AMCL had then
        self.speed_masks = []  # of each that was loaded: its black cells, and all that it covers
        self._sent_map = None
        self._pose_to_take = None
        self._keepout = occupied_cells(keepout)[0] if keepout else shapely.Polygon()
        self.obstacle = self._keepout
        for server in ("map_server", keepout_server, "speed_filter_mask_server"):
            self.node.create_service(LoadMap, f"{server}/load_map", partial(self._load, server))
        self.node.create_service(GetParameters, "amcl/get_parameters", self._tell_parameters)
        self.node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._hear_pose, 10)

    def _tell_parameters(self, request, response):
        if request.names == ["first_map_only"]:
            response.values = [ParameterValue(type=ParameterType.PARAMETER_BOOL, bool_value=self.first_map_only)]
        return response

    def _load(self, server, request, response):
        """The URL is opened as a plain path."""
        path = Path(request.map_url)
        if not self.is_map_server_active:
            response.result = response.RESULT_UNDEFINED_FAILURE
        elif not path.is_absolute() or not path.is_file():
            response.result = response.RESULT_INVALID_MAP_METADATA
        else:
            cells, response.map.info.width = occupied_cells(path)
            if server == "map_server":
                self._sent_map = (path.stem, time.monotonic() + DELIVERY)
            elif server == "speed_filter_mask_server":
                self.speed_masks.append((cells, extent_of(path)))
            else:
                self._keepout = cells
        return response

    def _hear_pose(self, message):
        if self.poses_to_drop:
            self.poses_to_drop -= 1
        elif message.header.frame_id == "map":
            self._pose_to_take = message.pose

    def _clear(self, request, response):
        self.obstacle = self._keepout
        return super()._clear(request, response)

    def tick(self, now):
        """A tick has a scan, and only then does AMCL speak of a new pose."""
        if self._sent_map and time.monotonic() > self._sent_map[1] and not self.first_map_only:
            self.map = self._sent_map[0]
        if self._pose_to_take:
            self._take(self._pose_to_take)
            self._pose_to_take = None
        super().tick(now)

    def _take(self, told):
        position = (told.pose.position.x, told.pose.position.y)
        self.initial_poses.append((self.map, position, told.covariance, self.position))
        assert abs(math.remainder(yaw_of(told.pose.orientation) - self.heading, math.tau)) < 1e-6
        dx, dy = np.subtract(position, self.position)
        self.odom = (self.odom[0] + dx, self.odom[1] + dy, self.odom[2])
        self.position = position
        self.obstacle = shapely.Point(position).buffer(0.8).exterior.buffer(0.05)  # the last floor's walls
        self._estimate = None
