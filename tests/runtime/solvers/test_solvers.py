"""Newton, multigrid, Euler, the outer iteration and the stopping rule."""

import pickle

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import sympy
from sympy import cos, sin, tanh

from codegen import Box, CodegenWarning, ConvergenceError, Law, Linear, Neumann, ProblemError
from codegen.runtime import native
from codegen.runtime.discrete.cfl import global_diagonal_bound
from codegen.runtime.solvers import globalise
from codegen.runtime.solvers.goal import Goal
from codegen.runtime.solvers.linear import solver, stages
from codegen.runtime.solvers.linear.multigrid import Multigrid
from codegen.runtime.solvers.newton import Newton
from tests.random_sets.robustness import random_case
from tests.support import (
    LINE,
    SLOPE,
    SQUARE,
    built,
    example,
    fitted_order,
    system_of,
    x,
    y,
)


@pytest.mark.parametrize("two_phase", [False, True])
@pytest.mark.parametrize("seeds", [range(1, 18, 3), range(18), range(24, 42)])
@pytest.mark.every(6)
def test_random_problems_converge(seeds, two_phase):
    for seed in seeds:
        case = random_case(seed, two_phase=two_phase)
        solution = case.module.solve(**case.keywords)
        options = {key: case.keywords[key] for key in ("n", "parameters", "f")}
        assert np.nanmax(np.abs(case.module.residual(solution.u, **options))) == solution.residual
        again = case.module.solve(initial=solution.u, **case.keywords)
        assert np.nanmax(np.abs(again.u - solution.u)) <= 1e-8 * np.nanmax(np.abs(solution.u)), (
            case.label
        )


@pytest.mark.parametrize(
    ("name", "n"),
    [
        ("isaacs_2d", 200),
        ("isaacs_2d", 333),
        ("isaacs_2d", 509),
        ("isaacs_3d", 47),
        ("annulus", 331),
    ],
)
def test_any_number_of_cells_takes_few_cycles(name, n):
    solution = example(name).solve(n=n)
    assert 0 < solution.cycles <= 24 and solution.iterations <= 8


@pytest.mark.parametrize("sides", [((0, 10), (0, 0.1)), ((0, 0.1), (0, 10)), ((0, 10), (0, 0.02))])
def test_strips(sides):
    solution = built(Box({x: sides[0], y: sides[1]}), Linear(1), 2, exact=sin(x + y) + 2 * x).solve(
        0.01, scheme="second-order"
    )
    assert max(solution.u.shape) == 1001 and solution.cycles <= 24 and solution.error < 1e-6


@pytest.mark.parametrize(
    ("name", "n"), [("isaacs_2d", 256), ("paper_1", 2000), ("isaacs_3d", 32), ("pucci_disc", 100)]
)
def test_default_rule_leaves_an_error_under_1e_8(name, n):
    solution = example(name).solve(n=n)
    polished = example(name).solve(n=n, initial=example(name).solve(n=n, initial=solution.u).u)
    assert polished.residual < max(solution.residual, 1e-9)
    assert np.nanmax(np.abs(solution.u - polished.u)) < 1e-8 * np.nanmax(np.abs(solution.u))


def test_default_rule_is_met_where_rounding_leaves_a_large_residual():
    solution = example("paper_1").solve(n=1_000_000)
    assert solution.residual > 1e-6 and solution.error < 1e-4


@pytest.mark.parametrize("solver_name", ["newton", "euler"])
def test_default_rule_at_any_scale(solver_name):
    size = sympy.Symbol("size")
    module = built(SQUARE, Linear(1), exact=size * cos(x) * cos(y), parameters={size: 1})
    one, *others = (
        module.solve(n=24, solver=solver_name, parameters={size: s}).u / s for s in (1, 1e-30, 1e30)
    )
    assert all(np.abs(other - one).max() < 2e-8 for other in others)


@pytest.mark.parametrize("solver_name", ["newton", "euler"])
@pytest.mark.parametrize("initial", [None, 1 - x**2])
def test_zero_solution(solver_name, initial):
    solution = built(LINE, Linear(1), 2, exact=0, initial=initial).solve(n=20, solver=solver_name)
    assert solution.converged and solution.error < 1e-12


@pytest.mark.parametrize("solver_name", ["newton", "euler"])
@pytest.mark.parametrize("name", ["paper_2", "paper_3"])
def test_tol_is_on_the_residual(name, solver_name):
    loose, tight = (example(name).solve(n=40, solver=solver_name, tol=tol) for tol in (1e-3, 1e-10))
    assert (
        tight.residual <= 1e-10 and loose.residual <= 1e-3 and loose.iterations < tight.iterations
    )
    with pytest.raises(ConvergenceError, match="rounding"):
        example(name).solve(n=40, solver=solver_name, tol=1e-30)


def test_error_carries_the_best_iterate():
    with pytest.raises(ConvergenceError, match="max_iter") as caught:
        example("isaacs_2d").solve(n=64, max_iter=1)
    best = pickle.loads(pickle.dumps(caught.value)).solution
    assert (
        not best.converged and best.iterations == 1 and best.history[-1].residual == best.residual
    )
    assert np.abs(example("isaacs_2d").residual(best.u)).max() == best.residual


@pytest.mark.parametrize(
    "remedy",
    [globalise._trust_the_steps, globalise._continue_in_eps, globalise._pseudo_time],
)
def test_each_remedy_leads_to_the_solution(remedy):
    system = system_of(example("isaacs_2d"), n=24)
    newton, u = Newton(system), system.discrete.iterate()
    remedy(newton, u)
    assert system.inputs.eps == system.discrete.eps and newton.run(u, Goal(), 4)
    assert (
        np.abs(system.discrete.space.on_grid(u) - example("isaacs_2d").solve(n=24).u).max() < 2e-8
    )


@pytest.mark.parametrize("n", [40, 220])
def test_sparse_solvers_take_over_when_multigrid_stalls(n, monkeypatch):
    expected = example("isaacs_2d").solve(n=n).u
    monkeypatch.setattr(Multigrid, "solve", lambda *_: 1.0)
    if n**2 > solver._DIRECT_FIRST[2]:
        monkeypatch.setitem(solver._DIRECT_AT_MOST, 2, solver._DIRECT_FIRST[2])  # so PyAMG must
    assert np.abs(example("isaacs_2d").solve(n=n).u - expected).max() < 2e-8


@pytest.mark.parametrize(("name", "n"), [("annulus", 37), ("rotating", 30), ("isaacs_3d", 13)])
def test_coarse_operator_is_the_galerkin_product(name, n):
    system = system_of(example(name), n=n)
    system.row_scales(
        system.discrete.iterate(np.random.default_rng(0).normal(size=system.space.shape))
    )
    fine, multigrid = system.matrix.to_sparse(), Multigrid(system.matrix, 1)
    matrices = [stage.matrix for stage in multigrid._top.chain()]
    native.library().functions.take_in_matrix(multigrid.address, True)
    rows, columns = (np.argwhere(matrix.layout.view(matrix.unknown)) for matrix in matrices[:2])
    P = scipy.sparse.csr_matrix(
        np.maximum(0, 1 - np.abs(rows[:, None] - 2 * columns) / 2).prod(axis=2)
    )
    expected = (P.T @ fine @ P / 2 ** rows.shape[1]).toarray()
    np.testing.assert_allclose(matrices[1].to_sparse().toarray(), expected, atol=1e-6)


def test_initial_chooses_the_branch_and_the_other_is_reported():
    module = example("paper_4")
    first = module.solve(1 / 256)
    assert first.error < 0.01 and not first.warnings
    assert module.solve(1 / 1024, scheme="second-order").error < 1e-5
    axis = np.linspace(-1, 1, 2049)
    with pytest.warns(CodegenWarning, match="another solution"):
        second = module.solve(1 / 1024, initial=axis / 2 - 0.2 * (1 - axis**2))
    # Shooting on the unregularised equation: it is 0.137 from x|x|/2 and crosses zero at 0.388.
    assert second.converged and second.error == pytest.approx(0.137, abs=0.015)
    assert axis[np.argmax(second.u > 0)] == pytest.approx(0.388, abs=0.03)


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
def test_cusp_that_must_move_across_a_fine_grid(scheme):
    # (u'^7)' = -7 f, so u'^7 is piecewise linear. Its constant is set by u(1) = 0.
    def solution(top):
        slope = 7 * (top - np.abs(np.linspace(-1, 1, 100_001)[1:] - 1e-5 - 0.3))
        return np.cumsum(np.sign(slope) * np.abs(slope) ** (1 / 7)) * 2e-5

    expected = solution(scipy.optimize.brentq(lambda top: solution(top)[-1], 0, 2))
    found = built(LINE, Linear(1), 6, f=sympy.sign(x - 0.3), g=0).solve(n=100_000, scheme=scheme)
    assert np.abs(found.u[1:] - expected).max() < 1e-3


def test_a_large_eps_is_not_taken_for_another_solution():
    solution = example("paper_3").solve(eps=0.05)
    assert solution.error > 3 * example("paper_3").solve().error and not solution.warnings


def test_law_that_is_defined_only_for_the_values_that_u_takes():
    v = sympy.Symbol("v")
    solution = built(LINE, Linear(1), Law(v, 3 * sympy.sqrt(v)), exact=1 - x**2).solve(
        scheme="second-order"
    )
    assert solution.error < 2e-3
    with pytest.raises(ProblemError, match="where the iterate is -"):
        built(LINE, Linear(1), Law(v, v), f=-1, g=0).solve()


def test_law_converges_with_theta_taken_from_u_itself():
    v = sympy.Symbol("v")
    module = built(SQUARE, Linear(1), Law(v, 2 + tanh(3 * v)), exact=SLOPE)
    assert fitted_order(module, (16, 32, 64), scheme="second-order") > 1.8
    assert np.abs(module.residual(module.solve(n=32).u)).max() < 1e-6


def test_euler_adapts_beyond_the_global_bound():
    solution = example("paper_3").solve(0.01, solver="euler")
    assert (
        solution.rho * global_diagonal_bound(system_of(example("paper_3"), h=0.01).discrete) > 500
    )


def test_euler_with_its_own_step_runs_for_exactly_T():
    # u' = u'' - ε u, and sin(πx) is an eigenvector of the second difference.
    module = built(LINE, Linear(1), f=0, g=0, initial=sin(sympy.pi * x))
    solution = module.solve(0.01, eps=0.01, T=0.1)
    rate = 0.01 + (2 * np.sin(np.pi * 0.005) / 0.01) ** 2
    assert not solution.converged and solution.u.max() == pytest.approx(
        np.exp(-0.1 * rate), rel=5e-4
    )


def test_euler_with_cut_arms_agrees_with_newton():
    euler, newton = (
        example("annulus").solve(n=15, scheme="second-order", solver=s) for s in ("euler", "newton")
    )
    assert np.nanmax(np.abs(euler.u - newton.u)) < 5e-8


def test_euler_warnings_and_divergence():
    with pytest.warns(CodegenWarning, match="f < 0"):
        example("paper_1").solve(0.04, scheme="published", steps=1)
    with pytest.warns(CodegenWarning, match="exceeds the CFL bound"):
        example("paper_2").solve(0.1, rho=0.006, steps=3)
    with pytest.raises(ConvergenceError, match=r"diverged.*CFL") as caught:
        example("paper_2").solve(0.1, rho=0.1, T=1000)
    assert np.isfinite(caught.value.solution.u).all()
    assert not example("paper_3").solve(0.01, scheme="published", rho=1e-6, T=0.01).warnings


def test_second_order_points_to_centred_when_it_struggles():
    with pytest.raises(ConvergenceError) as failure:
        example("isaacs_2d").solve(n=32, scheme="second-order", max_iter=1)
    assert any("centred scheme is of second order" in w for w in failure.value.solution.warnings)


def test_coarse_grids_that_are_used_again_change_nothing(monkeypatch):
    monkeypatch.setattr(stages, "_spares", {})
    module = built(SQUARE, Linear(1), f=1, g=0, boundary={y <= -1: Neumann(1)})
    first = module.solve(n=90)
    module.solve(n=90, f=-1e6)
    assert stages._spares
    np.testing.assert_array_equal(module.solve(n=90).u, first.u)
