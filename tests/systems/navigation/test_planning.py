import pytest

import mptp
from benchmarks.problems import ROOT, problem_text, read_yaml, visits, write
from tests.support import box, check_motions, open_world, positions, route

CORRIDOR = ROOT / "pddl_domains/corridor.pddl"


def door_task(folder, bound, rooms=((2, 2), (10, 2)), wall_top=6.5):
    walls = {"walls": [[[6, 0], [6, 1.4]], [[6, 2.6], [6, wall_top]]]}
    door = {"between": ["r0", "r1"], "segment": [[6, 1.4], [6, 2.6]], "max_trace": bound}
    facts = ["(robot_in r0) (hasdoor r0 d) (hasdoor r1 d)"]
    problem = problem_text("corridor", "r0 r1 - room d - door", facts, ["(visited r1)", "(visited r0)"])
    return write(folder, CORRIDOR, problem, open_world(rooms, map=walls, doors={"d": door}))


def test_a_bound_forces_a_detour_past_a_landmark(tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (19, 1)], (20, 10), landmarks={"l": [17, 7]}))
    loose, tight = (
        mptp.solve(*files, cost="mptp", max_trace=bound, weights={"uncertainty": 0.01}, risk=False)
        for bound in (10, 0.5)
    )
    assert loose.length < 18.3 and loose.actions[0].trajectory[-1].trace > 0.5
    assert tight.actions[0].trajectory[-1].trace <= 0.5 and any(step.landmarks for step in tight.actions[0].trajectory)
    assert mptp.solve(*files, cost="petlon", max_trace=0.5, risk=False).actions[0].breaks_bound


def test_a_bound_changes_the_order_of_actions(tmp_path):
    world = open_world([(8, 2), (5, 2), (14, 2)], (20, 4), planner={"cost": "mptp", "weights": {"uncertainty": 0.01}})
    assert route(mptp.solve(*visits(tmp_path, world), risk=False)) == ["r1", "r2"]
    world["regions"]["r2"]["max_trace"] = 0.15
    assert route(mptp.solve(*visits(tmp_path, world), risk=False)) == ["r2", "r1"]


def test_a_door_opens_under_a_loose_bound_for_one_motion_and_not_under_a_tight_one(tmp_path):
    plan = mptp.solve(*(files := door_task(tmp_path, 5)), cost="mptp", weights={"uncertainty": 0.01}, risk=False)
    assert route(plan) == ["d", "r1", "d", "r0"]
    assert 4.5 <= plan.actions[0].trajectory[-1].pose[0] < 6 < plan.actions[2].trajectory[-1].pose[0] <= 7.5
    check_motions(plan, files[2])
    plan = mptp.solve(*(files := door_task(tmp_path, 0.001)), cost="mptp", risk=False)
    assert route(plan) == ["r1", "r0"] and positions(plan)[:, 1].max() > 6.5


def test_no_plan_names_the_door_whose_bound_is_missed(tmp_path):
    with pytest.raises(mptp.NoPlanError, match=r"the door d is reached with a covariance trace of 0\.0\d+ at best"):
        mptp.solve(*door_task(tmp_path, 0.001, wall_top=8))


def test_rooms_on_one_side_of_their_door_are_refused(tmp_path):
    with pytest.raises(mptp.InputError, match=r"world.yaml:\d+:\d+: the rooms 'r0' and 'r1' lie on the same side"):
        mptp.solve(*door_task(tmp_path, 5, rooms=((2, 2), (4, 4))))


def test_no_plan_gives_the_best_trace_against_its_bound(tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (3, 1), (11, 1)]))
    with pytest.raises(mptp.NoPlanError, match=r"^No plan: r2 is reached with a .* at best, above max_trace = 0.1\."):
        mptp.solve(*files, max_trace=0.1)


@pytest.mark.parametrize(
    "options", [{"cost": "euclidean"}, {"cost": "mptp"}, {"strategy": "petlon-one"}, {"strategy": "tour"}]
)
def test_no_plan_names_the_region_that_is_walled_in(options, tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (3, 1), (11, 1)], map={"walls": [[[9, 0], [9, 8]]]}))
    with pytest.raises(mptp.NoPlanError, match=r"^No plan: r2 cannot be reached"):
        mptp.solve(*files, **options)


@pytest.mark.parametrize("seed", range(5))
def test_a_winding_slot_barely_wider_than_the_robot_is_found_at_low_density(seed, tmp_path):
    left = [[4, 0], [8, 0], [8, 5], [6.25, 5], [6.25, 2], [4, 2]]
    right = [[4, 2.5], [5.75, 2.5], [5.75, 5.5], [8, 5.5], [8, 8], [4, 8]]
    files = visits(tmp_path, open_world([(1, 7), (11, 1)], map={"obstacles": [left, right]}))
    check_motions(mptp.solve(*files, cost="petlon", density=0.2, seed=seed, risk=False), files[2])


def test_the_greedy_search_backs_out_of_a_dead_end(tmp_path):
    files = visits(tmp_path, open_world([(4, 4), (10, 4)], map={"walls": [[[3, 2], [7, 2], [7, 6], [3, 6]]]}))
    greedy = mptp.solve(*files, cost="mptp", motion_search="greedy", risk=False)
    check_motions(greedy, files[2])
    assert greedy.cost > mptp.solve(*files, cost="mptp", risk=False).cost


def test_a_target_without_a_region_is_named(tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (5, 4)]))
    files[1].write_text(files[1].read_text().replace("r1", "r11"))
    with pytest.raises(mptp.InputError, match=r"problem.pddl:1:\d+: .*unknown region 'r11'; did you mean 'r1'"):
        mptp.solve(*files)


def test_a_bound_in_the_domain_is_met_whenever_the_same_max_trace_is(tmp_path):
    files = visits(tmp_path, open_world([(1, 1), (19, 1)], (20, 10), landmarks={"l": [17, 7]}))
    by_flag = mptp.solve(*files, cost="mptp", max_trace=0.2, risk=False)
    files[0].write_text(
        files[0]
        .read_text()
        .replace("(external))\n", "(external) (bound))\n")
        .replace("(robot_in ?from)\n", "(and (robot_in ?from) (< (bound) 0.2))\n")
    )
    assert mptp.solve(*files, cost="mptp", risk=False).cost == pytest.approx(by_flag.cost, rel=0.02)
    files[0].write_text(files[0].read_text().replace("0.2", "0.002"))
    with pytest.raises(mptp.NoPlanError, match="r1 is reached with a covariance trace"):
        mptp.solve(*files, cost="mptp")


@pytest.mark.parametrize("seed", range(4))
def test_without_noise_length_and_belief_costs_agree_through_doors_and_wide_rooms(seed, tmp_path):
    files = door_task(tmp_path, 5, wall_top=8)
    world = read_yaml(files[2]) | {"regions": {"r0": {"polygon": box(0, 0, 6, 8)}, "r1": {"polygon": box(6, 0, 12, 8)}}}
    world["robot"] |= {"start_std": [0, 0, 0], "alphas": [0, 0, 0, 0]}
    by_length, by_belief = (
        mptp.solve(*write(tmp_path, *files[:2], world), cost=cost, seed=seed, risk=False) for cost in ("petlon", "mptp")
    )
    assert route(by_length) == route(by_belief) == ["d", "r1", "d", "r0"]
    assert by_length.cost == pytest.approx(by_belief.cost, rel=0.03)


def test_a_problem_that_starts_elsewhere_draws_a_warning(tmp_path, caplog):
    mptp.solve(*visits(tmp_path, open_world([(1, 1), (9, 1)]), start="r1"))
    assert "the problem puts the robot in 'r1', 8.0 m from here" in caplog.text
