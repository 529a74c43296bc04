import codecs
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mptp.base import limits
from mptp.base.errors import InputError
from mptp.pddl.grounder import ground
from mptp.pddl.reader import parse_domain, parse_problem, read_source
from mptp.pddl.tokens import Source
from tests.pddl.writing import write_domain, write_problem

ROOT = Path(__file__).parents[2]
DOMAIN = """(define (domain lamps)
  (:types lamp plug)
  (:predicates (lit ?l - lamp) (wired ?x - (either lamp plug)))
  (:functions (cost) (watts ?l - lamp))
  (:action light :parameters (?l - lamp)
    :precondition (and (wired ?l) (not (lit ?l)) (or (< (watts ?l) 9) (exists (?p - plug) (wired ?p))))
    :effect (and (lit ?l) (when (> (watts ?l) 1) (increase (cost) (watts ?l))))))"""
PROBLEM = """(define (problem two) (:domain lamps)
  (:objects a b - lamp p - plug)
  (:init (wired a) (wired b) (= (cost) 0) (= (watts a) 2) (= (watts b) 3))
  (:goal (forall (?l - lamp) (lit ?l)))
  (:metric minimize (cost)))"""


def read(domain=DOMAIN, problem=PROBLEM):
    parsed = parse_domain(Source("domain.pddl", domain))
    return parsed, parse_problem(Source("problem.pddl", problem), parsed)


@pytest.mark.parametrize(
    "respell",
    [
        str.upper,
        lambda text: text.replace(" ?l)", "?l)"),
        lambda text: text.replace("(= (cost) 0)", "(=(cost) 0)"),
        lambda text: text.replace("(increase (cost)", "(increase cost").replace("minimize (cost)", "minimize cost"),
        lambda text: text.replace("\n", " ; a (comment\n"),
        lambda text: text.replace("(:types lamp plug)", "(:requirements :hal-9000 :adl) (:types lamp plug)"),
        lambda text: text.replace("(:types lamp plug)", "").replace("(:action", "(:types lamp plug) (:action"),
    ],
)
def test_other_spellings_read_the_same(respell):
    assert read(respell(DOMAIN), respell(PROBLEM)) == read()


@pytest.mark.parametrize(
    "encode",
    [
        lambda text: codecs.BOM_UTF8 + text.encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.encode("latin-1"),
        lambda text: ("; “quoted”\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "\r\n").encode(),
    ],
)
def test_other_encodings_read_the_same(encode, tmp_path):
    (tmp_path / "domain.pddl").write_bytes(encode("; café\n" + DOMAIN))
    assert parse_domain(read_source(tmp_path / "domain.pddl")) == read()[0]


def test_an_object_may_share_its_name_with_a_type():
    assert read(problem=PROBLEM.replace("p - plug", "plug - plug"))[1].objects["plug"] == {"plug", "object"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("(wired a)", "(wierd a)", "problem.pddl:3:11: unknown predicate 'wierd'; did you mean 'wired'?"),
        ("(wired a)", "(at soon (wired a))", "problem.pddl:3:14: expected a time of at least 0"),
        ("(:action", "(:process glow) (:action", "domain.pddl:5:4: processes"),
        ("(lit ?l)))\n  (:metric", "(preference x (lit ?l))))\n  (:metric", "problem.pddl:4:31: preferences"),
        ("(= (watts a) 2)", "(= (watts a) nan)", "problem.pddl:3:56: expected a number"),
        ("(:types lamp plug)", "(:types lamp plug", "domain.pddl:2:3: (:types ...) is not closed"),
        ("(wired a)", "(" * (limits.NESTING + 1), "nested deeper than the limit"),
    ],
)
def test_an_error_names_the_place_and_the_cause(old, new, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(DOMAIN.replace(old, new), PROBLEM.replace(old, new))


def test_swapped_files_are_recognised():
    with pytest.raises(InputError, match="give the domain first"):
        read(PROBLEM, DOMAIN)


def words(text):
    return re.findall(r"[()]|[^\s()]+", re.sub(";.*", "", text))


@st.composite
def mutated_tasks(draw):
    office = (ROOT / "pddl_domains/office.pddl").read_text(), (ROOT / "problems/office-2.pddl").read_text()
    files = [words(text) for text in draw(st.sampled_from([(DOMAIN, PROBLEM), office]))]
    victim = draw(st.sampled_from(files))
    for _ in range(draw(st.integers(0, 2))):
        where = draw(st.integers(0, len(victim) - 1))
        victim[where] = draw(st.sampled_from([*victim, "", "()", "-", "?", "1e999", "(/ 1 0)", "-3"]))
    return [" ".join(each) for each in files]


@given(mutated_tasks())
def test_a_mutated_task_is_refused_or_reads_back_the_same_after_printing(texts):
    try:
        domain, problem = read(*texts)
        ground(domain, problem)
    except InputError as error:
        assert re.match(r"(domain|problem)\.pddl:\d+:\d+: ", str(error))
    else:
        assert read(write_domain(domain), write_problem(problem, domain)) == (domain, problem)
