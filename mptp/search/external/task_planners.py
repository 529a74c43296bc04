"""The task planners that PETLON can use, by name. `optimistic` is PETLON's space of maintained costs."""

from pathlib import Path

from mptp.base import clock
from mptp.base.extras import needing
from mptp.base.files import write_atomically
from mptp.search.external.pddl_planners import Enhsp, FastDownward
from mptp.search.external.plain_pddl import domain_text, problem_text
from mptp.search.external.strips import compile_strips
from mptp.search.petlon import TaskPlanner
from mptp.search.space import Space


def external_planner(name: str, optimistic: Space) -> TaskPlanner | None:
    """The planner of this name, or None for `builtin`.

    Raises InputError if its extra is not installed, or if the task has no plain form.
    """
    if name == "builtin":
        return None
    strips = compile_strips(optimistic)
    with needing(name), clock.setup:
        if name == "enhsp":
            return Enhsp(strips)
        if name == "fast-downward":
            return FastDownward(strips)
        from mptp.search.external.asp import Clingo
    return Clingo(strips, optimistic)  # it starts with a search, which counts against the time limit


def write_plain_pddl(optimistic: Space, folder: Path) -> None:
    """Write the task's plain form, with the maintained costs as they stand, as a PDDL domain and problem."""
    strips = compile_strips(optimistic)
    costs = strips.costs(optimistic.oracle)
    write_atomically(folder / "plain-domain.pddl", domain_text(strips, costs).encode())
    write_atomically(folder / "plain-problem.pddl", problem_text(strips).encode())
