"""What a terminal shows during a search, and that Ctrl-C keeps what it promises."""

import logging
import re
import signal

import pytest
from rich.console import Console

import mptp
from benchmarks.fleets import swap
from benchmarks.problems import example
from mptp.base import progress
from mptp.cli import console
from tests.support import run


class ImpatientUser(logging.Handler):
    """Reads the line of progress, and presses Ctrl-C as soon as it says that this keeps the best plan."""

    seen = None

    def emit(self, record):
        [text] = Console(width=200).render_lines(console._Line(), pad=False)
        line = "".join(segment.text for segment in text)
        if self.seen is None and "Ctrl-C keeps the best" in line:
            self.seen = line
            signal.raise_signal(signal.SIGINT)


@pytest.fixture
def user(monkeypatch, caplog):
    monkeypatch.setattr(progress, "_INTERVAL", -1.0)
    caplog.set_level(logging.DEBUG, "mptp")
    former = signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background ignores Ctrl-C
    handler = ImpatientUser()
    progress.log.addHandler(handler)
    yield handler
    progress.log.removeHandler(handler)
    signal.signal(signal.SIGINT, former)


@pytest.mark.parametrize("is_fleet", [False, True])
def test_ctrl_c_keeps_a_plan_as_good_as_the_one_shown(is_fleet, user, tmp_path):
    files = swap(tmp_path) if is_fleet else example("office", "office-6")
    plan = mptp.solve(*files, risk=False)
    best, bound = map(float, re.search(r", best (\S+), bound (\S+)\. ", user.seen).groups())
    assert bound <= plan.cost <= best * 1.00001
    assert plan.status == "feasible" and "interrupted" in " ".join(plan.notes).lower()


def test_a_pipe_sees_no_progress(tmp_path):
    run("example", "two-ways", tmp_path)
    result = run("solve", "domain.pddl", "problem.pddl", "--world", "world.yaml", "--no-risk", cwd=tmp_path)
    assert result.returncode == 0
    assert re.sub("Compiling kernels on first use.*\n", "", result.stderr) == ""
