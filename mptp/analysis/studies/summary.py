"""Means and intervals over a study's seeds, as a table and as a figure."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from mptp.analysis.studies.runner import Row
from mptp.output.canvas import COLOURS, new_figure
from mptp.output.exports import csv_bytes

FACTORS = ("problem", "cost_function", "density", "strategy")
MEASURES = {"cost": "cost", "length": "length (m)", "success_rate": "success rate", "seconds": "planning time (s)"}


class Estimate(NamedTuple):
    """A mean with its 95% interval. NaN where there is none."""

    mean: float
    low: float
    high: float


class Group(NamedTuple):
    factors: tuple[object, ...]
    runs: int
    solved: int
    estimates: dict[str, Estimate]


def summarise(rows: list[Row]) -> list[Group]:
    groups: dict[tuple[object, ...], list[Row]] = defaultdict(list)
    for row in rows:
        groups[tuple(getattr(row, factor) for factor in FACTORS)].append(row)
    return [
        Group(factors, len(each), sum(row.cost is not None for row in each), {m: _estimate(each, m) for m in MEASURES})
        for factors, each in groups.items()
    ]


def _estimate(rows: list[Row], measure: str) -> Estimate:
    """Student's interval over the seeds. A rate's is never narrower than its runs' own error allows."""
    rows = [row for row in rows if getattr(row, measure) is not None]
    if not rows:
        return Estimate(math.nan, math.nan, math.nan)
    values = np.array([getattr(row, measure) for row in rows])
    mean, count = float(values.mean()), len(values)
    half = float(special.stdtrit(count - 1, 0.975) * values.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    if measure != "success_rate":
        return Estimate(mean, mean - half, mean + half)
    own = (np.array([(row.success_low, row.success_high) for row in rows], float).mean(axis=0) - mean) / math.sqrt(
        count
    )
    return Estimate(mean, max(mean + float(np.fmin(-half, own[0])), 0.0), min(mean + float(np.fmax(half, own[1])), 1.0))


def summary_csv(groups: list[Group]) -> bytes:
    header = [
        *FACTORS,
        "runs",
        "solved",
        *(f"{measure}{part}" for measure in MEASURES for part in ("", "_low", "_high")),
    ]
    cells = ([None if math.isnan(value) else value for each in g.estimates.values() for value in each] for g in groups)
    return csv_bytes(header, ((*g.factors, g.runs, g.solved, *row) for g, row in zip(groups, cells, strict=True)))


def labels(groups: list[Group]) -> list[str]:
    """By the factors that vary."""
    varying = [i for i in range(len(FACTORS)) if len({group.factors[i] for group in groups}) > 1] or [0]
    return [
        ", ".join(f"{g.factors[i]:g}/m²" if FACTORS[i] == "density" else str(g.factors[i]) for i in varying)
        for g in groups
    ]


def summary_text(groups: list[Group]) -> str:
    def cell(estimate: Estimate) -> str:
        interval = "" if math.isnan(estimate.low) else f" ({estimate.low:.4g} to {estimate.high:.4g})"
        return "" if math.isnan(estimate.mean) else f"{estimate.mean:.4g}{interval}"

    lines = [("mean (95% interval)", "solved", *MEASURES.values())]
    lines += [
        (name, f"{g.solved}/{g.runs}", *map(cell, g.estimates.values()))
        for name, g in zip(labels(groups), groups, strict=True)
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def summary_figure(groups: list[Group]) -> Figure:
    figure = new_figure(12, min(1.3 + 0.26 * len(groups), 100))
    kinds = list(dict.fromkeys(group.factors[1] for group in groups))
    for axes, (measure, title) in zip(figure.subplots(1, len(MEASURES), sharey=True), MEASURES.items(), strict=True):
        for line, group in enumerate(groups):
            (mean, low, high), colour = group.estimates[measure], COLOURS[kinds.index(group.factors[1]) % len(COLOURS)]
            axes.plot([low, high], [line, line], "-", [mean], [line], "o", color=colour, markersize=4)
        axes.set_xlabel(title)
        axes.grid(axis="y", color="#eeeeee")
    figure.axes[0].set_yticks(range(len(groups)), labels(groups))
    figure.axes[0].invert_yaxis()
    figure.suptitle("Means over seeds, with 95% intervals")
    return figure
