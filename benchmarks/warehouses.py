"""Seeded delivery tasks for fleets, on a drawn warehouse and on real maps.

    files = write_shift(folder, new_shift("drawn", "windows", robots=4, orders=20, seed=0))

Every kind has picks and drops, one at a time, and a load limit. Windows are laid round the times of a greedy schedule
that ignores collisions, so the routes alone can always meet them. Nothing here asks the planner.
"""

import math
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks.problems import DATA, WILLOW, Files, write
from mptp.world.reader import read_world_or_map

KINDS = {
    "loads": frozenset[str](),
    "windows": frozenset({"windows"}),
    "battery": frozenset({"battery"}),
    "station": frozenset({"station"}),
    "all": frozenset({"windows", "battery", "station"}),
}
REAL_MAPS = {"willow": WILLOW, "gdc": DATA / "maps/gdc_3ne/3ne.yaml"}
MAPS = ("drawn", *REAL_MAPS)

SPEED = 0.5  # m/s
CAPACITY = 3  # orders on one robot
HANDLING = 5.0  # seconds for a pick or a drop
CHARGING = 30.0  # seconds, however empty the battery is
STATION = "station"

_ROBOT = {"radius": 0.25, "clearance": 0.05, "speed": SPEED}
_ROBOTS_PER_CHARGER = 3
_MOST_SHELVES = 100
_ROOM_TO_PASS = 0.4  # metres from a wall, all along a way
_ROOM_TO_STAND = 0.7  # metres from a wall, at a place on a real map
_PLACES_APART = 1.5  # metres
_CHANGEOVER = 5.0  # seconds that the greedy schedule allows between two robots at a station or a charger

Point = list[float]


@dataclass(frozen=True)
class Site:
    """A map, the points that may serve as places, and a grid on which to measure the ways between them."""

    map: dict | str
    homes: list[Point]
    shelves: list[Point]
    chargers: list[Point]
    station: Point
    cells: np.ndarray  # the centre (x, y) of each cell of the grid
    passable: np.ndarray  # whether a robot has room there


@dataclass
class Delivery:
    """An order. Its pick starts no sooner than `opens`, and its drop ends by `due`."""

    source: str
    target: str
    opens: float = 0.0
    due: float = math.inf


@dataclass
class Shift:
    """A task, as data from which both its files and a routing model can be made."""

    features: frozenset[str]
    world: dict
    homes: dict[str, str]  # by robot
    orders: list[Delivery]
    chargers: list[str]
    charges: dict[str, float]  # the metres that each robot can drive at the start
    full_charge: float = math.inf


def drawn_site() -> Site:
    """A hall of 44 × 24 m with 21 racks. The aisles between them are 1 m wide, so two robots cannot pass in one."""
    lefts = (5, 17, 29)
    corners = list(product(lefts, range(2, 21, 3)))
    racks = [[[x, y], [x + 10, y], [x + 10, y + 2], [x, y + 2]] for x, y in corners]
    cells = np.stack(np.meshgrid(np.arange(0.5, 43.6, 0.25), np.arange(0.5, 23.6, 0.25)), axis=-1)
    passable = np.ones(cells.shape[:2], bool)
    for x, y in corners:
        outside = np.abs(cells - (x + 5, y + 1)) - (5, 1)
        passable &= outside.max(axis=-1) > _ROOM_TO_PASS
    faces = [[left + along, y + 0.5] for left, along, y in product(lefts, range(1, 10, 2), range(4, 20, 3))]
    return Site(
        map={"bounds": [0, 0, 44, 24], "obstacles": racks},
        homes=[[x, 1.5 * row] for x, row in product((1, 3), range(1, 16))],
        shelves=faces,
        chargers=[[43, y] for y in (2, 22, 4, 20, 6, 18, 8, 16, 10, 14)],
        station=[43, 12],
        cells=cells,
        passable=passable,
    )


def real_site(path: Path, random: np.random.Generator, robots: int) -> Site:
    """Places at random in the largest part of a ROS map that a robot can drive through."""
    floor = read_world_or_map(path)
    room = ndimage.distance_transform_edt(np.pad(floor.free, 1))[1:-1, 1:-1] * floor.resolution
    parts = ndimage.label(room > _ROOM_TO_PASS)[0]
    passable = parts == np.bincount(parts[parts > 0]).argmax()
    indices = np.argwhere(np.ones_like(passable))[:, ::-1]
    cells = floor.whole.to_world((indices + 0.5) * floor.resolution).reshape(*passable.shape, 2)
    fixed = 1 + robots + _charger_count(robots)
    points: list[Point] = []
    for point in random.permutation(cells[passable & (room > _ROOM_TO_STAND)]).round(2).tolist():
        if all(math.dist(point, other) >= _PLACES_APART for other in points):
            points.append(point)
        if len(points) == fixed + _MOST_SHELVES:
            break
    return Site(
        map=str(path),
        homes=points[1 : 1 + robots],
        shelves=points[fixed:],
        chargers=points[1 + robots : fixed],
        station=points[0],
        cells=cells,
        passable=passable,
    )


def _charger_count(robots: int) -> int:
    return max(1, robots // _ROBOTS_PER_CHARGER)


def _site(name: str, random: np.random.Generator, robots: int) -> Site:
    if name == "drawn":
        return drawn_site()
    return real_site(REAL_MAPS[name], random, robots)


def _world(site: Site, places: dict[str, Point], homes: dict[str, str], amcl: str) -> dict:
    return {
        "map": site.map,
        "robot": _ROBOT,
        "robots": {robot: {"start": [*places[home], 0]} for robot, home in homes.items()},
        "laser": {"range": 8},
        "amcl": amcl,
        "regions": {name: {"point": list(point)} for name, point in places.items()},
        "attachments": {"position": "robot_at"},
    }


def new_shift(
    map_name: str, kind: str, robots: int, orders: int, seed: int, amcl: str = "tuned", slack: float = 0.4
) -> Shift:
    """Orders from shelf to shelf, or all to the one station. The robots may end anywhere.

    A window opens earlier and closes later than the greedy schedule needs, by the share `slack` of that time.
    """
    features = KINDS[kind]
    random = np.random.default_rng(seed)
    site = _site(map_name, random, robots)
    homes = {f"bot{number}": f"home{number}" for number in range(robots)}
    places = dict(zip(homes.values(), site.homes[:robots], strict=True))
    deliveries = []
    for _ in range(orders):
        source, target = random.choice(len(site.shelves), 2, replace=False)
        delivery = Delivery(f"s{source}", f"s{target}")
        places[delivery.source] = site.shelves[source]
        if "station" in features:
            delivery.target = STATION
            places[STATION] = site.station
        else:
            places[delivery.target] = site.shelves[target]
        deliveries.append(delivery)
    chargers = []
    if "battery" in features:
        chargers = [f"charger{number}" for number in range(_charger_count(robots))]
        places |= dict(zip(chargers, site.chargers, strict=False))
    shift = Shift(
        features, _world(site, places, homes, amcl), homes, deliveries, chargers, dict.fromkeys(homes, math.inf)
    )
    if not features & {"battery", "windows"}:
        return shift
    metres = _grid_distances(site, places)
    if chargers:
        shift.world["attachments"]["length"] = "distance"
        # A full battery lasts four times the longest way to a charger, and each starts at least half full.
        longest = max(min(metres[place, charger] for charger in chargers) for place in places)
        shift.full_charge = math.ceil(4 * longest)
        shift.charges = {robot: math.ceil(random.uniform(0.5, 1) * shift.full_charge) for robot in homes}
    if "windows" in features:
        _GreedySchedule(shift, metres).lay_windows(slack)
    return shift


def _grid_distances(site: Site, places: dict[str, Point]) -> dict[tuple[str, str], float]:
    """The shortest ways between places, by steps to a cell's eight neighbours. They are up to 8% too long."""
    points = site.cells[site.passable]
    numbers = np.full(site.passable.shape, -1)
    numbers[site.passable] = np.arange(len(points))
    numbers = np.pad(numbers, 1, constant_values=-1)
    links = []
    for shift in ((0, 1), (1, 0), (1, 1), (1, -1)):
        neighbours = np.roll(numbers, shift, axis=(0, 1))
        linked = (numbers >= 0) & (neighbours >= 0)
        links.append([numbers[linked], neighbours[linked]])
    tails, heads = np.concatenate(links, axis=1)
    lengths = np.hypot(*(points[tails] - points[heads]).T)
    graph = sparse.csr_matrix((lengths, (tails, heads)), shape=(len(points), len(points)))
    nodes = [np.hypot(*(points - point).T).argmin() for point in places.values()]
    table = np.array([dijkstra(graph, directed=False, indices=node)[nodes] for node in nodes])
    return dict(zip(product(places, places), table.ravel().tolist(), strict=True))


class _GreedySchedule:
    """The robot that is free first fills up with the nearest orders, and then drops them, nearest first."""

    def __init__(self, shift: Shift, metres: dict[tuple[str, str], float]) -> None:
        self._shift = shift
        self._metres = metres
        self._places = dict(shift.homes)
        self._charges = dict(shift.charges)
        self._times = dict.fromkeys(shift.homes, 0.0)
        self._bookings: dict[str, list[tuple[float, float]]] = {place: [] for place in [STATION, *shift.chargers]}

    def lay_windows(self, slack: float) -> None:
        """Give each order a window round the times at which this schedule serves it."""
        waiting = list(self._shift.orders)
        while waiting:
            robot = min(self._times, key=self._times.__getitem__)
            aboard = []
            while waiting and len(aboard) < CAPACITY:
                order = waiting.pop(self._nearest(self._places[robot], [each.source for each in waiting]))
                start = self._serve(robot, order.source) - HANDLING
                order.opens = math.floor((1 - slack) * start)
                aboard.append(order)
            while aboard:
                order = aboard.pop(self._nearest(self._places[robot], [each.target for each in aboard]))
                order.due = math.ceil((1 + slack) * self._serve(robot, order.target))

    def _nearest(self, origin: str, places: list[str]) -> int:
        return int(np.argmin([self._metres[origin, place] for place in places]))

    def _serve(self, robot: str, place: str) -> float:
        """When a pick or a drop there ends. The robot first charges if it could not reach a charger afterwards."""
        chargers = self._shift.chargers
        if chargers:
            here = self._places[robot]
            onwards = min(self._metres[place, charger] for charger in chargers)
            if self._charges[robot] < self._metres[here, place] + onwards:
                self._work(robot, chargers[self._nearest(here, chargers)], CHARGING)
                self._charges[robot] = self._shift.full_charge
        self._work(robot, place, HANDLING)
        return self._times[robot]

    def _work(self, robot: str, place: str, seconds: float) -> None:
        metres = self._metres[self._places[robot], place]
        start = self._times[robot] + metres / SPEED
        if place in self._bookings:
            for taken, freed in sorted(self._bookings[place]):
                if taken - _CHANGEOVER < start + seconds and start < freed + _CHANGEOVER:
                    start = freed + _CHANGEOVER
            self._bookings[place].append((start, start + seconds))
        self._places[robot] = place
        self._charges[robot] -= metres
        self._times[robot] = start + seconds


def domain_text(features: frozenset[str]) -> str:
    """The domain, with only those predicates, numbers and actions that the features need."""

    def given(feature: str, text: str) -> str:
        return text if feature in features else ""

    charge = f"""(:durative-action charge :parameters (?r - robot ?p - place) :duration (= ?duration {CHARGING:g})
    :condition (and (over all (robot_at ?r ?p)) (at start (plug_free ?p)))
    :effect (and (at start (not (plug_free ?p))) (at end (plug_free ?p)) (at end (assign (battery ?r) (full)))))"""
    return f"""(define (domain warehouse)
  (:requirements :typing :durative-actions :numeric-fluents {given("windows", ":timed-initial-literals")})
  (:types robot place order)
  (:predicates (robot_at ?r - robot ?p - place) (order_at ?o - order ?p - place) (bound_for ?o - order ?p - place)
    (carries ?r - robot ?o - order) (delivered ?o - order) (idle ?r - robot) {given("windows", "(open ?o - order)")}
    {given("battery", "(plug_free ?p - place)")} {given("station", "(vacant ?p - place)")})
  (:functions (load ?r - robot) (capacity ?r - robot)
    {given("battery", "(battery ?r - robot) (full) (distance ?a ?b - place)")})
  (:durative-action drive :parameters (?r - robot ?a ?b - place) :duration (= ?duration 1)
    :condition (and (at start (robot_at ?r ?a)) {given("battery", "(at start (>= (battery ?r) (distance ?a ?b)))")})
    :effect (and (at start (not (robot_at ?r ?a))) (at end (robot_at ?r ?b))
      {given("battery", "(at start (decrease (battery ?r) (distance ?a ?b)))")}))
  (:durative-action pick :parameters (?r - robot ?o - order ?p - place) :duration (= ?duration {HANDLING:g})
    :condition (and (over all (robot_at ?r ?p)) (at start (order_at ?o ?p)) (at start (< (load ?r) (capacity ?r)))
      (at start (idle ?r)) {given("windows", "(at start (open ?o))")})
    :effect (and (at start (not (order_at ?o ?p))) (at start (increase (load ?r) 1)) (at end (carries ?r ?o))
      (at start (not (idle ?r))) (at end (idle ?r))))
  (:durative-action drop :parameters (?r - robot ?o - order ?p - place) :duration (= ?duration {HANDLING:g})
    :condition (and (over all (robot_at ?r ?p)) (at start (carries ?r ?o)) (at start (bound_for ?o ?p))
      (at start (idle ?r)) {given("windows", "(at end (open ?o))")} {given("station", "(at start (vacant ?p))")})
    :effect (and (at start (not (carries ?r ?o))) (at end (decrease (load ?r) 1)) (at end (delivered ?o))
      (at start (not (idle ?r))) (at end (idle ?r))
      {given("station", "(at start (not (vacant ?p))) (at end (vacant ?p))")}))
  {given("battery", charge)})
"""


def _problem_text(shift: Shift, goals: list[str]) -> str:
    facts = []
    for robot, home in shift.homes.items():
        facts.append(f"(robot_at {robot} {home}) (idle {robot}) (= (load {robot}) 0) (= (capacity {robot}) {CAPACITY})")
    for number, order in enumerate(shift.orders):
        facts.append(f"(order_at o{number} {order.source}) (bound_for o{number} {order.target})")
        if "windows" in shift.features:
            opening = f"(at {order.opens} (open o{number}))" if order.opens else f"(open o{number})"
            facts.append(f"{opening} (at {order.due} (not (open o{number})))")
    if "battery" in shift.features:
        facts.append(f"(= (full) {shift.full_charge})")
        facts += [f"(= (battery {robot}) {charge})" for robot, charge in shift.charges.items()]
        facts += [f"(plug_free {charger})" for charger in shift.chargers]
    if "station" in shift.features:
        facts.append(f"(vacant {STATION})")
    objects = f"{' '.join(shift.homes)} - robot {' '.join(shift.world['regions'])} - place"
    objects += "".join(f" o{number} - order" for number in range(len(shift.orders)))
    init = "\n    ".join(facts)
    return f"""(define (problem shift) (:domain warehouse)
  (:objects {objects})
  (:init {init})
  (:goal (and {" ".join(goals)}))
  (:metric minimize (total-time)))
"""


def write_shift(folder: Path, shift: Shift) -> Files:
    """The shift's domain, problem and world."""
    goals = [f"(delivered o{number})" for number in range(len(shift.orders))]
    return write(folder, domain_text(shift.features), _problem_text(shift, goals), shift.world)


def one_goal_each(folder: Path, robots: int, seed: int, amcl: str = "tuned") -> Files:
    """Robots that stand in the drawn warehouse's aisles, and must each get to another shelf."""
    site = drawn_site()
    chosen = np.random.default_rng(seed).permutation(len(site.shelves))[: 2 * robots]
    places = {f"s{number}": site.shelves[number] for number in chosen}
    names = list(places)
    homes = {f"bot{number}": names[number] for number in range(robots)}
    goals = [f"(robot_at {robot} {place})" for robot, place in zip(homes, names[robots:], strict=True)]
    shift = Shift(KINDS["loads"], _world(site, places, homes, amcl), homes, [], [], {})
    return write(folder, domain_text(shift.features), _problem_text(shift, goals), shift.world)
