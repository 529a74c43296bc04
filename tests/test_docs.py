"""Runs what the README and the manual tell a user to run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mptp
from benchmarks.problems import ROOT
from mptp.base.settings import Settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:Save this as `(\S+)`(?:(?!```).)*)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if "```sh" in page.read_text()], ids=lambda page: page.name)
def test_every_command_and_program_runs(page, tmp_path):
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    for name, language, text in BLOCK.findall(page.read_text()):
        if name:
            (tmp_path / name).write_text(text)
        elif language in ("sh", "python"):
            # Installing has a test of its own. The Makefile's targets run in the checkout, and one of them is this.
            lines = [line for line in text.splitlines() if not line.startswith("pip ")]
            script = "\n".join(
                re.sub(r"^make (?!demo)", "make -n ", line).replace("make ", f"make -C '{ROOT}' ") for line in lines
            )
            command = ["bash", "-ec", script] if language == "sh" else [sys.executable, "-c", text]
            result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
            assert result.returncode == 0, f"{text}\n{result.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in [
            title.lower().replace(":", "").replace(" ", "-")
            for title in re.findall(r"^#+ (.+)", target.read_text(), re.M)
        ]


def test_every_public_name_and_option_is_in_the_manual():
    assert all(f"`{name}" in (ROOT / "docs/python.md").read_text() and getattr(mptp, name) for name in mptp.__all__)
    assert all(f"`{name}`" in (ROOT / "docs/commands.md").read_text() for name in Settings.__struct_fields__)
