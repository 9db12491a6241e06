"""The options of a solve, checked in one place for the command and for Python."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from codegen.errors import ProblemError

SCHEMES = ("monotone", "published", "second-order")
SOLVERS = ("auto", "newton", "euler")


def finite_number(label: str, value: Any) -> float:
    """A float from any real number, or from text such as "0.01" or "1/128"."""
    try:
        number = float(Fraction(value.strip()) if isinstance(value, str) else value)
    except (TypeError, ValueError, ArithmeticError):
        number = math.nan
    if not math.isfinite(number) or isinstance(value, bool):
        raise ProblemError(f"{label} must be a finite number such as 0.01 or 1/128, not {value!r}.")
    return number


@dataclass
class Options:
    """See docs/command.md. None stands for the default."""

    h: float | None = None
    n: int | None = None
    eps: float | None = None
    scheme: str = "monotone"
    solver: str = "auto"
    rho: float | None = None
    T: float | None = None
    steps: int | None = None
    outer: int | None = None
    tol: float | None = None
    max_iter: int | None = None
    threads: int | None = None
    samples: int | None = None
    cross_check: bool = True

    def __post_init__(self) -> None:
        for name in ("h", "eps", "rho", "T", "tol"):
            self._read_positive(name)
        least = {"n": 2, "steps": 0, "outer": 1, "max_iter": 1, "threads": 1, "samples": 2}
        for name, minimum in least.items():
            self._read_count(name, minimum)
        for name, choices in (("scheme", SCHEMES), ("solver", SOLVERS)):
            if (value := getattr(self, name)) not in choices:
                raise ProblemError(f"There is no {name} {value!r}. Choose {', '.join(choices)}.")
        for first, second in (("h", "n"), ("T", "steps")):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ProblemError(f"Give {first} or {second}, not both.")
        if self.outer is not None and not self.is_fixed_run:
            raise ProblemError("outer cuts a fixed Euler run into parts. Give T or steps with it.")
        if self.is_fixed_run or self.rho is not None:
            if self.solver == "newton":
                raise ProblemError("rho, T and steps belong to the euler solver, not to newton.")
            self.solver = "euler"

    @property
    def is_fixed_run(self) -> bool:
        """Whether Euler runs for a set time or number of steps, and not to a tolerance."""
        return self.T is not None or self.steps is not None

    def _read_positive(self, name: str) -> None:
        if (value := getattr(self, name)) is not None:
            number = finite_number(name, value)
            if number <= 0:
                raise ProblemError(f"{name} must be positive, not {value}.")
            setattr(self, name, number)

    def _read_count(self, name: str, minimum: int) -> None:
        if (value := getattr(self, name)) is not None:
            number = finite_number(name, value)
            if number < minimum or not number.is_integer():
                raise ProblemError(f"{name} must be a whole number from {minimum} up, not {value}.")
            setattr(self, name, int(number))


def eps_power(scheme: str) -> int:
    """The scheme's default ε is h to this power."""
    return 2 if scheme == "second-order" else 1
