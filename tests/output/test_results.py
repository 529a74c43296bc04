import csv
import math

import pytest
import yaml

import mptp
from benchmarks.problems import example, visits, write
from tests.support import open_world


@pytest.fixture(scope="module")
def plan():
    return mptp.solve(*example("office", "office-2"))


def test_a_saved_plan_loads_whole_and_shows_in_a_notebook(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    assert mptp.Plan.load(tmp_path / "plan.json") == plan
    assert plan._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 1,\n x', r":2:2: "), ('{"format": 2}', "format 1, not 2"), ("[]", "not a result")],
)
def test_a_damaged_result_file_is_bad_input(text, message, tmp_path):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(mptp.InputError, match=message):
        mptp.Plan.load(tmp_path / "plan.json")


def test_the_nav2_export_holds_the_whole_route(plan, tmp_path):
    plan.export(tmp_path / "route.yaml", "nav2")
    actions = yaml.safe_load((tmp_path / "route.yaml").read_text())["actions"]
    assert [(each["name"], bool(each["poses"])) for each in actions] == [
        (a.name, bool(a.trajectory)) for a in plan.actions
    ]
    here, length = (2, 2), 0
    for stamped in (pose for action in actions for pose in action["poses"]):
        position, turn = stamped["pose"]["position"], stamped["pose"]["orientation"]
        dx, dy = position["x"] - here[0], position["y"] - here[1]
        assert stamped["header"] == {"frame_id": "map"}
        assert 2 * math.atan2(turn["z"], turn["w"]) == pytest.approx(math.atan2(dy, dx))
        here, length = (position["x"], position["y"]), length + math.hypot(dx, dy)
    assert length == pytest.approx(plan.length)


def test_names_stay_text_in_csv_and_svg(tmp_path):
    world = open_world([(1, 1), (4, 1)], landmarks={"=1+1,<b>$x_{$": [2, 2]})
    world["regions"]["<i>$a_{$"] = {"point": [5, 5]}
    files = visits(tmp_path, open_world([(1, 1), (4, 1)]))
    plan = mptp.solve(*write(tmp_path, *files[:2], world))
    plan.export(tmp_path / "steps.csv", "csv")
    plan.plot(tmp_path / "plan.svg")
    rows = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    assert len(rows) == len(plan.actions[0].trajectory) and rows[-1]["landmarks"] == "'=1+1,<b>$x_{$"
    assert "<i>" not in (tmp_path / "plan.svg").read_text()


def test_every_point_of_a_sequential_plan_has_its_time():
    plan = mptp.solve(*example("patrol", "patrol"), cost="petlon")
    for action in filter(lambda each: each.trajectory, plan.actions):
        first, last = action.trajectory[0], action.trajectory[-1]
        assert (first.time, last.time) == pytest.approx((action.start, action.start + action.terms.control / 0.5))
