"""Drives `mptp edit` in Chromium, and times it on a large map."""

import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import yaml
from playwright.sync_api import Page, sync_playwright

from benchmarks.harness import NO_DATA, folder
from benchmarks.problems import DATA, ROOT, map_world
from mptp.cli.example_files import write_example

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_JOBS = "jobs: [{visit: office, seconds: 10}, {from: kitchen, to: dock, latest: 120}]\n"
_ON_SCREEN = "([x, y]) => { const p = new DOMPoint(x, y).matrixTransform(plane.getScreenCTM()); return [p.x, p.y]; }"
_TIME_FRAMES = "() => { window.frameTimes = []; const note = (t) => { frameTimes.push(t); requestAnimationFrame(note); }; requestAnimationFrame(note); }"


@contextmanager
def serving(where: Path, *args: object) -> Iterator[str]:
    """The address of `mptp edit` in that folder."""
    command = [sys.executable, "-m", "mptp", "edit", *map(str, args), "--no-browser"]
    server = subprocess.Popen(command, cwd=where, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        yield server.stdout.readline().strip()
    finally:
        server.send_signal(signal.SIGINT)
        errors = server.communicate(timeout=60)[1]
    assert "Traceback" not in errors and server.returncode == 0, errors


@contextmanager
def browsing() -> Iterator[Page]:
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE) as browser,
    ):
        page = browser.new_page(viewport={"width": 1280, "height": 760})
        page.set_default_timeout(120_000)  # kernels may have to be compiled
        yield page


def on_screen(page: Page, *metres: float) -> list[float]:
    return page.evaluate(_ON_SCREEN, metres)


def drag(page: Page, start: tuple[float, float], end: tuple[float, float], steps: int = 4) -> None:
    page.mouse.move(*on_screen(page, *start))
    page.mouse.down()
    page.mouse.move(*on_screen(page, *end), steps=steps)
    page.mouse.up()


def _figure(page: Page) -> None:
    where = folder()
    write_example("patrol", where)
    (where / "world-jobs.yaml").write_text(_JOBS)
    with open(where / "world.yaml", "a") as world:
        world.write("amcl: tuned\n")
    with serving(where, "world.yaml") as address:
        page.goto(address)
        page.get_by_role("button", name="Plan", exact=True).click()
        page.wait_for_selector(".figures")
        page.get_by_role("slider").fill("450")
        page.set_viewport_size({"width": 1280, "height": 900})
        page.get_by_role("button", name="Fit").click()
        page.evaluate("jobs.scrollIntoView()")
        page.screenshot(path=ROOT / "docs/figures/page.png")


def on_a_large_map() -> str:
    if not (CHROMIUM and (DATA / "maps/willow_full").is_dir()):
        return NO_DATA if CHROMIUM else "Not measured: there is no Chromium on the PATH."
    world, where = (
        map_world(next((DATA / "maps/willow_full").glob("*.yaml")), 20, 0) | {"laser": {"range": 8}},
        folder(),
    )
    (where / "world.yaml").write_text(yaml.safe_dump(world))
    with browsing() as page:
        _figure(page)
        start = time.perf_counter()
        with serving(where, "world.yaml") as address:
            with page.expect_request_finished(lambda request: request.url.endswith("floor.png")):
                page.goto(address)
            page.wait_for_selector(".item")
            opening = time.perf_counter() - start
            page.wait_for_selector("#shading image")
            page.evaluate(_TIME_FRAMES)
            x, y = world["regions"]["r1"]["point"]
            drag(page, (x + 2, y + 2), (x + 12, y + 5), 100)
            drag(page, (x, y), (-1, y), 100)
            start, frames = time.perf_counter(), np.diff(page.evaluate("frameTimes"))
            page.wait_for_selector(".item.wrong")
            noticing = time.perf_counter() - start
    return f"""The Willow Garage map with 20 regions and a laser, in headless Chromium with no graphics card. From the command to the
drawn map it takes {opening:.1f} s (target 2 s). While the map and a region are dragged, the median frame takes {np.median(frames):.0f} ms, and 95% take at
most {np.quantile(frames, 0.95):.0f} ms. A region that is dropped off the map is marked after {noticing:.1f} s."""
