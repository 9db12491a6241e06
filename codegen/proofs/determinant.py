"""That Monge-Ampère's stencil is its Bellman form."""

import numpy as np
import sympy

from codegen.proofs.check import Check
from codegen.proofs.optimisation import cut_arms_are_exact
from codegen.proofs.tables import recomposed
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.scheme.stencil import F, Stencil, h
from codegen.spec.nodes import Larger

_FORMULA = (
    r"\sup_{A \ge 0,\ \operatorname{tr} A = 1} "
    r"\left(d (f \det A)^{1/d} - \operatorname{tr}(A D^2 u)\right) = 0"
)


def check_determinant(stencil: Stencil, discrete: Discretisation) -> Check:
    """Consistency."""
    is_closed = stencil.kind == "superbases"
    fault = (_fault_on_superbases if is_closed else _fault_in_table)(stencil, discrete)
    if fault or not cut_arms_are_exact():
        return Check("consistency", "failed", fault or "Cut arms are not on the parabola.")
    members = len(discrete.table.row_lengths)
    held = (
        f"the matrices of {members} superbases, in closed form on each"
        if is_closed
        else f"{members} sampled matrices, an error that a solve estimates"
    )
    detail = (
        f"For convex u, det D²u = f just when the Bellman form is 0. F_h is its sup over {held}. "
        "These fill the cone as h falls. Each second difference is O(h²), and exact on quadratics "
        "with cut arms too."
    )
    return Check("consistency", "proved", detail, (_FORMULA,))


def _fault_on_superbases(stencil: Stencil, discrete: Discretisation) -> str | None:
    """The weights meet Lagrange's condition, and the cutoff is where the least of them is 0."""
    table = discrete.table
    a, b, c = (table.directions[table.inputs[f"direction_{k}"][:, 0]] for k in range(3))
    for first, second in ((a, b), (b, c), (c, a)):
        if (np.abs(first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]) != 1).any():
            return "Three directions of the table are not a superbase."

    raised = [stencil.named(f"raised_{k}") for k in range(3)]
    length, f = stencil.named("length"), stencil.named("f") / stencil.stretch(1) ** 2

    def plain(name: str) -> sympy.Expr:
        kept = *raised, length, stencil.named("middle")
        value = stencil.inlined(stencil.definitions[stencil.named(name)], kept)
        tiny = (number for number in value.atoms(sympy.Float) if abs(number) < 1e-200)
        value = value.xreplace(dict.fromkeys(tiny, sympy.S.Zero))
        return value.replace(Larger, lambda weight, _: weight)

    weights, gain = [plain(f"weight_{k}") for k in range(3)], plain("gain")
    determinant = (1 - sum(weight**2 for weight in weights)) / 2
    rises = [bend - 2 * f * weight / gain for bend, weight in zip(raised, weights, strict=True)]
    at_cutoff = dict(zip(raised, (0, stencil.named("middle"), plain("cutoff")), strict=True))
    identities = [
        sum(weights) - 1,
        (gain**2 - 4 * f * determinant).xreplace({length: plain("length")}),
        rises[0] - rises[1],
        rises[1] - rises[2],
        ((length * (3 * weights[2] - 1)) ** 2 - plain("length") ** 2).xreplace(at_cutoff),
    ]
    bends = ((e.forward + e.backward) / h**2 for e in stencil.directions[2:])
    value = sum(weight * bend for weight, bend in zip(stencil.rotation, [*bends, 1], strict=True))
    identities.append(stencil.inlined(F, stencil.rotation) - stencil.named("size") * value)
    if any(sympy.simplify(sympy.expand(identity)) != 0 for identity in identities):
        return "The weights on a superbase are not where the Bellman form has its sup."
    return None


def _fault_in_table(stencil: Stencil, discrete: Discretisation) -> str | None:
    picked, dimension = [e for e in stencil.directions if e.picked_by], len(stencil.axes)
    diffusion = sum(stencil.named(f"weight_{e.name}") * (e.forward + e.backward) for e in picked)
    expected = diffusion / h**2 + stencil.named("gain") * stencil.named("root_of_f")
    if not stencil.has_sup or sympy.expand(stencil.inlined(F) - expected) != 0:
        return f"F_h is not the sup of {expected}."
    inputs = discrete.table.inputs
    matrices = recomposed(discrete, [inputs[f"weight_{e.name}"] for e in picked])
    matrices /= np.outer(discrete.grid.stretch, discrete.grid.stretch)
    gains = dimension * np.linalg.det(matrices) ** (1 / dimension)
    if not np.allclose(inputs["gain"], gains, rtol=1e-10, atol=0):
        return "The table's gains are not d (det A)^(1/d)."
    return None
