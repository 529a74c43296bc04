"""Keepouts for one robot, under a deadline, in a fleet and in a replan. Paths are measured against them by shapely."""

import math

import numpy as np
import pytest
import shapely
from PIL import Image

import mptp
from benchmarks.problems import visits, write
from mptp.execution.reactive import ReactiveController
from mptp.world.reader import read_world
from tests.support import box, check_motions, open_world, positions, saved_mask
from tests.systems.navigation.test_one_mechanism import everywhere, regions, solved, task

RADIUS = 0.2
RACK = box(3, 0, 5, 4)
ROOM = {
    "map": {"bounds": [0, 0, 8, 6]},
    "robot": {"start": [2, 2, 0]},
    "landmarks": {"within": [4, 3], "beyond": [6, 1], "above": [4, 5.8]},
    "regions": regions(home=[2, 2], far=[6, 2]),
    "planner": {"density": 1},
}


def with_zones(world=ROOM, start=None, **polygons):
    world = world | {"zones": {name: {"polygon": each, "keepout": True} for name, each in polygons.items()}}
    if start:
        world["robot"] = {"start": [*start, 0]}
        world["regions"] = world["regions"] | regions(home=list(start))
    return world


def with_mask(folder, rows=slice(4, None)):
    """The room with the rack in a mask, whose cells are 0.5 m wide and start at (2, 0)."""
    shades = np.full((12, 8), 255)
    shades[rows, 2:6] = 0
    saved_mask(folder, shades, resolution=0.5, origin=[2, 0, 0])
    return ROOM | {"keepout": "mask.yaml"}


def metres_inside(points, polygon):
    """For each step, the length over which the robot's disc overlaps the polygon."""
    steps = shapely.linestrings(np.stack([points[:-1], points[1:]], axis=1))
    return shapely.length(shapely.intersection(steps, shapely.Polygon(polygon).buffer(RADIUS - 1e-6)))


@everywhere
def test_paths_go_round_a_keepout(setting, tmp_path):
    plan = solved(task(tmp_path, setting, with_zones(rack=RACK)), setting, cost="petlon")
    assert metres_inside(positions(plan), RACK).sum() == 0
    tangent = math.sqrt(5 - RADIUS**2)  # from the start to the circle round the rack's corner
    arc = RADIUS * (math.atan2(2, 1) + math.asin(RADIUS / math.sqrt(5)))
    assert plan.length == pytest.approx(2 * (tangent + arc) + 2, rel=0.02)


def test_a_mask_stops_the_robot_but_hides_nothing_and_adds_no_risk(tmp_path):
    files = task(tmp_path, "alone", with_mask(tmp_path))
    plan = solved(files, "alone")
    assert metres_inside(positions(plan), RACK).sum() == 0
    assert "within" in plan.actions[0].trajectory[1].landmarks
    check_motions(plan, files[2])  # whose rays and filter know no keepouts
    task(tmp_path, "alone", ROOM)
    mptp.validate(*files[:2], plan, files[2])  # which recomputes the covariances and the risk term


def test_a_path_through_a_keepout_is_invalid_but_no_collision(tmp_path):
    files = task(tmp_path, "alone", ROOM)
    plan = solved(files, "alone", cost="petlon")
    task(tmp_path, "alone", with_zones(rack=RACK))
    with pytest.raises(mptp.NoPlanError, match="its path enters the keepout zone 'rack'"):
        mptp.validate(*files[:2], plan, files[2])
    assert mptp.simulate(plan, files[2], 20).success_rate == 1


@everywhere
def test_a_robot_is_led_out_by_the_near_side_and_stays_out(setting, tmp_path, caplog):
    plan = solved(task(tmp_path, setting, with_zones(start=(3.5, 1), rack=RACK)), setting)
    assert "starts in the keepout zone 'rack'" in caplog.text
    inside = metres_inside(positions(plan), RACK)
    assert inside.sum() == pytest.approx(0.5 + RADIUS, abs=0.01)
    assert not inside[2:].any()


def test_the_way_out_is_not_driven_again_for_a_sighting(tmp_path):
    world = with_zones(start=(3.9, 1), rack=RACK) | {"landmarks": {"x": [4.1, 1], "y": [3.9, 1.3]}}
    world |= {"sensor": {"range": 0.8}, "robot": {"start": [3.9, 1, 0], "start_std": [0.3, 0.3, 0.1]}}
    plan = solved(task(tmp_path, "alone", world), "alone", cost="mptp", weights={"uncertainty": 200})
    assert metres_inside(positions(plan), RACK).sum() == pytest.approx(0.9 + RADIUS, abs=0.01)


def test_the_way_out_goes_round_walls_and_not_into_a_closed_gap(tmp_path):
    rack = box(2.5, 1, 5, 5)
    walls = [[[3, 0], [3, 3]], [[5, 0], [5, 4]]]  # so the strip below the rack leads nowhere
    world = with_zones(start=(4, 1.5), rack=rack) | {"map": {"bounds": [0, 0, 8, 6], "walls": walls}}
    files = task(tmp_path, "alone", world)
    plan = solved(files, "alone", cost="petlon", shortcuts=False)
    points = positions(plan)
    assert points[:, 1].min() >= 1.5 - 1e-9
    assert metres_inside(points, rack).sum() < 3.8
    check_motions(plan, files[2])


def test_validate_grants_a_robot_that_starts_inside_no_shortcut(tmp_path):
    files = task(tmp_path, "alone", with_zones(start=(3.5, 2)))
    plan = solved(files, "alone", cost="petlon")
    task(tmp_path, "alone", with_zones(start=(3.5, 2), rack=RACK))
    with pytest.raises(mptp.NoPlanError, match="its path enters the keepout zone 'rack'"):
        mptp.validate(*files[:2], plan, files[2])


@pytest.mark.parametrize(("x", "inside"), [(2.9, 0.1), (3.4, 0.6)])
def test_a_replan_leads_out_and_goes_round_what_is_blocked(x, inside, tmp_path, caplog):
    files = task(tmp_path, "alone", with_zones(rack=RACK))
    planner = mptp.Planner(files[0], files[2], risk=False)
    plan = planner.replan(planner.solve(files[1]), 0, pose=(x, 1, 0), blocked=[box(2.6, 4, 5, 4.5)])
    assert "pose: the robot starts in the keepout zone 'rack'" in caplog.text
    assert metres_inside(positions(plan), RACK).sum() == pytest.approx(inside, abs=0.01)
    mptp.validate(*files[:2], plan, files[2])


def test_a_robot_that_is_walled_in_is_refused(tmp_path):
    world = with_zones(start=(4, 2), rack=RACK) | {"map": {"bounds": [0, 0, 8, 6], "walls": [[*RACK, RACK[0]]]}}
    with pytest.raises(mptp.InputError, match=r"\(4, 2\) lies in the keepout zone 'rack', and walls"):
        solved(task(tmp_path, "alone", world), "alone")


@pytest.mark.parametrize("setting", ["alone", "fleet", "replan"])
@pytest.mark.parametrize(
    ("polygon", "message"),
    [
        (box(5.5, 1, 7, 3), "far cannot be reached: the keepout zone 'culprit' leaves the robot no room"),
        (box(5.2, -9, 5.4, 9), "far cannot be reached: it is cut off by the keepout zone 'culprit'\\."),
    ],
)
def test_the_keepout_that_bars_a_region_is_named(setting, polygon, message, tmp_path):
    with pytest.raises(mptp.NoPlanError, match=message):
        solved(task(tmp_path, setting, with_zones(bystander=box(3, 1, 4, 3), culprit=polygon)), setting)


def test_a_filled_region_is_warned_of_and_can_still_be_left(tmp_path, caplog):
    domain = """(define (domain d) (:predicates (at ?p)) (:functions (metres ?a ?b) (paid))
      (:action go :parameters (?a ?b) :precondition (at ?a)
        :effect (and (not (at ?a)) (at ?b) (increase (paid) (metres ?a ?b)))))"""
    problem = "(define (problem p) (:domain d) (:objects home far) (:init (at home) (= (paid) 0)) (:goal (at far)))"
    world = with_zones(start=(4.8, 2), rack=RACK) | {"attachments": {"position": "at", "length": "metres"}}
    plan = mptp.solve(*write(tmp_path, domain, problem, world), cost="petlon", risk=False)
    assert plan.length == pytest.approx(1.2, abs=0.01)
    assert "no drive can end in 'home': the keepout zone 'rack'" in caplog.text


def test_a_mask_that_cuts_a_region_off_is_named_with_the_place(tmp_path):
    with pytest.raises(mptp.NoPlanError, match=r"cut off by the keepout of the mask mask.yaml at \([34]\.\d, \d\.\d\)"):
        solved(task(tmp_path, "alone", with_mask(tmp_path, rows=slice(None))), "alone")


def test_a_masks_copy_of_the_walls_changes_nothing_and_takes_no_blame(tmp_path):
    shades = np.full((30, 60), 255)
    shades[8:, 28:32] = 0

    def plan(**sections):
        saved_mask(tmp_path, shades)
        world = open_world([(1, 1), (5, 1)]) | {"map": "mask.yaml"} | sections
        return mptp.solve(*visits(tmp_path, world), cost="petlon", risk=False)

    np.testing.assert_array_equal(positions(plan(keepout="mask.yaml")), positions(plan()))
    shades[:, 28:32] = 0
    with pytest.raises(mptp.NoPlanError, match="every way there is blocked"):
        plan(keepout="mask.yaml")


def test_the_reactive_controller_leads_out_and_keeps_out(tmp_path):
    """The planned way over the rack turns out to be shut, and the shortest of the others leads through it."""
    rack = box(3, 1.2, 5, 4)
    world = with_zones(start=(3.3, 3.2), rack=rack) | {"unknown_obstacles": [box(3.8, 4, 4.2, 6)]}
    world["robot"] |= {"alphas": [0, 0, 0, 0], "start_std": [0, 0, 0]}
    world["regions"] |= regions(far=[6, 3.5])
    files = task(tmp_path, "alone", world)
    plan = solved(files, "alone")
    assert positions(plan)[:, 1].max() > 4
    world = read_world(files[2])
    [path] = [each for each in ReactiveController(world, plan.actions).paths() if len(each)]
    assert metres_inside(path, rack).sum() < 0.3 + RADIUS
    assert math.dist(path[-1], (6, 3.5)) < 0.01


def test_the_reactive_controller_does_not_flee_into_a_keepout(tmp_path):
    """A person comes down an aisle that is too narrow for both, between a wall and a rack."""
    rack = box(1, 2.4, 7, 6)
    world = with_zones(rack=rack) | {"moving_obstacles": [{"route": [[7.5, 1.7], [0.5, 1.7]], "speed": 0.4}]}
    world["map"] = {"bounds": [0, 1.4, 8, 6]}
    world["landmarks"] = {}
    world["robot"] = {"start": [2, 2, 0], "alphas": [0, 0, 0, 0], "start_std": [0, 0, 0]}
    files = task(tmp_path, "alone", world)
    plan = solved(files, "alone")
    [path] = ReactiveController(read_world(files[2]), plan.actions).run(1, (0,)).traces
    assert metres_inside(path, rack).sum() == 0


def test_robots_that_meet_in_an_aisle_give_way_outside_the_keepouts(tmp_path):
    domain = """(define (domain d) (:types robot place) (:predicates (at ?r - robot ?p - place))
      (:durative-action go :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
        :condition (at start (at ?r ?a)) :effect (and (at start (not (at ?r ?a))) (at end (at ?r ?b)))))"""
    problem = """(define (problem p) (:domain d) (:objects a b - robot home far - place)
      (:init (at a home) (at b far)) (:goal (and (at a far) (at b home))) (:metric minimize (total-time)))"""
    racks = {"low": box(3, 0, 5, 1.7), "high": box(3, 2.3, 5, 6)}
    world = with_zones(**racks) | {"attachments": {"position": "at"}}
    world["robots"] = {"a": {"start": [2, 2, 0]}, "b": {"start": [6, 2, 3.14]}}
    plan = solved(write(tmp_path, domain, problem, world), "fleet")
    assert plan.length > 8.5  # so one has stepped aside
    for action in plan.actions:
        path = np.array([step.pose[:2] for step in action.trajectory])
        assert not any(metres_inside(path, rack).any() for rack in racks.values())


def test_the_known_detour_on_nav2s_depot(public_data, tmp_path):
    folder = public_data / "maps/nav2_depot"
    world = open_world([(15.8, 11), (26.5, 11)], robot={"radius": 0.22})
    world |= {"map": str(folder / "depot.yaml"), "keepout": str(folder / "depot_keepout.yaml")}
    plan = mptp.solve(*visits(tmp_path, world), cost="petlon", risk=False)
    rows, columns = np.nonzero(np.asarray(Image.open(folder / "depot_keepout.pgm").convert("L"))[::-1] < 90)
    cells = shapely.box(columns * 0.05, rows * 0.05, (columns + 1) * 0.05, (rows + 1) * 0.05)
    assert not shapely.STRtree(cells).query(shapely.LineString(positions(plan)), "dwithin", 0.22 - 1e-6).size
    assert 14 < plan.length < 14.9
