"""The tutorial's steps on the page, to the letter."""

import pytest
from playwright.sync_api import expect

from benchmarks.page import CHROMIUM, browsing, serving
from benchmarks.problems import ROOT, read_yaml
from mptp.cli.example_files import write_example
from tests.editor.test_page import click, press, save
from tests.support import run
from tests.test_docs import BLOCK


def fill(page, label, value):
    page.get_by_label(label).fill(value)
    page.keyboard.press("Tab")


@pytest.mark.end_to_end
@pytest.mark.skipif(not CHROMIUM, reason="there is no Chromium on the PATH, so the page is not tested")
def test_the_page_saves_a_world_that_the_shell_plans_in(tmp_path):
    write_example("patrol", tmp_path)
    for name, _, text in BLOCK.findall((ROOT / "docs/tutorial.md").read_text()):
        if name:
            (tmp_path / name).write_text(text)
    with browsing() as page, serving(tmp_path, "floor.yaml", "--jobs", "round.yaml") as address:
        page.goto(address)
        for name, point in (("the start", (0, 1)), ("kitchen", (5.7, 6)), ("office", (11, 6))):
            press(page, name)
            click(page, point)
        fill(page, "Clearance", "0.1")
        page.get_by_label("It has a laser").check()
        fill(page, "Range", "1.5")
        fill(page, "Range", "8")
        expect(page.locator("#mistakes")).to_contain_text("No mistakes")
        save(page)
        page.get_by_label("Cost").select_option("petlon")
        expect(page.get_by_role("button", name="Plan", exact=True)).to_be_enabled()
    assert read_yaml(tmp_path / "floor-world.yaml")["laser"] == {"range": 8}
    solved = run("solve", "round.yaml", "--world", "floor-world.yaml", "--no-risk", cwd=tmp_path)
    assert "visit kitchen" in solved.stdout and "visit office" in solved.stdout
