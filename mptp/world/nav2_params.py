"""Takes a robot's shape, speed, turning rate and AMCL from Nav2's parameter files, where its world leaves them open.

| what | from | of several |
| --- | --- | --- |
| shape | both costmaps, with their padding | a footprint before a radius, and then the larger |
| speed, turning rate | the controller that follows paths, and the velocity smoother | the lowest |
| AMCL | the parameters that change its filter | |
| what a speed mask's values mean | the speed filter's info server | they must agree |
"""

import logging
import math
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import shapely
import yaml
from msgspec import structs

from mptp.base import limits
from mptp.base.files import beside
from mptp.base.yamlfile import Document, Keys
from mptp.world.amcl_settings import FILTER_KEYS, Amcl
from mptp.world.footprint import checked_footprint
from mptp.world.model import Taken
from mptp.world.ros_parameters import Parameter, ParameterFiles, Parameters
from mptp.world.schema import Coordinate, Point, Polygon, Rate, Size, SpeedMask, WorldFile

log = logging.getLogger(__name__)

_COSTMAPS = ("global_costmap/global_costmap", "local_costmap/local_costmap")
_CONTROLLER_SERVERS = ("dwb_controller", "controller_server")  # the first is its name in ROS 2 Dashing
_NODES = (*_COSTMAPS, *_CONTROLLER_SERVERS, "velocity_smoother", "amcl")

# Nav2's defaults.
_RADIUS = 0.1
_PADDING = 0.01
_CONTROLLER = "FollowPath"

# What DWB and TEB, MPPI, Regulated Pure Pursuit and the graceful controller call their limits.
_CONTROLLER_LIMITS = {
    "speed": ("max_vel_x", "vx_max", "desired_linear_vel", "max_linear_vel", "v_linear_max"),
    "turn_rate": ("max_vel_theta", "wz_max", "rotate_to_heading_angular_vel", "max_angular_vel", "v_angular_max"),
}
_SMOOTHER_AXES = {"speed": 0, "turn_rate": -1}  # of x, y and yaw, or of all six
_SPEED_FILTER_TYPES = (1, 2)
_SPEED_FILTER_KEYS = {"type": 0, "base": 0.0, "multiplier": 1.0}  # with the info server's defaults


def taken_from_nav2(
    document: Document, spec: WorldFile, stated: Mapping[str, Collection[str]]
) -> dict[str, list[Taken]]:
    """What the parameters give for each robot, by its name in lower case. `stated` has each robot's own keys."""
    params = _WorldParams(document, spec)
    return {name.lower(): params.taken(name, keys) for name, keys in stated.items()}


class _WorldParams:
    """The parameter files that a world names, each read once."""

    def __init__(self, document: Document, spec: WorldFile) -> None:
        self._document = document
        self._spec = spec
        self._files: dict[Keys, ParameterFiles] = {}  # by the place of their names in the world file

    def taken(self, robot: str, stated: Collection[str]) -> list[Taken]:
        """What the files give for that robot, apart from the keys of `robot` that are `stated`, and those of `amcl`.

        Where the robot's own files say nothing of a thing, the world's do.
        """
        stacks = list(self._stacks(robot))
        taken = []
        if "radius" not in stated and "footprint" not in stated:
            taken += _first(stack.shape() for stack in stacks) or _first(stack.default_shape() for stack in stacks)
        for key in _CONTROLLER_LIMITS:
            if key not in stated:
                taken += _first(stack.limit(key) for stack in stacks)
        amcl = self._spec.amcl
        if self._spec.laser and not isinstance(amcl, str):
            known = self._document.given("amcl") if amcl else set()
            for stack in stacks:
                taken += stack.amcl(known)
                known |= keys_of(taken, "amcl").keys()
        return taken + self._speed_filter()

    def _speed_filter(self) -> list[Taken]:
        """What the values of the world's speed mask mean. All robots share it, so only the world's files count."""
        if not (self._spec.speed_mask or any(floor.speed_mask for floor in self._spec.floors.values())):
            return []
        shared = [self._files[keys] for keys in (("robot", "nav2_params"), ("nav2_params",)) if keys in self._files]
        return _first(self._speed_filter_in(files) for files in shared)

    def _speed_filter_in(self, files: ParameterFiles) -> list[Taken]:
        stated = self._document.given("speed_mask")
        meanings = []
        for server in files.having("mask_topic"):
            if "type" in server and server["type"].read(int) in _SPEED_FILTER_TYPES:
                server_keys = [key for key in _SPEED_FILTER_KEYS if key not in stated]
                meanings.append([_of_speed_filter(server, key) for key in server_keys])
        if len({tuple(each.value for each in meaning) for meaning in meanings}) > 1:
            cause = "nav2_params has speed filters that differ; give this mask's type, base and multiplier"
            raise self._document.error(("speed_mask",), cause)
        return _first(meanings)

    def _stacks(self, robot: str) -> Iterator["_Stack"]:
        """The robot's own parameters first, and then those for all robots."""
        spec = self._spec
        sections: dict[Keys, Any] = {("robots", robot): spec.robots.get(robot), ("robot",): spec.robot, (): spec}
        for section_keys, section in sections.items():
            if section and section.nav2_params:
                keys = (*section_keys, "nav2_params")
                if keys not in self._files:
                    self._files[keys] = self._read(keys, section.nav2_params)
                stack = _Stack(self._files[keys], self._namespace(keys, robot))
                if not stack.has_any_node():
                    cause = f"these parameters name no costmap, controller_server or amcl of {robot or 'the robot'}"
                    log.warning(f"{self._document.place(*keys)}: {cause}")
                yield stack

    def _read(self, keys: Keys, names: str | list[str]) -> ParameterFiles:
        if isinstance(names, str):
            names = [names]
        if len(names) > limits.PARAMETER_FILES:
            raise self._document.error(keys, f"{len(names)} files are more than the limit of {limits.PARAMETER_FILES}")
        paths = [beside(self._document.path, name) for name in names]
        for index, path in enumerate(paths):
            if not os.path.exists(path):
                raise self._document.error((*keys, index), f"the parameter file {path} does not exist")
        return ParameterFiles(Document(path) for path in paths)

    def _namespace(self, keys: Keys, robot: str) -> str:
        """The namespace that has the robot's name, or else the only one, unless that has another robot's."""
        namespaces = self._files[keys].namespaces(_NODES)
        for namespace in namespaces:
            if _is_named_for(namespace, robot):
                return namespace
        if len(namespaces) > 1:
            listed = ", ".join(namespaces[: limits.ROBOTS])
            cause = f"these parameters are for several robots ({listed}); under `robots`, name each as its namespace is"
            raise self._document.error(keys, cause)
        is_own_file = keys[0] == "robots"
        for namespace in namespaces:
            if is_own_file or not any(_is_named_for(namespace, other) for other in self._spec.robots):
                return namespace
        return f"/{robot}"


def _is_named_for(namespace: str, robot: str) -> bool:
    return namespace.lower().endswith(f"/{robot.lower()}")


def _first(candidates: Iterable[list[Taken]]) -> list[Taken]:
    return next(filter(None, candidates), [])


def keys_of(taken: list[Taken], section: str) -> dict[str, Any]:
    """The values that are for that section of the world file, by their keys."""
    return {each.key: each.value for each in taken if each.section == section}


def with_speed_filter(spec: WorldFile, taken: list[Taken]) -> WorldFile:
    """The world file, with what was taken for its section `speed_mask`."""
    section = spec.speed_mask
    if not section:
        return spec
    if isinstance(section, str):
        section = SpeedMask(section)
    return structs.replace(spec, speed_mask=structs.replace(section, **keys_of(taken, "speed_mask")))


def _of_speed_filter(server: Parameters, key: str) -> Taken:
    parameter = server.get(key)
    if parameter is None:
        return Taken("speed_mask", key, _SPEED_FILTER_KEYS[key], f"Nav2's default {key}", server["type"].place)
    kind = int if key == "type" else Coordinate
    return Taken("speed_mask", key, parameter.read(kind), parameter.key, parameter.place)


class _Stack(NamedTuple):
    """The nodes of one robot's navigation. Each method gives nothing if the files do not say."""

    files: ParameterFiles
    namespace: str

    def _of(self, node: str) -> Parameters:
        return self.files.of(node, self.namespace)

    def has_any_node(self) -> bool:
        """Whether the files name any node that matters here."""
        return any(self.files.names(node, self.namespace) for node in _NODES)

    def shape(self) -> list[Taken]:
        """The robot's `footprint` or `radius`, if a costmap states one."""
        shapes = []
        for node in _COSTMAPS:
            costmap = self._of(node)
            corners = _corners(costmap)
            if corners:
                shapes.append(_footprint(costmap, corners))
            elif "robot_radius" in costmap:
                shapes.append(_radius(costmap))
        if not shapes:
            return []
        return [max(shapes, key=_rank)]

    def default_shape(self) -> list[Taken]:
        """The `radius` that Nav2 gives a costmap which states no shape."""
        named = [node for node in _COSTMAPS if self.files.names(node, self.namespace)]
        return [_radius(self._of(node)) for node in named[:1]]

    def limit(self, key: str) -> list[Taken]:
        """The robot's `speed` or `turn_rate`."""
        controller = self._controller()
        caps = [_cap(key, controller[name]) for name in _CONTROLLER_LIMITS[key] if name in controller]
        smoother = self._of("velocity_smoother").get("max_velocity")
        if smoother:
            if len(smoother.read(list[Coordinate])) not in (3, 6):
                raise smoother.error("expected a list of 3, for x, y and the turn")
            along_axis = smoother.value.value[_SMOOTHER_AXES[key]]
            caps.append(_cap(key, smoother._replace(value=along_axis)))
        if not caps:
            return []
        lowest = min(caps, key=lambda cap: cap.value)
        higher = [f"{cap.source} is {cap.value:g}" for cap in caps if cap.value > lowest.value]
        return [lowest._replace(remark="; ".join(higher))]

    def _controller(self) -> Parameters:
        """The parameters of the controller that follows paths, without its name before theirs."""
        server: Parameters = {}
        for node in _CONTROLLER_SERVERS:
            server |= self._of(node)
        name = _CONTROLLER
        listed = server.get("controller_plugins") or server.get("controller_plugin_ids")  # the latter in Eloquent
        if listed:
            names = listed.read(list[str])
            if names and name not in names:
                name = names[0]
        controller: Parameters = {}
        # The oldest releases have no name there, and the newest put what a rotation shim wraps one level down.
        for prefix in ("", f"{name}.", f"{name}.primary_controller."):
            controller |= {key.removeprefix(prefix): value for key, value in server.items() if key.startswith(prefix)}
        return controller

    def amcl(self, stated: Collection[str]) -> list[Taken]:
        """Those of AMCL's parameters that change its filter, apart from the `stated` ones."""
        parameters = self._of("amcl")
        taken = []
        for field in structs.fields(Amcl):
            if field.name in FILTER_KEYS and field.name in parameters and field.name not in stated:
                parameter = parameters[field.name]
                taken.append(Taken("amcl", field.name, parameter.read(field.type), parameter.key, parameter.place))
        return taken


def _cap(key: str, parameter: Parameter) -> Taken:
    return Taken("robot", key, parameter.read(Rate), parameter.key, parameter.place)


def _rank(shape: Taken) -> tuple[bool, float]:
    if shape.key == "footprint":
        return True, shapely.Polygon(shape.value).area
    return False, shape.value


def _padding(costmap: Parameters) -> float:
    if "footprint_padding" in costmap:
        return costmap["footprint_padding"].read(Coordinate)
    return _PADDING


def _radius(costmap: Parameters) -> Taken:
    padding = _padding(costmap)
    parameter = costmap.get("robot_radius")
    if parameter:
        radius = parameter.read(Size)
        source = parameter.key
        place = parameter.place
    else:
        radius = _RADIUS
        source = "Nav2's default robot_radius"
        place = next(iter(costmap.values())).place
    padded = max(round(radius + padding, 9), 0.0)
    return Taken("robot", "radius", padded, source, place, f"{radius:g} with a footprint_padding of {padding:g}")


def _corners(costmap: Parameters) -> Polygon:
    """The footprint's corners, or none. Nav2 wants their list in quotes, but it is as clear without."""
    parameter = costmap.get("footprint")
    if parameter is None:
        return []
    if isinstance(parameter.value, yaml.ScalarNode):
        return checked_footprint(parameter.value.value.strip() or [], parameter.place)
    return checked_footprint(parameter.read(list[Point]), parameter.place)


def _footprint(costmap: Parameters, corners: Polygon) -> Taken:
    parameter = costmap["footprint"]
    padding = _padding(costmap)
    padded = [(_padded(x, padding), _padded(y, padding)) for x, y in corners]
    padded = checked_footprint(padded, parameter.place)  # a negative padding may have folded it
    remark = f"with a footprint_padding of {padding:g}"
    return Taken("robot", "footprint", padded, parameter.key, parameter.place, remark)


def _padded(coordinate: float, padding: float) -> float:
    """Nav2 moves each coordinate away from 0."""
    if coordinate == 0:
        return 0.0
    return round(coordinate + math.copysign(1, coordinate) * padding, 9)
