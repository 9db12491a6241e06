"""When a solve is finished."""

from dataclasses import dataclass

from codegen.runtime import native
from codegen.runtime.discrete.scales import Extent
from codegen.runtime.solvers.log import Stopped

_ROUNDING_IN_G = 1e3  # times that of storing u: a steep source and a long sum magnify it


@dataclass(frozen=True)
class Goal:
    """max|G_h| ≤ `tol` if that is given; otherwise an error of `accuracy` times u's size."""

    accuracy: float = 1e-8
    tol: float | None = None

    def error_allowed(self, extent: Extent) -> float:
        """The algebraic error that may be left."""
        return max(self.accuracy * extent.size, extent.error_roundoff)

    def is_met(self, extent: Extent, error: float, residual: float, is_slow: bool = False) -> bool:
        """Judge by an estimate of the error and the residual. Raises if `tol` is out of reach.

        A solver that `is_slow`, as in a dead core, may stop at the extent's vagueness.
        """
        if self.tol is not None and residual > self.tol and error <= extent.error_roundoff:
            raise self.out_of_reach(residual)
        allowed = max(self.error_allowed(extent), is_slow * extent.vagueness)
        explained = max(allowed * extent.stiffness, _ROUNDING_IN_G * extent.residual_roundoff)
        limits = (
            (self.tol, -1, -1) if self.tol else (-1, allowed, min(explained, extent.most_residual))
        )
        return bool(native.library().functions.is_solved(residual, error, *limits))

    def out_of_reach(self, residual: float) -> Stopped:
        """The reason to give when only rounding is left and `tol` is still not met."""
        return Stopped(
            f"rounding keeps the residual near {residual:.2g} on this grid, above tol = "
            f"{self.tol:g}; raise tol, or leave it out for a rule that can always be met"
        )
