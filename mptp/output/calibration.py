"""What `calibrate` found, as text, as a part of a world file, and as a figure."""

from __future__ import annotations

import logging
import math
import os
from itertools import takewhile
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.base.files import PathLike, read_text, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mptp.base.yamlfile import Document

log = logging.getLogger(__name__)


class Scatter(NamedTuple):
    """The errors of turns, or of straight runs, against the fit. Each array has an entry for each stretch."""

    deviations: Any  # the standard deviation that the fit predicts
    errors: Any
    outliers: Any  # whether the stretch was left out of the fit


class Calibration(msgspec.Struct, dict=True):
    """A robot's noise, fitted to a recording. `print(calibration)` gives the values with their intervals.

    The first five fields and the last two are those of the world file's `robot` and `laser`.
    """

    alphas: list[float]
    step: float
    range: float
    field_of_view_deg: float
    match_std: float
    intervals: dict[str, tuple[float, float]]  # 95%, by the name in the text, for the figures that were fitted
    sources: dict[str, str]  # where in the recording each kind of data was found
    stretches: int  # how many stretches the drive was cut into
    outliers: int  # how many of those were left out as jumps
    notes: list[str]
    drift: dict[str, float] = {}  # `run` and `turn`, or empty if they were not fitted
    clutter: float | None = None  # None if it was not fitted

    def save(self, path: PathLike) -> None:
        """Put the figures into the world file at `path`, and keep all else in it, or write them as a new file.

        A figure that was not fitted does not replace the world's own.
        """
        from mptp.base.yamledit import as_saved, plain, with_sections

        document = existing_world(path)
        if document is None:
            write_atomically(path, (_leading_comments(path) + self._as_new_file()).encode())
            return
        old = plain(document.root)
        robot = _section(old, "robot")
        laser = _section(old, "laser")
        sections = {"robot": robot | self._robot_keys(robot), "laser": laser | self._laser_keys(laser)}
        write_atomically(path, as_saved(with_sections(document, sections), path))
        for name, own in _section(old, "robots").items():
            if isinstance(own, dict) and own.keys() & {"alphas", "step", "drift"}:
                place = document.place("robots", name)
                log.warning(f"{place}: {name} keeps its own alphas, step or drift; the new ones are under `robot`")

    def _robot_keys(self, old: dict[str, Any]) -> dict[str, Any]:
        alphas = list(self.alphas)
        if isinstance(old.get("alphas"), list) and len(old["alphas"]) == len(alphas):
            for index, alpha in enumerate(old["alphas"]):
                if f"alpha{index + 1}" not in self.intervals:
                    alphas[index] = alpha
        keys: dict[str, Any] = {"alphas": alphas, "step": self.step}
        if self.drift:
            keys["drift"] = self.drift
        return keys

    def _laser_keys(self, old: dict[str, Any]) -> dict[str, Any]:
        keys = {"range": self.range, "field_of_view_deg": self.field_of_view_deg}
        if "match_std" in self.intervals or "match_std" not in old:
            keys["match_std"] = self.match_std
        if self.clutter is not None:
            keys["clutter"] = self.clutter
        return keys

    def _as_new_file(self) -> str:
        lines = []
        for name, keys in (("robot", self._robot_keys({})), ("laser", self._laser_keys({}))):
            lines.append(f"{name}:")
            lines += [f"  {key}: {_written(value)}" for key, value in keys.items()]
        return "\n".join(lines) + "\n"

    def plot(self, path: PathLike) -> None:
        """Write the errors against the fit as PNG, SVG or PDF."""
        from mptp.output.canvas import save_figure

        save_figure(lambda: _figure(self, *self.__dict__["shown"]), path)

    def __str__(self) -> str:
        sources = ", ".join(f"{role} {name}" for role, name in self.sources.items())
        lines = [
            sources.replace("scan", "Scan", 1),
            f"{self.stretches:,} stretches, of which {self.outliers:,} are left out as jumps; step {self.step:g} m",
        ]
        for number, alpha in enumerate(self.alphas, 1):
            lines.append(self._value_line(f"alpha{number}", alpha))
        for key, value in self.drift.items():
            lines.append(self._value_line(f"drift.{key}", value))
        lines.append(self._value_line("match_std", self.match_std))
        if self.clutter is not None:
            lines.append(self._value_line("clutter", self.clutter))
        lines.append(f"Laser: {self.range:g} m, {self.field_of_view_deg:g}°")
        return "\n".join(lines + self.notes)

    def _value_line(self, name: str, value: float) -> str:
        remark = "not fitted"
        if name in self.intervals:
            low, high = self.intervals[name]
            remark = f"95% interval {low:.3g} to {high:.3g}"
        return f"{name:<10} {value:<10.3g} {remark}"


def existing_world(path: PathLike) -> Document | None:
    """The file into which figures would be merged, or None if there is nothing to keep.

    Raises InputError for a ROS map, and for broken YAML, which may be a world with a slip in it.
    """
    from mptp.base.yamledit import plain
    from mptp.base.yamlfile import Document
    from mptp.world.reader import is_bare_map

    if not os.path.isfile(path):
        return None
    text = read_text(path, limits.WORLD_BYTES)
    if all(map(_is_comment, text.splitlines())):
        return None
    document = Document(path, text)
    keys = plain(document.root)
    if not isinstance(keys, dict) or not keys:
        return None
    if is_bare_map(document):
        raise InputError(f"{path}: will not be overwritten: it is a ROS map, not a world")
    return document


def _leading_comments(path: PathLike) -> str:
    """The comments at the top of a file, if it exists."""
    if not os.path.isfile(path):
        return ""
    lines = read_text(path, limits.WORLD_BYTES).splitlines()
    return "".join(f"{line}\n" for line in takewhile(_is_comment, lines))


def _is_comment(line: str) -> bool:
    return line.strip()[:1] in ("", "#")


def step_of(document: Document | None) -> float | None:
    """The world's `robot.step`, if it gives one."""
    from mptp.base.yamledit import plain

    if document is None:
        return None
    step = _section(plain(document.root), "robot").get("step")
    return step if isinstance(step, int | float) else None


def _section(keys: dict[str, Any], name: str) -> dict[str, Any]:
    section = keys.get(name)
    return section if isinstance(section, dict) else {}


def _written(value: Any) -> str:
    """As YAML. Numbers have no exponent, which some readers would take for text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_written(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_written, value)) + "]"
    return f"{value:.7f}".rstrip("0").rstrip(".")


def _figure(calibration: Calibration, scatters: list[Scatter], beam_errors: Any) -> Figure:
    """A panel for the turns, one for the runs, and one for the laser's beams if they were compared with a map."""
    from mptp.output.canvas import new_figure

    if beam_errors is None:
        figure = new_figure(7.6, 3.7)
        panels = figure.subplots(1, 2)
    else:
        figure = new_figure(11.2, 3.7)
        panels = figure.subplots(1, 3)
        _draw_beam_errors(panels[2], beam_errors, calibration.match_std)
    for axes, scatter, quantity in zip(panels, scatters, ("turn (rad)", "run (m)"), strict=False):
        _draw_scatter(axes, scatter, quantity)
    panels[0].legend(loc="upper left", fontsize=8)
    return figure


def _draw_scatter(axes: Axes, scatter: Scatter, quantity: str) -> None:
    import numpy as np

    from mptp.output.canvas import ALARM, COLOURS, INK

    # Extreme points are drawn on the border, so that they do not squeeze the rest.
    widest = 1.1 * float(np.quantile(scatter.deviations, 0.99))
    deviations = np.minimum(scatter.deviations, widest)
    errors = np.clip(scatter.errors, -4 * widest, 4 * widest)
    left_out = scatter.outliers
    axes.plot(deviations[~left_out], errors[~left_out], ".", color=COLOURS[0], ms=3, alpha=0.5, label="stretch")
    axes.plot(deviations[left_out], errors[left_out], "x", color=ALARM, ms=4, mew=0.7, label="left out")
    axes.plot([widest, 0, widest], [2 * widest, 0, -2 * widest], color=INK, lw=1, label="two deviations")
    axes.set(xlabel=f"fitted deviation of the {quantity}", ylabel=f"error of the {quantity}")


def _draw_beam_errors(axes: Axes, errors: Any, deviation: float) -> None:
    import numpy as np

    from mptp.output.canvas import COLOURS, INK

    bins: Any = np.linspace(-5, 5, 61) * deviation
    gaussian = np.exp(-((bins / deviation) ** 2) / 2) / deviation / math.sqrt(math.tau)
    axes.hist(errors, bins, density=True, color=COLOURS[0], alpha=0.6)
    axes.plot(bins, gaussian, color=INK)
    axes.set(xlabel="a beam's error against the map (m)", ylabel="density", title=f"match_std {deviation:g}")
