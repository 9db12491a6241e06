"""Monge-Ampère in AGD, on the unit square: our superbases, its differences and its Newton.

It gets what helps ours: starts interpolated by cubics, loose solves on the coarser grids, and the
best weights found without differentiation.
"""

import numpy as np

from codegen.runtime.grid.resample import resample
from codegen.runtime.operators.determinant import radius, superbases


def best_weights(bends, f):
    """[term, superbase, ...]: the weights of sum 1 that maximise 2 √(f det A) + Σ weight bend."""
    drops = bends - bends.max(axis=0)
    middle = np.median(drops, axis=0)
    raised = np.maximum(drops, middle / 2 - np.sqrt(f + middle**2 / 4))
    spread = raised - raised.mean(axis=0)
    length = np.sqrt(2 * (2 * f + (spread**2).sum(axis=0)) / 3)
    return np.maximum(1 + 2 * spread / length, 0) / 3, 4 * f / (3 * length)


def newton(exact, f, start, tolerance):
    from agd import AutomaticDifferentiation as ad
    from agd import Domain

    axis = np.linspace(0, 1, len(f))
    grid = np.array(np.meshgrid(axis, axis, indexing="ij"))
    boundary = Domain.Dirichlet(
        Domain.Box([[0, 1], [0, 1]]), lambda x: exact(*x.clip(0, 1)), grid, grid_values=exact(*grid)
    )
    bases = superbases(radius(len(f) - 1))
    size = 3 / (bases**2).sum(axis=(1, 2))
    f = np.where(boundary.interior, f, 0) + 1e-280

    def scheme(u):
        bends = -boundary.Diff2(ad.remove_ad(u), bases.T)
        weights, gain = best_weights(bends, f)
        best = (size[:, None, None] * ((weights * bends).sum(axis=0) + gain)).argmax(axis=0)
        weights = np.take_along_axis(weights, best[None, None], 1)[:, 0]
        gain = np.take_along_axis(gain, best[None], 0)[0]
        inside = size[best] * (
            gain - (boundary.Diff2(u, bases.T[:, :, best]) * weights).sum(axis=0)
        )
        return np.where(boundary.interior, inside, u - boundary.grid_values)

    stop = ad.Optimization.stop_default(residue_tol=tolerance, niter_max=100, verbosity=0)
    start = np.where(boundary.interior, start, boundary.grid_values)
    return ad.Optimization.newton_root(scheme, start, stop=stop)


def solve_nested(exact, sources):
    """`sources` are f on each grid, coarsest first."""
    u = np.zeros_like(sources[0])
    for f in sources:
        old, new = ([np.linspace(0, 1, len(values))] * 2 for values in (u, f))
        u = newton(exact, f, resample(u, old, new), 1e-5 if f is sources[-1] else 1e-1)
    return u
