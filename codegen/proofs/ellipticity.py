"""Ellipticity and diagonal dominance, over the closed domain and all the controls."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from codegen.analysis.inequalities import Point, Scope, Verdict, decide
from codegen.analysis.time_limit import within
from codegen.analysis.weights import exactly, margin, reserve
from codegen.errors import ProblemError
from codegen.proofs.check import SECONDS, Check, of_phases
from codegen.runtime.arrays import Array
from codegen.runtime.operators import pucci, selling
from codegen.runtime.operators import survey as faults
from codegen.runtime.operators.table import member_count, surveyed_members
from codegen.runtime.problem.equation import Equation
from codegen.runtime.schemes.scheme import Scheme
from codegen.scheme.operator import has_sectors
from codegen.spec.family import Determinant, Extremal, Family, Member, Phased, determinant
from codegen.spec.problem import Problem

_SAMPLES = 17  # of each interval of controls
_MOST_MATRICES = 200_000  # whose eigenvalues take a fraction of a second
_QUICK_BOXES, _BOXES = 40, 4000  # of interval arithmetic, before and after simplifying

_elliptic, _dominant = (functools.partial(Check, name) for name in ("ellipticity", "dominance"))


class _Claim(NamedTuple):
    """`value` > 0 for a minor, and ≥ 0 for a weak minor, a discount or the margin of a row."""

    member: Member
    kind: str
    value: Expr
    row: int = 0


def check_operator(problem: Problem, equation: Equation, scheme: Scheme) -> list[Check]:
    """The checks named ellipticity and dominance."""
    if isinstance(problem.F, Determinant):
        return [
            _elliptic("proved", "Degenerate elliptic: a sup over semidefinite matrices."),
            _dominant("proved", "Selling's superbases give non-negative weights."),
        ]
    if isinstance(problem.F, Phased):
        phases = zip(problem.phases().values(), equation.phases().values(), strict=True)
        found = [check_operator(*phase, scheme) for phase in phases]
        return [of_phases(*pair) for pair in zip(*found, strict=True)]
    operator = _Operator(problem, equation)
    ellipticity = operator.ellipticity()
    dominance = operator.dominance(scheme, ellipticity)
    if reserve(problem, scheme) and dominance.status != "failed":
        note = " The centred scheme keeps some diffusion for the axes, and may need longer arms."
        dominance = dataclasses.replace(dominance, detail=dominance.detail + note)
    return [ellipticity, dominance]


class _Operator:
    def __init__(self, problem: Problem, equation: Equation) -> None:
        self._problem, self._equation = problem, equation
        self._scope = Scope.of(problem, equation.parameters)
        self._points = _sample_points(equation)
        self._sampled = surveyed_members(equation, self._points, _SAMPLES)
        # A coefficient need be finite only at the nodes that are solved for, and is judged there.
        if 0.5 < (finite := self._sampled.is_finite()).mean() < 1:
            self._points = [axis[finite] for axis in self._points]
            self._sampled = surveyed_members(equation, self._points, _SAMPLES)
        self._survey = faults.survey(equation, self._sampled, self._points)
        self._about = about = equation.about.operator
        self._where = f"at {self._points[0].size} points" if about.varies else ""
        if about.is_sampled or not self._where:
            self._where = f"{self._where} for {sum(self._sampled.row_lengths)} members".strip()
        self._is_exhaustive = not (about.varies or about.is_sampled)

    def ellipticity(self, strict: bool = True) -> Check:
        found = self._survey
        for kind in ("ellipticity", "singularity", "discount"):
            if kind in found.faults:
                return _elliptic("failed", found.faults[kind], (), kind == "singularity")
        strict, is_proved = strict and not found.is_singular, True
        for claim, verdict in self._doubts(self._positivity(strict)):
            is_proved = False
            if verdict.point is None:
                continue
            matrix, place = self._at(claim.member, verdict.point)
            name = claim.member.name
            if claim.kind == "discount":
                if verdict.holds is False:
                    return _elliptic("failed", faults.negative_discount(name, place))
                continue
            least = np.linalg.eigvalsh(matrix)[0] if np.isfinite(matrix).all() else np.nan
            if not least >= -1e-12 * found.Lam and (verdict.holds is False or least < 0):
                return _elliptic("failed", faults.not_elliptic(name, least, place))
            # A zero that falls between floating-point numbers is approached but never hit.
            if strict and (verdict.holds is False or least <= 1e-14 * found.lam):
                if not self._problem.novelties():
                    return _elliptic("failed", faults.only_degenerate(name, place), (), True)
                return self.ellipticity(strict=False)
        if not strict:
            where = "on the closed domain for all controls" if is_proved else self._where
            detail = (
                f"Degenerate elliptic: positive semidefinite {where}, with Λ = {found.Lam:.6g}. "
                "The scheme is still monotone, but u may have kinks, and the order may fall to 1 "
                "where diffusion vanishes. Time or a discount then gives uniqueness."
            )
            return _elliptic("proved" if is_proved else "sampled", detail)
        constants = f"λ = {found.lam:.6g}, Λ = {found.Lam:.6g}"
        if not is_proved:
            return _elliptic("sampled", f"{constants} {self._where}; no proof was found.")
        if self._is_exhaustive or (self._about.pucci and not self._about.varies):
            return _elliptic("proved", f"Uniformly elliptic, with {constants}.")
        detail = (
            f"Positive definite on the closed domain for all controls. Sampled {self._where}: "
            f"{constants}."
        )
        return _elliptic("proved", detail)

    def dominance(self, scheme: Scheme, ellipticity: Check) -> Check:
        fault, is_proved = self._survey.faults.get("dominance"), True
        matrices = self._sampled.matrices.reshape(-1, *self._sampled.matrices.shape[2:])
        for claim, verdict in () if fault else self._doubts(self._margins()):
            is_proved = False
            if verdict.holds is False and verdict.point is not None:
                matrix, place = self._at(claim.member, verdict.point)
                fault = faults.not_dominant(claim.member.name, claim.row, place)
                matrices = np.concatenate([matrices, matrix[None]])
                break
        if fault is None:
            if is_proved:
                return _dominant("proved", "Diagonally dominant: the nearest neighbours suffice.")
            return _dominant("sampled", f"Diagonally dominant {self._where}; no proof was found.")
        if ellipticity.status == "failed":
            return _dominant("failed", f"{fault} Without ellipticity no wider stencil helps.")
        if scheme.needs_dominance:
            return _dominant("failed", f"{fault} {faults.needs_dominance(scheme)}")
        if too_wide := self._survey.faults.get("anisotropy"):
            return _dominant("failed", too_wide)
        if self._problem.novelties() and not has_sectors(self._problem):
            detail = (
                f"{fault} Selling's decomposition gives non-negative weights on a wider stencil, "
                "which depends on the spacings. Beyond its reach, diffusion is added."
            )
            return _dominant(ellipticity.status, detail)
        if has_sectors(self._problem):
            _, vectors, parts = pucci.sectors(self._survey.lam, self._survey.Lam)
            directions = selling.index_directions(np.abs(parts).sum(axis=2), vectors)[0]
        else:
            directions = selling.index_directions(*selling.decompose(matrices))[0]
        detail = (
            f"{fault} Selling's decomposition gives non-negative weights on a wider stencil: "
            f"{len(directions)} directions, of reach {np.abs(directions).max()}"
        )
        if self._is_exhaustive:
            return _dominant("proved", f"{detail}.")
        return _dominant("sampled", f"{detail} {self._where}.")

    @functools.cached_property
    def _members(self) -> list[Member]:
        F = self._problem.F
        if isinstance(F, Family):
            return [member.map(exactly) for member in F.members()]
        assert isinstance(F, Extremal)
        # Of all Pucci's matrices, this one has the least eigenvalue and the least dominant row.
        dimension = self._equation.dimension
        root = sympy.sqrt(dimension)
        axis = sympy.Matrix([root - 1, *[1] * (dimension - 1)])
        worst = F.lam * sympy.eye(dimension) + (F.Lam - F.lam) * axis * axis.T / axis.dot(axis)
        zero = sympy.S.Zero
        rows = tuple(map(tuple, worst.tolist()))
        return [Member("the Pucci operator's worst matrix", rows, (), zero, zero)]

    def _positivity(self, strict: bool) -> Iterator[_Claim]:
        """Definite matrices need the leading minors, and semidefinite ones all principal minors."""
        F, kind = self._problem.F, "minor" if strict else "weak minor"
        axes = range(self._equation.dimension)
        for member in self._members:
            if isinstance(F, Extremal):
                yield from (_Claim(member, kind, bound) for bound in (F.lam, F.Lam))
                continue
            matrix = member.matrix
            blocks = [rows for k in axes for rows in itertools.combinations(axes, k + 1)]
            if all(entry == 0 for i, row in enumerate(matrix) for entry in row[i + 1 :]):
                blocks = blocks[: len(axes)]
            elif strict:
                blocks = [rows for rows in blocks if rows[-1] == len(rows) - 1]
            yield from (_Claim(member, kind, _minor(matrix, rows)) for rows in blocks)
            yield _Claim(member, "discount", member.discount)

    def _margins(self) -> Iterator[_Claim]:
        for member, row in itertools.product(self._members, range(self._equation.dimension)):
            yield _Claim(member, "margin", margin(member, row), row)

    def _doubts(self, claims: Iterable[_Claim]) -> Iterator[tuple[_Claim, Verdict]]:
        """The claims that were refuted, or not decided in the time that they share."""
        deadline = time.monotonic() + SECONDS
        for claim in claims:
            verdict = self._decide(claim.value, claim.kind == "minor", deadline - time.monotonic())
            if not verdict.holds:
                yield claim, verdict

    def _decide(self, value: Expr, strict: bool, seconds: float) -> Verdict:
        scope = self._scope
        if value.is_Rational:
            return Verdict(value.p > 0 if strict else value.p >= 0, {})
        if seconds <= 0:
            return Verdict(None)
        verdict = within(seconds / 3, lambda: decide(value, scope, strict, _QUICK_BOXES))
        if verdict is None or verdict.holds is None:
            # Intervals cannot see that cos² + sin² is 1.
            simpler = within(seconds / 3, lambda: sympy.simplify(value.xreplace(scope.values)))
            tidy = value if simpler is None else simpler
            verdict = within(seconds / 3, lambda: decide(tidy, scope, strict, _BOXES)) or verdict
        return verdict or Verdict(None)

    def _at(self, member: Member, point: Point) -> tuple[Array, str]:
        """The member's matrix at a point that may leave out symbols that did not matter."""
        scope = self._scope
        anywhere = {symbol: float(side.a) for symbol, side in scope.ranges.items()}
        anywhere |= {symbol: float(values[0]) for symbol, values in scope.choices.items()}
        anywhere |= dict(zip(self._problem.coordinates, np.array(self._points)[:, 0], strict=True))
        where = anywhere | point
        values = scope.values | {symbol: sympy.Float(value) for symbol, value in where.items()}
        numbers = [[entry.xreplace(values).evalf() for entry in row] for row in member.matrix]
        matrix = np.array([[float(a) if a.is_real else np.nan for a in row] for row in numbers])
        place = ", ".join(f"{symbol} = {value:.10g}" for symbol, value in where.items())
        return matrix, f" at {place}" if point else ""


def _minor(matrix: tuple[tuple[Expr, ...], ...], rows: tuple[int, ...]) -> Expr:
    """A principal minor."""
    return determinant([matrix[i][j] for i, j in itertools.combinations_with_replacement(rows, 2)])


def _sample_points(equation: Equation) -> list[Array]:
    """A lattice over the closed domain, corners included."""
    if not equation.about.operator.varies:
        return [np.array([lo]) for lo, _ in equation.domain.bounds]
    wanted = min(4096, _MOST_MATRICES / member_count(equation, _SAMPLES))
    for count in (wanted, 2e6):
        cells = 2 * max(1, round(count ** (1 / equation.dimension) / 2))
        if (points := equation.domain.samples(np.linspace(0, 1, cells + 1)))[0].size:
            return [axis[:: 1 + int(axis.size / (2 * wanted))] for axis in points]
    raise ProblemError("The domain seems empty: no point of its box keeps its condition.", "domain")
