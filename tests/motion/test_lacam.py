"""The search of all robots' moves, against a breadth-first search of every configuration."""

import itertools
import random

import networkx as nx
import pytest

from mptp.base.clock import Budget
from mptp.motion.lacam import Pebble, distances_to_goal, joint_moves


def searched(graph, start, goal):
    exits = [{head: frozenset([head]) for head in graph[tail]} for tail in range(len(graph))]
    pebbles = [Pebble(exits, distances_to_goal(exits, vertex)) for vertex in goal]
    moves, is_exhausted = joint_moves(pebbles, start, 0, Budget(1e6))
    if moves is not None:
        vertices = list(start)
        for robot, tail, head in moves:
            assert vertices[robot] == tail and graph.has_edge(tail, head) and head not in vertices
            vertices[robot] = head
        assert tuple(vertices) == goal
    return moves, is_exhausted


def can_reach(graph, start, goal):
    joint = nx.DiGraph()
    for vertices in itertools.permutations(graph, len(start)):
        joint.add_node(vertices)
        for robot, tail in enumerate(vertices):
            for head in set(graph[tail]) - set(vertices):
                joint.add_edge(vertices, (*vertices[:robot], head, *vertices[robot + 1 :]))
    return nx.has_path(joint, start, goal)


def test_moves_are_found_on_trees_just_where_there_are_any():
    answers = set()
    for seed in range(20):
        generator = random.Random(seed)
        tree = nx.Graph((vertex, generator.randrange(max(vertex - 2, 0), vertex)) for vertex in range(1, 6))
        start, goal = (tuple(generator.sample(range(6), 3)) for _ in range(2))
        moves, is_exhausted = searched(tree, start, goal)
        assert (moves is not None) == can_reach(tree, start, goal) == (not is_exhausted)
        answers.add(is_exhausted)
    assert answers == {True, False}


def test_a_search_that_reaches_its_limit_does_not_claim_to_have_tried_everything(monkeypatch):
    monkeypatch.setattr("mptp.motion.lacam._MOST_WORK", 10)
    assert searched(nx.path_graph(9), (0, 8), (8, 0)) == (None, False)


@pytest.mark.parametrize("seed", range(3))
def test_thirty_robots_cross_a_floor_of_one_lane_aisles(seed, monkeypatch):
    monkeypatch.setattr("mptp.motion.lacam._WORK_TO_SHORTEN", 0)
    floor = nx.grid_2d_graph(22, 13)
    floor.remove_nodes_from([(x, y) for x, y in floor if x % 7 and y % 3])
    cells = random.Random(seed).sample(range(len(floor)), 60)
    moves, _ = searched(nx.convert_node_labels_to_integers(floor), tuple(cells[:30]), tuple(cells[30:]))
    assert moves
