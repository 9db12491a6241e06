"""The terms around F: a law σ, a Hamiltonian, a reaction and obstacles. See docs/method.md."""

import functools
from collections.abc import Callable

import sympy
from sympy import Expr

from codegen.analysis.derive import carry_out
from codegen.analysis.elementary import Lowering, is_lipschitz, without_cancellation
from codegen.analysis.nodes import Floor, Larger, Magnitude, Smaller, Where
from codegen.runtime.schemes import BY_NAME
from codegen.runtime.schemes.centred import TINY, centred_slope
from codegen.scheme.stencil import FREE, F, Stencil, h, u
from codegen.spec.family import Determinant
from codegen.spec.laws import Law, Slope
from codegen.spec.problem import Problem

Function = Callable[[Expr], Expr]


def with_laws(stencil: Stencil, problem: Problem, f: Expr) -> Expr:
    """G_h without the obstacles. Only a bare power of |Du| is divided out, as the scheme says."""
    if not problem.is_undivided:
        return stencil.scheme.residual(stencil, F, f)
    sigma, rest = sympy.S.One, sympy.S.Zero
    if problem.hamiltonian:
        down, up = _upwind_slope(stencil, "down", 1), _upwind_slope(stencil, "up", -1)
        p = stencil.define("p", (down + up) / 2, positive=True)
    if problem.degeneracy or stencil.theta != 0:
        p = p if problem.hamiltonian else centred_slope(stencil)
        knee = stencil.column("spread", per_node=True, nonnegative=True) * Magnitude(F)
        sigma = _sigma(stencil, problem, p, knee, "")
    if problem.hamiltonian:
        law = lowered(stencil, problem, problem.hamiltonian, "hamiltonian")
        rest += _hamiltonian(stencil, law, sigma, down, p, up)
    if problem.time:  # an implicit step, for which the stepper supplies the rest of the formula
        rate, past = stencil.column("rate", False, nonnegative=True), stencil.column("past", True)
        rest += stencil.define("change", rate * (u - past))
    if problem.reaction:
        rest += _reaction(stencil, problem, problem.reaction)
    return (
        F + rest - f
        if sigma == 1
        else _tempered(stencil, problem, stencil.define("source", f - rest))
    )


def _tempered(stencil: Stencil, problem: Problem, source: Expr) -> Expr:
    """σ F - source, while `temper` is 0. Newton sets it, for a straighter function of like sign.

    The knee is then raised towards the one that the source calls for, and a large σ is divided out.
    """
    p, top, sigma, spread = map(stencil.named, ("p", "top", "sigma", "spread"))
    temper = stencil.column("temper", False, nonnegative=True)
    root = stencil.column("root", per_node=True, positive=True)
    top = stencil.define("extent", Larger(top, stencil.named("least_slope")), positive=True)
    shortfall = stencil.define(
        "shortfall", Larger(spread * Magnitude(source) / (sigma * top), 1), positive=True
    )
    gain = stencil.define("growth", shortfall**root, positive=True)
    knee = stencil.named("top") + Where(0, temper, 0, top * (gain - 1))
    raised = _sigma(stencil, problem, p, knee, "raised_")
    return (raised * F - source) / stencil.define(
        "divisor", Larger(1, temper * raised), positive=True
    )


def between_obstacles(stencil: Stencil, problem: Problem, free: Expr) -> Expr:
    """An obstacle's row has the size of the equation's, or Newton's merit would hardly see it."""
    value = free
    for name, choose in (("lower", Smaller), ("upper", Larger)):
        if name in problem.data:
            if value is free:
                value = stencil.define(FREE, free)
            gap = u - stencil.column(name, per_node=True)
            value = choose(value, stencil.column("stiffness", False, positive=True) * gap)
    return value


def _supply(stencil: Stencil, problem: Problem, argument: str, value: Expr) -> Expr:
    if value.is_number and value.is_real:
        return value
    own = [c for name, c in stencil.columns.items() if name.startswith(f"{argument}_")]
    known = (column.symbol for column in own if column.formula == value)
    return next(known, None) or stencil.column(
        f"{argument}_{len(own)}", problem.varies(value), formula=value
    )


def lowered(stencil: Stencil, problem: Problem, law: Law | Slope, argument: str) -> Function:
    """The law as a kernel takes it, with a column for each part that does not hold u."""
    supply = functools.partial(_supply, stencil, problem, argument)
    lowering = Lowering(law, supply, argument)
    form = lowering.of(without_cancellation(carry_out(law.expr, argument)))
    return lambda value: form.xreplace({lowering.stand_in: value})


def _sigma(stencil: Stencil, problem: Problem, p: Expr, knee: Expr, prefix: str) -> Expr:
    """σ at p, but for a parabola below the knee, where σ′ F would outweigh an axis's weight."""
    top = stencil.define(f"{prefix}top", Larger(p, knee), positive=True)
    rounded = stencil.define(f"{prefix}rounded", (p * (p / top) + top) / 2, positive=True)
    least = stencil.column("least_slope", False, positive=True)  # σ(0) may be 0 or infinite
    slope = stencil.define(f"{prefix}slope", sympy.sqrt(rounded**2 + least**2), positive=True)
    if problem.degeneracy:
        value = lowered(stencil, problem, problem.degeneracy, "degeneracy")(slope)
    else:
        value = slope**stencil.theta
    return stencil.define(f"{prefix}sigma", value, positive=True)


def _upwind_slope(stencil: Stencil, name: str, side: int) -> Expr:
    """The steepest descent, which rises in every difference, or the ascent, which falls."""
    falls = {e.name: Larger.of([side * e.forward, side * e.backward, 0]) for e in stencil.axes}
    parts = (
        stencil.define(f"{name}_{axis}", fall, nonnegative=True) for axis, fall in falls.items()
    )
    squares = sum((part * stencil.stretch(k)) ** 2 for k, part in enumerate(parts)) / h**2
    return stencil.define(name, sympy.sqrt(squares + TINY), positive=True)


def _hamiltonian(
    stencil: Stencil, law: Function, sigma: Expr, down: Expr, p: Expr, up: Expr
) -> Expr:
    """H at p, the mean of the two upwind slopes, unless it is too steep on the way to either.

    Then H at that one takes over, less the part of its diffusion that the weights can `carry`.
    """
    carry = stencil.column("carry", per_node=True, nonnegative=True)
    carried = stencil.define("carried", sigma * carry * (down - up))
    centred, *ends = (stencil.define(f"H_{slope}", law(slope)) for slope in (p, down, up))
    values = [centred, *(end - carried for end in ends)]
    return stencil.define("hamiltonian", Where(down, up, Larger.of(values), Smaller.of(values)))


def _reaction(stencil: Stencil, problem: Problem, law: Law) -> Expr:
    """r(x, u). One with a jump or a root is joined up between the multiples of a tiny `grain`."""
    reaction = lowered(stencil, problem, law, "reaction")
    if is_lipschitz(law.expr, law.v):
        return stencil.define("reaction", reaction(u))
    grain = stencil.column("grain", False, positive=True)
    grains = stencil.define("grains", u / grain)
    whole = stencil.define("whole", Floor(grains))
    below, above = (
        stencil.define(f"reaction_{name}", reaction(stencil.define(name, (whole + k) * grain)))
        for k, name in enumerate(("below", "above"))
    )
    return stencil.define("reaction", below + (grains - whole) * (above - below))


def scheme_latex(problem: Problem, scheme: str) -> str:
    """G_h, for people."""
    formula, note = BY_NAME[scheme].formula(latex=True).partition(" = 0")[::2]
    if isinstance(problem.F, Determinant):
        formula, note = r"\max_A \left(d (f \det A)^{1/d} - \operatorname{tr}(A D_h^2 u)\right)", ""
    elif problem.is_undivided:
        formula = r"\delta_t u + " * bool(problem.time)
        formula += r"\sigma(\rho) F_h(u)" + " + H_h(u)" * bool(problem.hamiltonian)
        formula += " + r(u)" * bool(problem.reaction) + " - f"
        note = (
            r", \quad \rho = \frac{q + P^2}{2 P}, \quad P = \max\left(\sqrt{q}, "
            r"\frac{h |F_h(u)|}{1.8 w} \max \frac{|p \sigma'|}{\sigma}\right)"
        )
    for name, side in (("lower", "-"), ("upper", "+")):
        if name in problem.data:
            formula = (
                rf"\{'min' if side == '-' else 'max'}\left({formula},\ c (u - \psi_{side})\right)"
            )
    return f"{formula} = 0{note}"
