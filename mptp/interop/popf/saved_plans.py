"""Keeps the result files of the plans that were handed out, for move actions that follow their paths."""

import time
from contextlib import suppress
from pathlib import Path

from mptp.base.files import check_writable, json_bytes, make_folder, write_atomically
from mptp.base.records import PlanRecord

_KEPT = 100  # files, since a robot may replan for months
_LATEST = "latest.json"


def prepare_plans(folder: Path) -> None:
    """Refuse a folder that cannot be written. A move action must never find an old plan in the new one's place."""
    make_folder(folder)
    check_writable(folder / _LATEST)


def save_plan(folder: Path, plan: PlanRecord) -> Path:
    """Save the plan under a name of its own, which is returned, and as the latest. The oldest files are deleted."""
    path = folder / f"plan-{time.time_ns()}.json"
    content = json_bytes(plan) + b"\n"
    write_atomically(path, content)
    write_atomically(folder / _LATEST, content)
    ours = [each for each in folder.glob("plan-*.json") if each.stem.removeprefix("plan-").isdigit()]
    older = sorted(each for each in ours if each != path and len(each.name) == len(path.name))
    for each in older[: -(_KEPT - 1)]:
        with suppress(OSError):  # another planner may have been quicker
            each.unlink()
    return path
