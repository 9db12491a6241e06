"""Compiled solvers for |Du|^θ F(D²u) = f, generated from SymPy.

Names load on first use, so that a generated module can import this package without SymPy.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from codegen import runtime
from codegen.errors import (
    BuildError,
    CodegenError,
    CodegenWarning,
    ConvergenceError,
    ProblemError,
)

if TYPE_CHECKING:
    from codegen.pipeline import build, check
    from codegen.runtime.solution import Solution, load
    from codegen.spec.boundary import Neumann, Robin, StateConstraint
    from codegen.spec.calculus import Inf, Sup, divergence, gradient, laplacian
    from codegen.spec.domains import Ball, Box, Region
    from codegen.spec.laws import Law, Slope, TwoPhase
    from codegen.spec.operators import Bellman, Control, Isaacs, Linear, MongeAmpere, Pucci
    from codegen.spec.problem import Problem
    from codegen.studies.sweep import study

__version__ = "0.3.0"

__all__ = [
    "Ball",
    "Bellman",
    "Box",
    "BuildError",
    "CodegenError",
    "CodegenWarning",
    "Control",
    "ConvergenceError",
    "Inf",
    "Isaacs",
    "Law",
    "Linear",
    "MongeAmpere",
    "Neumann",
    "Problem",
    "ProblemError",
    "Pucci",
    "Region",
    "Robin",
    "Slope",
    "Solution",
    "StateConstraint",
    "Sup",
    "TwoPhase",
    "build",
    "check",
    "divergence",
    "gradient",
    "laplacian",
    "load",
    "study",
]


def __getattr__(name: str) -> Any:
    if name in ("Solution", "load"):
        from codegen.runtime import solution

        return getattr(solution, name)
    if name == "study":
        from codegen.studies.sweep import study

        return study
    if name not in __all__:
        raise AttributeError(f"module 'codegen' has no attribute {name!r}")
    from codegen import pipeline
    from codegen.spec import boundary, calculus, domains, laws, operators, problem

    homes = pipeline, boundary, calculus, domains, laws, operators, problem
    return next(getattr(home, name) for home in homes if hasattr(home, name))


def _write_general_kernel(about: Any) -> Any:
    from codegen.emit.general import general_kernel

    return general_kernel(about)


runtime.write_general_kernel = _write_general_kernel


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
