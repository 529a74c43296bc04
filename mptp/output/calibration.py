"""What `calibrate` found, as text, as a part of a world file, and as a figure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import msgspec

from mptp.base.files import PathLike, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Scatter(NamedTuple):
    """Arrays by stretch."""

    deviations: Any  # as fitted
    errors: Any
    outliers: Any


class Calibration(msgspec.Struct, dict=True):
    """The first five fields are the world file's. `print(calibration)` gives them with their intervals."""

    alphas: list[float]
    step: float
    range: float
    field_of_view_deg: float
    match_std: float
    intervals: dict[str, tuple[float, float]]  # 95%, for those of alpha1 to alpha4 and match_std that were fitted
    sources: dict[str, str]
    stretches: int
    outliers: int
    notes: list[str]

    def save(self, path: PathLike) -> None:
        """Write the sections `robot` and `laser` of a world file."""
        alphas = ", ".join(f"{each:.7f}".rstrip("0").rstrip(".") for each in self.alphas)
        laser = "".join(f"  {key}: {getattr(self, key):g}\n" for key in ("range", "field_of_view_deg", "match_std"))
        write_atomically(path, f"robot:\n  alphas: [{alphas}]\n  step: {self.step:g}\nlaser:\n{laser}".encode())

    def plot(self, path: PathLike) -> None:
        """Write the errors against the fit as PNG, SVG or PDF."""
        from mptp.output.canvas import save_figure

        save_figure(lambda: _figure(self, *self.__dict__["shown"]), path)

    def __str__(self) -> str:
        values = {f"alpha{number}": alpha for number, alpha in enumerate(self.alphas, 1)} | {
            "match_std": self.match_std
        }
        lines = [
            ", ".join(f"{role} {name}" for role, name in self.sources.items()).replace("scan", "Scan", 1),
            f"{self.stretches:,} stretches, of which {self.outliers:,} are left out as jumps; step {self.step:g} m",
        ]
        for name, value in values.items():
            span = self.intervals.get(name)
            lines.append(
                f"{name:<10} {value:<10.3g} {f'95% interval {span[0]:.3g} to {span[1]:.3g}' if span else 'not fitted'}"
            )
        return "\n".join([*lines, f"Laser: {self.range:g} m, {self.field_of_view_deg:g}°", *self.notes])


def _figure(calibration: Calibration, scatters: list[Scatter], misses: Any) -> Figure:
    import numpy as np

    from mptp.output.canvas import ALARM, COLOURS, INK, new_figure

    panels = (figure := new_figure(7.6 if misses is None else 11.2, 3.7)).subplots(1, 2 if misses is None else 3)
    for axes, (deviations, errors, outliers), what in zip(panels, scatters, ("turn (rad)", "run (m)"), strict=False):
        widest = 1.1 * float(np.quantile(deviations, 0.99))
        shown = np.minimum(deviations, widest), np.clip(errors, -4 * widest, 4 * widest)
        axes.plot(*(each[~outliers] for each in shown), ".", color=COLOURS[0], ms=3, alpha=0.5, label="stretch")
        axes.plot(*(each[outliers] for each in shown), "x", color=ALARM, ms=4, mew=0.7, label="left out")
        axes.plot([widest, 0, widest], [2 * widest, 0, -2 * widest], color=INK, lw=1, label="two deviations")
        axes.set(xlabel=f"fitted deviation of the {what}", ylabel=f"error of the {what}")
    panels[0].legend(loc="upper left", fontsize=8)
    if misses is not None:
        offsets = np.linspace(-5, 5, 61) * (deviation := calibration.match_std)
        panels[2].hist(misses, offsets, density=True, color=COLOURS[0], alpha=0.6)
        panels[2].plot(offsets, np.exp(-((offsets / deviation) ** 2) / 2) / deviation / math.sqrt(math.tau), color=INK)
        panels[2].set(xlabel="a beam's error against the map (m)", ylabel="density", title=f"match_std {deviation:g}")
    return figure
