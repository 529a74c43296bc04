"""The simulated laser: a fan of noisy beams, which end on the world's surfaces or on clutter.

A return is the point at which a beam ends. A beam that meets nothing in range gives none.

Clutter stands for people and moved furniture. It is a changing set of discs, just enough of them to spoil the share of
the beams that `laser.clutter` gives. A disc stays where it is for as long as it is in sight and is needed, so it
misleads the localiser in the same way scan after scan, as real clutter does. It is never in the robot's way.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec import UNSET

from mptp.base.compiled import Array, Floats2D, Ints1D, inner
from mptp.belief.ekf import Vector
from mptp.execution.noise import normals, uniform
from mptp.world.schema import Laser
from mptp.world.surfaces import Surfaces, cast

_DISC_RADIUS = 0.25  # a person's
_NEAREST_DISC = 0.5  # metres from the laser to a disc's centre
_MOST_DISCS = 200  # that one scan looks at, old and new

# The columns of a beam: its bearing's cosine and sine, the same for its direction in the world, and how far it gets.
_COS, _SIN, _ALONG_X, _ALONG_Y, _RANGE, _IS_SPOILED, _BEAM_COLUMNS = range(7)


class Scanner(NamedTuple):
    """A laser among surfaces. Its arrays change with every scan, so each thread needs its own."""

    surfaces: Surfaces  # what the beams hit, which may be more than the map shows
    least_range: float  # beams that end nearer give no return
    range: float
    field_of_view: float  # in radians
    range_std: float
    clutter: float  # the share of the beams that end on discs
    discs: Floats2D  # rows (x, y), of which the first `disc_count[0]` are there
    disc_count: Ints1D
    beams: Floats2D  # scratch, with the columns above
    returns: Floats2D  # for each return of the last scan, how far it is ahead of the robot and how far to its left


def build_scanner(laser: Laser, surfaces: Surfaces, beams: int, ranges: tuple[float, float]) -> Scanner:
    """A scanner of which the localiser uses so many beams, if they end between the two `ranges`."""
    least_range, most_range = ranges
    return Scanner(
        surfaces=surfaces,
        least_range=float(least_range),
        range=float(most_range),
        field_of_view=math.radians(laser.field_of_view_deg),
        range_std=float(laser.match_std),
        clutter=0.0 if laser.clutter is UNSET else float(laser.clutter),
        discs=np.zeros((_MOST_DISCS, 2)),
        disc_count=np.zeros(1, np.int64),
        beams=np.zeros((beams, _BEAM_COLUMNS)),
        returns=np.zeros((beams, 2)),
    )


@inner
def scan(stream: Array, scanner: Scanner, door: int, true: Vector) -> int:
    """Scan from the true pose, with that door open. Fills the first rows of `scanner.returns`, and says how many."""
    x, y, heading = true
    beams = scanner.beams
    heading_cos = math.cos(heading)
    heading_sin = math.sin(heading)
    phase = (uniform(stream) + 1) / 2  # shifts the fan by up to one beam, so that no direction is always missed
    for beam in range(len(beams)):
        bearing = scanner.field_of_view * ((beam + phase) / len(beams) - 0.5)
        cos = math.cos(bearing)
        sin = math.sin(bearing)
        along_x = heading_cos * cos - heading_sin * sin
        along_y = heading_sin * cos + heading_cos * sin
        beams[beam, _COS] = cos
        beams[beam, _SIN] = sin
        beams[beam, _ALONG_X] = along_x
        beams[beam, _ALONG_Y] = along_y
        beams[beam, _RANGE] = cast(scanner.surfaces, door, x, y, along_x, along_y, scanner.range)[0]
        beams[beam, _IS_SPOILED] = 0
    if scanner.clutter > 0:
        _add_clutter(stream, scanner, x, y)

    count = 0
    for beam in range(len(beams)):
        if scanner.least_range < beams[beam, _RANGE] < math.inf:
            measured = beams[beam, _RANGE] + scanner.range_std * normals(stream)[0]
            scanner.returns[count, 0] = measured * beams[beam, _COS]
            scanner.returns[count, 1] = measured * beams[beam, _SIN]
            count += 1
    return count


@inner
def _add_clutter(stream: Array, scanner: Scanner, x: float, y: float) -> None:
    """Shorten beams by the old discs and then by new ones, until enough are spoiled. The other old discs go."""
    beams = scanner.beams
    discs = scanner.discs
    wanted = scanner.clutter * len(beams)
    kept = 0
    for candidate in range(_MOST_DISCS):
        if candidate < scanner.disc_count[0]:
            dx = discs[candidate, 0] - x
            dy = discs[candidate, 1] - y
        else:
            dx, dy = _random_place_in_sight(stream, beams, scanner.range)

        spoils = _count_spoiled(beams, scanner.range, dx, dy)
        if spoils == 0:
            continue
        # The disc that would spoil too many is kept by chance, so that the share is right on average.
        if spoils * (uniform(stream) + 1) / 2 >= wanted:
            break
        _shorten(beams, scanner.range, dx, dy)
        wanted -= spoils
        discs[kept, 0] = x + dx
        discs[kept, 1] = y + dy
        kept += 1
    scanner.disc_count[0] = kept


@inner
def _random_place_in_sight(stream: Array, beams: Array, reach: float) -> tuple[float, float]:
    """An offset from the laser, somewhere along one of its beams."""
    beam = min(int((uniform(stream) + 1) / 2 * len(beams)), len(beams) - 1)
    distance = (uniform(stream) + 1) / 2 * min(beams[beam, _RANGE], reach)
    return distance * beams[beam, _ALONG_X], distance * beams[beam, _ALONG_Y]


@inner
def _range_to_disc(beams: Array, beam: int, dx: float, dy: float) -> float:
    """How far along the beam it meets a disc at this offset from the laser. Infinite if it does not."""
    ahead = dx * beams[beam, _ALONG_X] + dy * beams[beam, _ALONG_Y]
    aside = dy * beams[beam, _ALONG_X] - dx * beams[beam, _ALONG_Y]
    if ahead <= 0 or abs(aside) >= _DISC_RADIUS:
        return math.inf
    return ahead - math.sqrt(_DISC_RADIUS**2 - aside**2)


@inner
def _count_spoiled(beams: Array, reach: float, dx: float, dy: float) -> int:
    """How many more beams a disc at this offset would spoil. None, if it would have to make way for the robot."""
    if dx * dx + dy * dy < _NEAREST_DISC**2:
        return 0
    count = 0
    for beam in range(len(beams)):
        if not beams[beam, _IS_SPOILED] and _range_to_disc(beams, beam, dx, dy) < min(beams[beam, _RANGE], reach):
            count += 1
    return count


@inner
def _shorten(beams: Array, reach: float, dx: float, dy: float) -> None:
    """End the beams that meet a disc at this offset there."""
    for beam in range(len(beams)):
        distance = _range_to_disc(beams, beam, dx, dy)
        if distance < min(beams[beam, _RANGE], reach):
            beams[beam, _RANGE] = distance
            beams[beam, _IS_SPOILED] = 1
