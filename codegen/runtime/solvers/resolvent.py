"""Finishing a Newton step where the reaction has a root or a jump.

There r's tangent holds over almost no distance. So each node at which it failed solves its own
equation, with r as it is and its neighbours fixed. That makes the step one of Newton's in the
variable u + r(u) / diagonal, in which G_h has bounded slopes, as an obstacle's does. It rescues
a reaction that jumps.
"""

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.system import System


class Resolvent:
    """Arrays run over the unknowns, unless they are iterates."""

    def __init__(self, system: System) -> None:
        self._system, self._terms = system, system.discrete.terms
        self._places = np.flatnonzero(system.space.mask)
        self._residual = system.space.zeros()
        self._factors = system.row_factors()[self._places]

    @np.errstate(all="ignore")  # r may have no value at a rough iterate
    def prepare(self, u: Array) -> None:
        """Take r's tangent, and the rest of the Jacobian's diagonal, at the start of a step."""
        self._spacing = float(self._system.inputs["knot_spacing"][0, 0])
        self._start = u[self._places]
        self._value, self._slope = self._joined(self._start)
        with self._system.inputs.preconditioned(False):
            whole = 1 / (self._system.row_scales(u)[self._places] * self._factors)
        self._diagonal = np.maximum(whole - np.abs(self._slope), 1e-9 * whole)

    @np.errstate(all="ignore")
    def finish(self, trial: Array) -> None:
        """Move the nodes of `trial` that need it."""
        with self._system.inputs.preconditioned(False):
            self._system.residual(trial, self._residual)
        values, defect = trial[self._places], self._residual[self._places] / self._factors
        moves, reaction = values - self._start, self._joined(values)[0]
        has_failed = np.abs(reaction - self._value - self._slope * moves) > 0.3 * np.abs(defect)
        has_failed &= np.abs(defect) > 1e-6 * self._spacing * self._diagonal
        for name in self._terms.obstacles:  # whose own row has no reaction in it
            has_failed &= np.abs(values - self._terms.values[name]) > 0.1 * np.abs(moves)
        if not (nodes := np.flatnonzero(has_failed)).size:
            return
        diagonal = self._diagonal[nodes]
        target = diagonal * values[nodes] + reaction[nodes] - defect[nodes]
        ends = np.sort([values[nodes], values[nodes] - defect[nodes] / diagonal], axis=0)
        # The diagonal may be all but 0 with σ, and then holds over no distance either.
        places, strides = self._places[nodes], self._system.space.strides
        near = np.vstack([trial.take(places + np.c_[[*strides, *-strides]]), self._start[nodes]])
        low, high = near.min(axis=0) - self._spacing, near.max(axis=0) + self._spacing
        trial[places] = self._solved(nodes, diagonal, target, ends).clip(low, high)

    def _joined(self, values: Array, nodes: Array | slice = slice(None)) -> tuple[Array, Array]:
        """r and its slope, joined up between the knots as in the kernel."""
        below = np.floor(values / self._spacing) * self._spacing
        low, high = (self._terms.reaction(below + k * self._spacing, nodes) for k in (0, 1))
        slope = (high - low) / self._spacing
        return low + slope * (values - below), slope

    def _solved(self, nodes: Array, diagonal: Array, target: Array, ends: Array) -> Array:
        """The v between the ends with diagonal v + r(v) = target, by bisection on the knots."""
        low = np.floor(ends[0] / self._spacing)
        high = np.floor(ends[1] / self._spacing) + 1
        for _ in range(int(np.log2(min((high - low).max(), 2.0**80))) + 1):
            middle = np.floor((low + high) / 2)
            v = middle * self._spacing
            is_over = diagonal * v + self._terms.reaction(v, nodes) > target
            low, high = np.where(is_over, low, middle), np.where(is_over, middle, high)
        v = low * self._spacing
        value, slope = self._joined(v, nodes)
        return np.clip(v + (target - diagonal * v - value) / (diagonal + np.abs(slope)), *ends)
