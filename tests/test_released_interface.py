"""What released programs and scripts rely on. Entries may be added here, and never changed or taken out."""

import inspect

import pytest

import mptp
from mptp.base import records, settings
from mptp.cli import app
from mptp.cli.example_files import EXAMPLES
from mptp.editor import server
from mptp.world import schema

SIGNATURES = {
    "solve": "domain, problem=None, world=None, *, attachment=None, **options",
    "simulate": "plan, world, trials=1000, *, seed=0, controller='tracking', speed=None",
    "validate": "domain, problem=None, plan=None, world=None",
    "sweep": "study, out, *, workers=None, scheduler=None",
    "calibrate": "bag, map=None, *, scan=None, odometry=None, reference=None, base_frame=None, step=0.5",
    "place_landmarks": "domain, problem=None, world=None, max_risk=None, **options",
    "roadmap": "world, *, density=None, seed=None",
    "register_engine": "environment=None",
    "Planner": "domain, world=None, **options",
    "Planner.solve": "self, problem=None",
    "Planner.replan": "self, plan, done, pose=None, covariance=None, blocked=None",
    "Plan.load": "path",
    "Plan.save": "self, path",
    "Plan.export": "self, path, format, *, robot=None",
    "Plan.plot": "self, path, world=None",
    "Report.save": "self, path",
    "Report.plot": "self, path",
    "Calibration.save": "self, path",
    "Calibration.plot": "self, path",
    "Placement.save": "self, path",
    "Placement.plot": "self, path",
    "Outcome": "values, state, motion=None",
    "Call": "fluent, args",
    "Attachment.initial_state": "self",
    "Attachment.lower_bound": "self, call, state",
    "Attachment.outcomes": "self, call, state",
}
MEMBERS = {
    "Motion": "target control goal uncertainty risk trace poses covariances",
    "Plan": "format status cost_function cost lower_bound length risk actions statistics notes seed settings options "
    "attachments domain problem largest_trace origin risk_interval",
    "Calibration": "alphas step range field_of_view_deg match_std intervals notes save plot",
    "Placement": "landmarks risks risk plan save plot",
    "Report": "format trials seed controller success_rate interval failures regions replans speed driving_time "
    "final_error error_covariance nees robot_collisions",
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
# The keys of the files that users write or read, which are also the options and the attributes in Python.
KEYS = {
    records.Step: "pose covariance landmarks mean time",
    records.Terms: "control goal uncertainty risk",
    records.PlannedAction: "name args start duration cost terms trajectory values region door open_door max_trace "
    "breaks_bound details robot",
    records.Origin: "done time robots adrift open_door blocked",
    records.Seconds: "load roadmap search risk",
    records.Round: "seconds lower_bound best_cost motion_calls",
    records.Statistics: "expansions motion_calls seconds samples rounds",
    records.Failure: "index action cause count",
    records.Arrival: "index region rate",
    records.Spread: "mean p95",
    records.Consistency: "mean band",
    settings.Weights: "control goal uncertainty risk",
    settings.Settings: "cost weights density seed max_trace max_risk time_limit belief_tolerance strategy "
    "motion_search observations task_planner rounds theta contract shortcuts sequential",
    settings.BridgeNames: "motion door cost trace position length",
    schema.WorldFile: "map regions robot robots format unknown_is_free sensor landmarks doors unknown_obstacles "
    "moving_obstacles bodies manipulation planner attachments laser",
    schema.Drawing: "bounds wall_thickness walls obstacles",
    schema.Robot: "start start_std radius clearance step alphas jump_height jump_gap speed",
    schema.Sensor: "range range_std bearing_std field_of_view_deg obstacle_range",
    schema.Laser: "range field_of_view_deg match_std",
    schema.Region: "point polygon max_trace heading",
    schema.Door: "between segment max_trace",
    schema.Mover: "route radius speed",
    schema.Body: "polygon height movable on",
    schema.Manipulation: "cubes baskets blocks cube_size reach arm_width",
}
CHOICES = {
    "cost": "constant euclidean petlon sigma-euclidean mptp mptp-risk",
    "strategy": "auto astar eager petlon-one petlon-all brute-force tour",
    "task_planner": "builtin enhsp fast-downward clingo",
    "motion_search": "labels greedy",
    "observations": "expected sampled",
    "contract": "components lines",
}
EXAMPLE_NAMES = (
    "office corridor two-ways hall delivery camping pick-and-place doorways platforms hallway patrol fleet ros-map "
    "study"
)
ROUTES = {
    "GET": "world floor.png progress plan.json nav2-path.yaml nav2.yaml steps.csv",
    "POST": "check shading save plan cancel",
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


@pytest.mark.parametrize("section", KEYS, ids=lambda section: section.__name__)
def test_a_file_keeps_its_keys(section):
    assert set(KEYS[section].split()) <= set(section.__struct_fields__)


@pytest.mark.parametrize("option", CHOICES)
def test_an_option_keeps_its_choices(option):
    assert set(CHOICES[option].split()) <= set(settings.choices(option).split(", "))


def test_the_examples_keep_their_names():
    assert set(EXAMPLE_NAMES.split()) <= set(EXAMPLES)


@pytest.mark.parametrize("method", ROUTES)
def test_the_page_keeps_its_routes(method):
    editor = server.Editor.__new__(server.Editor)  # no route is called, so it needs no files
    routes = server.application(editor, "token", 0)._app.routes
    present = {route.path.removeprefix("/token/") for route in routes if method in route.methods}
    assert set(ROUTES[method].split()) <= present
