"""The plan and the report that the API returns: their records, and the ways to save and show them."""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from mptp.base import limits, records
from mptp.base.errors import InputError
from mptp.base.files import PathLike, read_text, write_atomically, write_json
from mptp.base.records import PlannedAction, PlanRecord, ReportRecord
from mptp.output.text import plan_text, report_text
from mptp.output.timetable import timetable_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mptp.execution.runs import Runs
    from mptp.world.model import World


class _Versioned(msgspec.Struct):
    """Only the format of a result file, which is checked before the rest is read."""

    format: int


class Plan(PlanRecord, dict=True):
    """A result file in memory. `print(plan)` gives its text or its timetable, and a notebook shows its figure."""

    @classmethod
    def _of(cls, record: PlanRecord, world: World | None) -> Plan:
        plan = cls(*msgspec.structs.astuple(record))
        plan.__dict__["world"] = world
        return plan

    @classmethod
    def load(cls, path: PathLike) -> Plan:
        """Read a result file that `save` or `mptp solve --out` wrote."""
        text = read_text(path, limits.PLAN_BYTES)
        try:
            version = msgspec.json.decode(text, type=_Versioned).format
            if version != records.FORMAT:
                raise InputError(f"{path}: this mptp reads result format {records.FORMAT}, not {version}")
            return msgspec.json.decode(text, type=cls)
        except msgspec.ValidationError as error:
            raise InputError(f"{path}: not a result file of `mptp solve --out`: {error}") from None
        except RecursionError:
            raise InputError(f"{path}: not a result file: it is nested too deeply") from None
        except msgspec.DecodeError as error:
            line, column = _line_and_column(text, error)
            raise InputError(f"{path}:{line}:{column}: not a result file of `mptp solve --out`: {error}") from None

    def save(self, path: PathLike) -> None:
        """Write the result file, as JSON."""
        write_json(path, self)

    def export(self, path: PathLike, format: str, *, robot: str | None = None) -> None:
        """Write the route as `nav2` poses, a dense `nav2-path` (YAML, or JSON if the name says so), or a `csv`."""
        from mptp.output.exports import exported

        as_json = Path(path).suffix.lower() == ".json"
        write_atomically(path, exported(self, format, robot, as_json))

    def plot(self, path: PathLike, world: PathLike | None = None) -> None:
        """Write the figure as PNG, SVG or PDF. A plan that was loaded from a file needs its world."""
        from mptp.output.canvas import save_figure

        save_figure(self._drawing(world), path)

    def _drawing(self, path: PathLike | None = None) -> Callable[[], Figure]:
        from mptp.jobs.site import world_for
        from mptp.output.plan_figure import plan_figure, rounds_figure
        from mptp.world.plane import in_plane, origin_in_plane
        from mptp.world.reader import read_world

        if path is None:
            world = self.__dict__.get("world")
        else:
            world = world_for(self.domain, read_world(path))
            in_plane(world, self.actions)  # which refuses a world that lacks the plan's floors
            world = world.resumed(self.origin and origin_in_plane(world, self.origin))
        if world:
            return lambda: plan_figure(self, world)
        if any(action.trajectory for action in self.actions):
            raise InputError("a loaded plan needs its world to be drawn: plan.plot(path, world)")
        return lambda: rounds_figure(self)

    def _repr_png_(self) -> bytes | None:
        from mptp.output.canvas import rendered

        if not self.__dict__.get("world"):
            return None
        return rendered(self._drawing())

    def __str__(self) -> str:
        if self.jobs:
            return timetable_text(self)
        return plan_text(self)

    def __repr__(self) -> str:
        return f"<Plan: {len(self.actions)} actions, cost {self.cost:.3f}, {self.status}>"


def _line_and_column(text: str, error: msgspec.DecodeError) -> tuple[int, int]:
    """The place of the byte that the error names, or else of the text's end."""
    before = text.encode()
    offset = re.search(r"byte (\d+)", str(error))
    if offset:
        before = before[: int(offset[1])]
    return before.count(b"\n") + 1, len(before) - before.rfind(b"\n")


class Report(ReportRecord, dict=True):
    """What `simulate` measured. `print(report)` gives a summary."""

    @classmethod
    def _of(cls, record: ReportRecord, runs: Runs, actions: list[PlannedAction], world: World) -> Report:
        report = cls(*msgspec.structs.astuple(record))
        report.__dict__["shown"] = runs, actions, world
        return report

    def save(self, path: PathLike) -> None:
        """Write the report as JSON."""
        write_json(path, self)

    def plot(self, path: PathLike) -> None:
        """Write the runs' figure as PNG, SVG or PDF, or their animation as GIF."""
        from mptp.output.canvas import save_figure
        from mptp.output.runs_figure import runs_animation, runs_figure

        runs, actions, world = self.__dict__["shown"]
        if Path(path).suffix.lower() == ".gif":
            write_atomically(path, runs_animation(self, runs, actions, world))
        else:
            save_figure(lambda: runs_figure(self, runs, actions, world), path)

    def __str__(self) -> str:
        return report_text(self)
