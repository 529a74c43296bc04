"""Plans and simulates for the page, in a process of its own, which a cancel can end at any moment."""

import logging
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

import msgspec

from mptp.base.errors import MptpError
from mptp.base.files import json_bytes
from mptp.base.records import PlanRecord

_REPLAYED, _MARKED = 60, 300  # runs whose paths are sent, and failures whose places are
_TRIALS = 1000


class Order(msgspec.Struct):
    domain: str
    problem: str
    world: str
    text: str  # stands in for the world's file
    cost: str | None


class Planning:
    """`state` has `progress` and `warnings`, and in the end `error`, or `plan` and perhaps `runs`."""

    def __init__(self, order: Order) -> None:
        self.state: dict[str, Any] = {"progress": "Starting", "warnings": [], "isOver": False}
        command = [sys.executable, "-m", __name__]
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        threading.Thread(target=self._listen, args=(order,), daemon=True).start()

    def _listen(self, order: Order) -> None:
        stdin, stdout = self._process.stdin, self._process.stdout
        assert stdin and stdout
        try:
            with self._process:
                stdin.write(json_bytes(order))
                stdin.close()
                for line in stdout:
                    news = msgspec.json.decode(line)
                    self.state = self.state | news | {"warnings": self.state["warnings"] + news.get("warnings", [])}
        except (OSError, msgspec.DecodeError):
            pass  # it was cancelled in the middle of a line
        fault = {} if "plan" in self.state else {"error": "The planner ended without an answer; see the terminal."}
        self.state = fault | self.state | {"isOver": True}

    @property
    def plan(self) -> PlanRecord | None:
        return msgspec.convert(self.state["plan"], PlanRecord) if "plan" in self.state else None

    def cancel(self) -> None:
        self._process.kill()


def _tell(**news: Any) -> None:
    sys.stdout.buffer.write(json_bytes(news) + b"\n")
    sys.stdout.buffer.flush()


class _Teller(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        _tell(warnings=[message]) if record.levelno >= logging.WARNING else _tell(progress=message)


def _work(order: Order) -> None:
    from mptp import pipeline
    from mptp.analysis.simulation import run_trials
    from mptp.base.settings import Trials
    from mptp.base.yamlfile import Document
    from mptp.execution.runs import ACTION, X, Y
    from mptp.planner.job import read_job
    from mptp.world.reader import world_of

    world = world_of(Document(order.world, order.text))
    plan = pipeline.plan(read_job(Path(order.domain), Path(order.problem), world, {"cost": order.cost}))
    _tell(plan=plan, progress="Simulating")
    if any(action.trajectory for action in plan.actions):
        report = run_trials(plan, world, Trials(_TRIALS, plan.seed))
        runs = report.__dict__["shown"][0]
        numbers = sorted(range(len(runs.traces)), key=lambda n: not runs.failed[n // runs.robots])
        failed = sum(bool(runs.failed[n // runs.robots]) for n in numbers)
        numbers = numbers[: min(failed, _REPLAYED // 2)] + numbers[failed:][: _REPLAYED // 2]
        paths = [{"points": runs.traces[n].round(2), "fails": bool(runs.failed[n // runs.robots])} for n in numbers]
        _tell(runs={"report": report, "paths": paths, "failures": runs.rows[runs.failed][:_MARKED, [X, Y, ACTION]]})


if __name__ == "__main__":
    (package := logging.getLogger("mptp")).addHandler(_Teller())
    package.setLevel(logging.DEBUG)
    try:
        _work(msgspec.json.decode(sys.stdin.buffer.read(), type=Order))
    except MptpError as error:
        _tell(error=str(error))
