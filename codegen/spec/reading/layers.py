"""Conductivities that jump, where the product rule would forget that the flux is continuous."""

from collections.abc import Iterator

import sympy
from sympy import Basic, Derivative, Expr, S

from codegen.spec.reading.jet import JUMPING, JetSymbols, refusal
from codegen.spec.reading.monomials import are_equal

Layers = tuple[Expr, ...]  # for each axis, the factor on its flux that jumps, or 1


def find_layers(equation: Expr, jet: JetSymbols) -> Layers:
    """Raises unless each such flux is k(x) times a smooth function of x and u, times u's slope."""
    fluxes = dict(_jumping_fluxes(equation, jet))
    if not fluxes:
        return ()
    layers = [S.One] * len(jet.coordinates)
    rest = jet.put_into(equation.xreplace(dict.fromkeys(fluxes, S.Zero)))
    for derivative, flux in fluxes.items():
        axis = jet.coordinates.index(derivative.variables[-1])
        p, x = jet.gradient[axis], jet.coordinates[axis]
        conductivity = sympy.factor_terms(flux.diff(p))
        factor, smooth = conductivity.as_independent(*jet.symbols, as_Add=False)
        carried = flux.xreplace({p: S.Zero})
        if (smooth + carried).has(*jet.derivatives) or _jumps(smooth + carried, x):
            raise refusal(
                f"The equation differentiates the flux {jet.shown(flux)}, which jumps. Such a flux "
                f"must be k(x) {p.name}, where only k jumps, times any smooth function of the "
                "unknown. Otherwise smooth the jump over several cells, with tanh for example."
            )
        others = [s for (i, j), s in jet.hessian.items() if i != j or i == axis]
        if layers[axis] != 1 or rest.has(*others, *jet.pucci):
            raise refusal(
                f"The flux {jet.shown(flux)} jumps, so it must hold all the diffusion along {x}, "
                "and there may be no mixed derivative. Write one divergence, of a scalar or "
                "diagonal conductivity times the gradient."
            )
        layers[axis] = factor
    return tuple(layers)


def with_fluxes_restored(equation: Expr, jet: JetSymbols) -> Expr:
    """With k u″ + k′ u′ as (k u′)′ again, where SymPy's `diff` has made a DiracDelta of k′."""
    for x in jet.coordinates if equation.has(sympy.DiracDelta) else ():
        slope, bend, mark = jet.unknown.diff(x), jet.unknown.diff(x, 2), sympy.Dummy()
        k = equation.xreplace({bend: mark}).diff(mark)
        spikes = k.diff(x) - _without_spikes(k.diff(x))
        if spikes != 0 and not k.has(mark, Derivative):
            divergence = Derivative(k * slope, x) - _without_spikes(k.diff(x)) * slope
            rest = equation.xreplace({bend: S.Zero}) - spikes * slope
            if are_equal(rest, _without_spikes(rest)):
                equation = divergence + _without_spikes(rest)
    if equation.has(sympy.DiracDelta):
        raise refusal(
            "The equation holds DiracDelta, as it does if a jump was differentiated. Write a "
            "conductivity that jumps as divergence(k * gradient(u)), and give a point source a "
            "width."
        )
    return equation


def caveats(left: Expr, layers: Layers, jet: JetSymbols) -> list[str]:
    """SymPy's `diff` drops the jump of a Piecewise, and leaves no trace of the divergence."""
    for product in () if layers else left.atoms(sympy.Mul):
        factor, rest = product.as_independent(*jet.second, as_Add=False)
        conditions = (c for cases in factor.atoms(sympy.Piecewise) for _, c in cases.args)
        if rest != 1 and any(condition.has(*jet.coordinates) for condition in conditions):
            return [
                "A Piecewise k multiplies a second derivative, so Du was kept continuous where k "
                "jumps, and not the flux k Du. For layered materials, write divergence(k * "
                "gradient(u)), since SymPy's diff drops the jump. Otherwise, F=Linear(k) states "
                "the same problem without this warning."
            ]
    return []


def _without_spikes(value: Expr) -> Expr:
    return value.replace(sympy.DiracDelta, lambda *_: S.Zero)


def _jumping_fluxes(equation: Expr, jet: JetSymbols) -> Iterator[tuple[Derivative, Expr]]:
    for derivative in sorted(equation.atoms(Derivative), key=sympy.default_sort_key):
        (*earlier, x), is_layered = derivative.variables, _jumps(derivative.expr, *jet.coordinates)
        if x in jet.coordinates and derivative.has(jet.unknown) and is_layered:
            yield (
                derivative,
                jet.put_into(Derivative(derivative.expr, *earlier) if earlier else derivative.expr),
            )


def _jumps(value: Basic, *coordinates: Expr) -> bool:
    return any(part.has(*coordinates) for part in value.atoms(*JUMPING))
