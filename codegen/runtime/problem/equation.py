"""A generated `data.py`, with values for its parameters."""

from __future__ import annotations

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points, as_real, map_leaves
from codegen.runtime.options import finite_number
from codegen.runtime.problem import assumptions, readings
from codegen.runtime.problem.description import Description
from codegen.runtime.problem.domain import Domain
from codegen.runtime.schemes import ACCURATE, BY_NAME, DEFAULT
from codegen.runtime.schemes.scheme import Scheme

_THETA_SAMPLES = {1: 1000, 2: 100, 3: 24}  # along each axis


def place(names: Sequence[str], points: Points, index: int = 0) -> str:
    """One of the points, for a message."""
    pairs = zip(names, points, strict=True)
    return ", ".join(f"{name} = {np.ravel(axis)[index] + 0.0:.10g}" for name, axis in pairs)


class Equation:
    """The problem's constants and NumPy functions, as the runtime sees them."""

    def __init__(self, about: Description, parameters: Mapping[Any, Any] | None = None) -> None:
        self.about = about
        self.dimension = len(about.geometry.coordinates)
        self.parameters: dict[str, float] = dict(about.parameters)
        if not isinstance(parameters, Mapping | None):
            raise ProblemError("parameters must be a dict such as {'a': 2}.")
        for key, value in (parameters or {}).items():
            name = getattr(key, "name", key)
            if name not in self.parameters:
                known = ", ".join(map(repr, self.parameters)) or "none"
                raise ProblemError(f"There is no parameter {name!r}. The problem has: {known}.")
            self.parameters[name] = finite_number(f"The parameter {name!r}", value)
        self.values = np.array(list(self.parameters.values()))
        self._arithmetic = "double"
        self.facts: dict[Any, Any] = {}  # found once, for all its times and grids
        self.span = self._span()
        self.time, self.direction = self.span[1], 1.0 if self.span[0] <= self.span[1] else -1.0
        self._leeway = 0.0
        # For how long the data act on u, and the datum that it starts from, if it starts at all.
        self.duration = abs(self.span[1] - self.span[0]) or math.inf
        self.start = about.time and ("initial" if self.has("initial") else "exact")
        self.values = np.append(self.values, [self.time] * bool(about.time))
        self.domain = self._domain()
        self._phases: dict[str, Equation] = {}
        for phase in self.phases().values():
            phase._require_assumptions()

    def at(self, time: float, leeway: float = 0.0) -> Equation:
        """The same at another time than the end. For `on_the_date`, it has that much `leeway`."""
        other = copy.copy(self)
        other.time, other.values, other._phases = time, self.values.copy(), {}
        other.values[len(self.parameters) :], other._leeway = time, leeway
        return other

    def changes(self, *arguments: str) -> bool:
        """Whether any of these arguments of `Problem` holds the time."""
        return any(argument in self.about.changing for argument in arguments)

    def phases(self) -> dict[str, Equation]:
        """The equation with each phase's F in turn, by the prefix of that phase's names."""
        for prefix in self.about.operator.phases.keys() - self._phases.keys():
            self._phases[prefix] = copy.copy(self)
            self._phases[prefix].about = self.about.phase(prefix)
        return {prefix: self._phases[prefix] for prefix in self.about.operator.phases} or {"": self}

    def scheme(self, name: str | None) -> Scheme:
        """The scheme of that name, if it can serve, or else this equation's default."""
        scheme = BY_NAME[name] if name else ACCURATE if self._is_beyond_the_paper() else DEFAULT
        self.about.form(scheme)
        return scheme

    def has(self, function: str) -> bool:
        """Whether the module defines this function."""
        return self.about.function(function) is not None

    def evaluate(self, name: str, *arguments: Any, decisions: list[Array] | None = None) -> Any:
        """Call one of the module's functions. The caller judges values that are not finite."""
        function, arguments = self.about.function(name), (self.values, *arguments)
        name = function.__name__
        with np.errstate(all="ignore"):
            if self._arithmetic == "precise" or name in self.about.code.precise:
                from codegen.runtime.problem import precise

                values = precise.evaluate(self.about.code.source, name, decisions, *arguments)
                return map_leaves(as_real, values)
            if self._arithmetic == "extended":
                arguments = map_leaves(lambda a: np.asarray(a, np.longdouble), arguments)
            if decisions:
                return readings.replay(function, decisions, *arguments)
            return function(*arguments)

    def decide(self, name: str, points: Points) -> list[Array]:
        """The branches that a function takes at boundary points, which rounding has moved."""
        return readings.decide(self.about.function(name), self.values, points, self.domain.rounding)

    def on_the_date(self, name: str, points: Points, *arguments: Any) -> Any:
        """As `evaluate`, but a condition such as Eq(3 t, 1) holds if it does to rounding."""
        if not self._leeway:
            return self.evaluate(name, points, *arguments)
        shape = np.broadcast_shapes(*map(np.shape, points))
        flat = [np.broadcast_to(axis, shape).ravel() for axis in points]
        function = self.about.function(name)
        decisions = readings.decide_in_time(function, self.values, self._leeway, flat, *arguments)
        found = self.evaluate(name, flat, *arguments, decisions=decisions)
        return map_leaves(lambda v: np.broadcast_to(v, flat[0].shape).reshape(shape), found)

    def switches(self, name: str, points: Points, kinks: bool) -> list[Array]:
        """Functions that change sign where this one changes branch."""
        return readings.switches(self.about.function(name), self.values, points, kinks)

    def precisely(self, arithmetic: str = "precise") -> Equation:
        """The same equation in mpmath's arithmetic or, if "extended", in long doubles."""
        other = copy.copy(self)
        other._arithmetic, other._phases = arithmetic, {}
        return other

    def formula(self, name: str, argument: str | None = None) -> str:
        """`name = expression`, for a message; or failing that, the same for its `argument`."""
        if name.startswith("part_"):
            condition, _ = self.about.geometry.parts[int(name.split("_")[1])]
            return f"The boundary's datum where {condition}"
        name = {"parts": "A condition in boundary"}.get(argument or name, argument or name)
        return f"{name} = {self.about.text[name]}" if name in self.about.text else name

    def place(self, points: Points, index: int = 0, with_time: bool = True) -> str:
        """One of the points, for a message."""
        when = (
            f", {self.about.time} = {self.time:.10g}" if with_time and self.about.changing else ""
        )
        return place(self.about.geometry.coordinates, points, index) + when

    def _span(self) -> tuple[float, float]:
        if not self.about.time:
            return 0.0, 0.0
        start, end = as_real(self.evaluate("span")).tolist()
        if not 0 < abs(end - start) < np.inf:
            raise ProblemError(f"time runs from {start:g} to {end:g}. They must differ.", "time")
        return start, end

    def _is_beyond_the_paper(self) -> bool:
        """Whether it has further terms, or a θ that is negative at a sample of inner points."""
        forms, theta = self.about.forms, self.about.theta
        if forms.is_general or ACCURATE.name not in forms.by_scheme:
            return forms.is_general
        count = _THETA_SAMPLES[self.dimension]
        points = self.domain.samples((np.arange(count) + 0.5) / count) if theta.varies else ()
        return any(np.any(as_real(self.evaluate(name, points)) < 0) for name in theta.fields)

    def _domain(self) -> Domain:
        bounds, about = as_real(self.evaluate("bounds")), self.about
        if not (np.isfinite(bounds).all() and (bounds[:, 0] < bounds[:, 1]).all()):
            raise ProblemError(
                f"The domain is empty or unbounded: its sides are {bounds.tolist()}. "
                "Each needs finite lo < hi.",
                "domain",
            )
        conditions = about.function("condition"), about.function("closure")
        return Domain(
            bounds, *conditions, self.values, about.geometry.is_convex, about.geometry.periodic
        )

    def _require_assumptions(self) -> None:
        declared = self.about.assumptions
        for name, value in self.parameters.items():
            assumptions.require(name, value, declared.get(name, ()), "parameters")
        sides = zip(self.about.geometry.coordinates, self.domain.bounds, strict=True)
        ranges = [(name, side, True, "domain") for name, side in sides]
        ranges += [(self.about.time or "", np.array(self.span), True, "time")]
        if controls := self.about.operator.controls:
            sets = zip(controls, self.evaluate("control_sets"), strict=True)
            own = ((c, v) for c, v in sets if c[0] not in self.about.operator.mapped)
            ranges += [(name, as_real(v), is_interval, "F") for (name, _, is_interval), v in own]
        for name, values, is_interval, argument in ranges:
            if is_interval and name in declared:  # its ends are limits, which a strict sign allows
                values = np.interp([1e-9, 0.37, 1 - 1e-9], [0, 1], values)
            for value in values.tolist() if name in declared else ():
                assumptions.require(name, value, declared[name], argument)
