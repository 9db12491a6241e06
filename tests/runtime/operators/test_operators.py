"""Wide stencils, Pucci, intervals of controls, and the policy."""

import numpy as np
import pytest
import sympy
from sympy import Interval, Matrix, cos, exp, pi, sin, sqrt

from codegen import Ball, Bellman, Control, Isaacs, Linear, ProblemError, Pucci
from codegen.runtime.operators import selling
from codegen.runtime.operators.peaks import maximise
from tests.support import (
    CUBE,
    LINE,
    SLOPE,
    SQUARE,
    assert_inner_close,
    built,
    example,
    fitted_order,
    sampled_f,
    x,
    y,
    z,
)

alpha, beta = sympy.symbols("alpha beta")
ORDERS = [("monotone", 0.8), ("second-order", 1.7)]


@pytest.mark.parametrize("dimension", [2, 3])
def test_selling_weights_are_nonnegative_and_sum_to_the_matrix(dimension):
    random = np.random.default_rng(0)
    turns = np.linalg.qr(random.normal(size=(3000, dimension, dimension)))[0]
    matrices = turns * 2500 ** random.random((3000, 1, dimension)) @ turns.swapaxes(1, 2)
    weights, vectors = selling.decompose(matrices)
    directions, picks = selling.index_directions(weights, vectors)
    assert weights.min() >= 0 and np.abs(vectors[selling.is_dominant(matrices)]).max() == 1
    np.testing.assert_allclose(
        np.einsum("nt,nti,ntj->nij", weights, directions[picks], directions[picks]),
        matrices,
        atol=1e-8,
    )


@pytest.mark.parametrize(("scheme", "order"), ORDERS)
@pytest.mark.parametrize(
    ("name", "cells"),
    [("rotating", (64, 128, 256)), ("ball_3d", (32, 64, 96)), ("steering", (32, 64, 128))],
)
@pytest.mark.every(5)
def test_orders_of_the_gallery(name, cells, scheme, order):
    assert fitted_order(example(name), cells, scheme=scheme) >= order


@pytest.mark.parametrize(("scheme", "order"), ORDERS)
@pytest.mark.parametrize("kind", ["sup", "inf"])
@pytest.mark.parametrize("ratio", [3, 20])
@pytest.mark.long
def test_orders_of_pucci(kind, ratio, scheme, order):
    module = built(SQUARE, Pucci(1, ratio, kind), 1, SLOPE)
    assert fitted_order(module, (64, 128, 256), scheme=scheme) >= order


def test_constant_matrix_on_a_wide_stencil_is_exact_on_quadratics():
    module = built(Ball({x: 0, y: 0}, 1), Linear([[1, 3.1], [3.1, 10]]), exact=x**2 - 3 * x * y + y)
    assert module.solve(n=21, scheme="second-order").error < 1e-7


def test_published_refuses_what_is_not_dominant_and_names_the_way_out():
    with pytest.raises(ProblemError, match=r"Row 1 .* not diagonally dominant at x = .*monotone"):
        example("rotating").solve(n=16, scheme="published")


@pytest.mark.parametrize("F", [Pucci(1, 2501), Linear([[1, 99.99], [99.99, 10000]])])
def test_too_much_anisotropy_is_refused(F):
    with pytest.raises(ProblemError, match="past the limit of 2500"):
        built(SQUARE, F, f=1, g=0)


def test_new_parameter_values_are_checked_again():
    with pytest.raises(ProblemError, match=r"not elliptic.* at x ="):
        example("rotating").solve(n=16, parameters={"ratio": -1})
    with pytest.raises(ProblemError, match="past the limit"):
        example("rotating").solve(n=16, parameters={"ratio": 1e5})
    with pytest.raises(ProblemError, match="lam <= Lam"):
        example("pucci_disc").solve(n=16, parameters={"Lam": 0.5})


@pytest.mark.parametrize(("kind", "expected"), [("sup", (-2, 6)), ("inf", (-6, 2))])
def test_pucci_in_1d(kind, expected):
    (X,), f = sampled_f(LINE, Pucci(1, 3, kind), n=7, exact=x * abs(x))
    assert_inner_close(f, np.where(X > 0, *expected))


def test_pucci_in_3d_takes_f_from_eigenvalues_and_reports_its_sampling_error():
    # The Hessian is constant, so sampling is the only error.
    hessian = np.array([[2, 1, 0.3], [1, -1, 0.7], [0.3, 0.7, 0.5]])
    point = Matrix([x, y, z])
    module = built(CUBE, Pucci(1, 2), exact=(point.T * hessian * point)[0] / 2)
    coarse, fine = (
        module.solve(n=8, scheme="second-order", samples=samples) for samples in (6, 40)
    )
    eigenvalues = np.linalg.eigvalsh(hessian)
    assert_inner_close(coarse.f, np.maximum(-eigenvalues, -2 * eigenvalues).sum())
    assert fine.error < coarse.error / 8 and 1 < coarse.sampling_error / coarse.error < 10


def test_pucci_with_bounds_that_vary():
    module = built(SQUARE, Pucci(1 + x**2, 4, "inf"), 1, SLOPE)
    assert fitted_order(module, (16, 32, 64), scheme="second-order") > 1.7


def test_f_comes_from_the_true_operator_over_an_interval():
    F = Isaacs(Control(1, drift=[cos(alpha), sin(alpha)]), sup={alpha: Interval(-pi, pi)})
    (X, Y), f = sampled_f(SQUARE, F, n=30, exact=exp(x) + y**2 / 9)
    assert_inner_close(f, -np.exp(X) - 2 / 9 + np.hypot(np.exp(X), 2 * Y / 9))


def test_f_comes_from_the_true_operator_over_two_intervals():
    # The sup of -α u' - α² is u'²/4, and the inf of β² - β x is -x²/4.
    member = Control(1, drift=[alpha], cost=alpha**2 - beta**2 + beta * x)
    F = Isaacs(member, sup={alpha: Interval(-2, 2)}, inf={beta: Interval(-1, 1)})
    (X,), f = sampled_f(LINE, F, n=10, exact=sin(x))
    assert_inner_close(f, np.sin(X) + np.cos(X) ** 2 / 4 - X**2 / 4)


def test_samples_grow_as_h_falls_and_their_error_is_estimated():
    a = sympy.Symbol("a")
    turned = Matrix([[cos(a), sin(a)]])  # not diagonally dominant, so it is sampled
    F = Isaacs(Control(9 * turned.T * turned + sympy.eye(2)), sup={a: Interval(0, pi)})
    module = built(SQUARE, F, f=1, g=0)
    assert module.solve(n=16).samples < module.solve(n=64).samples
    module = example("steering")
    few, many = (module.solve(n=32, samples=samples) for samples in (12, 400))
    assert few.samples == 12 and 1 <= few.sampling_error / np.abs(few.u - many.u).max() < 10


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
def test_policy_of_a_control_points_downhill(scheme):
    solution = example("steering").solve(n=64, scheme=scheme, samples=201)
    along_x, along_y = np.gradient(solution.exact)
    turn = np.exp(1j * (solution.policy["heading"] - np.arctan2(-along_y, -along_x)))
    assert_inner_close(np.angle(turn), 0, 0.1)


def test_policy_of_listed_members_is_their_place():
    module = built(LINE, Isaacs([[1, 4], [2, 3]]), exact=x**3)
    solution = module.solve(n=21, scheme="second-order")
    # Where u'' > 0 each row takes its largest entry, and the sup the least of those.
    assert_inner_close(solution.policy["alpha"], 1)
    assert_inner_close(solution.policy["beta"], solution.axes[0] > 0)
    assert set(built(LINE, Bellman([1, 2], "inf"), exact=x**3).solve(n=9).policy) == {"beta"}


def test_policy_of_pucci_is_the_concave_direction():
    along, across = cos(0.4) * x + sin(0.4) * y, cos(0.4) * y - sin(0.4) * x
    module = built(Ball({x: 0, y: 0}, 1), Pucci(1, 20), exact=across**2 - along**2)
    policy = module.solve(n=15, scheme="second-order").policy
    assert_inner_close(policy["angle"], 0.4, 1e-5)
    assert_inner_close(policy["rank"], 1)


def test_exit_time_with_drift_has_its_closed_form():
    # -u'' + |u'| = 1, so u = 1 - |x| + e⁻¹ - e^-|x|.
    F = Isaacs(Control(1, drift=[alpha], cost=1), sup={alpha: [-1, 1]})
    solution = built(LINE, F, f=0, g=0).solve(n=400, scheme="second-order")
    distance = np.abs(solution.axes[0])
    assert np.abs(solution.u - (1 - distance + np.exp(-1) - np.exp(-distance))).max() < 2e-5


def test_irrational_entries():
    module = built(SQUARE, Linear([[sqrt(2), sqrt(3)], [sqrt(3), pi]]), exact=x * y + y**2)
    assert module.solve(n=10, scheme="second-order").error < 1e-7


def test_peaks_of_every_kind_against_their_known_heights():
    random = np.random.default_rng(0)
    place, left, right, bend = random.uniform([-1.2, 0, 0, 0], [1.2, 3, 3, 9], (3000, 4)).T
    left[::3] = right[::3] = 0
    left[1::7], right[1::7] = left[1::7] / 1000, right[1::7] / 1000

    def hill(cases, controls):
        gap = controls - place[cases]
        return bend[cases] * (np.cos(gap) - 1) + np.minimum(left[cases] * gap, -right[cases] * gap)

    with np.errstate(all="ignore"):
        found = maximise(hill, -1, 1)
    np.testing.assert_allclose(found, hill(slice(None), place.clip(-1, 1)), atol=1e-7)
