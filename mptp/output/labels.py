"""Words on a map that never lie on one another.

How much of the map a label covers is known only once the figure is laid out, so labels are placed when it is drawn.
That is done greedily: each takes the first free one of a few spots near its point, and is left out if all are taken.
"""

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.text import Annotation
from matplotlib.transforms import Bbox

Offset = tuple[float, float]  # in points, of which an inch has 72

# Where a label may go, counted in its own widths and heights from the spot that it prefers.
_SPOTS = ((0, 0), (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
_GAP = 1.0  # points between two labels


def add_label(axes: Axes, text: str, point: Any, offset: Offset, **style: Any) -> None:
    """Write the text at this offset from the point, or near there. Labels that are added earlier choose first."""
    placer = next((artist for artist in axes.artists if isinstance(artist, _Placer)), None)
    if placer is None:
        placer = _Placer()
        axes.add_artist(placer)
    label = axes.annotate(text, point, offset, textcoords="offset points", **style)
    placer.labels.append((label, offset))


class _Placer(Artist):
    """Draws nothing, but has its turn before the labels, and moves them apart."""

    zorder = 0

    def __init__(self) -> None:
        super().__init__()
        self.labels: list[tuple[Annotation, Offset]] = []
        self.set_in_layout(False)

    def draw(self, renderer: RendererBase) -> None:
        taken: list[Bbox] = []
        for label, offset in self.labels:
            box = _place(label, offset, taken, renderer)
            if box is None:
                label.set_visible(False)
            else:
                taken.append(box)


def _place(label: Annotation, offset: Offset, taken: list[Bbox], renderer: RendererBase) -> Bbox | None:
    """Move the label to its first free spot, and return the pixels that it then covers."""
    label.set_visible(True)
    label.xyann = offset
    preferred = label.get_window_extent(renderer)
    badge = label.get_bbox_patch()
    if badge:
        label.update_bbox_position_size(renderer)
        preferred = badge.get_window_extent(renderer)
    pixels_per_point = np.asarray(renderer.points_to_pixels(1.0)).item()
    gap = _GAP * pixels_per_point
    for across, up in _SPOTS:
        right = across * (preferred.width + gap)
        above = up * (preferred.height + gap)
        box = preferred.translated(right, above)
        if not box.count_overlaps(taken):
            label.xyann = (offset[0] + right / pixels_per_point, offset[1] + above / pixels_per_point)
            return box
    return None
