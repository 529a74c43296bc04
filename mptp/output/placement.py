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
    """New landmarks that lower a plan's risk. `print(placement)` gives the risk after each, and where they go."""

    landmarks: dict[str, tuple[float, float]]  # the new ones
    risks: list[float]  # with none, one, two and so on, before the needless ones were dropped; 1 with no plan
    risk: float  # on fresh runs
    risk_limit: float  # its upper limit
    trials: int  # how many fresh runs there were
    plan: Plan  # in the new world

    def save(self, path: PathLike) -> None:
        """Write the old world's text with the new landmarks in it."""
        from mptp.base.yamledit import as_saved, plain, with_sections
        from mptp.base.yamlfile import Document

        old_world, _ = self.__dict__["before"]
        if os.path.realpath(path) == os.path.realpath(old_world.path):
            raise InputError(f"{path}: will not be overwritten: it is the old world")
        document = Document(old_world.path)
        sections = plain(document.root)
        changes: dict[str, object] = {}
        if self.landmarks:
            added = {name: list(point) for name, point in self.landmarks.items()}
            changes["landmarks"] = (sections.get("landmarks") or {}) | added
        map_name = _moved_map_name(sections["map"], old_world.path, path)
        if map_name:
            changes["map"] = map_name
        write_atomically(path, as_saved(with_sections(document, changes), old_world.path))

    def plot(self, path: PathLike) -> None:
        """Write the route and how well the robot can localise, before and after, as PNG, SVG or PDF."""
        from mptp.output.canvas import save_figure

        save_figure(self._figure, path)

    def _figure(self) -> Figure:
        from mptp.output.canvas import ALARM, new_figure
        from mptp.output.plan_figure import draw_legs, ellipse_spacing
        from mptp.output.shading import shade_floor
        from mptp.output.world_figure import add_legend, draw_world, extent, map_size, robot_colours

        old_world, old_plan = self.__dict__["before"]
        width, height = map_size(extent(old_world), 6.0, 6.0)
        figure = new_figure(2 * width + 1.2, height + 1.4)
        panels = figure.subplots(1, 2)
        for axes, side in zip(panels, ("before", "after"), strict=True):
            world, plan = self.__dict__[side]
            draw_world(axes, world)
            shade_floor(axes, world)
            actions = plan.actions if plan else []
            draw_legs(axes, actions, ellipse_spacing(old_world), robot_colours(world))
        if old_plan:
            panels[0].set_title(f"before: risk {self.risks[0]:.1%}")
        else:
            panels[0].set_title("before: no plan")
        panels[1].set_title(f"with {len(self.landmarks)} more: risk {self.risk:.1%}")
        for x, y in self.landmarks.values():
            panels[1].plot(x, y, "o", mfc="none", mec=ALARM, ms=13, mew=1.4, zorder=6, label="new")
        add_legend(figure, panels[1])
        return figure

    def __str__(self) -> str:
        lines = ["new landmarks     risk"]
        lines += [f"{count:>13} {risk:>8.1%}" for count, risk in enumerate(self.risks)]
        needless = len(self.risks) - 1 - len(self.landmarks)
        if needless:
            lines.append(f"Of these, {needless} proved needless.")
        lines += [f"{name}: [{x:g}, {y:g}]" for name, (x, y) in self.landmarks.items()]
        lines.append(
            f"With {len(self.landmarks)} new landmarks the risk is {self.risk:.2%} on {self.trials:,} fresh runs, "
            f"and at most {self.risk_limit:.2%} with 95% confidence."
        )
        return "\n".join(lines)


def _moved_map_name(map_section: object, old_path: str, new_path: PathLike) -> str | None:
    """The path by which a world file at the new path finds the old one's map. None if `map` can stay as it is."""
    if not isinstance(map_section, str) or os.path.isabs(os.path.expanduser(map_section)):
        return None
    new_folder = os.path.realpath(Path(new_path).parent)
    if new_folder == os.path.realpath(Path(old_path).parent):
        return None
    map_file = beside(old_path, map_section)
    return os.path.relpath(os.path.join(os.path.realpath(map_file.parent), map_file.name), new_folder)
