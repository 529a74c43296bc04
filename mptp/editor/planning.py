"""Plans and simulates for the page, in a child process, which a cancel can end at any moment.

The server's side is `Planning`. The child runs this same module: it reads one `PlanRequest` from its standard input,
and writes updates to its standard output, one JSON object a line.
"""

import logging
import subprocess
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from mptp.base.errors import MptpError
from mptp.base.files import json_bytes
from mptp.base.records import PlanRecord
from mptp.base.yamlfile import Document

if TYPE_CHECKING:
    from mptp.execution.runs import Runs
    from mptp.world.floors import Array
    from mptp.world.model import World

_TRIALS = 1000  # Monte Carlo runs of the plan, among which those to replay are chosen
_AMCL_METRES = 20_000  # that they drive together at most if AMCL's particles are simulated, which is slow
_FEWEST_TRIALS = 100  # however long the route
_MAX_RUNS = 30  # the page replays this many failed runs, and as many successful ones
_MAX_PATHS = 150  # but fewer of a large fleet's, since each run has a path for each robot
_MAX_FAILURES = 300  # it marks the places of this many failures


class PlanRequest(msgspec.Struct):
    """What the child process is to plan."""

    world: str  # its path
    text: str  # the world with the page's changes, which is read in place of its file
    cost: str | None  # the cost function's name, or None for the world's own
    domain: str = ""  # the task is in these two files, or else in the jobs file
    problem: str = ""
    jobs: str = ""
    jobs_text: str = ""  # which is read in place of that file


class Planning:
    """One child process, which starts at once.

    `state` is what it has reported so far: `progress`, `warnings` and `isOver`, and then either `error`, or `plan` and
    perhaps `timetable` and `runs`. The plan comes first without its risk and then with it, and `drafts` counts that.
    The state is replaced and never changed, so other threads need no lock.
    """

    def __init__(self, request: PlanRequest) -> None:
        self.state: dict[str, Any] = {"progress": "Starting", "warnings": [], "drafts": 0, "isOver": False}
        command = [sys.executable, "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        threading.Thread(target=self._communicate, args=(request,), daemon=True).start()

    @property
    def plan(self) -> PlanRecord | None:
        """The plan, once there is one."""
        if "plan" not in self.state:
            return None
        return msgspec.convert(self.state["plan"], PlanRecord)

    def cancel(self) -> None:
        """End the child process at once."""
        self._process.kill()

    def _communicate(self, request: PlanRequest) -> None:
        """Send the request, and take in the child's updates until it ends."""
        stdin = self._process.stdin
        stdout = self._process.stdout
        assert stdin and stdout
        try:
            with self._process:
                stdin.write(json_bytes(request))
                stdin.close()
                for line in stdout:
                    self._apply(msgspec.json.decode(line))
        except (OSError, msgspec.DecodeError):
            pass  # it was cancelled in the middle of a line
        last_update: dict[str, Any] = {"isOver": True}
        if "plan" not in self.state and "error" not in self.state:
            last_update["error"] = "The planner ended without an answer; see the terminal."
        self._apply(last_update)

    def _apply(self, update: dict[str, Any]) -> None:
        """An update's warnings are added to the earlier ones. Its other values replace the earlier ones."""
        warnings = self.state["warnings"] + update.get("warnings", [])
        drafts = self.state["drafts"] + ("plan" in update)
        self.state = self.state | update | {"warnings": warnings, "drafts": drafts}


def _send_update(**update: Any) -> None:
    sys.stdout.buffer.write(json_bytes(update) + b"\n")
    sys.stdout.buffer.flush()


class _UpdateHandler(logging.Handler):
    """Sends the planner's log to the server, as warnings and as progress."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            _send_update(warnings=[record.getMessage()])
        else:
            _send_update(progress=record.getMessage())


def _plan_and_simulate(request: PlanRequest) -> None:
    # The server imports this module too, and must not wait for the kernels.
    from mptp import pipeline
    from mptp.analysis.simulation import run_trials
    from mptp.base.settings import Trials
    from mptp.execution.runs import ACTION, X, Y
    from mptp.jobs.reader import jobs_of
    from mptp.planner.job import job_of_jobs, read_job
    from mptp.world.reader import world_of

    world = world_of(Document(request.world, request.text))
    options = {"cost": request.cost}
    if request.jobs:
        job = job_of_jobs(jobs_of(Document(request.jobs, request.jobs_text)), world, options)
    else:
        job = read_job(Path(request.domain), Path(request.problem), world, options)
    plan = pipeline.plan(job, preview=_send_plan)
    _send_plan(plan)
    if not any(action.trajectory for action in plan.actions):
        return
    _send_update(progress="Simulating runs to replay")
    report = run_trials(plan, world, Trials(_trials_for(plan, world), plan.seed), keeps_all_paths=True)
    runs = report.__dict__["shown"][0]  # a report keeps its runs there for its figure
    failures = runs.rows[runs.failed][:_MAX_FAILURES, [X, Y, ACTION]]
    _send_update(
        runs={"report": report, "paths": _paths_to_replay(runs, world), "failures": _on_floors(failures, world)}
    )


def _send_plan(plan: PlanRecord) -> None:
    from mptp.output.timetable import headline, timetable

    if plan.jobs:
        robots = [{"name": name, "rows": [row._asdict() for row in rows]} for name, rows in timetable(plan).items()]
        _send_update(timetable={"headline": headline(plan), "robots": robots})
    _send_update(plan=plan)


def _trials_for(plan: PlanRecord, world: "World") -> int:
    if not world.localiser:
        return _TRIALS
    affordable = int(_AMCL_METRES / max(plan.length, 1.0))
    return min(max(affordable, _FEWEST_TRIALS), _TRIALS)


def _on_floors(rows: "Array", world: "World") -> "Array":
    """Rows that begin with x and y. In a building they get their floor's coordinates, and its number at their end."""
    import numpy as np

    if not world.building:
        return rows
    numbers = world.building.floor_numbers(rows)
    offsets = np.array([storey.offset for storey in world.building.floors.values()])
    return np.column_stack([rows[:, :2] - offsets[numbers], rows[:, 2:], numbers])


def _paths_to_replay(runs: "Runs", world: "World") -> list[dict[str, Any]]:
    """The true paths of some failed runs and then of some successful ones, to the centimetre."""
    import numpy as np

    count = min(_MAX_RUNS, max(_MAX_PATHS // runs.robots, 1))
    paths = []
    for fails in (True, False):
        for run in np.flatnonzero(runs.failed == fails)[:count].tolist():
            for trace in runs.traces[run * runs.robots : (run + 1) * runs.robots]:
                paths.append({"points": _on_floors(trace, world).round(2), "fails": fails, "run": run})
    return paths


def _run_child() -> None:
    log = logging.getLogger("mptp")
    log.addHandler(_UpdateHandler())
    log.setLevel(logging.DEBUG)
    request = msgspec.json.decode(sys.stdin.buffer.read(), type=PlanRequest)
    try:
        _plan_and_simulate(request)
    except MptpError as error:
        message = str(error)
        if request.jobs:
            from mptp.editor.job_checks import told_by_job

            message = told_by_job(message, Document(request.jobs, request.jobs_text))
        _send_update(error=message)


if __name__ == "__main__":
    _run_child()
