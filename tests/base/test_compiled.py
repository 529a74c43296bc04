"""Kernels: one signature each, what is in the cache, and that nothing compiles after `mptp compile`."""

import ast
import logging
import os
import subprocess
import sys
from importlib import import_module
from typing import NamedTuple

import numpy as np
import pytest

from mptp.base import compiling, kernel_cache
from mptp.base.compiled import Array, Floats1D, Kernel, kernel
from mptp.base.signatures import signature_of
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
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kernel_cache, "folder", lambda: None)  # only mptp's own modules can be filed
        compiled = kernel(heights)
        compiled.load()
    return compiled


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


@pytest.fixture(scope="module")
def trees():
    """The syntax tree of each of mptp's modules, by name."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "mptp").rglob("*.py")}
    return {name.removesuffix(".__init__"): ast.parse(path.read_bytes()) for name, path in paths.items()}


def test_every_kernel_is_found_and_has_a_signature(trees):
    users = {name for name, tree in trees.items() if {"kernel", "numba"} & imported_names(tree)}
    modules = set(kernel_cache.modules_with_kernels())
    assert users - modules == {"mptp.base.compiled", "mptp.base.kernel_cache", "mptp.base.signatures"}
    for module in modules:
        kernels = [value for value in vars(import_module(module)).values() if isinstance(value, Kernel)]
        assert kernels and all(signature_of(each.function) for each in kernels)


def imported_names(tree):
    return {alias.name for node in tree.body if isinstance(node, ast.Import | ast.ImportFrom) for alias in node.names}


def test_a_kernel_is_filed_under_all_that_its_module_imports(trees):
    for module in set().union(*map(kernel_cache.modules_behind, kernel_cache.modules_with_kernels())):
        imported = imported_names(trees[module])
        for node in trees[module].body:
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0
                imported |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        if module != "mptp.base.compiled":
            assert imported & trees.keys() <= kernel_cache.modules_behind(module)


def test_an_edit_outdates_only_the_kernels_that_import_it(monkeypatch):
    modules = ("mptp.motion.label_search", "mptp.search.heuristics.lmcut")
    before = [kernel_cache.digest_of(module) for module in modules]
    source_of = kernel_cache.source_of
    monkeypatch.setattr(kernel_cache, "source_of", lambda name: "edited" if name.endswith(".ekf") else source_of(name))
    after = [kernel_cache.digest_of.__wrapped__(module) for module in modules]
    assert after[0] != before[0] and after[1] == before[1]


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
