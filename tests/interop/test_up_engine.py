import io
from fractions import Fraction

import pytest
import yaml
from unified_planning import shortcuts as up
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.engines import TimeTriggeredPlanValidator
from unified_planning.io import PDDLReader

import mptp
from benchmarks.problems import example
from tests.support import open_world


def framework_problem(durative):
    region = up.UserType("region")
    at, seen = up.Fluent("at", r=region), up.Fluent("seen", r=region)
    triggered, external, cost = (
        up.Fluent("triggered", up.RealType(), a=region, b=region),
        *(up.Fluent(n, up.RealType()) for n in ("external", "cost")),
    )
    go = (up.DurativeAction if durative else up.InstantaneousAction)("Go", a=region, b=region)
    start, end = ((up.StartTiming(),), (up.EndTiming(),)) if durative else ((), ())
    if durative:
        go.set_fixed_duration(10)
    (go.add_condition if durative else go.add_precondition)(*start, at(go.a))
    for fluent, value in ((at(go.a), False), (at(go.b), True), (seen(go.b), True), (triggered(go.a, go.b), 1)):
        go.add_effect(*end, fluent, value)
    go.add_increase_effect(*end, cost, external)
    problem = up.Problem("round")
    for fluent in (at, seen, triggered, external, cost):
        problem.add_fluent(fluent, default_initial_value=False if fluent.type.is_bool_type() else 0)
    first, *others = places = [up.Object(name, region) for name in ("start", "Far", "near")]
    problem.add_objects(places)
    problem.add_action(go)
    problem.set_initial_value(at(first), True)
    problem.add_goal(up.And(map(seen, others)))
    problem.add_quality_metric(up.MinimizeExpressionOnFinalState(cost))
    return problem


@pytest.mark.parametrize("durative", [False, True])
def test_the_engine_solves_a_problem_built_in_python(durative, tmp_path):
    mptp.register_engine()
    up.get_environment().credits_stream = None
    world = open_world([(1, 1)]) | {
        "regions": {"start": {"point": [1, 1]}, "near": {"point": [4, 5]}, "far": {"point": [9, 5]}}
    }
    (tmp_path / "world.yaml").write_text(yaml.safe_dump(world))
    params = {"world": tmp_path / "world.yaml", "cost": "euclidean"}
    with up.OneshotPlanner(name="mptp", params=params) as planner:
        result = planner.solve(framework_problem(durative))
    steps = [step for _, step, _ in result.plan.timed_actions] if durative else result.plan.actions
    assert (result.status, list(map(str, steps))) == (Status.SOLVED_OPTIMALLY, ["Go(start, near)", "Go(near, Far)"])
    assert planner.result.cost == 10
    with up.OneshotPlanner(name="mptp", params=params | {"cost": "mptp", "max_trace": 0.001}) as planner:
        result = planner.solve(framework_problem(durative))
    assert result.status == Status.UNSOLVABLE_INCOMPLETELY and "max_trace" in result.log_messages[0].message


def two_ways(costs=(5, 1, 1)):
    mptp.register_engine()
    up.get_environment().credits_stream = None
    problem = up.Problem("p")
    half, done, lamp = (problem.add_fluent(n, default_initial_value=n == "lamp") for n in ("half", "done", "lamp"))
    direct, first, second = actions = list(map(up.InstantaneousAction, ("direct", "first", "second")))
    direct.add_effect(done, lamp)
    direct.add_increase_effect(problem.add_fluent("total-cost", up.RealType(), default_initial_value=0), 10)
    first.add_effect(half, True)
    second.add_precondition(half)
    second.add_effect(done, True)
    problem.add_actions(actions)
    problem.add_goal(done)
    problem.add_quality_metric(up.MinimizeActionCosts(dict(zip(actions, costs, strict=False))))
    return problem


def solved(problem, **arguments):
    with up.OneshotPlanner(name="mptp") as planner:
        return planner.solve(problem, **arguments)


def test_the_user_s_own_total_cost_is_not_the_metric_and_booleans_can_be_copied():
    assert list(map(str, solved(two_ways((1, 2, 2))).plan.actions)) == ["direct"]


def test_what_cannot_be_solved_is_a_status():
    assert solved(two_ways(), timeout=0).status == Status.TIMEOUT
    result = solved(two_ways((5,)))
    assert result.status == Status.UNSUPPORTED_PROBLEM and "no cost for first, second" in result.log_messages[0].message


def test_a_heuristic_draws_a_warning_and_the_stream_gets_the_plan():
    with pytest.warns(UserWarning, match="ignores the heuristic"):
        solved(two_ways(), heuristic=lambda state: 0, output_stream=(stream := io.StringIO()))
    assert "(second)" in stream.getvalue()


def test_as_an_anytime_planner_it_ends_with_the_best_plan():
    problem = two_ways()
    with up.AnytimePlanner(name="mptp") as planner:
        *_, last = planner.get_solutions(problem, timeout=20)
    assert (last.status, list(map(str, last.plan.actions))) == (Status.SOLVED_OPTIMALLY, ["first", "second"])


def test_epsilon_open_intervals_and_long_fractions_pass_the_framework_s_validator():
    mptp.register_engine()
    problem = up.Problem("tea")
    hot, ready = (problem.add_fluent(name, default_initial_value=False) for name in ("hot", "ready"))
    boil, brew = up.DurativeAction("boil"), up.DurativeAction("brew")
    boil.set_open_duration_interval(2, 5)
    boil.add_effect(up.EndTiming(), hot, True)
    brew.set_fixed_duration(Fraction(14142135623730951, 10**15))
    brew.add_condition(up.StartTiming(), hot)
    brew.add_effect(up.EndTiming(), ready, True)
    problem.add_actions([boil, brew])
    problem.add_goal(ready)
    problem.epsilon = "1/2"
    (start, _, length), (later, _, _) = (plan := solved(problem).plan).timed_actions
    assert later - start - length >= Fraction(1, 2)
    assert TimeTriggeredPlanValidator().validate(problem, plan).status.name == "VALID"


def test_a_problem_with_no_bridge_drives_by_its_position(tmp_path, few_amcl_runs):
    mptp.register_engine()
    files = example("patrol", "patrol")
    with up.OneshotPlanner(name="mptp", params={"world": files[2], "attachments": {"position": "at"}}) as planner:
        problem = PDDLReader().parse_problem_string(*(each.read_text().replace("robot_at", "At") for each in files[:2]))
        assert planner.solve(problem).plan and planner.result.cost == pytest.approx(mptp.solve(*files).cost)
