"""What `place_landmarks` found, as text, as a new world file, and as a figure."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from mptp.base.errors import InputError
from mptp.base.files import PathLike, beside, write_atomically
from mptp.output.results import Plan

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Placement(msgspec.Struct, dict=True):
    """`print(placement)` gives the risk after each landmark, and where they go."""

    landmarks: dict[str, tuple[float, float]]  # the new ones
    risks: list[float]  # with none, one, two and so on, before the needless ones were dropped; 1 with no plan
    risk: float  # on fresh runs
    risk_limit: float  # its upper limit
    trials: int
    plan: Plan  # in the new world

    def save(self, path: PathLike) -> None:
        """Write the old world's text with the new landmarks in it."""
        from mptp.base.yamledit import as_saved, plain, with_sections
        from mptp.base.yamlfile import Document

        old = self.__dict__["before"][0].path
        if os.path.realpath(path) == os.path.realpath(old):
            raise InputError(f"{path}: will not be overwritten: it is the old world")
        given = plain((document := Document(old)).root)
        sections = {"landmarks": (given.get("landmarks") or {}) | {k: list(v) for k, v in self.landmarks.items()}}
        changes: dict[str, object] = dict(sections) if self.landmarks else {}
        if isinstance(name := given["map"], str) and not os.path.isabs(os.path.expanduser(name)):
            target, folder = beside(old, name), os.path.realpath(Path(path).parent)
            if folder != os.path.realpath(Path(old).parent):
                changes["map"] = os.path.relpath(os.path.join(os.path.realpath(target.parent), target.name), folder)
        write_atomically(path, as_saved(with_sections(document, changes), old))

    def plot(self, path: PathLike) -> None:
        """Write the route and the light before and after, as PNG, SVG or PDF."""
        from mptp.output.canvas import save_figure

        save_figure(self._figure, path)

    def _figure(self) -> Figure:
        from mptp.output.canvas import ALARM, new_figure
        from mptp.output.plan_figure import draw_legs
        from mptp.output.shading import shade_floor
        from mptp.output.world_figure import add_legend, draw_world, extent, map_size, robot_colours

        sides = self.__dict__["before"], self.__dict__["after"]
        width, height = map_size(corners := extent(sides[0][0]), 6.0, 6.0)
        panels = (figure := new_figure(2 * width + 1.2, height + 1.4)).subplots(1, 2)
        for axes, (world, plan) in zip(panels, sides, strict=True):
            draw_world(axes, world)
            shade_floor(axes, world)
            draw_legs(axes, plan.actions if plan else [], (corners[1] - corners[0]).max() / 25, robot_colours(world))
        panels[0].set_title(f"before: {f'risk {self.risks[0]:.1%}' if sides[0][1] else 'no plan'}")
        panels[1].set_title(f"with {len(self.landmarks)} more: risk {self.risk:.1%}")
        for x, y in self.landmarks.values():
            panels[1].plot(x, y, "o", mfc="none", mec=ALARM, ms=13, mew=1.4, zorder=6, label="new")
        add_legend(figure, panels[1])
        return figure

    def __str__(self) -> str:
        lines = ["new landmarks     risk", *(f"{count:>13} {risk:>8.1%}" for count, risk in enumerate(self.risks))]
        if needless := len(self.risks) - 1 - len(self.landmarks):
            lines.append(f"Of these, {needless} proved needless.")
        lines += [f"{name}: [{x:g}, {y:g}]" for name, (x, y) in self.landmarks.items()]
        checked = f"{self.trials:,} fresh runs, and at most {self.risk_limit:.2%} with 95% confidence"
        return "\n".join(
            [*lines, f"With {len(self.landmarks)} new landmarks the risk is {self.risk:.2%} on {checked}."]
        )
