"""Compiled solvers for |Du|^θ F(D²u) = f, generated from SymPy.

Names load on first use, so that a generated module can import this package without SymPy.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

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
    from codegen.spec.boundary import Neumann, Robin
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
    "TwoPhase",
    "build",
    "check",
    "load",
    "study",
]

_HOMES = {
    "pipeline": ("build", "check"),
    "runtime.solution": ("Solution", "load"),
    "spec.boundary": ("Neumann", "Robin"),
    "spec.domains": ("Ball", "Box", "Region"),
    "spec.operators": ("Bellman", "Control", "Isaacs", "Linear", "MongeAmpere", "Pucci"),
    "spec.problem": ("Problem",),
    "spec.laws": ("Law", "Slope", "TwoPhase"),
    "studies.sweep": ("study",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"codegen.{home}"), name)
    raise AttributeError(f"module 'codegen' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
