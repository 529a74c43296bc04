"""The task planners that PETLON can use, by name."""

from pathlib import Path

from mptp.base import clock
from mptp.base.extras import needing
from mptp.base.files import write_atomically
from mptp.search.external.pddl_planners import PddlPlanner, plain_pddl
from mptp.search.external.strips import compile_strips
from mptp.search.petlon import TaskPlanner
from mptp.search.space import Space


def external_planner(name: str, guessed: Space) -> TaskPlanner | None:
    if name == "builtin":
        return None
    strips = compile_strips(guessed)
    with needing(name), clock.setup:
        if name != "clingo":
            return PddlPlanner(name, strips)
        from mptp.search.external.asp import Clingo
    return Clingo(strips, guessed)


def write_plain_pddl(guessed: Space, folder: Path) -> None:
    strips = compile_strips(guessed)
    texts = plain_pddl(strips, strips.costs(guessed))
    for name, text in zip(("plain-domain.pddl", "plain-problem.pddl"), texts, strict=True):
        write_atomically(folder / name, text.encode())
