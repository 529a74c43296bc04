import json
import re

import pytest
from unified_planning import shortcuts as up
from unified_planning.io import PDDLReader

import mptp
from benchmarks.problems import example, read_yaml, write
from tests.support import box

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
