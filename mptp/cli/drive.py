"""The command `mptp drive`."""

import sys
from pathlib import Path
from typing import Any

import click

from mptp.base.errors import InputError
from mptp.cli import flags
from mptp.cli.console import say
from mptp.cli.flags import PATH, option

_POSITIVE = click.FloatRange(0, 1e6, min_open=True)


class _WithRosArgs(click.Command):
    """Keeps all from `--ros-args` on away from click, for ROS to read."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        first = len(args)
        if "--ros-args" in args:
            first = args.index("--ros-args")
        ctx.meta["ros_args"] = args[first:]
        return super().parse_args(ctx, args[:first])


@click.command(cls=_WithRosArgs)
@flags.domain
@flags.problem
@flags.world
@option(
    "--handlers", "FILE.py", PATH, "Functions that carry the actions out, by name. For jobs: visit, pick, drop, charge."
)
@option("--replans", "N", click.IntRange(0), "Give up after so many.", default=10)
@option("--stray", "M", _POSITIVE, "Plan again if the robot is further than this from its path.", default=1.0)
@option("--wait", "S", _POSITIVE, "How long Nav2 may take to give a pose, to be active, or to answer.", default=5.0)
@flags.cost
@flags.seed
@flags.density
@flags.max_trace
@flags.time_limit
@flags.weight
@flags.attachment
def drive(
    domain: Path,
    problem: Path | None,
    world: Path,
    handlers: Path | None,
    replans: int,
    stray: float,
    wait: float,
    **options: Any,
) -> None:
    """Plan from the localiser's pose and drive through Nav2, as a ROS 2 node.

    Each robot of a fleet is in the namespace of its name.
    All from --ros-args on goes to ROS, as in: --ros-args -r __ns:=/robot1 -p use_sim_time:=true
    """
    try:
        from mptp.interop.ros_node import running_node
    except ImportError as error:
        python = f"Python {sys.version_info.major}.{sys.version_info.minor}"
        raise InputError(
            f"ROS 2 cannot be loaded: {str(error).splitlines()[0]}. `mptp drive` needs rclpy and Nav2: source "
            f"your ROS's setup.bash, and install mptp under the Python that it was built for (this is {python})."
        ) from None
    from mptp.interop.driving import Errand
    from mptp.interop.executive import Executive

    errand = Errand(domain, problem, world, flags.planner_options(options))
    ros_args = click.get_current_context().meta["ros_args"]
    with running_node(ros_args, list(errand.namespaces.values()), wait, errand.floor_files) as node:
        bases = {robot: node.bases[namespace] for robot, namespace in errand.namespaces.items()}
        functions = flags.functions_in(str(handlers), "the handlers") if handlers else {}
        by_action = errand.handlers(functions, node.node)
        executive = Executive(bases, errand.plan, by_action, replans, stray, controls=node.controls, errand=errand)
        node.connect()
        executive.run(errand.keeps_time)
    say(f"The goal is reached. Replans: {executive.replans}")
