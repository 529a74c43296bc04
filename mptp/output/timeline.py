"""Draws who does what when, and how well each robot is localised meanwhile."""

from matplotlib.axes import Axes

from mptp.base.records import PlannedAction, PlanRecord
from mptp.output.canvas import COLOURS, FAINT, INK
from mptp.world.model import World

Lanes = list[tuple[str, list[PlannedAction]]]
_LETTERS = 105  # that fit across the figure


def lanes_of(plan: PlanRecord, world: World) -> Lanes:
    """A lane for each robot, and more for what overlaps. None for a plan that is only a sequence."""
    if not world.is_fleet and plan.settings.sequential is not False:
        return []
    lanes: Lanes = [(name, []) for name in world.robots]
    for action in plan.actions:
        owner = action.robot or next((name for name in action.args if name in world.robots), "")
        free = (own for name, own in lanes if name == owner and all(a.start + a.duration <= action.start for a in own))
        if (lane := next(free, None)) is None:
            lanes.append((owner, lane := []))
        lane.append(action)
    return sorted(lanes, key=lambda lane: [*world.robots, ""].index(lane[0]))


def draw_timeline(axes: Axes, below: Axes, lanes: Lanes, colours: dict[str, str]) -> None:
    end = max((action.start + action.duration for _, lane in lanes for action in lane), default=0.0) or 1.0
    for row, (owner, lane) in enumerate(lanes):
        colour = colours.get(owner, FAINT if colours else COLOURS[0])
        for action in lane:
            face, ink = (f"{colour}33", INK) if action.trajectory else (colour, "white")
            axes.barh(row, action.duration, 0.75, action.start, color=face, edgecolor=colour, linewidth=0.6)
            label = f"to {action.region}" if action.trajectory else action.name
            if len(label) < _LETTERS * action.duration / end:
                axes.text(action.start + action.duration / 2, row, label, ha="center", va="center", size=7, color=ink)
        steps = [step for action in lane for step in action.trajectory]
        below.plot([step.time or 0.0 for step in steps], [step.trace for step in steps], color=colour, linewidth=1.3)
    axes.set_yticks(range(len(lanes)), [owner for owner, _ in lanes])
    axes.set(xlim=(0, end), ylim=(len(lanes) - 0.5, -0.5))
    below.set(xlim=(0, end), xlabel="time (s)", ylabel="covariance trace")
