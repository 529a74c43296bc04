"""Prepares what the executive is given: a planner for the task, and the user's handlers for its actions."""

import inspect
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from msgspec import UNSET, structs

from mptp import pipeline
from mptp.base.errors import InputError
from mptp.base.files import PathLike, beside
from mptp.base.records import Legend, PlanRecord, Step
from mptp.base.yamlfile import Document
from mptp.execution.dependency_graph import Timing
from mptp.interop.plan_run import Handler
from mptp.interop.protocol import Setbacks
from mptp.interop.rides import CALL_LIFT, RIDE
from mptp.output.typed_names import typed
from mptp.planner.bridge import calling_schemas
from mptp.planner.deordering import deordered
from mptp.planner.job import Job, bridge_for, read_job
from mptp.planner.origin import job_for_rest, origin_after
from mptp.world.model import World
from mptp.world.plane import in_plane, origin_in_plane
from mptp.world.reader import read_world
from mptp.world.schema import Point, SpeedMask, WorldFile

_JOBS_PARAMETERS = {"?r": "robot", "?j": "job", "?p": "place", "?from": "origin", "?to": "place"}


class Errand:
    """A task that real robots are to carry out. A lone robot takes one action at a time.

    With no problem, `domain` is a jobs file.
    The files are read and checked at once, so that a mistake in them shows before the robot is contacted.
    """

    def __init__(self, domain: PathLike, problem: PathLike | None, world: PathLike, options: dict[str, Any]) -> None:
        as_written = read_world(world)
        if not as_written.is_fleet:
            options = options | {"sequential": True}
        job = read_job(domain, problem, as_written, options)
        self._setup = job
        self._problem = job.problem.node.source
        site = job.world
        assert site is not None
        self.namespaces = _namespaces(as_written, site)  # in ROS, by robot
        self.robots = list(self.namespaces)  # their names in the task; a lone robot's is empty
        self.start_floors: dict[str, str] = {}  # by robot; these four are empty unless the world has floors
        self.ride_seconds: dict[str, float] = {}  # by lift
        self.lift_stops: dict[str, dict[str, Point]] = {}  # by lift and floor
        self.floor_files: dict[str, dict[str, str]] = {}
        if site.building:
            self.start_floors = {name: site.building.floor_at(site.of(name).robot.start) for name in self.robots}
            self.ride_seconds = {name: lift.seconds for name, lift in site.building.lifts.items()}
            for name, lift in site.building.lifts.items():
                self.lift_stops[name] = dict(map(site.building.to_floor, lift.stops.values()))
            self.floor_files = _floor_files(world)
        if site.bodies or site.manipulation:
            raise InputError(f"{world}: this drives robots between regions; the world has bodies or cubes")
        has_drives = job.names.position or calling_schemas(job.domain, bridge_for(job))
        if not has_drives:
            raise InputError(f"{world}: no action would drive; name the robot's place with --attachment position=NAME")
        self.keeps_time = bool(job.problem.timed)  # with timed literals, an action must not start early
        pipeline.warm_up(self._setup)

    def plan(
        self,
        plan: PlanRecord | None,
        done: int | list[int],
        belief: Step | dict[str, Step],
        blocked: Any,
        setbacks: Setbacks | None = None,
    ) -> PlanRecord:
        """A plan from `belief` for what is left of `plan`, with `done` and `blocked` as in `Planner.replan`.

        With no `plan` it is the first plan, for the whole task. A fleet's beliefs are a dict by name.
        """
        pose: Any
        covariance: Any
        if isinstance(belief, dict):
            pose = {name: _pose_on_floor(each) for name, each in belief.items()}
            covariance = {name: each.covariance for name, each in belief.items()}
        else:
            pose = _pose_on_floor(belief)
            covariance = belief.covariance
        if plan:
            job = job_for_rest(self._setup, plan, done, pose, covariance, blocked)
            if setbacks:
                job = self._set_back(job, setbacks)
        else:
            origin = origin_after(None, [], self._setup.world, pose, covariance)
            job = self._setup.posing(self._problem).starting_at(origin)
        return pipeline.plan(job)

    def _set_back(self, job: Job, setbacks: Setbacks) -> Job:
        """The task's clock never goes back behind the finished actions' planned ends, which keep them in order."""
        assert job.origin
        origin = structs.replace(job.origin, broken_down=setbacks.broken_down or UNSET)
        if self.keeps_time:
            origin.time = max(origin.time, setbacks.time)
        return replace(job, origin=origin)

    def timings(self, plan: PlanRecord) -> tuple[World, list[Timing]]:
        """What a plan's dependency graph is made from: the world at its start, and the task's demands."""
        assert plan.origin
        assert self._setup.world is not None
        origin = origin_in_plane(self._setup.world, plan.origin)
        job = replace(self._setup.posing(self._problem), settings=plan.settings).starting_at(origin)
        job = pipeline.prepared(job)
        assert job.world is not None
        return job.world, deordered(job, in_plane(job.world, plan.actions))

    def handlers(self, functions: dict[str, Callable[..., Any]], node: object) -> dict[str, Handler]:
        """Those of the user's functions that carry out an action, by the action's name.

        Such a function has its action's name, with underscores for hyphens, and takes the action's arguments.
        If it has a parameter called `node`, it is also given the ROS node. In a world with floors, `ride` is the
        handler of the lifts, even if an action has that name too. So is `call_lift`, unless an action has that name.
        For jobs, the arguments are the names as typed.
        """
        by_name = {name.lower(): function for name, function in functions.items()}
        handlers: dict[str, Handler] = {}
        for schema in self._setup.domain.schemas:
            function = by_name.get(schema.name.replace("-", "_"))
            if inspect.isfunction(function) and not (self.start_floors and schema.name == RIDE):
                parameters = [parameter.name for parameter in schema.parameters]
                if self._setup.legend:
                    parameters = [_JOBS_PARAMETERS.get(name, name) for name in parameters]
                handler = _handler(function, schema.name, parameters, node)
                handlers[schema.name] = partial(_with_typed_names, handler, self._setup.legend)
        function = by_name.get(RIDE)
        if self.start_floors and inspect.isfunction(function):
            handlers[RIDE] = _lift_handler(function, RIDE, ["lift", "from_floor", "to_floor"], node)
        function = by_name.get("call_lift")
        is_for_action = "call-lift" in handlers or "call_lift" in handlers
        if self.start_floors and inspect.isfunction(function) and not is_for_action:
            handlers[CALL_LIFT] = _lift_handler(function, "call_lift", ["lift", "floor"], node)
        return handlers


def _namespaces(as_written: World, of_task: World) -> dict[str, str]:
    """By its name in the task, each robot's namespace. That is its name in the file, if ROS allows it.

    Jobs give a robot a plain name in the task, which serves otherwise. PDDL allows hyphens, and ROS does not.
    """
    if not as_written.is_fleet:
        return {"": ""}
    namespaces: dict[str, str] = {}
    for written, robot in zip(as_written.robots, of_task.robots, strict=True):
        namespace = re.sub(r"[-_]+", "_", robot)
        if re.fullmatch(r"[a-z_][a-z0-9_-]*", written):
            namespace = written.replace("-", "_")
        if namespace in namespaces.values():
            raise as_written.error(("robots", written), f"two robots would have the namespace {namespace}; rename one")
        namespaces[robot] = namespace
    return namespaces


def _with_typed_names(handler: Handler, legend: Legend | None, *names: str) -> Any:
    return handler(*(typed(name, legend) for name in names))


def _pose_on_floor(belief: Step) -> Any:
    """The belief's pose as a replan takes it."""
    if belief.floor:
        return (*belief.pose, belief.floor)
    return belief.pose


def _floor_files(world: PathLike) -> dict[str, dict[str, str]]:
    """By floor and key, the paths of the maps and masks that are files, and so can be loaded by Nav2."""
    files = {}
    for floor, section in Document(world).read(WorldFile).floors.items():
        names = {"map": section.map, "keepout": section.keepout, "speed_mask": section.speed_mask}
        if isinstance(section.speed_mask, SpeedMask):
            names["speed_mask"] = section.speed_mask.map
        files[floor] = {
            key: os.path.abspath(beside(world, name)) for key, name in names.items() if isinstance(name, str)
        }
    return files


def _lift_handler(function: Callable[..., Any], name: str, parameters: Sequence[str], node: object) -> Handler:
    """A handler of the lifts. Its `robot`, if it asks for that, is given by name at each ride."""
    if "robot" in inspect.signature(function).parameters:
        return _handler(function, name, parameters, node, robot="")
    return _handler(function, name, parameters, node)


def _handler(
    function: Callable[..., Any], action: str, parameters: Sequence[str], node: object, **keywords: object
) -> Handler:
    """The function with the node filled in, if it asks for that. It must be able to take the action's arguments."""
    signature = inspect.signature(function)
    if "node" in signature.parameters:
        keywords["node"] = node
    place = f"{function.__code__.co_filename}:{function.__code__.co_firstlineno}"
    if function.__code__.co_flags & (inspect.CO_COROUTINE | inspect.CO_GENERATOR | inspect.CO_ASYNC_GENERATOR):
        raise InputError(f"{place}: {function.__name__} would never run; write it without `async` and `yield`")
    try:
        signature.bind(*parameters, **keywords)
    except TypeError:
        cause = f"{function.__name__} must take the arguments of {action!r}, which are ({', '.join(parameters)})"
        raise InputError(f"{place}: {cause}") from None
    return partial(function, **keywords)
