"""The default ε never decides the answer, and a given one is obeyed."""

import re

import numpy as np
import pytest
from sympy import Symbol, cos, exp, sin

from codegen import Ball, Box, CodegenWarning, Control, Isaacs, Linear, TwoPhase
from codegen.runtime.solvers import globalise
from tests.support import FAMILIES, LINE, SQUARE, built, example, x, y

length, size, offset = map(Symbol, ("length", "size", "offset"))
UNITS = {length: 1, size: 1, offset: 0}
X, Y = x / length, y / length
PLANE = Box(dict.fromkeys((x, y), (-length, length)))
SCALABLE = {
    "cap": (PLANE, Isaacs(FAMILIES[2]), 2, cos(X) * cos(Y)),
    "wavy": (PLANE, Isaacs(FAMILIES[2]), 1, sin(3 * X + 0.3) * cos(2 * Y + 0.1)),
    "slope": (Ball({x: 0, y: 0}, length), Linear(1), 3, exp(X / 2) + Y + sin(X + 2 * Y) / 5),
    "bump": (Box({x: (-length, length)}), Linear(1), 2, (1 - X**2) ** 2),
    "poisson": (PLANE, Linear(1), 0, cos(X) * cos(Y)),
}
FACTORS = [1e-4, 1e-2, 0.2, 5, 100, 1e4]


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
@pytest.mark.parametrize("name", SCALABLE)
@pytest.mark.every(3)
def test_units_at_most_double_the_error(name, scheme):
    *arguments, shape = SCALABLE[name]
    module = built(*arguments, exact=size * shape + offset, parameters=UNITS)

    def error(**values):
        solution = module.solve(scheme=scheme, parameters=values, cross_check=False)
        assert not any("regularisation" in warning for warning in solution.warnings)
        return solution.error / values.get("size", 1)

    changes = [{key: factor} for key in ("length", "size") for factor in FACTORS]
    unit = error()
    for change in [*changes, {"offset": 1000}]:
        assert error(**change) <= 2 * unit, change


def test_eps_stays_h_at_unit_size():
    names = (
        "paper_1 paper_2 paper_3 paper_4 isaacs_2d isaacs_3d two_phase_2d singular_disc steering"
    )
    for name in names.split():
        for n in (16, 50):
            solution = example(name).solve(n=n, cross_check=False)
            assert solution.eps == solution.h, name


@pytest.mark.parametrize("theta", [0, 2])
def test_constant_boundary_values(theta):
    solution = built(Box({x: (0, 2), y: (0, 2)}), Linear(1), theta, f=0, g=300).solve()
    assert np.abs(solution.u - 300).max() < 1e-9 and solution.bound < 1e-5


def test_drift_that_traps():
    F = Linear(Control(1, drift=[-y, x]))
    module = built(Ball({x: 0, y: 0}, 10), F, f=1, g=0)
    coarse, fine = (np.nanmax(module.solve(n=n).u) for n in (128, 512))
    # The true peak is 25, and upwinding leaves a first-order share of it.
    assert 20.2 < coarse < fine < 25 and (25 - coarse) / (25 - fine) > 3
    assert np.nanmax(module.solve(scheme="second-order").u) == pytest.approx(25, rel=1e-6)
    assert module.solve().bound < 1e-4
    module = built(Ball({x: 0, y: 0}, 10), F, 1, f=1, g=0)
    assert np.nanmax(module.solve().u) == pytest.approx(
        np.nanmax(module.solve(eps=1e-9).u), rel=2e-3
    )


@pytest.mark.parametrize(("radius", "f"), [(1, 1), (1, 0.03), (100, 1), (1e-3, 1e6)])
@pytest.mark.every(3)
def test_disc_of_any_size(radius, f):
    solution = built(Ball({x: 0, y: 0}, radius), Linear(1), 2, f=f, g=0).solve()
    peak = 0.75 * (0.75 * f) ** (1 / 3) * radius ** (4 / 3)
    assert np.nanmax(solution.u) == pytest.approx(peak, rel=0.04) and not solution.warnings


def test_plateau_that_a_discount_makes():
    # With f > 0, u has no interior minimum: it rises from g with the slope of |u'| 300 u = 1.
    solution = built(LINE, Linear(Control(1, discount=300)), 1, f=1, g=1).solve()
    assert solution.u.min() > 1 - 1e-4 and solution.u.max() - 1 == pytest.approx(1 / 300, rel=0.1)


def test_reported_eps_is_the_one_that_was_used():
    module = built(SQUARE, Linear(1), 2, f=1e-6, g=0)
    solution = module.solve(n=40)
    again = module.solve(n=40, eps=float(f"{solution.eps:.6g}"))
    assert solution.eps < 1e-4 and np.array_equal(again.u, solution.u) and not again.warnings
    assert np.abs(module.residual(solution.u)).max() == solution.residual


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_two_phases_blend_over_a_width_that_suits_u(factor):
    module = built(
        PLANE, Linear(1), TwoPhase(1, 3), length * (cos(X) * cos(Y) - 0.7), parameters=UNITS
    )
    unit, scaled = (module.solve(n=64, parameters={length: k}).error / k for k in (1, factor))
    assert scaled <= 2 * unit


@pytest.mark.parametrize("solver", ["newton", "euler"])
@pytest.mark.parametrize(
    "arguments",
    [
        (SQUARE, Isaacs(FAMILIES[2]), 0),
        (Ball({x: 0, y: 0}, 1), Linear(Control(1, drift=[-9 * x, -9 * y])), 0),
        (Ball({x: 0, y: 0}, 3), Isaacs(FAMILIES[2]), 2),
    ],
)
def test_bound_holds_and_is_useful_without_eps(arguments, solver):
    module = built(*arguments, f=1, g=x)
    solution = module.solve(n=20)
    rough = module.solve(n=20, solver=solver, tol=1e-3)
    distance = np.nanmax(np.abs(rough.u - solution.u))
    assert distance <= rough.bound + solution.bound and rough.bound < 0.1 and solution.bound < 1e-4


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
@pytest.mark.parametrize(
    ("radius", "height", "theta"), [(1000, 1, 0), (1000, 1, 2), (1000, 1000, 2), (1, 1e-6, 2)]
)
def test_given_eps_that_dominates_is_reported_with_one_that_works(radius, height, theta, scheme):
    module = built(Box({x: (-radius, radius)}), Linear(1), theta, height * cos(x / radius))
    spoilt = module.solve(eps=radius / 100, scheme=scheme)
    suggestions = re.findall(r"regularisation dominates.*--eps (\S+),", " ".join(spoilt.warnings))
    if scheme == "second-order" and theta == 0:  # ε then appears nowhere
        assert not suggestions and spoilt.error < 1e-4
        return
    mended = module.solve(eps=float(*suggestions), scheme=scheme)
    assert spoilt.eps == radius / 100 and spoilt.error > 0.2 * height
    assert mended.error < 0.03 * height
    assert not any("regularisation" in warning for warning in mended.warnings)


def test_python_callers_get_the_warning_too():
    with pytest.warns(CodegenWarning, match="regularisation dominates"):
        built(LINE, Linear(1), 2, 1e-6 * cos(x)).solve(eps=0.01)


def test_probe_that_is_cut_short_in_a_wild_state_gives_no_huge_eps(monkeypatch):
    *arguments, shape = SCALABLE["cap"]
    module = built(*arguments, exact=size * shape + offset, parameters=UNITS)
    monkeypatch.setattr(globalise, "_UNDAMPED_STEPS", 150)
    solution = module.solve(scheme="second-order", parameters={"size": 1e4}, cross_check=False)
    assert solution.error < 2e-3 * 1e4
