"""The ROS 2 node of `mptp drive`: its robots, the services and the topic that steer and show a run, and its end.

A thread of its own spins the node. However the run ends, that thread lives until every robot's goal is cancelled.
"""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String
from std_srvs.srv import Trigger

from mptp.base.errors import InputError, raised_by_user
from mptp.interop.nav2_base import LATCHED, PARAMETERS, Nav2Base
from mptp.interop.nav2_goals import until
from mptp.interop.protocol import Controls, State

_FloorFiles = Mapping[str, Mapping[str, str]]
_TICK = 0.05  # seconds of wall-clock time, so that a goal can be cancelled while a simulator's clock stands still
_ENDING_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _handle_signals(handler: Callable[..., None]) -> None:
    for number in _ENDING_SIGNALS:
        signal.signal(number, handler)


def _end_run(number: int, _: object) -> None:
    """End the run. Later signals are ignored, or they would cut the cancelling short."""
    _handle_signals(lambda *_: None)
    if number == signal.SIGINT:
        raise KeyboardInterrupt
    raise SystemExit(128 + number)


@contextmanager
def running_node(
    ros_args: list[str], robots: Sequence[str], patience: float, floor_files: _FloorFiles | None = None
) -> Iterator["DriveNode"]:
    """Run the node during the block. `robots` has their namespaces, and a lone robot's is empty.

    `patience` is the most seconds to wait for an answer. `floor_files` is the errand's.
    """
    _handle_signals(_end_run)
    try:
        # rclpy's own handlers would shut the node down before it could cancel its goals.
        rclpy.init(args=["mptp", *ros_args], signal_handler_options=SignalHandlerOptions.NO)
        node = DriveNode(rclpy.create_node("mptp"), robots, patience, floor_files)
    except Exception as error:
        raise InputError(f"the ROS node cannot start: {error}") from None
    try:
        yield node
    finally:
        try:
            _handle_signals(lambda *_: None)
        finally:
            node.close()


class DriveNode:
    """An rclpy node that is being spun. `bases` has its robots by namespace."""

    def __init__(
        self, node: Any, robots: Sequence[str], patience: float, floor_files: _FloorFiles | None = None
    ) -> None:
        self.node = node
        self._floor_files = floor_files
        self.controls = Controls(self.report)
        self._patience = patience
        self._is_closed = False
        self._error: Exception | None = None  # the first that a callback raised
        shared = {name: node.declare_parameter(name, default).value for name, default in PARAMETERS.items()}
        self.bases = {robot: self._base(robot, shared, _TICK / len(robots)) for robot in robots}

        self._state = node.create_publisher(String, "~/state", LATCHED)
        for command in (self.controls.pause, self.controls.resume, self.controls.cancel):
            node.create_service(Trigger, f"~/{command.__name__}", partial(_serve, command))
        for base in self.bases.values():
            node.create_timer(_TICK, base.tick, clock=Clock(clock_type=ClockType.STEADY_TIME))
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        self._spinner = threading.Thread(target=self._spin, daemon=True)
        self._spinner.start()

    def _base(self, robot: str, shared: dict[str, str], moment: float) -> Nav2Base:
        """The robot in this namespace, whose own parameters default to the shared ones."""
        if not robot:
            return Nav2Base(self.node, "", shared, self._patience, moment, self._floor_files)
        own = {name: self.node.declare_parameter(f"{robot}.{name}", value).value for name, value in shared.items()}
        return Nav2Base(self.node, f"{robot}/", own, self._patience, moment, self._floor_files)

    def _spin(self) -> None:
        while not self._is_closed:
            try:
                self._executor.spin_once(_TICK)
            except Exception as error:  # a handler may have added callbacks, and the robots must still be stopped
                self._error = self._error or error
                self.controls.cancel()

    def report(self, state: State, words: str) -> None:
        """Publish the run's state."""
        self._state.publish(String(data=f"{state.value}: {words}".removesuffix(": ")))

    def _lacks(self) -> list[str]:
        lacks = [words for base in self.bases.values() for words in base.lacks()]
        if not self.node.get_clock().now().nanoseconds:
            lacks.append("no time on /clock, although use_sim_time is set")
        return lacks

    def connect(self) -> None:
        """Wait for the controllers, the first poses and the clock. Raises InputError, which names what is missing."""
        self.report(State.WAITING, "for Nav2")
        until(lambda: not self._lacks(), self._patience)
        lacks = self._lacks()
        if lacks:
            words = f"after {self._patience:g} s there is {', and '.join(lacks)}"
            self.report(State.FAILED, words)
            raise InputError(words)

    def close(self) -> None:
        """Stop all robots, and shut ROS down. Raises if a robot may still be moving, or if a callback has failed."""
        for base in self.bases.values():
            base.withdraw()
        with ExitStack() as steps:  # which takes every step even if one fails, and the last first
            steps.callback(self._shut_down)
            for base in self.bases.values():
                steps.callback(base.close)
        if self._error:
            raise raised_by_user(self._error, "a callback of the node")

    def _shut_down(self) -> None:
        self._state.wait_for_all_acked(Duration(seconds=1))
        self._is_closed = True
        self._spinner.join(self._patience)
        self._executor.shutdown(self._patience)
        self.node.destroy_node()
        rclpy.shutdown()


def _serve(command: Callable[[], None], _: object, response: Any) -> Any:
    command()
    response.success = True
    return response
