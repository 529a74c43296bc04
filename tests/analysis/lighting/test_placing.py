"""New landmarks, judged by solving and simulating the file that is written."""

import pytest
import shapely

import mptp
from benchmarks.problems import ROOT, read_yaml, visits

WORLD = """# a corridor
map:
  bounds: [0, 0, 24, 2.4]   # narrow
robot: {start: [1, 1.2, 0]}
landmarks:
  first: [0, 1.2]  # by the door

# where to go
regions: {r0: {point: [1, 1.2]}, r1: {point: [22, 1.2]}}
"""


def files(folder, text):
    (folder / "old.yaml").write_text(text)
    return *visits(folder, read_yaml(folder / "old.yaml"))[:2], folder / "old.yaml"


@pytest.mark.end_to_end
def test_few_landmarks_on_walls_make_a_corridor_safe_and_the_file_keeps_its_text(tmp_path):
    found = mptp.place_landmarks(*(given := files(tmp_path, WORLD)), 0.03)
    found.save(new := tmp_path / "new.yaml")
    found.plot(tmp_path / "both.png")
    assert found.risks[0] > 0.2 and 1 <= len(found.landmarks) <= 3 and given[2].read_text() == WORLD
    assert all(shapely.box(0, 0, 24, 2.4).exterior.distance(shapely.Point(p)) < 0.1 for p in found.landmarks.values())
    assert "".join(line for line in new.read_text().splitlines(True) if not line.startswith("  new")) == WORLD
    assert mptp.simulate(mptp.solve(*given[:2], new), new, 4000, seed=9).success_rate > 0.97


def test_a_laser_s_blind_stretch_is_lit(tmp_path):
    text = WORLD.replace("22,", "14,") + "laser: {range: 2}\namcl: tuned\n"
    text = text.replace("1.2, 0]}", "1.2, 0], alphas: [0.002, 0.0005, 0.06, 0.002]}")
    found = mptp.place_landmarks(*files(tmp_path, text), 0.05)
    assert found.risks[0] > 0.05 >= found.risk_limit and found.landmarks


def test_a_gap_that_is_too_narrow_in_any_light_is_named(tmp_path, caplog):
    text = WORLD.replace("# narrow", "\n  walls: [[[12, 0], [12, 0.95]], [[12, 1.53], [12, 2.4]]]")
    with pytest.raises(mptp.LimitError, match=r"near \(1[12]\.\d, 1\.\d\).*too narrow in any light"):
        mptp.place_landmarks(*files(tmp_path, text), 0.03)
    assert "probably fail" not in caplog.text  # which every plan on the way would


def test_the_map_is_still_found_from_another_folder(tmp_path):
    task = ROOT / "pddl_domains/visits.pddl", ROOT / "problems/ros-map.pddl"
    mptp.place_landmarks(*task, ROOT / "worlds/ros-map.yaml", 0.2).save(tmp_path / "new.yaml")
    assert (tmp_path / read_yaml(tmp_path / "new.yaml")["map"]).samefile(ROOT / "worlds/floor.yaml")
