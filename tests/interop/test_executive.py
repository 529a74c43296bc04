"""The executive on one robot that answers as Nav2 does."""

import math

import numpy as np
import pytest
import shapely

import mptp
from benchmarks.problems import ROOT, write
from mptp.interop.driving import Errand
from mptp.interop.executive import Executive
from mptp.interop.protocol import Cause, Controls, Ending, State
from tests.interop.simulated_nav2 import Floor, Nav2, Nav2WithCostmap
from tests.support import open_world, run_process

START = (1.4, 4.2, 0.3)
CRATE = shapely.box(3.8, 3.7, 4.4, 4.5)
PROBLEM = """(define (problem p) (:domain patrol) (:objects a - robot r0 r1 r2 - place)
  (:init (robot_at a r0) (= (battery a) 90)) (:goal (and (inspected r1) (inspected r2))))"""


@pytest.fixture
def files(tmp_path):
    lights = {f"l{x}{y}": [x, y] for x in (1, 4, 8, 11) for y in (2, 6)}
    world = open_world([(1, 4), (7, 4), (11, 4)], landmarks=lights)
    world["attachments"] = {"position": "robot_at", "length": "distance"}
    return write(tmp_path, ROOT / "pddl_domains/patrol.pddl", PROBLEM, world)


def carried_out(files, base, functions=None, replans=5, **keywords):
    errand = Errand(*files, {"risk": False})
    handlers = errand.handlers(functions or {}, None)
    executive = Executive(base, errand.plan, handlers, replans, 1.0, errand=errand, **keywords)
    executive.run(errand.keeps_time)
    return executive.replans


def once_driven(metres, mishap):
    """A floor on which something happens to the robot, once."""
    pending = [mishap]

    def event(floor):
        if pending and floor.robots[0].metres > metres:
            pending.pop()(floor.robots[0])

    return Floor(event)


def errand_to_the_landmarks_and_back(folder, target):
    world = open_world([(4, 0.7), target], size=(12, 1.4), landmarks={"a": [9, 0.1], "b": [9, 1.3], "c": [9.5, 0.7]})
    world["regions"]["r1"]["max_trace"] = 0.15
    world |= {"sensor": {"range": 2}, "attachments": {"position": "robot_at", "length": "distance"}}
    problem = PROBLEM.replace(" (inspected r2)", "").replace(" r2", "")
    return write(folder, ROOT / "pddl_domains/patrol.pddl", problem, world)


def test_an_errand_on_an_empty_floor_needs_no_replan_and_handlers_run_at_their_places(files):
    base, calls = Nav2(Floor(), START), []
    assert carried_out(files, base, {"inspect": lambda who, place: calls.append((place, base.pose[:2]))}) == 0
    assert [place for place, _ in calls] == ["r1", "r2"] and base.shown[0][0].trajectory[0].pose == START
    np.testing.assert_allclose([spot for _, spot in calls], [(7, 4), (11, 4)], atol=0.25)


@pytest.mark.parametrize("target", [(2, 0.7), (4.1, 0.7), (5, 0.7)])
def test_a_path_that_turns_back_or_passes_its_end_is_driven_whole(tmp_path, target):
    base, calls = Nav2(Floor(), (4, 0.7, 0), lambda metres: 0.65 if metres < 2 else 0.1), []
    files = errand_to_the_landmarks_and_back(tmp_path, target)
    assert carried_out(files, base, {"inspect": lambda who, place: calls.append(base.pose[:2])}) == 0
    assert not base.aborts and max(x for x, _ in base.trail) > 6.5 and math.dist(calls[0], target) < 0.25


def test_no_handler_runs_while_the_bound_on_the_trace_is_broken(tmp_path):
    base, calls = Nav2(Floor(), (4, 0.7, 0), lambda metres: 0.65), []
    with pytest.raises(mptp.LimitError, match="above its bound"):
        carried_out(
            errand_to_the_landmarks_and_back(tmp_path, (2, 0.7)), base, {"inspect": lambda *_: calls.append(1)}, 1
        )
    assert not calls


def test_success_far_from_the_goal_is_no_arrival(files):
    base, spots = Nav2(once_driven(2, lambda base: base.end(Ending())), START), []
    assert carried_out(files, base, {"inspect": lambda who, place: spots.append(base.pose[:2])}) == 0
    assert math.dist(spots[0], (7, 4)) < 0.25


def test_a_robot_that_is_held_up_just_before_its_goal_has_not_arrived(files):
    floor = once_driven(5.15, lambda base: setattr(base, "frozen_until", base.now() + 25))
    base, spots = Nav2WithCostmap(floor, START), []
    carried_out(files, base, {"inspect": lambda who, place: spots.append(base.pose[:2])})
    assert Cause.NO_PROGRESS in base.aborts and math.dist(spots[0], (7, 4)) < 0.25


def test_an_action_with_no_handler_is_waited_out_and_that_is_said_once(files, caplog):
    carried_out(files, base := Nav2(Floor(), START))
    assert 20 <= base.now() - base.metres / 0.5 < 23 and caplog.text.count("no handler") == 1


def test_no_action_starts_before_a_timed_literal_allows_it(files):
    files[1].write_text(PROBLEM.replace("90)", "1) (at 500 (has_charger r0))").replace("(inspected r2)", ""))
    base, times = Nav2(Floor(), START), []
    carried_out(files, base, {"charge": lambda who, place: times.append(base.now())})
    assert times and min(times) >= 500


@pytest.mark.parametrize("kind", [Nav2, Nav2WithCostmap])
def test_an_obstacle_that_stays_is_driven_round(files, kind):
    base = kind(Floor(), START, obstacle=CRATE)
    replans = carried_out(files, base)
    assert 1 <= replans <= (1 if kind is Nav2WithCostmap else 5)
    assert shapely.LineString(base.trail).distance(CRATE) > 0.1 and math.dist(base.pose[:2], (11, 4)) < 0.3


def test_a_person_is_waited_for_and_cleared_from_the_costmap(files):
    floor = Floor(lambda floor: setattr(floor.robots[0], "has_left", floor.time > 25))
    base = Nav2WithCostmap(floor, START, obstacle=shapely.box(4, 0, 5, 8))
    assert carried_out(files, base) == 0 and Cause.BLOCKED in base.aborts


def test_a_robot_that_strays_gets_a_new_plan(files, caplog):
    base = Nav2(once_driven(2, lambda base: setattr(base, "pose", (3.0, 6.5, 0.0))), START)
    assert carried_out(files, base) == 1 and "off its path" in caplog.text


def test_a_robot_that_stays_unsure_gets_one_new_plan(files, caplog):
    base = Nav2(Floor(), START, lambda metres: 0.3 if metres < 1.5 else 1.5)
    assert carried_out(files, base) == 1 and "is uncertain by" in caplog.text


def test_it_gives_up_after_its_replans(files):
    with pytest.raises(mptp.LimitError, match="after 2 replans"):
        carried_out(files, base := Nav2(Floor(), START, obstacle=shapely.box(4, 0, 5, 8)), replans=2)
    assert len(base.shown) == 3


@pytest.mark.parametrize(("cause", "code"), [(Cause.TAKEN_OVER, 1), (Cause.MISCONFIGURED, 2)])
def test_after_an_operators_goal_or_a_wrong_name_no_goal_is_sent(files, cause, code):
    base = Nav2(once_driven(1, lambda base: base.end(Ending("the cause", False, cause))), START)
    with pytest.raises(mptp.MptpError, match="the cause") as raised:
        carried_out(files, base)
    assert len(base.goals) == 1 and raised.value.exit_code == code


def test_a_paused_robot_stands_until_it_is_resumed_or_cancelled(files):
    states, metres = [], {}
    controls = Controls(lambda state, words: states.append(state))
    script = {3: controls.pause, 50: controls.resume, 52: controls.cancel}

    def event(floor):
        metres[int(floor.time)] = floor.robots[0].metres
        script.pop(int(floor.time), lambda: None)()

    with pytest.raises(mptp.MptpError, match="cancelled"):
        carried_out(files, base := Nav2(Floor(event), START), controls=controls)
    assert 0 < metres[3] == metres[49] < base.metres and base.ahead is None
    assert states == [State.PLANNING, State.RUNNING, State.PAUSED, State.RUNNING, State.CANCELLED]


@pytest.mark.parametrize("error", [KeyboardInterrupt, ZeroDivisionError])
def test_whatever_goes_wrong_the_robot_is_stopped(files, error):
    def mishap(_):
        raise error

    with pytest.raises(error):
        carried_out(files, base := Nav2(once_driven(1, mishap), START))
    assert base.ahead is None


async def coroutine(who, place):
    pass


@pytest.mark.parametrize(
    ("handler", "words"),
    [
        (lambda a: None, "must take the arguments"),
        (lambda a, b: 1 / 0, "ZeroDivision"),
        (lambda a, b: False, "False"),
        (lambda a, b: np.float64(1) < 0, "False"),
        (coroutine, "would never run"),
        (lambda a, b: (yield), "would never run"),
    ],
)
def test_a_handlers_fault_is_named(files, handler, words):
    with pytest.raises(mptp.MptpError, match=words):
        carried_out(files, Nav2(Floor(), START), {"inspect": handler})


def test_without_ros_the_command_says_so(files, tmp_path):
    (tmp_path / "rclpy.py").write_text("raise ImportError('No module named rclpy')")
    result = run_process(
        "drive", *files[:2], "--world", files[2], "--ros-args", "-p", "use_sim_time:=true", cwd=tmp_path
    )
    assert result.returncode == 2 and "source your ROS's setup.bash" in result.stderr


def with_opening_hours(files, literals):
    """The files of a patrol that can inspect only what is open."""
    domain = files[0].read_text().replace("(has_charger ?p - place)", "(has_charger ?p - place) (open ?p - place)")
    domain = domain.replace(
        ":condition (over all (robot_at ?r ?p))", ":condition (over all (and (robot_at ?r ?p) (open ?p)))"
    )
    files = files[1].with_name("hours.pddl"), *files[1:]
    files[0].write_text(domain)
    files[1].write_text(PROBLEM.replace("90)", f"90) {literals}"))
    return files


def held_for(seconds):
    return Nav2(once_driven(1, lambda base: setattr(base, "frozen_until", base.now() + seconds)), START)


def inspections(files, base):
    """The number of replans, and each place with the time at which its inspection began. One takes 10 s."""
    calls = []

    def inspect(who, place):
        calls.append((place, base.now()))
        base.wait(10)

    return carried_out(files, base, {"inspect": inspect}), calls


def test_a_delay_that_would_break_a_deadline_changes_the_order(files):
    files = with_opening_hours(files, "(open r1) (open r2) (at 58 (not (open r2)))")
    replans, calls = inspections(files, held_for(0))
    assert (replans, [place for place, _ in calls]) == (0, ["r1", "r2"])
    replans, calls = inspections(files, held_for(22))
    assert (replans, [place for place, _ in calls]) == (1, ["r2", "r1"])
    assert calls[0][1] + 10 < 58


def test_a_deadline_that_is_out_of_reach_ends_the_run_before_it_passes(files, caplog):
    files = with_opening_hours(files, "(open r2) (at 35 (not (open r2)))")
    files[1].write_text(files[1].read_text().replace("(inspected r1)", ""))
    with pytest.raises(mptp.NoPlanError):
        inspections(files, base := held_for(25))
    assert base.now() < 20 and base.ahead is None and "deadline at 35 s" in caplog.text


def test_a_handler_that_outlasts_its_deadline_is_no_success(files):
    files = with_opening_hours(files, "(open r1) (open r2) (at 58 (not (open r2)))")
    base = Nav2(Floor(), START)
    with pytest.raises(mptp.MptpError, match=r"\(inspect a r2\) ended .* after its deadline"):
        carried_out(files, base, {"inspect": lambda who, place: base.wait(60 * (place == "r2"))})


def test_a_replan_does_not_move_the_time_at_which_a_place_opens(files):
    files = with_opening_hours(files, "(open r1) (at 150 (open r2))")
    replans, calls = inspections(files, held_for(50))
    assert replans == 1 and dict(calls)["r2"] == pytest.approx(150, abs=1)


def test_a_goal_that_the_controller_never_ends_is_taken_back_and_sent_again(files):
    base = Nav2(once_driven(2, lambda base: setattr(base, "ahead", None)), START)
    assert carried_out(files, base) == 0 and math.dist(base.pose[:2], (11, 4)) < 0.3


def test_an_obstacle_that_the_laser_marks_as_loose_cells_is_avoided_whole(files):
    base = Nav2WithCostmap(Floor(), START, obstacle=shapely.box(4, 2.6, 4.05, 5.6))
    base.obstacles = lambda: [shapely.box(4, y, 4.05, y + 0.05) for y in np.arange(2.6, 5.6, 0.1)]
    assert carried_out(files, base) == 1


def test_a_controller_that_takes_long_to_become_active_is_no_obstacle(files):
    base = Nav2(Floor(lambda floor: floor.time < 100 and base.end(Ending("rejected", False, Cause.NOT_ACTIVE))), START)
    assert carried_out(files, base) == 0
