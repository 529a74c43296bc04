"""Means and Student's t intervals over a study's seeds, as a table and as a figure."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import special

from mptp.analysis.studies.runner import Row
from mptp.output.canvas import COLOURS, new_figure
from mptp.output.exports import csv_bytes

FACTORS = ("problem", "cost_function", "density", "strategy")  # the fields of a row that say which group it is in
# The fields that are averaged, with their titles.
MEASURES = {"cost": "cost", "length": "length (m)", "success_rate": "success rate", "seconds": "planning time (s)"}
_COST_FUNCTION = FACTORS.index("cost_function")


class Estimate(NamedTuple):
    """A mean with its 95% interval. NaN where there is none."""

    mean: float
    low: float
    high: float


class Group(NamedTuple):
    """The runs that differ only in their seed."""

    factors: tuple[object, ...]  # their values of `FACTORS`
    runs: int  # how many they are
    solved: int  # how many found a plan
    estimates: dict[str, Estimate]  # for each of `MEASURES`


def summarise(rows: list[Row]) -> list[Group]:
    """Group the rows, in the order in which the groups first appear."""
    by_factors: dict[tuple[object, ...], list[Row]] = defaultdict(list)
    for row in rows:
        by_factors[tuple(getattr(row, factor) for factor in FACTORS)].append(row)
    groups = []
    for factors, members in by_factors.items():
        solved = sum(row.cost is not None for row in members)
        estimates = {measure: _estimate(members, measure) for measure in MEASURES}
        groups.append(Group(factors, len(members), solved, estimates))
    return groups


def _estimate(rows: list[Row], measure: str) -> Estimate:
    """Student's interval over the seeds. A rate's is never narrower than its runs' own error allows."""
    rows = [row for row in rows if getattr(row, measure) is not None]
    count = len(rows)
    if count == 0:
        return Estimate(math.nan, math.nan, math.nan)
    values = np.array([getattr(row, measure) for row in rows])
    mean = float(values.mean())
    half_width = math.nan
    if count > 1:
        quantile = special.stdtrit(count - 1, 0.975)
        half_width = float(quantile * values.std(ddof=1)) / math.sqrt(count)
    if measure != "success_rate":
        return Estimate(mean, mean - half_width, mean + half_width)

    own_intervals = np.array([(row.success_low, row.success_high) for row in rows], float)
    own_below, own_above = (own_intervals.mean(axis=0) - mean) / math.sqrt(count)
    low = mean + float(np.fmin(-half_width, own_below))  # fmin and fmax pass over a NaN
    high = mean + float(np.fmax(half_width, own_above))
    return Estimate(mean, max(low, 0.0), min(high, 1.0))


def summary_csv(groups: list[Group]) -> bytes:
    """The contents of summary.csv, which has a line for each group."""
    header = [*FACTORS, "runs", "solved"]
    for measure in MEASURES:
        header += [measure, f"{measure}_low", f"{measure}_high"]
    lines = []
    for group in groups:
        line = [*group.factors, group.runs, group.solved]
        for estimate in group.estimates.values():
            line += [None if math.isnan(value) else value for value in estimate]
        lines.append(line)
    return csv_bytes(header, lines)


def summary_text(groups: list[Group]) -> str:
    """The groups in aligned columns, for a terminal."""
    lines = [["mean (95% interval)", "solved", *MEASURES.values()]]
    for label, group in zip(_labels(groups), groups, strict=True):
        lines.append([label, f"{group.solved}/{group.runs}", *map(_estimate_text, group.estimates.values())])
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _estimate_text(estimate: Estimate) -> str:
    if math.isnan(estimate.mean):
        return ""
    if math.isnan(estimate.low):
        return f"{estimate.mean:.4g}"
    return f"{estimate.mean:.4g} ({estimate.low:.4g} to {estimate.high:.4g})"


def _labels(groups: list[Group]) -> list[str]:
    """Name each group by the factors that vary, or by its problem if none does."""
    varying = []
    for place in range(len(FACTORS)):
        if len({group.factors[place] for group in groups}) > 1:
            varying.append(place)
    places = varying or [FACTORS.index("problem")]
    return [_label(group, places) for group in groups]


def _label(group: Group, places: list[int]) -> str:
    words = []
    for place in places:
        if FACTORS[place] == "density":
            words.append(f"{group.factors[place]:g}/m²")
        else:
            words.append(str(group.factors[place]))
    return ", ".join(words)


def summary_figure(groups: list[Group]) -> Figure:
    """A panel for each measure, with a line for each group in the colour of its cost function."""
    height = min(1.3 + 0.26 * len(groups), 100)  # inches
    figure = new_figure(12, height)
    cost_functions = list(dict.fromkeys(group.factors[_COST_FUNCTION] for group in groups))
    panels = figure.subplots(1, len(MEASURES), sharey=True)
    for axes, (measure, title) in zip(panels, MEASURES.items(), strict=True):
        for line, group in enumerate(groups):
            mean, low, high = group.estimates[measure]
            colour = COLOURS[cost_functions.index(group.factors[_COST_FUNCTION]) % len(COLOURS)]
            axes.plot([low, high], [line, line], "-", [mean], [line], "o", color=colour, markersize=4)
        axes.set_xlabel(title)
        axes.grid(axis="y", color="#eeeeee")
    figure.axes[0].set_yticks(range(len(groups)), _labels(groups))
    figure.axes[0].invert_yaxis()
    figure.suptitle("Means over seeds, with 95% intervals")
    return figure
