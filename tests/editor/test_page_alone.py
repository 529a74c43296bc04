"""From a bare map to a plan with no other file: places, walls and jobs in Chromium."""

import itertools
import json

import pytest
import shapely
from PIL import Image
from playwright.sync_api import expect

from benchmarks.page import drag, on_screen, serving
from benchmarks.problems import read_yaml
from tests.editor import test_page
from tests.editor.test_page import click, on_floor, points_of, press, save
from tests.support import run, two_floors

pytestmark = test_page.pytestmark
first_page, page, world = test_page.first_page, test_page.page, test_page.world  # the fixtures
MAP = "{image: hall.png, resolution: 0.1, origin: [0, 0, 0], negate: 0, free_thresh: 0.2, occupied_thresh: 0.6}"
NAME = "<img src=x> Küche"
LABELS_SIDES = """[...document.querySelectorAll(".label text")]
    .map((label) => label.getBoundingClientRect()).map(({ left, top, right, bottom }) => [left, top, right, bottom])"""


def type_into(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Tab")


def test_from_a_bare_map_to_a_timetable_and_files_that_solve_reads(page, tmp_path):
    Image.new("L", (80, 50), 254).save(tmp_path / "hall.png")
    (tmp_path / "hall.yaml").write_text(MAP)
    with serving(tmp_path, "hall.yaml") as address:
        page.goto(address)
        press(page, "the start")
        click(page, (2, 1))
        press(page, "Point region")
        click(page, (5, 1), (2, 3))
        press(page, "Wall")
        click(page, (3.5, 0), (3.5, 1.5), (3.5, 1.5))
        page.keyboard.press("Escape")
        expect(page.locator(".chosen .handle")).to_have_count(2)
        drag(page, (3.5, 1.5), (3.5, 2.5))
        press(page, "Visit all", "+ Delivery")
        type_into(page, "Latest (s)", "1")
        press(page, "Plan")
        expect(page.locator(".jobs li").nth(2)).to_contain_text("cannot be done")
        page.locator(".job").nth(2).click()
        type_into(page, "Latest (s)", "200")
        type_into(page, "Load", "3")
        type_into(page, "Capacity", "2")
        expect(page.locator("#mistakes")).to_contain_text("Job 3: the delivery from region1 to region2")
        type_into(page, "Capacity", "3")
        press(page, "Move up job 3", "Delete job 3")
        page.get_by_label("It has a battery").check()
        page.get_by_label("Add a charger at").select_option("region1")
        click(page, (5, 1))
        type_into(page, "Name", NAME)
        press(page, "Plan")
        expect(page.locator(".timetable")).to_contain_text(NAME)
        legs = [points_of(page, f".leg:nth-child({number}) polyline") for number in (1, 2, 3)]
        with page.expect_download() as download:
            page.get_by_role("link", name="Plan").click()
        download.value.save_as(tmp_path / "plan.json")
        save(page)
    assert shapely.MultiLineString(legs).distance(shapely.LineString([(3.5, 0), (3.5, 2.5)])) > 0.2
    assert page.locator("img").count() == 0
    assert read_yaml(tmp_path / "hall-jobs.yaml") == {
        "format": 1,
        "jobs": [{"visit": NAME}, {"from": NAME, "to": "region2", "latest": 200, "load": 3}],
        "capacity": 3,
        "battery": {"metres": 400, "seconds": 120, "chargers": [NAME]},
    }
    files = tmp_path / "hall-jobs.yaml", "--world", tmp_path / "hall-world.yaml"
    assert run("solve", *files, "--no-risk", "--out", tmp_path / "own.json").returncode == 0
    own, given = (json.loads((tmp_path / name).read_text()) for name in ("own.json", "plan.json"))
    assert own["actions"] == given["actions"]


def test_a_fleet_in_a_building_gets_a_timetable_each(page, tmp_path):
    building = two_floors()
    del building["robot"]["start"]
    building["robots"] = {"Émile 1": {"start": [1, 1, 0]}, "bob": {"start": [1, 3, 0]}}
    (tmp_path / "site.yaml").write_text(json.dumps(building, ensure_ascii=False))
    (tmp_path / "day.yaml").write_text("jobs: [{visit: r1, seconds: 60}, {visit: r2}]\nreturn: false\n")
    with serving(tmp_path, "site.yaml", "--jobs", "day.yaml") as address:
        page.goto(address)
        press(page, "Plan")
        expect(page.locator(".timetable")).to_have_count(2)
        expect(page.locator("#result")).to_contain_text("take the lift")
        expect(page.locator(".timeline")).to_contain_text("Émile 1")
        on_floor(page, "ground")
        page.get_by_label("Places").select_option(label="r2 (first)")
        expect(page.locator("#floors [aria-pressed=true]")).to_have_text("first")


def test_the_walls_of_a_drawn_map_are_drawn_moved_and_deleted(page, world):
    press(page, "Wall")
    click(page, (5, 2.4), (5, 3.6))
    page.keyboard.press("Enter")
    page.keyboard.press("Escape")
    expect(page.locator(".item.wrong")).to_contain_text("lab")
    drag(page, (5, 3), (7, 3))
    expect(page.locator(".item.wrong")).to_have_count(0)
    click(page, (5, 1))
    page.keyboard.press("Delete")
    save(page)
    old, new = read_yaml(world)["map"]["walls"]
    assert old == [[5, 3.6], [5, 6]] and [*new[0], *new[1]] == pytest.approx([7, 2.4, 7, 3.6], abs=0.03)


def test_places_are_reached_by_keyboard_and_their_labels_keep_apart(page, world):
    press(page, "Point region")
    click(page, *((2 + 0.2 * step, 4) for step in range(1, 6)))
    page.keyboard.press("Escape")
    expect(page.locator(".item.region")).to_have_count(7)
    boxes = [shapely.box(*sides) for sides in page.evaluate(LABELS_SIDES) if sides[2]]
    assert len(boxes) >= 6 and all(one.intersection(other).area < 20 for one, other in itertools.combinations(boxes, 2))

    metres = float(page.locator("#scale").inner_text().removesuffix(" m"))
    pixels = on_screen(page, metres, 0)[0] - on_screen(page, 0, 0)[0]
    assert page.locator("#scale").bounding_box()["width"] == pytest.approx(pixels, abs=1)

    page.get_by_label("Places").focus()
    for key in ("Home", "Delete"):
        page.keyboard.press(key)
    expect(page.get_by_label("Name")).to_have_value("lab")
    page.keyboard.press("Enter")
    expect(page.get_by_label("Name")).to_be_focused()
    expect(page.get_by_label("y (m)")).to_be_in_viewport(ratio=1)
    for text in ("store", "9"):
        page.keyboard.type(text)
        page.keyboard.press("Tab")
    save(page)
    regions = read_yaml(world)["regions"]
    assert "hall" not in regions and regions["store"]["point"] == [9, 4]
