"""The problem that is left, against unified-planning's simulator and against states worked out on paper."""

from msgspec import structs
from unified_planning.io import PDDLReader
from unified_planning.shortcuts import SequentialSimulator

import mptp
from benchmarks.problems import write
from mptp.pddl.progression import problem_after
from mptp.pddl.syntax import Atom, Fluent
from mptp.pddl.task import Bridge
from mptp.planner.job import read_job

LAMPS = """(define (domain lamps) (:requirements :adl :numeric-fluents) (:types lamp)
  (:predicates (on ?l - lamp) (next ?a ?b - lamp)) (:functions (heat ?l - lamp) (spent))
  (:action flip :parameters (?l - lamp)
    :effect (and (when (on ?l) (not (on ?l))) (when (not (on ?l)) (on ?l)) (increase (spent) (+ 1 (heat ?l)))
      (forall (?o - lamp) (when (and (next ?l ?o) (< (heat ?o) 4))
        (and (on ?o) (assign (heat ?o) (* 2 (heat ?l)))))))))"""
ROW = """(define (problem row) (:domain lamps) (:objects a b c d - lamp)
  (:init (on a) (next a b) (next b c) (next c d) (= (spent) 0)
    (= (heat a) 1) (= (heat b) 1) (= (heat c) 0) (= (heat d) 5))
  (:goal (and (not (on a)) (not (on b)) (not (on c)) (on d))) (:metric minimize (spent)))"""


def left(files, actions, now):
    job = read_job(*files, None, {})
    return problem_after(job.domain, job.problem, Bridge(), actions, now)


def test_facts_and_numbers_are_those_of_another_simulator(tmp_path):
    plan, problem = mptp.solve(*(files := write(tmp_path, LAMPS, ROW))), PDDLReader().parse_problem(*map(str, files))
    simulator, on, heat = SequentialSimulator(problem), problem.fluent("on"), problem.fluent("heat")
    state = simulator.get_initial_state()
    assert len(plan.actions) >= 4
    for done, action in enumerate(plan.actions, 1):
        state = simulator.apply(state, problem.action("flip"), [problem.object(action.args[0])])
        ours = left(files, plan.actions[:done], done)
        for lamp in problem.all_objects:
            assert (Atom("on", (lamp.name,)) in ours.facts) == state.get_value(on(lamp)).is_true()
            assert ours.values[Fluent("heat", (lamp.name,))] == state.get_value(heat(lamp)).constant_value()
        assert mptp.Planner(LAMPS).replan(plan, done).cost == sum(each.cost for each in plan.actions[done:])


def test_a_condition_may_be_derived(tmp_path):
    domain = """(define (domain d) (:predicates (wire ?a ?b) (live ?a) (source ?a) (seen ?a) (looked))
      (:derived (live ?a) (or (source ?a) (exists (?b) (and (wire ?b ?a) (live ?b)))))
      (:action look :parameters () :effect (and (looked) (forall (?a) (when (live ?a) (seen ?a))))))"""
    problem = "(define (problem p) (:domain d) (:objects c b a x) (:init (source a) (wire a b) (wire b c) (wire x x))"
    files = write(tmp_path, domain, problem + " (:goal (looked)))")
    assert {f.args[0] for f in left(files, mptp.solve(*files).actions, 1).facts if f.name == "seen"} == {"a", "b", "c"}


def test_time_passes_for_flows_and_timed_literals(tmp_path):
    domain = """(define (domain d) (:predicates (open) (warm) (full)) (:functions (level))
      (:durative-action fill :parameters () :duration (= ?duration 4) :condition (at start (open))
        :effect (and (at end (full)) (increase (level) (* #t 2)))))"""
    problem = """(define (problem p) (:domain d) (:init (open) (= (level) 1) (at 3 (warm)) (at 10 (not (open))))
      (:goal (full)))"""
    rest = left(files := write(tmp_path, domain, problem), mptp.solve(*files).actions, 4)
    assert {fact.name for fact in rest.facts} == {"open", "warm", "full"} and rest.values[Fluent("level")] == 9
    assert [time for time, _ in rest.timed] == [6]


def test_a_part_of_a_drive_uses_its_share_of_the_charge_and_leaves_the_last_trace(tmp_path):
    domain = """(define (domain d) (:predicates (there)) (:functions (charge) (metres) (trace))
      (:action drive :parameters () :effect (and (there) (decrease (charge) (metres)))))"""
    problem = "(define (problem p) (:domain d) (:init (= (charge) 9) (= (metres) 0) (= (trace) 0)) (:goal (there)))"
    files = write(tmp_path, domain, problem)
    [drive] = mptp.solve(*files).actions
    whole = structs.replace(drive, start=0, values={"metres": 4, "trace": 0.5})
    part = structs.replace(drive, start=1, values={"metres": 1, "trace": 0.1})
    job = read_job(*files, None, {})
    rest = problem_after(job.domain, job.problem, Bridge(answers=("metres", "trace")), [whole], 1, [part])
    assert (rest.values[Fluent("charge")], rest.values[Fluent("trace")]) == (4, 0.5)
