"""Joins the parts of a roadmap that the robot can drive between, by flooding the distance field's lattice."""

import numpy as np

from mptp.base.compiled import Array, kernel
from mptp.motion.graph import trail
from mptp.world.field import Field, keeps_clear
from mptp.world.floors import FIRST_END, KIND, SECOND_END
from mptp.world.scene import CLEAR, Scene, obstructions

_AROUND = np.indices((5, 5)).reshape(2, -1).T - 2
_TRIES = 8  # meetings of two nodes' floods; if so many fail, the gap between them is too tight


def joining_chains(
    scene: Scene, field: Field, distances: Array, points: Array, parts: Array, reach: float
) -> list[list]:
    """Collision-free chains [node, points between..., node] that join different parts. `distances` is spoilt."""
    _shut_doors(scene, field, distances, reach)
    distances[[0, -1]] = distances[:, [0, -1]] = 0.0  # so that the flood needs no test of its borders
    flat = distances.ravel()
    owners, parents = np.full(flat.size, -1, np.int32), np.full(flat.size, -1, np.int32)
    cells = np.clip(field.cells(points)[:, None] + _AROUND, 0, np.array(distances.shape) - 1)
    seeds = cells[..., 0] * distances.shape[1] + cells[..., 1]
    roomiest = seeds[np.arange(len(points)), flat[seeds].argmax(axis=1)]
    usable = (flat[roomiest] > reach) & (obstructions(scene, points, field.points(roomiest), reach) == CLEAR)
    owners[roomiest[usable]] = np.flatnonzero(usable)
    meetings, queue = np.empty((flat.size // 8, 2), np.int64), np.empty(flat.size, np.int32)
    found = _flood(flat, distances.shape[1], field.spacing, float(reach), parts, owners, parents, queue, meetings)
    joined, tries, chains = np.arange(parts.max() + 1), dict[tuple[int, int], int](), []
    for cell, other in meetings[:found].tolist():
        first, last = pair = int(owners[cell]), int(owners[other])
        tries[pair] = tries.get(pair, 0) + 1
        if tries[pair] > _TRIES or joined[parts[first]] == joined[parts[last]]:
            continue
        way = field.points(np.array(trail(parents, cell)[::-1] + trail(parents, other)))
        if (between := pulled_tight(scene, np.vstack([points[first], way, points[last]]), reach)) is not None:
            joined[joined == joined[parts[first]]] = joined[parts[last]]
            chains.append([first, *between, last])
    return chains


def _shut_doors(scene: Scene, field: Field, distances: Array, reach: float) -> None:
    for piece in scene.pieces[scene.pieces[:, KIND] >= 0]:
        margin = int((reach + scene.overhang) / field.spacing) + 2
        window = (
            field.cells((piece[None, FIRST_END] + piece[None, SECOND_END]) / 2)
            + np.indices((2 * margin,) * 2).reshape(2, -1).T
        )
        cells = np.ravel_multi_index(tuple((window - margin).T), distances.shape, mode="clip")
        spots = field.points(cells)
        distances.ravel()[cells[obstructions(scene, spots, spots, reach + field.spacing / 2) != CLEAR]] = 0.0


def pulled_tight(scene: Scene, way: Array, reach: float) -> list[Array] | None:
    """The corners of the way that cannot be cut. None if the scene does not let the robot follow it."""
    corners, at = list[Array](), 0
    while True:
        clear = np.flatnonzero(obstructions(scene, way[at], way[at + 1 :], reach) == CLEAR)
        if not len(clear):
            return None
        at += 1 + int(clear[-1])
        if at == len(way) - 1:
            return corners
        corners.append(way[at])


@kernel
def _flood(
    distances: Array,
    width: int,
    spacing: float,
    reach: float,
    parts: Array,
    owners: Array,
    parents: Array,
    queue: Array,
    meetings: Array,
) -> int:
    """Spread the owners breadth first. List the neighbouring cells whose owners are in different parts."""
    first = last = found = 0
    for cell in range(len(owners)):
        if owners[cell] >= 0:
            queue[last] = cell
            last += 1
    offsets = (1, -1, width, -width, width + 1, width - 1, 1 - width, -1 - width)
    while first < last:
        cell, first = np.int64(queue[first]), first + 1  # type: ignore[assignment]
        for direction in range(8):
            other = cell + offsets[direction]
            if owners[other] == owners[cell]:
                continue
            squared_length = spacing * spacing * (1 if direction < 4 else 2)
            if not keeps_clear(distances[cell], distances[other], squared_length, reach):
                continue
            if owners[other] < 0:
                owners[other], parents[other], queue[last] = owners[cell], cell, other
                last += 1
            elif parts[owners[other]] < parts[owners[cell]] and found < len(meetings):
                meetings[found, 0], meetings[found, 1] = cell, other
                found += 1
    return found
