"""The examples that ship with the package."""

from pathlib import Path
from typing import NamedTuple

from mptp.base.errors import InputError, unknown
from mptp.base.files import write_unless_different

_PACKAGE = Path(__file__).parents[1]
DATA = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent  # in a wheel, or in a checkout


class Example(NamedTuple):
    """A line that describes an example, and the names of its domain, problem and world, without suffixes."""

    summary: str
    domain: str  # empty if the problem is a jobs file
    problem: str
    world: str
    extras: tuple[str, ...] = ()  # more files from the worlds' folder

    @property
    def files(self) -> dict[str, Path]:
        """Where each file is kept, by the name that its copy gets."""
        task = {"jobs.yaml": DATA / "problems" / f"{self.problem}.yaml"}
        if self.domain:
            task = {
                "domain.pddl": DATA / "pddl_domains" / f"{self.domain}.pddl",
                "problem.pddl": DATA / "problems" / f"{self.problem}.pddl",
            }
        return {
            **task,
            "world.yaml": DATA / "worlds" / f"{self.world}.yaml",
            **{name: DATA / "worlds" / name for name in self.extras},
        }


EXAMPLES = {
    "jobs": Example("two robots share a list of visits and deliveries, with no PDDL", "", "jobs", "clinic"),
    "office": Example("collect six documents from cubicles, then go to the lift", "office", "office-6", "office"),
    "corridor": Example(
        "visit five rooms; doors open only for a localised robot", "corridor", "corridor-5", "corridor"
    ),
    "two-ways": Example("a short dark passage, or a longer way past landmarks", "visits", "two-ways", "two-ways"),
    "hall": Example("a laser robot keeps to the walls of a hall whose middle is blind", "visits", "hall", "hall"),
    "delivery": Example("fetch items from any source for people in seven rooms", "delivery", "delivery", "delivery"),
    "camping": Example("take a cooler before the hot dog", "camping", "camping", "camping"),
    "pick-and-place": Example(
        "sort cubes from a table into baskets, with an arm", "pick-and-place", "pick-and-place", "pick-and-place"
    ),
    "doorways": Example("push crates out of three doorways", "bodies", "doorways", "doorways"),
    "platforms": Example("push a box to a stage, and jump up by way of it", "bodies", "platforms", "platforms"),
    "hallway": Example(
        "unknown obstacles close a hallway; simulate with --controller reactive", "corridor", "hallway", "hallway"
    ),
    "patrol": Example(
        "an ordinary PDDL domain, unchanged, on a ROS map", "patrol", "patrol", "patrol", ("floor.yaml", "floor.png")
    ),
    "fleet": Example("three robots share six jobs, and take turns in a lane", "fleet", "fleet", "fleet"),
    "warehouse": Example(
        "eight robots deliver twelve orders, with loads, deadlines and a charger", "warehouse", "warehouse", "warehouse"
    ),
    "depot": Example(
        "a rectangular robot among keepouts, a slow crossing and a one-way aisle", "patrol", "depot", "depot"
    ),
    "hotel": Example("room service on three floors, with a choice of two lifts", "delivery", "hotel", "hotel"),
    "ros-map": Example("two rooms on a ROS map", "visits", "ros-map", "ros-map", ("floor.yaml", "floor.png")),
    "study": Example("24 runs of two-ways, for `mptp sweep`", "visits", "two-ways", "two-ways", ("study.yaml",)),
}


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example's files into the folder, and return their paths: the task, the world, then any others.

    A file that differs is never overwritten, since it may hold the user's work.
    """
    if name not in EXAMPLES:
        raise InputError(unknown("example", name, EXAMPLES))
    contents = {folder / target: source.read_bytes() for target, source in EXAMPLES[name].files.items()}
    write_unless_different(contents, "the example")
    return list(contents)
