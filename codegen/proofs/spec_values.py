"""The spec's own equation at one point, from its SymPy expressions and with no stencil."""

import itertools
import math

import numpy as np
import sympy

from codegen.runtime.arrays import Array, as_real
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.operators.members import sampled_ends
from codegen.spec.family import Determinant, Extremal, Family, Member
from codegen.spec.problem import Problem
from codegen.spec.terms.term import LawTerm


class Point:
    """F, σ, H and r there, with intervals of controls sampled."""

    def __init__(self, problem: Problem, discrete: Discretisation, point: Array) -> None:
        self._problem, self._h = problem, discrete.grid.spacings
        self._added = discrete.table.added.max() / discrete.grid.stretch**2
        values = {s: discrete.equation.parameters[s.name] for s in problem.parameters}
        values |= dict(zip(problem.coordinates, point, strict=True))
        values |= {problem.time.symbol: discrete.equation.time} if problem.time else {}
        self._values = {symbol: sympy.Float(value, 30) for symbol, value in values.items()}
        self._operators = [
            _Operator(phase, discrete, self._values) for phase in problem.phases().values()
        ]

    def left_side(
        self, value: float, gradient: Array, theta: float, hessian: Array, share: float
    ) -> tuple[float, float, float]:
        """Its value on a quadratic, by how much sampling or upwinding may move it, and σ."""
        found = np.array([operator.at(value, gradient, hessian) for operator in self._operators])
        operator, slack = share * found[0] + (1 - share) * found[-1]
        slack += self._added @ np.abs(hessian.diagonal())
        problem, slope = self._problem, float(np.linalg.norm(gradient))
        if any(law.role == "slope" for law in problem.laws()):  # the mean of the upwind slopes
            bends = np.outer((1, -1), hessian.diagonal()) * self._h / 2
            slope = np.linalg.norm((np.abs(gradient) + bends).clip(0), axis=1).mean()
        laws = {s.name: self._law(s, value if s.role == "value" else slope) for s in problem.laws()}
        sigma = laws.pop(problem.factor.name, slope**theta)
        sigma = sigma if problem.is_undivided else 1.0  # a bare power divides f instead
        return sigma * operator + sum(laws.values()), sigma * slack, sigma

    def _law(self, law: LawTerm, argument: float) -> float:
        values = self._values | {law.variable: sympy.Float(argument, 30)}
        value = law.expr.xreplace(values).doit().evalf()
        return float(value) if value.is_real else math.nan


class _Operator:
    def __init__(
        self, problem: Problem, discrete: Discretisation, values: dict[sympy.Symbol, sympy.Float]
    ) -> None:
        self._F, self._sampled, self._values = problem.F, discrete, values
        if isinstance(problem.F, Extremal):
            self._bounds = [float(self._here(bound)) for bound in (problem.F.lam, problem.F.Lam)]
        if not isinstance(problem.F, Family):
            return
        sets = [np.array([self._here(v) for v in c.values], float) for c in problem.F.controls]
        for k, control in enumerate(problem.F.controls):
            if control.is_interval:
                samples = discrete.samples or 0
                lo, hi = sampled_ends(sets[k], samples) if control.is_unbounded else sets[k]
                sets[k] = np.linspace(lo, hi, samples)
        self._controls = np.meshgrid(*sets, indexing="ij")
        self._rows = [[self._coefficients(member) for member in row] for row in problem.F.rows]

    def at(self, value: float, gradient: Array, hessian: Array) -> tuple[float, float]:
        """F, and by how much sampling or upwinding may move it."""
        F, dimension = self._F, len(gradient)
        if isinstance(F, Determinant):  # with f the Hessian's determinant
            return 0.0, 0.02 * np.trace(hessian) * (dimension == 3)
        if isinstance(F, Extremal):
            eigenvalues = np.linalg.eigvalsh(hessian)
            choices = -np.outer(self._bounds, eigenvalues)
            slack = 0.05 * np.ptp(self._bounds) * np.ptp(eigenvalues) * bool(self._sampled.samples)
            return float((np.max if F.kind == "sup" else np.min)(choices, axis=0).sum()), slack
        factors = np.r_[-hessian.ravel(), -gradient, value, -1]
        rows = [[np.tensordot(factors, member, 1) for member in row] for row in self._rows]
        found = np.max([np.min(row, axis=0) for row in rows], axis=0)
        for control in reversed(F.controls):
            found = (np.max if control.role == "sup" else np.min)(found, axis=-1)
        drifts = (member[dimension**2 : -2] for member in itertools.chain(*self._rows))
        bends = np.abs(hessian.diagonal()) * self._sampled.grid.spacings / 2
        return float(found), max(np.tensordot(bends, np.abs(b), 1).max() for b in drifts)

    def _here(self, value: sympy.Expr) -> sympy.Expr:
        return value if value.is_Number else value.xreplace(self._values).evalf()

    def _coefficients(self, member: Member) -> Array:
        """[entry of A, then drift, discount and cost; one axis for each control]"""
        symbols = [control.symbol for control in self._F.controls]
        entries = map(
            self._here, (*itertools.chain(*member.matrix), *member.lower_order().values())
        )
        values = [
            complex(entry)
            if entry.is_number
            else sympy.lambdify(symbols, entry, dummify=True)(*self._controls)
            for entry in entries
        ]
        return as_real(np.broadcast_arrays(*values, *self._controls)[: len(values)])
