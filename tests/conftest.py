import gc
import itertools
import os
from pathlib import Path

import pytest
from hypothesis import settings

from mptp.base import clock
from mptp.planner import risk
from mptp.search.heuristics import table
from mptp.systems.navigation import tuning

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")

LOOKS_PER_SECOND = 1000

# ENHSP is started often and runs briefly, so Java's optimising compiler would cost more than it saves.
os.environ.setdefault("JAVA_TOOL_OPTIONS", "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC")

gc.set_threshold(100_000, 20, 50)  # imports, compiling and searches make many objects and few cycles


def pytest_collection_finish():
    gc.freeze()  # the libraries stay to the end, so no collection needs to look through them


@pytest.fixture
def counted_clock(monkeypatch):
    """Makes a time limit count work: the planner's clock moves on by a millisecond each time that it is read.

    A search that runs to its limit then stops at the same point on any machine, however busy.
    """
    looks = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: next(looks) / LOOKS_PER_SECOND)


@pytest.fixture
def few_amcl_runs(monkeypatch):
    """For a test that needs a risk but does not judge it. A run under AMCL takes as long as hundreds of others."""
    few = risk.Effort(fewest=4, standard_error=1.0, batch=4, doublings=2)
    monkeypatch.setattr(risk, "_WITH_AMCL", few)
    monkeypatch.setattr(risk, "BRIEFLY_WITH_AMCL", few)
    monkeypatch.setattr(tuning, "BRIEFLY_WITH_AMCL", few)


@pytest.fixture(scope="session")
def public_data():
    """The folder of public maps and PDDL files that MPTP_DATA names; they are not part of this repository."""
    folder = Path(os.environ.get("MPTP_DATA", "data"))
    if not folder.is_dir():
        pytest.skip("MPTP_DATA names no folder of public data")
    return folder


@pytest.fixture(params=["table", "estimates"])
def heuristic(request, monkeypatch):
    """Runs a test with the table of distances that small tasks get, and again with the estimates of large ones."""
    if request.param == "estimates":
        monkeypatch.setattr(table, "MAX_TRANSITIONS", 0)
