"""The straight way out (ways_out.py) for a robot with a footprint, which must fit with its last heading."""

import math

import numpy as np

from mptp.base.compiled import Array
from mptp.belief.steps import Surroundings
from mptp.world.model import World
from mptp.world.scene import CLEAR, SOLID, fits, obstructions
from mptp.world.schema import Point, Pose
from mptp.world.sweeps import drive_obstructions, outline_of, path_obstructions

_TURNS = np.linspace(-math.pi, math.pi, 72, endpoint=False)

# The lengths that a way may have, in radii of the outer disc.
NEAR = np.linspace(0.1, 3, 30)
FAR = np.geomspace(3, 300, 100)


def straight_way_out(
    world: World, surroundings: Surroundings, start: Pose, is_cramped: bool, radii: Array
) -> Point | None:
    """The end of the turn and straight drive that move the robot's corners least, and leave it room to go on.

    The way keeps clear of walls. A robot that `is_cramped` is too near one already, so it only has to miss them, and
    not even that if it cannot. None if there is no such way with a length among `radii`, which is NEAR or FAR.
    """
    robot = world.robot
    door = world.door_number(world.start_door)
    outline = outline_of(robot, 0.0 if is_cramped else robot.clearance)
    ends = _ends_with_room(world, surroundings, start, radii)
    for end in ends:
        if path_obstructions(surroundings.walls, outline, door, np.array([start, end]))[0] in (CLEAR, door):
            return float(end[0]), float(end[1])
    if is_cramped and len(ends):
        return float(ends[0, 0]), float(ends[0, 1])
    return None


def _ends_with_room(world: World, surroundings: Surroundings, start: Pose, radii: Array) -> Array:
    """Poses so far off at which the robot fits, and can turn round or drive on. The easiest to get to comes first."""
    robot = world.robot
    scene = surroundings.scene
    x, y, heading = start
    turns, lengths = (each.ravel() for each in np.meshgrid(_TURNS, radii * robot.radius))
    headings = heading + turns
    ends = np.column_stack([x + lengths * np.cos(headings), y + lengths * np.sin(headings), headings])
    ends = ends[np.argsort(lengths + robot.radius * abs(turns), kind="stable")]

    passable = (CLEAR, world.door_number(world.start_door))
    ends = ends[np.isin(obstructions(surroundings.walls, np.array([x, y]), ends[:, :2], 0.0), passable)]
    ends = ends[fits(world, scene, ends[:, :2], robot.reach)]
    outline = outline_of(robot, robot.clearance)
    can_turn = fits(world, scene, ends[:, :2], robot.outer_reach)
    can_stand = drive_obstructions(scene, outline, ends) == CLEAR
    can_drive_on = drive_obstructions(scene, outline, ends, robot.radius) != SOLID
    return ends[can_turn | (can_stand & can_drive_on)]
