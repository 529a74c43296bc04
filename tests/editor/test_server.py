"""The page's server, over loopback, and the draft behind it."""

import http.client
import json
from urllib.parse import urlsplit

import msgspec
import pytest
import yaml

import mptp
from benchmarks.page import serving
from benchmarks.problems import ROOT
from mptp.cli.example_files import write_example
from mptp.editor.checking import Check
from mptp.editor.draft import Draft
from mptp.editor.layout import Item, Layout
from mptp.editor.task import TaskFiles
from tests.support import box, open_world, run


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    write_example("patrol", folder := tmp_path_factory.mktemp("served"))
    with serving(folder, "world.yaml") as address:
        parts = urlsplit(address)
        assert parts.hostname == "127.0.0.1"

        def ask(path, body=None, **headers):
            connection = http.client.HTTPConnection("127.0.0.1", parts.port, timeout=120)
            path = path.replace("TOKEN", parts.query.removeprefix("token="))
            data = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request("GET" if body is None else "POST", path, data, headers)
            return (response := connection.getresponse()).status, response.read()

        yield ask, folder


def test_only_its_own_page_with_the_token_is_answered(server):
    ask, _ = server
    assert ask("/?token=TOKEN")[0] == ask("/TOKEN/main.js")[0] == ask("/TOKEN/world")[0] == 200
    assert {ask(path)[0] for path in ("/", "/?token=%C3%A9", "/world", "/guess/world", "/main.js?token=TOKEN")} == {403}
    assert ask("/TOKEN/world", Host="example.org")[0] == 403
    assert {ask("/TOKEN/cancel", {}, Origin=each)[0] for each in ("http://example.org", "null")} == {403}


def test_a_request_can_name_no_file_and_no_code(server):
    ask, folder = server
    opened, before = json.loads(ask("/TOKEN/world")[1]), (folder / "world.yaml").read_bytes()
    asked = {"layout": opened["layout"], "version": opened["version"]}
    assert {ask(f"/TOKEN/{name}")[0] for name in ("../server.py", "..%2fserver.py", "world.yaml")} == {404}
    for body in (asked | {"path": "other.yaml"}, asked | {"cost": "own.py:cost"}, b"{", b"[" * 9999, b"\xff"):
        assert ask("/TOKEN/save", body)[0] == ask("/TOKEN/plan", body)[0] == 400
    for changes in ({"map": "other.yaml"}, {"robot": {"radius": -1}}):
        assert ask("/TOKEN/save", asked | {"layout": opened["layout"] | changes})[0] == 400
    assert ask("/TOKEN/save", b"", **{"Content-Length": "5000000"})[0] == 413
    assert ask("/TOKEN/save", asked | {"version": "that of another page"})[0] == 409
    assert (folder / "world.yaml").read_bytes() == before


@pytest.mark.parametrize("path", [p for p in (ROOT / "worlds").glob("*.yaml") if p.stem not in ("floor", "study")])
def test_an_example_has_no_mistake_and_keeps_its_text(path):
    draft = Draft(path)
    assert draft.document(draft.layout).text == path.read_text()
    assert [each for each in Check(draft, draft.layout).run() if not each.is_warning] == []


def test_each_mistake_is_found_with_its_item_in_the_command_lines_words(tmp_path):
    world = open_world([(1, 1), (3, 3), (11, 7)], map={"obstacles": [box(2, 2, 4, 4)], "walls": [[[9, 0], [9, 8]]]})
    world["regions"]["bow"] = {"polygon": [[5, 5], [6, 6], [6, 5], [5, 6]]}
    world |= {"doors": {"d": {"between": ["r0", "nowhere"], "segment": [[7, 1], [7, 2]]}}, "landmarks": {"l": [3, 3]}}
    (path := tmp_path / "world.yaml").write_text(yaml.safe_dump(world))
    draft = Draft(path)
    found = {each.item: each.message for each in Check(draft, draft.layout).run()}
    assert found.keys() == {"region r1", "region r2", "region bow", "door d", "landmark l"}
    assert "cannot be reached" in found["region r2"] and found["region bow"] in run("show", path).stderr
    (layout := Draft(path).layout).items[0].keys["start"] = [3, 3, 0]
    assert "start" in [each.item for each in Check(draft, layout).run()]


def test_a_second_robot_makes_a_fleet(tmp_path):
    write_example("patrol", tmp_path)
    layout = Draft(tmp_path / "world.yaml").layout
    layout.items[0].name = "a"
    layout.items.append(Item("new", "start", "b", {"start": [0.1, 1, 0]}))
    draft = Draft(tmp_path / "world.yaml")
    assert [each.item for each in Check(draft, layout).run()] == ["new"]
    layout.items[-1].keys["start"][0] = 2
    draft.save(layout, draft.version, False)
    saved = yaml.safe_load(draft.path.read_text())
    assert saved["robots"] == {"a": {"start": [0, 1, 0]}, "b": {"start": [2, 1, 0]}} and "start" not in saved["robot"]


def test_changes_on_disk_are_merged_and_an_undo_after_saving_brings_comments_back(tmp_path):
    text = "map: {bounds: [0, 0, 9, 9]}\nregions:\n  a: {point: [1, 1]}  # first\n  b: {point: [2, 2]}\n"
    (path := tmp_path / "world.yaml").write_text(text)
    draft, fewer, moved = Draft(path), Draft(path).layout, Draft(path).layout
    del fewer.items[0]
    for layout in (fewer, draft.layout):
        draft.save(layout, draft.version, False)
    assert path.read_text() == text
    path.write_text(text.replace("2, 2", "3, 3"))
    moved.items[0].keys["point"] = [5, 5]
    draft.save(moved, draft.version, True)
    assert path.read_text() == text.replace("2, 2", "3, 3").replace("1, 1", "5, 5")


def test_a_new_world_takes_no_files_place_and_an_unfinished_one_opens_again(tmp_path):
    write_example("patrol", tmp_path)
    (first := Draft(tmp_path / "floor.yaml")).save(first.layout, first.version, False)
    assert Draft(tmp_path / "floor.yaml").path.name == "floor-world-2.yaml" and not Draft(first.path).is_new
    with pytest.raises(mptp.InputError, match="is a folder"):
        Draft(tmp_path)


@pytest.mark.parametrize(("example", "places"), [("patrol", "dock kitchen office"), ("two-ways", "home lab")])
def test_the_problems_places_are_offered(tmp_path, example, places):
    write_example(example, tmp_path)
    layout, task = Draft(tmp_path / "world.yaml").layout, TaskFiles(tmp_path / "domain.pddl", tmp_path / "problem.pddl")
    assert task.needs(layout)["places"] == []
    layout.items, layout.attachments = [], {}
    assert sorted(task.needs(layout)["places"]) == sorted(places.split())


def test_a_client_that_sends_no_zones_leaves_those_of_the_file(tmp_path):
    zones = {"slow": {"polygon": box(4, 4, 6, 6), "speed": 0.2}}
    (path := tmp_path / "world.yaml").write_text(yaml.safe_dump(open_world([(1, 1), (3, 3)], zones=zones)))
    draft = Draft(path)
    sent = {key: msgspec.to_builtins(draft.layout)[key] for key in ("items", "robot", "laser", "attachments")}
    assert {item["kind"] for item in sent["items"]} == {"start", "region"}
    sent["robot"]["speed"] = 0.9
    draft.save(msgspec.convert(sent, Layout), draft.version, anyway=False)
    saved = yaml.safe_load(path.read_text())
    assert saved["zones"] == zones and saved["robot"]["speed"] == 0.9
