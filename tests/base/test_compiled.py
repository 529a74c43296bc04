"""Kernels: one signature each, what is in the cache, and that nothing compiles after `mptp compile`."""

import logging
import os
import re
import subprocess
import sys
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytest

from mptp.base import compiling, kernel_cache
from mptp.base.compiled import Array, Floats1D, Kernel, kernel
from mptp.base.fingerprint import fingerprint
from mptp.base.signatures import signature_of
from mptp.belief import ekf
from mptp.cli import run_command

ROOT = kernel_cache.PACKAGE.parent


class Line(NamedTuple):
    slope: float
    point: tuple[float, float]


def heights(line: Line, xs: Floats1D, ys: Floats1D, count: int) -> None:
    for k in range(count):
        ys[k] = line.point[1] + line.slope * (xs[k] - line.point[0])


@pytest.fixture(scope="module")
def compiled_heights():
    return kernel(heights)


def test_integers_and_odd_arrays_need_no_second_signature(compiled_heights):
    read_only = np.array([1.0, 2.0])
    read_only.flags.writeable = False
    for xs in (np.array([1.0, 2.0]), np.array([1, 2]), np.array([1.0, 9.0, 2.0])[::2], read_only):
        for line in (Line(2.0, (0.0, 1.0)), Line(2, (0, 1.0)), Line(np.float32(2), [0, 1])):
            table = np.zeros((2, 2))
            for ys in (table[1], table[:, 0]):
                compiled_heights(line, xs, ys, np.int32(2))
                assert ys.tolist() == [3.0, 5.0]
    assert len(compiled_heights.load().signatures) == 1


def test_a_conversion_that_would_lose_something_is_refused(compiled_heights):
    with pytest.raises(TypeError, match="Cannot cast"):
        compiled_heights(Line(0.5, (0.0, 0.0)), np.ones(1), np.zeros(1, int), 1)


def test_an_array_without_a_type_is_refused_by_name():
    def vague(rows: Array) -> None: ...

    with pytest.raises(TypeError, match=r"rows of .*vague: a kernel needs an exact type"):
        signature_of(vague)


def test_every_kernel_is_found_and_has_a_signature():
    importing = re.compile(r"^(from|import) numba|^from mptp.base.compiled import [^\n]*\bkernel\b|^    kernel,$", re.M)
    paths = [path for path in (ROOT / "mptp").rglob("*.py") if importing.search(path.read_text())]
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths if path.parent.name != "base"}
    assert modules == set(kernel_cache.modules_with_kernels())
    for module in modules:
        kernels = [value for value in vars(import_module(module)).values() if isinstance(value, Kernel)]
        assert kernels and all(signature_of(each.function) for each in kernels)


MODULE = """
from typing import NamedTuple
import numpy as np
from mptp.base.compiled import Floats1D, inner, kernel
from mptp.belief import ekf

SCALE = 2.0
TABLE = np.array([1, 2])

class Pair(NamedTuple):
    low: float
    high: float

class Made(NamedTuple):
    part: float = 7.0

def plain():
    return "unused"

@inner
def helper(x, offset=5.0):
    return x * SCALE + offset + Made().part  # a comment

@kernel
def other(x: float):
    return x - 8.0

@kernel
def outer(pair: Pair, values: Floats1D):
    return helper(pair.low) + TABLE[0] + ekf.wrapped(values[0]) + other(np.sin(3.0))
"""


def fingerprint_of(source):
    scope = {"__name__": "sample"}
    exec(source, scope)
    return fingerprint(scope["outer"].function, {})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("SCALE = 2.0", "SCALE = 2"),
        ("[1, 2]", "[3, 2]"),
        ("low: float\n    high: float", "high: float\n    low: float"),
        ("high: float", "high: int"),
        ("7.0", "6.0"),
        ("5.0", "6.0"),
        ("8.0", "6.0"),
        ("x * SCALE", "x / SCALE"),
        ("other(x: float)", "other(x: int)"),
        ("np.sin", "np.cos"),
    ],
)
def test_an_edit_to_what_is_compiled_outdates_a_kernel(old, new):
    assert fingerprint_of(MODULE.replace(old, new)) != fingerprint_of(MODULE)


def test_so_does_an_edit_in_another_module_but_not_one_to_comments_or_plain_functions(monkeypatch):
    before = fingerprint_of(MODULE)
    assert fingerprint_of("\n" + MODULE.replace("a comment", "another").replace("unused", "changed")) == before
    monkeypatch.setattr(ekf.wrapped, "__code__", (lambda angle: angle).__code__)
    assert fingerprint_of(MODULE) != before


LATER = """
import mptp
from numba.core import event
from mptp.base import compiled, kernel_cache

with event.install_recorder("numba:compile") as compiles:
    planner = mptp.Planner("pddl_domains/office.pddl", "worlds/office.yaml", density=1)
    with event.install_recorder("numba:compiler_lock") as loads:
        plan = planner.solve("problems/office-2.pddl")
        planner.replan(plan, 1, blocked=[[(0, 0), (1, 0), (1, 1)]])
    for module in kernel_cache.modules_with_kernels():
        compiled.load_kernels(module)
print(len(compiles.buffer), len(loads.buffer))
"""


@pytest.mark.end_to_end
def test_nothing_compiles_after_mptp_compile_and_a_planner_has_loaded_all_that_it_needs(capsys):
    assert run_command(["compile"]) == 0
    assert capsys.readouterr() == (f"All kernels are compiled, in {kernel_cache.folder()}\n", "")
    assert subprocess.check_output([sys.executable, "-c", LATER], cwd=ROOT, text=True) == "0 0\n"


def test_without_a_cache_mptp_compile_says_what_to_set(monkeypatch, capsys):
    monkeypatch.setattr(kernel_cache, "folder", lambda: None)
    assert run_command(["compile"]) == 2
    assert "XDG_CACHE_HOME" in capsys.readouterr().err


def test_compiling_is_explained_once_for_all_processes(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(kernel_cache, "folder", lambda: tmp_path)
    caplog.set_level(logging.INFO, "mptp")
    for _ in range(2):
        compiling._explain.cache_clear()  # as in a new process
        kernel(heights).load()
        for path in tmp_path.glob("*.nb?"):
            os.remove(path)
    [message] = caplog.messages
    assert "`mptp compile`" in message
