"""Reads a study file into runs that carry all their inputs with them."""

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
from mptp.base.errors import InputError
from mptp.base.files import PathLike, beside
from mptp.base.settings import Controller, CostName, Positive, Seed, Settings, Strategy
from mptp.base.yamlfile import Document
from mptp.pddl.reader import read_source
from mptp.pddl.tokens import Source
from mptp.world.model import World
from mptp.world.reader import read_world

log = logging.getLogger(__name__)

FORMAT = 1
_OPTIONAL = ("laser", "robots", "origin")  # they count only where given, so that saved studies keep their keys


class _Problem(Struct):
    domain: str
    problem: str
    world: str | None = None
    name: str | None = None


class _Study(Struct):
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
    domain: Source
    problem: Source
    world: World | None


class Run(NamedTuple):
    key: str  # a digest of all that its result depends on
    name: str
    options: dict[str, Any]
    trials: int
    controller: str


class Study(NamedTuple):
    runs: list[Run]
    inputs: dict[str, Inputs]  # by name
    unreadable: dict[str, str]  # the error, for the names that have no inputs


def read_study(path: PathLike) -> Study:
    document = Document(path)
    document.check_format("study", FORMAT)
    spec = document.read(_Study)
    shared = {
        key: getattr(spec.planner, key) for key in sorted(document.given("planner")) if "planner" in document.given()
    }
    if "weights" in shared:
        shared["weights"] = {
            term: getattr(spec.planner.weights, term) for term in sorted(document.given("planner", "weights"))
        }
    seeds = range(spec.seeds) if isinstance(spec.seeds, int) else spec.seeds
    listed: dict[str, Any] = {"cost": spec.costs, "density": spec.densities, "strategy": spec.strategies, "seed": seeds}
    axes = {key: list(dict.fromkeys(values)) for key, values in listed.items() if values}
    if len(spec.problems) * math.prod(map(len, axes.values())) > limits.STUDY_RUNS:
        raise document.error((), f"the study has more than the limit of {limits.STUDY_RUNS:,} runs")
    study = Study([], {}, {})
    for index, entry in enumerate(spec.problems):
        name = entry.name or entry.problem.removesuffix(".pddl")
        if name in study.inputs or name in study.unreadable:
            raise document.error(("problems", index), f"two problems are called {name!r}; give each a `name`")
        try:
            study.inputs[name] = _read_inputs(path, entry)
        except InputError as error:
            study.unreadable[name] = str(error)
        digest = _digest(study.inputs[name]) if name in study.inputs else study.unreadable[name]
        for values in product(*axes.values()):
            run = Run("", name, shared | dict(zip(axes, values, strict=True)), spec.trials, spec.controller)
            study.runs.append(
                run._replace(key=hashlib.sha256(msgspec.json.encode([digest, *run], order="sorted")).hexdigest()[:24])
            )
    for cause in study.unreadable.values():
        if not study.inputs:
            raise InputError(cause)
        log.warning(cause)
    return study


def _read_inputs(study: PathLike, entry: _Problem) -> Inputs:
    world = read_world(beside(study, entry.world)) if entry.world else None
    portable = world and dataclasses.replace(world, place=partial(_whole_file, world.path))
    return Inputs(read_source(beside(study, entry.domain)), read_source(beside(study, entry.problem)), portable)


def _whole_file(path: str, *keys: object) -> str:
    return path


def _digest(inputs: Inputs) -> str:
    digest = hashlib.sha256(msgspec.json.encode([inputs.domain.text, inputs.problem.text]))
    if world := inputs.world:
        names = [field.name for field in dataclasses.fields(world) if field.name not in ("path", "place", "floor")]
        parts = [getattr(world, name) for name in names if name not in _OPTIONAL]
        parts += [None, None, *filter(None, (getattr(world, name) for name in _OPTIONAL))]  # format 1 has two nulls
        digest.update(msgspec.json.encode(parts) + world.floor.capsules.tobytes())
    return digest.hexdigest()
