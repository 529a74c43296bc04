import itertools

import networkx
import pytest

import mptp
from benchmarks.problems import any_objects, example, visits
from tests.support import open_world, random_world, route
from tests.systems.navigation.test_planning import door_task

PLANNERS = ["builtin", "enhsp", "fast-downward", "clingo"]
CAMPING = example("camping", "camping")


def best_permutation(world_path, stops):
    graph = mptp.roadmap(world_path)
    nodes = {name: node for node, names in graph.nodes(data="regions") for name in names}
    lengths = {name: networkx.single_source_dijkstra_path_length(graph, node) for name, node in nodes.items()}
    tours = (itertools.pairwise(("r0", *order)) for order in itertools.permutations(stops))
    return min(sum(lengths[a][nodes[b]] for a, b in tour) for tour in tours)


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize(("seed", "strategy"), list(enumerate(["petlon-one", "petlon-all", "brute-force"])))
def test_every_strategy_and_planner_finds_the_best_permutation(seed, strategy, planner, tmp_path):
    world = random_world(seed, 4)
    world["regions"]["r1"] = {"point": world["regions"]["r1"]["polygon"][0]}
    plan = mptp.solve(
        *(files := visits(tmp_path, world)), strategy=strategy, task_planner=planner, shortcuts=False, risk=False
    )
    optimum = best_permutation(files[2], ["r1", "r2", "r3", "r4"])
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(optimum))
    best = [each.best_cost for each in plan.statistics.rounds if each.best_cost is not None]
    assert best == sorted(best, reverse=True)
    assert all(each.lower_bound <= optimum + 1e-9 for each in plan.statistics.rounds)


@pytest.fixture(scope="module")
def solved_by_brute_force(tmp_path_factory):
    """A task with a door and one with a counted goal, each with its least cost."""
    folder = tmp_path_factory.mktemp("tasks")
    tasks = door_task(folder / "door", 5), any_objects(folder / "any", random_world(0, 10), 2)
    return [(files, mptp.solve(*files, strategy="brute-force", shortcuts=False, risk=False).cost) for files in tasks]


@pytest.mark.parametrize("planner", PLANNERS)
def test_doors_and_counted_goals_stay_exact(planner, solved_by_brute_force):
    for files, cost in solved_by_brute_force:
        plan = mptp.solve(*files, strategy="petlon-one", task_planner=planner, shortcuts=False, risk=False)
        assert plan.cost == pytest.approx(cost)


def test_it_evaluates_a_small_share_of_brute_force_s_motions():
    files = example("delivery", "delivery")
    calls = {
        s: mptp.solve(*files, strategy=s, risk=False).statistics.motion_calls
        for s in ("petlon-one", "petlon-all", "brute-force")
    }
    assert max(calls["petlon-one"], calls["petlon-all"]) <= 0.05 * calls["brute-force"]


def test_a_round_limit_gives_a_feasible_plan_and_a_bound():
    files = example("office", "office-4")
    first, last = (
        mptp.solve(*files, strategy="petlon-one", rounds=rounds, shortcuts=False, risk=False) for rounds in (1, 99)
    )
    assert first.status == "feasible" and first.lower_bound < last.cost <= first.cost


def test_an_infeasible_motion_is_planned_round(tmp_path):
    world = random_world(0, 10)
    x, y = world["regions"]["r2"]["point"]
    world["map"]["walls"].append(
        [[x - 0.4, y - 0.4], [x + 0.4, y - 0.4], [x + 0.4, y + 0.4], [x - 0.4, y + 0.4], [x - 0.4, y - 0.4]]
    )
    assert "r2" not in route(mptp.solve(*any_objects(tmp_path, world, 8), strategy="petlon-one", rounds=4, risk=False))


def test_a_blocked_end_pose_is_replaced_by_a_free_one_in_the_region(tmp_path):
    world = open_world([(1, 1), (6, 4)], map={"obstacles": [[[5.5, 3.5], [6.5, 3.5], [6, 4.5]]]})
    world["regions"]["r1"]["polygon"] = [[4, 2], [8, 2], [8, 6], [4, 6]]
    assert 0.2 < mptp.solve(*visits(tmp_path, world), strategy="petlon-one", risk=False).actions[0].terms.goal < 1


def test_a_belief_cost_is_refused_with_the_reason():
    with pytest.raises(mptp.InputError, match="do not depend on history"):
        mptp.solve(*CAMPING, strategy="petlon-one", cost="mptp")
