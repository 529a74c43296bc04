"""Draws who does what when, and how well each robot is localised meanwhile."""

from typing import NamedTuple

from matplotlib.axes import Axes

from mptp.base.records import PlannedAction, PlanRecord
from mptp.output.canvas import COLOURS, FAINT, INK, LIFT, LIFT_FILL
from mptp.output.rides import rides_of
from mptp.output.wording import ERROR_AXIS, position_error
from mptp.world.model import World

_LETTERS = 105  # that fit across the figure


class Lane(NamedTuple):
    """A row of the timeline: actions that do not overlap."""

    owner: str  # a robot's name, or "" for actions that name none
    actions: list[PlannedAction]

    @property
    def end(self) -> float:
        """The time at which its last action ends."""
        return max((action.start + action.duration for action in self.actions), default=0.0)


def lanes_of(plan: PlanRecord, world: World) -> list[Lane]:
    """A lane for each robot, and more for what overlaps. There are none for a plan that is only a sequence."""
    if not world.is_fleet and plan.settings.sequential is not False:
        return []
    lanes = [Lane(name, []) for name in world.robots]
    for action in plan.actions:
        owner = _owner(action, world)
        free = [lane for lane in lanes if lane.owner == owner and lane.end <= action.start]
        if free:
            free[0].actions.append(action)
        else:
            lanes.append(Lane(owner, [action]))
    owners = [*world.robots, ""]
    return sorted(lanes, key=lambda lane: owners.index(lane.owner))


def _owner(action: PlannedAction, world: World) -> str:
    """The robot that drives, or else the first that the action names."""
    if action.robot:
        return action.robot
    return next((name for name in action.args if name in world.robots), "")


def draw_timeline(axes: Axes, below: Axes, lanes: list[Lane], colours: dict[str, str]) -> None:
    """Draw a bar for each action on `axes`, and each lane's position error on `below`."""
    end = max((lane.end for lane in lanes), default=0.0) or 1.0
    default_colour = FAINT if colours else COLOURS[0]
    for row, lane in enumerate(lanes):
        colour = colours.get(lane.owner, default_colour)
        steps = []
        for action in lane.actions:
            _draw_bar(axes, row, action, colour, end)
            steps += action.trajectory
        errors = [100 * position_error(step) for step in steps]
        below.plot([step.time or 0.0 for step in steps], errors, color=colour, linewidth=1.3)
    axes.set_yticks(range(len(lanes)), [lane.owner for lane in lanes])
    axes.set(xlim=(0, end), ylim=(len(lanes) - 0.5, -0.5))
    below.set(xlim=(0, end), xlabel="time (s)", ylabel=ERROR_AXIS)


def _draw_bar(axes: Axes, row: int, action: PlannedAction, colour: str, end: float) -> None:
    """A drive is pale and any other action solid. A ride is a bar within its drive's."""
    if action.trajectory:
        face = f"{colour}33"
        edge = colour
        ink = INK
        label = f"to {action.region or action.door}"
    else:
        face = colour
        edge = "white"
        ink = "white"
        label = action.name
    axes.barh(row, action.duration, height=0.75, left=action.start, color=face, edgecolor=edge, linewidth=0.6)
    label_from = action.start
    for ride in rides_of(action):
        axes.barh(row, ride.seconds, height=0.75, left=ride.start, color=LIFT_FILL, edgecolor=LIFT, linewidth=0.8)
        _label_bar(axes, row, f"lift {ride.lift}", (ride.start, ride.start + ride.seconds), LIFT, end)
        label_from = ride.start + ride.seconds
    _label_bar(axes, row, label, (label_from, action.start + action.duration), ink, end)


def _label_bar(axes: Axes, row: int, label: str, span: tuple[float, float], ink: str, end: float) -> None:
    """The label is left out if it does not fit between the two times."""
    left, right = span
    if len(label) < _LETTERS * (right - left) / end:
        axes.text((left + right) / 2, row, label, ha="center", va="center", size=7, color=ink)
