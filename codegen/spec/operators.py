"""The operators that a spec may name. A matrix A stands for -tr(A D²u)."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy
from sympy import Expr, Symbol

from codegen.errors import ProblemError
from codegen.spec.assumptions import Written
from codegen.spec.calculus import Extreme, Inf, Sup, coordinates_of, gradient
from codegen.spec.controls import control_sets, items_of
from codegen.spec.expressions import expression
from codegen.spec.family import (
    Determinant,
    Extremal,
    Family,
    Member,
    Resolved,
    determinant,
    sup_inf,
)
from codegen.spec.matrices import read_matrix, read_vector


class Control(Written):
    """A linear operator with lower-order terms, for use wherever a matrix may stand.

    It is -tr(A D²u) - drift·Du + discount u - cost.

    Args:
        A: The diffusion matrix, or a number for that multiple of the identity. It may be 0.
        drift: A list with one entry for each coordinate.
        discount: At least 0.
        cost: The running cost, which acts as more of f.

    Raises:
        ProblemError: If the discount or the cost is not a SymPy expression or a number.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Control, Linear, Problem, build
        >>> x = symbols("x")
        >>> walk = Control(0, drift=[-2], cost=1)  # u is the time to reach 0 at a speed of 2
        >>> problem = Problem(Box({x: (0, 1)}), Linear(walk), f=0, g=0)
        >>> round(build(problem).solve().at(0.5), 6)
        0.25
    """

    def __init__(self, A: Any, drift: Any = None, discount: Any = 0, cost: Any = 0) -> None:
        self.A, self.drift = A, drift
        self.discount = expression(discount, "The discount", "F")
        self.cost = expression(cost, "The cost", "F")


class Operator(Written):
    """F, as written. Applied to the unknown function, it is an expression for an `equation`."""

    def __call__(self, u: Expr, coordinates: Sequence[Symbol] | None = None) -> Expr:
        axes = coordinates_of(u, coordinates)
        F, slopes = self.resolve(len(axes)), gradient(u, axes)
        if isinstance(F, Extremal):
            return Extreme(u, F.lam, F.Lam, sympy.Integer(F.kind == "sup"), sympy.Tuple(*axes))
        rows = [gradient(slope, axes) for slope in slopes]
        hessian = [entry for i, row in enumerate(rows) for entry in row[i:]]
        if isinstance(F, Determinant):
            return determinant(hessian)
        assert isinstance(F, Family)
        value = sup_inf(F.rows, u, list(slopes), hessian)
        for control in reversed(F.controls):
            values = sympy.Interval(*control.values) if control.is_interval else control.values
            value = (Sup if control.role == "sup" else Inf)(value, {control.symbol: values})
        return value

    def resolve(self, dimension: int) -> Resolved:
        """F in that many dimensions, with sizes and symmetry checked."""
        raise NotImplementedError


class Linear(Operator):
    """The operator -tr(A D²u), so that `Linear(1)` is -Δu.

    Args:
        A: A symmetric, positive semidefinite matrix, as a SymPy matrix, nested lists or an array; a
            number, for that multiple of the identity; or a `Control`.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, build
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
        >>> round(build(problem).solve().at(0), 6)
        1.0
    """

    def __init__(self, A: Any) -> None:
        self._A = A

    def resolve(self, dimension: int) -> Family:
        return Family(((_member(self._A, "the matrix", dimension),),))


class Bellman(Operator):
    """The greatest or the least of several linear operators: a Hamilton-Jacobi-Bellman operator.

    Args:
        matrices: A list of anything that `Linear` takes.
        kind: "sup" or "inf".

    Raises:
        ProblemError: If the list is empty, or `kind` is neither of those.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Bellman, Box, Problem, build
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Bellman([1, 4]), f=2, g=0)
        >>> solution = build(problem).solve()
        >>> round(solution.at(0), 6), int(solution.policy["alpha"][50])  # the second is the greater
        (0.25, 1)
    """

    def __init__(self, matrices: Iterable[Any], kind: str = "sup") -> None:
        self._matrices = items_of(matrices, "Bellman takes a list of matrices, as Bellman([A, B])")
        self._kind = _kind(kind)

    def resolve(self, dimension: int) -> Family:
        members = [_member(A, f"matrix {k + 1}", dimension) for k, A in enumerate(self._matrices)]
        if self._kind == "inf":
            return Family((tuple(members),))
        return Family(tuple((member,) for member in members))


class Isaacs(Operator):
    """A sup of infs of linear operators, as in a game of two players.

    Args:
        family: Rows of anything that `Linear` takes: the sup is over the rows, and the inf within a
            row. Or, with `sup` or `inf`, one matrix or `Control` that holds the controls' symbols.
        sup: `{symbol: values}` for the controls of the sup. The values are a list or an `Interval`.
        inf: The same for the inf.

    Raises:
        ProblemError: If a row or a set of values is empty, or is not a list.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Isaacs, Problem, build
        >>> x, a = symbols("x a")
        >>> F = Isaacs(a, sup={a: [1, 4]})  # the same as Isaacs([[1], [4]])
        >>> round(build(Problem(Box({x: (-1, 1)}), F, f=2, g=0)).solve().at(0), 6)
        0.25
    """

    def __init__(
        self,
        family: Any,
        sup: Mapping[Symbol, Any] | None = None,
        inf: Mapping[Symbol, Any] | None = None,
    ) -> None:
        self._controls = (*control_sets(sup, "sup"), *control_sets(inf, "inf"))
        if self._controls:
            self._rows = [[family]]
        else:
            form = "Isaacs takes rows of matrices, as Isaacs([[A, B], [C]]), or sup= and inf="
            self._rows = [items_of(row, form) for row in items_of(family, form)]

    def resolve(self, dimension: int) -> Family:
        def name(i: int, j: int) -> str:
            return "the matrix" if self._controls else f"matrix {j + 1} in the family's row {i + 1}"

        rows = (
            tuple(_member(A, name(i, j), dimension) for j, A in enumerate(row))
            for i, row in enumerate(self._rows)
        )
        return Family(tuple(rows), self._controls)


class Pucci(Operator):
    """Pucci's extremal operator: the sup or the inf of -tr(A D²u) over lam I ≤ A ≤ Lam I.

    Args:
        lam: The least eigenvalue that A may have, at least 0.
        Lam: The greatest.
        kind: "sup" or "inf".

    Raises:
        ProblemError: Unless 0 ≤ lam ≤ Lam.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Problem, Pucci, build
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Pucci(1, 4), f=2, g=0)
        >>> round(build(problem).solve().at(0), 6)
        0.25
    """

    def __init__(self, lam: Any, Lam: Any, kind: str = "sup") -> None:
        self._lam, self._Lam = expression(lam, "lam", "F"), expression(Lam, "Lam", "F")
        self._kind = _kind(kind)
        if self._lam.is_negative or (self._Lam - self._lam).is_negative:
            raise ProblemError(
                f"Pucci needs 0 <= lam <= Lam, not lam = {lam} and Lam = {Lam}.", "F"
            )

    def resolve(self, dimension: int) -> Resolved:
        if self._lam == self._Lam:
            return Linear(self._lam).resolve(dimension)
        if dimension == 1:
            return Bellman([self._lam, self._Lam], self._kind).resolve(dimension)
        return Extremal(self._lam, self._Lam, self._kind)


class MongeAmpere(Operator):
    """Makes the whole equation det D²u = f, for a convex u and an f of at least 0.

    It has no arguments. It goes with obstacles, but with no θ and no other term.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, MongeAmpere, Problem, build
        >>> x, y = symbols("x y")
        >>> problem = Problem(Box({x: (-1, 1), y: (-1, 1)}), MongeAmpere(), f=4, g=x**2 + y**2)
        >>> round(build(problem).solve(n=32).at(0.5, 0), 6)
        0.25
    """

    def __init__(self) -> None:
        pass

    def resolve(self, dimension: int) -> Determinant:
        return Determinant()


def _member(value: Any, name: str, dimension: int) -> Member:
    control = value if isinstance(value, Control) else Control(value)
    drift = read_vector(
        [0] * dimension if control.drift is None else control.drift, name, dimension
    )
    return Member(
        name, read_matrix(control.A, name, dimension), drift, control.discount, control.cost
    )


def _kind(kind: Any) -> str:
    if kind not in ("sup", "inf"):
        raise ProblemError(f"kind must be 'sup' or 'inf', not {kind!r}.", "F")
    return kind
