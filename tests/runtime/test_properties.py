"""What the proofs claim, tried on the compiled kernels with seeded random data."""

import numpy as np
import pytest

import codegen
from codegen.runtime.discrete.cfl import global_diagonal_bound
from tests.support import example, example_problem, system_of

# The last two have wide stencils; exit_game has drift.
CASES = {
    "paper_1": {},
    "isaacs_2d": {},
    "isaacs_3d": {},
    "exit_game": {},
    "rotating": {},
    "pucci_disc": {"Lam": 20},
}
N = 16


@pytest.fixture(params=CASES)
def case(request):
    module, options = (
        example(request.param),
        {"n": N, "eps": 2 / N, "parameters": CASES[request.param]},
    )
    discrete = system_of(module, **options).discrete
    return module, options, discrete, np.random.default_rng(7)


def rough(random, discrete):
    return 10 ** random.uniform(-3, 0) * random.normal(size=discrete.grid.shape)


def test_raising_neighbours_never_raises_the_residual(case):
    module, options, discrete, random = case
    for _ in range(20):
        u, f = rough(random, discrete), 10 * random.normal(size=discrete.grid.shape)
        lift = np.abs(rough(random, discrete)) * (random.random(u.shape) < 0.5)
        before, after = (module.residual(w, f=f, **options) for w in (u, u + lift))
        held = discrete.space.unknown & (lift == 0)
        assert (after[held] <= before[held] + 1e-9).all()


def test_comparison_principle(case):
    module, options, discrete, random = case
    for _ in range(3):
        f, g = random.normal(size=(2, *discrete.grid.shape))
        more_f, more_g = (random.random(f.shape) * (random.random(f.shape) < 0.3) for _ in range(2))
        lower = module.solve(f=f, g=g, cross_check=False, **options).u
        upper = module.solve(f=f + more_f, g=g + more_g, cross_check=False, **options).u
        assert np.nanmin(upper - lower) > -1e-7 and np.nanmax(upper - lower) > 0.1


def test_euler_contracts_at_the_derived_step(case):
    module, options, discrete, random = case
    rho = 1 / global_diagonal_bound(discrete)
    for _ in range(10):
        first = rough(random, discrete)
        second = first + random.choice([0, 1]) * rough(random, discrete) + random.normal() / 100
        u, w = (
            module.solve(initial=start, rho=rho, steps=1, **options).u for start in (first, second)
        )
        before = np.abs(first - second)[discrete.space.unknown].max()
        factor = (
            1 if discrete.space.arms else 1 - rho * discrete.eps
        )  # rows with cut arms are scaled
        assert np.nanmax(np.abs(u - w)) <= factor * before * (1 + 1e-12)


def test_bound_holds_for_unfinished_iterates(case):
    module, options, _, _ = case
    solution = module.solve(**options)
    for unfinished in (module.solve(steps=300, **options), module.solve(tol=1e-2, **options)):
        assert 0 < np.nanmax(np.abs(unfinished.u - solution.u)) <= unfinished.bound + solution.bound


def test_bound_is_nearly_attained_when_eps_is_large():
    module = example("paper_2")
    solution = module.solve(n=N, eps=1e5)
    shifted = module.solve(n=N, eps=1e5, steps=0, initial=solution.u + 0.01)
    assert 0.01 <= shifted.bound < 0.0101


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
def test_reported_cfl_and_stability_bounds(scheme):
    report = codegen.check(example_problem("paper_2"), 0.1, scheme=scheme)
    details = {check.name: check.detail for check in report.checks}
    solution = example("paper_2").solve(0.1, scheme=scheme)
    eps, f = solution.eps, 4 * 0.9
    barrier = (1 + f / eps**0.5) / eps if scheme == "monotone" else f / eps**0.5 / 2
    assert f"≤ {barrier:.4g} " in details["stability"] and np.abs(solution.u).max() <= barrier
    p = (eps / 2) ** 0.5
    assert f" {1 / (eps + 2 / 0.01 + 10 * f * p * (eps + p * p) ** -1.5):.4g}" in details["cfl"]
