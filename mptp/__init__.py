"""Task and motion planning in belief space for mobile robots. docs/python.md describes every name here."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mptp.base.errors import InputError, LimitError, MptpError, NoPlanError

if TYPE_CHECKING:
    from mptp.api import Planner, calibrate, place_landmarks, register_engine, roadmap, simulate, solve, sweep, validate
    from mptp.motion.costs import Motion
    from mptp.output.calibration import Calibration
    from mptp.output.placement import Placement
    from mptp.output.results import Plan, Report
    from mptp.pddl.task import Call
    from mptp.search.attachment import Attachment, Outcome

__all__ = [
    "Attachment",
    "Calibration",
    "Call",
    "InputError",
    "LimitError",
    "Motion",
    "MptpError",
    "NoPlanError",
    "Outcome",
    "Placement",
    "Plan",
    "Planner",
    "Report",
    "calibrate",
    "place_landmarks",
    "register_engine",
    "roadmap",
    "simulate",
    "solve",
    "sweep",
    "validate",
]

_HOMES = {
    "Attachment": "search.attachment",
    "Outcome": "search.attachment",
    "Call": "pddl.task",
    "Motion": "motion.costs",
    "Calibration": "output.calibration",
    "Placement": "output.placement",
    "Plan": "output.results",
    "Report": "output.results",
}


def __getattr__(name: str) -> Any:
    """Load on first use, so that `import mptp` stays quick."""
    if name not in __all__:
        raise AttributeError(f"module 'mptp' has no attribute {name!r}")
    return getattr(import_module(f"mptp.{_HOMES.get(name, 'api')}"), name)


def __dir__() -> list[str]:
    return __all__
