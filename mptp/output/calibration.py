"""What `calibrate` found, as text, as a part of a world file, and as a figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from mptp.base.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Scatter(NamedTuple):
    """The errors of turns, or of straight runs, against the fit. Each array has an entry for each stretch."""

    deviations: Any  # the standard deviation that the fit predicts
    errors: Any
    outliers: Any  # whether the stretch was left out of the fit


class Calibration(msgspec.Struct, dict=True):
    """A robot's noise, fitted to a recording. `print(calibration)` gives the values with their intervals.

    The first five fields are those of the world file's `robot` and `laser`.
    """

    alphas: list[float]
    step: float
    range: float
    field_of_view_deg: float
    match_std: float
    intervals: dict[str, tuple[float, float]]  # 95%, for those of alpha1 to alpha4 and match_std that were fitted
    sources: dict[str, str]  # where in the recording each kind of data was found
    stretches: int  # how many stretches the drive was cut into
    outliers: int  # how many of those were left out as jumps
    notes: list[str]

    def save(self, path: PathLike) -> None:
        """Write the sections `robot` and `laser` of a world file."""
        alphas = ", ".join(f"{each:.7f}".rstrip("0").rstrip(".") for each in self.alphas)
        text = (
            "robot:\n"
            f"  alphas: [{alphas}]\n"
            f"  step: {self.step:g}\n"
            "laser:\n"
            f"  range: {self.range:g}\n"
            f"  field_of_view_deg: {self.field_of_view_deg:g}\n"
            f"  match_std: {self.match_std:g}\n"
        )
        write_atomically(path, text.encode())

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
        lines.append(self._value_line("match_std", self.match_std))
        lines.append(f"Laser: {self.range:g} m, {self.field_of_view_deg:g}°")
        return "\n".join(lines + self.notes)

    def _value_line(self, name: str, value: float) -> str:
        remark = "not fitted"
        if name in self.intervals:
            low, high = self.intervals[name]
            remark = f"95% interval {low:.3g} to {high:.3g}"
        return f"{name:<10} {value:<10.3g} {remark}"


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
