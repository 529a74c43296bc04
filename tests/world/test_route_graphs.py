"""Reading lanes, from Nav2's route graphs and from the world file."""

import json
import pickle

import pytest

from benchmarks.problems import ROOT
from mptp.analysis.studies.reader import read_study
from mptp.base import limits
from mptp.base.errors import InputError
from mptp.world.lanes import Lane
from mptp.world.reader import read_world

WORLD = "map: {bounds: [0, 0, 9, 9]}\nrobot: {start: [1, 1, 0]}\nregions: {}\nlanes: %s\n"


def node(number, x, y, **properties):
    return {"properties": {"id": number, **properties}, "geometry": {"type": "Point", "coordinates": [x, y]}}


def edge(start, end, **metadata):
    properties = {"id": 1, "startid": start, "endid": end, "metadata": metadata}
    return {"properties": properties, "geometry": {"type": "MultiLineString", "coordinates": [[[7, 7], [8, 8]]]}}


NODES = [node(1, 1, 1), node(2, 5, 1)]


def lanes_of(folder, section):
    (folder / "world.yaml").write_text(WORLD % section)
    return read_world(folder / "world.yaml").lanes


def graph_of(folder, content):
    if not isinstance(content, str):
        content = json.dumps({"type": "FeatureCollection", "features": content})
    (folder / "graph.geojson").write_text(content)
    return lanes_of(folder, "graph.geojson")


def test_edges_run_between_their_nodes_and_keep_their_speed_limits(tmp_path):
    area = {"properties": None, "geometry": {"type": "Polygon"}}
    there = edge(1, 2, speed_limit=50, penalty=3)
    lanes = graph_of(tmp_path, [there, *NODES, edge(2, 1, abs_speed_limit=0.2, speed_limit=0), there, edge(1, 1), area])
    assert lanes.edges == [Lane("1", "2", speed_percent=50), Lane("2", "1", speed=0.2)]
    assert lanes.segments() == [((1, 1), (5, 1)), ((5, 1), (1, 1))]
    assert [lane.top_speed(1.2) for lane in lanes.edges] == [0.6, 0.2]
    assert [lane.top_speed(0.1) for lane in lanes.edges] == [0.05, 0.1]


def test_lanes_can_be_listed_in_the_world_file(tmp_path):
    lanes = lanes_of(tmp_path, "{nodes: {a: [1, 1], 2: [5, 1]}, edges: [[a, 2]]}")
    assert lanes.segments() == [((1, 1), (5, 1))]
    with pytest.raises(InputError, match=r"world.yaml:4:41: unknown node 'b'"):
        lanes_of(tmp_path, "{nodes: {a: [1, 1]}, edges: [[a, b]]}")
    with pytest.raises(InputError, match=r"world.yaml:4:8: the route graph .* does not exist"):
        lanes_of(tmp_path, "missing.geojson")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"features":\n [,]}', r":2:3: not valid GeoJSON"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        ("{}", "not a GeoJSON FeatureCollection"),
        (NODES, "there is no lane"),
        ([*NODES, edge(1, 3)], r"features\[2\]: endid is 3, but no node has that id"),
        ([*NODES, node(2, 6, 6)], r"features\[2\]: another node has the id 2"),
        ([node(1, float("nan"), 0)], r"features\[0\]: .*geometry.coordinates\[0\]"),
        ([*NODES, edge(1, 2, speed_limit=-5)], r"features\[2\]: .*speed_limit"),
        ([*NODES, edge(1, 2, abs_speed_limit=1e-320)], r"features\[2\]: abs_speed_limit .* at least 0.001"),
        ([node(1, 0, 0), node(2, 6e4, 0), edge(1, 2)], "60,000 m long in all, more than the limit of 50,000"),
        ([{}] * (limits.LANE_FEATURES + 1), "more than the limit of 50,000"),
    ],
)
def test_a_bad_graph_is_refused_with_its_place_and_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"graph.geojson.*{message}"):
        graph_of(tmp_path, content)


def test_a_studys_key_follows_the_graphs_content(tmp_path):
    task = f"domain: {ROOT}/pddl_domains/visits.pddl, problem: {ROOT}/problems/two-ways.pddl"
    (tmp_path / "study.yaml").write_text(f"problems: [{{{task}, world: world.yaml}}]")
    keys = set()
    for last in (edge(1, 2), edge(1, 2, penalty=1), edge(2, 1), edge(1, 2, speed_limit=50)):
        graph_of(tmp_path, [*NODES, last])
        study = pickle.loads(pickle.dumps(read_study(tmp_path / "study.yaml")))
        keys.add(study.runs[0].key)
    assert len(keys) == 3  # a penalty has no bearing on a plan


def test_what_is_probably_a_slip_is_warned_of(tmp_path, caplog):
    graph_of(tmp_path, [node(1, 1, 1, frame="odom"), node(2, 5, 1), edge(1, 2, speed_limit=0.85), edge(1, 2)])
    for words in ("the frame 'odom'", "means 0.85% of full speed", "the lane from 1 to 2 is listed again"):
        assert words in caplog.text


@pytest.mark.parametrize("name", ["aws", "depot", "sample", "turtlebot3"])
def test_nav2s_own_graphs_are_read_whole(public_data, tmp_path, name):
    path = public_data / "sites" / "route_graphs" / name / f"{name}_graph.geojson"
    properties = [feature["properties"] for feature in json.loads(path.read_text())["features"]]
    pairs = {(each["startid"], each["endid"]) for each in properties if each.get("startid") != each.get("endid")}
    assert {(int(lane.start), int(lane.end)) for lane in lanes_of(tmp_path, path).edges} == pairs
