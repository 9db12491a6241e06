"""A matrix that is known only in the kernel, as weights on a fixed set of directions.

The weights are continuous in the matrix and always sum to it. They are non-negative as far as the
directions allow. Past that some are negative, but the second differences stay semidefinite.
"""

from sympy import Expr, S

from codegen.analysis.weights import Vector
from codegen.scheme.stencil import Stencil
from codegen.spec.nodes import Larger, Magnitude, Smaller, Where

Upper = dict[tuple[int, int], Expr]  # a symmetric matrix, on and above its diagonal
_TINY = 1e-150  # added to what is divided by, and is 0 only where the dividend is too


def spread(stencil: Stencil, a: Upper) -> tuple[list[Expr], dict[Vector, Expr]]:
    """The weights on the axes, and those on other directions."""
    diagonal = [entry for (i, j), entry in a.items() if i == j]
    mixed = {(i, j): entry for (i, j), entry in a.items() if i != j and entry != 0}
    if not mixed:
        return diagonal, {}
    on_axes, across = (_in_the_plane if len(diagonal) == 2 else _in_space)(stencil, diagonal, mixed)
    on_axes = [stencil.define(f"weight_{k}", weight) for k, weight in enumerate(on_axes)]
    numbered = enumerate(across.items(), len(on_axes))
    return on_axes, {e: stencil.define(f"weight_{k}", weight) for k, (e, weight) in numbered}


def _in_the_plane(
    stencil: Stencil, diagonal: list[Expr], mixed: Upper
) -> tuple[list[Expr], dict[Vector, Expr]]:
    """Selling's algorithm, stopped after one step: the axes, the diagonals and a knight's moves.

    The step is taken before an axis has lost all its weight, since the terms in Du lean on that.
    It keeps a quarter of det A over the other diagonal entry, which leaves the rest semidefinite.
    """
    (xx, yy), xy = diagonal, mixed[0, 1]
    size = stencil.define("size", Magnitude(xy))
    quarter = stencil.define("quarter", Larger(xx * yy - xy**2, 0) / 4)
    steep = stencil.define("steep", Larger(size - xx + quarter / (yy + _TINY), 0))
    flat = stencil.define("flat", Larger(size - yy + quarter / (xx + _TINY), 0))
    slanting = {(1, 1): size - 2 * (steep + flat), (1, 2): steep, (2, 1): flat}
    across: dict[Vector, Expr]
    across = {(i, j): Where(xy, 0, weight, 0) for (i, j), weight in slanting.items()}
    across |= {(i, -j): Where(xy, 0, 0, weight) for (i, j), weight in slanting.items()}
    return [xx - size + steep - 2 * flat, yy - size + flat - 2 * steep], across


def _in_space(
    stencil: Stencil, diagonal: list[Expr], mixed: Upper
) -> tuple[list[Expr], dict[Vector, Expr]]:
    """The paper's weights for a mixed entry's dominant share, and centred ones for the rest."""
    shares, on_axes, across = [], list(diagonal), {}
    for k, entry in enumerate(diagonal):
        others = sum((Magnitude(value) for pair, value in mixed.items() if k in pair), S(_TINY))
        shares.append(stencil.define(f"dominance_{k}", Smaller(Larger(entry, 0) / others, 1)))
    for (i, j), entry in mixed.items():
        size = stencil.define(f"size_{i}{j}", Smaller(shares[i], shares[j]) * Magnitude(entry))
        on_axes[i], on_axes[j] = on_axes[i] - size, on_axes[j] - size
        for sign in (1, -1):
            across[tuple((k == i) + sign * (k == j) for k in range(3))] = (size + sign * entry) / 2
    return on_axes, across
