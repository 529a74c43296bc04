"""The draft of a building: each floor's items, the lifts, and what saving keeps."""

import msgspec
import pytest
import yaml

from mptp.base.errors import InputError
from mptp.editor.checking import Check
from mptp.editor.draft import Draft
from mptp.editor.layout import Item, Layout
from mptp.editor.server import Editor, Submission
from tests.support import saved_mask, two_floors

BUILDING = """# a small clinic
floors:
  ground:
    map: {bounds: [0, 0, 10, 6]}   # the lobby
    landmarks:
      sign: [5, 0.1]   # by the desk
    unknown_obstacles: [[[4, 5], [5, 5], [5, 5.5]]]
  01:
    map: {bounds: [-4, 10, 4, 16], obstacles: [[[0, 11], [1, 11], [1, 12], [0, 12]]]}
    landmarks: {sign: [0, 15.9]}
    zones:
      wet: {polygon: [[-1, 13], [0, 13], [0, 15]], speed: 0.2}   # mopped at noon
lifts:
  east: {stops: {ground: [9, 1], 01: [3, 14]}, seconds: 20}   # timed by hand
robot: {start: [1, 1, 0], floor: ground}
regions:
  r0: {point: [1, 1]}
  r1: {floor: 01, point: [-3, 14]}
"""


@pytest.fixture
def draft(tmp_path):
    (tmp_path / "world.yaml").write_text(BUILDING)
    return Draft(tmp_path / "world.yaml")


def as_the_page_has_it(draft):
    return msgspec.json.decode(msgspec.json.encode(draft.layout), type=Layout)


def item_of(layout, name, floor=msgspec.UNSET):
    return next(item for item in layout.all_items if (item.name, item.floor) == (name, floor))


def test_saving_changes_only_the_entries_of_the_floor_that_was_edited(draft):
    layout = as_the_page_has_it(draft)
    assert draft.document(layout).text == BUILDING
    item_of(layout, "sign", "01").keys["point"] = [2, 15.9]
    item_of(layout, "sign", "ground").name = "desk"
    item_of(layout, "east").keys["seconds"] = 35
    item_of(layout, "r1").keys["point"] = [-3, 15]
    draft.save(layout, draft.version, False)
    expected = BUILDING.replace("[0, 15.9]", "[2, 15.9]").replace("sign: [5", "desk: [5")
    expected = expected.replace("seconds: 20", "seconds: 35").replace("[-3, 14]", "[-3, 15]")
    assert draft.path.read_text().replace("'01'", "01") == expected


def test_a_floor_keeps_its_map_when_all_its_items_go_and_takes_changes_from_the_disk(draft):
    layout = as_the_page_has_it(draft)
    layout = layout.with_items([item for item in layout.all_items if item.floor != "ground"])
    layout.zones.append(Item("new", "zone", "wet", {"polygon": [[2, 2], [3, 2], [3, 3]], "keepout": True}, "ground"))
    draft.path.write_text(BUILDING.replace("[0, 0, 10, 6]", "[0, 0, 11, 6]"))
    draft.save(layout, draft.version, anyway=True)
    ground = yaml.safe_load(draft.path.read_text())["floors"]["ground"]
    assert ground["map"] == {"bounds": [0, 0, 11, 6]} and ground["unknown_obstacles"]
    assert not ground["landmarks"] and ground["zones"]["wet"]["keepout"] is True
    assert "# mopped at noon" in draft.path.read_text()


def test_a_mistake_leads_to_its_item_on_its_floor(draft):
    layout = as_the_page_has_it(draft)
    zone = item_of(layout, "wet", "01")
    zone.keys["polygon"] = [[-1, 13], [0, 14], [0, 13], [-1, 14]]
    item_of(layout, "east").keys["stops"]["01"] = [0.5, 11.5]
    found = {each.item: each.message for each in Check(draft, layout).run()}
    assert "crosses itself" in found[zone.id]
    assert "(0.5, 11.5) on 01" in found["lift east"]


def test_a_building_with_no_start_can_still_be_shown(draft):
    layout = as_the_page_has_it(draft)
    layout.robot["floor"] = "01"
    world = Check(draft, layout.with_items([item for item in layout.all_items if item.kind != "start"])).world()
    assert world.on_floor("01").landmarks == {"sign": (0, 15.9)}


def test_an_item_on_an_unknown_floor_is_refused(draft):
    layout = as_the_page_has_it(draft)
    item_of(layout, "sign", "01").floor = "roof"
    with pytest.raises(InputError, match="unknown floor 'roof'"):
        draft.save(layout, draft.version, False)
    assert draft.path.read_text() == BUILDING


def test_the_masks_and_lanes_are_those_of_the_floor_in_view(tmp_path):
    world = two_floors()
    world["floors"]["ground"]["keepout"] = saved_mask(tmp_path, [[0, 254], [254, 254]]).name
    world["floors"]["first"]["lanes"] = {"nodes": {"a": [3, 14], "b": [-3, 14]}, "edges": [["a", "b"]]}
    (tmp_path / "world.yaml").write_text(yaml.safe_dump(world))
    draft = Draft(tmp_path / "world.yaml")
    ground, first = (Editor(draft, None).site(Submission(draft.layout, floor=floor)) for floor in ("ground", "first"))
    assert [mask["label"] for mask in ground["masks"]] == ["keepout"] and not ground["lanes"]
    assert not first["masks"] and list(first["lanes"]) == [((3, 14), (-3, 14))]
