"""The σ and H that a quasilinear F is like, for guessing sizes by."""

import numpy as np

from codegen.runtime.arrays import Array, Points
from codegen.runtime.data.laws import AT_REST, Laws
from codegen.runtime.operators.quasilinear import along_rays
from codegen.runtime.problem.equation import Equation


class QuasilinearLaws(Laws):
    """In the state with the slope p, u is as far from its `level` as that slope would take it."""

    def __init__(self, equation: Equation, points: Points, level: float) -> None:
        super().__init__(equation, points, (0, 0))
        self._level = level

    def sigma(self, p: Array) -> Array:
        """The trace of A, for the member and the side that have the greatest."""
        return _greatest(np.einsum("...ii", self._along_rays(p)[0]))

    def hamiltonian(self, p: Array) -> Array:
        """The size of H at rest, plus that of its greatest change from there."""
        still = np.nan_to_num(self._along_rays(np.array([AT_REST]))[1], posinf=0, neginf=0)
        return _greatest(np.abs(still)) + _greatest(np.abs(self._along_rays(p)[1] - still))

    def _along_rays(self, p: Array) -> tuple[Array, Array]:
        u = self._level + np.array([1, -1])[:, None, None] * self._equation.domain.radius * p
        with np.errstate(all="ignore"):
            return along_rays(self._equation, self._points, u, p)


def _greatest(values: Array) -> Array:
    return values.max(axis=(0, 1), where=np.isfinite(values), initial=0)
