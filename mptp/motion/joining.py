"""Finds the narrow passages that the roadmap's samples have missed, by a flood fill.

The floor is covered by the fine lattice of the distance field (world/field.py), whose points are called *cells* here.
Every node of the roadmap floods the cells on which the robot fits, all at once and breadth first. Where the floods of
two nodes meet that lie in different connected components, the cells from one node to the other are a way between
them. That way is pulled tight and tested exactly, and its corners become new nodes.

So the roadmap reaches what the robot can reach, but for passages that leave it less room than the lattice's spacing.
"""

from typing import Annotated, NamedTuple

import numpy as np

from mptp.base.compiled import Array, Ints1D, Ints2D, kernel
from mptp.motion.graph import trail
from mptp.motion.points import grid_indices, square_of_offsets
from mptp.world.field import Field, keeps_clear
from mptp.world.floors import FIRST_END, KIND, SECOND_END
from mptp.world.scene import CLEAR, SOLID, Scene, obstructions

_NONE = -1  # in place of a node or a cell
_SEED_WINDOW = square_of_offsets(2)  # the cells round a node, from one of which its flood starts
_MOST_TRIES = 8  # meetings of two nodes' floods; if so many fail the exact test, the gap between them is too tight
_CELLS_PER_MEETING = 8  # there is room to list one meeting for so many cells


class Chain(NamedTuple):
    """A collision-free polyline between two nodes of the roadmap."""

    first: int
    """The node at which it starts."""
    between: list[Array]
    """Its corners (x, y), which are not nodes yet."""
    last: int
    """The node at which it ends."""


class _Flood(NamedTuple):
    """The state of the flood fill. Cells are numbered row by row."""

    owners: Annotated[Array, np.int32, 1]
    """For each cell, the node whose flood reached it first, or _NONE."""
    parents: Annotated[Array, np.int32, 1]
    """For each cell, the one from which it was reached, or _NONE."""
    queue: Annotated[Array, np.int32, 1]
    """The cells in the order in which they were reached."""
    meetings: Ints2D
    """Rows of two neighbouring cells whose owners lie in different components."""


def joining_chains(
    scene: Scene, field: Field, distances: Array, points: Array, parts: Array, reach: float
) -> list[Chain]:
    """Chains that join the roadmap's components wherever a disc of radius `reach` can pass with the doors shut.

    `points` are the nodes, and `parts` has the number of each one's component. `distances` holds each cell's distance
    from the walls, and is overwritten.
    """
    _block_doors(scene, field, distances, reach)
    # With the border blocked, the flood need not test whether it is leaving the lattice.
    distances[[0, -1], :] = 0.0
    distances[:, [0, -1]] = 0.0
    flood = _seeded_flood(scene, field, distances, points, reach)
    meeting_count = _spread(flood, distances.ravel(), distances.shape[1], field.spacing, float(reach), parts)

    chains = []
    groups = np.arange(parts.max() + 1)  # for each component, a number that it shares with those joined to it
    tries: dict[tuple[int, int], int] = {}
    for cell, other_cell in flood.meetings[:meeting_count].tolist():
        first = int(flood.owners[cell])
        last = int(flood.owners[other_cell])
        pair = (first, last)
        tries[pair] = tries.get(pair, 0) + 1
        if tries[pair] > _MOST_TRIES or groups[parts[first]] == groups[parts[last]]:
            continue
        cells = trail(flood.parents, cell)[::-1] + trail(flood.parents, other_cell)
        way = np.vstack([points[first], field.points(np.array(cells)), points[last]])
        corners = pulled_tight(scene, way, reach)
        if corners is not None:
            chains.append(Chain(first, corners, last))
            groups[groups == groups[parts[first]]] = groups[parts[last]]
    return chains


def pulled_tight(scene: Scene, way: Array, reach: float) -> list[Array] | None:
    """The corners that remain, without the two ends, if the robot always drives to the way's last point in clear view.

    None if from some corner a disc of radius `reach` can drive straight to no later point.
    """
    corners: list[Array] = []
    here = 0
    while True:
        in_view = np.flatnonzero(obstructions(scene, way[here], way[here + 1 :], reach) == CLEAR)
        if len(in_view) == 0:
            return None
        here += 1 + int(in_view[-1])
        if here == len(way) - 1:
            return corners
        corners.append(way[here])


def _block_doors(scene: Scene, field: Field, distances: Array, reach: float) -> None:
    """Set the distances to 0 where the robot would touch a shut door, since the distance field leaves doors out."""
    margin = int((reach + scene.overhang) / field.spacing) + 2  # in cells, with two to spare for rounding
    for piece in scene.pieces[scene.pieces[:, KIND] != SOLID]:
        middle = (piece[None, FIRST_END] + piece[None, SECOND_END]) / 2
        window = field.cells(middle) + grid_indices(2 * margin, 2 * margin) - margin
        cells = np.ravel_multi_index(tuple(window.T), distances.shape, mode="clip")
        spots = field.points(cells)
        is_blocked = obstructions(scene, spots, spots, reach + field.spacing / 2) != CLEAR
        distances.ravel()[cells[is_blocked]] = 0.0


def _seeded_flood(scene: Scene, field: Field, distances: Array, points: Array, reach: float) -> _Flood:
    """A flood in which each node owns one cell: the roomiest one near it, if the robot can drive there."""
    rooms = distances.ravel()
    windows = np.clip(field.cells(points)[:, None] + _SEED_WINDOW, 0, np.array(distances.shape) - 1)
    candidates = windows[..., 0] * distances.shape[1] + windows[..., 1]  # [node, cell of its window]
    seeds = candidates[np.arange(len(points)), rooms[candidates].argmax(axis=1)]
    is_usable = (rooms[seeds] > reach) & (obstructions(scene, points, field.points(seeds), reach) == CLEAR)

    owners = np.full(distances.size, _NONE, np.int32)
    owners[seeds[is_usable]] = np.flatnonzero(is_usable)
    return _Flood(
        owners=owners,
        parents=np.full(distances.size, _NONE, np.int32),
        queue=np.empty(distances.size, np.int32),
        meetings=np.empty((distances.size // _CELLS_PER_MEETING, 2), np.int64),
    )


@kernel
def _spread(
    flood: _Flood, distances: Annotated[Array, np.float32, 1], width: int, spacing: float, reach: float, parts: Ints1D
) -> int:
    """Spread the owners breadth first over a lattice with rows of this `width`, and return the number of meetings."""
    owners, parents, queue, meetings = flood
    queued = 0
    for seed in range(len(owners)):
        if owners[seed] >= 0:
            queue[queued] = seed
            queued += 1

    offsets = (1, -1, width, -width, width + 1, width - 1, 1 - width, -1 - width)  # the last four are diagonal
    meeting_count = 0
    done = 0
    while done < queued:
        cell = queue[done]
        done += 1
        for direction in range(8):
            other = cell + offsets[direction]
            if owners[other] == owners[cell]:
                continue
            squared_length = spacing * spacing * (1 if direction < 4 else 2)
            if not keeps_clear(distances[cell], distances[other], squared_length, reach):
                continue
            if owners[other] < 0:
                owners[other] = owners[cell]
                parents[other] = cell
                queue[queued] = other
                queued += 1
            # Both cells see a meeting, and the one in the higher component lists it.
            elif parts[owners[other]] < parts[owners[cell]] and meeting_count < len(meetings):
                meetings[meeting_count, 0] = cell
                meetings[meeting_count, 1] = other
                meeting_count += 1
    return meeting_count
