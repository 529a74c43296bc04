"""Moves Nav2 to another floor: its map, its filters' masks and the localiser's pose.

A map server answers `LoadMap` once it has published the map, and nothing says when AMCL has taken that in. So the pose
is sent after a pause, and again until the localiser answers with it.
"""

import logging
import math
import os
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav2_msgs.srv import LoadMap
from rcl_interfaces.srv import GetParameters

from mptp.base.errors import InputError, MptpError
from mptp.base.records import Step
from mptp.interop.nav2_goals import until

log = logging.getLogger(__name__)

PLANAR = (0, 1, 5)  # x, y and yaw, among a covariance's six axes
# The servers that Nav2's launch files start since Kilted, by the world's key for what each serves.
_SERVERS = {"map": "map_server", "keepout": "keepout_filter_mask_server", "speed_mask": "speed_filter_mask_server"}
_FAULTS = {1: "it finds no such file", 2: "it cannot read the image", 3: "it cannot read the YAML file"}
_SETTLING = 0.5  # seconds of wall-clock time for a map to reach the localiser
_RESEND = 1.0  # and between initial poses
_DISCOVERY = 1.0  # and for a service to show that need not exist
_BLANK_CELL = 5000.0  # metres; outside its mask, the speed filter would keep the last limit


class Nav2Floors:
    """One robot's map servers and localiser."""

    def __init__(self, node: Any, prefix: str, files: Mapping[str, Mapping[str, str]], patience: float) -> None:
        """`files` has the paths of each floor's `map`, `keepout` and `speed_mask`, as far as the world has them."""
        self._node = node
        self._patience = patience
        self._files = {floor: dict(paths) for floor, paths in files.items()}
        for floor, paths in self._files.items():
            for key in _SERVERS:
                name = f"floors.{floor}.{key}"
                if not node.has_parameter(name):  # a fleet shares them
                    node.declare_parameter(name, paths.get(key, ""))
                paths[key] = node.get_parameter(name).value
        used = [key for key in _SERVERS if key == "map" or any(paths[key] for paths in self._files.values())]
        self._servers = {key: node.create_client(LoadMap, f"{prefix}{_SERVERS[key]}/load_map") for key in used}
        self._amcl = node.create_client(GetParameters, f"{prefix}amcl/get_parameters")
        self._poses = node.create_publisher(PoseWithCovarianceStamped, f"{prefix}initialpose", 1)
        self._is_checked = False

    def check(self, floor: str) -> None:
        """Raise InputError if Nav2 could not be moved to that floor."""
        if not self._files[floor]["map"]:
            raise InputError(
                f"the plan rides to {floor}, whose map is drawn in the world, so Nav2 has no file to load; name a map "
                f"of that floor with --ros-args -p floors.{floor}.map:=PATH"
            )
        if self._is_checked:
            return
        server = self._servers["map"]
        if not until(server.service_is_ready, self._patience):
            raise InputError(f"the plan takes a lift, and there is no LoadMap service at {self._name(server)}")
        if not until(self._poses.get_subscription_count, self._patience):
            raise InputError(f"the plan takes a lift, and no localiser listens on {self._poses.topic_name}")
        if until(self._amcl.service_is_ready, _DISCOVERY):
            answer = self._ask(self._amcl, GetParameters.Request(names=["first_map_only"]))
            if any(value.bool_value for value in answer.values):
                raise InputError("the plan takes a lift, and AMCL would ignore the next map; set first_map_only: false")
        self._warn_of_missing_masks()
        self._is_checked = True

    def _warn_of_missing_masks(self) -> None:
        """Nav2 may have no such filter. But its server may also have another name, as up to Jazzy."""
        for key, server in self._servers.items():
            if not until(server.service_is_ready, _DISCOVERY):
                log.warning(
                    f"There is no LoadMap service at {self._name(server)}, so a {key} in Nav2 would stay as it is "
                    f"after a ride. If it has one, add --ros-args -r {server.srv_name}:=ITS_SERVER/load_map"
                )

    def load(self, floor: str, belief: Step) -> None:
        """Have the floor's map and masks loaded. A mask that it lacks is blanked, or the last floor's would stay."""
        for key, server in self._servers.items():
            path = self._files[floor][key]
            if key != "map" and not server.service_is_ready():
                continue  # this Nav2 has no such filter
            with tempfile.TemporaryDirectory() as folder:
                self._load(server, path or _blank_mask(Path(folder), belief), f"floors.{floor}.{key}")
        time.sleep(_SETTLING)

    def set_pose(self, belief: Step, frame: str, is_taken: Callable[[], bool]) -> None:
        """Send the belief as the initial pose, until the localiser has taken it."""
        message = PoseWithCovarianceStamped()
        message.header.frame_id = frame
        x, y, heading = belief.pose
        message.pose.pose.position.x = float(x)
        message.pose.pose.position.y = float(y)
        message.pose.pose.orientation.z = math.sin(heading / 2)
        message.pose.pose.orientation.w = math.cos(heading / 2)
        covariance = np.zeros((6, 6))
        covariance[np.ix_(PLANAR, PLANAR)] = belief.covariance
        message.pose.covariance = covariance.ravel()
        for _ in range(math.ceil(self._patience / _RESEND)):
            message.header.stamp = self._node.get_clock().now().to_msg()
            self._poses.publish(message)
            if until(is_taken, _RESEND):
                return
        raise MptpError(f"the localiser has not taken the pose ({x:.2f}, {y:.2f}) from {self._poses.topic_name}")

    def _load(self, server: Any, path: str, parameter: str) -> None:
        # Despite its name and its comment, `map_url` is opened as a plain path.
        answer = self._ask(server, LoadMap.Request(map_url=os.path.abspath(path)))
        if answer.result == LoadMap.Response.RESULT_SUCCESS and answer.map.info.width:
            return
        cause = f"{self._name(server)} did not load {path}: {_FAULTS.get(answer.result, 'it may not be active')}"
        if answer.result in _FAULTS:
            cause += f". If it runs on another machine, give the path there as the parameter {parameter}"
        raise MptpError(cause)

    def _ask(self, client: Any, request: Any) -> Any:
        calls = []
        self._node.executor.create_task(lambda: calls.append(client.call_async(request)))
        if not until(lambda: calls and calls[0].done(), self._patience):
            raise MptpError(f"{self._name(client)} does not answer within {self._patience:g} s; raise --wait")
        return calls[0].result()

    def _name(self, client: Any) -> str:
        return str(self._node.resolve_service_name(client.srv_name))


def _blank_mask(folder: Path, belief: Step) -> str:
    """Write a mask of four free cells round the robot, and return the path of its YAML file."""
    (folder / "blank.pgm").write_bytes(b"P5 2 2 255\n" + b"\xff" * 4)
    origin = [belief.pose[0] - _BLANK_CELL, belief.pose[1] - _BLANK_CELL, 0.0]
    lines = ["image: blank.pgm", f"resolution: {_BLANK_CELL}", f"origin: {[float(each) for each in origin]}"]
    lines += ["negate: 0", "occupied_thresh: 0.65", "free_thresh: 0.196"]
    (folder / "blank.yaml").write_text("\n".join(lines) + "\n")
    return str(folder / "blank.yaml")
