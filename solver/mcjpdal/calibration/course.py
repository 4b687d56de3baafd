"""How the contrast runs over time. When it changes sign, a plain time average cancels; one along its course cannot."""

import numpy as np

from ..arrays import Array

ROUNDS = 12


def contrast_course(total: Array, counts: Array) -> Array:
    """The factors [frame] that best make all frames of one still object, or ones if that gains little.

    `total` [frame, coil, place] sums the samples at places near the centre of k-space; `counts` [frame, place].
    """
    frames = len(total)
    total = total.astype(np.complex128)
    bends = np.diff(np.eye(frames), 2, axis=0)

    def still(course: Array) -> Array:
        return np.tensordot(course.conj(), total, 1) / (abs(course) ** 2 @ counts + 1e-30)

    def residual(course: Array) -> float:
        return float(np.sum(abs(total - counts[:, None] * still(course) * course[:, None, None]) ** 2))

    def fit(course: Array) -> Array:
        for _ in range(ROUNDS):
            image = still(course)
            weights = counts @ np.sum(abs(image) ** 2, axis=0) + 1e-30
            # Frames that share no lines are tied by smoothness alone.
            system = np.diag(weights) + 0.1 * weights.mean() * bends.T @ bends
            course = np.linalg.solve(system, np.tensordot(total, image.conj(), 2))
            course /= np.sqrt(np.mean(abs(course) ** 2)) + 1e-30
        return course

    steady = np.ones(frames)
    if frames < 3 or residual(steady) < 0.1 * np.sum(abs(total) ** 2):
        return steady.astype(np.complex64)
    course = min((fit(start) for start in (steady, np.linspace(-1, 1, frames) + 0.01)), key=residual)
    if residual(course) > 0.5 * residual(steady):
        return steady.astype(np.complex64)
    course = course * np.exp(-1j * np.angle(course[abs(course).argmax()]))
    return np.where(abs(course) > 1e-3, course, 1e-3).astype(np.complex64)
