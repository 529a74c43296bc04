"""Figures: their style, their size and their files. Nothing here touches pyplot or the user's settings."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mptp.base.files import PathLike, check_picture, write_atomically

INK, FAINT, ALARM = "#2b2b2b", "#8a8a8a", "#c8321e"
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#7b52ab", "#b8860b", "#2a9fd6", "#8c564b", "#5a7d2a")

_STYLE = {
    "font.size": 9,
    "text.parse_math": False,  # a name with dollar signs stays a name
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "legend.frameon": False,
    "svg.hashsalt": "mptp",
    "pdf.fonttype": 42,
}
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(_STYLE)  # type: ignore[arg-type]


def new_figure(width: float, height: float) -> Figure:
    figure = Figure((width, height), dpi=130, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def rendered(draw: Callable[[], Figure], kind: str = "png") -> bytes:
    with style():
        draw().savefig(buffer := io.BytesIO(), format=kind, metadata=_UNDATED.get(kind))
    return buffer.getvalue()


def save_figure(draw: Callable[[], Figure], path: PathLike) -> None:
    check_picture(path)
    write_atomically(path, rendered(draw, Path(path).suffix.lower()[1:]))
