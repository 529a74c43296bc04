"""A cost function of your own, for `mptp solve --cost examples/own_cost.py:worst_moment`."""

import mptp


def worst_moment(motion: mptp.Motion) -> float:
    """The length, plus a price on the largest position variance along the way."""
    variances = motion.covariances[:, 0, 0] + motion.covariances[:, 1, 1]
    return motion.control + motion.goal + 50 * float(variances.max())
