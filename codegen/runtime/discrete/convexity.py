"""Refusing data for which Monge-Ampère's equation has no convex solution."""

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, as_real
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.operators.members import symmetric
from codegen.runtime.operators.survey import eigenvalue_range

_ROUNDING = 1e-9  # of the Hessian's size
_MOST_NODES = 5000  # at which a dear Hessian is taken, besides those where f < 0


def require_convex(grid: Grid, unknown: Array, f: Array, is_derived: bool) -> None:
    """f must not be negative. A derived one that is so by rounding alone is made 0, in place."""
    equation, negative = grid.equation, unknown & (f < 0)
    if is_derived:
        nodes = np.flatnonzero(unknown)
        nodes = np.r_[nodes[:: 1 + nodes.size // _MOST_NODES], np.flatnonzero(negative)]
        points = grid.points(nodes)
        upper = equation.evaluate("jet", points)[1 + equation.dimension :]
        hessians = symmetric([np.broadcast_to(as_real(entry), nodes.shape) for entry in upper])
        least, greatest = eigenvalue_range(np.nan_to_num(hessians, posinf=0, neginf=0))
        usual = grid.greatest(np.median(np.abs(greatest)) if nodes.size else 0)
        if (bad := least < -_ROUNDING * np.abs(greatest).clip(usual)).any():
            place = equation.place(points, int(bad.argmax()))
            raise ProblemError(
                f"{equation.formula('exact')} is not convex at {place}, and MongeAmpere is solved "
                "for convex u. For a concave one, solve for -u.",
                "exact",
            )
        f[negative] = 0
    elif negative.any():
        node = np.array([np.where(negative, f, 0).argmin()])
        raise ProblemError(
            f"f is {f.flat[node[0]]:.6g} at {equation.place(grid.points(node))}, but det D²u is "
            "never negative for convex u. MongeAmpere needs f ≥ 0.",
            "f",
        )
