"""A finished motion, and what each cost function charges for it.

A motion has four cost terms: control, goal, uncertainty and risk. The first three are those of equation 10 in Thomas,
Mastrogiovanni and Baglietto (2021). A built-in cost function is a weighted sum of the terms, and may add a price that
does not depend on the path. docs/model.md has the table.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

from msgspec.structs import replace

from mptp.base.compiled import Array
from mptp.base.errors import InputError, raised_by_user
from mptp.base.settings import CostName, Weights
from mptp.belief.ekf import trace
from mptp.belief.track import LENGTH, Beliefs, risk_of
from mptp.motion.measures import Measure
from mptp.motion.rides import straight_line
from mptp.motion.targets import Target
from mptp.world.scene import CLEAR
from mptp.world.travel import Travel

_TIE_BREAK = 1e-3  # the price of a metre where length is free, so that paths do not wander


@dataclass(frozen=True, eq=False)
class Motion:
    """One drive to a region or a door, as a user's cost function receives it."""

    target: str
    """The name of the region or the door."""
    control: float
    """Its length, in which a metre counts for more under a speed limit and in a place to avoid, plus its rides."""
    goal: float
    """The distance from its end to the region's point; 0 at a door."""
    _beliefs: Beliefs = field(repr=False)
    """The filter's run along it. All of mptp may read this; the underscore only keeps it from users."""
    _travel: Travel = field(repr=False)
    """The speed limits and the turning rate of the robot that makes it."""

    @cached_property
    def length(self) -> float:
        """Its length in metres."""
        return float(self._beliefs.track.shapes[:, LENGTH].sum())

    @cached_property
    def _slowed_steps(self) -> Array:
        """The slowed length of each step, which is its time multiplied by the robot's top speed."""
        if self._travel.has_delays:
            return self._travel.slowed_steps(self._beliefs.poses)
        return self._beliefs.track.shapes[:, LENGTH]

    @property
    def uncertainty(self) -> float:
        """The sum over its steps of the covariance's trace times the step's length."""
        return self._beliefs.uncertainty

    @property
    def risk(self) -> float:
        """Its chance of a collision or, with a laser, of getting lost, as predicted from the covariances."""
        return risk_of(self._beliefs.hazard)

    @property
    def trace(self) -> float:
        """The trace of the covariance at its end."""
        return trace(self._beliefs.triangles[-1].tolist())

    @property
    def poses(self) -> Array:
        """Rows (x, y, heading): the start, and then the end of each step."""
        return self._beliefs.poses

    @property
    def floors(self) -> list[str]:
        """In a world with floors, that of each pose, in whose coordinates the pose is given. Otherwise it is empty."""
        building = self._travel.building
        if building is None:
            return []
        return [building.floor_at(point) for point in self._beliefs.track.positions]

    @property
    def covariances(self) -> Array:
        """A 3 × 3 matrix for each pose."""
        return self._beliefs.covariances


class _MotionOnFloors(Motion):
    """A motion as a user sees it in a building. Inside mptp, its poses lie in the plane of all floors."""

    @property
    def poses(self) -> Array:
        building = self._travel.building
        assert building is not None
        poses = self._beliefs.poses
        poses[:, :2] = [building.to_floor(point)[1] for point in poses[:, :2].tolist()]
        return poses


def metres_of(motion: Motion, measure: Measure) -> float:
    """The motion's size by this measure."""
    if measure is Measure.LENGTH:
        return motion.length
    if measure is Measure.SLOWED:
        return float(motion._slowed_steps.sum())
    return motion.control


def motion_along(beliefs: Beliefs, travel: Travel, target: str, goal: float) -> Motion:
    """The motion that has these beliefs, and ends `goal` metres from its target's point."""
    control = float(travel.measure_line(beliefs.track.positions).priced.sum())
    return Motion(target, control, goal, beliefs, travel)


CostFunction = Callable[[Motion], float]
"""A user's own price for a motion."""


@dataclass(frozen=True)
class CostModel:
    """A cost function: how it prices a motion, and what it asks of the search for one."""

    name: str
    """The name that `--cost` takes, or that of the user's function."""
    weights: Weights
    """The weights of the four terms. A term that it does not charge for has the weight 0."""
    enforces_bounds: bool
    """Whether a motion must end within its target's trace bound."""
    flat: float = 0.0
    """The price of each motion, whatever it is like."""
    straight: float = 0.0
    """The price of each metre of the straight line from a motion's start to its end, through lifts if need be."""
    function: CostFunction | None = None
    """The user's function, if any. It replaces all prices but that of risk. The weights still choose the paths."""
    one_pose: bool = False
    """Whether every motion to a region or a door ends on the same node."""
    enforces_doors: bool = False
    """Whether the trace bounds of doors hold even though `enforces_bounds` is off."""
    measure: Measure = Measure.PRICED
    """The metres to which the weight of `control` applies."""

    @property
    def reads_belief(self) -> bool:
        """Whether the covariance matters, so that a search must run the filter along its paths."""
        return self.enforces_bounds or self.weights.risk > 0

    @property
    def ignores_length(self) -> bool:
        """Whether the price ignores the path's length. Then only `one_pose` draws the robot into a region."""
        return bool(self.flat or self.straight)

    @property
    def path_weights(self) -> Weights:
        """The weights that the motion search minimises. They favour short paths even where the price does not."""
        weights = replace(self.weights, control=self.weights.control or _TIE_BREAK)
        if not self.ignores_length:
            return weights
        if self.enforces_bounds:
            return replace(weights, goal=1.0)
        return replace(weights, control=1.0, goal=1.0)

    def bound(self, target: Target) -> float:
        """The largest trace with which a motion may end at the target. It is infinite if no bound is enforced."""
        is_door = target.door != CLEAR
        if self.enforces_bounds or (is_door and self.enforces_doors):
            return target.bound
        return math.inf

    def price(self, motion: Motion) -> float:
        """What the motion costs."""
        weights = self.weights
        if self.function:
            return self._users_price(self.function, motion) + weights.risk * motion.risk
        for_any_path = self.flat
        if self.straight:
            positions = motion._beliefs.track.positions
            for_any_path += self.straight * straight_line(motion._travel, positions[0], positions[-1])
        for_distance = weights.control * metres_of(motion, self.measure) + weights.goal * motion.goal
        return for_any_path + for_distance + weights.uncertainty * motion.uncertainty + weights.risk * motion.risk

    def _users_price(self, function: CostFunction, motion: Motion) -> float:
        if motion._travel.building:
            motion = _MotionOnFloors(motion.target, motion.control, motion.goal, motion._beliefs, motion._travel)
        try:
            price = function(motion)
        except Exception as error:
            raise raised_by_user(error, f"the cost function {self.name}") from error
        if not isinstance(price, Real) or not float(price) >= 0:  # written so that NaN fails too
            raise InputError(f"the cost function {self.name} returned {price!r}; expected a number of at least 0")
        return float(price)


def cost_model(cost: CostName | CostFunction, weights: Weights) -> CostModel:
    """The model of a built-in cost or of a user's function. It keeps those of the `weights` that it charges for."""
    without_risk = replace(weights, risk=0.0)
    if callable(cost):
        return CostModel(getattr(cost, "__name__", "custom"), without_risk, enforces_bounds=True, function=cost)

    without_belief = replace(without_risk, uncertainty=0.0)
    no_terms = Weights(control=0.0, goal=0.0, uncertainty=0.0, risk=0.0)
    only_uncertainty = replace(no_terms, uncertainty=weights.uncertainty)
    models = {
        "constant": CostModel(cost, no_terms, enforces_bounds=False, flat=1.0, one_pose=True),
        "euclidean": CostModel(cost, no_terms, enforces_bounds=False, straight=1.0, one_pose=True),
        "petlon": CostModel(cost, without_belief, enforces_bounds=False),
        "sigma-euclidean": CostModel(cost, only_uncertainty, enforces_bounds=True, straight=1.0, one_pose=True),
        "mptp": CostModel(cost, without_risk, enforces_bounds=True),
        "mptp-risk": CostModel(cost, weights, enforces_bounds=True),
    }
    return models[cost]
