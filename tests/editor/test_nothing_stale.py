"""The page loses nothing and shows nothing stale: several tabs, files that change, and a server that ends."""

import json
from urllib.parse import urlsplit

import pytest
from PIL import Image
from playwright.sync_api import expect

from benchmarks.page import CHROMIUM, browsing, drag, serving
from benchmarks.problems import read_yaml, visits
from mptp.cli.example_files import write_example
from tests.editor.test_page import TASK, WORLD, click, press, save
from tests.support import open_world

pytestmark = [
    pytest.mark.end_to_end,
    pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH, so the page is not tested"),
]
MAP = "{image: %s, resolution: 0.1, origin: [0, 0, 0], negate: 0, free_thresh: 0.2, occupied_thresh: 0.6}"


@pytest.fixture(scope="module")
def browser():
    with browsing() as page:
        yield page.context.browser


@pytest.fixture
def new_tab(browser):
    """Opens an address in another tab of one browser window."""
    faults = []

    def opened(address):
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)
        page.wait_for_selector(".item")
        return page

    with browser.new_context(viewport={"width": 1280, "height": 760}) as context:
        context.set_default_timeout(120_000)
        yield opened
    assert not faults


def test_tabs_and_a_text_editor_undo_none_of_each_other_s_changes(new_tab, tmp_path):
    (path := tmp_path / "world.yaml").write_text(WORLD)
    with serving(tmp_path, path.name) as address:
        first = new_tab(address)
        drag(first, (8, 4), (8, 2))
        path.write_text(WORLD.replace("regions:\n", "regions:\n  store: {point: [3, 1]}\n"))
        expect(first.locator("#disk")).to_contain_text("has changed on disk")
        expect(first.locator("#mistakes")).to_contain_text("does not show the changes on disk")
        second = new_tab(address)
        assert second.locator("#unsaved").inner_text() == ""  # the first tab is still open
        with first.expect_event("load"):
            press(first, "Save", "Save anyway")
        regions = read_yaml(path)["regions"]
        assert regions["store"] == {"point": [3, 1]} and regions["lab"]["point"] == pytest.approx([8, 2], abs=0.03)
        expect(second.locator("#alert")).to_contain_text("now shows the changes")

        drag(second, (3, 1), (4, 1))
        good = path.read_text()
        path.write_text(half_typed := good + "zones: {wet: [\n")
        expect(second.locator("#mistakes")).to_contain_text("world.yaml:")
        press(second, "Save", "Save anyway")
        expect(second.locator("#alert")).to_contain_text("Not saved")
        assert path.read_text() == half_typed
        path.unlink()
        expect(first.locator("#disk")).to_contain_text("no such file")
        expect(first.locator("#saved")).to_have_text("changed on disk")
        path.write_text(good.replace("hall", "porch"))
        press(second, "Show both")
        expect(second.locator("#items")).to_contain_text("porch")
        save(second)
    regions = read_yaml(path)["regions"]
    assert regions.keys() == {"store", "porch", "lab"} and regions["store"]["point"] == pytest.approx([4, 1], abs=0.03)


def test_unsaved_changes_outlive_a_reload_the_tab_and_the_server(new_tab, tmp_path):
    (path := tmp_path / "world.yaml").write_text(WORLD)
    with serving(tmp_path, path.name) as address:
        page = new_tab(address)
        click(page, (2, 4))
        page.get_by_label("Name").fill("porch")  # and the field is not left
        page.reload()
        press(page, "Bring them back")
        expect(page.locator("#items")).to_contain_text("porch")
    port = urlsplit(address).port
    expect(page.locator("#disk")).to_contain_text(f"--port {port}")
    expect(page.locator("#mistakes")).to_contain_text("Not checked")
    drag(page, (8, 4), (8, 2))
    expect(page.locator("#saved")).to_have_text("unsaved changes")
    page.close(run_before_unload=True)
    path.write_text(WORLD.replace("seed: 3", "seed: 4"))
    with serving(tmp_path, path.name, "--port", port) as address:
        page = new_tab(address)
        press(page, "Bring them back")
        save(page)
        expect(page.locator("#unsaved")).to_be_hidden()
    saved = read_yaml(path)
    assert saved["regions"]["lab"]["point"] == pytest.approx([8, 2], abs=0.03) and saved["planner"] == {"seed": 4}
    assert "porch: {point: [2, 4]}   # by the window" in path.read_text()


def test_a_map_and_a_mask_that_change_on_disk_are_shown_and_checked(new_tab, tmp_path):
    for name in ("floor", "mask"):
        Image.new("L", (60, 40), 255).save(tmp_path / f"{name}.png")
        (tmp_path / f"{name}.yaml").write_text(MAP % f"{name}.png")
    world = "map: floor.yaml\nkeepout: mask.yaml\nrobot: {start: [1, 1, 0]}\nregions: {lab: {point: [5, 2]}}\n"
    (tmp_path / "world.yaml").write_text(world + "laser: {range: 8}\n")
    blotted = Image.new("L", (60, 40), 255)
    blotted.paste(0, (40, 10, 60, 30))
    with serving(tmp_path, "world.yaml") as address:
        page = new_tab(address)
        mistakes = page.locator("#mistakes")
        expect(page.locator("#shading image")).to_be_attached()
        blotted.save(tmp_path / "mask.png")
        expect(mistakes).to_contain_text("keepout")
        with page.expect_response(lambda response: "floor.png" in response.url):
            blotted.save(tmp_path / "floor.png")
        expect(mistakes).to_contain_text("lies in")
        (tmp_path / "floor.png").unlink()
        expect(mistakes).to_contain_text("floor.png")


def test_the_jobs_file_is_as_safe_as_the_world(new_tab, tmp_path):
    (tmp_path / "world.yaml").write_text(WORLD)
    (jobs := tmp_path / "monday.yaml").write_text("jobs:\n- {visit: hall}  # early\n")
    with serving(tmp_path, "world.yaml", "--jobs", jobs.name) as address:
        page = new_tab(address)
        listed = page.locator(".job")
        jobs.write_text(text := jobs.read_text() + "- {visit: lab}\n")
        expect(listed).to_have_count(2)
        jobs.unlink()
        expect(page.locator("#mistakes")).to_contain_text("monday.yaml is gone")
        with page.expect_event("load"):
            press(page, "Save", "Save anyway")
        assert jobs.read_text() == text

        press(page, "Delete job 2")
        jobs.write_text(half_typed := text + "- {from: lab, to")
        expect(page.locator("#disk")).to_contain_text("monday.yaml:")
        press(page, "Save")
        expect(page.locator("#alert")).to_contain_text("Not saved")
        assert jobs.read_text() == half_typed
        jobs.write_text(half_typed + ": hall}\n")
        page.reload()
        press(page, "Bring them back")
        expect(listed).to_have_text(["1. Visit hall", "2. lab → hall"])
        save(page)
    assert jobs.read_text() == "jobs:\n- {visit: hall}  # early\n- {from: lab, to: hall}\n"


def downloaded_plan(page):
    with page.expect_download() as download:
        page.get_by_role("link", name="Plan").click()
    return json.loads(download.value.path().read_text())


def end_of(plan):
    return [action for action in plan["actions"] if action["trajectory"]][-1]["trajectory"][-1]["pose"][:2]


def test_each_tab_has_its_own_plan_of_the_files_as_they_are(new_tab, tmp_path):
    domain, problem, path = visits(tmp_path, open_world([(1, 1), (4, 4)]), stops=["r1"])
    with serving(tmp_path, path, "--domain", domain, "--problem", problem) as address:
        first, second = new_tab(address), new_tab(address)
        drag(second, (4, 4), (6, 2))
        for page in (first, second):
            press(page, "Plan")
        assert end_of(downloaded_plan(second)) == pytest.approx([6, 2], abs=0.03)
        assert end_of(downloaded_plan(first)) == pytest.approx([4, 4])

        text = problem.read_text()
        problem.write_text(text + ")")
        expect(first.locator("#mistakes")).to_contain_text(problem.name)
        expect(first.locator("#result")).to_contain_text("Plan again")
        expect(first.locator(".download")).to_have_count(0)
        problem.write_text(text)

        world = read_yaml(path)
        world["robot"]["start"] = [2, 3, 0]
        path.write_text(json.dumps(world))
        press(second, "Plan")
        expect(second.locator("#alert")).to_contain_text("now shows the changes")
        plan = downloaded_plan(second)
        assert plan["actions"][0]["trajectory"][0]["pose"][:2] == [2, 3]
        assert end_of(plan) == pytest.approx([6, 2], abs=0.03)
        second.get_by_label("Cost").select_option("petlon")
        expect(second.locator("#result")).to_contain_text("Plan again")

        press(first, "Door")
        click(first, (3, 5), (3, 6))
        expect(first.locator(".door.warned")).to_contain_text("stays shut")


def test_a_fleet_has_a_timeline_and_a_busy_sign_until_then(new_tab, tmp_path):
    write_example("fleet", tmp_path)
    world = read_yaml(tmp_path / "world.yaml")
    del world["laser"]  # whose runs take long
    world["robot"] = world.get("robot", {}) | {"alphas": [1e-6] * 4, "start_std": [0.001] * 3}
    (tmp_path / "world.yaml").write_text(json.dumps(world))
    with serving(tmp_path, "world.yaml", *TASK) as address:
        page = new_tab(address)
        press(page, "Plan")
        expect(page.locator("#busy")).to_have_text("Planning")
        actions = downloaded_plan(page)["actions"]
        expect(page.locator("#busy")).to_be_hidden()
        end = max(action["start"] + action["duration"] for action in actions)
        last = [action for action in actions if action["trajectory"]][-1]
        lane = page.get_by_role("img", name=f"When {last['robot']} drives")
        whole, bar = lane.bounding_box(), lane.locator("rect", has_text="Leg").last.bounding_box()
    assert bar["x"] - whole["x"] == pytest.approx(whole["width"] * last["start"] / end, abs=2)
    assert bar["width"] == pytest.approx(whole["width"] * last["duration"] / end, abs=2)


def test_a_plan_is_shown_before_its_risk_and_stays_when_the_runs_are_stopped(new_tab, tmp_path):
    door = "doors: {gate: {between: [hall, lab], segment: [[5, 2.4], [5, 3.6]]}}\n"
    (tmp_path / "world.yaml").write_text(WORLD + door)
    (tmp_path / "world-jobs.yaml").write_text("capacity: 1\njobs:\n" + "- {from: hall, to: lab}\n" * 12)  # long runs
    with serving(tmp_path, "world.yaml") as address:
        page = new_tab(address)
        expect(page.locator("#mistakes")).to_contain_text("jobs take the door 'gate' to be open")
        press(page, "Plan")
        expect(page.locator(".figures")).to_contain_text("risk, being measured")
        press(page, "Stop the runs")
        expect(page.locator(".figures")).to_contain_text("risk, not measured")
        expect(page.locator(".timetable")).to_contain_text("deliver to lab from hall (job 12)")
        assert downloaded_plan(page)["risk"] is None
        expect(page.locator(".leg-number ~ .leg")).to_have_count(0)  # no leg covers a number
        expect(page.locator(".leg-number")).to_have_count(page.locator(".leg").count())
