"""The special functions that a generated module may call, under SymPy's names and meanings.

Each has a quick form in SciPy and a precise one in mpmath. The quick form gives NaN wherever
SciPy's function is missing or means something else, and the precise one then takes over.
"""

import functools
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import scipy

from codegen.runtime.arrays import Array

Formula = Callable[..., Any]


class Special(NamedTuple):
    """`quick` is a name in scipy.special, or a function of that module and the arguments.

    `precise` is the same for mpmath, and by default the function's own name.
    """

    quick: str | Formula | None
    precise: str | Formula | None = None


def _only(valid: Any, values: Any) -> Array:
    return np.where(valid, values, np.nan)


def _is_whole(n: Any) -> Any:
    return (n >= 0) & (np.mod(n, 1) == 0)


def _of_inverse(function: Formula) -> Special:
    return Special(lambda _, x: function(np.divide(1, x + 0.0)))


def _inverse_of(function: Formula) -> Special:
    return Special(lambda _, x: 1 / function(x))


def _part(name: str, place: int, precise: str | Formula | None = None) -> Special:
    return Special(lambda sp, x: getattr(sp, name)(x)[place], precise)


def _polynomial(name: str, precise: str | Formula | None = None) -> Special:
    def quick(sp: Any, n: Any, *rest: Any) -> Array:
        whole = _is_whole(n)
        return _only(whole, getattr(sp, name)(np.where(whole, n, 0).astype(int), *rest))

    return Special(quick, precise)


def _spherical(kind: str, parity: int) -> Special:
    """A whole order makes it even or odd. Any other takes the principal roots, as in SymPy."""

    def quick(sp: Any, n: Any, x: Any) -> Array:
        size = np.sqrt(np.pi / 2 / np.abs(x)) * getattr(sp, f"{kind}v")(n + 0.5, np.abs(x))
        return _only(np.isreal(x), size * np.sign(np.real(x)) ** (n + parity + 0.0))

    def precise(mp: Any, n: Any, x: Any) -> Any:
        root = 1 / mp.sqrt(x) if mp.isint(n) else mp.sqrt(1 / x)
        return mp.sqrt(mp.pi / 2) * root * getattr(mp, f"bessel{kind}")(n + 0.5, x)

    return Special(quick, precise)


def _hyper(sp: Any, p: int, *arguments: Any) -> Any:
    kinds = {(0, 2): sp.hyp0f1, (1, 3): sp.hyp1f1, (2, 4): sp.hyp2f1}
    values = kinds[p, len(arguments)](*arguments) if (p, len(arguments)) in kinds else np.nan
    return _only(np.isfinite(values), values)


def _meijerg(mp: Any, n: int, p: int, m: int, *arguments: Any) -> Any:
    a, b = arguments[:p], arguments[p:-1]
    return mp.meijerg([a[:n], a[n:]], [b[:m], b[m:]], arguments[-1])


def _elliptic_pi(sp: Any, n: Any, *rest: Any) -> Array:
    angle, m = rest if len(rest) == 2 else (np.pi / 2, *rest)
    s, c2 = np.sin(angle), np.cos(angle) ** 2
    third = n * s**3 / 3 * sp.elliprj(c2, 1 - m * s**2, 1, 1 - n * s**2)
    valid = (np.abs(angle) <= np.pi / 2) & (n * s**2 < 1)
    return _only(valid, s * sp.elliprf(c2, 1 - m * s**2, 1) + third)


def _incomplete_beta(sp: Any, a: Any, b: Any, lo: Any, hi: Any) -> Array:
    return sp.betainc(a, b, hi) - sp.betainc(a, b, lo)


def _marcum(mp: Any, m: Any, a: Any, b: Any) -> Any:
    def density(t: Any) -> Any:
        return t**m * mp.exp(-(t**2 + a**2) / 2) * mp.besseli(m - 1, a * t)

    return 1 - a ** (1 - m) * mp.quad(density, [0, b])


FUNCTIONS = {
    "sec": _inverse_of(np.cos),
    "csc": _inverse_of(np.sin),
    "cot": _inverse_of(np.tan),
    "sech": _inverse_of(np.cosh),
    "csch": _inverse_of(np.sinh),
    "coth": _inverse_of(np.tanh),
    "asec": _of_inverse(np.arccos),
    "acsc": _of_inverse(np.arcsin),
    "acot": _of_inverse(np.arctan),
    "asech": _of_inverse(np.arccosh),
    "acsch": _of_inverse(np.arcsinh),
    "acoth": _of_inverse(np.arctanh),
    "sinc": Special(lambda _, x: np.sinc(x / np.pi)),
    "cosm1": Special("cosm1", lambda mp, x: -2 * mp.sin(x / 2) ** 2),
    "powm1": Special("powm1"),
    "LambertW": Special(
        lambda sp, x, k=0: sp.lambertw(x, int(k), tol=1e-15),
        lambda mp, x, k=0: mp.lambertw(x, int(k)),
    ),
    # Error functions and exponential integrals
    "erf": Special("erf"),
    "erfc": Special("erfc"),
    "erfi": Special("erfi"),
    "erfinv": Special("erfinv"),
    "erfcinv": Special("erfcinv", lambda mp, x: mp.erfinv(1 - x)),
    "fresnels": _part("fresnel", 0),
    "fresnelc": _part("fresnel", 1),
    "Ei": Special("expi", "ei"),
    "li": Special(lambda sp, x: sp.expi(np.log(x))),
    "expint": _polynomial("expn"),
    "Si": _part("sici", 0, "si"),
    "Ci": Special(lambda sp, x: _only(np.real(x) > 0, sp.sici(x)[1]), "ci"),
    "Shi": _part("shichi", 0, "shi"),
    "Chi": Special(lambda sp, x: _only(np.real(x) > 0, sp.shichi(x)[1]), "chi"),
    # Gamma and its relatives
    "gamma": Special("gamma"),
    "loggamma": Special("loggamma"),
    "factorial": Special(lambda sp, x: sp.gamma(x + 1)),
    "lowergamma": Special(
        lambda sp, a, x: sp.gamma(a) * sp.gammainc(a, x),
        lambda mp, a, x: mp.gamma(a) - mp.gammainc(a, x),
    ),
    "uppergamma": Special(lambda sp, a, x: sp.gamma(a) * sp.gammaincc(a, x), "gammainc"),
    "polygamma": Special(
        _polynomial("polygamma").quick, lambda mp, n, x: mp.psi(n, x) if mp.isint(n) else mp.nan
    ),
    "harmonic": Special(
        lambda sp, n, m=1: np.where(
            m == 1, sp.digamma(n + 1) + np.euler_gamma, sp.zeta(m, 1) - sp.zeta(m, n + 1)
        ),
        lambda mp, n, m=1: mp.harmonic(n) if m == 1 else mp.zeta(m) - mp.zeta(m, n + 1),
    ),
    "RisingFactorial": Special("poch", "rf"),
    "FallingFactorial": Special(lambda sp, x, k: sp.poch(x - k + 1, k), "ff"),
    "binomial": Special("binom"),
    "beta": Special(
        lambda sp, a, b=None: sp.beta(a, a if b is None else b),
        lambda mp, a, b=None: mp.beta(a, a if b is None else b),
    ),
    "betainc": Special(lambda sp, a, b, *ends: sp.beta(a, b) * _incomplete_beta(sp, a, b, *ends)),
    "betainc_regularized": Special(
        _incomplete_beta, lambda mp, *arguments: mp.betainc(*arguments, regularized=True)
    ),
    # Zeta and its relatives
    "zeta": Special("zeta"),
    "polylog": Special(lambda sp, s, z: _only(s == 2, sp.spence(1 - z))),
    "lerchphi": Special(None),
    "bernoulli": Special(None, lambda mp, n, x=1: -n * mp.zeta(1 - n, x) if n else mp.one),
    # Bessel and Airy
    "besselj": Special("jv"),
    "bessely": Special("yv"),
    "besseli": Special("iv"),
    "besselk": Special("kv"),
    "hankel1": Special("hankel1"),
    "hankel2": Special("hankel2"),
    "jn": _spherical("j", 0),
    "yn": _spherical("y", 1),
    "airyai": _part("airy", 0),
    "airyaiprime": _part("airy", 1, lambda mp, x: mp.airyai(x, 1)),
    "airybi": _part("airy", 2),
    "airybiprime": _part("airy", 3, lambda mp, x: mp.airybi(x, 1)),
    "marcumq": Special(lambda sp, m, a, b: 1 - sp.chndtr(b**2, 2 * m, a**2), _marcum),
    # Orthogonal polynomials, whose degree may be a parameter
    "legendre": _polynomial("eval_legendre"),
    "assoc_legendre": Special(
        lambda sp, n, m, x: _only(_is_whole(n) & _is_whole(m), sp.lpmv(m, n, x)),
        lambda mp, n, m, x: mp.workdps(25)(mp.legenp)(n, m, x, zeroprec=300),
    ),
    "chebyshevt": _polynomial("eval_chebyt", "chebyt"),
    "chebyshevu": _polynomial("eval_chebyu", "chebyu"),
    "gegenbauer": _polynomial("eval_gegenbauer"),
    "jacobi": _polynomial("eval_jacobi"),
    "hermite": _polynomial("eval_hermite"),
    "hermite_prob": _polynomial(
        "eval_hermitenorm", lambda mp, n, x: mp.hermite(n, x / mp.sqrt(2)) / mp.sqrt(2) ** n
    ),
    "laguerre": _polynomial("eval_laguerre", lambda mp, n, x: mp.laguerre(n, 0, x)),
    "assoc_laguerre": _polynomial("eval_genlaguerre", "laguerre"),
    # Elliptic integrals and hypergeometric functions. Lists of indices follow their lengths.
    "elliptic_k": Special("ellipk", "ellipk"),
    "elliptic_f": Special("ellipkinc", "ellipf"),
    "elliptic_e": Special(
        lambda sp, *arguments: (sp.ellipe if len(arguments) == 1 else sp.ellipeinc)(*arguments),
        "ellipe",
    ),
    "elliptic_pi": Special(_elliptic_pi, "ellippi"),
    "hyper": Special(_hyper, lambda mp, p, *rest: mp.hyper(rest[:p], rest[p:-1], rest[-1])),
    "meijerg": Special(None, _meijerg),
    "appellf1": Special(None),
    "derivative": Special(
        None,
        lambda mp, name, *rest: mp.diff(
            _in_mpmath(mp, name), rest[len(rest) // 2 :], rest[: len(rest) // 2]
        ),
    ),
}


def precise_form(mp: Any, name: str) -> Formula:
    """The function of single numbers, in the mpmath context `mp`."""
    function = _in_mpmath(mp, name)
    # With no quick form it is needed at every node, where more digits would be too dear.
    return function if FUNCTIONS[name].quick else mp.workdps(20)(function)


def _in_mpmath(mp: Any, name: str) -> Formula:
    form = FUNCTIONS[name].precise or name
    return getattr(mp, form) if isinstance(form, str) else functools.partial(form, mp)


def _quickly(name: str, *arguments: Any) -> Any:
    form = FUNCTIONS[name].quick
    if form is None:
        return np.nan
    try:
        library = scipy.special
        values = (
            getattr(library, form)(*arguments)
            if isinstance(form, str)
            else form(library, *arguments)
        )
    except TypeError:  # SciPy has it only for real doubles
        return np.nan
    return values.real if np.iscomplexobj(values) and not values.imag.any() else values


special = SimpleNamespace(**{name: functools.partial(_quickly, name) for name in FUNCTIONS})
