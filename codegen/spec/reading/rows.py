"""Rows of members beside controls, as one member with more controls."""

import itertools
from collections.abc import Sequence

import sympy
from sympy import Expr, S

from codegen.spec.family import ControlSet, Family, Member, Rows
from codegen.spec.reading.choices import fresh


def as_one_member(rows: Rows, controls: Sequence[ControlSet]) -> Family:
    """The controls alpha and beta pick a row and a member of it, if there is a choice."""
    members = list(itertools.chain.from_iterable(rows))
    held = (s for m in members for c in m.coefficients() for s in c.free_symbols)
    taken = {s.name for s in (*held, *(control.symbol for control in controls))}
    alpha, beta = fresh("alpha", taken), fresh("beta", taken)

    def merged(place: int) -> Expr:
        table = [[_flat(member)[place] for member in row] for row in rows]
        return _chosen(alpha, [_chosen(beta, row) for row in table])

    d, entries = len(members[0].drift), map(merged, itertools.count())
    matrix = tuple(tuple(itertools.islice(entries, d)) for _ in range(d))
    drift = tuple(itertools.islice(entries, d))
    member = Member("the matrix", matrix, drift, next(entries), next(entries))
    indices = [
        ControlSet(index, role, tuple(map(S, range(count))), False)
        for index, role, count in ((alpha, "sup", len(rows)), (beta, "inf", max(map(len, rows))))
        if count > 1
    ]
    return Family(((member,),), tuple(sorted([*controls, *indices], key=lambda c: c.role != "sup")))


def _chosen(index: Expr, values: list[Expr]) -> Expr:
    pieces = [(value, index < k + S.Half) for k, value in enumerate(values[:-1])]
    return sympy.Piecewise(*pieces, (values[-1], True))


def _flat(member: Member) -> list[Expr]:
    return [*itertools.chain.from_iterable(member.matrix), *member.lower_order().values()]
