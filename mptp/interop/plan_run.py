"""Carries one plan out by its dependency graph (execution/dependency_graph.py), for one robot or many.

An action starts once all that it waits for is done. A robot is sent only as far as the pieces of its path are free, and
frees a piece for the others when it is seen to have passed it. A ride is a pause in a drive: the robot stands in the
cabin until the handler has returned, and is then given the next floor. If the user has a handler that calls the lift,
the robot waits for that outside, and each lift is called in the plan's order.
"""

import logging
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mptp.base.errors import MptpError, raised_by_user
from mptp.base.records import PlannedAction, Step
from mptp.execution.dependency_graph import Graph, Kind, Node, Timing
from mptp.interop.deadlines import Deadlines
from mptp.interop.driver import Driver
from mptp.interop.rides import Lifts, ride_piece
from mptp.output.rides import Ride, rides_of
from mptp.output.typed_names import MaybeLegend, described, typed

log = logging.getLogger(__name__)

# The user's code for an action. It takes the action's arguments, and returns False if the action failed.
Handler = Callable[..., Any]


class _Riding(NamedTuple):
    """A ride that is under way."""

    call: Future[None]  # of its handler
    earliest_end: float
    belief: Step  # on the next floor


class PlanRun:
    """The state of a plan that is being carried out. An action is its drive, if it has one, and then its handler."""

    def __init__(
        self,
        actions: Sequence[PlannedAction],
        graph: Graph,
        timings: Sequence[Timing],
        drivers: Mapping[str, Driver],
        handlers: Mapping[str, Handler],
        began: float,
        deadlines: Deadlines | None,
        lifts: Lifts | None = None,
        legend: MaybeLegend = None,
    ) -> None:
        """`began` is the time on the robots' clock from which the timings count."""
        self._actions = actions
        self._names = [described(action, legend) for action in actions]
        self._legend = legend
        self._graph = graph
        self._timings = timings
        self._drivers = drivers
        self._handlers = handlers
        self._now = next(iter(drivers.values())).base.now
        self._began = began
        self._deadlines = deadlines
        self._lifts = lifts
        self._rides = {ride_piece(k, ride): ride for k, action in enumerate(actions) for ride in rides_of(action)}
        self._riding: dict[int, _Riding] = {}
        self._calling: dict[int, Future[None]] = {}  # by action: the handler that is bringing a cabin
        self._begun_rides = set[Node]()  # the pieces of those whose lift has been called or entered
        self._handled = set[int]()  # the actions whose own handler has been called for their ride
        self._done = set[Node]()
        self._pieces = defaultdict[int, list[Node]](list)  # by action: those that are not done, in order
        for node in graph:
            if node.kind is Kind.PIECE:
                self._pieces[node.action].append(node)
        self._unstarted = list(range(len(actions)))
        self._driving: dict[int, Driver] = {}
        self._working: dict[int, Future[None]] = {}  # the handlers' calls
        self._ending: dict[int, float] = {}  # by action: the time from which it may end
        self.finished = list[int]()  # the actions that are done
        self.news = ""  # the latest line of progress

    @property
    def has_handlers_running(self) -> bool:
        """Whether any of the user's code has yet to return, or a ride to end."""
        return bool(self._working or self._riding or self._calling)

    def advance(self) -> None:
        """Do all that can be done now. Raises `DriveError` or `LateError` if the plan cannot go on."""
        self.end_actions()
        self._check_forecast()
        for number in list(self._unstarted):
            start = Node(Kind.START, number)
            if self._is_free(start) and self._now() >= self._began + self._timings[number].start.earliest:
                self._start(start)
        for number, driver in list(self._driving.items()):
            if number not in self._riding and number not in self._calling:
                self._drive(number, driver)
        for number, driver in self._driving.items():  # only now, when each robot that can drive is doing so
            self._call_lift_if_due(number, driver)

    def end_actions(self) -> None:
        """Count as done each action whose work is over, and whose end waits for nothing."""
        self._end_calls()
        self._end_rides()
        for number, call in list(self._working.items()):
            if call.done():
                del self._working[number]
                call.result()
                self._ending[number] = self._now()
        for number, time in list(self._ending.items()):
            end = Node(Kind.END, number)
            earliest = self._began + self._timings[number].end.earliest
            if self._now() >= max(time, earliest) and self._is_free(end):
                if self._deadlines:
                    self._deadlines.check_end(number, self._now() - self._began)
                del self._ending[number]
                self._done.add(end)
                self.finished.append(number)

    def seconds_to_wait(self, longest: float) -> float:
        """How long nothing needs to be done, up to `longest`. While a robot drives, asking it takes the time."""
        if any(driver.goal is not None for driver in self._driving.values()):
            return 0.0
        if any(call.done() for call in self._working.values()) or len(self.finished) == len(self._actions):
            return 0.0
        now = self._now()
        free = [time for number, time in self._ending.items() if self._is_free(Node(Kind.END, number))]
        return min([longest, *(time - now for time in free if time > now)])

    def _check_forecast(self) -> None:
        if self._deadlines:
            passed = {number: driver.passed for number, driver in self._driving.items()}
            ends = {number: time - self._began for number, time in self._ending.items()}
            self._deadlines.check_forecast(self._now() - self._began, self._done, self._begun_rides, passed, ends)

    def _is_free(self, node: Node) -> bool:
        return self._done.issuperset(self._graph[node])

    def _start(self, start: Node) -> None:
        number = start.action
        action = self._actions[number]
        self._unstarted.remove(number)
        self._done.add(start)
        self._announce(number)
        if len(action.trajectory) < 2:
            self._work(number)
            return
        driver = next(iter(self._drivers.values()))
        if len(self._drivers) > 1:
            driver = self._drivers[action.robot or ""]
        driver.begin(action, self._names[number])
        self._driving[number] = driver

    def _drive(self, number: int, driver: Driver) -> None:
        pieces = self._pieces[number]
        blocked = self._first_blocked(number)
        limit = driver.path.length
        if blocked:
            limit = driver.path.metres_to(blocked.first)
        if blocked and limit >= driver.path.length:
            limit = max(limit - 1e-6, 0.0)  # a last piece of no length still has to wait
        ride = driver.next_ride
        if ride and self._is_next_for_lift(number, ride):
            limit = min(limit, driver.before_lift())
        reached = driver.reached
        driver.advance(limit)
        if driver.has_arrived:
            del self._driving[number]
            self._work(number)
            return
        while pieces and pieces[0] != blocked and driver.is_within(pieces[0].last, driver.passed):
            self._done.add(pieces.pop(0))
        if driver.reached > reached:
            self._break_standoffs()
        if ride is None or self._needs_call(number, ride):
            return
        if driver.is_in_cabin and (blocked is None or blocked.first > ride.number):
            self._start_ride(number, driver, ride)

    def _needs_call(self, number: int, ride: Ride) -> bool:
        return bool(self._lifts and self._lifts.call_handler) and ride_piece(number, ride) not in self._begun_rides

    def _is_next_for_lift(self, number: int, ride: Ride) -> bool:
        """Whether the lift is yet to be called for this ride, and has made all that the plan puts before it."""
        earlier = (piece for piece, each in self._rides.items() if each.lift == ride.lift and each.start < ride.start)
        return self._needs_call(number, ride) and self._done.issuperset(earlier)

    def _call_lift_if_due(self, number: int, driver: Driver) -> None:
        """That is once the robot stands before it and may go on, and no other is still driving out."""
        ride = driver.next_ride
        if ride is None or not self._is_next_for_lift(number, ride):
            return
        assert self._lifts
        blocked = self._first_blocked(number)
        may_go_on = blocked is None or not driver.is_within(blocked.first, driver.reached)
        is_in_use = any(each.is_driving_near(self._lifts.stops[ride.lift]) for each in self._driving.values())
        call = self._lifts.calling(ride, self._robot_of(number))
        if call and may_go_on and not is_in_use and driver.goal is None and driver.reached >= driver.before_lift():
            work = f"the call of {ride.lift} to {ride.from_floor}"
            self._announce(number, work)
            self._begun_rides.add(ride_piece(number, ride))
            self._calling[number] = self._started(call, work)

    def _end_calls(self) -> None:
        for number, call in list(self._calling.items()):
            if call.done():
                del self._calling[number]
                call.result()

    def _robot_of(self, number: int) -> str:
        return typed(self._actions[number].robot or "", self._legend)

    def _announce(self, number: int, *details: str) -> None:
        self.news = ", ".join([f"{number + 1} of {len(self._actions)}: {self._names[number]}", *details])
        log.info(self.news)

    def _start_ride(self, number: int, driver: Driver, ride: Ride) -> None:
        """Call the handler of rides. With none, an action that is only a ride has its own called, or else it waits."""
        assert self._lifts
        action = self._actions[number]
        self._announce(number, str(ride))
        self._begun_rides.add(ride_piece(number, ride))
        belief = driver.belief_after_ride()
        call = self._lifts.riding(ride, self._robot_of(number))
        is_only_ride = not action.length and len(driver.path.stages) == 2
        if call is None and is_only_ride and action.name in self._handlers:
            call = partial(self._handlers[action.name], *action.args)
            self._handled.add(number)
        if call:
            self._riding[number] = _Riding(self._started(call, str(ride)), self._now(), belief)
            return
        seconds = self._lifts.seconds[ride.lift]
        if is_only_ride:
            seconds = max(seconds, action.duration)
        log.warning(f"There is no handler `ride`, so {ride} is only waited out for {seconds:g} s")
        nothing = Future[None]()
        nothing.set_result(None)
        self._riding[number] = _Riding(nothing, self._now() + seconds, belief)

    def _end_rides(self) -> None:
        for number, riding in list(self._riding.items()):
            if not riding.call.done() or self._now() < riding.earliest_end:
                continue
            del self._riding[number]
            try:
                riding.call.result()
            except MptpError:
                log.warning("The robot may be on either floor, and still has the map of the one that it was to leave")
                raise
            driver = self._driving[number]
            driver.end_ride(riding.belief)
            if driver.has_arrived:
                del self._driving[number]
                self._work(number)

    def _first_blocked(self, number: int) -> Node | None:
        return next((piece for piece in self._pieces[number] if self._awaited(piece)), None)

    def _awaited(self, piece: Node) -> list[Node]:
        """The other robots' pieces for which this one still waits."""
        return [node for node in self._graph[piece] if node.action != piece.action and node not in self._done]

    def _break_standoffs(self) -> None:
        """Free the pieces that a robot has stopped just short of finishing, where its way on depends on that.

        A controller stops within a tolerance of its goal. The rest is passed only when the robot drives on, which is a
        wait that the graph does not have, and can close a cycle.
        """
        extra: Graph = {}
        for number, driver in self._driving.items():
            pieces = self._pieces[number]
            short = [piece for piece in pieces if driver.is_within(piece.last, driver.reached)]
            if driver.goal is None and len(short) < len(pieces):
                extra |= dict.fromkeys(short, self._awaited(pieces[len(short)]))
        for piece in extra:
            if self._waits_for_itself(piece, extra):
                pieces = self._pieces[piece.action]
                while piece not in self._done:
                    self._done.add(pieces.pop(0))

    def _waits_for_itself(self, piece: Node, extra: Graph) -> bool:
        seen = set[Node]()
        stack = list(extra[piece])
        while stack:
            node = stack.pop()
            if node not in seen and node not in self._done:
                seen.add(node)
                stack += self._graph[node] + extra.get(node, [])
        return piece in seen

    def _work(self, number: int) -> None:
        """Call the action's handler. An action with neither a handler nor a drive only takes its time."""
        action = self._actions[number]
        self._done.update(self._pieces.pop(number, []))
        handler = self._handlers.get(action.name)
        if not handler or number in self._handled:
            self._ending[number] = self._now()
            if not action.trajectory:
                self._ending[number] += action.duration
            return
        self._working[number] = self._started(partial(handler, *action.args), self._names[number])

    def _started(self, call: Callable[[], Any], work: str) -> Future[None]:
        """Begin the user's code for some work, which errors will name."""
        outcome = Future[None]()
        if len(self._drivers) > 1:  # the other robots must be watched meanwhile
            threading.Thread(target=_call, name="handler", args=(call, work, outcome), daemon=True).start()
        else:
            _call(call, work, outcome)
        return outcome


def _call(call: Callable[[], Any], work: str, outcome: Future[None]) -> None:
    try:
        result = call()
    except Exception as error:
        outcome.set_exception(raised_by_user(error, f"the handler of {work}"))
    except BaseException as error:  # such as sys.exit, which would end only a handler's own thread
        outcome.set_exception(error)
    else:
        if result is False or result is np.False_:
            outcome.set_exception(MptpError(f"{work} failed: its handler returned False"))
        else:
            outcome.set_result(None)
