from pathlib import Path

import click

from mptp.cli import flags
from mptp.cli.console import say


@click.command()
@click.argument("world", type=flags.PATH)
@flags.plot
def show(world: Path, plot: Path | None) -> None:
    """Check and draw a world or a bare ROS map, with axes in metres.

    WORLD is a world file, a ROS map's YAML file, or a POPF-TIF project's folder.
    """
    flags.check_outputs([world], [], [plot])
    from mptp.output.text import floor_text, world_text
    from mptp.world.reader import read_world_or_map

    shown = read_world_or_map(world)
    from mptp.world.model import World

    say(world_text(shown) if isinstance(shown, World) else floor_text(shown))
    if plot:
        from mptp.output.canvas import save_figure
        from mptp.output.world_figure import floor_figure, world_figure

        name = world.resolve().name
        save_figure(lambda: world_figure(shown, name) if isinstance(shown, World) else floor_figure(shown, name), plot)
    if isinstance(shown, World):  # after the figure, which is the best help in mending a misplaced point
        from mptp.motion.roadmap import build_roadmap
        from mptp.planner.surprises import check_senses

        check_senses(shown)
        roadmap = build_roadmap(shown, shown.planner.density, shown.planner.seed)
        cut_off = f"; cut off from the start: {', '.join(roadmap.cut_off)}" if roadmap.cut_off else ""
        say(f"Roadmap: {len(roadmap.points):,} nodes, {len(roadmap.links):,} links{cut_off}")
    if not plot:
        say("Add --plot world.png to draw it.")
