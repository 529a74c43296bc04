"""Late runs. Without noise a drive takes its length over the speed, so the speed that is just too low is known."""

import pytest

import mptp
from benchmarks.problems import write

DOMAIN = """(define (domain shop) (:requirements :typing :durative-actions :timed-initial-literals)
  (:types robot place)
  (:predicates (robot_at ?r - robot ?p - place) (open ?p - place) (served ?p - place) (fuse ?p - place) (lit))
  (:durative-action drive :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
    :condition (at start (robot_at ?r ?a))
    :effect (and (at start (not (robot_at ?r ?a))) (at end (robot_at ?r ?b))))
  (:durative-action serve :parameters (?r - robot ?p - place) :duration (= ?duration 2)
    :condition (and (over all (robot_at ?r ?p)) (over all (open ?p)))
    :effect (at end (served ?p)))
  {})"""
HOLD_OPEN = """(:durative-action hold :parameters (?p - place) :duration {}
    :condition (and (at start (fuse ?p)) (at start (lit)))
    :effect (and (at start (not (fuse ?p))) (at start (open ?p)) (at end (not (open ?p)))))"""
PLACES = {"home": [5, 2], "east": [11, 2], "west": [1, 2], "yard": [5, 7]}  # east is 12 s from home, and west 8 s
EXACT = {"alphas": [0, 0, 0, 0], "start_std": [0, 0, 0]}
NOISY = {"alphas": [0, 0, 0, 0], "start_std": [0.1, 0.1, 0]}
RUNS = 4


def shop(folder, facts, goals=("east",), action="", robot=EXACT, robots=(("ada", "home"),), **sections):
    world = {
        "map": {"bounds": [0, 0, 12, 8]},
        "robot": robot,
        "robots": {name: {"start": [*PLACES[place], 0]} for name, place in robots},
        "regions": {name: {"point": point} for name, point in PLACES.items()},
        "attachments": {"position": "robot_at"},
        "planner": {"density": 0.3},
    }
    problem = f"""(define (problem p) (:domain shop)
      (:objects {" ".join(name for name, _ in robots)} - robot {" ".join(PLACES)} - place)
      (:init {" ".join(f"(robot_at {name} {place})" for name, place in robots)} {facts})
      (:goal (and {" ".join(f"(served {place})" for place in goals)})) (:metric minimize (total-time)))"""
    return write(folder, DOMAIN.format(action), problem, world | sections)


def failures(plan, files, speed):
    report = mptp.simulate(plan, files[2], RUNS, speed=speed)
    return [(failure.action, failure.cause, failure.count) for failure in report.failures]


LATE_IN_THE_EAST = [("(serve ada east)", "missed a deadline", RUNS)]
# Each leaves 15 s for the drive of 6 m.
DEADLINES = {
    "deadline": ("(open east) (at 17 (not (open east)))", ""),
    "window": ("(at 14 (open east)) (at 17 (not (open east))) (at 90 (open east))", ""),
    "enclosing action": ("(fuse east) (lit) (at 0.01 (not (lit)))", HOLD_OPEN.format("(= ?duration 17)")),
    "longest duration": ("(fuse east) (lit) (at 0.01 (not (lit)))", HOLD_OPEN.format("(<= ?duration 17)")),
}


@pytest.mark.parametrize("kind", DEADLINES)
def test_a_run_fails_exactly_if_its_drive_is_too_slow(kind, tmp_path):
    facts, action = DEADLINES[kind]
    files = shop(tmp_path, facts, action=action)
    mptp.solve(*files, risk=False).save(tmp_path / "plan.json")
    assert failures(tmp_path / "plan.json", files, 6 / 14.9) == []
    ((_, cause, count),) = failures(tmp_path / "plan.json", files, 6 / 15.1)
    assert (cause, count) == ("missed a deadline", RUNS)


def test_a_timed_literal_that_the_plan_does_not_need_is_no_deadline(tmp_path):
    files = shop(tmp_path, "(open east) (open west) (at 15 (not (open west))) (at 16 (open east))")
    assert failures(mptp.solve(*files, risk=False), files, 0.1) == []


def test_a_replan_has_only_the_time_that_is_left(tmp_path):
    files = shop(
        tmp_path, "(open west) (at 11 (not (open west))) (open east) (at 37 (not (open east)))", ("west", "east")
    )
    planner = mptp.Planner(files[0], files[2], risk=False)
    rest = planner.replan(planner.solve(files[1]), done=2)  # after 10 s, which leaves 25 s for 10 m
    assert failures(rest, files, 10 / 24.9) == []
    assert failures(rest, files, 10 / 25.1) == LATE_IN_THE_EAST


def test_a_robot_is_not_late_for_the_slowness_of_one_that_it_never_meets(tmp_path):
    facts = "(open east) (at 14.5 (not (open east))) (open west)"
    robots = (("ada", "home"), ("bob", "yard"))
    plan = mptp.solve(*shop(tmp_path, facts, ("east", "west"), robots=robots), risk=False)

    def failures_if_slow(name):
        files = shop(tmp_path, facts, ("east", "west"), robots=robots)
        files[2].write_text(files[2].read_text().replace(f"  {name}:\n", f"  {name}:\n    speed: 0.1\n"))
        return failures(plan, files, None)

    assert failures_if_slow("bob") == []
    assert failures_if_slow("ada") == LATE_IN_THE_EAST


# The robot learns where it has started, and so drives further than planned in about half of the runs.
BEACONS = {"landmarks": {"a": [5, 3], "b": [8, 1], "c": [11, 3], "d": [2, 1]}}
WITH_A_WAY_OUT = {
    "another order": ("(open west) (open east) (at 32.01 (not (open east)))", ("east", "west"), ""),
    "a later window": ("(open east) (at 14.01 (not (open east))) (at 20 (open east))", ("east",), ""),
    "a later start": ("(fuse east) (lit)", ("east",), HOLD_OPEN.format("(= ?duration 5)")),
}


@pytest.mark.parametrize("kind", WITH_A_WAY_OUT)
def test_max_risk_buys_time(kind, tmp_path):
    files = shop(tmp_path, *WITH_A_WAY_OUT[kind], robot=NOISY, **BEACONS)
    tight = mptp.solve(*files, cost="euclidean")
    assert tight.risk > 0.3 and "miss a deadline" in str(tight)
    plan = mptp.solve(*files, cost="euclidean", max_risk=0.05)
    assert plan.cost > tight.cost and plan.status == "feasible"
    assert mptp.simulate(plan, files[2], 500, seed=5).success_rate >= 0.95
    mptp.validate(*files[:2], plan, files[2])


def test_max_risk_says_that_there_is_no_time_to_buy(tmp_path):
    files = shop(tmp_path, "(open east) (at 14.05 (not (open east)))", robot=NOISY, **BEACONS)
    # 12.05 s for 12 s of driving leave 0.42%.
    with pytest.raises(mptp.LimitError, match=r"\(serve ada east\): missed a deadline.* take 0\.[56]\d% longer"):
        mptp.solve(*files, cost="euclidean", max_risk=0.05)


def test_max_risk_hurries_a_careful_robot(tmp_path):
    """The world is drawn so that the careful path bends towards the landmarks, and only just meets the deadline."""
    lit = {"landmarks": {"a": [7, 7], "b": [9, 7]}, "planner": {"density": 1, "weights": {"uncertainty": 100}}}
    files = shop(tmp_path, "(open east) (at 99 (not (open east)))", robot=NOISY, **lit)
    careful = mptp.solve(*files, risk=False)
    files = shop(tmp_path, f"(open east) (at {careful.cost + 0.01} (not (open east)))", robot=NOISY, **lit)
    tight = mptp.solve(*files)
    assert tight.length == pytest.approx(careful.length) and tight.risk > 0.3
    assert mptp.solve(*files, max_risk=0.05).length < 0.98 * careful.length
