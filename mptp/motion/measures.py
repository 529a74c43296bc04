"""What a search counts as the size of an edge: its price, its time or its length. world/travel.py explains them."""

from enum import Enum, auto
from weakref import WeakKeyDictionary

from mptp.base.compiled import Array
from mptp.belief.track import LENGTH
from mptp.motion.roadmap import Roadmap
from mptp.world.travel import Measures, travel_of


class Measure(Enum):
    """The three kinds of metres."""

    PRICED = auto()
    """The `control` term, which is what plans pay for."""
    SLOWED = auto()
    """Time, for a robot that must meet a deadline."""
    LENGTH = auto()
    """Distance, for one that must save its battery."""


_known: WeakKeyDictionary[Roadmap, Measures] = WeakKeyDictionary()


def edge_metres(roadmap: Roadmap, measure: Measure) -> Array:
    """Each edge's size by this measure, in the direction in which it is driven."""
    graph = roadmap.graph
    travel = travel_of(roadmap.world)
    if measure is Measure.LENGTH or travel.is_uniform:
        return graph.shapes[:, LENGTH]
    if roadmap not in _known:
        _known[roadmap] = travel.measure(roadmap.points[graph.tails], roadmap.points[graph.heads])
    if measure is Measure.SLOWED:
        return _known[roadmap].slowed
    return _known[roadmap].priced
