import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from mptp.motion.neighbours import components, nearest_pairs


@given(st.integers(0, 10**6), st.integers(1, 1500), st.integers(1, 40))
def test_nearest_neighbours_are_those_of_a_k_d_tree(seed, size, count):
    random = np.random.default_rng(seed)
    points = random.random((size, 2)) * random.uniform(0.01, 50, 2)
    expected = KDTree(points).query(points, range(1, min(size, count) + 1))[1]
    pairs = nearest_pairs(points, count)
    assert (pairs[np.argsort(pairs[:, 0], kind="stable"), 1] == expected.ravel()).all()


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(0, 80))
def test_components_are_scipy_s(seed, size, links):
    pairs = np.random.default_rng(seed).integers(size, size=(links, 2))
    expected = csgraph.connected_components(coo_array((np.ones(links), pairs.T), (size, size)), directed=False)[1]
    assert (components(size, pairs) == expected).all()


def test_the_tree_of_a_large_roadmap_finds_the_same_neighbours_as_the_sweep(monkeypatch):
    points = np.random.default_rng(0).random((300, 2))
    swept = nearest_pairs(points, 7)
    monkeypatch.setattr("mptp.motion.neighbours._MOST_SWEPT", 100)
    assert sorted(nearest_pairs(points, 7).tolist()) == sorted(swept.tolist())
