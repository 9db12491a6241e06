"""Nested, damped Newton for the monotone scheme in 2D: on SciPy matrices with PyAMG, and in AGD.

Both get what helps ours: starts interpolated by cubics from the next coarser grid, loose solves
there, and the active weights found without differentiation, by the envelope theorem.
"""

from typing import NamedTuple

import numpy as np
import pyamg
import scipy.sparse

from codegen.runtime.grid.resample import resample


class Level(NamedTuple):
    """One grid's data. `weigh` takes the second differences to the active weights."""

    axes: tuple
    unknown: np.ndarray
    f: np.ndarray
    g: np.ndarray  # zero but on the boundary
    theta: float
    directions: np.ndarray
    weigh: object

    @property
    def h(self):
        return self.axes[0][1] - self.axes[0][0]


def isaacs_weights(second):
    """The 2D family, on the directions (1, 0), (0, 1), (1, 1) and (1, -1)."""
    table = np.array([[1, 1, 0, 0], [1, 1, 1, 0], [1, 2, 0, 1], [2.5, 0.5, 0.5, 0]])
    a, b, c, d = np.tensordot(table, second, 1)
    active = np.where(np.minimum(a, b) >= np.minimum(c, d), b < a, 2 + (d < c))
    return table.T[:, active]


def pucci_weights(lam, Lam):
    """Pucci's sup for Λ/λ ≤ 3 + √8, where every matrix is dominant, on the same directions.

    A = mean I + radius [[cos, sin], [sin, -cos]]. On each half of the circle, by the sign of sin,
    F_h is affine in (cos, sin).
    """
    mean, radius = (Lam + lam) / 2, (Lam - lam) / 2

    def weigh(second):
        x, y, plus, minus = second
        along, across = x - y, np.maximum(np.maximum(plus, minus) - x - y, 0)
        length = np.hypot(along, across)
        cos, sin = np.where(length > 0, [along, across] / (length + 1e-300), [[[1]], [[0]]])
        turned = [mean + radius * (cos - sin), mean - radius * (cos + sin)]
        turned += [radius * sin * (plus >= minus), radius * sin * (plus < minus)]
        scale = np.where(x + y > 0, Lam, lam)
        is_round = scale * (x + y) > mean * (x + y) + radius * length
        return np.where(is_round, [scale, scale, 0 * x, 0 * x], turned)

    return weigh


def solve_nested(levels, newton):
    u = None
    for coarser, level in zip([None, *levels], levels, strict=False):
        if coarser is None:
            start = np.full(level.f.shape, level.g[level.g != 0].mean())
        else:
            start = resample(
                np.where(coarser.unknown | (coarser.g != 0), u, np.nan), coarser.axes, level.axes
            )
        is_last = level is levels[-1]
        u = newton(level, np.where(level.unknown, start, level.g), 1e-6 if is_last else 1e-1)
    return u


def linearised(level, u, jacobian=True):
    """G_h at the unknowns and, if asked for, its Jacobian."""
    h, unknown = level.h, level.unknown
    ahead, behind = (
        np.array([u - np.roll(u, sign * e, (0, 1)) for e in level.directions]) for sign in (-1, 1)
    )
    weights = level.weigh(ahead + behind)
    side = np.where(level.f >= 0, 1, -1)
    upwind = np.maximum(np.maximum(side * ahead[:2], side * behind[:2]), 0)
    regularised = h + (upwind**2).sum(0) / h**2
    source = level.f * regularised ** (-level.theta / 2)
    residual = (h * u + (weights * (ahead + behind)).sum(0) / h**2 - source)[unknown]
    if not jacobian:
        return residual
    steepness = level.theta * np.abs(source) / regularised * upwind
    is_ahead = side * ahead[:2] >= side * behind[:2]
    couplings = np.stack([weights, weights]) / h**2
    couplings[:, :2] += np.stack([is_ahead, ~is_ahead]) * steepness / h**2
    number = np.where(unknown, np.cumsum(unknown).reshape(u.shape) - 1, -1)
    neighbours = [
        np.roll(number, sign * e, (0, 1))[unknown] for sign in (-1, 1) for e in level.directions
    ]
    columns = np.stack([number[unknown], *neighbours], axis=1)
    entries = couplings.reshape(-1, *u.shape)[:, unknown]
    values = np.vstack([h + entries.sum(0), -entries]).T
    keep = (columns >= 0) & (values != 0)
    starts = np.concatenate([[0], keep.sum(1).cumsum()]).astype(np.int32)
    return residual, scipy.sparse.csr_matrix((values[keep], columns[keep].astype(np.int32), starts))


def newton_with_pyamg(level, u, tolerance):
    while True:
        residual, matrix = linearised(level, u)
        if np.abs(residual).max() < tolerance:
            return u
        step = np.zeros_like(u)
        step[level.unknown] = pyamg.ruge_stuben_solver(matrix).solve(
            residual, tol=1e-2, maxiter=min(50, residual.size), accel="gmres"
        )
        while np.linalg.norm(linearised(level, u - step, False)) >= np.linalg.norm(residual):
            step /= 2
            assert np.abs(step).max() > 1e-14, "the line search failed"
        u = u - step


def newton_with_agd(level, start, tolerance):
    from agd import AutomaticDifferentiation as ad
    from agd import Domain

    h, offsets = level.h, level.directions.T
    boundary = Domain.MockDirichlet(np.where(level.unknown, np.nan, level.g), h, padding=0.0)
    side = np.where(level.f >= 0, 1.0, -1.0)

    def scheme(u):
        second = -boundary.Diff2(u, offsets)
        operator = (second * level.weigh(ad.remove_ad(second))).sum(axis=0)
        slopes = [-boundary.DiffUpwind(u, sign * offsets[:, :2]) * side for sign in (1, -1)]
        q = (np.maximum(np.maximum(*slopes), 0.0) ** 2).sum(axis=0)
        inside = h * u + operator - (q + h) ** (-level.theta / 2) * level.f
        return np.where(level.unknown, inside, u - level.g)

    stop = ad.Optimization.stop_default(residue_tol=tolerance, niter_max=100, verbosity=0)

    def is_worse(u):
        return np.abs(scheme(u)).max() > 2 * stop.residue_norms[-1]

    damping = ad.Optimization.damping_default(criterion=is_worse)
    return ad.Optimization.newton_root(scheme, start, stop=stop, damping=damping)
