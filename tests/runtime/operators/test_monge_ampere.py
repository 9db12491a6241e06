"""det D²u = f."""

import numpy as np
import pytest
from sympy import Max, cos, exp, sqrt

import codegen
from codegen import Ball, Box, MongeAmpere, Problem, ProblemError
from codegen.proofs import determinant
from codegen.runtime.options import Options
from codegen.scheme.discretise import discretise
from tests.support import CONVEX, CUBE, SQUARE, built, system_of, x, y, z

# B. D. Froese and A. M. Oberman (2013), the filtered scheme, by nodes a side.
PUBLISHED = {
    "smooth": {127: 2.6e-6, 255: 6e-7},
    "flat core": {127: 7.6e-5, 255: 4.6e-5},
    "steep corner": {127: 2e-4, 255: 1.3e-4},
}


@pytest.mark.parametrize("case", PUBLISHED)
def test_errors_beside_the_published_ones(case):
    module = built(Box({x: (0, 1), y: (0, 1)}), MongeAmpere(), exact=CONVEX[case])
    for nodes, error in PUBLISHED[case].items():
        solution = module.solve(n=nodes - 1)
        assert solution.error <= 1.15 * error
        assert solution.error_estimate > solution.error / 2
        assert (solution.samples, solution.monotone) == (None, True)


def test_given_data_on_a_disc_in_any_units():
    solution = built(Ball({x: 5, y: 0}, 300), MongeAmpere(), f=4e-10, g=7).solve(n=37)
    X, Y = np.meshgrid(*solution.axes, indexing="ij")
    assert np.nanmax(np.abs(solution.u - 7 - 1e-5 * ((X - 5) ** 2 + Y**2 - 300**2))) < 1e-8


def test_upper_obstacle_gives_the_convex_envelope():
    wells, envelope = (x**2 - 0.25) ** 2 + y**2, Max(x**2 - 0.25, 0) ** 2 + y**2
    solution = built(SQUARE, MongeAmpere(), f=0, exact=envelope, upper=wells).solve(n=40)
    assert solution.error < 1e-7
    assert (solution.contact[20, 20], solution.contact[5, 20]) == (0, 1)


@pytest.mark.parametrize("exact", [50 * (x + y / 13) ** 2 + y**2 / 100, (x + 0.6 * y) ** 2])
def test_estimate_sees_a_direction_that_no_grid_has(exact):
    solution = built(SQUARE, MongeAmpere(), exact=exact).solve(n=64)
    assert 0.5 < solution.error_estimate / solution.error < 5


@pytest.mark.parametrize("seed", range(4))
def test_closed_form_is_the_sup_over_a_scan_of_weights(seed):
    random = np.random.default_rng(seed)
    u, f = random.normal(size=(5, 5)).round(seed), random.uniform(0, 900) * (seed > 0)
    module = built(SQUARE, MongeAmpere(), f=0, g=0)
    assert len(system_of(module, n=4).discrete.table.row_lengths) == 2
    s, t = np.mgrid[0:1:801j, 0:1:801j]
    weights = np.array([s, (1 - s) * t, (1 - s) * (1 - t)])
    determinants = (weights * np.roll(weights, 1, axis=0)).sum(axis=0)
    best = -np.inf
    for sign in (1, -1):
        steps = (1, 0), (0, 1), (1, sign)
        bends = [4 * (2 * u[2, 2] - u[2 + i, 2 + j] - u[2 - i, 2 - j]) for i, j in steps]
        best = max(best, (2 * np.sqrt(f * determinants) + np.tensordot(bends, weights, 1)).max())
    assert module.residual(u, f=f)[2, 2] == pytest.approx(0.75 * best, abs=1e-3)


def test_three_dimensions_by_sampled_matrices():
    module = built(CUBE, MongeAmpere(), exact=exp((x**2 + y**2 + z**2) / 2))
    coarse, fine = (module.solve(n=n, samples=samples) for n, samples in ((8, 3), (20, 7)))
    assert fine.error < coarse.error / 3 < 0.015
    assert fine.sampling_error > 0
    assert 0.5 < fine.error_estimate / fine.error < 5


@pytest.mark.parametrize("domain", [SQUARE, CUBE])
def test_checks_pass(domain):
    assert codegen.check(Problem(domain, MongeAmpere(), f=1 + x**2, g=0), n=8).passed


def test_wrong_closed_form_fails_consistency():
    problem = Problem(SQUARE, MongeAmpere(), f=1, g=0)
    sampled = codegen.build(problem)._model.discretise(Options(n=8))
    for name in ("cutoff", "length", "gain", "weight_1"):
        stencil = discretise(problem, None, "centred")
        stencil.definitions[stencil.named(name)] *= 2
        assert determinant.check_determinant(stencil, sampled).status == "failed"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"f": x, "g": 0}, "f is -0.75 at x = -0.75.*needs f ≥ 0"),
        ({"exact": -(x**2) - y**2}, "not convex"),
        ({"exact": cos(x) + sqrt(4 + y**2)}, "not convex"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(ProblemError, match=message):
        built(SQUARE, MongeAmpere(), **data).solve(n=8)
