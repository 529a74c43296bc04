"""The table of support is the manual's, and no option is dropped in silence."""

import pytest

import mptp
from benchmarks.fleets import swap
from benchmarks.problems import ROOT, example, write
from mptp.base.settings import Settings
from mptp.base.support import FEATURES, Search

HEADINGS = {
    Search.ROUTES: "one robot",
    Search.FLEET: "fleet or timed drives",
    Search.PLAIN: "no motions",
    Search.TEMPORAL: "no motions, timed",
    Search.ATTACHED: "own attachment",
    Search.CUBES: "cubes",
    Search.BODIES: "bodies",
}


def cell(feature, search):
    if search in feature.refused_by:
        return "refused"
    return "ignored" if search in feature.ignored_by else "yes"


def test_the_manual_s_table_is_the_planner_s():
    rows = [["", *HEADINGS.values()], ["---"] * (len(Search) + 1)]
    rows += [[feature.name, *(cell(feature, search) for search in HEADINGS)] for feature in FEATURES]
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    assert table in (ROOT / "docs/support.md").read_text(), f"docs/support.md should hold:\n{table}"


# A value other than the default for each option. Those that every search heeds are None.
OPTIONS = {
    "cost": "mptp",
    "weights": {"risk": 1},
    "density": 1,
    "seed": None,
    "max_trace": 1,
    "max_risk": 0.1,
    "time_limit": None,
    "belief_tolerance": 0.5,
    "strategy": "astar",
    "motion_search": "greedy",
    "observations": "sampled",
    "task_planner": "clingo",
    "rounds": 2,
    "theta": 0.5,
    "contract": "lines",
    "shortcuts": False,
    "sequential": None,
}
WORDS = {"motion_search": "greedy", "observations": "sampled", "task_planner": "clingo"}


def timed_task(folder):
    domain = """(define (domain d) (:predicates (open) (done))
      (:durative-action work :duration (= ?duration 5) :condition (over all (open)) :effect (at end (done))))"""
    return write(folder, domain, "(define (problem p) (:domain d) (:init (at 3 (open))) (:goal (done)))")


def test_every_option_is_accounted_for():
    assert set(OPTIONS) == set(Settings.__struct_fields__)


@pytest.mark.parametrize("option", [name for name, value in OPTIONS.items() if value is not None])
def test_an_option_without_effect_is_named_in_a_warning(option, tmp_path, caplog):
    assert mptp.solve(*timed_task(tmp_path), **{option: OPTIONS[option]}).cost == pytest.approx(8, abs=0.01)
    (warning,) = caplog.messages
    assert WORDS.get(option, option) in warning.partition("ignores")[2]


def test_plain_pddl_that_is_not_written_is_named_in_a_warning(tmp_path, caplog):
    mptp.solve(*timed_task(tmp_path), strategy="petlon-one", plain_pddl=tmp_path / "plain")
    assert "ignores plain_pddl, so no files are written" in caplog.text


@pytest.mark.parametrize("option", ["strategy", "motion_search", "observations", "task_planner"])
def test_a_fleet_refuses_by_name_what_it_cannot_do(option, tmp_path):
    with pytest.raises(mptp.InputError, match=f"several robots .* does not support .*{OPTIONS[option]}"):
        mptp.solve(*swap(tmp_path), **{option: OPTIONS[option]})


@pytest.mark.parametrize(
    "files", [example("bodies", "doorways", "doorways"), example("pick-and-place", "pick-and-place")]
)
@pytest.mark.parametrize("options", [{"cost": "mptp"}, {"max_risk": 0.1}, {"strategy": "petlon-one"}])
def test_cubes_and_bodies_refuse_what_is_for_routes(files, options):
    with pytest.raises(mptp.InputError, match=f"does not support .*{next(iter(options))}"):
        mptp.solve(*files, **options)


def test_a_planner_warns_once_even_if_its_first_call_is_a_replan(tmp_path, caplog):
    domain, problem = timed_task(tmp_path)
    plan = mptp.solve(domain, problem)
    planner = mptp.Planner(domain, contract="lines")
    for _ in range(2):
        planner.replan(plan, 0)
    assert len(caplog.messages) == 1
