"""When a solve is finished."""

from dataclasses import dataclass

from codegen.runtime.discrete.system import Extent
from codegen.runtime.solvers.log import Stopped


@dataclass(frozen=True)
class Goal:
    """max|G_h| ≤ `tol` if that is given; otherwise an error of `accuracy` times u's size."""

    accuracy: float = 1e-8
    tol: float | None = None

    def error_allowed(self, extent: Extent) -> float:
        """The algebraic error that may be left."""
        return max(self.accuracy * extent.size, extent.error_floor)

    def is_met(self, extent: Extent, error: float, residual: float, is_slow: bool = False) -> bool:
        """Judge by an estimate of the error and the residual. Raises if `tol` is out of reach.

        A solver that `is_slow`, as in a dead core, may stop at the extent's vagueness.
        """
        if self.tol is not None:
            if residual > self.tol and error <= extent.error_floor:
                raise self.out_of_reach(residual)
            return residual <= self.tol
        # Where the source is very steep, steps are short long before the equation holds. So the
        # residual too must be one that an allowed error could explain.
        allowed = max(self.error_allowed(extent), is_slow * extent.vagueness)
        explained = max(allowed * extent.stiffness, 1e3 * extent.residual_floor)
        return error <= allowed and residual <= min(explained, extent.most_residual)

    def out_of_reach(self, residual: float) -> Stopped:
        """The reason to give when only rounding is left and `tol` is still not met."""
        return Stopped(
            f"rounding keeps the residual near {residual:.2g} on this grid, above tol = "
            f"{self.tol:g}; raise tol, or leave it out for a rule that can always be met"
        )
