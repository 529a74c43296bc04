"""The page, by mouse and keyboard in Chromium."""

import json
import math

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import mptp
from benchmarks.page import CHROMIUM, browsing, drag, on_screen, serving
from benchmarks.problems import read_yaml, visits
from mptp.cli.example_files import write_example
from tests.support import box, run, two_floors

pytestmark = [
    pytest.mark.end_to_end,
    pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH, so the page is not tested"),
]
expect.set_options(timeout=120_000)
TASK = "--domain", "domain.pddl", "--problem", "problem.pddl"
WORLD = """# two rooms
map: {bounds: [0, 0, 10, 6], walls: [[[5, 0], [5, 2.4]], [[5, 3.6], [5, 6]]]}
robot: {start: [1, 1, 0], alphas: [0.001, 0.001, 0.001, 0.001]}   # measured
laser: {range: 8}
regions:
  hall: {point: [2, 4]}   # by the window
  lab: {point: [8, 4]}
planner: {seed: 3}
"""


@pytest.fixture(scope="module")
def first_page():
    with browsing() as page:
        yield page


@pytest.fixture
def page(first_page):
    """A new page, with storage of its own, in the browser that all these tests share."""
    faults = []
    with first_page.context.browser.new_page(viewport=first_page.viewport_size) as page:
        page.set_default_timeout(120_000)  # kernels may have to be compiled
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request",
            lambda sent: sent.url.removeprefix("blob:").startswith("http://127.0.0.1:") or faults.append(sent),
        )
        yield page
    assert not faults


@pytest.fixture
def world(page, tmp_path):
    (path := tmp_path / "world.yaml").write_text(WORLD)
    with serving(tmp_path, path.name) as address:
        page.goto(address)
        page.wait_for_selector(".item")
        yield path


def press(page, *names):
    for name in names:
        page.get_by_role("button", name=name, exact=True).click()


def click(page, *points):
    for point in points:
        page.mouse.click(*on_screen(page, *point))


def save(page):
    expect(page.locator("#saved")).to_have_text("unsaved changes")
    press(page, "Save")
    expect(page.locator("#saved")).to_have_text("saved")


def test_from_a_bare_map_to_a_checked_route_by_clicks_alone(page, tmp_path):
    write_example("patrol", tmp_path)
    before = (tmp_path / "floor.yaml").read_bytes()
    with serving(tmp_path, "floor.yaml", *TASK) as address:
        page.goto(address)
        for name, point in (("the start", (0, 1)), ("dock", (0, 1)), ("office", (11, 6.5))):
            press(page, name)
            click(page, point)
        press(page, "kitchen", "Polygon region")
        click(page, (3.5, 5), (8, 5), (8, 7.5), (3.5, 7.5), (3.5, 5))
        page.get_by_label("It has a laser").check()
        page.get_by_label("Its AMCL is").select_option("well tuned")
        page.get_by_role("button", name="Click to use robot_at").click()
        page.get_by_label("Distances are").select_option("distance")
        expect(page.locator("#mistakes")).to_contain_text("No mistakes")
        expect(page.locator("#shading image")).to_be_visible()
        press(page, "Plan", "Cancel")
        expect(page.locator("#result")).to_contain_text("Cancelled")
        page.get_by_label("Cost").select_option("petlon")
        press(page, "Plan")
        expect(page.locator(".leg")).to_have_count(3)
        expect(page.get_by_role("slider")).to_be_visible()
        assert page.locator(".leg ellipse").count() > 10 and page.locator(".cross").count() > 0
        page.get_by_role("slider").fill("1000")
        expect(page.locator(".run.failed").first).to_be_attached()
        with page.expect_download() as download:
            page.get_by_role("link", name="Plan").click()
        download.value.save_as(tmp_path / "plan.json")
        shown = page.locator("#result").inner_text()
        save(page)
    files = [tmp_path / name for name in ("domain.pddl", "problem.pddl", "floor-world.yaml")]
    solved = run("solve", *files[:2], "--world", files[2], "--cost", "petlon", "--out", tmp_path / "own.json")
    own, given = (json.loads((tmp_path / name).read_text()) for name in ("own.json", "plan.json"))
    assert solved.returncode == 0 and own["actions"] == given["actions"] and f"{own['risk']:.1%}" in shown
    assert read_yaml(files[2])["regions"]["office"]["point"] == pytest.approx([11, 6.5], abs=0.03)
    assert (tmp_path / "floor.yaml").read_bytes() == before


def test_items_are_dragged_turned_renamed_and_deleted_and_the_comments_stay(page, world):
    page.mouse.move(*on_screen(page, 3, 3))
    before = on_screen(page, 4, 3)
    page.mouse.wheel(0, 100)
    while on_screen(page, 4, 3) == before:
        page.wait_for_timeout(20)
    drag(page, (3, 3), (3.5, 3))
    assert float(page.locator("#cursor").inner_text().split()[1]) == pytest.approx(3, abs=0.03)
    drag(page, (2, 4), (3, 5))
    page.get_by_label("Name").fill("porch")
    page.keyboard.press("Enter")
    click(page, (1, 1))
    page.locator(".start .handle").hover()
    page.mouse.down()
    page.mouse.move(*on_screen(page, 1, 3), steps=3)
    page.mouse.up()
    press(page, "Door")
    click(page, (5, 2.4), (5, 3.6))
    press(page, "Landmark")
    click(page, (0.1, 3), (9.9, 3))
    page.keyboard.press("Delete")
    page.get_by_label("Radius (m)").fill("0.3")
    page.keyboard.press("Tab")
    save(page)
    saved, text = read_yaml(world), world.read_text()
    assert saved["regions"]["porch"]["point"] == pytest.approx([3, 5], abs=0.03) and list(saved["landmarks"]) == ["l1"]
    assert saved["robot"]["start"][2] == pytest.approx(math.pi / 2, abs=0.02) and saved["robot"]["radius"] == 0.3
    assert saved["doors"]["door1"]["between"] == ["porch", "lab"] and saved["robot"]["alphas"] == [0.001] * 4
    assert "]}   # by the window\n  lab" in text and "# measured" in text and "planner: {seed: 3}" in text
    assert mptp.roadmap(world).number_of_edges()


def test_a_mistake_shows_on_the_map_and_undoing_mends_it(page, world):
    drag(page, (8, 4), (5, 5))
    expect(page.locator(".item.wrong")).to_contain_text("lies in a wall")
    press(page, "Undo")
    expect(page.locator(".item.wrong")).to_have_count(0)
    expect(page.locator("#saved")).to_have_text("saved")
    page.keyboard.press("Control+y")
    expect(page.locator(".item.wrong")).to_have_count(1)


def test_a_second_robot_comes_and_goes_and_what_it_hides_can_be_reached(page, world):
    click(page, (1, 1))
    press(page, "Add a robot")
    click(page, (8, 4))
    save(page)
    assert list(read_yaml(world)["robots"]) == ["robot1", "robot2"]
    for name in ("lab", "robot2"):
        click(page, (8, 4))
        expect(page.get_by_label("Name")).to_have_value(name)
    press(page, "Delete")
    save(page)
    assert world.read_text() == WORLD


def test_zones_are_drawn_given_rules_and_deleted(page, world):
    press(page, "Zone")
    click(page, (7, 3), (9, 3), (9, 5), (7, 5), (7, 3))
    expect(page.locator("#mistakes")).to_contain_text("keepout zone 'zone1'")  # the lab lies in it
    page.get_by_label("Keep out").uncheck()
    expect(page.locator(".zone.wrong")).to_contain_text("has no rule")
    page.get_by_label("Speed limit (m/s)").fill("0.2")
    page.keyboard.press("Tab")
    page.get_by_label("One way").check()
    page.locator(".zone [data-grip=heading] .handle").hover()
    page.mouse.down()
    page.mouse.move(*on_screen(page, 8, 5.5), steps=3)
    page.mouse.up()
    drag(page, (9, 3), (9.5, 2))
    save(page)
    zone = read_yaml(world)["zones"]["zone1"]
    assert zone.keys() == {"polygon", "speed", "one_way"} and zone["speed"] == 0.2
    assert zone["one_way"] == pytest.approx(math.pi / 2, abs=0.03)
    assert zone["polygon"][1] == pytest.approx([9.5, 2], abs=0.03)
    press(page, "Delete")
    save(page)
    assert world.read_text() == WORLD


def test_masks_lanes_and_a_footprint_from_nav2_s_files_are_shown(page, world):
    folder = world.parent
    Image.new("L", (2, 2), 0).save(folder / "rack.png")
    (folder / "rack.yaml").write_text(
        "{image: rack.png, resolution: 0.5, origin: [7, 1, 0], negate: 0, free_thresh: 0.2, occupied_thresh: 0.6}"
    )
    footprint = "'[[0.39, 0.19], [-0.19, 0.19], [-0.19, -0.19], [0.39, -0.19]]'"
    (folder / "nav2.yaml").write_text(f"global_costmap/global_costmap: {{ros__parameters: {{footprint: {footprint}}}}}")
    lanes = "lanes: {nodes: {a: [2, 3], b: [8, 3]}, edges: [[a, b]]}"
    world.write_text(f"{WORLD}keepout: rack.yaml\nnav2_params: nav2.yaml\n{lanes}\n")
    page.reload()
    expect(page.locator("#lanes .head")).to_have_count(1)
    expect(page.locator("polygon.body")).to_have_attribute("points", "0.4,0.2 -0.2,0.2 -0.2,-0.2 0.4,-0.2")
    mask = page.locator("#masks image").bounding_box()
    assert [mask["x"], mask["y"]] == pytest.approx(on_screen(page, 7, 2), abs=1)
    expect(page.get_by_label("Its AMCL is")).to_have_value("as in nav2_params")


def test_a_name_stays_text(page, world):
    name = '<img src=x onerror="document.title=1">: #'
    drag(page, (8, 4), (5, 5))
    page.get_by_label("Name").fill(name)
    page.keyboard.press("Enter")
    expect(page.locator("#mistakes")).to_contain_text("<img")
    save(page)
    assert page.locator("img").count() == 0 and name in read_yaml(world)["regions"]


def test_nothing_is_lost_by_leaving_or_by_a_change_on_disk(page, world):
    drag(page, (8, 4), (8, 2))
    with page.expect_event("dialog") as asked:
        page.evaluate("setTimeout(() => location.reload(), 300)")
    asked.value.dismiss()
    world.write_text(theirs := WORLD.replace("seed: 3", "seed: 4"))
    press(page, "Save", "Cancel")
    assert asked.value.type == "beforeunload" and world.read_text() == theirs
    with page.expect_event("load"):
        press(page, "Save", "Save anyway")
    assert read_yaml(world)["planner"] == {"seed": 4} and read_yaml(world)["regions"]["lab"]["point"][1] < 2.1


def on_floor(page, floor):
    switch = page.locator("#floors").get_by_role("button", name=floor, exact=True)
    switch.click()
    expect(switch).to_have_attribute("aria-pressed", "true")


def test_a_building_gets_a_lift_and_a_plan_that_is_shown_floor_by_floor(page, tmp_path):
    building = two_floors(lifts={})
    building["floors"]["first"]["zones"] = {"wet": {"polygon": box(-1, 11, 1, 12), "speed": 0.2}}
    domain, problem, path = visits(tmp_path, building, stops=["r2"])
    building = read_yaml(path)
    with serving(tmp_path, path, "--domain", domain, "--problem", problem) as address:
        page.goto(address)
        page.wait_for_selector(".item")
        on_floor(page, "ground")
        expect(page.locator(".item.region")).to_have_count(2)
        press(page, "Lift")
        click(page, (9, 1))
        expect(page.locator("#mistakes")).to_contain_text("at least two floors")
        press(page, "add a stop on first")
        expect(page.locator(".item.region")).to_have_count(1)
        click(page, (3, 14))
        page.get_by_label("A ride takes (s)").fill("25")
        page.keyboard.press("Tab")
        drag(page, (-3, 14), (-3, 15))
        press(page, "Landmark")
        click(page, (-3.9, 12))
        press(page, "Point region")
        click(page, (2, 11))
        expect(page.locator("#mistakes")).to_contain_text("No mistakes")

        press(page, "Plan")
        expect(page.locator("#result")).to_contain_text("lift lift1 from ground to first")
        expect(page.locator("#route .rides")).to_have_text("leg 1 from ground")
        page.get_by_role("slider").fill("1000")
        assert points_of(page, ".leg polyline")[[0, -1]] == pytest.approx(np.array([[3, 14], [-3, 15]]), abs=0.03)
        assert points_of(page, ".run polyline")[:, 1].min() > 10 and page.locator(".run circle").count() > 0
        on_floor(page, "ground")
        expect(page.locator("#route .rides")).to_have_text("leg 1 to first")
        assert points_of(page, ".leg polyline")[[0, -1]] == pytest.approx(np.array([[1, 1], [9, 1]]), abs=0.03)
        assert points_of(page, ".run polyline")[:, 1].max() < 6
        assert page.locator(".run:not(.failed) circle").count() == 0
        save(page)
    saved = read_yaml(path)
    assert saved["lifts"]["lift1"]["seconds"] == 25
    assert saved["lifts"]["lift1"]["stops"]["first"] == pytest.approx([3, 14], abs=0.03)
    assert saved["regions"]["region1"] == {"floor": "first", "point": pytest.approx([2, 11], abs=0.03)}
    assert saved["floors"]["first"]["landmarks"].pop("l2") == pytest.approx([-3.9, 12], abs=0.03)
    assert saved["floors"] == building["floors"] and saved["robot"] == building["robot"]


def points_of(page, selector):
    """The points of all the polylines that the selector finds."""
    listed = " ".join(
        page.locator(selector).evaluate_all("(lines) => lines.map((line) => line.getAttribute('points'))")
    )
    return np.array([pair.split(",") for pair in listed.split()], float)
