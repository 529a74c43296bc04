"""Doors in a fleet's runs, on plans that are built directly and driven without motion noise."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from mptp.base.records import PlannedAction, Step, Terms
from mptp.execution.fleet import tracker_for
from mptp.execution.runs import X, Y, failures
from mptp.world.reader import read_world
from mptp.world.schema import Door

TRIALS = 10
# With no noise and no landmarks, a robot keeps the trace that it starts with: 2 × 0.01² or 2 × 0.05².
SURE = {"start": [2, 2, 0], "start_std": [0.01, 0.01, 0], "alphas": [0, 0, 0, 0]}
UNSURE = {"start": [2, 3.5, 0], "start_std": [0.05, 0.05, 0], "alphas": [0, 0, 0, 0]}
BOUND = 0.001  # between those two traces


@pytest.fixture
def world(tmp_path):
    """Two rooms, with a door at x = 6 that is wide enough for both robots to drive straight through."""
    path = tmp_path / "world.yaml"
    sections = {
        "map": {"bounds": [0, 0, 12, 6], "walls": [[[6, 0], [6, 1]], [[6, 5], [6, 6]]]},
        "robots": {"sure": SURE, "unsure": UNSURE},
        "regions": {"west": {"point": [2, 2]}, "east": {"point": [10, 2]}},
    }
    path.write_text(yaml.safe_dump(sections))
    gate = Door(between=("west", "east"), segment=((6, 1), (6, 5)), max_trace=BOUND)
    return replace(read_world(path), doors={"gate": gate})


def drive_east(world, robot, from_x, to_x, **doors):
    """At 0.5 m/s along the robot's own line, timed as if it had left its start at time 0."""
    start_x, y, _ = world.robots[robot].start
    covariance = np.zeros((3, 3)).tolist()
    trajectory = [Step((x, y, 0.0), covariance, [], time=2 * (x - start_x)) for x in np.arange(from_x, to_x + 0.1, 0.5)]
    duration = 2 * (to_x - from_x)
    return PlannedAction("drive", [robot], trajectory[0].time, duration, 0, Terms(), trajectory, robot=robot, **doors)


def failures_of(world, actions):
    runs = tracker_for(world, actions).run(TRIALS, (0,))
    return [(failure.index, failure.cause, failure.count) for failure in failures(runs, actions)]


def test_a_door_s_bound_does_not_bind_a_robot_that_stays_away_from_it(world):
    actions = [
        drive_east(world, "unsure", 2, 4),
        drive_east(world, "sure", 2, 5, door="gate"),
        drive_east(world, "sure", 5, 10, open_door="gate"),
    ]
    assert failures_of(world, actions) == []


def test_a_door_s_bound_binds_the_robot_that_approaches_it(world):
    actions = [drive_east(world, "sure", 2, 4), drive_east(world, "unsure", 2, 5, door="gate")]
    assert failures_of(world, actions) == [(1, "door bound not met", TRIALS)]


def test_a_door_that_one_robot_has_opened_is_shut_to_another(world):
    actions = [
        drive_east(world, "sure", 2, 5, door="gate"),
        drive_east(world, "sure", 5, 10, open_door="gate"),
        drive_east(world, "unsure", 2, 10),
    ]
    assert failures_of(world, actions) == [(2, "hit a shut door", TRIALS)]


def test_the_paths_of_all_runs_can_be_kept_and_the_runs_stay_the_same(world, monkeypatch):
    monkeypatch.setattr("mptp.execution.fleet._POSITIONS_AT_ONCE", 1)  # so that there are several batches
    tracker = tracker_for(world, [drive_east(world, "sure", 2, 4), drive_east(world, "unsure", 2, 4)])
    usual, whole = tracker.run(200, (0,)), tracker.run(200, (0,), keeps_all_paths=True)
    assert (len(usual.traces), len(whole.traces)) == (150, 400) and np.array_equal(
        usual.rows, whole.rows, equal_nan=True
    )
    ends = np.array([trace[-1] for trace in whole.traces]).reshape(200, 2, 2)
    assert np.abs(ends - whole.rows[:, None, [X, Y]]).sum(axis=2).min(axis=1).max() < 1e-6
