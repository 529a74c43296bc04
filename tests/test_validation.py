import csv
import json
import math
import re

import pytest
import yaml
from unified_planning import shortcuts as up
from unified_planning.engines import PlanGenerationResultStatus as Status
from unified_planning.io import PDDLReader

import mptp
from benchmarks.problems import example, read_yaml, visits, write
from tests.support import box, open_world

OFFICE = example("office", "office-2")


@pytest.fixture(scope="module")
def plan():
    return mptp.solve(*OFFICE)


def test_the_framework_s_own_reader_and_validator_accept_the_printed_plan(plan):
    legs = " ".join(f"(= (leg {a.args[1]} {a.args[2]}) {a.values['external']:.12f})" for a in plan.actions if a.values)
    domain = plan.domain.replace("(external) (bound))", "(leg ?a ?b - region))").replace(
        "(external)", "(leg ?from ?to)"
    )
    domain = re.sub(r"\(at \w+ \(\w+ \((triggered \?from \?to|goal-trace)\) (\d|\(bound\))\)\)", "", domain)
    costed = f"(:goal (and (> (act-cost) {plan.cost - 1e-6}) (< (act-cost) {plan.cost + 1e-6})"
    posed = plan.problem.replace("(:init", f"(:init {legs}").replace("(:goal (and", costed)
    problem = PDDLReader().parse_problem_string(domain, posed)
    with up.PlanValidator(name="up_time_triggered_validator") as validator:
        result = validator.validate(problem, PDDLReader().parse_plan_string(problem, str(plan)))
    assert result.status.name == "VALID"


def put(*keys, value):
    def change(content):
        for key in keys[:-1]:
            content = content[key]
        content[keys[-1]] = value(content[keys[-1]])

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("actions", 1, "args", 1, value=lambda _: "c9"), r"step 2, \(collect_document bot c9\): its condition at"),
        (put("actions", 1, "name", value=lambda _: "collect"), "step 2.*unknown action"),
        (put("actions", 1, "duration", value=lambda _: 5), "step 2.*duration of 5"),
        (put("actions", 1, "start", value=lambda _: 5), "step 2.*starts before"),
        (put("actions", 1, "cost", value=lambda _: 3), "step 2.*cost of 3"),
        (put("actions", 0, "args", 2, value=lambda _: "c9"), "step 1.*does not ask for this motion"),
        (
            put("actions", 2, "trajectory", 9, "covariance", 0, 0, value=lambda old: old / 2),
            "step 3.*covariance at point 9",
        ),
        (put("actions", 2, "trajectory", 9, "pose", 0, value=lambda old: old + 0.01), "step 3"),
        (put("actions", 2, "trajectory", value=lambda old: old[:-4]), "step 3"),
        (put("actions", 2, "trajectory", value=lambda _: []), "step 3.*no trajectory"),
        (put("actions", 2, "terms", "uncertainty", value=lambda _: 0), "step 3.*uncertainty term"),
        (put("actions", value=lambda old: old[:-1]), "as a whole: the goal does not hold"),
        (put("actions", value=lambda old: old[:1] + old[2:]), r"step 4, \(goto_lift"),
        (put("cost", value=lambda old: old - 1), "as a whole: its cost"),
        (put("length", value=lambda old: old - 1), "as a whole: its length"),
    ],
)
def test_a_tampered_file_is_invalid_at_the_right_step(plan, change, message, tmp_path):
    plan.save(path := tmp_path / "plan.json")
    mptp.validate(*OFFICE[:2], path, OFFICE[2])
    change(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    with pytest.raises(mptp.NoPlanError, match=message):
        mptp.validate(*OFFICE[:2], path, OFFICE[2])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("map", "obstacles", value=lambda old: [*old, box(0, 7.5, 36, 7.6)]), "too near an obstacle"),
        (put("planner", "max_trace", value=lambda _: 0.0001), "breaks the bound"),
        (put("planner", "weights", "control", value=lambda _: 2), "motion's cost"),
        (put("landmarks", value=lambda _: {}), "sees the landmarks"),
    ],
)
def test_a_plan_is_invalid_in_a_changed_world(plan, change, message, tmp_path):
    change(world := read_yaml(OFFICE[2]))
    with pytest.raises(mptp.NoPlanError, match=f"step 1.*{message}"):
        mptp.validate(*OFFICE[:2], plan, write(tmp_path, *OFFICE[:2], world)[2])


def test_a_saved_plan_loads_whole_and_shows_in_a_notebook(plan, tmp_path):
    plan.save(tmp_path / "plan.json")
    assert mptp.Plan.load(tmp_path / "plan.json") == plan
    assert plan._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 1,\n x', r":2:2: "), ('{"format": 2}', "format 1, not 2"), ("[]", "not a result")],
)
def test_a_damaged_result_file_is_bad_input(text, message, tmp_path):
    (tmp_path / "plan.json").write_text(text)
    with pytest.raises(mptp.InputError, match=message):
        mptp.Plan.load(tmp_path / "plan.json")


def test_the_nav2_export_holds_the_whole_route(plan, tmp_path):
    plan.export(tmp_path / "route.yaml", "nav2")
    actions = yaml.safe_load((tmp_path / "route.yaml").read_text())["actions"]
    assert [(each["name"], bool(each["poses"])) for each in actions] == [
        (a.name, bool(a.trajectory)) for a in plan.actions
    ]
    here, length = (2, 2), 0
    for stamped in (pose for action in actions for pose in action["poses"]):
        position, turn = stamped["pose"]["position"], stamped["pose"]["orientation"]
        dx, dy = position["x"] - here[0], position["y"] - here[1]
        assert stamped["header"] == {"frame_id": "map"}
        assert 2 * math.atan2(turn["z"], turn["w"]) == pytest.approx(math.atan2(dy, dx))
        here, length = (position["x"], position["y"]), length + math.hypot(dx, dy)
    assert length == pytest.approx(plan.length)


def test_names_stay_text_in_csv_and_svg(tmp_path):
    world = open_world([(1, 1), (4, 1)], landmarks={"=1+1,<b>$x_{$": [2, 2]})
    world["regions"]["<i>$a_{$"] = {"point": [5, 5]}
    files = visits(tmp_path, open_world([(1, 1), (4, 1)]))
    plan = mptp.solve(*write(tmp_path, *files[:2], world))
    plan.export(tmp_path / "steps.csv", "csv")
    plan.plot(tmp_path / "plan.svg")
    rows = list(csv.DictReader((tmp_path / "steps.csv").read_text().splitlines()))
    assert len(rows) == len(plan.actions[0].trajectory) and rows[-1]["landmarks"] == "'=1+1,<b>$x_{$"
    assert "<i>" not in (tmp_path / "plan.svg").read_text()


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
