"""The timetable, on a plan that is written by hand."""

import msgspec

from mptp.base.records import Legend, ListedJob, Origin, PlannedAction, Seconds, Statistics, Step, Terms
from mptp.output.results import Plan
from mptp.output.timetable import timetable

SURE = ((0.01, 0.0, 0.0), (0.0, 0.0025, 0.0), (0.0, 0.0, 0.5))
LEGEND = Legend(
    path="jobs.yaml",
    names={"a": "Rosie", "b": "Émile", "kuche": "Küche", "ward-3": "Ward 3"},
    jobs={"job-1": ListedJob("jobs.yaml:2", ["Küche", "Ward 3"], 1, 5, 30, 120)},
    stops={"job-1": ["kuche", "ward-3"]},
    homes={"a": "kuche", "b": "ward-3"},
)


def action(words, start, duration, steps=()):
    name, *args = words.split()
    trajectory = [Step((x, 0, 0), SURE, [], time=time, floor=floor, lift="east") for x, time, floor in steps]
    return PlannedAction(name, args, start, duration, 0.0, Terms(), trajectory)


def delivery():
    way = [(0, 35.002, "ground"), (5, 45, "ground"), (1, 85, "first"), (1, 91, "first"), (4, 97.3, "first")]
    actions = [
        action("pick a job-1 kuche", 30.001, 5),
        action("drive a kuche ward-3", 35.002, 62.298, way),
        action("drop a job-1 ward-3", 97.301, 5),
        action("charge a ward-3", 110.2, 20),
    ]
    statistics = Statistics(0, 0, Seconds())
    return Plan(1, "feasible", "mptp", 130.2, 99.9, 8.0, 0.02, actions, statistics, jobs=LEGEND)


def test_the_rows_tell_of_waits_lifts_deadlines_and_charging():
    tables = timetable(delivery())
    assert tables["Émile"] == []
    assert [(row.start, row.end, row.text) for row in tables["Rosie"]] == [
        (0, 30, "wait, since job 1 may not start before 30 s"),
        (30, 35, "pick up at Küche for Ward 3 (job 1)"),
        (35, 45, "drive to the lift east, 5.0 m"),
        (45, 85, "take the lift east from ground to first"),
        (85, 97, "drive to Ward 3, 3.0 m, with 6 s of waiting on the way"),
        (97, 102, "deliver to Ward 3 from Küche (job 1), due by 120 s: 18 s to spare"),
        (102, 110, "wait for the charger"),
        (110, 130, "charge at Ward 3"),
    ]


def test_a_saved_plan_prints_its_timetable_with_no_pddl(tmp_path):
    delivery().save(tmp_path / "plan.json")
    text = str(Plan.load(tmp_path / "plan.json"))
    for words in ("after 130 s (2 min 10 s)", "nothing to do", "before 99 s", "2.0% of simulated runs fail", "24 cm"):
        assert words in text
    assert "job-1" not in text and "kuche" not in text


def test_a_replans_times_go_on_from_its_origin():
    rest = msgspec.structs.replace(delivery(), origin=Origin([], 10.0, {}))
    rows = timetable(rest)["Rosie"]
    assert (rows[0].start, rows[-1].end) == (10, 140)
    assert rows[5].text.endswith("8 s to spare") and rows[5].end == 112
