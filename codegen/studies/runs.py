"""The rows of a study."""

from dataclasses import dataclass
from typing import Any

from codegen.runtime.options import Options
from codegen.runtime.solution import Solution

_UNKNOWN = "error error_estimate residual scheme solver unknowns iterations order"  # if refused


@dataclass
class Run:
    """One row. Without an exact solution, the errors are distances from the next finer grid's."""

    h: float
    eps: float | None  # as asked for
    parameters: dict[str, float]
    solution: Solution | None
    failure: str | None
    error: float | None = None
    error_l2: float | None = None
    order: float | None = None

    @staticmethod
    def of(
        options: Options, parameters: dict[str, float], outcome: Solution | BaseException
    ) -> "Run":
        """The row for what a solve returned or raised."""
        assert options.h is not None
        if isinstance(outcome, Solution):
            return Run(options.h, options.eps, parameters, outcome, outcome.failure)
        return Run(options.h, options.eps, parameters, None, str(outcome) or repr(outcome))

    def summary(self) -> dict[str, Any]:
        """A solve's JSON, with the observed order."""
        if self.solution is None:
            asked = {"h": self.h, "eps": self.eps, "parameters": self.parameters}
            empty = dict.fromkeys(_UNKNOWN.split()) | {"seconds": {"build": 0.0, "solve": 0.0}}
            return {"converged": False, **asked, **empty, "failure": self.failure, "warnings": []}
        difference = {"difference": self.error} if self.solution.exact is None else {}
        return {**self.solution.summary(), **difference, "order": self.order}


def has_exact(runs: list[Run]) -> bool:
    """Whether the errors are against an exact solution."""
    return any(run.solution and run.solution.exact is not None for run in runs)


def swept_parameters(runs: list[Run]) -> list[str]:
    """The parameters that take more than one value."""
    return [name for name in runs[0].parameters if len({run.parameters[name] for run in runs}) > 1]
