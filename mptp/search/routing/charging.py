"""Puts chargers into a fixed sequence of stops, by a search over labels. It finds a way whenever one exists that calls
at no more than one charger before each stop.

A *label* is one way to have come to a stop. Before each stop, each charger makes a new one from the label that it suits
best. At a charger that may be left early, a label takes nothing but *credit*: energy that it pays for, in time, only
when it needs it.
"""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from mptp.base.compiled import Array, inner
from mptp.search.routing.scoring import Prices, Progress, expected_wait, rank, score
from mptp.search.routing.tables import NONE, ROUNDING, Draft, Tables, record
from mptp.search.routing.timing import after_stop, progress_of

_LABEL = record("place last_call", "time cost lateness charge credit seconds_per_unit gain")
_CALL = record("charger position previous", "previous_gain")  # a gain is known only at the next call, or at the end
_FINE_PER_CALL = 1e-6  # so that a charger that costs nothing is still used only where it is needed


class Labels(NamedTuple):
    """Room for the search."""

    labels: Annotated[Array, _LABEL, 1]
    calls: Annotated[Array, _CALL, 1]


def new_labels(tables: Tables, draft: Draft) -> Labels:
    """Enough for the longest route of the draft."""
    most = draft.stops.shape[1] * len(tables.may_charge) + 2
    return Labels(np.zeros(most, _LABEL), np.zeros(most, _CALL))


@inner
def put_in_chargers(tables: Tables, draft: Draft, row: int, vehicle: int, prices: Prices, room: Labels) -> None:
    """Make the visits of the route in this row from its stops. One that has no way, or no energy, gets none."""
    route = draft.routes[row]
    robot = tables.vehicles[vehicle]
    needed = 0.0
    place = robot.start
    for position in range(route.stop_count):
        stop = tables.stops[draft.stops[row, position]]
        needed += tables.drives[robot.table, place, stop.place].energy + stop.energy
        place = stop.place
    if needed < math.inf and needed <= robot.charge + ROUNDING:
        _write_visits(draft, row, room, NONE, 0.0)
        return

    route.is_possible = 0
    route.visit_count = 0
    best_score = math.inf
    for index in range(_search(tables, draft, row, vehicle, prices, room)):
        label = room.labels[index]
        label_score = score(prices, progress_of(label))
        if label_score < best_score:
            best_score = label_score
            _write_visits(draft, row, room, label.last_call, label.gain)


@inner
def _search(tables: Tables, draft: Draft, row: int, vehicle: int, prices: Prices, room: Labels) -> int:
    """Returns how many labels reach the route's end. They stand first in `room.labels`."""
    labels = room.labels
    robot = tables.vehicles[vehicle]
    first = labels[0]
    first.place = robot.start
    first.last_call = NONE
    first.time, first.cost, first.lateness = robot.ready, 0.0, 0.0
    first.charge = robot.charge
    first.credit = first.seconds_per_unit = first.gain = 0.0
    count = 1
    call_count = 0
    for position in range(draft.routes[row].stop_count):
        old_count = count
        for charger in range(len(tables.may_charge)):
            if not tables.may_charge[charger, vehicle]:
                continue
            stop = tables.stops[charger]
            drive = tables.drives[robot.table, labels[0].place, stop.place]
            best_rank = math.inf
            for index in range(old_count):
                if rank(prices, progress_of(labels[index])) + drive.cost + stop.cost >= best_rank:
                    continue
                labels[-1] = labels[index]
                label = labels[-1]
                if not _go(label, drive, stop, prices):
                    continue
                previous_gain = label.gain
                if _charge(label, stop, robot.full_charge) and rank(prices, progress_of(label)) < best_rank:
                    best_rank = rank(prices, progress_of(label))
                    call = room.calls[call_count]
                    call.charger = charger
                    call.position = position
                    call.previous = label.last_call
                    call.previous_gain = previous_gain
                    label.last_call = call_count
                    labels[count] = label
            if best_rank < math.inf:
                count += 1
                call_count += 1

        stop = tables.stops[draft.stops[row, position]]
        arrived = 0
        for index in range(count):
            labels[-1] = labels[index]
            label = labels[-1]
            if _go(label, tables.drives[robot.table, label.place, stop.place], stop, prices):
                arrived = _keep_if_useful(labels, arrived, label)
        count = arrived
    return count


@inner
def _go(label: Any, drive: Any, stop: Any, prices: Prices) -> bool:
    """Move the label on to the stop, and return whether it gets there."""
    needed = drive.energy + stop.energy
    if needed == math.inf or needed > label.charge + label.credit + ROUNDING:
        return False
    borrowed = max(needed - label.charge, 0.0)
    label.charge += borrowed - needed
    label.credit -= borrowed
    label.gain += borrowed
    progress: Progress = label.time + label.seconds_per_unit * borrowed, label.cost, label.lateness
    label.time, label.cost, label.lateness = after_stop(progress, drive, stop, expected_wait(prices, stop.station))
    label.place = stop.place
    return True


@inner
def _charge(label: Any, charger: Any, full_charge: float) -> bool:
    """Fill the battery, or take credit for that. Returns whether there was room in it."""
    missing = full_charge - label.charge
    label.cost += _FINE_PER_CALL
    label.seconds_per_unit = charger.seconds_per_unit
    if charger.is_partial:
        label.credit = missing
        label.gain = 0.0
    else:
        label.credit = 0.0
        label.gain = missing
        label.charge = full_charge
        label.time += charger.seconds_per_unit * missing
    return missing > 0


@inner
def _keep_if_useful(labels: Array, count: int, label: Any) -> int:
    """Add the label to the first `count`, unless one is as good, and drop those that it beats. Returns the count."""
    for index in range(count):
        if _is_as_good(labels[index], label):
            return count
    kept = 0
    for index in range(count):
        if not _is_as_good(label, labels[index]):
            labels[kept] = labels[index]
            kept += 1
    labels[kept] = label
    return kept + 1


@inner
def _is_as_good(label: Any, other: Any) -> bool:
    goes_as_far = label.charge >= other.charge and label.charge + label.credit >= other.charge + other.credit
    return goes_as_far and label.time <= other.time and label.cost <= other.cost and label.lateness <= other.lateness


@inner
def _write_visits(draft: Draft, row: int, room: Labels, last_call: int, gain: float) -> None:
    """Merge the stops with the calls that lead up to this one, from the back."""
    route = draft.routes[row]
    route.is_possible = 1
    route.visit_count = route.stop_count
    call = last_call
    while call != NONE:
        route.visit_count += 1
        call = room.calls[call].previous
    slot = route.visit_count
    call = last_call
    for position in range(route.stop_count - 1, -1, -1):
        slot -= 1
        draft.visits[row, slot].stop = draft.stops[row, position]
        draft.visits[row, slot].gain = 0.0
        if call != NONE and room.calls[call].position == position:
            slot -= 1
            draft.visits[row, slot].stop = room.calls[call].charger
            draft.visits[row, slot].gain = gain
            gain = room.calls[call].previous_gain
            call = room.calls[call].previous
