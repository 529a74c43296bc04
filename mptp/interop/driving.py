"""What the executive is given: a task for one robot, and the user's handlers."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

from mptp import pipeline
from mptp.base.errors import InputError
from mptp.base.files import PathLike
from mptp.base.records import PlanRecord, Step
from mptp.pddl.reader import read_source
from mptp.planner.bridge import calling_schemas
from mptp.planner.job import bridge_for, read_setup
from mptp.planner.origin import job_for_rest, origin_after


class Errand:
    def __init__(self, domain: PathLike, problem: PathLike, world: PathLike, options: dict[str, Any]) -> None:
        self._setup, self._source = read_setup(domain, world, options | {"sequential": True}), read_source(problem)
        job = self._setup.posing(self._source)
        assert job.world is not None
        if job.world.is_fleet or job.world.bodies or job.world.manipulation:
            raise InputError(f"{world}: this drives one robot between regions; the world has several, bodies or cubes")
        if not (job.names.position or calling_schemas(job.domain, bridge_for(job))):
            raise InputError(f"{world}: no action would drive; name the robot's place with --attachment position=NAME")
        self.keeps_time = bool(job.problem.timed)

    def plan(self, plan: PlanRecord | None, done: int, belief: Step, blocked: list[Any]) -> PlanRecord:
        if plan:
            return pipeline.plan(job_for_rest(self._setup, plan, done, belief.pose, belief.covariance, blocked))
        origin = origin_after(None, [], self._setup.world, belief.pose, belief.covariance)
        return pipeline.plan(self._setup.posing(self._source).starting_at(origin))

    def handlers(self, functions: dict[str, Callable[..., Any]], node: object) -> dict[str, Callable[..., Any]]:
        """By action. A function has its action's name, with underscores for hyphens, and may ask for the `node`."""
        found, named = dict[str, Callable[..., Any]](), {name.lower(): function for name, function in functions.items()}
        for schema in self._setup.domain.schemas:
            if inspect.isfunction(function := named.get(schema.name.replace("-", "_"))):
                signature, code = inspect.signature(function), function.__code__
                extra = {"node": node} if "node" in signature.parameters else {}
                try:
                    signature.bind(*schema.parameters, **extra)
                except TypeError:
                    wanted = ", ".join(each.name for each in schema.parameters)
                    cause = f"{function.__name__} must take the arguments of {schema.name!r}, which are ({wanted})"
                    raise InputError(f"{code.co_filename}:{code.co_firstlineno}: {cause}") from None
                found[schema.name] = partial(function, **extra)
        return found
