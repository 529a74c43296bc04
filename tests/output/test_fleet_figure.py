"""A large fleet's figures can be read."""

from itertools import combinations

import numpy as np
import pytest
import yaml

import mptp
from benchmarks.fleets import jobs
from mptp.execution.runs import ACTION, Runs
from mptp.output.canvas import new_figure
from mptp.output.panels import Panel
from mptp.output.plan_figure import plan_figure
from mptp.output.runs_figure import _MovingParts
from mptp.output.world_figure import draw_world
from mptp.world.reader import read_world


@pytest.fixture
def crowded(tmp_path):
    """Twelve robots, and regions that lie far closer than their names are wide."""
    world = {
        "map": {"bounds": [0, 0, 40, 20]},
        "robots": {f"bot{number}": {"start": [1, 1 + number, 0]} for number in range(12)},
        "regions": {f"shelf{number}": {"point": [20 + 0.1 * number, 10]} for number in range(20)},
    }
    (tmp_path / "world.yaml").write_text(yaml.safe_dump(world))
    return read_world(tmp_path / "world.yaml")


def test_names_move_apart_or_are_left_out(crowded):
    figure = new_figure(6, 3)
    axes = figure.subplots()
    draw_world(Panel(axes, "", crowded, crowded))
    figure.canvas.draw()
    boxes = [text.get_window_extent() for text in axes.texts if text.get_visible()]
    assert 5 <= len(boxes) < 20
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_each_robot_of_a_large_fleet_has_a_panel_with_only_its_own_legs(tmp_path):
    rows = {"a": 1, "b": 3, "c": 5, "d": 7}
    world = {
        "map": {"bounds": [0, 0, 4, 8]},
        "robots": {robot: {"start": [1, y, 0]} for robot, y in rows.items()},
        "regions": {f"{robot}{x}": {"point": [x, y]} for robot, y in rows.items() for x in (1, 3)},
    }
    files = jobs(
        tmp_path, world, {robot: f"{robot}1" for robot in rows}, [f"(robot_at {each} {each}3)" for each in rows]
    )
    figure = plan_figure(mptp.solve(*files, risk=False, cost="petlon"), read_world(files[2]))
    panels = {axes.get_title(): axes for axes in figure.axes}
    for robot, y in rows.items():
        points = np.concatenate([line.get_xydata() for line in panels[robot].lines])
        assert points[:, 1] == pytest.approx(y, abs=0.5)
        assert np.ptp(points[:, 0]) == pytest.approx(2)


@pytest.mark.parametrize(("ticks", "shown"), [(2.5, "time 10 s"), (0.0, "")])
def test_the_animation_tells_the_time_if_the_runs_were_timed(crowded, ticks, shown):
    paths = [np.linspace(robot.start[:2], (30, 10), 9) for robot in crowded.robots.values()]
    runs = Runs(np.full((1, ACTION + 1), -1.0), np.zeros(0), paths, ticks=ticks, robots=len(paths))
    figure = new_figure(6, 3)
    axes = figure.subplots()
    _MovingParts(Panel(axes, "", crowded, crowded), runs).draw(5)
    assert [text.get_text() for text in axes.texts] == [shown]
