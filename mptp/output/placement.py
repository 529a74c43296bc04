"""What `place_landmarks` found, as text, as a new world file, and as a figure."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import msgspec

from mptp.base.errors import InputError
from mptp.base.files import PathLike, beside, write_atomically
from mptp.output.results import Plan
from mptp.output.typed_names import typed_actions, typed_world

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
    floors: dict[str, str] | msgspec.UnsetType = msgspec.UNSET  # in a world with floors: that of each new landmark

    def save(self, path: PathLike) -> None:
        """Write the old world's text with the new landmarks in it."""
        from mptp.base.yamledit import as_saved, plain, with_sections
        from mptp.base.yamlfile import Document

        old_world, _ = self.__dict__["before"]
        if os.path.realpath(path) == os.path.realpath(old_world.path):
            raise InputError(f"{path}: will not be overwritten: it is the old world")
        document = Document(old_world.path)
        sections = plain(document.root)
        if old_world.building:
            floors = {}
            for floor, own in sections["floors"].items():
                floors[floor] = own | self._changes(own, str(floor), old_world.path, path)
            changes: dict[str, object] = {"floors": floors}
        else:
            changes = self._changes(sections, "", old_world.path, path)
        write_atomically(path, as_saved(with_sections(document, changes), old_world.path))

    def _changes(self, sections: dict[str, Any], floor: str, old_path: str, new_path: PathLike) -> dict[str, object]:
        """Those of one floor's sections that differ in the new file."""
        changes: dict[str, object] = {}
        added = {name: list(point) for name, point in self.landmarks.items() if self._floor_of(name) == floor}
        if added:
            changes["landmarks"] = (sections.get("landmarks") or {}) | added
        for key in ("map", "keepout", "speed_mask", "lanes"):
            file_name = _moved_file_name(sections.get(key), old_path, new_path)
            if file_name:
                changes[key] = file_name
        return changes

    def _floor_of(self, landmark: str) -> str:
        return (self.floors or {}).get(landmark, "")

    def plot(self, path: PathLike) -> None:
        """Write the route and how well the robot can localise, before and after, as PNG, SVG or PDF."""
        from mptp.output.canvas import save_figure

        save_figure(self._figure, path)

    def _figure(self) -> Figure:
        from mptp.output.canvas import ALARM, new_figure
        from mptp.output.panels import FloorGrid, column_title
        from mptp.output.plan_figure import draw_legs
        from mptp.output.shading import shade_floor
        from mptp.output.world_figure import add_legend, draw_world

        old_world, old_plan = self.__dict__["before"]
        new_world, new_plan = self.__dict__["after"]
        legend = self.plan.jobs
        before = FloorGrid(typed_world(old_world, legend))
        old_heading = f"before: risk {self.risks[0]:.1%}" if old_plan else "before: no plan"
        new_heading = f"with {len(self.landmarks)} more: risk {self.risk:.1%}"
        after = FloorGrid(typed_world(new_world, legend))
        sides = [(before, old_plan, old_heading), (after, new_plan, new_heading)]
        rows = len(before.floors)
        most_inches = 6.0 if rows == 1 else 4.5
        width, height = before.panel_size(most_inches, most_inches)
        figure = new_figure(2 * width + 1.2, rows * (height + 0.7) + 0.7)
        cells = figure.add_gridspec(rows, 2)
        panels = []
        for row, floor in enumerate(before.floors):
            for column, (floors, plan, heading) in enumerate(sides):
                panel = floors.panel(figure.add_subplot(cells[row, column]), floor)
                draw_world(panel)
                shade_floor(panel)
                draw_legs(panel, typed_actions(plan.actions, legend) if plan else [])
                panel.axes.set_title(column_title(heading, floor, row))
                for name, (x, y) in panel.own.landmarks.items():
                    if name not in before.floors[floor].landmarks:
                        panel.axes.plot(x, y, "o", mfc="none", mec=ALARM, ms=13, mew=1.4, zorder=6, label="new")
                panels.append(panel)
        add_legend(figure, panels)
        return figure

    def __str__(self) -> str:
        lines = ["new landmarks     risk"]
        lines += [f"{count:>13} {risk:>8.1%}" for count, risk in enumerate(self.risks)]
        needless = len(self.risks) - 1 - len(self.landmarks)
        if needless:
            lines.append(f"Of these, {needless} proved needless.")
        for name, (x, y) in self.landmarks.items():
            floor = f" on {self._floor_of(name)}" if self.floors else ""
            lines.append(f"{name}: [{x:g}, {y:g}]{floor}")
        lines.append(
            f"With {len(self.landmarks)} new landmarks the risk is {self.risk:.2%} on {self.trials:,} fresh runs, "
            f"and at most {self.risk_limit:.2%} with 95% confidence."
        )
        return "\n".join(lines)


def _moved_file_name(section: object, old_path: str, new_path: PathLike) -> str | None:
    """The path by which a world file at the new path finds a file that a section names. None if that can stay."""
    if not isinstance(section, str) or os.path.isabs(os.path.expanduser(section)):
        return None
    new_folder = os.path.realpath(Path(new_path).parent)
    if new_folder == os.path.realpath(Path(old_path).parent):
        return None
    file = beside(old_path, section)
    return os.path.relpath(os.path.join(os.path.realpath(file.parent), file.name), new_folder)
