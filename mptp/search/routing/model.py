"""A pickup-and-delivery problem with time windows, loads, charging and shared stations, and the form of its answer.

Places, stations, vehicles, orders and chargers are numbers from 0. Times are in seconds from the plan's start.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Stop:
    """Work at one place."""

    place: int
    seconds: float = 0.0
    earliest: float = 0.0
    """The work starts no sooner. A vehicle that is early waits."""
    latest: float = math.inf
    """The work is late if it *ends* after this."""
    load: tuple[float, ...] = ()
    """What it adds to each of the vehicle's loads: positive for a pick, negative for a drop. Missing ones are 0."""
    energy: float = 0.0
    """What the work takes from the battery."""
    cost: float = 0.0
    station: int | None = None
    """Stops and chargers with the same station take one vehicle at a time."""


@dataclass(frozen=True)
class Variant:
    """One way to serve an order: one or more stops that one vehicle makes in this sequence, with any others between."""

    stops: tuple[Stop, ...]
    vehicles: frozenset[int] | None = None
    """Those that may serve it like this. None allows all."""


@dataclass(frozen=True)
class Order:
    """Something to be done, by exactly one of its variants.

    Most orders have one. Several express a choice of benches or of windows, or work that differs between vehicles.
    """

    variants: tuple[Variant, ...]


@dataclass(frozen=True)
class Charger:
    """A place that fills the battery. A route may call at one before each stop and before its end."""

    place: int
    seconds: float = 0.0
    seconds_per_unit: float = 0.0
    """The time for each unit of energy that is gained, on top of `seconds`."""
    is_partial: bool = False
    """Whether a vehicle may leave with just what it needs. Otherwise it leaves full."""
    cost: float = 0.0
    station: int | None = None
    vehicles: frozenset[int] | None = None
    """Those that may use it. None allows all."""


@dataclass(frozen=True, eq=False)
class Vehicle:
    """A robot. Its tables are read as `table[origin, destination]`, and may be asymmetric or shared with others."""

    start: int
    seconds: np.ndarray
    """How long each drive takes, or infinity if there is no way. The diagonal is for two stops at one place."""
    end: int | None = None
    """Where it must finish, even if it serves nothing. With None it stays at its last stop."""
    costs: np.ndarray | None = None
    """What each drive costs. With None, that is its seconds."""
    energy: np.ndarray | None = None
    """What each drive takes from the battery. With None, nothing."""
    capacity: tuple[float, ...] = ()
    """The most of each load. Missing ones have no limit."""
    load: tuple[float, ...] = ()
    """What it carries at the start."""
    charge: float = math.inf
    """The energy at the start. It must never fall below 0."""
    full_charge: float = math.inf
    final_charge: float = 0.0
    """The energy that must be left at the end."""
    ready: float = 0.0
    """When it can set off."""
    latest: float = math.inf
    """It is late if it finishes after this."""


@dataclass(frozen=True, eq=False)
class Model:
    """A routing problem. Serving every order comes first, then the least summed lateness, then the objective."""

    vehicles: Sequence[Vehicle]
    orders: Sequence[Order]
    chargers: Sequence[Charger] = ()
    objective: Literal["makespan", "cost"] = "makespan"
    """When the last vehicle finishes, or the summed cost of all drives, stops and charges."""
    changeover: float = 0.0
    """The seconds in which one vehicle leaves a station and the next drives up. If that takes any, a vehicle does all
    its work there before the next is served."""

    def with_deadlines_sooner(self, seconds: float) -> "Model":
        """The same problem, in which every stop is due that much sooner."""

        def sooner(variant: Variant) -> Variant:
            return replace(variant, stops=tuple(replace(stop, latest=stop.latest - seconds) for stop in variant.stops))

        return replace(self, orders=[Order(tuple(map(sooner, order.variants))) for order in self.orders])


@dataclass(frozen=True)
class Visit:
    """A stop of a route, as `orders[order].variants[variant].stops[stop]`."""

    order: int
    variant: int
    stop: int
    place: int
    start: float
    end: float


@dataclass(frozen=True)
class Charge:
    """A route's call at a charger."""

    charger: int
    gain: float
    """The energy that it adds."""
    place: int
    start: float
    end: float


@dataclass(frozen=True)
class Routing:
    """The routes that were found. They keep every limit on loads and energy, but may be late or leave orders out."""

    routes: tuple[tuple[Visit | Charge, ...], ...]
    """For each vehicle, what it does in turn. The drive to its end is not listed. Times include queues at stations."""
    finishes: tuple[float, ...]
    """For each vehicle, when it is done. That is infinity if it cannot reach its end."""
    cost: float
    late: dict[int, float]
    """For each order that is late, the most seconds by which one of its stops is."""
    unserved: tuple[int, ...]
    """The orders that fitted into no route, however late."""

    @property
    def makespan(self) -> float:
        """When the last vehicle is done."""
        return max(self.finishes, default=0.0)
