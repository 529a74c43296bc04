"""Whether routes, and the risks stated for them, hold for a robot that runs Nav2's AMCL. `routes.py` has the judge."""

from collections.abc import Iterable
from itertools import cycle
from statistics import fmean
from typing import NamedTuple

import mptp
from benchmarks.blind_robot import SHIPPED, TUNED
from benchmarks.costmap_planner import COST_SCALING_FACTOR, INFLATION_RADIUS
from benchmarks.harness import NO_DATA, RELEASE, folder, solving, table, unpacked
from benchmarks.problems import ROOT, visits
from benchmarks.routes import (
    LEG_LENGTHS,
    MAPS,
    OPEN_DECK,
    RUNS,
    SEEDS,
    STATED_RUNS,
    baseline_drives,
    judge_drives,
    judge_plan,
    length_of,
    plan_for,
    routes,
    stated_risk,
)

_LASERS = {
    "3.5 m": {"range": 3.5},
    "8 m": {"range": 8},
    "12 m": {"range": 12},
    "8 m, 180°": {"range": 8, "field_of_view_deg": 180},
}
_INDOORS = tuple(name for name in MAPS if name != OPEN_DECK)  # where not every plan fails
_SAFE = 0.05  # the greatest stated risk of a safe plan
_DRIFT = {"run": 0.02, "turn": 0.01}
_PEOPLE = 0.5  # for each metre of the route
_REPEATS = 2


class _Contest(NamedTuple):
    """One route, by mptp and by the baseline."""

    length: float
    failures: float
    baseline_length: float
    baseline_failures: float


class _Claim(NamedTuple):
    """A plan's risk by mptp, and the share of the judge's runs that failed."""

    stated: float
    judged: float

    @property
    def gap(self) -> float:
        """In percentage points."""
        return round(100 * abs(self.stated - self.judged), 1)

    def __str__(self) -> str:
        return f"{self.stated:.0%} / {self.judged:.0%}"


def failures(maps: Iterable[str] = MAPS, seeds: Iterable[int] = SEEDS) -> str:
    """How often the default route fails, beside the baseline's."""
    by_map: dict[str, list[_Contest]] = {}
    for name, world in routes(maps, seeds):
        by_map.setdefault(name, []).append(_contest(world))
    if not by_map:
        return NO_DATA
    rows = []
    for name, contests in by_map.items():
        ours = ", ".join(f"{each.failures:.0%}" for each in contests)
        theirs = ", ".join(f"{each.baseline_failures:.0%}" for each in contests)
        rows.append((f"`{name}`", *_means(contests), ours, theirs))
    every = [each for contests in by_map.values() for each in contests]
    indoors = [each for name, contests in by_map.items() if name != OPEN_DECK for each in contests]
    if indoors:
        rows.append((f"all but `{OPEN_DECK}`", *_means(indoors), "", ""))
    rows.append(("all", *_means(every), "", ""))
    leads = [round(100 * (each.baseline_failures - each.failures)) for each in every]
    wins = sum(lead > 5 for lead in leads)
    losses = sum(lead < -5 for lead in leads)
    header = ("map", "mptp fails", "the baseline fails", "mptp's length", "the baseline's length")
    return f"""The judge (`benchmarks/amcl.py` and `blind_robot.py`) shares no code with mptp. It is a robot that localises by the
rules of Nav2's AMCL, with the shipped settings, and follows its path blindly by pure pursuit. A run fails if the robot
touches a cell that is not free, stops more than 0.5 m from a goal, or takes twice the route's time. A real Nav2 robot
would often swerve or stall instead of touching.

A route has two random stops, {LEG_LENGTHS[0]:.0f} to {LEG_LENGTHS[1]:.0f} m apart where the map allows, and the laser reaches 8 m. The baseline
(`benchmarks/costmap_planner.py`) visits the stops in mptp's order, by Dijkstra's algorithm on a costmap with an inflation
of {INFLATION_RADIUS} m and a scaling of {COST_SCALING_FACTOR:.0f}, as Nav2's NavFn does. Each route is run {RUNS} times. The target is at most 5% failures on
average, and fewer than the baseline's. `{OPEN_DECK}` is an empty car park, where most stops have one bare wall in view or none.

{table((*header, "mptp's routes", "the baseline's routes"), rows)}

Of the {len(every)} routes, mptp's is better by over 5 points on {wins}, worse on {losses}, and ties on {len(every) - wins - losses}."""


def _contest(world: dict) -> _Contest:
    plan = plan_for(world, risk=False)
    drives = baseline_drives(plan, world)
    ours = judge_plan(plan, world)
    theirs = judge_drives(drives, world)
    return _Contest(plan.length, ours.failures, length_of(drives), theirs.failures)


def _means(contests: list[_Contest]) -> list[str]:
    mean = _Contest(*map(fmean, zip(*contests, strict=True)))
    shares = [f"{share:.1%}" for share in (mean.failures, mean.baseline_failures)]
    return [*shares, f"{mean.length:.1f} m", f"{mean.baseline_length:.1f} m"]


def stated_risks(maps: Iterable[str] = _INDOORS, seeds: Iterable[int] = SEEDS[:1]) -> str:
    """The stated risk beside the judged one, for careful and reckless plans. The routes take the lasers in turn."""
    rows = []
    claims = []
    for (name, route), laser in zip(routes(maps, seeds), cycle(_LASERS)):
        world = route | {"laser": _LASERS[laser]}
        default = plan_for(world)
        row = [_Claim(default.risk, judge_plan(default, world).failures)]
        for plan in (plan_for(world | {"amcl": "tuned"}, risk=False), plan_for(world, cost="petlon", risk=False)):
            row.append(_Claim(stated_risk(plan, world), judge_plan(plan, world).failures))
        rows.append((f"`{name}`", laser, *row))
        claims += row
    if not rows:
        return NO_DATA
    safe = [claim for claim in claims if claim.stated <= _SAFE]
    others = [claim for claim in claims if claim.stated > _SAFE]
    summary = [_agreement(f"stated at {_SAFE:.0%} or less", safe, 5), _agreement("the others", others, 15)]
    return f"""Each cell has mptp's risk under AMCL as shipped, and then the share of [the judge's](#localiser-routes) {RUNS} runs that failed.
Chance alone moves that share by up to {100 / RUNS**0.5:.0f} points. The last two plans are reckless: one was made for a tuned AMCL, and one
is the shortest. Their risks are from {STATED_RUNS} runs of `mptp simulate`.

{table(("map", "laser", "the default plan", "planned under `amcl: tuned`", "`petlon`"), rows)}

{table(("plans", "target", "within it", "mean gap", "largest gap"), summary)}"""


def _agreement(name: str, claims: list[_Claim], target: int) -> tuple[str, ...]:
    gaps = [claim.gap for claim in claims]
    if not gaps:
        return name, f"{target} points", "no such plan", "", ""
    within = sum(gap <= target for gap in gaps)
    return name, f"{target} points", f"{within} of {len(gaps)}", f"{fmean(gaps):.1f}", f"{max(gaps):.0f}"


def drift_and_people(maps: Iterable[str] = _INDOORS, seeds: Iterable[int] = SEEDS[:1]) -> str:
    """Plans that were told of drift or people, and plans that were not. The routes take two robots in turn."""
    robots = cycle([("shipped", SHIPPED, "8 m"), ("tuned", TUNED, "3.5 m")])
    rows = []
    for (name, route), (amcl, settings, laser) in zip(routes(maps, seeds), robots, strict=False):
        plain = route | {"amcl": amcl, "laser": _LASERS[laser]}
        unaware = plan_for(plain)
        clutter = round(judge_plan(unaware, plain, settings, people=_PEOPLE).spoiled, 2)
        cases = [
            ("drift", plain | {"robot": plain["robot"] | {"drift": _DRIFT}}, 0.0),
            (f"people, `clutter` {clutter}", plain | {"laser": plain["laser"] | {"clutter": clutter}}, _PEOPLE),
        ]
        for trouble, world, people in cases:
            aware = plan_for(world)
            before = _Claim(stated_risk(unaware, world), judge_plan(unaware, world, settings, people=people).failures)
            after = _Claim(aware.risk, judge_plan(aware, world, settings, people=people).failures)
            lengths = f"{unaware.length:.1f} m, {aware.length:.1f} m"
            rows.append((f"`{name}`", f"{amcl}, {laser}", trouble, f"{unaware.risk:.0%}", before, after, lengths))
    if not rows:
        return NO_DATA
    header = ("map", "AMCL, laser", "trouble", "stated without it", "planned without it", "planned with it", "lengths")
    return f"""In each of [the judge's](#localiser-routes) {RUNS} runs, odometry has a steady error, with deviations of {_DRIFT["run"]:.0%} of the distance and
{_DRIFT["turn"]} rad a metre. Or people stand 0.5 to 2 m from the route, one for every {1 / _PEOPLE:.0f} m of it, and `laser.clutter` is the share of
beams that they stopped. A pair of figures is mptp's risk in the world that has the trouble, and then the share of the
judge's runs that failed.

{table(header, rows)}"""


def solving_time(seeds: Iterable[int] = SEEDS) -> str:
    """A whole `mptp solve` on Willow Garage's map, beside that of an earlier release."""
    tasks = [visits(folder(), world) for _, world in routes(["willow_full"], seeds)]
    if not tasks:
        return NO_DATA
    release = unpacked(RELEASE)
    if release is None:
        return f"not measured: this checkout has no commit {RELEASE}"
    for source in (release, ROOT):
        solving(tasks[0], PYTHONPATH=str(source))  # compiles the kernels
    rows = []
    ratios = []
    for files in tasks:
        then = []
        now = []
        for _ in range(_REPEATS):
            then.append(solving(files, PYTHONPATH=str(release)))
            now.append(solving(files, "--out", files[0].with_name("plan.json"), PYTHONPATH=str(ROOT)))
        ratios.append(min(now).seconds / min(then).seconds)
        length = mptp.Plan.load(files[0].with_name("plan.json")).length
        cells = [f"{done.seconds:.1f} s, {done.megabytes:.0f} MB" for done in (min(then), min(now))]
        rows.append((f"{length:.0f} m", *cells, f"{ratios[-1]:.2f}"))
    return f"""The whole process of `mptp solve` on [the routes](#localiser-routes) of Willow Garage's map, with the kernels compiled.
Commit {RELEASE} does not simulate AMCL. The two take turns, and the quicker of {_REPEATS} runs counts. The target is at most 1.5
times the time, and 1 GB. The mean ratio is {fmean(ratios):.2f}.

{table(("route", RELEASE, "now", "ratio of times"), rows)}"""
