"""Maximum errors from an independent NumPy implementation."""

import pytest
from sympy import cos, sin

from codegen import Isaacs, TwoPhase
from tests.support import FAMILIES, SQUARE, built, example, x, y

# Example: T, then the errors of Euler with the published scheme, of monotone and of second-order.
PAPER = {
    1: (1, 8.0193e-3, 2.539378e-2, 9.0e-4),
    2: (1, 3.2975e-2, 3.188929e-2, 8.2e-4),
    3: (0.3, 4.2623e-3, 3.564532e-3, 4.6e-5),
    4: (0.3, 1.3228e-2, 1.364444e-2, 2.4e-4),
}
TABLE_1 = {
    0.04: {0.01: 5.3752e-1, 0.02: 2.7348e-1, 0.05: 2.4759e-1, 0.06: 2.5132e-1, 0.08: 2.5499e-1},
    0.01: {0.005: 9.6088e-3, 0.01: 8.0193e-3, 0.05: 6.1357e-2, 0.1: 1.1971e-1, 0.5: 4.3327e-1},
    0.005: {0.001: 2.5000e-2, 0.005: 2.1979e-2, 0.05: 4.4700e-2, 0.1: 1.0303e-1, 0.5: 4.2530e-1},
}
# The errors are for 32, 64, 128, ... cells a side.
ISAACS_2D = {
    "cap": (
        cos(x) * cos(y),
        2,
        [9.874526e-2, 5.633590e-2, 3.140734e-2, 1.723982e-2, 9.360259e-3],
        [8.860127e-3, 2.608319e-3, 7.506226e-4, 2.123160e-4],
    ),
    "wavy": (
        sin(3 * x + 0.3) * cos(2 * y + 0.1),
        1,
        [1.057292e-1, 5.716967e-2, 3.105946e-2, 1.608754e-2],
        [9.912702e-3, 2.126079e-3, 8.298777e-4, 1.957499e-4],
    ),
    "two_phase": (
        cos(x) * cos(y) - 0.7,
        TwoPhase(positive=1, negative=3),
        [7.399494e-2, 4.413013e-2, 2.562211e-2, 1.441449e-2],
        [7.937058e-3, 2.345462e-3, 7.032961e-4, 2.036526e-4],
    ),
}


@pytest.mark.parametrize("number", PAPER)
def test_paper_examples(number):
    T, euler, monotone, second_order = PAPER[number]
    module = example(f"paper_{number}")
    fixed = module.solve(0.01, scheme="published", rho=1e-6, T=T, outer=10)
    assert fixed.error == pytest.approx(euler, rel=1e-3)
    assert fixed.iterations == round(T / 1e-6)
    assert module.solve(0.01).error == pytest.approx(monotone, rel=1e-3)
    assert float(f"{module.solve(0.01, scheme='second-order').error:.1e}") == second_order


@pytest.mark.parametrize("h", TABLE_1)
@pytest.mark.every(3)
def test_table_1(h):
    for eps, error in TABLE_1[h].items():
        solution = example("paper_1").solve(h, eps=eps, scheme="published", rho=0.01 * h**2, T=1)
        assert solution.error == pytest.approx(error, rel=1e-3)


def test_published_scheme_only_passes_by_the_solution_of_example_1():
    errors = [
        example("paper_1").solve(0.01, scheme="published", rho=1e-6, T=T).error for T in (2, 10)
    ]
    assert errors == pytest.approx([8.0e-2, 0.29], rel=0.02)


@pytest.mark.parametrize("case", ISAACS_2D)
def test_isaacs_2d(case):
    exact, theta, *expected = ISAACS_2D[case]
    module = built(SQUARE, Isaacs(FAMILIES[2]), theta, exact)
    for scheme, errors in zip(("monotone", "second-order"), expected, strict=True):
        found = [module.solve(n=32 << k, scheme=scheme).error for k in range(len(errors))]
        assert found == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize(
    ("scheme", "errors"),
    [("monotone", [1.509575e-1, 8.927225e-2]), ("second-order", [2.714319e-2, 8.213755e-3])],
)
def test_isaacs_3d(scheme, errors):
    found = [example("isaacs_3d").solve(n=n, scheme=scheme).error for n in (16, 32)]
    assert found == pytest.approx(errors, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "n", "error"),
    [
        ("paper_1", 200, 2.539378e-2),
        ("paper_2", 200, 3.188929e-2),
        ("paper_3", 100, 3.564532e-3),
        ("paper_4", 200, 1.364444e-2),
        ("isaacs_2d", 32, 9.874526e-2),
        ("isaacs_3d", 16, 1.509575e-1),
    ],
)
def test_euler_and_newton_agree(name, n, error):
    euler, newton = (example(name).solve(n=n, solver=solver) for solver in ("euler", "newton"))
    assert euler.converged and euler.error == pytest.approx(error, rel=1e-3)
    assert abs(euler.u - newton.u).max() < 2e-8
