"""Installs mptp as a user would, and runs that copy outside the checkout."""

import http.client
import os
import subprocess
import sys
from importlib.util import find_spec
from urllib.parse import parse_qs, urlsplit

import pytest

from benchmarks.problems import ROOT
from mptp.cli.example_files import EXAMPLES
from tests.support import run_process

pytestmark = pytest.mark.end_to_end


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """The folder of an installed copy, which uses this environment's libraries."""
    folder = tmp_path_factory.mktemp("installed")
    pip = [sys.executable, "-m", "pip", "-q"]
    flags = ["--no-deps"]
    if find_spec("hatchling"):
        flags.append("--no-build-isolation")  # which would download it again
    if request.param == "wheel":
        subprocess.run([*pip, "wheel", *flags, "-w", folder, ROOT], check=True)
        package = next(folder.glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("not a git checkout")
    subprocess.run([*pip, "install", *flags, "--no-compile", "--target", folder / "site", package], check=True)
    return folder / "site"


@pytest.fixture
def outside(installed, tmp_path):
    """The options of a process that runs the installed copy in an empty folder."""
    return {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(installed)}}


def get(port, path):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    connection.request("GET", path)
    response = connection.getresponse()
    assert response.status == 200, path
    body = response.read()
    connection.close()
    return body


def test_it_has_every_file_that_is_not_python(installed, outside):
    where = subprocess.check_output([sys.executable, "-c", "import mptp; print(mptp.__file__)"], text=True, **outside)
    assert where.startswith(str(installed))
    assert (installed / "mptp/py.typed").exists()
    for example in EXAMPLES.values():
        for path in example.files.values():
            assert (installed / "mptp/data" / path.relative_to(ROOT)).exists()


def test_it_solves_a_domain_and_a_problem(outside):
    assert run_process("example", "two-ways", ".", **outside).returncode == 0
    solved = run_process("solve", "domain.pddl", "problem.pddl", "--world", "world.yaml", **outside)
    assert "(goto home lab)" in solved.stdout


def test_it_solves_a_jobs_file(outside, tmp_path):
    assert run_process("example", "ros-map", ".", **outside).returncode == 0
    (tmp_path / "jobs.yaml").write_text("format: 1\njobs: [{from: kitchen, to: office}]\n")
    solved = run_process("solve", "jobs.yaml", "--world", "world.yaml", "--no-risk", "--write-pddl", "pddl", **outside)
    assert solved.returncode == 0, solved.stderr
    assert solved.stdout.index("kitchen") < solved.stdout.rindex("office")
    assert ":durative-action" in (tmp_path / "pddl/domain.pddl").read_text()


def test_it_serves_every_file_of_the_page(installed, outside):
    assert run_process("example", "ros-map", ".", **outside).returncode == 0
    command = [sys.executable, "-m", "mptp", "edit", "floor.yaml", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **outside) as server:
        try:
            address = urlsplit(server.stdout.readline().strip())
            token = parse_qs(address.query)["token"][0]
            assert b"main.js" in get(address.port, f"/?{address.query}")
            assert get(address.port, f"/{token}/floor.png").startswith(b"\x89PNG")
            for path in (ROOT / "mptp/editor/page").iterdir():
                if path.suffix != ".html":
                    served = get(address.port, f"/{token}/{path.name}")
                    assert served == (installed / "mptp/editor/page" / path.name).read_bytes()
        finally:
            server.terminate()
