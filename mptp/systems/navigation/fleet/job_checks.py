"""Holds the jobs of a jobs file against the relaxed table, so that one which cannot be done is told at once."""

from collections.abc import Sequence

from mptp.base.compiled import Array
from mptp.base.records import Legend
from mptp.jobs.feasibility import START, Least, Reach, check_each_job
from mptp.planner.drive_calls import LENGTH, STANDSTILL
from mptp.search.temporal.drive_table import DriveTable
from mptp.systems.navigation.motion_service import MotionService


def check_jobs(legend: Legend, robots: Sequence[MotionService], relaxed: DriveTable) -> None:
    """Raise NoPlanError if no robot could do some job even by itself."""
    reaches = []
    for number, (robot, home) in enumerate(zip(robots, legend.homes.values(), strict=True)):
        metres = relaxed.answers[LENGTH][number]
        seconds = metres * robot.pace + relaxed.answers[STANDSTILL][number]
        reaches.append(Reach(home, _by_names(metres, relaxed.places, home), _by_names(seconds, relaxed.places, home)))
    check_each_job(legend, reaches)


def _by_names(table: Array, places: Sequence[str], home: str) -> Least:
    numbers = {place: number for number, place in enumerate(places)}

    def least(origin: str, place: str) -> float:
        is_there = origin == place or (origin, place) == (START, home)
        if is_there or origin not in numbers or place not in numbers:  # a table may lack a robot's own start
            return 0.0
        return float(table[numbers[origin], numbers[place]])

    return least
