"""The degree of an equation in u, and refusing one that has none, or whose data fix u."""

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.laws import sum_of_laws
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.operators.quasilinear import along_rays
from codegen.runtime.problem.description import SIGNS

_MULTIPLES = 1e-6, 0.13, 7.3, 1e6  # of u, at which each term is tried
_ROUNDING = 1e-9


def degree(discrete: Discretisation) -> Array:
    """The k for which t u has t^k times the left side of u: one number, or one for each unknown."""
    about, space = discrete.equation.about, discrete.space
    if about.operator.is_determinant:
        return np.array(float(discrete.equation.dimension))
    if about.operator.is_quasilinear or about.named("factor"):
        one, two = (np.abs(_terms(discrete, t)["F"]).sum(axis=0) for t in (1.0, 2.0))
        with np.errstate(all="ignore"):
            found = np.log2(two / one)
        return np.where(np.isfinite(found), found, discrete.grid.range(found)[1])
    theta = discrete.exponent.at(None)
    return 1 + (theta[space.unknown] if theta.ndim else theta)


def require_eigenproblem(discrete: Discretisation) -> None:
    """Of what only the data on a grid can show. spec/eigenproblem.py has seen to the rest."""
    if kind := discrete.equation.about.eigenvalue:
        (_require_homogeneous if SIGNS[kind] else _require_free_level)(discrete)


def _require_homogeneous(discrete: Discretisation) -> None:
    grid, boundary = discrete.grid, discrete.boundary
    # The value of a formula such as sin(pi x) at 1 is not quite 0.
    data = np.concatenate([boundary.values(), *(flux.value for flux in boundary.fluxes)])
    if (largest := grid.largest(data)) > 1e-14:
        raise ProblemError(
            f"A principal eigenvalue needs boundary data that are all 0, but they reach "
            f"{largest:g}. Give 0, Neumann(0) or Robin(a, 0).",
            "boundary" if discrete.equation.about.geometry.parts else "g",
        )
    faults = ["The cost in F"] * bool(discrete.table.cost)
    usual, k = _terms(discrete, 1.0), degree(discrete)
    for multiple in _MULTIPLES if usual else ():
        for name, values in _terms(discrete, multiple).items():
            expected = multiple**k * usual[name]
            size = np.abs(expected).max(axis=0, initial=0)
            if grid.anywhere(~(np.abs(values - expected) <= _ROUNDING * size)):
                faults.append("The factor on F" if name == "F" else f"The {name}")
    if faults:
        raise ProblemError(
            f"{faults[0]} makes the equation not homogeneous. For a principal eigenvalue, t u must "
            "multiply every term by the same power of t, as it does |Du|^θ F by t^(1 + θ). Change "
            "that term, or leave eigenvalue out.",
            "eigenvalue",
        )


def _require_free_level(discrete: Discretisation) -> None:
    grid, boundary = discrete.grid, discrete.boundary
    faults = {
        "F has a discount. Remove it": discrete.table.discount,
        "a Robin condition has an a above 0. Use Neumann": boundary.has_robin(),
        "u is given a value on the boundary. Give all of that Neumann or StateConstraint, or make "
        "the axes periodic": grid.anywhere(boundary.values().size),
    }
    for fault in (fault for fault, is_there in faults.items() if is_there):
        raise ProblemError(
            "An additive eigenvalue needs an equation that holds for u plus any constant, but "
            f"{fault}.",
            "eigenvalue",
        )


def _terms(discrete: Discretisation, multiple: float) -> dict[str, Array]:
    """[entry, unknown]: those that are the user's own functions, at that multiple of one state."""
    equation, about = discrete.equation, discrete.equation.about
    if not (about.operator.is_quasilinear or about.named("factor", "slope", "value")):
        return {}
    points, slope = discrete.space.points, np.array([0.7 * multiple])
    u = SIGNS[str(about.eigenvalue)] * np.array([0.9 * multiple])
    if about.operator.is_quasilinear:
        A, H = along_rays(equation, [x[:, None] for x in points], u, slope)
        found = {"F": multiple * np.moveaxis(A, 2, -1), "lower-order part": H[..., 0]}
        return {name: v.reshape(np.prod(v.shape[:-1]), -1) for name, v in found.items()}
    found = {"F": multiple * sum_of_laws(equation, "factor", points, slope)}
    found["hamiltonian"] = sum_of_laws(equation, "slope", points, slope)
    found["reaction"] = sum_of_laws(equation, "value", points, u)
    return {name: values[None] for name, values in found.items()}
