"""What the benchmarks share: studies, whole processes, tables and figures."""

import os
import statistics
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import yaml
from matplotlib.axes import Axes

import mptp
from benchmarks.problems import ROOT, Files
from mptp.base.errors import LimitError, NoPlanError
from mptp.output.canvas import COLOURS, new_figure, save_figure

Row = dict[str, Any]
RELEASE = "e688f2e"  # the last release, against which speed is measured
NO_DATA = "not measured: `MPTP_DATA` holds no such file"

_scratch = tempfile.TemporaryDirectory(prefix="mptp-bench-")


def folder() -> Path:
    return Path(tempfile.mkdtemp(dir=_scratch.name))


@cache  # so that its kernels are compiled once for all sections
def unpacked(commit: str) -> Path | None:
    """A folder with the package as it was at that commit, or None if git does not have it."""
    source = folder()
    archive = source / "source.zip"
    done = subprocess.run(["git", "archive", "--output", archive, commit, "mptp"], cwd=ROOT, capture_output=True)
    if done.returncode:
        return None
    with zipfile.ZipFile(archive) as files:
        files.extractall(source)
    return source


def study(problems: dict[Any, Files], trials: int = 0, **keys: Any) -> list[Row]:
    """On one worker, so that runs do not slow one another. Each row's `problem` is its key in `problems`."""
    names, out = {str(key): key for key in problems}, folder()
    entries = [
        {"name": str(key), **dict(zip(("domain", "problem", "world"), map(str, files), strict=False))}
        for key, files in problems.items()
    ]
    (out / "study.yaml").write_text(yaml.safe_dump({"problems": entries, "trials": trials, **keys}))
    rows = mptp.sweep(out / "study.yaml", out, workers=1)
    if faults := [row["message"] for row in rows if row["status"] == "error"]:
        raise RuntimeError(faults[0])
    return [row | {"problem": names[row["problem"]]} for row in rows]


def pick(rows: list[Row], field: str, **where: Any) -> list[Any]:
    """The field's values in the rows that match. A callable is a test."""
    chosen = (
        row for row in rows if all(want(row[k]) if callable(want) else row[k] == want for k, want in where.items())
    )
    return [row[field] for row in chosen if row[field] is not None]


def mean(rows: list[Row], field: str, **where: Any) -> float:
    return statistics.fmean(pick(rows, field, **where) or [float("nan")])


class Process(NamedTuple):
    seconds: float
    megabytes: float
    output: str


# A child's peak memory starts at that of the process that forks it, so a small one does the forking.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
code = subprocess.call(sys.argv[1:], stderr=subprocess.STDOUT)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, file=sys.stderr)
sys.exit(code)
"""


def process(
    *args: object, program: Sequence[str] = (sys.executable, "-m", "mptp"), may_fail: bool = False, **environment: str
) -> Process:
    command = [sys.executable, "-c", _LAUNCHER, *program, *map(str, args)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=folder(), env=os.environ | environment)
    if done.returncode and not (may_fail and done.returncode in (NoPlanError.exit_code, LimitError.exit_code)):
        raise RuntimeError(done.stdout)
    return Process(*map(float, done.stderr.split()), done.stdout)


def solving(files: Files, *flags: object, **options: Any) -> Process:
    return process("solve", *files[:2], *(("--world", files[2]) if files[2:] else ()), *flags, **options)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in (header, ["---"] * len(header), *rows))


def figure(name: str, caption: str, *panels: Callable[[Axes], None]) -> str:
    def draw() -> Any:
        drawn = new_figure(3.6 * len(panels) + 0.4, 3.1)
        for panel, axes in zip(panels, drawn.subplots(1, len(panels), squeeze=False)[0], strict=True):
            axes.set_prop_cycle(color=COLOURS)
            panel(axes)
        return drawn

    save_figure(draw, ROOT / f"docs/figures/{name}.png")
    return f"![{caption}](figures/{name}.png)"


def lines(x: str, y: str, xs: Sequence[float], series: dict[str, Sequence[float]]) -> Callable[[Axes], None]:
    def panel(axes: Axes) -> None:
        for label, values in series.items():
            axes.plot(xs, values, "o-", label=label, markersize=4)
        axes.set(xlabel=x, ylabel=y, xticks=xs, ylim=(0, 1.08 * axes.get_ylim()[1]))
        if len(series) > 1:
            axes.legend(fontsize=7)

    return panel
