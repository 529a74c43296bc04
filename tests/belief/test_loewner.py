"""The order of covariances, against scipy's generalised eigenvalues."""

import numpy as np
from scipy.linalg import eigh

from mptp.belief.loewner import below_both, is_below

UPPER = np.triu_indices(3)


def test_the_covariance_below_two_takes_the_lesser_variance_on_each_of_their_common_axes():
    random = np.random.default_rng(0)
    orders = set()
    for _ in range(200):
        a, b = (root @ root.T for root in random.normal(size=(2, 3, 3)) * random.uniform(0.05, 1, (2, 1, 1)))
        ratios, axes = eigh(a, b)
        back = np.linalg.inv(axes)
        expected = back.T @ np.diag(np.minimum(ratios, 1)) @ back
        assert np.allclose(below_both(tuple(a[UPPER]), tuple(b[UPPER])), expected[UPPER], atol=1e-7)
        assert is_below(tuple(a[UPPER]), tuple(b[UPPER])) == (ratios.max() <= 1)
        orders.add(int((ratios > 1).sum()))
    assert orders == {0, 1, 2, 3}


def test_covariances_with_no_heading_variance_are_compared_too():
    wide = (4.0, 0.0, 0.0, 1.0, 0.0, 0.0)
    tall = (1.0, 0.0, 0.0, 9.0, 0.0, 0.0)
    assert np.allclose(below_both(wide, tall), (1, 0, 0, 1, 0, 0))
    assert is_below(wide, wide)
    assert not is_below(wide, tall)
