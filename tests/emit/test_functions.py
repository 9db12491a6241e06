"""Every function that a spec may hold means what it does to SymPy and mpmath."""

import mpmath
import numpy as np
import pytest
import sympy
from sympy import Dummy, I, Piecewise, Rational, S, Sum, Symbol, exp, sqrt
from sympy.codegen import cfunctions, numpy_nodes, scipy_nodes

import codegen
from codegen import Ball, Box, Control, Isaacs, Linear, Problem, ProblemError, Pucci
from codegen.emit import lowering, numpy_printer
from codegen.runtime import functions
from codegen.runtime.arrays import as_real
from tests.support import LINE, SQUARE, assert_inner_close, built, call, sampled_f, write_spec, x, y

third, n = Rational(1, 3), Symbol("n")
UNIT = Box({x: (0, 1)})
ONE_ARGUMENT = """
    sin cos tan sec csc cot sinh cosh tanh sech csch coth asin acos atan asec acsc acot asinh
    acosh atanh asech acsch acoth sinc exp log Abs sign floor ceiling frac Heaviside LambertW
    erf erfc erfi erfinv erfcinv fresnels fresnelc Ei li Li Si Ci Shi Chi gamma loggamma
    factorial digamma trigamma harmonic catalan subfactorial zeta dirichlet_eta riemann_xi
    airyai airyaiprime airybi airybiprime elliptic_k elliptic_e bernoulli
"""
WITH_ORDER = """
    besselj bessely besseli besselk hankel1 hankel2 jn yn hn1 hn2 expint lowergamma uppergamma
    polylog legendre chebyshevt chebyshevu hermite
"""
CASES = [getattr(sympy, name)(x) for name in ONE_ARGUMENT.split()]
CASES += [getattr(sympy, name)(k, x) for name in WITH_ORDER.split() for k in (n, n / 9)]
CASES += [
    getattr(cfunctions, name)(x) for name in ["expm1", "log1p", "exp2", "log2", "log10", "Sqrt"]
]
CASES += [part(sympy.log(x + I / 2), evaluate=False) for part in (sympy.re, sympy.im, sympy.arg)]
CASES += [
    function(x, 1 + third)
    for function in (
        *(sympy.atan2, sympy.Mod, sympy.Rem, sympy.Max, sympy.Min, sympy.beta),
        *(sympy.rf, sympy.ff, sympy.erf2, sympy.zeta, cfunctions.hypot, scipy_nodes.powm1),
        *(numpy_nodes.logaddexp, numpy_nodes.logaddexp2),
        # SymPy has these from 1.14 on.
        *filter(None, (getattr(numpy_nodes, name, None) for name in ("maximum", "minimum"))),
    )
]
CASES += [
    sympy.binomial(x, n / 2),
    x**third,
    third**x,
    x**-n,
    sympy.conjugate(sympy.gamma(x + I)),
    scipy_nodes.cosm1(x),
    sympy.UnevaluatedExpr(x + 1),
    sympy.LambertW(x / 9, -1),
    sympy.polygamma(n, x),
    sympy.harmonic(x, n),
    sympy.multigamma(x, 2),
    sympy.erf2inv(0.1, x),
    sympy.betainc(third, 2, 0.05, x**2 / 9),
    sympy.betainc_regularized(third, 2, 0, x**2 / 9),
    sympy.laguerre(n, x),
    sympy.hermite_prob(n, x),
    sympy.assoc_legendre(n, 1, x),
    sympy.assoc_laguerre(n, third, x),
    sympy.gegenbauer(n, third, x),
    sympy.jacobi(n, third, 2, x),
    sympy.Ynm(n, -1, x, 2 * x),
    sympy.elliptic_f(x, third),
    sympy.elliptic_e(x, third),
    sympy.elliptic_pi(third, x / 3),
    sympy.elliptic_pi(third, x, 0.2),
    sympy.hyper([], [third], x),
    sympy.hyper([third], [2], x),
    sympy.hyper([third, 1], [2], x),
    sympy.hyper([1, third], [2, 3], x),
    sympy.meijerg([[], []], [[third], [0]], x),
    sympy.appellf1(1, third, 2, 3, x / 4, 0.2),
    sympy.lerchphi(x / 4, 2, third),
    sympy.polylog(2, x),
    sympy.marcumq(2, 1, sympy.Abs(x)),
    sympy.KroneckerDelta(sympy.floor(x), 0),
    sympy.SingularityFunction(x, third, 2),
    x + sympy.factorial2(n) + sympy.fibonacci(n) + sympy.lucas(n),
    x + sympy.zeta(3) + sympy.Catalan + sympy.CRootOf(y**5 - y - 1, 0),
    Piecewise(
        (1, (x > 0) ^ (x > 1)),
        (2, sympy.Ne(x, 0) & (x < -1)),
        (3, (x >= 0.5) | (x <= 0)),
        (4, True),
    ),
    Piecewise(
        (1, sympy.Implies(x > 0, x > 1)),
        (2, sympy.ITE(x > 0.4, x < 0.8, sympy.Eq(x, 3))),
        (3, True),
    ),
    Piecewise((1, sympy.Equivalent(x > 0, x > 1)), (2, True)),
    Piecewise(*((k + 1, x < Rational(k - 150, 49)) for k in range(300)), (1, True)),
]
POINTS = [-2.3, -1.2, -0.45, -0.08, 0.15, 0.55, 0.93, 1.6, 2.7]


BY_DEFINITION = {
    "erfcinv": lambda t: mpmath.erfinv(1 - t) if 0 < t < 2 else np.nan,
    "erf2inv": lambda t: mpmath.erfinv(s) if abs(s := t + mpmath.erf(0.1)) < 1 else np.nan,
    "maximum": lambda t: max(t, 4 / 3),
    "minimum": lambda t: min(t, 4 / 3),
    "marcumq": lambda t: mpmath.quad(
        lambda s: s**2 * mpmath.exp(-(s**2 + 1) / 2) * mpmath.besseli(1, s), [abs(t), 6, 40]
    ),
}


def true_value(case, point):
    """By mpmath, through SymPy where that has a numerical form of its own."""
    if (name := type(case).__name__) in BY_DEFINITION:
        return complex(BY_DEFINITION[name](point))
    values = {x: sympy.Float(point, 30), n: 3}
    if name in ("jn", "yn", "hn1", "hn2"):  # evalf has the wrong sign for x < 0
        order = case.args[0].subs(n, 3)
        j, y = (kind(order, x) for kind in (sympy.jn, sympy.yn))
        if not order.is_Integer:
            j, y = (
                sqrt(sympy.pi / 2 / x) * kind(order + S.Half, x)
                for kind in (sympy.besselj, sympy.bessely)
            )
        case = {"jn": j, "yn": y, "hn1": j + I * y, "hn2": j - I * y}[name]
        case = sympy.expand_func(case) if order.is_Integer else case
    for form in (lambda e: e.doit(), sympy.expand_func, lambda e: e.rewrite(sympy.exp).doit()):
        try:
            return complex(form(case.subs(values)).evalf(25))
        except (TypeError, ValueError, ZeroDivisionError):
            continue
    try:
        return complex(sympy.lambdify([x, n], case, "mpmath")(point, 3))
    except (NameError, TypeError, ValueError):
        return np.nan


def equation_of(f):
    problem = Problem(Box({x: (-3, 3)}), Linear(1), f=f, g=0, parameters={n: 3})
    return codegen.build(problem)._model.equation()


@pytest.mark.parametrize("case", CASES, ids=lambda case: str(case)[:40])
@pytest.mark.every(6)
def test_function_inside_products_powers_and_quotients(case, monkeypatch):
    monkeypatch.setattr("codegen.emit.data.imprecise", lambda *_: [])  # it must be right unaided
    true = np.array([true_value(case, point) for point in POINTS])
    assert np.isfinite(true).sum() >= 3
    # The real and imaginary parts together test complex values too.
    mixed = sympy.re(case, evaluate=False) + 2 * sympy.im(case, evaluate=False)
    forms = {
        3 * x * case - case**2 + 2 / case + 2**-case: lambda t, v: 3 * t * v - v**2 + 2 / v + 2**-v,
        mixed: lambda t, v: v.real + 2 * v.imag + 0j,
    }
    for form, plain in forms.items():
        with np.errstate(all="ignore"):
            expected = plain(np.array(POINTS), true)
        known = np.isfinite(expected)
        is_real = known & (np.abs(expected.imag) <= 1e-20 * np.abs(expected.real))
        equation = equation_of(form)
        quick, precise = (
            np.broadcast_to(functions_of(e), len(POINTS)) for e in (equation, equation.precisely())
        )
        np.testing.assert_allclose(precise[is_real], expected[is_real].real, 1e-11, 1e-13)
        assert not np.isfinite(precise[known & ~is_real]).any()
        answered = known & np.isfinite(quick)
        np.testing.assert_allclose(quick[answered], expected[answered], 1e-9, 1e-12)


def functions_of(equation):
    return as_real(equation.evaluate("f", [np.array(POINTS)]))


def test_every_accepted_function_is_among_the_cases():
    accepted = {*functions.FUNCTIONS, *numpy_printer.NUMPY, *lowering.REWRITINGS}
    nodes = {type(node).__name__ for case in CASES for node in sympy.preorder_traversal(case)}
    elsewhere = {"derivative", "Derivative", "Subs", "Not", "ITE", "Implies", "Equivalent"}
    assert accepted - nodes <= elsewhere | {
        "digamma",
        "trigamma",
        "multigamma",
    }  # SymPy rewrites these


@pytest.mark.parametrize(
    ("exact", "function"),
    [
        (
            sympy.jn(1, x + 2),
            lambda t: mpmath.sin(t + 2) / (t + 2) ** 2 - mpmath.cos(t + 2) / (t + 2),
        ),
        (sympy.elliptic_k(x / 2), lambda t: mpmath.ellipk(t / 2)),
        (sympy.erfinv(x / 2), lambda t: mpmath.erfinv(t / 2)),
        (sympy.expint(2, x + 2), lambda t: mpmath.expint(2, t + 2)),
        (sympy.zeta(x + 3), lambda t: mpmath.zeta(t + 3)),
        (sympy.zeta(3, x + 2), lambda t: mpmath.zeta(3, t + 2)),
        (sympy.besselj(x + 2, 1), lambda t: mpmath.besselj(t + 2, 1)),
        (sympy.Abs(sympy.hankel1(0, x + 2)), lambda t: abs(mpmath.hankel1(0, t + 2))),
        (sympy.SingularityFunction(x, third, 3), lambda t: max(t - mpmath.mpf(1) / 3, 0) ** 3),
    ],
    ids=lambda value: "" if callable(value) else str(value),
)
def test_f_is_derived_from_special_functions(exact, function):
    (t,), f = sampled_f(exact=exact)
    assert_inner_close(f, [-float(mpmath.diff(function, point, 2)) for point in t], 1e-7)


def test_values_that_once_went_wrong():
    assert sampled_f(Box({x: (1, 2)}), f=1 / sympy.lowergamma(third, x), g=0)[1][
        4
    ] == pytest.approx(0.3922, abs=1e-4)
    f = sampled_f(UNIT, f=10 ** Piecewise((20, x > 0.5), (18, True)), g=0)[1]
    assert (f[2], f[6]) == (1e18, 1e20)
    assert np.nansum(sampled_f(f=sympy.KroneckerDelta(x, 0), g=0)[1]) == 1


def test_cancellation_is_repaired():
    assert sampled_f(UNIT, n=100, f=sympy.legendre(50, x), g=0)[1][99] == pytest.approx(
        0.298, abs=1e-3
    )
    (X, Y), f = sampled_f(Ball({x: 0, y: 0}, 1), f=sympy.chebyshevt(60, x) * y, g=0)
    assert_inner_close(f, np.cos(60 * np.arccos(X)) * Y)


def test_a_value_that_cannot_be_repaired_is_refused(monkeypatch):
    monkeypatch.setitem(numpy_printer.NUMPY, "atan", "tanh")
    with pytest.raises(
        ProblemError, match=r"f cannot be evaluated reliably: at x = .* SymPy finds"
    ):
        built(LINE, Linear(1), f=sympy.atan(x + 0.4321), g=0)


@pytest.mark.parametrize("rate", [400, 40_000])
def test_overflow_on_the_way_to_f(rate):
    (t,), f = sampled_f(n=8000, exact=1 / (1 + exp(-rate * x)))
    s = np.tanh(rate * t / 2)
    assert np.isfinite(f[1:-1]).all()
    assert_inner_close(f / rate**2, s * (1 - s**2) / 4)


def test_complex_values_on_the_way_to_a_real_one():
    (t,), f = sampled_f(f=sympy.Abs(sympy.log(x - 2)), g=0)
    assert_inner_close(f, np.abs(np.log(t - 2 + 0j)))


def test_jump_across_a_branch_cut_is_refused():
    for exact in (sympy.arg(x + I * y), sympy.im(sympy.log(x + I * (y - 0.1234)))):
        with pytest.raises(ProblemError, match="has a jump at x = -"):
            sampled_f(SQUARE, exact=exact)


@pytest.mark.parametrize(
    ("assumption", "good", "bad"),
    [("positive", 2, -2), ("nonzero", -1, 0), ("integer", 2, 2.5), ("odd", 3, 2), ("prime", 5, 9)],
)
def test_a_parameter_must_meet_its_assumptions(assumption, good, bad):
    p = Symbol("p", **{assumption: True})
    forms = [
        {"F": Linear(1), "f": sqrt(p**2), "parameters": {p: good}},
        {"F": Linear(Control(1, cost=p)), "f": 0, "parameters": {"p": good}},
        {"F": Pucci(1, 2 + p**2), "f": 1, "parameters": {Symbol("p"): good}},
    ]
    for form in forms:
        module = built(LINE, g=0, **form)
        assert module.solve(n=4).converged
        with pytest.raises(ProblemError, match=f"took it to be {assumption}"):
            module.solve(parameters={"p": bad})


def test_assumptions_of_coordinates_and_controls(tmp_path):
    t = Symbol("t", positive=True)
    assert built(Box({t: (0, 1)}), Linear(1), f=t, g=0).solve().converged
    for domain, F in [
        (Box({Symbol("t"): (-1, 1)}), Linear(2 + t)),
        (LINE, Isaacs(2 + t, sup={t: [-1, 1]})),
    ]:
        with pytest.raises(ProblemError, match="assumptions"):
            built(domain, F, f=1, g=0)
    spec = write_spec(
        tmp_path,
        "Box({x: (0, 1)}), Linear(1), f=sqrt(p**2), g=0, parameters={p: 2}",
        preamble="p = Symbol('p', positive=True)",
    )
    done = call(tmp_path, spec, "--set", "p=-2")
    assert done.status == 2 and "positive" in done.err
    spec.write_text(spec.read_text().replace("p: 2", "p: 0"))
    assert [call(tmp_path, spec, *more).status for more in ((), ("--set", "p=2"))] == [2, 0]


def test_class_of_the_users_is_never_cached():
    for power in (2, 3):

        class bump(sympy.Function):
            def doit(self, power=power, **hints):
                return self.args[0] ** power

        (t,), f = sampled_f(f=bump(x), g=0)
        assert_inner_close(f, t**power)


def test_dummies_of_one_name_are_told_apart():
    j, k = Dummy("k"), Dummy("k")
    for term, total in ((j * x, 18), (k * x, 9)):
        (t,), f = sampled_f(f=Sum(Sum(term, (j, 1, 3)), (k, 0, 2)), g=0)
        assert_inner_close(f, total * t)
