import contextlib
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import mptp
from benchmarks.problems import ROOT
from mptp.world.reader import read_world

WORLD = """format: 1
map:
  bounds: [0, 0, 8, 6]
  walls: [[[4, 0], [4, 2]]]
  obstacles: [[[6, 4], [7, 4], [7, 5]]]
robot:
  start: [1, 1, 0]
  radius: 0.2
landmarks: {printer: [3, 3]}
regions:
  a: {point: [1, 1]}
  b: {polygon: [[5, 1], [7, 1], [7, 3]]}
doors:
  d: {between: [a, b], segment: [[4, 2], [4, 3]], max_trace: 1}
"""


def written(folder, text):
    (folder / "world.yaml").write_text(text)
    return folder / "world.yaml"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("radius", "radios", "8:3: robot: unknown key 'radios'; did you mean 'radius'?"),
        ("0.2", ".nan", "8:11: robot.radius: expected a finite number, found '.nan'"),
        ("0.2", "1e999", "8:11: robot.radius: expected a finite number"),
        ("0.2", "-0.2", "8:11: robot.radius: expected a number of at least 0"),
        ("0.2", "true", "8:11: robot.radius: expected a finite number"),
        ("  b:", "  a:", "12:3: duplicate key 'a'; it is also on line 11"),
        ("  b:", "  A:", "12:6: duplicate name 'A'"),
        ("[1, 1, 0]", "[1, 1]", "7:10: robot.start: expected a list of 3, found a list of 2"),
        ("[1, 1, 0]", "[4, 1, 0]", "7:10: the start (4, 1) lies in a wall"),
        ("[1, 1, 0]", "[3.8, 1, 0]", "7:10: the start (3.8, 1) is within 0.2 m"),
        ("point: [1, 1]", "point: [6.8, 4.3]", "11:6: the region 'a' at (6.8, 4.3) lies in a wall"),
        ("[[5, 1], [7, 1], [7, 3]]", "[[9, 1], [11, 1], [11, 3]]", "12:6: the region 'b' has no room for the robot"),
        ("[7, 1], [7, 3]]", "[7, 3], [7, 1], [5, 3]]", "12:16: this polygon crosses itself"),
        ("[a, b]", "[a, bb]", "14:20: unknown region 'bb'; did you mean 'b'?"),
        ("format: 1", "format: 2\nnew: 1", "1:9: this mptp reads world format 1, not 2"),
        ("  start: [1, 1, 0]\n", "", "7:3: robot: the key 'start' is missing"),
        ("[0, 0, 8, 6]", "[0, 0, 8, 6", "4:8: not valid YAML"),
        ("[0, 0, 8, 6]", "[" * 300 + "]" * 300, "nested deeper than the limit"),
        ("[0, 0, 8, 6]", "[0, 0, 8000, 6000]", "more than the limit of 100,000 samples"),
        ("format: 1", "planner: {cost: mtpt}", "1:17: planner.cost: unknown choice 'mtpt'"),
    ],
)
def test_an_error_names_the_place_and_the_cause(old, new, message, tmp_path):
    with pytest.raises(mptp.InputError, match=r"world\.yaml:.*" + re.escape(message)):
        mptp.roadmap(written(tmp_path, WORLD.replace(old, new, 1)))


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_a_mutated_world_raises_only_our_error(tmp_path, data):
    texts = [WORLD, *((ROOT / f"worlds/{name}.yaml").read_text() for name in ("platforms", "pick-and-place"))]
    words = re.findall(r"[\w.]+|\s+|.", data.draw(st.sampled_from(texts)))
    for _ in range(data.draw(st.integers(1, 3))):
        replacement = data.draw(
            st.sampled_from([*words, "", "~", "*x", "&x ", "!!binary ", "? ", "-1", "0", "1e-300", "<<"])
        )
        words[data.draw(st.integers(0, len(words) - 1))] = replacement
    with contextlib.suppress(mptp.InputError):
        assert read_world(written(tmp_path, "".join(words))).robot.radius >= 0
