"""A MiR100 in doors, corridors and dead ends. Its drives and turns are measured by shapely, at fine steps."""

import math
from itertools import pairwise

import networkx
import numpy as np
import pytest
import shapely
from shapely import affinity

import mptp
from benchmarks.problems import visits, write
from mptp.belief.ekf import initial_covariance
from mptp.belief.track import HEADING, build_track, follow
from mptp.motion.graph import in_steps
from mptp.motion.roadmap import build_roadmap
from mptp.world.reader import read_world
from mptp.world.scene import CLEAR
from tests.support import MIR100, box, open_world, placed, positions, random_world, route, saved_mask
from tests.systems.navigation.test_one_mechanism import LIT, drives, everywhere, regions, solved, task, with_door

OUTER_RADIUS = math.hypot(0.5, 0.25)
FINE = np.linspace(0, 1, 12)[:, None, None]
SURE = {"start_std": [0.02, 0.02, 0.01]}


def fine_poses(actions):
    """Poses all along each turn, which goes the shorter way round, and along the straight step after it."""
    poses = np.array([step.pose for action in actions for step in action.trajectory])
    poses[:, 2] = np.unwrap(poses[:, 2])
    turned = np.column_stack([poses[:-1, :2], poses[1:, 2]])
    in_turns = poses[:-1] + FINE * (turned - poses[:-1])
    on_steps = turned + FINE * (poses[1:] - turned)
    return np.concatenate([in_turns, on_steps]).reshape(-1, 3)


def least_gap(actions, solids, footprint=MIR100):
    return shapely.distance(placed(footprint, fine_poses(actions)), shapely.union_all(solids)).min()


def solids_of(world):
    drawing = world["map"]
    walls = [shapely.LineString(wall).buffer(0.075) for wall in drawing.get("walls", [])]
    return [shapely.box(*drawing["bounds"]).exterior, *walls, *map(shapely.Polygon, drawing.get("obstacles", []))]


def two_rooms(gap=0.9, footprint=MIR100, **robot):
    """A wall with a gap at (6, 4.5), well off the straight line between the two regions."""
    obstacles = [box(5.9, 0, 6.1, 4.5 - gap / 2), box(5.9, 4.5 + gap / 2, 6.1, 8)]
    robot = {"start": [2, 2, 0], "footprint": footprint, **SURE, **robot}
    return LIT | {
        "map": {"bounds": [0, 0, 12, 8], "obstacles": obstacles},
        "robot": robot,
        "regions": regions(home=robot["start"][:2], far=[10, 2]),
    }


def room_with(obstacles, points, heading=0.0, **sections):
    robot = {"start": [*points[0], heading], "footprint": MIR100, **SURE}
    planner = {"density": 1}
    return open_world(points, (8, 6), map={"obstacles": obstacles}, robot=robot, planner=planner, **sections)


def checked(files, world, **options):
    plan = mptp.solve(*files, risk=False, **options)
    mptp.validate(*files[:2], plan, files[2])
    assert least_gap(plan.actions, solids_of(world), world["robot"]["footprint"]) > 0
    return plan


@everywhere
def test_a_mir100_passes_a_gap_that_its_outer_disc_does_not(setting, tmp_path):
    world = two_rooms(clearance=0.03)
    plan = solved(task(tmp_path, setting, world), setting)
    assert least_gap(drives(plan), solids_of(world)) > 0.03 - 1e-4
    poses = fine_poses(drives(plan))
    assert abs(poses[abs(poses[:, 0] - 6) < 0.1, 2]).max() < 0.3


@pytest.mark.parametrize("degrees", [0, 17, 45, 71])
@pytest.mark.parametrize("kind", ["drawn", "ros"])
def test_the_wall_may_have_any_angle(kind, degrees, tmp_path):
    def turned(shape):
        return affinity.rotate(shape, degrees, origin=(3, 3))

    halves = [turned(shapely.box(2.9, -3, 3.1, 2.55)), turned(shapely.box(2.9, 3.45, 3.1, 9))]
    points = shapely.get_coordinates(turned(shapely.multipoints([(1.8, 1.5), (4.2, 1.5)]))).tolist()
    obstacles = [shapely.get_coordinates(half).tolist() for half in halves]
    drawn = room_with(obstacles, points)
    drawn["map"]["bounds"] = [0, 0, 6, 6]
    world = drawn
    if kind == "ros":  # every cell that the wall touches is black
        x, y = np.meshgrid(np.arange(120) * 0.05, np.arange(120)[::-1] * 0.05)
        is_wall = shapely.intersects(shapely.union_all(halves), shapely.box(x, y, x + 0.05, y + 0.05))
        world = drawn | {"map": saved_mask(tmp_path, np.where(is_wall, 0, 255), resolution=0.05).name}
    checked(visits(tmp_path, world), drawn, cost="petlon")


@pytest.mark.parametrize(
    "options",
    [{"cost": "euclidean"}, {"strategy": "petlon-one"}, {"motion_search": "greedy"}],
    ids=str,
)
def test_it_drives_on_through_a_corridor_to_turn_round(options, tmp_path):
    world = room_with([box(3, 0, 5, 2.6), box(3, 3.4, 5, 6)], [(1.5, 3), (4, 3), (1.5, 1.5)])
    files = visits(tmp_path, world)
    files[1].write_text(files[1].read_text().replace("(visited r2)", "(robot_in r2)"))
    plan = checked(files, world, **options)
    assert route(plan) == ["r1", "r2"]
    assert positions(plan)[:, 0].max() > 5


DOCK = [box(6, 0, 8, 2.6), box(6, 3.4, 8, 6)]


def test_a_dead_end_is_visited_last(tmp_path):
    world = room_with(DOCK, [(5, 3), (7.2, 3), (1, 1)])
    assert route(checked(visits(tmp_path, world), world)) == ["r2", "r1"]


def test_the_message_names_a_dead_end(tmp_path):
    files = visits(tmp_path, room_with(DOCK, [(2, 3), (7.2, 3)]))
    files[1].write_text(files[1].read_text().replace("(visited r1)", "(visited r1) (robot_in r0)"))
    with pytest.raises(mptp.NoPlanError, match=r"From r1 there is no way to r0: there is no room to turn at \(7.2, 3"):
        mptp.solve(*files, risk=False)


def test_a_drive_ends_where_the_robot_can_leave_again(tmp_path):
    world = room_with(DOCK, [(2, 3), (7.2, 3)])
    world["regions"]["r1"]["polygon"] = box(4.5, 2.6, 8, 3.4)
    files = visits(tmp_path, world)
    files[1].write_text(files[1].read_text().replace("(visited r1)", "(visited r1) (robot_in r0)"))
    assert route(checked(files, world)) == ["r1", "r0"]


def test_it_leaves_a_wall_and_parks_beside_another(tmp_path):
    world = room_with([], [(2, 0.3), (5, 5.7)])
    world["regions"]["r1"]["heading"] = math.pi
    plan = checked(visits(tmp_path, world), world)
    assert abs(drives(plan)[-1].trajectory[-1].pose[2]) == pytest.approx(math.pi)


def test_a_footprint_that_is_off_centre_keeps_to_one_side(tmp_path):
    world = two_rooms(gap=0.7, footprint=box(-0.2, -0.1, 0.6, 0.5))
    checked(task(tmp_path, "alone", world), world)


def test_a_door_is_opened_before_the_nose_touches_it(tmp_path):
    world = with_door(5, wall_top=8) | {"robot": {"start": [2, 2, 0], "footprint": MIR100}}
    plan = checked(task(tmp_path, "alone", world), world)
    assert route(plan) == ["d", "far"]
    assert least_gap(drives(plan)[:1], [shapely.LineString(world["doors"]["d"]["segment"]).buffer(0.075)]) > 0


@pytest.mark.parametrize("start", [[2, 2, 0], [3.7, 2, 0], [4.5, 2, 1]], ids=["outside", "nose in", "inside"])
def test_no_corner_enters_a_keepout(start, tmp_path):
    rack = box(4, 0, 8, 5)
    world = LIT | {"robot": {"start": start, "footprint": MIR100}, "regions": regions(home=start[:2], far=[10, 2])}
    plan = solved(task(tmp_path, "alone", world | {"zones": {"rack": {"polygon": rack, "keepout": True}}}), "alone")
    poses = fine_poses(drives(plan))
    is_inside = shapely.intersects(placed(MIR100, poses), shapely.Polygon(rack))
    assert is_inside.any() == (start[0] > 3.5)
    assert (np.hypot(*(poses[is_inside, :2] - start[:2]).T) < 1.5).all()


def test_it_leaves_a_long_keepout_in_a_corridor_too_narrow_to_turn_in(tmp_path):
    zones = {"aisle": {"polygon": box(0, 3, 4, 5), "keepout": True}}
    world = room_with([box(0, 0, 6, 3.55), box(0, 4.45, 6, 6)], [(1, 4), (7, 4)], zones=zones)
    files = visits(tmp_path, world, stops=["r1"])
    plan = mptp.solve(*files, risk=False)
    mptp.validate(*files[:2], plan, files[2])
    assert plan.length == pytest.approx(6, abs=0.1)
    assert least_gap(drives(plan), solids_of(world)) > 0


@pytest.mark.parametrize("pose", [(6, 4.5, 0.1), (6, 4.68, 0.1), (6, 4.5, 3.1)], ids=["free", "cramped", "backwards"])
def test_a_replan_starts_in_the_gap(pose, tmp_path):
    world = two_rooms()
    files = task(tmp_path, "alone", world)
    planner = mptp.Planner(files[0], files[2], risk=False)
    crate = box(7.5, 2.5, 8.5, 3.5)
    plan = planner.replan(planner.solve(files[1]), 0, pose=pose, blocked=[crate])
    mptp.validate(*files[:2], plan, files[2])
    poses = fine_poses(drives(plan))
    gaps = shapely.distance(placed(MIR100, poses), shapely.union_all([*solids_of(world), shapely.Polygon(crate)]))
    assert (np.hypot(*(poses[gaps == 0, :2] - pose[:2]).T) < 0.3).all()
    assert gaps.min() > 0 or pose[1] != 4.5


def with_lanes(world, *chains):
    """One-way lanes along these chains of points."""
    nodes = {f"{x},{y}": [x, y] for chain in chains for x, y in chain}
    edges = [["{},{}".format(*point) for point in pair] for chain in chains for pair in pairwise(chain)]
    return world | {"lanes": {"nodes": nodes, "edges": edges}}


def test_a_lane_that_only_the_inner_disc_fits_is_dropped(tmp_path, caplog):
    aslant = [(2, 2), (4, 3.1), (8, 5.9), (10, 2)]
    square = [(2, 2), (2, 4.5), (10, 4.5), (10, 2)]
    world = with_lanes(two_rooms(gap=0.7), aslant, square)
    world["robot"]["footprint"] = box(-0.1, -0.3, 0.5, 0.3)
    plan = checked(task(tmp_path, "alone", world), world, cost="petlon")
    assert plan.length == pytest.approx(13)
    assert "is dropped, since it passes too near a wall" in caplog.text


def test_a_replan_in_the_gap_rejoins_its_lane_at_a_shallow_angle(tmp_path):
    world = with_lanes(two_rooms(), [(2, 2), (2, 4.5), (10, 4.5), (10, 2)])
    files = task(tmp_path, "alone", world)
    planner = mptp.Planner(files[0], files[2], risk=False)
    plan = planner.replan(planner.solve(files[1]), 0, pose=(6, 4.55, 0))
    mptp.validate(*files[:2], plan, files[2])
    assert least_gap(drives(plan), solids_of(world)) > 0


def test_the_message_names_a_corner_of_the_lanes_with_no_room_to_turn(tmp_path):
    world = room_with([box(3, 0, 8, 1), box(3, 2.2, 4.6, 4), box(5.52, 1, 8, 4)], [(1, 1.5), (5, 5)])
    with pytest.raises(mptp.NoPlanError, match=r"no room to turn at \(5.0, 1.5\)"):
        mptp.solve(*visits(tmp_path, with_lanes(world, [(1, 1.5), (5, 1.5), (5, 5)])), risk=False)


def test_robots_take_turns_at_the_gap(tmp_path):
    world = two_rooms()
    world["robots"] = {"a": {"start": [4, 4.5, 0]}, "b": {"start": [8, 4.5, 3.14], "turn_rate": 1}}
    world["regions"] = regions(home=[4, 4.5], far=[8, 4.5], east=[10, 4], west=[2, 4])
    domain = """(define (domain d) (:types robot room) (:predicates (in ?r - robot ?p - room))
      (:functions (triggered ?a ?b - room) (external) (paid))
      (:action go :parameters (?r - robot ?a ?b - room) :precondition (in ?r ?a)
        :effect (and (not (in ?r ?a)) (in ?r ?b) (assign (triggered ?a ?b) 1) (increase (paid) (external)))))"""
    problem = """(define (problem p) (:domain d) (:objects a b - robot home far east west - room)
      (:init (in a home) (in b far) (= (paid) 0)) (:goal (and (in a east) (in b west))) (:metric minimize (paid)))"""
    files = write(tmp_path, domain, problem, world)
    plan = mptp.solve(*files, risk=False)
    mptp.validate(*files[:2], plan, files[2])
    for robot in "ab":
        assert least_gap([drive for drive in drives(plan) if drive.robot == robot], solids_of(world)) > 0


@pytest.mark.parametrize("cost", ["petlon", "mptp-risk"])
def test_a_64_gon_gives_the_plan_of_the_disc(cost, tmp_path):
    world = random_world(1, 3)
    disc = mptp.solve(*visits(tmp_path, world), cost=cost, risk=False)
    angles = (np.arange(64) + 0.5) * math.tau / 64
    world["robot"]["footprint"] = (0.2 * np.column_stack([np.cos(angles), np.sin(angles)])).tolist()
    polygon = checked(visits(tmp_path, world), world, cost=cost)
    assert route(polygon) == route(disc)
    assert (polygon.cost, polygon.length) == pytest.approx((disc.cost, disc.length), rel=0.01)


def turn_in_a_corridor(folder, width, robot):
    """The task of turning round on the spot, between two walls."""
    world = room_with([box(0, 0, 8, 3 - width / 2), box(0, 3 + width / 2, 8, 6)], [(4, 3), (4, 3)])
    world["regions"]["r1"]["heading"] = 3
    world["robot"] = {"start": [4, 3, 0], "alphas": [0, 0, 0, 0]} | robot
    return visits(folder, world)


def test_validate_sweeps_the_turn(tmp_path):
    plan = mptp.solve(*turn_in_a_corridor(tmp_path, 1.0, {"radius": 0.25}), risk=False)
    files = turn_in_a_corridor(tmp_path, 1.0, {"footprint": MIR100})
    with pytest.raises(mptp.MptpError, match="too near an obstacle"):
        mptp.validate(*files[:2], plan, files[2])


def test_a_turn_on_the_spot_can_hit_a_wall(tmp_path):
    files = turn_in_a_corridor(tmp_path, 1.3, {"footprint": MIR100, "start_std": [0, 0.06, 0]})
    plan = mptp.solve(*files, cost="petlon", risk=False)
    # The nose sweeps past the upper wall, and the tail, which is shorter, past the lower one.
    gaps = (0.65 - OUTER_RADIUS, 0.65 - math.hypot(0.4, 0.25))
    expected = sum(math.erfc(gap / 0.06 / math.sqrt(2)) / 2 for gap in gaps)
    assert 1 - mptp.simulate(plan, files[2], trials=4000).success_rate == pytest.approx(expected, abs=0.012)
    assert drives(plan)[0].terms.risk == pytest.approx(expected, rel=0.1)


def test_the_search_weighs_every_turn_as_dijkstra_on_pairs_of_edges_does(tmp_path):
    """With no noise and no landmark the covariance stays as it is, so each turn and each edge has one hazard.

    The slalom is drawn so that the cheapest way to a node has the riskier turn there.
    """
    world = room_with([box(2, 0, 2.2, 4.4), box(3.57, 1.5, 3.77, 6), box(4.9, 0, 5.1, 4.5)], [(1, 3), (6, 3)])
    world["robot"] |= {"alphas": [0, 0, 0, 0], "start_std": [0.06, 0.06, 0]}
    world["planner"] = {"density": 0.2, "seed": 9, "shortcuts": False, "weights": {"uncertainty": 0, "risk": 100}}
    files = visits(tmp_path, world)
    roadmap = build_roadmap(read_world(files[2]), 0.2, 9)
    surroundings = roadmap.surroundings
    covariance = initial_covariance(roadmap.world)

    pairs = networkx.DiGraph()
    edges = roadmap.graph.edges[:, :2].tolist()
    headings = dict(zip(map(tuple, edges), roadmap.graph.shapes[:, HEADING], strict=True))
    arrivals = headings | {("start", roadmap.start): 0.0}
    for tail, head in edges:
        track = build_track(surroundings, in_steps(roadmap.points[[tail, head]], 0.5), CLEAR)
        for before in (edge for edge in arrivals if edge[1] == tail):
            hazard = follow(surroundings.model, track, arrivals[before], covariance).hazard
            pairs.add_edge(before, (tail, head), weight=math.dist(*roadmap.points[[tail, head]]) + 100 * hazard)
    costs = networkx.single_source_dijkstra_path_length(pairs, ("start", roadmap.start))
    best = min(cost for (_, head), cost in costs.items() if head in roadmap.regions["r1"].nodes)

    [drive] = drives(mptp.solve(*files, risk=False))
    assert drive.terms.control - 100 * math.log1p(-drive.terms.risk) == pytest.approx(best, rel=0.005)


def test_the_headings_error_counts_only_for_a_footprint(tmp_path):
    def hazard_and_risk(shape):
        world = room_with([box(0, 0, 8, 2.65), box(0, 3.35, 8, 6)], [(4, 3), (4.1, 3)])
        world["robot"] = {"start": [4, 3, 0], "alphas": [0, 0, 0, 0], "start_std": [0, 0, 0.12]} | shape
        files = visits(tmp_path, world)
        plan = mptp.solve(*files, cost="petlon", risk=False)
        return drives(plan)[0].terms.risk, 1 - mptp.simulate(plan, files[2], trials=4000).success_rate

    assert hazard_and_risk({"radius": 0.25}) == (0, 0)
    hazard, risk = hazard_and_risk({"footprint": MIR100})
    headings = np.linspace(0, 0.5, 5000)
    touches = headings[0.6 * np.sin(headings) + 0.25 * np.cos(headings) > 0.35][0]
    assert risk == pytest.approx(math.erfc(touches / 0.12 / math.sqrt(2)), abs=0.02)
    assert hazard > 0.01


@pytest.mark.parametrize("controller", ["tracking", "reactive"])
def test_runs_get_through_the_gap(controller, tmp_path):
    world = two_rooms() | {"landmarks": {f"l{x}{y}": [x, y] for x in (2, 5, 7, 10) for y in (2.5, 6)}}
    files = task(tmp_path, "alone", world)
    report = mptp.simulate(solved(files, "alone"), files[2], trials=100, controller=controller)
    assert report.success_rate > 0.85


@pytest.mark.parametrize(
    ("world", "cause"),
    [
        (two_rooms(gap=0.44), r"gap of 0.44 m at \(6.\d, 4.5\), and the robot is 0.50 m wide"),
        (two_rooms(start=[5.35, 2, 0]), r"no way was found out of the tight place at \(5.35, 2\).* never reverses"),
    ],
    ids=["gap", "nose to the wall"],
)
def test_the_message_says_what_is_too_tight(world, cause, tmp_path):
    with pytest.raises(mptp.NoPlanError, match=cause):
        mptp.solve(*task(tmp_path, "alone", world), risk=False)


def test_the_message_names_a_bend_that_is_too_sharp(tmp_path):
    world = room_with([box(3, 0, 8, 1), box(3, 1.6, 5, 6), box(5.6, 1, 8, 4)], [(1.5, 3), (7, 5)])
    with pytest.raises(mptp.NoPlanError, match=r"gap of 0.60 m .* 0.50 m wide, needs 1.12 m to turn"):
        mptp.solve(*visits(tmp_path, world), risk=False)


def test_a_start_whose_nose_is_in_a_wall_is_refused(tmp_path):
    with pytest.raises(mptp.InputError, match=r"world.yaml:\d+:\d+: the start .* footprint .* heading of 0"):
        mptp.solve(*task(tmp_path, "alone", two_rooms(start=[5.5, 2, 0])))
