import pytest
import yaml
from unified_planning import shortcuts as up
from unified_planning.engines import PlanGenerationResultStatus as Status

import mptp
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
