"""Why a search stopped early, or why its plan is not proved to be the best. `output/reasons.py` has the words."""

from enum import Enum, auto


class Reason(Enum):
    """One such reason. A plan is `optimal` exactly if none applies."""

    # A limit was reached.
    TIME_LIMIT = auto()
    INTERRUPTED = auto()
    MEMORY_LIMIT = auto()
    ROUND_LIMIT = auto()
    LABEL_LIMIT = auto()
    TOO_MANY_ORDERS = auto()
    TOO_MANY_ROUTES = auto()

    # The user chose a method that proves nothing.
    TOUR = auto()
    GREEDY_MOTIONS = auto()
    OWN_COST = auto()
    SAMPLED_OBSERVATIONS = auto()
    COARSE_TOLERANCE = auto()
    RISK_LIMIT = auto()

    # The task is beyond what the search can prove.
    ONE_ORDER = auto()
    MENDED = auto()
    FALLING_METRIC = auto()
    LENGTH_METRIC = auto()
    TOO_DARK_TO_REFINE = auto()
    TOO_DARK_TO_PROVE = auto()
    BROKEN_CONDITION = auto()
    SAMPLED_PLACEMENTS = auto()
    DECOUPLED_DRIVES = auto()
    NOT_OVERLAPPED = auto()
    NO_OVERLAP_FOUND = auto()
    OVERLAPS_UNTRIED = auto()

    # The search ended with no plan, and with no proof that there is none.
    NO_TOUR = auto()
    NO_ROUTE_FOUND = auto()
