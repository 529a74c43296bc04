"""Lower bounds on lengths, against closed forms, a plain visibility graph by shapely, and paths that are driven."""

import math
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import shapely
import yaml
from PIL import Image

import mptp
from benchmarks.problems import visits
from mptp.motion import grown_obstacles, visibility
from mptp.motion.visibility import least_lengths
from mptp.world.reader import read_world
from mptp.world.scene import build_scene, fits
from tests.support import box, open_world, positions

WALL = {"walls": [[[6, 0], [6, 5]]], "wall_thickness": 0.2}


def read(folder, points=((1, 1),), **sections):
    (folder / "world.yaml").write_text(yaml.safe_dump(open_world(points, **sections)))
    return read_world(folder / "world.yaml")


def bounds(world, radius, *places):
    return least_lengths(world, build_scene(world), radius, [np.reshape(each, (-1, 2)) for each in places])


def round_the_wall(grown_by):
    """From (4, 2) over the end of `WALL` to (8, 2): two tangents and an arc."""
    to_the_end = math.hypot(2, 3)
    arc = 2 * (math.atan2(3, 2) + math.asin(grown_by / to_the_end))
    return 2 * math.sqrt(to_the_end**2 - grown_by**2) + grown_by * arc


@pytest.mark.parametrize("radius", [0.0, 0.05, 0.3, 1.2])
def test_the_way_round_a_wall_is_two_tangents_and_an_arc(tmp_path, radius):
    lengths = bounds(read(tmp_path, map=WALL), radius, (4, 2), (8, 2))
    exact = round_the_wall(radius + 0.1)
    assert 0.999 * exact <= lengths[0, 1] == lengths[1, 0] <= exact
    assert lengths[0, 0] == lengths[1, 1] == 0


def test_a_point_goes_from_corner_to_corner_of_added_clutter(tmp_path):
    world = read(tmp_path).cluttered([box(5, -1, 7, 5)])
    exact = 2 * math.hypot(1, 3) + 2
    assert exact - 0.005 <= bounds(world, 0.0, (4, 2), (8, 2))[0, 1] <= exact


def test_a_clear_line_is_exact_between_the_nearest_points_and_an_empty_place_is_infinite(tmp_path):
    lengths = bounds(read(tmp_path, map=WALL), 0.2, [(1, 1), (2, 3)], [], [(5, 7), (8, 2)])
    np.testing.assert_array_equal(lengths, [[0, math.inf, 5], [math.inf] * 3, [5, math.inf, 0]])


def test_doors_are_open_even_two_in_a_row(tmp_path):
    walls = [[[x, low], [x, high]] for x in (5, 7) for low, high in ((0, 1), (3, 6))]
    doors = {f"d{x}": {"segment": [[x, 1], [x, 3]], "between": ["r0", "r1"]} for x in (5, 7)}
    world = read(tmp_path, [(4, 2), (8, 2)], map={"walls": walls}, doors=doors)
    assert bounds(world, 0.2, (4, 2), (8, 2))[0, 1] == 4


@pytest.mark.parametrize(("gap", "fits_through"), [(0.401, True), (0.39, False)])
def test_a_gap_counts_if_the_disc_fits_through(tmp_path, gap, fits_through):
    walls = [[[6, 0], [6, 1.9 - gap / 2]], [[6, 2.1 + gap / 2], [6, 5]]]
    length = bounds(read(tmp_path, map=WALL | {"walls": walls}), 0.2, (4, 2), (8, 2))[0, 1]
    assert length == pytest.approx(4 if fits_through else round_the_wall(0.3), rel=1e-3)


def test_the_straight_line_stands_in_where_there_is_no_way_or_no_room(tmp_path):
    shut = read(tmp_path, map={"walls": [[[6, 0], [6, 8]]]})
    assert bounds(shut, 0.2, (4, 2), (8, 2))[0, 1] == 4
    lengths = bounds(read(tmp_path, map=WALL), 0.2, [(1, 1), (5.75, 2)], (8, 2), (4, 2))
    assert lengths[0, 1] == lengths[1, 0] == 2.25
    assert lengths[1, 2] == pytest.approx(round_the_wall(0.3), rel=1e-3)


def plain_lengths(solid, points):
    """By testing the line between every two vertices of the space outside `solid`."""
    nodes = np.concatenate([points, np.unique(shapely.get_coordinates(solid), axis=0)])
    pairs = np.array(list(combinations(range(len(nodes)), 2)))
    core = solid.buffer(-1e-7, join_style="mitre")
    shapely.prepare(core)
    clear = pairs[~shapely.intersects(core, shapely.linestrings(nodes[pairs]))]
    graph = nx.Graph((a, b, {"weight": math.dist(nodes[a], nodes[b])}) for a, b in clear.tolist())
    trees = [nx.single_source_dijkstra_path_length(graph, start) for start in range(len(points))]
    return np.array([[tree.get(end, math.inf) for end in range(len(points))] for tree in trees])


def scattered(folder, seed):
    """Walls and triangles that may cross, points among them, and lengths that a disc of radius 0.3 can keep to."""
    random = np.random.default_rng(seed)
    centres = random.uniform((1, 1), (11, 7), (8, 1, 2))
    walls = centres[:5] + random.uniform(-2.5, 2.5, (5, 2, 2))
    triangles = centres[5:] + random.uniform(-1.5, 1.5, (3, 3, 2))
    if seed % 2:  # whole metres put many corners in line
        walls = walls.round()
    world = read(folder, map={"walls": walls.tolist(), "obstacles": triangles.tolist(), "wall_thickness": 0.12})
    points = random.uniform(0, (12, 8), (60, 2))
    points = points[fits(world, build_scene(world), points, 0.33)][:6]
    wider = 1 / math.cos(math.pi / 16)  # so that shapely's polygons lie outside the discs
    shapes = [
        shapely.box(0, 0, 12, 8).exterior.buffer(0.3, join_style="mitre"),
        *shapely.buffer(shapely.linestrings(walls), 0.36 * wider, quad_segs=6),
        *shapely.buffer(shapely.polygons(triangles), 0.3 * wider, quad_segs=6),
    ]
    return world, points, plain_lengths(shapely.union_all(shapes), points)


@pytest.mark.parametrize("seed", range(8))
def test_bounds_lie_just_below_a_plain_graph_round_slightly_larger_obstacles(tmp_path, seed):
    world, points, upper = scattered(tmp_path, seed)
    lengths = bounds(world, 0.3, *points)
    has_way = np.isfinite(upper)
    assert (lengths <= upper + 1e-9).all()
    assert (lengths[has_way] >= 0.99 * upper[has_way]).all()


def test_a_map_with_too_much_on_it_loses_specks_first_and_walls_last(tmp_path, monkeypatch):
    specks = [box(x, y, x + 0.01, y + 0.01) for x in np.arange(4.05, 8, 0.4).tolist() for y in (0.8, 1.2, 3, 3.5, 4)]
    world = read(tmp_path, map=WALL | {"obstacles": specks})
    monkeypatch.setattr(grown_obstacles, "_FEWEST_PIECES", 1)
    monkeypatch.setattr(visibility, "_SAMPLED_VERTICES", 50)
    found = []
    for work in (math.inf, 600, -1):
        monkeypatch.setattr(visibility, "_MOST_WORK", work)
        found.append(bounds(world, 0.25, (4, 2), (8, 2))[0, 1])
    assert found[0] > found[1] + 0.3
    assert found[1] >= 0.999 * round_the_wall(0.35)
    assert found[2] == 4


def maze(seed):
    """Partitions that leave a gap at the top and at the bottom in turn."""
    random = np.random.default_rng(seed)
    walls = []
    for number, x in enumerate((2.5, 4.8, 7.2, 9.5)):
        tip = (np.array([x, (6, 2)[number % 2]]) + random.uniform(-0.4, 0.4, 2)).tolist()
        walls.append([[x, 8 * (number % 2)], tip])
    return open_world([(1, 1), (11, 7)], map={"walls": walls})


def as_grid(folder, world):
    """The same walls on a ROS map."""
    y, x = (np.mgrid[:80, :120] + 0.5) / 10
    blocked = shapely.contains_xy(shapely.MultiLineString(world["map"]["walls"]).buffer(0.1), x, y)
    Image.fromarray(np.where(blocked, 0, 254).astype(np.uint8)[::-1]).save(folder / "map.pgm")
    spec = {"image": "map.pgm", "resolution": 0.1, "origin": [0, 0, 0], "negate": 0}
    (folder / "map.yaml").write_text(yaml.safe_dump(spec | {"occupied_thresh": 0.65, "free_thresh": 0.196}))
    return world | {"map": str(folder / "map.yaml")}


@pytest.mark.parametrize(("seed", "on_a_grid"), [(0, False), (1, False), (2, True), (3, True)])
def test_a_driven_path_is_never_shorter_and_not_much_longer(tmp_path, seed, on_a_grid):
    world = maze(seed)
    if on_a_grid:
        world = as_grid(tmp_path, world)
    files = visits(tmp_path, world)
    path = positions(mptp.solve(*files, cost="petlon", risk=False, shortcuts=True))
    driven = shapely.LineString(path).length
    assert 0.99 * driven <= bounds(read_world(files[2]), 0.2, path[0], path[-1])[0, 1] <= driven
