"""The command `mptp show`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import click

from mptp.cli import flags
from mptp.cli.console import say

if TYPE_CHECKING:
    from mptp.world.floors import Floor
    from mptp.world.model import World


@click.command()
@click.argument("world", type=flags.PATH)
@flags.plot
def show(world: Path, plot: Path | None) -> None:
    """Check and draw a world or a bare ROS map, with axes in metres.

    WORLD is a world file, a ROS map's YAML file, or a POPF-TIF project's folder.
    """
    flags.check_outputs([world], [], [plot])
    from mptp.output.text import floor_text, world_text
    from mptp.world.model import World
    from mptp.world.reader import read_world_or_map

    shown = read_world_or_map(world)
    say(world_text(shown) if isinstance(shown, World) else floor_text(shown))
    if plot:
        _draw(shown, world.resolve().name, plot)
    if isinstance(shown, World):
        _check_roadmap(shown)  # after the figure, which is the best help in mending a misplaced point
    if not plot:
        say("Add --plot world.png to draw it.")


def _draw(shown: World | Floor, title: str, path: Path) -> None:
    from mptp.output.canvas import save_figure
    from mptp.output.world_figure import floor_figure, world_figure
    from mptp.world.model import World

    if isinstance(shown, World):
        save_figure(lambda: world_figure(shown, title), path)
    else:
        save_figure(lambda: floor_figure(shown, title), path)


def _check_roadmap(world: World) -> None:
    """Build the world's roadmap, and print its size and the regions that it does not reach."""
    from mptp.motion.keepout_messages import warn_of_start_in_keepout
    from mptp.motion.roadmap import build_roadmap
    from mptp.planner.warnings import warn_of_blindness
    from mptp.systems.navigation.obstacles import why_cut_off

    warn_of_blindness(world)
    roadmap = build_roadmap(world, world.planner.density, world.planner.seed)
    for robot in world.robots or [""]:
        warn_of_start_in_keepout(world, roadmap, robot)
    line = f"Roadmap: {len(roadmap.points):,} nodes, {len(roadmap.links):,} links"
    if roadmap.cut_off:
        line += f"; cut off from the start: {', '.join(roadmap.cut_off)}"
    say(line)
    for region in roadmap.cut_off:
        sentence = why_cut_off(roadmap, region)
        if sentence:
            say(sentence)
