"""Plans from jobs, against enumeration in an empty room, where each drive is a straight line."""

import math
import random
import re
from itertools import pairwise, permutations, product

import pytest
import yaml

import mptp
from mptp import pipeline
from mptp.jobs.reader import read_jobs
from mptp.jobs.translation import as_pddl
from mptp.planner.job import read_job
from mptp.world.reader import read_world

PLACES = {"Café 2": (2, 8), "and": (9, 8), "3 (b)": (9, 2), "job-1": (5, 5), "cafe-2": (6, 1), "病房": (2, 5)}
STARTS = {"Zoë B": (1, 1), "7": (11, 9)}
SPEED = 0.5


def write(folder, jobs, robots=1, world=(), **keys):
    site = {
        "map": {"bounds": [0, 0, 12, 10]},
        "robots": {name: {"start": [*start, 0]} for name, start in list(STARTS.items())[:robots]},
        "regions": {name: {"point": list(point)} for name, point in PLACES.items()},
        "planner": {"cost": "euclidean", "density": 0.5},
        **dict(world),
    }
    (folder / "world.yaml").write_text(yaml.safe_dump(site, sort_keys=False))
    lines = ["jobs:", *(f"  - {job}" for job in jobs), *(f"{key}: {value}" for key, value in keys.items())]
    (folder / "jobs.yaml").write_text("\n".join(lines), encoding="utf-8")
    return folder / "jobs.yaml", folder / "world.yaml"


def solved(folder, jobs, robots=1, world=(), **keys):
    jobs_file, world_file = write(folder, jobs, robots, world, **keys)
    return mptp.solve(jobs_file, world=world_file, risk=False)


def quickest(jobs, start, capacity):
    """The least time in which one robot does these jobs and returns, over all orders of their stops."""
    stops = [(number, key) for number, job in enumerate(jobs) for key in ("visit", "from", "to") if key in job]
    best = math.inf
    for order in permutations(stops):
        here, time, on_board = start, 0.0, set()
        for number, key in order:
            job = jobs[number]
            if key == "to" and number not in on_board:
                break
            time = max(time + math.dist(here, PLACES[job[key]]) / SPEED, job.get("earliest", 0)) + job["seconds"]
            here = PLACES[job[key]]
            if key != "visit":
                on_board ^= {number}
            if time > job.get("latest", math.inf) or sum(jobs[each]["load"] for each in on_board) > capacity:
                break
        else:
            best = min(best, time + math.dist(here, start) / SPEED)
    return best


def least_makespan(jobs, robots, capacity):
    starts = list(STARTS.values())[:robots]
    return min(
        max(
            quickest([job for job, owner in zip(jobs, owners, strict=True) if owner == start], start, capacity)
            for start in starts
        )
        for owners in product(starts, repeat=len(jobs))
    )


@pytest.mark.end_to_end
@pytest.mark.parametrize(("robots", "seed"), list(product((1, 2), range(4))))
def test_the_makespan_is_that_of_enumeration(tmp_path, robots, seed):
    draw = random.Random(seed)
    jobs = [{"visit": draw.choice(list(PLACES)), "seconds": 4, "earliest": draw.randint(0, 60)}]
    for _ in range(3):
        origin, destination = draw.sample(list(PLACES), 2)
        jobs.append({"from": origin, "to": destination, "load": draw.randint(1, 2), "seconds": draw.randint(0, 5)})
    jobs[-1]["latest"] = 60
    best = least_makespan(jobs, robots, capacity=3)
    allowance = 0.1 if robots == 1 else 0.05 * best  # enumeration lets robots drive through one another
    assert best - 0.01 <= solved(tmp_path, jobs, robots, capacity=3).cost <= best + allowance


@pytest.mark.end_to_end
def test_jobs_at_one_place_follow_one_another_and_a_window_may_be_exact(tmp_path):
    jobs = [
        {"visit": "AND", "seconds": 10, "earliest": 40, "latest": 50},
        {"from": "and", "to": "and", "seconds": 10, "earliest": 35},
    ]
    plan = solved(tmp_path, jobs, **{"return": False})
    assert plan.cost == pytest.approx(70, abs=0.05)
    assert all(one.start + one.duration <= other.start for one, other in pairwise(plan.actions))


@pytest.mark.end_to_end
def test_a_robot_charges_where_its_battery_would_not_last(tmp_path):
    plan = solved(tmp_path, [{"visit": "and"}], battery="{metres: 12, chargers: [job-1], seconds: 30}")
    metres = 2 * (math.dist((1, 1), (5, 5)) + math.dist((5, 5), (9, 8)))
    assert plan.cost == pytest.approx(metres / SPEED + 60, abs=0.1)


def test_no_jobs_need_no_actions(tmp_path):
    assert solved(tmp_path, []).actions == []


@pytest.mark.end_to_end
def test_a_saved_plan_passes_doors_has_the_names_as_typed_and_is_simulated(tmp_path):
    world = {
        "map": {"bounds": [0, 0, 12, 10], "walls": [[[7.5, 0], [7.5, 4]], [[7.5, 6], [7.5, 10]]]},
        "doors": {"d": {"between": ["job-1", "and"], "segment": [[7.5, 4], [7.5, 6]]}},
        "landmarks": {"a": [3, 3], "b": [7, 5], "c": [4, 8], "d": [10, 5]},
        "robot": {"clearance": 0.5},
    }
    solved(tmp_path, [{"visit": name} for name in PLACES], world=world).save(tmp_path / "plan.json")
    plan = mptp.Plan.load(tmp_path / "plan.json")
    ends = {plan.jobs.names[each.region]: each.trajectory[-1].pose[:2] for each in plan.actions if each.trajectory}
    assert ends == PLACES | {"the start": STARTS["Zoë B"]}
    assert {plan.jobs.names[action.args[0]] for action in plan.actions} == {"Zoë B"}
    assert mptp.simulate(plan, tmp_path / "world.yaml", 20).success_rate > 0.5


@pytest.mark.end_to_end
def test_the_pddl_is_solved_in_the_same_world_and_read_by_unified_planning(tmp_path):
    from unified_planning.io import PDDLReader

    jobs = [{"visit": "Café 2", "earliest": 5}, {"from": "and", "to": "3 (b)", "latest": 200, "seconds": 2}]
    jobs_file, world = write(tmp_path, [*jobs, {"from": "病房", "to": "job-1"}], capacity=1)
    task = as_pddl(read_jobs(jobs_file), read_world(world))
    (tmp_path / "domain.pddl").write_text(task.domain.text, encoding="utf-8")
    (tmp_path / "problem.pddl").write_text(task.problem.text, encoding="utf-8")
    files = tmp_path / "domain.pddl", tmp_path / "problem.pddl"
    assert len(PDDLReader().parse_problem(*map(str, files)).actions) == 4
    plan = mptp.solve(*files, world, risk=False)
    assert plan.cost == pytest.approx(mptp.solve(jobs_file, world=world, risk=False).cost, abs=0.05)
    mptp.validate(*files, plan, world)


WALLED_OFF = {"map": {"bounds": [0, 0, 12, 10], "walls": [[[7.5, 0], [7.5, 10]]]}}
WALLED_IN = {"map": {"bounds": [0, 0, 12, 10], "walls": [[[7.5, 0], [7.5, 4]], [[7.5, 4], [12, 4]]]}}
ONE_WAY = {"zones": {"east": {"polygon": [[7, -1], [8, -1], [8, 11], [7, 11]], "one_way": 0}}}


@pytest.mark.parametrize(
    ("job", "keys", "error", "message"),
    [
        ({"visit": "Caffé 2"}, {}, mptp.InputError, "unknown place 'Caffé 2'; did you mean 'Café 2'"),
        ({"from": "and", "to": "and", "load": 4}, {"capacity": 3}, mptp.NoPlanError, "over the capacity of 3"),
        ({"visit": "3 (b)"}, {"world": WALLED_OFF}, mptp.NoPlanError, r"done: 3 \(b\) cannot be reached"),
        ({"visit": "3 (b)"}, {"world": WALLED_IN, "robots": 2}, mptp.NoPlanError, "No other robot can get there"),
        ({"visit": "3 (b)"}, {"world": ONE_WAY}, mptp.NoPlanError, "no way leads back"),
        # The place is √65 = 8.06 m from the start.
        ({"visit": "3 (b)", "latest": 10}, {}, mptp.NoPlanError, "16.1 s at best, which is 6.1 s after"),
        ({"visit": "3 (b)"}, {"battery": "{metres: 15}"}, mptp.NoPlanError, "at least 16.1 m"),
    ],
)
def test_a_job_that_cannot_be_done_is_told_by_its_line(tmp_path, job, keys, error, message):
    with pytest.raises(error, match=f"jobs.yaml:3: .*{message}") as raised:
        solved(tmp_path, [{"visit": "cafe-2"}, job], **keys)
    assert "jobs.yaml:2" not in str(raised.value) and "place-" not in str(raised.value)


def test_a_mistake_in_the_world_names_a_place_as_typed_though_no_job_goes_there(tmp_path):
    world = {"regions": {"Ward 1": {"point": [5, 5]}, "Ward 2": {"point": [7.5, 5]}}, **WALLED_OFF}
    with pytest.raises(mptp.InputError, match=r"world\.yaml:.*the region 'Ward 2' .* lies in a wall"):
        solved(tmp_path, [{"visit": "Ward 1"}], world=world)


@pytest.mark.end_to_end
def test_deadlines_that_clash_are_told_with_the_least_lateness(tmp_path):
    jobs = [{"visit": "cafe-2", "latest": 11}, {"visit": "病房", "latest": 20}]
    late = (5 + math.dist(PLACES["cafe-2"], PLACES["病房"])) / SPEED - 20
    others = [{"visit": place} for place in PLACES] * 2
    with pytest.raises(mptp.NoPlanError, match=f"but not both, so one would be at least {late:.1f} s late") as refusal:
        solved(tmp_path, jobs + others)
    assert re.findall(r"jobs.yaml:(\d+): the visit", str(refusal.value)) == ["2", "3"]


def test_jobs_at_one_time_need_as_many_robots(tmp_path):
    jobs = [{"visit": place, "earliest": 60, "latest": 70, "seconds": 8} for place in ("and", "病房", "cafe-2")]
    with pytest.raises(mptp.NoPlanError, match="No robot can do two of these 3 in time, and there are 2 robots"):
        solved(tmp_path, jobs, robots=2)
    assert solved(tmp_path, jobs[:2], robots=2).actions


def test_deliveries_that_fit_only_if_they_ride_together_do_not_clash(tmp_path):
    jobs = [{"from": "病房", "to": "and", "latest": 25}] * 2
    assert [action.name for action in solved(tmp_path, jobs).actions if action.name != "drive"][:2] == ["pick"] * 2


@pytest.mark.end_to_end
def test_deadlines_that_fail_only_by_threes_are_told_by_the_best_order(tmp_path):
    jobs = [{"visit": "cafe-2", "seconds": 10, "latest": 32}] * 3
    late = math.dist(STARTS["Zoë B"], PLACES["cafe-2"]) / SPEED + 3 * 10 - 32
    with pytest.raises(mptp.NoPlanError, match=rf"jobs.yaml:\d: the visit to cafe-2 is {late:.1f} s late"):
        solved(tmp_path, jobs)


def test_the_preview_is_the_plan_without_its_risk(tmp_path):
    jobs_file, world_file = write(tmp_path, [{"visit": "病房"}])
    previews = []
    plan = pipeline.plan(read_job(jobs_file, None, world_file, {}), previews.append)
    assert [(preview.actions, preview.risk) for preview in previews] == [(plan.actions, None)]
    assert plan.risk is not None
