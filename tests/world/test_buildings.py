"""Worlds with floors: reading them, and that each floor means in the plane what it would mean alone."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
import shapely
import yaml
from msgspec import UNSET

from mptp.analysis.studies.reader import Inputs, _digest
from mptp.base.errors import InputError
from mptp.base.records import Origin, PlannedAction, Step, Terms
from mptp.output.text import world_text
from mptp.pddl.reader import read_source
from mptp.world.field import build_field, room_at
from mptp.world.plane import in_plane, on_floors, origin_in_plane, origin_on_floors
from mptp.world.reader import read_world
from mptp.world.scene import build_barriers, fits
from mptp.world.travel import Travel
from tests.support import box, open_world, saved_mask, two_floors

NO_DOUBT = ((0.0, 0.0, 0.0),) * 3
ROOM = {"map": {"bounds": [0, 0, 10, 6]}}


def read(folder, content):
    path = folder / "world.yaml"
    path.write_text(yaml.safe_dump(content, sort_keys=False, default_flow_style=None))
    return read_world(path)


def with_upstairs(**keys):
    content = two_floors()
    content["floors"]["first"] |= keys
    return content


def with_stops(**stops):
    return two_floors(lifts={"east": {"stops": stops, "seconds": 20}})


def drive(*steps):
    return PlannedAction("go", [], 0, 0, 0, Terms(), list(steps))


@pytest.fixture
def unlike_floors(tmp_path):
    """A drawn floor and two turned grids with rules of their own. Gives the building, and each floor read alone."""
    random = np.random.default_rng(0)
    floors = {"drawn": {"map": {"bounds": [-3, -2, 5, 4], "walls": [[[0, -2], [0, 1]]], "wall_thickness": 0.4}}}
    floors["drawn"]["zones"] = {"slow": {"polygon": box(-500, 0, 500, 500), "speed": 0.1}}
    for name, resolution, origin in (("fine", 0.07, [-1.3, 0.4, 0.5]), ("coarse", 0.25, [5e5, 4e6, -2.0])):
        shades = np.full((60, 70), 254)
        shades[20:30, 10:50] = 0
        patches = np.kron(random.choice([255, 255, 120, 0], (6, 6)), np.ones((9, 9)))
        x, y, _ = origin
        laid = {"origin": [x - 50 * resolution, y - 50 * resolution, 0.1], "resolution": 2 * resolution}
        floors[name] = {
            "map": saved_mask(tmp_path, shades, name, resolution=resolution, origin=origin).name,
            "keepout": saved_mask(tmp_path, patches, f"{name}_out", mode="scale", **laid).name,
            "speed_mask": saved_mask(tmp_path, patches.T, f"{name}_slow", mode="scale", **laid).name,
            "zones": {"slow": {"polygon": box(x - 1, y - 1, x + 1, y + 1), "speed": 0.3}},
        }
    rest = {"robot": {"start": [-2, 0, 0]}, "regions": {}}
    alone = {name: read(tmp_path, floor | rest) for name, floor in floors.items()}
    return read(tmp_path, {"floors": floors} | rest), alone


def points_on(world, count=600):
    frame = world.floor.frame
    return frame.to_world(np.random.default_rng(1).uniform(0, (frame.width, frame.height), (count, 2)))


def test_a_robot_fits_in_the_plane_where_it_would_on_each_floor_alone(unlike_floors):
    world, alone = unlike_floors
    barriers = build_barriers(world)
    field = build_field(world.floor)
    for name, floor in alone.items():
        points = points_on(floor)
        moved = points + world.building.floors[name].offset
        is_free = fits(floor, build_barriers(floor), points, 0.2)
        assert 0 < is_free.sum() < len(points)
        np.testing.assert_array_equal(fits(world, barriers, moved, 0.2), is_free)
        walls = shapely.linestrings(floor.floor.capsules[:, :4].reshape(-1, 2, 2))
        room = (shapely.distance(shapely.points(points)[:, None], walls) - floor.floor.capsules[:, 4]).min(axis=1)
        np.testing.assert_allclose(room_at(field, moved)[is_free], room[is_free], atol=0.25)  # a wall's half and a cell
        assert np.median(abs(room_at(field, moved) - room)) < 1e-6
    between = np.column_stack([world.building.borders, [0, 0]])
    assert world.bars(between).all()


def test_a_way_takes_and_costs_what_it_would_on_each_floor_alone(unlike_floors):
    world, alone = unlike_floors
    for name, floor in alone.items():
        line = points_on(floor, 50)
        expected = Travel(floor).measure_line(line)
        assert (expected.priced > expected.lengths).any()
        measures = Travel(world).measure_line(line + world.building.floors[name].offset)
        np.testing.assert_allclose(measures, expected, rtol=1e-6)


def test_a_ride_has_no_length_and_costs_the_metres_of_its_time(tmp_path):
    world = read(tmp_path, two_floors(robot={"speed": 0.8}))
    stops = world.building.lifts["east"].stops
    line = np.array([world.regions["r0"].point, stops["ground"], stops["first"], world.regions["r2"].point])
    measures = Travel(world).measure_line(line)
    assert measures.lengths.tolist() == [8, 0, 6]
    assert measures.slowed.tolist() == measures.priced.tolist() == [8, 16, 6]
    assert world.building.lift_between(stops["first"], stops["ground"]) == "east"
    assert world.building.lift_between(line[0], stops["first"]) is None


def test_twenty_floors_have_as_fine_a_field_as_one(tmp_path):
    room = {"map": {"bounds": [0, 0, 3, 2]}}
    rest = {"robot": {"start": [1, 1, 0]}, "regions": {}}
    tower = read(tmp_path, {"floors": dict.fromkeys(range(20), room)} | rest)
    assert list(tower.building.floors) == [str(number) for number in range(20)]
    assert build_field(tower.floor).spacing == build_field(read(tmp_path, room | rest).floor).spacing


def test_a_floor_comes_back_in_its_own_coordinates(tmp_path):
    content = with_upstairs(
        landmarks={"l0": [0.1, 15.3]},
        doors={"d": {"between": ["r2", "r3"], "segment": [[0.7, 10], [0.7, 16]]}},
        unknown_obstacles=[box(1.1, 11, 2, 12)],
        moving_obstacles=[{"route": [[-0.3, 11], [2, 11]]}],
        lanes={"nodes": {"a": [0, 11], "b": [1, 11]}, "edges": [["a", "b"]]},
    )
    content["regions"]["r3"] = {"floor": "first", "polygon": box(1.1, 13.3, 2, 14)}
    world = read(tmp_path, content)
    upstairs = world.on_floor("first")
    assert upstairs.landmarks == {"l0": (0.1, 15.3)}
    assert upstairs.regions["r3"].polygon[0] == (1.1, 13.3)
    assert upstairs.doors["d"].segment == ((0.7, 10), (0.7, 16))
    assert upstairs.unknown_obstacles[0][0] == (1.1, 11)
    assert upstairs.moving_obstacles[0].route[0] == (-0.3, 11)
    assert [world.spot(point) for point in world.lanes.nodes.values()] == [
        "(0.0, 11.0) on first",
        "(1.0, 11.0) on first",
    ]
    downstairs = world.on_floor("ground")
    assert (list(downstairs.regions), downstairs.doors, downstairs.lanes) == (["r0", "r1"], {}, None)
    assert downstairs.landmarks == {"l0": (5, 0.5)}


def test_a_plan_goes_into_the_plane_and_comes_back_unchanged(tmp_path):
    world = read(tmp_path, with_upstairs(landmarks={"l0": [0, 15]}))
    action = drive(
        Step((1.1, 1.0, 0.0), NO_DOUBT, ["l0"], floor="ground"),
        Step((9.0, 1.0, 0.0), NO_DOUBT, [], floor="ground"),
        Step((3.0, 14.0, 0.0), NO_DOUBT, [], floor="first", lift="east"),
        Step((-0.1, 14.0, 3.0), NO_DOUBT, ["l0"], mean=(-0.2, 14.1, 3.0), floor="first"),
    )
    [moved] = in_plane(world, [action])
    assert world.spot(world.landmarks[moved.trajectory[-1].landmarks[0]]) == "(0.0, 15.0) on first"
    assert moved.length == pytest.approx(11) == action.length
    assert on_floors(world, [moved]) == [action]


def test_what_is_blocked_on_one_floor_reaches_no_other(tmp_path):
    world = read(tmp_path, two_floors())
    start = Step((-3.0, 14.0, 0.0), NO_DOUBT, [], floor="first")
    origin = Origin([], 0, {"": start}, blocked=[box(-900, -900, 0, 900)], blocked_floors=["first"])
    resumed = world.resumed(origin_in_plane(world, origin))
    points = np.array([region.point for region in world.regions.values()])
    assert resumed.bars(points).tolist() == [False, False, True]
    assert origin_on_floors(world, resumed.origin).robots == {"": start}


@pytest.mark.parametrize(
    ("content", "floor", "x", "words"),
    [
        (two_floors(), "roof", 1, "unknown floor 'roof'"),
        (two_floors(), UNSET, 1, "names none"),
        (two_floors(), "ground", 20, "off the map of the floor 'ground'"),
        (open_world([(1, 1)]), "ground", 1, "has no `floors`"),
    ],
)
def test_a_plan_of_another_building_is_refused(tmp_path, content, floor, x, words):
    with pytest.raises(InputError, match=words):
        in_plane(read(tmp_path, content), [drive(Step((x, 1, 0), NO_DOUBT, [], floor=floor))])


def test_robots_may_start_at_one_point_of_different_floors(tmp_path):
    robots = {"A": {"start": [1, 1, 0]}, "b": {"start": [1, 1, 0], "floor": 2}}
    world = read(tmp_path, {"floors": {"lower deck": ROOM, 2: ROOM}, "robots": robots, "regions": {}})
    assert [world.spot(robot.start, "g") for robot in world.robots.values()] == ["(1, 1) on lower deck", "(1, 1) on 2"]


def test_the_gap_between_floors_is_wider_than_a_beam_is_long(tmp_path):
    world = read(tmp_path, two_floors(laser={"range": 30}))
    one, other = (shapely.Polygon(part.frame.corners) for part in world.floor.parts)
    assert one.distance(other) > 30


LIFT = {"stops": {"ground": [9, 1], "first": [3, 14]}, "seconds": 20}
DOOR = {"between": ["r0", "r1"], "segment": [[3, 0], [3, 6]]}


@pytest.mark.parametrize(
    ("content", "in_line", "words"),
    [
        (two_floors(**ROOM), "bounds", "`map` or `floors`, but not both"),
        (two_floors(floors={}), "floors", "at least one floor"),
        (two_floors(floors=dict.fromkeys(range(21), ROOM)), "0:", "21 floors are more than the limit of 20"),
        (two_floors(lifts=dict.fromkeys(range(51), LIFT)), "0:", "51 lifts are more than the limit of 50"),
        (two_floors(floors={" ": ROOM}), "map", "blank"),
        (two_floors(robot={"floor": "First"}), "First", "unknown floor 'First'; did you mean 'first'"),
        (two_floors(robot={"start": [20, 3, 0]}), "start", r"\(20, 3\) on ground lies .* off the map"),
        (two_floors(regions={"r": {"floor": 3, "point": [1, 1]}}), "floor: 3", "unknown floor '3'"),
        (two_floors(landmarks={"l": [1, 1]}), "l:", "`landmarks` belongs to one of them"),
        (two_floors(bodies={"b": {"polygon": box(0, 0, 1, 1), "height": 1}}), "b:", "not support floors and lifts"),
        (two_floors(lifts={"a": LIFT, "b": LIFT}), "9, 1", "also that of the lift 'a'"),
        (two_floors(doors={"d": DOOR | {"between": ["r0", "r2"]}}), "r2", "two regions on one floor"),
        (with_upstairs(doors={"d": DOOR}), "between", "is on first, but its regions are not"),
        (with_upstairs(zones={"z": {"polygon": box(0, 0, 1, 1)}}), "polygon", "has no rule"),
        (with_upstairs(keepout="none.yaml"), "none.yaml", "does not exist"),
        (with_stops(ground=[9, 1]), "9, 1", "stops on at least two floors"),
        (with_stops(ground=[9, 1], roof=[2, 2]), "roof", "unknown floor 'roof'"),
        (with_stops(ground=[9, 1], first=[9, 2]), "9, 2", r"at \(9, 2\) on first lies in a wall"),
        (open_world([(1, 1)], lifts={"east": LIFT}), "east", "lifts need `floors`"),
        (open_world([(1, 1)], robot={"floor": "first"}), "first", "no `floors`"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, content, in_line, words):
    with pytest.raises(InputError, match=words) as caught:
        read(tmp_path, content)
    path, line, *_ = str(caught.value).split(":")
    assert path.endswith("world.yaml")
    assert in_line in (tmp_path / "world.yaml").read_text().splitlines()[int(line) - 1]


def test_show_lists_each_floor_and_lift(tmp_path):
    lines = world_text(read(tmp_path, two_floors())).splitlines()
    assert lines[3:] == [
        "Floor first: x from -4.00 to 4.00 m, y from 10.00 to 16.00 m",
        "  Regions (1): r2",
        "  Landmarks (1): l1",
        "Lift east: (9, 1) on ground, (3, 14) on first; a ride takes 20 s",
    ]


def test_a_study_tells_buildings_apart_by_their_lifts_and_masks(tmp_path):
    (tmp_path / "any.pddl").write_text("()")
    source = read_source(tmp_path / "any.pddl")

    def key(content):
        sent = pickle.dumps(replace(read(tmp_path, content), place=math.hypot))  # as to a worker
        return _digest(Inputs(source, source, pickle.loads(sent)))

    masked = with_upstairs(speed_mask=saved_mask(tmp_path, [[0]], origin=[0, 12, 0]).name)
    slower = two_floors(lifts={"east": LIFT | {"seconds": 21}})
    assert len({key(each) for each in (two_floors(), two_floors(), masked, slower)}) == 3
