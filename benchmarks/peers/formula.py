"""One Euler step for the Isaacs families, factored by hand, in any tool's arithmetic."""

import functools
from typing import NamedTuple

import numpy as np


class Step(NamedTuple):
    """What a peer is given. `theta` is a number or an array."""

    u: np.ndarray
    f: np.ndarray
    theta: object
    h: float
    eps: float
    rho: float


def update(at, dimension, f, theta, side, larger, smaller, step):
    """The new value, where `at(offset)` reads u and `side` is the sign of f."""
    u = at((0,) * dimension)

    def pair(*offset):
        return u - at(offset), u - at(tuple(-entry for entry in offset))

    def second(*offset):
        return sum(pair(*offset))

    axes = [tuple(unit.tolist()) for unit in np.eye(dimension, dtype=int)]
    along = [second(*axis) for axis in axes]
    if dimension == 2:
        x, y = along
        first_row = x + y + smaller(0.0, second(1, 1))
        second_row = smaller(x + 2 * y + second(1, -1), 2.5 * x + 0.5 * (y + second(1, 1)))
    else:
        x, y, z = along
        first_row = x + y + z + smaller(0.0, second(1, 1, 0) + second(0, 1, -1))
        second_row = x + smaller(
            y + z + second(1, -1, 0) + second(1, 0, 1), 1.5 * y + 0.5 * (z + second(0, 1, 1))
        )
    upwind = [functools.reduce(larger, [*(side * d for d in pair(*axis)), 0.0]) for axis in axes]
    regularised = step.eps + sum(slope**2 for slope in upwind) * step.h**-2
    source = (
        f / regularised
        if isinstance(theta, int) and theta == 2
        else f * regularised ** (-0.5 * theta)
    )
    return u - step.rho * (step.eps * u + larger(first_row, second_row) * step.h**-2 - source)


def with_numpy(step):
    """Like every peer, returns a function that takes an even number of steps and returns u."""
    u, inner = step.u.copy(), (slice(1, -1),) * step.u.ndim
    f, theta = step.f[inner], step.theta[inner] if np.ndim(step.theta) else step.theta
    side = np.where(f >= 0, 1.0, -1.0)

    def at(offset):
        return u[tuple(slice(1 + k, n - 1 + k) for k, n in zip(offset, u.shape, strict=True))]

    def advance(steps):
        for _ in range(steps):
            u[inner] = update(at, u.ndim, f, theta, side, np.maximum, np.minimum, step)
        return u

    return advance
