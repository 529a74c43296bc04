"""The paper's filter on filterpy, written from its equations and sharing nothing with the kernels."""

import math

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter


def motion_jacobians(heading: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    """By the pose and by the control (turn, translation, turn), for a step along this heading."""
    cos, sin = math.cos(heading), math.sin(heading)
    by_pose = np.array([[1, 0, -length * sin], [0, 1, length * cos], [0, 0, 1]])
    return by_pose, np.array([[-length * sin, cos, 0], [length * cos, sin, 0], [1, 0, 1]])


def sensor_jacobian(pose: np.ndarray, landmark: np.ndarray) -> np.ndarray:
    dx, dy = landmark[0] - pose[0], landmark[1] - pose[1]
    distance = math.hypot(dx, dy)
    return np.array([[-dx / distance, -dy / distance, 0], [dy / distance**2, -dx / distance**2, -1]])


class PlainFilter:
    def __init__(self, alphas: list[float], step: float, range_std: float, bearing_std: float) -> None:
        self._alphas, self._step, self._ekf = alphas, step, ExtendedKalmanFilter(3, 2)
        self._ekf.R = np.diag([range_std**2, bearing_std**2])

    def step(
        self, covariance: np.ndarray, before: tuple, after: tuple, landmarks: list, mean: tuple | None = None
    ) -> np.ndarray:
        ekf, (a1, a2, a3, a4) = self._ekf, self._alphas
        turn, length = math.remainder(after[2] - before[2], math.tau), math.dist(before[:2], after[:2])
        driven = length * self._step
        ekf.F, by_control = motion_jacobians(after[2], length)
        noise = np.diag([a1 * turn**2 + a2 * driven, a3 * driven + a4 * turn**2, a2 * driven])
        ekf.P, ekf.Q = covariance, by_control @ noise @ by_control.T
        ekf.predict()
        for landmark in landmarks:
            ekf.update(
                np.zeros((2, 1)),
                lambda _, h: h,
                lambda _: np.zeros((2, 1)),
                args=(sensor_jacobian(mean or after, landmark),),
            )
        return ekf.P
