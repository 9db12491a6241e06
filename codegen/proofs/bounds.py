"""The CFL bound and the stability bound. Their maxima are over all the nodes of one grid."""

import numpy as np
import sympy

from codegen.proofs.check import Check, Status, weakest
from codegen.proofs.signs import ANY, may_fall
from codegen.runtime.discrete.cfl import global_diagonal_bound
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.scheme.stencil import F, Stencil


def check_cfl(problem: Discretisation, monotonicity: Check) -> Check:
    """Euler's map is monotone while ρ times the Jacobian's diagonal is at most 1."""
    rho = 1 / global_diagonal_bound(problem)
    grid = f"at h = {problem.grid.h:.6g} and ε = {problem.eps:.6g}"
    formula = (
        r"\rho^{-1} \ge \varepsilon + \frac{2 \max \sum_e w_e}{h^2} + \frac{\max |b|_1}{h} + \max c"
        r" + \frac{\sqrt{d}}{h} \theta \|f\|_\infty p \, (\varepsilon + p^2)^{-\theta/2 - 1},"
        r" \quad p^2 = \frac{\varepsilon}{\theta + 1}"
    )
    if monotonicity.status == "failed":
        detail = (
            "Without monotonicity (see its witness) no ρ is known to contract. The usual "
            f"bound is {rho:.4g} {grid}."
        )
        return Check("cfl", "failed", detail, (formula,))
    if not problem.scheme.has_rate or problem.arms or rho * problem.eps < 1e-16:
        effect = "does not expand the maximum norm"
    else:
        effect = (
            f"contracts the maximum norm by 1 - ρ ε = 1 - {rho * problem.eps:.4g} at that bound"
        )
    status, note = _range_of_theta(problem)
    status = weakest(status, monotonicity.status, "proved" if _peak_is_right() else "failed")
    return Check(
        "cfl",
        status,
        f"For ρ ≤ {rho:.4g}, {grid}, Euler's map is monotone and {effect}.{note}",
        (formula,),
    )


def check_stability(problem: Discretisation, stencil: Stencil, ellipticity: Check) -> Check:
    """Compare u with a barrier where their difference is greatest.

    That needs only F_h to be monotone: the source is at most |f| / ε^(θ/2) whatever q is.
    """
    if falling := may_fall(stencil, F, ANY):
        detail = (
            f"No barrier applies: F_h can fall in {falling[0]}, as a centred drift does once "
            "h |b| passes twice the weight."
        )
        return Check("stability", "failed", detail)
    table, eps = problem.table, np.float64(problem.eps)
    g = np.abs(problem.boundary_values()).max()
    with np.errstate(over="ignore"):
        source = table.cost + problem.largest_f * max(
            eps ** (-t / 2) for t in problem.exponent.extremes()
        )
    written = r"\|\ell\|_\infty + \|f\|_\infty \, \varepsilon^{-\theta/2}"
    if not problem.scheme.has_rate:
        squared_radius = np.sum((problem.grid.domain.sides / 2) ** 2)
        bound, barrier = (
            g + squared_radius * source / (2 * table.survey.least_trace),
            "a paraboloid",
        )
        formula = (
            rf"|u_h| \le \|g\|_\infty + \frac{{R^2}}{{2 \min \operatorname{{tr}} A}} "
            rf"\left({written}\right)"
        )
    else:
        bound, barrier = (g + 1 + source) / min(eps, 1), "the paper's constant"
        formula = rf"|u_h| \le \frac{{\|g\|_\infty + 1 + {written}}}{{\min(\varepsilon, 1)}}"
        exponential = g + source * _exponential_height(problem)
        if exponential < bound / 1e3:  # ε is negligible, and the paper's bound says nothing
            bound, barrier = exponential, "an exponential across the thinnest side"
            formula = (
                rf"|u_h| \le \|g\|_\infty + \frac{{e^{{k D}} - 1}}"
                rf"{{k (k \lambda e^{{-ka}} - B e^{{ka}})}} "
                rf"\left({written}\right), \quad k = \frac{{2 B}}{{\lambda}} + \frac{{1}}{{D}}"
            )
    status, note = _range_of_theta(problem)
    detail = (
        f"|u_h| ≤ {bound:.4g} at ε = {eps:.6g}, with {barrier} as barrier. The bound depends on "
        f"the grid only through the maxima of the data.{note}"
    )
    return Check("stability", weakest(status, ellipticity.status), detail, (formula,))


def _exponential_height(problem: Discretisation) -> float:
    """Of a barrier with F_h ≥ 1 for drifts up to B, across a width D.

    That is a multiple of e^(kD) - e^(kx). Over arms of length a, its second differences are at
    least e^(-ka) of its second derivative, and its slopes at most e^(ka) of its first.
    """
    lam, drift, width = problem.table.survey.lam, problem.table.drift, 2 * problem.grid.radius
    k = 2 * drift / lam + 1 / width
    with np.errstate(over="ignore", invalid="ignore"):
        loss = np.exp(k * problem.grid.h * problem.reach)
        margin = k * (k * lam / loss - drift * loss)
        return float(np.expm1(k * width) / margin) if margin > 0 else np.inf


def _range_of_theta(problem: Discretisation) -> tuple[Status, str]:
    if problem.equation.about.theta != "law":
        return "proved", ""
    least, most = problem.exponent.extremes()
    return (
        "sampled",
        f" That is for θ from {least:.4g} to {most:.4g}, as sampled on the first iterate.",
    )


def _peak_is_right() -> bool:
    """The logarithmic derivative of p (ε + p²)^(-θ/2 - 1) changes sign at p² = ε / (θ + 1) only."""
    p, eps, theta = sympy.symbols("p eps theta", positive=True)
    slope = (sympy.log(p) - (theta / 2 + 1) * sympy.log(eps + p**2)).diff(p)
    return sympy.cancel(slope * p * (eps + p**2) - (eps - (theta + 1) * p**2)) == 0
