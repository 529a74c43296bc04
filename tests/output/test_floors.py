"""A plan across floors, as text, exports and figures. The distances are those that `two_floors` states."""

import csv
import io
from itertools import combinations, pairwise

import numpy as np
import pytest
import yaml
from matplotlib.collections import LineCollection, PolyCollection
from msgspec.structs import replace

import mptp
from benchmarks.problems import visits
from mptp.base.errors import InputError
from mptp.execution.runs import COLUMNS, Runs, X, Y
from mptp.output.canvas import new_figure
from mptp.output.comparison_figure import comparison_figure
from mptp.output.exports import exported
from mptp.output.panels import FloorGrid
from mptp.output.plan_figure import plan_figure
from mptp.output.runs_figure import _MovingParts
from mptp.output.world_figure import world_figure
from mptp.world.reader import read_world
from tests.support import open_world, two_floors


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return visits(tmp_path_factory.mktemp("floors"), two_floors(), stops=["r2"])


@pytest.fixture(scope="module")
def plan(files):
    return mptp.solve(*files, risk=False, cost="petlon")


def panels_of(figure):
    return {axes.get_title(): axes for axes in figure.axes}


def marks(axes, label):
    return [tuple(point) for line in axes.lines if line.get_label() == label for point in line.get_xydata()]


def words(axes):
    return [text.get_text() for text in axes.texts]


def test_the_text_names_the_ride_in_a_comment(plan):
    [line] = [line for line in str(plan).splitlines() if "lift" in line]
    assert line.startswith(";") and "lift east from ground to first" in line and line.endswith("for 20.0 s")


@pytest.mark.parametrize("format", ["nav2", "nav2-path"])
def test_an_exported_path_ends_at_the_ride(plan, format):
    entries = [entry for entry in yaml.safe_load(exported(plan, format))["actions"] if entry["floor"]]
    below, above = entries
    assert (below["floor"], above["floor"]) == ("ground", "first") and below["action"] == above["action"]
    assert below["ride"] == {"lift": "east", "from_floor": "ground", "to_floor": "first", "seconds": 20}
    assert above["ride"] is None
    paths = []
    for entry in entries:
        poses = entry["poses"] if format == "nav2" else entry["path"]["poses"]
        paths.append(np.array([[pose["pose"]["position"][axis] for axis in "xy"] for pose in poses]))
    assert [tuple(path[-1]) for path in paths] == [(9, 1), (-3, 14)]
    if format == "nav2-path":
        assert tuple(paths[1][0]) == (3, 14)
        assert max(np.hypot(*np.diff(path, axis=0).T).max() for path in paths) <= 0.05 + 1e-9


def test_a_timed_export_keeps_each_schedule_to_one_floor(plan):
    timed = replace(plan, settings=replace(plan.settings, sequential=False))
    below, above = (entry for entry in yaml.safe_load(exported(timed, "nav2"))["actions"] if entry["floor"])
    enters, *cabin_below = below["schedule"][-1]
    leaves, *cabin_above = above["schedule"][0]
    assert (cabin_below, cabin_above) == ([9, 1], [3, 14])
    assert leaves == above["start"] == pytest.approx(enters + 20)
    assert below["start"] + below["duration"] == pytest.approx(leaves)


def test_the_table_names_each_floor_and_the_lift(plan):
    rows = list(csv.DictReader(io.StringIO(exported(plan, "csv").decode())))
    [(before, after)] = [(one, other) for one, other in pairwise(rows) if one["floor"] != other["floor"]]
    assert [before[key] for key in ("x", "y", "floor")] == ["9.0", "1.0", "ground"]
    assert [after[key] for key in ("x", "y", "floor")] == ["3.0", "14.0", "first"]
    assert [row for row in rows if row["lift"]] == [after] and after["lift"] == "east"


def test_each_floor_has_a_panel_in_its_own_coordinates(plan, files):
    figure = plan_figure(plan, read_world(files[2]))
    ground, first = (panels_of(figure)[floor] for floor in ("ground", "first"))
    assert first.get_xlim() == pytest.approx((-4, 4), abs=0.5) and first.get_ylim() == pytest.approx((10, 16), abs=0.5)
    assert (marks(ground, "lift"), marks(first, "lift")) == ([(9, 1)], [(3, 14)])
    assert (marks(ground, "start"), marks(first, "start")) == ([(1, 1)], [])
    assert "leg 1 to first" in words(ground) and "leg 1 from ground" in words(first)
    for axes in (ground, first):
        points = np.concatenate([line.get_xydata() for line in axes.lines])
        assert all(axes.viewLim.contains(*point) for point in points)
    traces = figure.axes[-1]
    assert traces.lines[0].get_xdata()[-1] == pytest.approx(8 + 6, rel=0.05)


def test_a_plan_is_not_drawn_on_a_world_without_its_floors(plan, tmp_path):
    (tmp_path / "flat.yaml").write_text(yaml.safe_dump(open_world([(1, 1)])))
    with pytest.raises(InputError, match="no `floors`"):
        plan.plot(tmp_path / "plan.png", tmp_path / "flat.yaml")


@pytest.fixture
def failed_upstairs(files):
    """The world, and one run that takes the lift and then fails."""
    world = read_world(files[2])
    path = [("ground", (1, 1)), ("ground", (9, 1)), ("first", (3, 14)), ("first", (0, 13))]
    trace = np.array([world.building.to_plane(*place) for place in path])
    rows = np.zeros((1, COLUMNS))
    rows[0, [X, Y]] = trace[-1]
    return world, Runs(rows, np.zeros(0), [trace])


def test_runs_and_failures_show_only_on_their_floor(plan, failed_upstairs):
    world, runs = failed_upstairs
    figure = comparison_figure(world, {"one": (runs, plan.actions), "other": None})
    panels = dict(zip(world.building.floors, figure.axes[::2], strict=True))
    for floor, points in {"ground": [[1, 1], [9, 1]], "first": [[3, 14], [0, 13]]}.items():
        [paths] = [each for each in panels[floor].collections if isinstance(each, LineCollection)]
        np.testing.assert_allclose(paths.get_segments()[0], points)
        assert panels[floor].get_title().endswith(floor)
    assert marks(panels["first"], "failure") == [(0, 13)]
    assert np.isnan(marks(panels["ground"], "failure")).all()


def test_a_floor_without_landmarks_is_shaded_as_blind(tmp_path):
    world = two_floors()
    del world["floors"]["first"]["landmarks"]
    (tmp_path / "world.yaml").write_text(yaml.safe_dump(world))
    [shading] = panels_of(world_figure(read_world(tmp_path / "world.yaml"), "dark upstairs"))["first"].images
    assert shading.get_array()[..., 3].min() > 0.4


@pytest.mark.parametrize(("point_count", "floor"), [(2, "ground"), (3, "first")])
def test_an_animated_robot_is_on_one_floor_at_a_time(failed_upstairs, point_count, floor):
    world, runs = failed_upstairs
    shown = []
    for panel in FloorGrid(world).add_to(new_figure(6, 3)):
        _MovingParts(panel, runs).draw(point_count)
        [robots] = [each for each in panel.axes.collections if isinstance(each, PolyCollection)]
        shown += [panel.floor] * len(robots.get_paths())
    assert shown == [floor]


@pytest.mark.end_to_end
def test_twenty_floors_stay_large_enough_to_read(tmp_path):
    floors = {f"f{number}": {"map": {"bounds": [0, 0, 30, 15]}} for number in range(20)}
    world = {"floors": floors, "robot": {"start": [1, 1, 0]}, "regions": {}}
    (tmp_path / "world.yaml").write_text(yaml.safe_dump(world, sort_keys=False))
    figure = world_figure(read_world(tmp_path / "world.yaml"), "tower")
    figure.draw_without_rendering()
    boxes = [axes.get_window_extent() for axes in figure.axes]
    assert list(panels_of(figure)) == list(floors)
    assert min(box.width for box in boxes) / figure.dpi > 3
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
