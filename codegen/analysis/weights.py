"""Stencil weights as expressions, for families whose directions are known in advance."""

import itertools
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from codegen.analysis.derive import MOST_LISTED
from codegen.analysis.inequalities import Scope, decide
from codegen.runtime.operators import selling
from codegen.runtime.schemes import DEFAULT
from codegen.runtime.schemes.scheme import Scheme
from codegen.spec.family import Determinant, Member
from codegen.spec.nodes import Larger, Magnitude, Smaller
from codegen.spec.problem import Problem

Vector = tuple[int, ...]
ByDirection = dict[Vector, Expr]
_MOST_DIRECTIONS = 16  # beyond which unrolled code is longer to compile than a table is to read
_BOXES = 100  # of interval arithmetic: few, since a doubt only costs the unrolling


class Weighted(NamedTuple):
    """A member, with A = Σ weight · e eᵀ over the directions e."""

    member: Member
    weights: ByDirection


class Weights(NamedTuple):
    """The family's rows. Each member is its weights, plus any `isotropic` part times I."""

    rows: list[list[Weighted]]
    isotropic: Expr | None = None


def reserve(problem: Problem, scheme: Scheme) -> Fraction | None:
    """The scheme's `reserve` for this problem."""
    if isinstance(problem.F, Determinant):
        return None
    return scheme.reserve(problem.has_slope, problem.F.has_drift)


def weigh(problem: Problem, scheme: Scheme = DEFAULT) -> Weights | None:
    """The weights, or None if they are for a table to hold."""
    rows = problem.F.listed(MOST_LISTED)
    if (
        rows is None or problem.novelties()
    ):  # whose spacings may differ, and with them its directions
        return None
    members, isotropic = [member.map(exactly) for row in rows for member in row], None
    if reserve(problem, scheme) is None:
        found = [_weights(member, problem) for member in members]
    else:
        isotropic, found = _with_isotropic_part(members, problem)
    if None in found or len({e for weights in found for e in weights or ()}) > _MOST_DIRECTIONS:
        return None
    remaining = (weights or {} for weights in found)
    return Weights([[Weighted(m, next(remaining)) for m in row] for row in rows], isotropic)


def _with_isotropic_part(
    members: list[Member], problem: Problem
) -> tuple[Expr, list[ByDirection | None]]:
    """That is the least margin of dominance or, if that is less, half the least eigenvalue."""
    axes = range(len(members[0].matrix))
    margins = {margin(member, row) for member in members for row in axes}
    numbers = [value for value in margins if value.is_number]
    if not all(value.is_real for value in numbers):
        return sympy.S.Zero, [None]
    others = sorted(margins.difference(numbers), key=sympy.default_sort_key)
    isotropic = Smaller.of([*others, *sorted(numbers)[:1]])
    if all(entry.is_number for member in members for entry in member.upper()):
        least = np.linalg.eigvalsh(np.array([member.matrix for member in members], float)).min()
        isotropic = max(isotropic, sympy.Rational(f"{0.95 * least / 2:.1e}"))
        lowered = [_lowered(member, isotropic) for member in members]
        return isotropic, [_numeric_weights(member) if least > 0 else None for member in lowered]
    return isotropic, [
        dominant_weights(_lowered(member, isotropic)) if _is_dominant(member, problem, 8) else None
        for member in members
    ]


def _lowered(member: Member, isotropic: Expr) -> Member:
    rows = enumerate(member.matrix)
    matrix = (tuple(a - isotropic * int(i == j) for j, a in enumerate(row)) for i, row in rows)
    return member._replace(matrix=tuple(matrix))


def margin(member: Member, row: int) -> Expr:
    """By how much a row's diagonal entry exceeds the rest of it."""
    others = (entry for column, entry in enumerate(member.matrix[row]) if column != row)
    return member.matrix[row][row] - sum(abs(a) if a.is_number else Magnitude(a) for a in others)


def dominant_weights(member: Member) -> ByDirection:
    """The paper's weights: each margin on its axis, and |a_ij| on the diagonal of a_ij's sign."""
    dimension = len(member.matrix)
    axes = np.eye(dimension, dtype=int)
    weights = {tuple(axes[i].tolist()): margin(member, i) for i in range(dimension)}
    for (i, j), sign in itertools.product(itertools.combinations(range(dimension), 2), (1, -1)):
        entry = sign * member.matrix[i][j]
        part = sympy.Max(entry, 0) if entry.is_number else Larger(entry, 0)
        weights[tuple((axes[i] + sign * axes[j]).tolist())] = part
    return {direction: weight for direction, weight in weights.items() if weight != 0}


def _weights(member: Member, problem: Problem) -> ByDirection | None:
    if all(entry.is_number for entry in member.upper()):
        return _numeric_weights(member) or None
    return dominant_weights(member) if _is_dominant(member, problem) else None


def _is_dominant(member: Member, problem: Problem, parts: int = 0) -> bool:
    """Whether every row provably is, with one of so many `parts` of its diagonal to spare."""
    axes = range(len(member.matrix))
    if all(member.matrix[i][j] == 0 for i, j in itertools.combinations(axes, 2)):
        return True
    # The kernel must be right for every value of the parameters, so it may depend on none.
    used = (value for argument, value in problem.expressions() if argument == "domain")
    if any(value.has(*problem.parameters) for value in (*member.upper(), *used)):
        return False
    scope = Scope.of(problem, {symbol.name: value for symbol, value in problem.parameters.items()})
    spare = (margin(member, i) - (member.matrix[i][i] / parts if parts else 0) for i in axes)
    return all(decide(claim, scope, False, _BOXES).holds for claim in spare)


def _numeric_weights(member: Member) -> ByDirection | None:
    if not all(entry.is_real for entry in member.upper()):
        return None
    weights = dominant_weights(member)
    if all(weight.is_nonnegative for weight in weights.values()):
        return weights
    matrix = np.array(member.matrix, float)
    eigenvalues = np.linalg.eigvalsh(matrix)
    if not 0 < eigenvalues[-1] <= 3 * selling.MOST_ANISOTROPY * eigenvalues[0]:
        return None  # the checks will say what is wrong
    # Floating point finds the directions. The weights that go with them are then exact.
    found = selling.decompose(matrix[None])[1][0].tolist()
    directions = [max(tuple(e), tuple(-entry for entry in e)) for e in found]
    pairs = list(itertools.combinations_with_replacement(range(len(matrix)), 2))
    system = sympy.Matrix([[e[i] * e[j] for e in directions] for i, j in pairs])
    weights = dict(zip(directions, system.inv() * sympy.Matrix(member.upper()), strict=True))
    if not all(weight.is_nonnegative for weight in weights.values()):
        return None
    return {direction: weight for direction, weight in weights.items() if weight != 0}


def exactly(value: Expr) -> Expr:
    """The expression with each float as the fraction that it is."""
    if value.is_Atom:
        return sympy.Rational(value) if value.is_Float else value
    return value.xreplace({number: sympy.Rational(number) for number in value.atoms(sympy.Float)})
