"""The graph as an executive would use it: robots take their next nodes in any order that it allows."""

import itertools
import math

import numpy as np
import pytest

import mptp
from benchmarks.fleets import swap
from mptp.execution.dependency_graph import Kind, as_planned, dependency_graph
from mptp.world.reader import read_world


@pytest.fixture(scope="module")
def swapped(tmp_path_factory):
    """Two robots that change places, so that one must give way."""
    files = swap(tmp_path_factory.mktemp("swap"))
    return read_world(files[2]), mptp.solve(*files, risk=False).actions


def least_gap(world, actions, graph, choose):
    """Carry the plan out, one node at a time, and return the least distance between two robots' edges."""
    places = {name: robot.start[:2] for name, robot in world.robots.items()}
    least = math.inf
    done = set()
    while len(done) < len(graph):
        node = choose([node for node, awaited in graph.items() if node not in done and done.issuperset(awaited)])
        done.add(node)
        if node.kind is not Kind.PIECE:
            continue
        action = actions[node.action]
        points = np.array([step.pose[:2] for step in action.trajectory])
        for index in np.linspace(node.first, node.last, 2 + math.ceil(20 * (node.last - node.first))):
            places[action.robot] = [np.interp(index, range(len(points)), column) for column in points.T]
            for one, other in itertools.combinations(places, 2):
                radii = world.robots[one].radius + world.robots[other].radius
                least = min(least, math.dist(places[one], places[other]) - radii)
    return least


@pytest.mark.parametrize("hasty", ["a", "b"])
def test_a_robot_that_runs_as_far_ahead_as_it_may_touches_no_other(swapped, hasty):
    world, actions = swapped
    graph = dependency_graph(world, actions, as_planned(actions))

    def choose(ready):
        return max(ready, key=lambda node: actions[node.action].robot == hasty)

    assert least_gap(world, actions, graph, choose) > 0
    unheeding = {node: [each for each in graph[node] if each.action == node.action] for node in graph}
    assert least_gap(world, actions, unheeding, choose) < 0
