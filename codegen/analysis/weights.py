"""Stencil weights as expressions, for families whose directions are known in advance."""

import itertools
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Expr

from codegen.analysis.derive import MOST_LISTED
from codegen.analysis.inequalities import Scope, decide
from codegen.analysis.nodes import Larger, Magnitude
from codegen.runtime.operators import selling
from codegen.spec.family import Extremal, Member
from codegen.spec.problem import Problem

Vector = tuple[int, ...]
_MOST_DIRECTIONS = 16
_BOXES = 100


class Weighted(NamedTuple):
    """A member, with A = Σ weight · e eᵀ over the directions e."""

    member: Member
    weights: dict[Vector, Expr]


def weigh(problem: Problem) -> list[list[Weighted]] | None:
    """The family's rows with their weights, or None if they are for a table to hold."""
    rows = None if isinstance(problem.F, Extremal) else problem.F.listed(MOST_LISTED)
    if rows is None:
        return None
    weighted = []
    for row in rows:
        found = [(member, _weights(member, problem)) for member in row]
        if any(weights is None for _, weights in found):
            return None
        weighted.append([Weighted(member, weights or {}) for member, weights in found])
    directions = {e for row in weighted for entry in row for e in entry.weights}
    return weighted if len(directions) <= _MOST_DIRECTIONS else None


def margin(member: Member, row: int) -> Expr:
    """By how much a row's diagonal entry exceeds the rest of it."""
    others = (entry for column, entry in enumerate(member.matrix[row]) if column != row)
    return member.matrix[row][row] - sum(abs(a) if a.is_number else Magnitude(a) for a in others)


def dominant_weights(member: Member) -> dict[Vector, Expr]:
    """The paper's weights: each margin on its axis, and |a_ij| on the diagonal of a_ij's sign."""
    dimension = len(member.matrix)
    axes = np.eye(dimension, dtype=int)
    weights = {tuple(axes[i].tolist()): margin(member, i) for i in range(dimension)}
    for (i, j), sign in itertools.product(itertools.combinations(range(dimension), 2), (1, -1)):
        entry = sign * member.matrix[i][j]
        part = sympy.Max(entry, 0) if entry.is_number else Larger(entry, 0)
        weights[tuple((axes[i] + sign * axes[j]).tolist())] = part
    return {direction: weight for direction, weight in weights.items() if weight != 0}


def _weights(member: Member, problem: Problem) -> dict[Vector, Expr] | None:
    member = member.map(exactly)
    if all(entry.is_number for entry in member.upper()):
        return _numeric_weights(member)
    dimension = len(member.matrix)
    if all(member.matrix[i][j] == 0 for i, j in itertools.combinations(range(dimension), 2)):
        return dominant_weights(member)
    # The kernel must be right for every value of the parameters, so it may depend on none.
    used = (value for argument, value in problem.expressions() if argument == "domain")
    if any(value.has(*problem.parameters) for value in (*member.upper(), *used)):
        return None
    scope = Scope.of(problem, {symbol.name: value for symbol, value in problem.parameters.items()})
    verdicts = (decide(margin(member, row), scope, False, _BOXES) for row in range(dimension))
    return dominant_weights(member) if all(verdict.holds for verdict in verdicts) else None


def _numeric_weights(member: Member) -> dict[Vector, Expr] | None:
    if not all(entry.is_real for entry in member.upper()):
        return None
    weights = dominant_weights(member)
    if all(weight.is_nonnegative for weight in weights.values()):
        return weights or None
    matrix = np.array(member.matrix, float)
    eigenvalues = np.linalg.eigvalsh(matrix)
    if not 0 < eigenvalues[-1] <= 2 * selling.MOST_ANISOTROPY * eigenvalues[0]:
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
