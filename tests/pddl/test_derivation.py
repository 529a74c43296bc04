"""Derived predicates, against Fast Downward."""

import re
import subprocess

import numpy as np
import pytest
from up_fast_downward import FastDownwardOptimalPDDLPlanner

import mptp
from benchmarks.problems import problem_text, write
from mptp.pddl.reader import parse_domain
from mptp.pddl.tokens import Source
from tests.pddl.writing import write_domain

DOMAIN = """(define (domain grid) (:requirements :adl :derived-predicates :action-costs) (:types node)
  (:predicates (wire ?a ?b - node) (closed ?a ?b - node) (source ?n - node) (faulty ?n - node) (fixed ?n - node)
               (fed ?n - node) (feeds ?a ?b - node) (safe ?n - node) (cut ?n - node))
  (:functions (total-cost) (effort ?a ?b - node))
  (:derived (feeds ?a ?b - node) (and (fed ?a) (closed ?a ?b)))
  (:derived (fed ?n - node) (source ?n))
  (:derived (fed ?n - node) (exists (?m - node) (feeds ?m ?n)))
  (:derived (cut ?n - node) (or (and (faulty ?n) (not (fed ?n))) (exists (?m - node) (and (cut ?m) (closed ?m ?n)))))
  (:derived (safe ?n - node) (and (cut ?n) (forall (?m - node) (imply (wire ?n ?m) (not (closed ?n ?m))))))
  (:action close :parameters (?a ?b - node) :precondition (and (wire ?a ?b) (not (closed ?a ?b)))
    :effect (and (closed ?a ?b) (increase (total-cost) (effort ?a ?b))))
  (:action open :parameters (?a ?b - node) :precondition (closed ?a ?b)
    :effect (and (not (closed ?a ?b)) (increase (total-cost) (effort ?a ?b))))
  (:action fix :parameters (?n - node) :precondition (safe ?n) :effect (and (fixed ?n) (increase (total-cost) 1))))"""


@pytest.mark.parametrize("seed", range(6))
def test_recursion_and_negation_give_fast_downward_s_optimum(seed, heuristic, tmp_path):
    random = np.random.default_rng(seed)
    wires = {(n, (n + 1) % 5) for n in range(5)} | {tuple(random.permutation(5)[:2].tolist()) for _ in range(3)}
    facts = ["(source n0) (faulty n2)"]
    for a, b in sorted(wires):
        facts += [f"(wire n{a} n{b}) (= (effort n{a} n{b}) {random.integers(1, 9)})"]
        facts += [f"(closed n{a} n{b})"] * int(random.random() < 0.6)
    goals = ["(fixed n2) (fed n4) (not (cut n3))"]
    files = write(tmp_path, DOMAIN, problem_text("grid", "n0 n1 n2 n3 n4 - node", facts, goals, "total-cost"))
    command = FastDownwardOptimalPDDLPlanner()._get_cmd(*map(str, files), "plan")
    subprocess.run([*command[:-1], "astar(blind())"], cwd=tmp_path, check=True, capture_output=True)
    plan = mptp.solve(*files)
    assert (plan.status, plan.cost) == ("optimal", int(re.findall(r"cost = (\d+)", (tmp_path / "plan").read_text())[0]))
    mptp.validate(*files, plan)
    plan.actions = [each for each in plan.actions if each.name != "open"]
    if any(each.startswith("(closed n2") for each in facts):
        with pytest.raises(mptp.NoPlanError, match="does not hold"):
            mptp.validate(*files, plan)


def test_a_durative_action_s_own_start_changes_what_is_derived_during_it(tmp_path):
    domain = """(define (domain d) (:predicates (on) (lit) (read)) (:derived (lit) (or (on) (lit)))
      (:durative-action read :duration (= ?duration 2) :condition (and (at start (not (lit))) (over all (lit)))
        :effect (and (at start (on)) (at end (read)))))"""
    assert mptp.solve(*write(tmp_path, domain, "(define (problem p) (:domain d) (:goal (read)))")).cost == 2


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("(fed ?n - node) (source ?n))", "(fed ?n - node) (not (cut ?n)))", "negation must be stratified"),
        ("(and (fixed ?n)", "(and (fed ?n)", "'fed' is derived, so only its rules"),
    ],
)
def test_faulty_rules_are_refused(old, new, cause):
    with pytest.raises(mptp.InputError, match=rf"d:\d+:\d+: .*{cause}"):
        parse_domain(Source("d", DOMAIN.replace(old, new)))


def test_rules_are_written_as_they_were_read():
    domain = parse_domain(Source("d", DOMAIN))
    assert parse_domain(Source("d", write_domain(domain))) == domain
