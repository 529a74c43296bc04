"""Reads a study file into runs that carry all their inputs with them.

A study has a run for each combination of a problem, a cost function, a density, a strategy and a seed. A run's key is a
hash of all that its result depends on, so a saved result is used again just if none of that has changed.
"""

import dataclasses
import hashlib
import logging
import math
from functools import partial
from itertools import product
from typing import Annotated, Any, NamedTuple

import msgspec
from msgspec import Meta, Struct

from mptp.base import limits
from mptp.base.errors import InputError, NoPlanError
from mptp.base.files import PathLike, beside
from mptp.base.records import Legend
from mptp.base.settings import Controller, CostName, Positive, Seed, Settings, Strategy
from mptp.base.yamlfile import Document
from mptp.jobs.reader import read_jobs
from mptp.jobs.translation import as_pddl
from mptp.pddl.reader import read_source
from mptp.pddl.tokens import Source
from mptp.world.building import Building
from mptp.world.masks import Mask, SpeedLimits
from mptp.world.model import World
from mptp.world.reader import read_world

log = logging.getLogger(__name__)

FORMAT = 1
_KEY_LENGTH = 24  # hexadecimal digits
# These fields of a world count only where they are given, so that saved studies keep their keys.
_OPTIONAL = ("laser", "robots", "origin", "amcl", "own_amcl", "zones", "lanes", "keepout", "speed_mask", "building")


class _Problem(Struct):
    """An entry of `problems` in a study file. Its paths start from that file's folder."""

    domain: str | None = None
    problem: str | None = None
    jobs: str | None = None  # in place of those two
    world: str | None = None
    name: str | None = None


class _Study(Struct):
    """A study file."""

    problems: Annotated[list[_Problem], Meta(min_length=1)]
    format: int = FORMAT
    costs: list[CostName] = []
    densities: list[Positive] = []
    strategies: list[Strategy] = []
    seeds: Annotated[int, Meta(ge=1, le=limits.STUDY_RUNS)] | list[Seed] = []
    trials: Annotated[int, Meta(ge=0, le=limits.TRIALS)] = 1000
    controller: Controller = "tracking"
    planner: Settings = Settings()


class Inputs(NamedTuple):
    """The contents of one problem's files, so that a worker needs no access to them."""

    domain: Source
    problem: Source
    world: World | None
    legend: Legend | None = None  # if they come from a jobs file


class Run(NamedTuple):
    """One plan and its simulation. The fields are hashed in this order, so a change to them changes every key."""

    key: str  # a digest of all that its result depends on
    name: str  # its problem's
    options: dict[str, Any]  # the planner's settings that the study gives
    trials: int  # how often the plan is simulated
    controller: Controller  # what drives the robot then


class Study(NamedTuple):
    """All that has to be run."""

    runs: list[Run]
    inputs: dict[str, Inputs]  # by the problem's name
    unreadable: dict[str, str]  # the error, for the names that have no inputs


def read_study(path: PathLike) -> Study:
    """Read a study and its problems. A problem that cannot be read is only warned of, unless none can be."""
    document = Document(path)
    document.check_format("study", FORMAT)
    spec = document.read(_Study)
    shared = _shared_options(document, spec)
    varied = _varied_options(spec)
    runs_per_problem = math.prod(len(values) for values in varied.values())
    if len(spec.problems) * runs_per_problem > limits.STUDY_RUNS:
        raise document.error((), f"the study has more than the limit of {limits.STUDY_RUNS:,} runs")

    study = Study(runs=[], inputs={}, unreadable={})
    for index, entry in enumerate(spec.problems):
        name = _name_of(document, index, entry)
        if name in study.inputs or name in study.unreadable:
            raise document.error(("problems", index), f"two problems are called {name!r}; give each a `name`")
        try:
            study.inputs[name] = _read_inputs(path, entry)
        except (InputError, NoPlanError) as error:
            study.unreadable[name] = str(error)
            digest = str(error)
        else:
            digest = _digest(study.inputs[name])
        for values in product(*varied.values()):
            options = shared | dict(zip(varied, values, strict=True))
            run = Run("", name, options, spec.trials, spec.controller)
            study.runs.append(_with_key(run, digest))

    for cause in study.unreadable.values():
        if not study.inputs:
            raise InputError(cause)
        log.warning(cause)
    return study


def _name_of(document: Document, index: int, entry: _Problem) -> str:
    """The entry's name. Refuses one that has no task, or two."""
    if entry.jobs and entry.world and not (entry.domain or entry.problem):
        return entry.name or entry.jobs.removesuffix(".yaml")
    if entry.domain and entry.problem and not entry.jobs:
        return entry.name or entry.problem.removesuffix(".pddl")
    raise document.error(("problems", index), "give either `domain` and `problem`, or `jobs` and `world`")


def _shared_options(document: Document, spec: _Study) -> dict[str, Any]:
    """The settings that the file gives under `planner`. The others are left to each world."""
    if "planner" not in document.given():
        return {}
    options = {name: getattr(spec.planner, name) for name in sorted(document.given("planner"))}
    if "weights" in options:
        terms = sorted(document.given("planner", "weights"))
        options["weights"] = {term: getattr(spec.planner.weights, term) for term in terms}
    return options


def _varied_options(spec: _Study) -> dict[str, list[Any]]:
    """For each setting that the study varies, its values without repeats."""
    seeds = range(spec.seeds) if isinstance(spec.seeds, int) else spec.seeds
    listed: dict[str, Any] = {"cost": spec.costs, "density": spec.densities, "strategy": spec.strategies, "seed": seeds}
    return {name: list(dict.fromkeys(values)) for name, values in listed.items() if values}


def _read_inputs(study: PathLike, entry: _Problem) -> Inputs:
    world = None
    if entry.world:
        world = read_world(beside(study, entry.world))
        # To be sent to a worker, a world must do without its parsed file. Its errors then name no line.
        world = dataclasses.replace(world, place=partial(_whole_file, world.path))
    if entry.jobs and world:
        task = as_pddl(read_jobs(beside(study, entry.jobs)), world)
        return Inputs(task.domain, task.problem, world, task.legend)
    assert entry.domain and entry.problem
    domain = read_source(beside(study, entry.domain))
    problem = read_source(beside(study, entry.problem))
    return Inputs(domain, problem, world)


def _whole_file(path: str, *keys: object) -> str:
    return path


def _with_key(run: Run, inputs_digest: str) -> Run:
    encoded = msgspec.json.encode([inputs_digest, *run], order="sorted")
    return run._replace(key=hashlib.sha256(encoded).hexdigest()[:_KEY_LENGTH])


def _hashable(part: object) -> object:
    """A field of a world as it enters the hash. A mask counts by what it holds, and not by its path."""
    if isinstance(part, Mask | SpeedLimits):
        return part.digest()
    if isinstance(part, Building):  # the rest of its floors is among the world's own fields
        masks = [(name, _hashable(each.keepout), _hashable(each.speed_mask)) for name, each in part.floors.items()]
        return [masks, [each.offset for each in part.floors.values()], part.lifts]
    return part


def _digest(inputs: Inputs) -> str:
    """A hash of what the files hold, wherever they lie."""
    digest = hashlib.sha256(msgspec.json.encode([inputs.domain.text, inputs.problem.text]))
    world = inputs.world
    if world:
        left_out = ("path", "place", "floor", "forbidden", "taken", "spellings", *_OPTIONAL)
        parts = [getattr(world, field.name) for field in dataclasses.fields(world) if field.name not in left_out]
        parts += [None, None]  # the keys of format 1 have two nulls here
        parts += [getattr(world, name) for name in _OPTIONAL if getattr(world, name)]
        digest.update(msgspec.json.encode([_hashable(part) for part in parts]))
        digest.update(world.floor.capsules.tobytes())
    return digest.hexdigest()
