"""That a table's kernel takes the spec's own sup and inf, and that cut arms are parabolas."""

import numpy as np
import sympy
from sympy import Expr

from codegen.runtime.discrete.cut import ghost_weights
from codegen.runtime.operators.weights import Table
from codegen.scheme.stencil import F, Stencil, h
from codegen.spec.family import Extremal, Family
from codegen.spec.nodes import Larger, Where
from codegen.spec.problem import Problem


def optimisation_fault(problem: Problem, stencil: Stencil, table: Table) -> str | None:
    """A witness, if there is one."""
    operator, rows = problem.F, table.row_lengths
    if isinstance(operator, Extremal):
        is_grouped = max(rows) == 1 if operator.kind == "sup" else len(rows) == 1
    else:
        is_grouped = isinstance(operator, Family) and _is_grouped(operator, table)
    if not is_grouped:
        return "The table's rows are not the spec's: the sup is over rows, the inf within a row."
    if (len(rows) > 1 and not stencil.has_sup) or (max(rows) > 1 and not stencil.has_inf):
        return "The kernel does not take the sup over the table's rows and the inf within a row."
    if stencil.kind != "sectors":
        return None
    assert isinstance(operator, Extremal)
    if not _is_best_on_arc(stencil, 1 if operator.kind == "sup" else -1):
        return f"The rotation that is taken on an arc is not where F_h has its {operator.kind}."
    half = np.arctan2(table.inputs["sin_end"], table.inputs["cos_end"])[2:, 0]
    order = table.labels["angle"][2:].argsort()
    starts, ends = (table.labels["angle"][2:][order] + side * half[order] for side in (-1, 1))
    if np.abs(np.r_[starts, np.pi] - np.r_[-np.pi, ends]).max() > 1e-8:
        return "The arcs do not cover the circle of Pucci's extreme matrices."
    return None


def cut_arms_are_exact() -> bool:
    """Whether ghost values lie on the parabola through a node and the ends of its two arms."""
    near, far, slope, bend = sympy.symbols("near far slope bend", positive=True)
    own, other = ghost_weights(near, far)

    def fall(t: Expr) -> Expr:
        return -slope * t - bend * t**2

    return bool(sympy.cancel(own * fall(near) + other * fall(-far) - fall(1)) == 0)


def cut_arms_are_monotone() -> bool:
    """Whether a ghost difference weighs both true ones non-negatively, for arms of any length."""
    near, far = (1 / (1 + s) for s in sympy.symbols("s t", nonnegative=True))
    return all(sympy.factor(weight).is_nonnegative for weight in ghost_weights(near, far))


def _is_grouped(family: Family, table: Table) -> bool:
    """Each row must fix the sup's controls, and hold the same values of the inf's."""
    if not family.controls:
        return table.row_lengths == [len(row) for row in family.rows]
    if len(set(table.row_lengths)) > 1:
        return False
    for control in family.controls:
        values = table.labels[control.symbol.name].reshape(len(table.row_lengths), -1)
        if np.ptp(values, axis=int(control.role == "sup")).any():
            return False
    return True


def _is_best_on_arc(stencil: Stencil, sign: int) -> bool:
    """sign F_h is a constant plus a cos t + b sin t, and the kernel's t maximises that."""
    cos, sin = stencil.rotation
    along, across, cos_end, sin_end = map(stencil.named, ("along", "across", "cos_end", "sin_end"))
    unclipped = stencil.inlined(F, keeping=(cos, sin)).replace(Larger, lambda weight, _: weight)
    for turn, factor in ((cos, along), (sin, across)):
        if sympy.expand(sign * h**2 * unclipped.diff(turn) - stencil.inlined(factor)) != 0:
            return False
    chosen = [stencil.inlined(turn, keeping=(along, across)) for turn in (cos, sin)]
    length = sympy.sqrt(along**2 + across**2)
    if not all(isinstance(c, Where) and c.args[:2] == (along / length, cos_end) for c in chosen):
        return False
    # On the arc, the whole length, which Cauchy-Schwarz shows is the most; off it, the better end.
    free, end = ([choice.args[branch] for choice in chosen] for branch in (2, 3))
    is_top = sympy.simplify(along * free[0] + across * free[1] - length) == 0
    return is_top and end == [cos_end, Where(across, 0, sin_end, -sin_end)]
