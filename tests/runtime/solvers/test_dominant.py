"""Matrices with much weight on the diagonal, for which the linear solver only smooths."""

import numpy as np
import pytest
from sympy import cos, exp, pi, sin, symbols

from codegen import Box, Control, Linear
from codegen.runtime.solvers.linear import multigrid
from codegen.runtime.solvers.newton import Newton
from tests.support import SQUARE, built, error_of_a_linear_solve, system_of, x, y

t, rate = symbols("t rate")


def newton_with(discount):
    F = Linear(Control(1, drift=[y, -x], discount=rate))
    module = built(SQUARE, F, f=1, g=0, parameters={rate: 1})
    return Newton(system_of(module, {"rate": discount}, n=80))


@pytest.mark.parametrize(("discount", "only_smooths"), [(1e5, True), (1e3, True), (100, False)])
def test_coarse_grids_are_skipped_under_a_large_discount(discount, only_smooths):
    newton = newton_with(discount)
    assert error_of_a_linear_solve(newton, mean=1) < 5e-3
    assert newton.linear.multigrid.krylov.only_smooths == only_smooths
    assert newton.linear.cycles <= 6


def test_coarse_grids_come_back_if_smoothing_is_too_slow(monkeypatch):
    monkeypatch.setattr(multigrid, "_DOMINANCE", 0.0)
    newton = newton_with(1)
    assert error_of_a_linear_solve(newton, mean=1) < 5e-3
    krylov = newton.linear.multigrid.krylov
    assert 8 < krylov.cycles < 16 and not (krylov.only_smooths or krylov.is_factored)


@pytest.mark.parametrize("diffusion", [0, 0.02])
def test_steps_that_grow_give_the_same_answer(diffusion, monkeypatch):
    """The first steps are short enough for smoothing alone, and the last are not."""
    ring, F = Box({x: (0, 1), y: (0, 1)}, periodic=[y]), Linear(Control(diffusion, drift=[1, 2]))
    data = {"f": exp(-x), "g": 0, "initial": sin(pi * x) * cos(2 * pi * y), "time": {t: (0, 20)}}
    module = built(ring, F, **data)
    found = module.solve(n=31, tol=1e-9, cross_check=False)
    monkeypatch.setattr(multigrid, "_DOMINANCE", np.inf)
    expected = module.solve(n=31, tol=1e-9, cross_check=False)
    assert found.cycles != expected.cycles
    np.testing.assert_allclose(found.frames, expected.frames, atol=1e-6)
