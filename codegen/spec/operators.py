"""The operators that a spec may name. A matrix A stands for -tr(A D²u)."""

from collections.abc import Iterable, Mapping
from typing import Any

import sympy
from sympy import Expr, Symbol

from codegen.errors import ProblemError
from codegen.spec.assumptions import Written
from codegen.spec.expressions import expression, real_symbol
from codegen.spec.family import ControlSet, Determinant, Extremal, Family, Member, Resolved
from codegen.spec.matrices import read_matrix, read_vector


class Control(Written):
    """-tr(A D²u) - drift·Du + discount u - cost, for use wherever a matrix is.

    >>> Control(1, drift=[cos(alpha), sin(alpha)], cost=1)
    """

    def __init__(self, A: Any, drift: Any = None, discount: Any = 0, cost: Any = 0) -> None:
        self.A, self.drift = A, drift
        self.discount = expression(discount, "The discount", "F")
        self.cost = expression(cost, "The cost", "F")


class Operator(Written):
    """F, as written."""

    def resolve(self, dimension: int) -> Resolved:
        """F in that many dimensions, with sizes and symmetry checked."""
        raise NotImplementedError


class Linear(Operator):
    """-tr(A D²u), so that `Linear(1)` is -Δu."""

    def __init__(self, A: Any) -> None:
        self._A = A

    def resolve(self, dimension: int) -> Family:
        return Family(((_member(self._A, "the matrix", dimension),),))


class Bellman(Operator):
    """The sup or the inf over a list of matrices.

    >>> Bellman([1, Matrix([[2, 1], [1, 2]])], kind="inf")
    """

    def __init__(self, matrices: Iterable[Any], kind: str = "sup") -> None:
        self._matrices = _items(matrices, "Bellman takes a list of matrices, as Bellman([A, B])")
        self._kind = _kind(kind)

    def resolve(self, dimension: int) -> Family:
        members = [_member(A, f"matrix {k + 1}", dimension) for k, A in enumerate(self._matrices)]
        if self._kind == "inf":
            return Family((tuple(members),))
        return Family(tuple((member,) for member in members))


class Isaacs(Operator):
    """The sup over rows of the inf within a row, or over controls that a matrix holds.

    >>> Isaacs([[A, B], [C]])
    >>> Isaacs([[2, alpha], [alpha, beta]], sup={alpha: Interval(-1, 1)}, inf={beta: [1, 2]})
    """

    def __init__(
        self,
        family: Any,
        sup: Mapping[Symbol, Any] | None = None,
        inf: Mapping[Symbol, Any] | None = None,
    ) -> None:
        self._controls = (*_control_sets(sup, "sup"), *_control_sets(inf, "inf"))
        if self._controls:
            self._rows = [[family]]
        else:
            form = "Isaacs takes rows of matrices, as Isaacs([[A, B], [C]]), or sup= and inf="
            self._rows = [_items(row, form) for row in _items(family, form)]

    def resolve(self, dimension: int) -> Family:
        def name(i: int, j: int) -> str:
            return "the matrix" if self._controls else f"matrix {j + 1} in the family's row {i + 1}"

        rows = (
            tuple(_member(A, name(i, j), dimension) for j, A in enumerate(row))
            for i, row in enumerate(self._rows)
        )
        return Family(tuple(rows), self._controls)


class Pucci(Operator):
    """The sup or the inf over all matrices with lam I ≤ A ≤ Lam I.

    >>> Pucci(1, 3, kind="inf")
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
    """Makes the equation det D²u = f, for convex u."""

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


def _items(values: Any, form: str) -> list[Any]:
    is_list = isinstance(values, Iterable) and not isinstance(
        values, str | sympy.MatrixBase | Mapping
    )
    items = list(values) if is_list and getattr(values, "ndim", None) != 0 else []
    if not items:
        raise ProblemError(f"{form}. No list may be empty.", "F")
    return items


def _control_sets(sets: Any, role: str) -> list[ControlSet]:
    if not isinstance(sets, Mapping | None):
        raise ProblemError(
            f"Write {role}={{alpha: [0, 1]}} or {role}={{alpha: Interval(0, 1)}}.", "F"
        )
    controls = []
    for key, given in (sets or {}).items():
        symbol = real_symbol(key, "A control", "F")
        is_interval = isinstance(given, sympy.Interval)
        if isinstance(given, set | frozenset):
            given = sorted(given, key=sympy.default_sort_key)
        if is_interval:
            items = [given.start, given.end]
        elif isinstance(given, sympy.Set) and not given.is_finite_set:
            raise ProblemError(
                f"The control {symbol} needs a list or one Interval, not {given}.", "F"
            )
        else:
            items = _items(given, f"The control {symbol} needs a list of values or an Interval")
        values: list[Expr] = [expression(item, f"A value of {symbol}", "F") for item in items]
        controls.append(ControlSet(symbol, role, tuple(values), is_interval))
    return controls
