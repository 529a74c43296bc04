import math

import pytest

import mptp
from benchmarks.problems import ROOT, problem_text

DOMAIN = (ROOT / "pddl_domains/visits.pddl").read_text()
SQUARE = "wp0[0,0,0]\nwp1[2,0,0]\nwp2[2, 2, 1.57]\r\nwp3[0,2,3.14]\n\n"


def project(folder, waypoints=SQUARE, regions="r0 wp0\nr1 wp1 \nr2 wp2", name="region_poses", domain=DOMAIN):
    problem = problem_text("visits", "r0 r1 r2 - region", ["(robot_in r2)"], ["(visited r0)"])
    files = {"d.pddl": domain, "p.pddl": problem, "waypoint.txt": waypoints, name: regions, "landmark.txt": "l1[1,3,0]"}
    for each, text in files.items():
        (folder / each).write_text(text)
    return folder / "d.pddl", folder / "p.pddl", folder


@pytest.mark.parametrize(
    "spelling", [{}, {"name": "region.txt", "regions": "r0=wp0.\nR1=wp1. \nr2=wp2."}, {"name": "region_poses.txt"}]
)
def test_the_robot_starts_where_the_problem_puts_it(spelling, tmp_path):
    plan = mptp.solve(*(files := project(tmp_path, **spelling)), cost="petlon")
    assert plan.cost == pytest.approx(2 * math.sqrt(2))
    assert plan.actions[0].trajectory[0].pose == (2, 2, 1.57) and plan.actions[0].trajectory[1].landmarks == ["l1"]
    mptp.validate(*files[:2], plan, files[2])
    assert mptp.simulate(plan, tmp_path, 50).success_rate == 1


def test_listed_neighbours_are_the_only_links(tmp_path):
    waypoints = "wp0[0,0,0,wp3]\nwp1[2,0,0,wp2]\nwp2[2,2,0,wp3,wp1]\nwp3[0,2,0]"
    assert mptp.solve(*project(tmp_path, waypoints), cost="petlon").cost == pytest.approx(4)


def test_dummy_is_taken_for_external(tmp_path):
    assert mptp.solve(*project(tmp_path, domain=DOMAIN.replace("external", "dummy")), cost="constant").cost == 1


def test_asking_for_a_cost_without_moving_is_refused(tmp_path):
    domain = """(define (domain visits) (:types region) (:predicates (robot_in ?r - region) (visited ?r - region))
      (:functions (act-cost) (triggered ?a ?b - region) (external))
      (:action ask :parameters (?a ?b - region) :precondition (robot_in ?a) :effect (assign (triggered ?a ?b) 1))
      (:action go :parameters (?a ?b - region) :precondition (robot_in ?a)
        :effect (and (not (robot_in ?a)) (robot_in ?b) (visited ?b) (increase (act-cost) (external)))))"""
    with pytest.raises(mptp.InputError, match="'ask' asks for a motion's cost without moving"):
        mptp.solve(*project(tmp_path, domain=domain))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"waypoints": SQUARE + "wp4[1,nan,0]"}, "waypoint.txt:6:1: expected a name and a finite pose"),
        ({"waypoints": SQUARE + "wp4[1,1,0,wp9]"}, "waypoint.txt:6:1: unknown waypoint 'wp9'"),
        ({"regions": "r0 wp0\nr1 wp11"}, "region_poses:2:1: unknown waypoint 'wp11'; did you mean 'wp1'"),
        ({"name": "regions"}, "has no region_poses"),
    ],
)
def test_errors_name_the_line(fault, message, tmp_path):
    with pytest.raises(mptp.InputError, match=message):
        mptp.solve(*project(tmp_path, **fault))


def test_the_public_starter_project_costs_its_straight_lines(public_data):
    folder = public_data / "waypoints/starter"
    assert mptp.solve(folder / "dom1.pddl", folder / "prob1.pddl", folder, cost="petlon").cost == pytest.approx(
        2 + 6 * math.sqrt(2)
    )


def test_a_planner_starts_each_problem_at_its_own_waypoint_and_replans_from_between_them(tmp_path):
    domain, problem, folder = project(tmp_path, "wp0[0,0,0,wp3]\nwp1[2,0,0,wp2]\nwp2[2,2,0,wp3,wp1]\nwp3[0,2,0]")
    plan = (planner := mptp.Planner(domain, folder, cost="petlon")).solve(problem)
    assert planner.solve(problem.read_text().replace("robot_in r2", "robot_in r1")).cost == pytest.approx(6)
    rest = planner.replan(plan, 0, [1, 2, 3.14])
    assert rest.cost == pytest.approx(3)
    mptp.validate(domain, problem, rest, folder)
