"""Figures: their style, their size and their files. Nothing here touches pyplot or the user's settings."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from mptp.base.files import PathLike, check_picture, write_atomically

INK = "#2b2b2b"
FAINT = "#8a8a8a"
ALARM = "#c8321e"
LIFT = "#5b2a86"
LIFT_FILL = "#efe6f7"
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
# Without a date, the same figure always gives the same file.
_UNDATED: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


def style() -> AbstractContextManager[None]:
    """A context in which figures are drawn in mptp's style."""
    return matplotlib.rc_context(_STYLE)  # type: ignore[arg-type]


def new_figure(width: float, height: float) -> Figure:
    """An empty figure of this size in inches, which needs no display."""
    figure = Figure((width, height), dpi=130, layout="constrained")
    FigureCanvasAgg(figure)
    return figure


def rendered(draw: Callable[[], Figure], kind: str = "png") -> bytes:
    """The bytes of a "png", "svg" or "pdf" file. It takes a function, since drawing too must happen in the style."""
    buffer = io.BytesIO()
    with style():
        draw().savefig(buffer, format=kind, metadata=_UNDATED.get(kind))
    return buffer.getvalue()


def save_figure(draw: Callable[[], Figure], path: PathLike) -> None:
    """Write the figure that `draw` returns, in the format that the path's suffix names."""
    check_picture(path)
    kind = Path(path).suffix.lower().removeprefix(".")
    write_atomically(path, rendered(draw, kind))
