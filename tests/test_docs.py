"""Runs what the README and the manual tell a user to run."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from msgspec.structs import replace

import mptp
from benchmarks import summary
from benchmarks.problems import ROOT
from mptp.analysis import precompiling, simulation
from mptp.base.settings import Settings
from mptp.systems.navigation.fleet import proposals
from tests.support import run, working_in

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?:Save this as `(\S+)`(?:(?!```).)*)?```(\w+)\n(.*?)```", re.DOTALL)
SHELL_SYNTAX = re.compile(r"[|&;<>$*~`]")
LINK = re.compile(r'(?:\]\(|src=")([^)"#]*)#?([^)"]*)')


def name_of(page):
    return str(page.relative_to(ROOT))


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors_of(page):
    """The anchors that GitHub gives a page's headings."""
    titles = re.findall(r"^#+ (.+)", prose_of(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]


def run_line(line, folder):
    """Runs a line of a shell block. A plain command of `mptp` runs in this process, and any other line in bash."""
    if line.startswith("mptp ") and not SHELL_SYNTAX.search(line):
        return run(*shlex.split(line, comments=True)[1:], cwd=folder)
    # The Makefile's targets run in the checkout, and one of them is this test.
    line = re.sub(r"^make (?!demo)", "make -n ", line).replace("make ", f"make -C '{ROOT}' ")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    return subprocess.run(["bash", "-ec", line], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture
def briefly(monkeypatch, few_amcl_runs):
    """Cuts the long simulations and a fleet's search short. The examples have a test of their own at full length."""
    run_trials = simulation.run_trials

    def run_fewer(plan, world, options):
        if world.localiser:
            options = replace(options, trials=min(options.trials, 10))
        return run_trials(plan, world, options)

    monkeypatch.setattr(simulation, "run_trials", run_fewer)
    monkeypatch.setattr(precompiling, "compile_all", lambda: None)  # the Makefile has compiled already
    monkeypatch.setattr(proposals, "_EVENTS_A_MINUTE", 1000)


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in page.read_text()], ids=name_of)
@pytest.mark.end_to_end
def test_every_command_and_program_runs(page, tmp_path, briefly):
    for name, language, text in BLOCK.findall(page.read_text()):
        if name:
            assert not (tmp_path / name).exists(), f"the reader is told to overwrite {name}"
            (tmp_path / name).write_text(text)
        elif language == "python":
            (tmp_path / "program.py").write_text(text)
            with working_in(tmp_path):
                runpy.run_path("program.py", run_name="__main__")
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                if not line.startswith("pip "):  # installing has a test of its own
                    result = run_line(line, tmp_path)
                    assert result.returncode == 0, f"{line}\n{result.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_and_figures_lead_somewhere(page):
    for path, anchor in LINK.findall(prose_of(page)):
        if path.startswith("https://"):
            continue
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    linked = {ROOT / path for path, anchor in LINK.findall(prose_of(ROOT / "README.md")) if not anchor}
    assert set(PAGES[1:]) <= linked


def test_the_benchmarks_open_with_the_figures_of_their_sections():
    text = (ROOT / "docs/benchmarks.md").read_text()
    sections = dict(part.split("\n", 1) for part in text.split("\n## ")[1:])
    assert all(re.search(answer.pattern, sections[answer.section], re.DOTALL) for answer in summary.ANSWERS)
    assert text.startswith(summary.opening(sections))


def test_every_public_name_and_option_is_in_the_manual():
    assert all(f"`{name}" in (ROOT / "docs/python.md").read_text() and getattr(mptp, name) for name in mptp.__all__)
    assert all(f"`{name}`" in (ROOT / "docs/commands.md").read_text() for name in Settings.__struct_fields__)
