"""What released programs and scripts rely on. Entries may be added here, and never changed or taken out."""

import inspect

import pytest

import mptp
from mptp.cli import app

SIGNATURES = {
    "solve": "domain, problem, world=None, *, attachment=None, **options",
    "simulate": "plan, world, trials=1000, *, seed=0, controller='tracking', speed=0.5",
    "validate": "domain, problem, plan, world=None",
    "sweep": "study, out, *, workers=None, scheduler=None",
    "calibrate": "bag, map=None, *, scan=None, odometry=None, reference=None, base_frame=None, step=0.5",
    "place_landmarks": "domain, problem, world, max_risk, **options",
    "roadmap": "world, *, density=None, seed=None",
    "register_engine": "environment=None",
    "Planner": "domain, world=None, **options",
    "Planner.solve": "self, problem",
    "Planner.replan": "self, plan, done, pose=None, covariance=None, blocked=None",
    "Plan.load": "path",
    "Plan.save": "self, path",
    "Plan.export": "self, path, format, *, robot=None",
    "Plan.plot": "self, path, world=None",
    "Report.save": "self, path",
    "Report.plot": "self, path",
    "Outcome": "values, state, motion=None",
    "Call": "fluent, args",
    "Attachment.initial_state": "self",
    "Attachment.lower_bound": "self, call, state",
    "Attachment.outcomes": "self, call, state",
}
MEMBERS = {
    "Motion": "target control goal uncertainty risk trace poses covariances",
    "Plan": "format status cost_function cost lower_bound length risk actions statistics notes seed settings options "
    "attachments domain problem largest_trace",
    "Calibration": "alphas step range field_of_view_deg match_std intervals notes save plot",
    "Placement": "landmarks risks risk plan save plot",
    "Report": "format trials seed controller success_rate interval failures regions replans speed driving_time "
    "final_error error_covariance nees",
}
COMMANDS = {
    "solve": "domain problem --world --cost --out --plot --plot-rounds --seed --density --max-trace --max-risk "
    "--time-limit --belief-tolerance --strategy --task-planner --rounds --theta --contract --plain-pddl "
    "--motion-search --observations --weight --attachment --no-shortcuts --sequential",
    "simulate": "plan --world --trials --seed --out --plot --controller --speed",
    "compare": "domain problem --world --trials --out --plot --seed --density --max-trace --time-limit --weight "
    "--attachment",
    "example": "name folder",
    "show": "world --plot",
    "validate": "domain problem plan --world",
    "export": "plan --format --out --robot",
    "sweep": "study --out --workers --scheduler",
    "drive": "domain problem --world --handlers --replans --stray --wait --cost --seed --density --max-trace "
    "--time-limit --weight --attachment",
    "edit": "world --domain --problem --port --no-browser",
    "calibrate": "bag --map --out --plot --scan --odometry --reference --base-frame --step",
    "place-landmarks": "domain problem --world --max-risk --out --plot --cost --seed --density --time-limit --weight "
    "--attachment",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_function_keeps_its_parameters(name):
    function = mptp
    for part in name.split("."):
        function = getattr(function, part)
    bare = [each.replace(annotation=each.empty) for each in inspect.signature(function).parameters.values()]
    assert str(inspect.Signature(bare)) == f"({SIGNATURES[name]})"


@pytest.mark.parametrize("name", MEMBERS)
def test_a_class_keeps_its_members(name):
    kind = getattr(mptp, name)
    assert {*MEMBERS[name].split()} <= {*dir(kind), *kind.__annotations__}


def test_errors_keep_their_exit_codes():
    errors = [mptp.MptpError, mptp.InputError, mptp.NoPlanError, mptp.LimitError]
    assert [error.exit_code for error in errors if issubclass(error, mptp.MptpError)] == [1, 2, 3, 4]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_its_arguments_and_flags(name):
    released, present = (
        COMMANDS[name].split(),
        [word for each in app.commands[name].params for word in each.opts + each.secondary_opts],
    )
    assert set(released) <= set(present)
    assert [word for word in present if word[0] != "-"] == [word for word in released if word[0] != "-"]
