import json
import os
import re
import subprocess
import sys
from unittest.mock import Mock

import pytest
from PIL import Image

from benchmarks.problems import ROOT, example, matrix_tour, random_distances
from mptp.base import yamlfile
from mptp.cli import app
from mptp.cli.example_files import EXAMPLES
from mptp.systems.navigation import roadmaps
from tests.support import run, run_process

DOMAIN, PROBLEM, WORLD = example("visits", "two-ways", "two-ways")
SOLVE = "solve", DOMAIN, PROBLEM, "--world", WORLD


def test_solve_prints_the_competition_s_format_and_writes_the_same_file_for_the_same_seed(tmp_path):
    office = example("office", "office-2")
    command = "solve", *office[:2], "--world", office[2], "--seed", 3
    result = run_process(*command, "--out", tmp_path / "a")
    run(*command, "--out", tmp_path / "b")
    lines = [line for line in result.stdout.splitlines() if not line.startswith(";")]
    assert len(lines) == 5 and all(re.fullmatch(r"\d+\.\d{3}: \([\w ]+\) \[\d+\.\d{3}\]", line) for line in lines)
    first, second = (json.loads((tmp_path / name).read_text()) for name in "ab")
    assert first | {"statistics": 0} == second | {"statistics": 0}
    assert first["cost"] == pytest.approx(sum(action["cost"] for action in first["actions"]))
    assert set(first["statistics"]["seconds"]) == {"load", "roadmap", "search", "risk"}


@pytest.mark.parametrize(
    ("args", "code", "message"),
    [
        (("solve", PROBLEM, DOMAIN), 2, "give the domain first"),
        (("solve", DOMAIN, "nowhere.pddl"), 2, "nowhere.pddl: cannot be read"),
        (("solve", DOMAIN, "nowhere.pddl", "--out", "/no/such/folder.json"), 2, "folder.json: cannot be written"),
        ((*SOLVE, "--plot", "plan.doc"), 2, "must end in .png"),
        ((*SOLVE, "--out", DOMAIN), 2, "will not be overwritten"),
        ((*SOLVE, "--cost", "petlom"), 2, "did you mean 'petlon'"),
        ((*SOLVE, "--density", "nan"), 2, "density: expected a number"),
        ((*SOLVE, "--weight", "risc=3"), 2, "did you mean 'risk'"),
        ((*SOLVE, "--cost", f"{ROOT}/examples/own_cost.py:worst"), 2, "unknown function 'worst'"),
        ((*SOLVE, "--max-trace", "0.0001"), 3, "No plan: lab is reached with"),
        ((*SOLVE, "--time-limit", "0.000001"), 4, "time limit"),
        (("simulate", DOMAIN, "--world", WORLD), 2, "not a result file"),
        (("example", "ofice"), 2, "did you mean 'office'"),
        ((*SOLVE, "--seed", "x"), 2, "Invalid value for '--seed'"),
    ],
)
def test_failures_have_their_exit_code_and_no_traceback(args, code, message, tmp_path):
    result = run(*args, cwd=tmp_path)
    assert (result.returncode, result.stdout) == (code, "")
    assert message in result.stderr and "Traceback" not in result.stderr


def test_the_process_ends_with_the_command_s_exit_code_and_message():
    result = run_process(*SOLVE, "--time-limit", "0.000001")
    assert (result.returncode, result.stdout) == (4, "")
    assert "time limit" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.end_to_end
def test_every_example_solves_and_draws(name, tmp_path):
    assert run("example", name, ".", cwd=tmp_path).returncode == 0
    task = ["domain.pddl", "problem.pddl"] if EXAMPLES[name].domain else ["jobs.yaml"]
    result = run("solve", *task, "--world", "world.yaml", "--plot", "plan.png", cwd=tmp_path)
    assert result.returncode == 0 and "warning" not in result.stderr.lower(), result.stderr
    assert Image.open(tmp_path / "plan.png").width > 600


def test_an_example_never_overwrites_changed_files(tmp_path):
    (tmp_path / "world.yaml").write_text("mine")
    assert run("example", "office", tmp_path).returncode == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_help_loads_no_heavy_library():
    code = "import sys, mptp.cli; print({'numba', 'scipy', 'matplotlib', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def modules_loaded(*args, **options):
    """The names of all modules that Python imports when it is started with these arguments."""
    command = [sys.executable, "-X", "importtime", *map(str, args)]
    result = subprocess.run(command, capture_output=True, text=True, check=True, **options)
    return {line.split("|")[-1].strip() for line in result.stderr.splitlines()}


@pytest.fixture(scope="module")
def loaded_by_numba():
    """numba imports scipy.linalg to look for BLAS. Up to scipy 1.15, the last for Python 3.10, that loads `sparse`."""
    return modules_loaded("-c", "import scipy.linalg")


@pytest.mark.parametrize(
    ("args", "needless"),
    [
        (("solve", "domain.pddl", "problem.pddl"), "shapely matplotlib networkx PIL scipy.special"),
        (SOLVE, "matplotlib networkx scipy.special scipy.spatial scipy.ndimage scipy.sparse"),
    ],
)
def test_a_run_loads_only_what_it_needs(args, needless, loaded_by_numba, tmp_path):
    matrix_tour(tmp_path, random_distances(3, 0), closed=True)
    loaded = modules_loaded("-m", "mptp", *args, cwd=tmp_path) - loaded_by_numba
    assert "click" in loaded
    assert not [name for name in loaded if name.startswith(tuple(needless.split()))]


def test_compare_builds_one_roadmap_and_show_reads_the_world_once(monkeypatch):
    monkeypatch.setattr(roadmaps, "build_roadmap", building := Mock(wraps=roadmaps.build_roadmap))
    app(["compare", *map(str, SOLVE[1:]), "--trials", "10"], standalone_mode=False)
    monkeypatch.setattr(yamlfile, "read_text", reading := Mock(wraps=yamlfile.read_text))
    app(["show", str(WORLD)], standalone_mode=False)
    assert (building.call_count, reading.call_count) == (1, 1)


def test_a_file_that_a_cost_function_leaves_open_is_written_whole(tmp_path):
    (tmp_path / "own.py").write_text("log = open('log', 'w')\ndef cost(motion):\n    return log.write('called')")
    assert run_process(*SOLVE, "--cost", "own.py:cost", cwd=tmp_path).returncode == 0
    assert (tmp_path / "log").read_text().startswith("called")


def test_a_terminal_sees_progress():
    reader, terminal = os.openpty()
    command = [sys.executable, "-m", "mptp", *map(str, SOLVE)]
    subprocess.run(command, stderr=terminal, stdout=subprocess.DEVNULL, env=os.environ | {"TERM": "xterm"}, check=True)
    assert re.search(b"Grounding|Building|Searching|Estimating|Simulating", os.read(reader, 100_000))


@pytest.mark.end_to_end
def test_a_closed_pipe_does_not_lose_the_figure(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    subprocess.run([sys.executable, "-m", "mptp", *SOLVE, "--plot", tmp_path / "plan.png"], stdout=writer, check=True)
    assert Image.open(tmp_path / "plan.png").width > 600
