"""A finished motion, and what each cost function charges for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real

from msgspec.structs import replace

from mptp.base.compiled import Array
from mptp.base.errors import InputError, raised_by_user
from mptp.base.settings import CostName, Weights
from mptp.belief.ekf import trace
from mptp.belief.track import Beliefs, risk_of
from mptp.motion.targets import Target
from mptp.world.scene import CLEAR

_TIE_BREAK = 1e-3  # the price of a metre where length is free, so that paths do not wander


@dataclass(frozen=True, eq=False)
class Motion:
    """One drive to a region or a door, as a user's cost function receives it."""

    target: str
    """The name of the region or the door."""
    control: float
    """Its length in metres."""
    goal: float
    """The distance from its end to the region's point; 0 at a door."""
    _beliefs: Beliefs = field(repr=False)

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
        """Of the covariance at its end."""
        return trace(self._beliefs.triangles[-1].tolist())

    @property
    def poses(self) -> Array:
        """Rows (x, y, heading): the start, and then the end of each step."""
        return self._beliefs.poses

    @property
    def covariances(self) -> Array:
        """A 3 × 3 matrix for each pose."""
        return self._beliefs.covariances


CostFunction = Callable[[Motion], float]


@dataclass(frozen=True)
class CostModel:
    name: str
    weights: Weights  # of the terms that it charges for
    enforces_bounds: bool
    flat: float = 0.0  # for each motion
    straight: float = 0.0  # for each metre of the straight line from its start to its end
    function: CostFunction | None = None  # which replaces all the above, though the weights still choose the paths
    one_pose: bool = False  # whether every motion to a region or a door ends at the same node
    enforces_doors: bool = False  # even if it ignores the bounds of regions

    @property
    def reads_belief(self) -> bool:
        return self.enforces_bounds or self.weights.risk > 0

    @property
    def ignores_length(self) -> bool:
        """Whether the price ignores the path's length. Then only `one_pose` draws the robot into a region."""
        return bool(self.flat or self.straight)

    @property
    def path_weights(self) -> Weights:
        """What the motion search minimises."""
        weights = self.weights
        if self.ignores_length and not self.enforces_bounds:
            return replace(weights, control=1.0, goal=1.0)
        return replace(
            weights, control=weights.control or _TIE_BREAK, goal=1.0 if self.ignores_length else weights.goal
        )

    def bound(self, target: Target) -> float:
        """The largest trace with which a motion may end there."""
        return target.bound if self.enforces_bounds or (self.enforces_doors and target.door != CLEAR) else math.inf

    def price(self, motion: Motion) -> float:
        if self.function:
            return self._users_price(self.function, motion) + self.weights.risk * motion.risk
        weights, positions = self.weights, motion._beliefs.track.positions
        fixed = self.flat + self.straight * math.dist(positions[0], positions[-1])
        driven = weights.control * motion.control + weights.goal * motion.goal
        return fixed + driven + weights.uncertainty * motion.uncertainty + weights.risk * motion.risk

    def _users_price(self, function: CostFunction, motion: Motion) -> float:
        try:
            price = function(motion)
        except Exception as error:
            raise raised_by_user(error, f"the cost function {self.name}") from error
        if not isinstance(price, Real) or not float(price) >= 0:
            raise InputError(f"the cost function {self.name} returned {price!r}; expected a number of at least 0")
        return float(price)


def cost_model(cost: CostName | CostFunction, weights: Weights) -> CostModel:
    nothing = Weights(0.0, 0.0, 0.0, 0.0)
    if callable(cost):
        return CostModel(getattr(cost, "__name__", "custom"), replace(weights, risk=0.0), True, function=cost)
    return {
        "constant": CostModel(cost, nothing, False, flat=1.0, one_pose=True),
        "euclidean": CostModel(cost, nothing, False, straight=1.0, one_pose=True),
        "petlon": CostModel(cost, replace(weights, uncertainty=0.0, risk=0.0), False),
        "sigma-euclidean": CostModel(
            cost, replace(nothing, uncertainty=weights.uncertainty), True, straight=1.0, one_pose=True
        ),
        "mptp": CostModel(cost, replace(weights, risk=0.0), True),
        "mptp-risk": CostModel(cost, weights, True),
    }[cost]
