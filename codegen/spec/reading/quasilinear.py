"""Members that are linear in D²u alone, sorted into -tr(A D²u) - b·Du - l."""

import itertools

import sympy
from sympy import Expr, S

from codegen.spec.family import Matrix, Member, Quasilinear, State, by_product_rule
from codegen.spec.nodes import to_sympy
from codegen.spec.reading.choices import Game
from codegen.spec.reading.jet import JUMPING, JetSymbols, refusal
from codegen.spec.reading.monomials import Monomials, are_equal, monomials, take_shared, total
from codegen.spec.reading.orientation import require_elliptic
from codegen.spec.reading.rows import as_one_member
from codegen.spec.reading.signs import Signs
from codegen.spec.reading.structure import Structure


def quasilinear(game: Game, capacity: Expr, jet: JetSymbols, signs: Signs) -> Structure:
    """Of the game over the `capacity`. What all members have in u alone is the reaction, and f."""
    parts = [monomials(member, jet) for member in game.members()]
    matrices = [_take_matrix(own, jet) for own in parts]
    for matrix in matrices:
        require_elliptic(matrix, game.controls, jet, signs)
    if all(a == 0 for matrix in matrices for row in matrix for a in row):
        for own in parts:
            _require_no_shocks(own, jet)
    state = State(jet.u, jet.slope, tuple(jet.gradient))
    conductivities = _take_conduction(matrices, parts, state, jet)

    still = [_take(own, [k for k in own if not k.has(jet.slope, *jet.gradient)]) for own in parts]
    shared = take_shared(still, [control.symbol for control in game.controls])
    shared = monomials(total(shared) / capacity, jet)
    f = -shared.pop(S.One, S.Zero)
    members = (
        _member(matrix, own | rest, jet)
        for matrix, own, rest in zip(conductivities or matrices, parts, still, strict=True)
    )
    rows = tuple(tuple(itertools.islice(members, len(row))) for row in game.rows)
    family = as_one_member(rows, game.controls)
    F = Quasilinear(family.rows[0][0], state, family.controls, bool(conductivities), capacity)
    return Structure(F, S.One, S.Zero, total(shared), f)


def _take(parts: Monomials, keys: list[Expr]) -> Monomials:
    return {key: parts.pop(key) for key in keys}


def _take_matrix(parts: Monomials, jet: JetSymbols) -> Matrix:
    found = dict.fromkeys(jet.second, S.Zero)
    for key, coefficient in _take(parts, [key for key in parts if key.has(*jet.second)]).items():
        factor, second = key.as_independent(*jet.second, as_Add=False)
        if second not in found:
            raise refusal(
                f"The equation has the term {jet.shown(key * coefficient)}, which cannot be "
                "solved. Second derivatives may enter linearly, under Max, Min, Abs, Sup or Inf, "
                "or as det D²u."
            )
        found[second] -= coefficient * factor
    axes = range(len(jet.gradient))
    return tuple(
        tuple(found[jet.hessian[min(i, j), max(i, j)]] / (1 if i == j else 2) for j in axes)
        for i in axes
    )


def _take_conduction(
    matrices: list[Matrix], parts: list[Monomials], state: State, jet: JetSymbols
) -> list[Matrix]:
    """Each member's K, if each has what the product rule makes of div(K Du), and some K holds u.

    Those terms are then removed.
    """

    def holds(own: Monomials, expected: Monomials) -> bool:
        return all(are_equal(own.get(key, S.Zero), c) for key, c in expected.items())

    diagonals, gains = [_conductivity(matrix, jet) for matrix in matrices], []
    entries = sympy.Tuple(*itertools.chain(*diagonals))
    if not entries.has(jet.u) or any(jet.jumps_with_u(part) for part in entries.atoms(*JUMPING)):
        return []
    # With |Du| in K the conservative form is not monotone, so it is kept for where fronts may be.
    if entries.has(jet.slope) and not (jet.time or 0 in entries.xreplace({jet.u: S.Zero})):
        return []
    for matrix, diagonal, own in zip(matrices, diagonals, parts, strict=True):
        expected, gain = by_product_rule(diagonal, state)
        gains.append(monomials(-gain, jet))
        pairs = zip(itertools.chain(*matrix), itertools.chain(*expected), strict=True)
        if any(k.has(*jet.gradient) for k in diagonal) or not holds(own, gains[-1]):
            return []
        if any(monomials(a - b, jet) for a, b in pairs):
            return []
    for own, gain in zip(parts, gains, strict=True):
        _take(own, list(gain))
    return [tuple(map(tuple, sympy.diag(*diagonal).tolist())) for diagonal in diagonals]


def _conductivity(matrix: Matrix, jet: JetSymbols) -> list[Expr]:
    """A guess at K's diagonal. One that holds |Du| is a scalar: A's eigenvalue across Du."""
    diagonal = [row[i] for i, row in enumerate(matrix)]
    if not any(a.has(jet.slope) for a in diagonal):
        return diagonal
    if len(diagonal) > 1:
        return [diagonal[-1].xreplace({jet.gradient[-1]: S.Zero})] * len(diagonal)
    # In 1D, A is the derivative of K |Du|, which is easily undone if it is a sum of powers.
    parts = monomials(diagonal[0], jet)
    return [
        total({key: c / (1 + key.as_powers_dict()[jet.slope] or 1) for key, c in parts.items()})
    ]


def _transport(parts: Monomials, p: Expr, jet: JetSymbols) -> list[Expr]:
    """The monomials that are that derivative times a function of u."""
    return [key for key in parts if not (key / p).has(jet.slope, *jet.gradient)]


def _require_no_shocks(parts: Monomials, jet: JetSymbols) -> None:
    for key in (key for p in jet.gradient for key in _transport(parts, p, jet) if key.has(jet.u)):
        raise refusal(
            f"The equation has the term {jet.shown(key * parts[key])}, which cannot be solved. It "
            "is a conservation law with no diffusion, whose shocks need a scheme of another kind. "
            "Add a little diffusion, or integrate it once in space, to get a Hamilton-Jacobi "
            "equation."
        )


def _member(matrix: Matrix, parts: Monomials, jet: JetSymbols) -> Member:
    drift = tuple(
        -total({key / p: c for key, c in _take(parts, _transport(parts, p, jet)).items()})
        for p in jet.gradient
    )
    member = Member("the matrix", matrix, drift, S.Zero, -total(parts))
    return member.map(to_sympy)
