"""Compares covariances. A is *below* B if it has no more variance in any direction, which is the Loewner order.

The Kalman filter keeps that order: a robot that starts a drive below another stays below it. Of two covariances neither
need be below the other, but `below_both` finds a third that is, and is as large as can be. Its ellipsoid is the largest
that fits inside both of theirs.

Matrices are upper triangles, as in ekf.py.
"""

import math

from mptp.base.compiled import inner
from mptp.belief.ekf import Covariance, Vector

_IDENTITY = (1.0, 0.0, 0.0, 1.0, 0.0, 1.0)
_ROUNDING = 1e-10  # a variance that counts as none, which lets singular matrices be compared


@inner
def is_below(a: Covariance, b: Covariance) -> bool:
    """Whether b − a is positive semidefinite, by its leading minors."""
    difference = weighted_sum(1.0, weighted_sum(1.0, b, -1.0, a), _ROUNDING, _IDENTITY)
    minors = _adjugate(difference)
    return difference[0] > 0 and minors[5] > 0 and _inner_product(difference, minors) > 0


@inner
def below_both(a: Covariance, b: Covariance) -> Covariance:
    """The covariance that has the lesser of their variances along each of three axes on which both are diagonal.

    With D = a − b and S = a + b, those axes are the v for which D v = λ S v. The sign of λ says which of the two is the
    lesser there. One of them is so on at least two axes, and needs lowering only on the third.
    """
    total = weighted_sum(1.0, weighted_sum(1.0, a, 1.0, b), _ROUNDING, _IDENTITY)
    difference = weighted_sum(1.0, a, -1.0, b)
    lowest, middle, highest = _eigenvalues(difference, total)
    if lowest >= 0:
        return b
    if highest <= 0:
        return a
    mostly_lesser = a
    eigenvalue = highest
    if middle > 0:
        mostly_lesser = b
        eigenvalue = lowest
    axis = _adjugate(weighted_sum(1.0, difference, -eigenvalue, total))  # a multiple of v vᵀ
    size = _inner_product(total, axis)
    if size == 0:  # then the two differ only by rounding
        return mostly_lesser
    return weighted_sum(1.0, mostly_lesser, -abs(eigenvalue) / size, _sandwiched(axis, total))


@inner
def weighted_sum(p: float, a: Covariance, q: float, b: Covariance) -> Covariance:
    """p a + q b."""
    return (
        p * a[0] + q * b[0],
        p * a[1] + q * b[1],
        p * a[2] + q * b[2],
        p * a[3] + q * b[3],
        p * a[4] + q * b[4],
        p * a[5] + q * b[5],
    )


@inner
def _eigenvalues(d: Covariance, s: Covariance) -> Vector:
    """The λ for which det(d − λ s) = 0, in rising order, by Viète's formula for λ³ − c2 λ² + c1 λ − c0."""
    d_minors = _adjugate(d)
    s_minors = _adjugate(s)
    s_determinant = _inner_product(s, s_minors) / 3
    c2 = _inner_product(d, s_minors) / s_determinant
    c1 = _inner_product(s, d_minors) / s_determinant
    c0 = _inner_product(d, d_minors) / 3 / s_determinant

    mean = c2 / 3
    radius = math.sqrt(max(mean * mean - c1 / 3, 1e-30))
    cosine = (mean**3 - mean * c1 / 2 + c0 / 2) / radius**3
    angle = math.acos(min(max(cosine, -1.0), 1.0)) / 3
    highest = mean + 2 * radius * math.cos(angle)
    lowest = mean + 2 * radius * math.cos(angle + 2 * math.pi / 3)
    return lowest, c2 - lowest - highest, highest


@inner
def _adjugate(matrix: Covariance) -> Covariance:
    """The inverse times the determinant."""
    xx, xy, xt, yy, yt, tt = matrix
    return (
        yy * tt - yt * yt,
        xt * yt - xy * tt,
        xy * yt - xt * yy,
        xx * tt - xt * xt,
        xy * xt - xx * yt,
        xx * yy - xy * xy,
    )


@inner
def _inner_product(a: Covariance, b: Covariance) -> float:
    """The trace of a b. For a matrix and its adjugate, that is three times the determinant."""
    return a[0] * b[0] + a[3] * b[3] + a[5] * b[5] + 2 * (a[1] * b[1] + a[2] * b[2] + a[4] * b[4])


@inner
def _sandwiched(m: Covariance, s: Covariance) -> Covariance:
    """s m s."""
    xx, xy, xt, yy, yt, tt = s
    x = (xx, xy, xt)
    y = (xy, yy, yt)
    t = (xt, yt, tt)
    return _form(m, x, x), _form(m, x, y), _form(m, x, t), _form(m, y, y), _form(m, y, t), _form(m, t, t)


@inner
def _form(m: Covariance, u: Vector, v: Vector) -> float:
    """uᵀ m v."""
    xx, xy, xt, yy, yt, tt = m
    x, y, t = v
    return u[0] * (xx * x + xy * y + xt * t) + u[1] * (xy * x + yy * y + yt * t) + u[2] * (xt * x + yt * y + tt * t)
