import os
from pathlib import Path

import pytest
from hypothesis import settings

from mptp.search.heuristics import table

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def public_data():
    """The folder of public maps and PDDL files that MPTP_DATA names; they are not part of this repository."""
    folder = Path(os.environ.get("MPTP_DATA", "data"))
    if not folder.is_dir():
        pytest.skip("MPTP_DATA names no folder of public data")
    return folder


@pytest.fixture(params=["table", "estimates"])
def heuristic(request, monkeypatch):
    if request.param == "estimates":
        monkeypatch.setattr(table, "MAX_TRANSITIONS", 0)
