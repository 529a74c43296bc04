"""`mptp import`, on a building that is laid out in metres here and then drawn in pixels."""

import cmath
import math
import os
from pathlib import Path

import numpy as np
import pytest
import shapely
import yaml

import mptp
from benchmarks.problems import ROOT
from mptp.interop.rmf.building_file import read_building
from mptp.world.reader import read_world
from tests.support import run

PUBLIC = Path(os.environ.get("MPTP_DATA", "/nowhere"), "sites/rmf")
needs_data = pytest.mark.skipif(not PUBLIC.is_dir(), reason="MPTP_DATA is not set")
CORNERS = [0, 10, 10 - 6j, -6j]
LIFT = 8 - 3j
BOTH_WAYS = {"bidirectional": [4, True], "graph_idx": [2, 0]}


def level(factor, shift, names, elevation):
    """A room of 10 by 6 m, with a lane from (1, -3) by (4, -3) into the lift, and a one-way loop by (4, -1)."""

    def pixels(point):
        drawn = factor * point + shift
        return [drawn.real, -drawn.imag]

    points = [*CORNERS, 1 - 3j, 4 - 3j, LIFT + 0.02, 4 - 1j]
    vertices = [[*pixels(point), 0, names.get(index, "")] for index, point in enumerate(points)]
    return {
        "elevation": elevation,
        "vertices": vertices,
        "fiducials": [[*pixels(corner), f"f{index}"] for index, corner in enumerate(CORNERS[:3])],
        "measurements": [[0, 1, {"distance": [3, 10 if elevation == 0 else 77]}]],
        "walls": [[index, (index + 1) % 4, {}] for index in range(4)],
        "lanes": [
            [4, 5, BOTH_WAYS | {"speed_limit": [3, 0.25]}],
            [5, 6, BOTH_WAYS],
            [5, 7, {"graph_idx": [2, 0], "orientation": [1, "forward"]}],
            [7, 4, {"graph_idx": [2, 0], "orientation": [1, ""]}],
            [4, 7, {"graph_idx": [2, 3], "bidirectional": [4, True]}],
        ],
    }


@pytest.fixture
def building():
    """The upper level's drawing has another scale, and is turned and moved. The cabin is turned to open westwards."""
    lower = level(20, 0, {4: "dock", 5: "Café (east)", 7: "store"}, 0)
    lower["vertices"][4].append({"is_charger": [4, True]})
    lower["doors"] = [[0, 1, {"name": [1, "front"]}]]
    upper = level(cmath.rect(31, 0.4), 100 - 50j, {4: "101", 5: "desk", 7: "Store", 0: "corner"}, 4)
    lift = {"x": 160, "y": 60, "width": 2, "depth": 1.6, "yaw": math.pi / 2, "reference_floor_name": "L1"}
    lift |= {"doors": {"d": {"x": 0, "y": 0.9, "width": 1.2}}, "level_doors": {"L1": ["d"], "L2": ["d"]}}
    return {"name": "small", "levels": {"L1": lower, "L2": upper}, "lifts": {"main": lift}}


def imported(folder, building, *flags):
    (folder / "small.building.yaml").write_text(yaml.safe_dump(building, sort_keys=False))
    return run("import", "small.building.yaml", "--out", "world.yaml", *flags, cwd=folder)


def visit(world, *regions):
    problem = f"""(define (problem p) (:domain visits) (:objects {" ".join(regions)} - region)
      (:init (robot_in {regions[0]}) (= (act-cost) 0)) (:goal (visited {regions[-1]})) (:metric minimize (act-cost)))"""
    world.with_name("problem.pddl").write_text(problem)
    domain = ROOT / "pddl_domains/visits.pddl"
    return mptp.solve(domain, world.with_name("problem.pddl"), world, cost="euclidean", risk=False)


def test_levels_are_laid_on_the_reference_level_and_names_are_made_plain_and_distinct(tmp_path, building):
    result = imported(tmp_path, building)
    world = yaml.safe_load((tmp_path / "world.yaml").read_text())
    places = {name: (region["floor"], *region["point"]) for name, region in world["regions"].items()}
    lower = {"dock": ("L1", 1, -3), "Cafe_east_": ("L1", 4, -3), "store_L1": ("L1", 4, -1)}
    assert places == lower | {"place_101": ("L2", 1, -3), "desk": ("L2", 4, -3), "Store_L2": ("L2", 4, -1)}
    assert world["lifts"]["main"]["stops"] == {"L1": [8, -3], "L2": [8, -3]} and world["robot"]["start"][:2] == [1, -3]
    for words in ("taken to be open (1)", "--graph: 3", "too near a wall for the robot: corner", "'101' to place_101"):
        assert words in result.stdout


def test_a_cabin_has_walls_with_a_gap_as_wide_as_its_door(tmp_path, building):
    imported(tmp_path, building)
    drawing = yaml.safe_load((tmp_path / "world.yaml").read_text())["floors"]["L2"]["map"]
    walls = shapely.MultiLineString(drawing["walls"]).buffer(drawing["wall_thickness"] / 2)
    assert walls.distance(shapely.Point(7.2, -3)) == pytest.approx(0.6, abs=0.002)
    assert all(walls.contains(shapely.Point(point)) for point in [(8.8, -3), (8, -2), (8, -4), (7.2, -2.2)])


def test_a_plan_keeps_to_the_lanes_their_directions_and_their_speed_limits(tmp_path, building):
    imported(tmp_path, building)
    [drive] = visit(tmp_path / "world.yaml", "dock", "store_l2").actions
    assert drive.length == pytest.approx(7 + 4 + 2)  # the short lane from the store to the dock is one-way
    slow = [step for step in drive.trajectory if step.speed_limit == 0.25]
    assert slow and all(step.floor == "L1" and step.pose[0] < 4.001 for step in slow)


def test_another_graph_has_its_own_lanes_and_no_lift_that_they_do_not_enter(tmp_path, building):
    assert "connect to another floor: main" in imported(tmp_path, building, "--graph", "3").stdout
    assert visit(tmp_path / "world.yaml", "dock", "store_l1").length == pytest.approx(math.hypot(3, 2))


def test_of_two_namesakes_the_one_on_the_chosen_graph_keeps_the_name(tmp_path):
    vertices = [[0, 5, 0, "bay"], [0, 0, 0, "bay"], [3, 0, 0, ""]]
    levels = {"L1": {"vertices": vertices, "lanes": [[1, 2, BOTH_WAYS]]}}
    imported(tmp_path, {"coordinate_system": "cartesian_meters", "levels": levels})
    regions = read_world(tmp_path / "world.yaml").regions
    assert (regions["bay"].point, regions["bay_2"].point) == ((0, 0), (0, 5))


def test_cartesian_metres_keep_their_y_and_one_level_needs_no_floors(tmp_path):
    vertices = [[0, 0, 0, "a"], [3, 4, 0, "a"], [5, 5, 0, None, {}]]
    result = imported(tmp_path, {"coordinate_system": "cartesian_meters", "levels": {1: {"vertices": vertices}}})
    world = read_world(tmp_path / "world.yaml")
    assert {name: region.point for name, region in world.regions.items()} == {"a": (0, 0), "a_2": (3, 4)}
    assert world.building is None and "no lanes" in result.stdout


@pytest.mark.parametrize(
    ("keys", "value", "words"),
    [
        (["coordinate_system"], "wgs84", "wgs84 coordinates are geographic"),
        (["coordinate_system"], "web_mercator", "web_mercator coordinates are geographic"),
        (["reference_level_name"], "L3", "unknown level 'L3'"),
        (["levels"], {f"L{number}": {} for number in range(21)}, "limit of 20"),
        (["levels", "L1", "measurements"], [], "no measurement"),
        (["levels", "L1", "measurements", 0, 1], 0, "lie apart"),
        (["levels", "L1", "measurements", 0, 2, "distance", 1], 1e7, "would be refused"),
        (["levels", "L2", "fiducials"], [[0, 0, "f0"]], "L2 cannot be laid on L1"),
        (["levels", "L1", "lanes", 0, 1], -1, "no vertex -1"),
        (["levels", "L1", "vertices", 0], [1, 2], "expected a vertex"),
        (["levels", "L1", "vertices", 0, 0], float("nan"), "finite number"),
        (["lifts", "main", "level_doors", "L2"], ["e"], "unknown door 'e'"),
    ],
)
def test_a_faulty_building_is_refused_and_nothing_is_written(tmp_path, building, keys, value, words):
    part = building
    for key in keys[:-1]:
        part = part[key]
    part[keys[-1]] = value
    result = imported(tmp_path, building)
    assert result.returncode == 2 and result.stderr.startswith("small.building.yaml:") and words in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["small.building.yaml"]


@needs_data
@pytest.mark.end_to_end
def test_the_public_hotel_has_its_cabins_on_its_lifts_and_a_way_between_its_floors(tmp_path):
    source = PUBLIC / "hotel/hotel.building.yaml"
    hotel = read_building(source)
    by_rmf_s_own_tools = {  # metres from each cabin's vertex to its lift's centre
        "L1": {"Lift1": 0, "Lift2": 0},
        "L2": {"Lift1": 0.03157, "Lift2": 0.00247},
        "L3": {"Lift1": 0.00269, "Lift2": 0.00247},
    }
    for name, section in yaml.safe_load(source.read_text())["levels"].items():
        rows = zip(section["vertices"], hotel.levels[name].vertices, strict=True)
        cabins = {row[4]["lift_cabin"][1]: vertex.point for row, vertex in rows if "lift_cabin" in str(row)}
        misses = {lift: abs(at - hotel.lifts[lift].centre) for lift, at in cabins.items()}
        assert misses == pytest.approx(by_rmf_s_own_tools[name], abs=1e-5)
    assert run("import", source, "--out", tmp_path / "hotel.yaml").returncode == 0
    end = visit(tmp_path / "hotel.yaml", "tinybot_charger", "l2_room1").actions[-1].trajectory[-1]
    assert end.floor == "L2"
    np.testing.assert_allclose(end.pose[:2], (14.18, -8.29), atol=0.005)
