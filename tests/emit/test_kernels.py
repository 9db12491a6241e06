"""The compiled kernels against plain NumPy, finite differences and the compiler's report."""

import ctypes
import re
import subprocess
import sysconfig

import numpy as np
import pytest
import sympy
from Cython.Compiler import Main as Cython
from sympy import Interval, Matrix, Rational, cos, sin, tanh

from codegen import Ball, Bellman, Control, Isaacs, Law, Linear, Pucci, TwoPhase
from codegen.runtime.discrete.kernels import Block, split_runs
from codegen.runtime.options import SCHEMES, Options
from codegen.runtime.solvers.euler import Euler
from codegen.runtime.solvers.log import Log
from codegen.toolchain.compiler import FLAGS, find_compiler
from tests import plain
from tests.support import BOXES, LINE, SQUARE, built, example, system_of, x, y

a, v = sympy.symbols("a v")


def random_dominant(random, dimension):
    off = np.triu(random.uniform(-1, 1, (dimension, dimension)), 1)
    off = (off + off.T) * (random.random() < 0.8)
    return off + np.diag(np.abs(off).sum(axis=1) + random.uniform(0.1, 2, dimension))


def assert_matches_plain(module, rows, theta, scheme, n, seed=0, eps=0.03, **options):
    random = np.random.default_rng(seed)
    shape = module._model.discretise(Options(n=n), options.get("parameters")).grid.shape
    u, f = random.normal(size=(2, *shape))
    theta = theta(u) if callable(theta) else theta
    expected = plain.residual(u, 2 / n, eps, rows, theta, plain.inner(f), scheme)
    found = module.residual(u, n=n, eps=eps, scheme=scheme, f=f, **options)
    np.testing.assert_allclose(
        plain.inner(found), expected, rtol=0, atol=1e-13 * np.abs(expected).max()
    )


def inner_mesh(n):
    return [
        plain.inner(axis) for axis in np.meshgrid(*[np.linspace(-1, 1, n + 1)] * 2, indexing="ij")
    ]


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.long
def test_random_families(seed):
    random = np.random.default_rng(seed)
    dimension, scheme = 1 + seed % 3, SCHEMES[seed // 3 % 3]
    lengths = random.integers(1, 4, 3) if seed < 9 else random.integers(6, 12, 3)  # then a table
    rows = [[random_dominant(random, dimension) for _ in range(length)] for length in lengths]
    theta = [0, 1, 2, 1.3, 0.5, 3, 1.5, 6, 2.71][seed % 9]
    module = built(BOXES[dimension], Isaacs(rows), theta, f=0, g=0)
    assert ("unrolled" if seed < 9 else "table") == module._model.about.forms.by_scheme[
        "monotone"
    ].kind
    for n in (int(random.integers(3, 12)), {1: 1500, 2: 530, 3: 21}[dimension]):
        assert_matches_plain(module, rows, theta, scheme, n, seed)


@pytest.mark.parametrize("scheme", ["monotone", "second-order"])
@pytest.mark.parametrize("off_diagonal", [x * y / 2, a * x * y / 4], ids=["unrolled", "table"])
@pytest.mark.every(3)
def test_variable_entries_drift_discount_and_cost(scheme, off_diagonal):
    first = Control(
        [[2 + sin(x), off_diagonal], [off_diagonal, 1]],
        drift=[a * y, -1],
        discount=x**2,
        cost=cos(y),
    )
    module = built(
        SQUARE,
        Bellman([first, Control(a, drift=[3, x])], "inf"),
        1 + x**2,
        f=0,
        g=0,
        parameters={a: 1},
    )
    X, Y = inner_mesh(17)
    A = [[2 + np.sin(X), X * Y / 2], [X * Y / 2, 1]]
    rows = [[(A, [2 * Y, -1], X**2, np.cos(Y)), (2 * np.eye(2), [3, X], 0, 0)]]
    assert_matches_plain(module, rows, 1 + X**2, scheme, 17, parameters={"a": 2})


@pytest.mark.parametrize("count", [2, 7])
def test_controls_over_lists(count):
    alpha, beta = sympy.symbols("alpha beta")
    alphas, betas = np.linspace(-1, 1, count), [1, 2.5, 4]
    F = Isaacs(Matrix([[2, alpha], [alpha, beta]]), sup={alpha: alphas}, inf={beta: betas})
    rows = [[[[2, p], [p, q]] for q in betas] for p in alphas]
    assert_matches_plain(built(SQUARE, F, 2, f=0, g=0), rows, 2, "monotone", 14)


@pytest.mark.parametrize("eps", [0.05, 0.35])
def test_two_phases_use_the_clamp_and_a_real_mollifier(eps):
    def theta(u):
        return plain.inner(plain.two_phase_theta(u, np.ones(u.shape, bool), 0.1, eps, 1, 3))

    module = built(SQUARE, Linear(1), TwoPhase(1, 3), f=0, g=0)
    assert_matches_plain(module, [[np.eye(2)]], theta, "monotone", 20, eps=eps)


def test_mollifier_is_renormalised_over_the_nodes_in_the_domain():
    module = built(Ball({x: 0, y: 0}, 1), Linear(1), TwoPhase(1, 3), f=0, g=0)
    problem = system_of(module, n=20, eps=0.35).discrete
    u, inside = np.random.default_rng(1).normal(size=(21, 21)), problem.grid.inside
    expected = plain.two_phase_theta(u, inside, 0.1, 0.35, 1, 3)
    np.testing.assert_allclose(problem.exponent.at(u)[inside], expected[inside], rtol=1e-12)


def test_law():
    module = built(SQUARE, Linear(1), Law(v, 2 + tanh(v) * x), f=0, g=0)
    X, _ = inner_mesh(12)
    assert_matches_plain(
        module, [[np.eye(2)]], lambda u: 2 + np.tanh(plain.inner(u)) * X, "monotone", 12
    )


def test_general_power_is_accurate_to_a_few_ulp():
    # With u = 0 and f = -1, the residual is ε^(-θ/2) itself.
    module = built(LINE, Linear(1), 6 * (x + 1), f=-1, g=0)
    theta = system_of(module, n=500).discrete.exponent.at(None)
    for eps in 10.0 ** np.random.default_rng(0).uniform(-30, 30, 40):
        found = module.residual(np.zeros(501), eps=eps)
        np.testing.assert_allclose(found[1:-1], eps ** (-theta[1:-1] / 2), rtol=2e-15)


@pytest.mark.parametrize("theta", [2, 3, Rational(1, 2), 1.5])
def test_whole_and_half_powers_need_no_general_power(theta):
    source = built(LINE, Linear(1), theta, f=0, g=0)._model.sources["monotone.pyx"]
    assert not re.search(r"pow|\*\*(?! input)", source)


def test_unused_directions_are_gone():
    assert built(SQUARE, Linear([[2, 1], [1, 2]]), f=0, g=0)._model.about.forms.by_scheme[
        "monotone"
    ].directions == (
        (1, 0),
        (0, 1),
        (1, 1),
    )


JACOBIANS = {
    "isaacs_2d": {},
    "isaacs_3d": {},
    "paper_1": {},
    "rotating": {},
    "pucci_disc": {"Lam": 20},
    "exit_game": {},
    "annulus": {},
    "two_phase_2d": {},
}


@pytest.mark.parametrize("scheme", ["monotone", "second-order", "centred"])
@pytest.mark.parametrize("name", JACOBIANS)
@pytest.mark.every(4)
def test_jacobian_against_finite_differences(name, scheme):
    system = system_of(example(name), JACOBIANS[name], n=14, scheme=scheme)
    random, problem = np.random.default_rng(2), system.discrete
    u = problem.iterate(0.1 * random.normal(size=problem.grid.shape))
    system.inputs.freeze(u)
    direction = system.space.mask * random.normal(size=u.size)
    values = []
    for step in (1e-8, -1e-8):
        moved, out = system.space.stack(2)
        moved[...] = u + step * direction
        system.residual(moved, out)
        values.append(out)
    scaled = system.row_scales(u) * (values[0] - values[1]) / 2e-8
    found = system.matrix.to_sparse() @ direction[system.space.mask]
    np.testing.assert_allclose(found, scaled[system.space.mask], atol=2e-5)


@pytest.mark.parametrize(
    ("name", "n"), [("isaacs_2d", 203), ("isaacs_3d", 45), ("rotating", 150), ("annulus", 301)]
)
def test_time_tiles_equal_plain_steps(name, n):
    module = example(name)
    start = module.solve(n=n, steps=0)
    u, rho = start.u.copy(), 1e-4 * start.h**2
    for _ in range(19):
        u -= rho * module.residual(u, n=n)
    system = system_of(module, n=n)
    system = module._model.bind(system.discrete, 3)
    tiled, _ = Euler(system, Log()).march(
        *(system.discrete.iterate(start.u) for _ in range(2)), rho, 19
    )
    np.testing.assert_allclose(system.discrete.space.on_grid(tiled), u, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {"n": 301},
        {"n": 301, "steps": 77},
        {"n": 200, "scheme": "second-order"},
        {"n": 300, "scheme": "centred"},
    ],
)
@pytest.mark.parametrize("name", ["isaacs_2d", "pucci_disc"])
def test_results_do_not_depend_on_the_thread_count(name, options):
    first, *others = (example(name).solve(threads=threads, **options).u for threads in (1, 2, 5))
    assert all(np.array_equal(first, other, equal_nan=True) for other in others)


def test_kernel_works_on_a_block_with_its_halo():
    module, random = example("isaacs_2d"), np.random.default_rng(3)
    u, f = random.normal(size=(2, 21, 21))
    patch, source = u[4:12, 6:16].copy(), f[4:12, 6:16].copy()
    system = system_of(module, n=20, scheme="monotone", eps=0.1)
    starts, kernels = 10 * np.arange(1, 7) + 1, system.block.kernels
    runs, offsets = split_runs(starts, starts + 8), system.discrete.table.directions @ [10, 1]
    block = Block(system.discrete, kernels, runs, offsets, {"f": source.reshape(1, -1)}, 1)
    out = np.zeros_like(patch)
    kernel = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 3)(kernels.residual.value)
    kernel(block.address, patch.ctypes.data, out.ctypes.data)
    np.testing.assert_allclose(
        plain.inner(out), module.residual(u, f=f, eps=0.1)[5:11, 7:15], rtol=1e-13
    )


VECTORISED = {
    "isaacs_2d": ["residual_run", "euler_run", "jacobian_run"],
    "isaacs_3d": ["residual_run", "euler_run", "jacobian_run"],
    "two_phase_2d": ["residual_run", "euler_run", "jacobian_run", "find_damping"],
    "pucci_disc": ["try_member"],
    "steering": ["try_member"],
}


@pytest.mark.parametrize("name", VECTORISED)
@pytest.mark.parametrize("scheme", ["monotone", "centred"])
@pytest.mark.every(5)
def test_compiler_reports_that_inner_loops_vectorise(name, scheme, tmp_path, monkeypatch):
    compiler = find_compiler()
    if "Free Software Foundation" not in compiler.version:
        pytest.skip("the report that is read here is GCC's")
    (tmp_path / "k.pyx").write_text(example(name)._model.sources[f"{scheme}.pyx"], encoding="utf-8")
    monkeypatch.setattr(Cython.Options, "warning_errors", True)
    assert not Cython.compile(str(tmp_path / "k.pyx"), language_level=3).num_errors
    flags = [*FLAGS, "-march=native", "-Wall", "-Werror", "-fopt-info-vec-optimized"]
    command = [*compiler.command, *flags, f"-I{sysconfig.get_path('include')}", "k.c"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    vectorised = {
        int(line) for line in re.findall(r"k\.c:(\d+):\d+: optimized: loop vectorized", done.stderr)
    }
    function, loops = None, {}
    for number, line in enumerate((tmp_path / "k.c").read_text().split("\n"), 1):
        if opening := re.match(r"\w.* (?:__pyx_f_1k_)?(\w+)\(.*\{$", line):
            function = opening[1]
        elif line.strip().startswith("for ("):
            loops.setdefault(function, set()).add(number)
    for function in VECTORISED[name]:
        assert loops[function] <= vectorised, function


def test_a_thousand_matrices_are_a_table_and_not_code():
    def kernel(F):
        return built(SQUARE, F, f=1, g=0)._model.sources["monotone.pyx"].split("# Stencil ")[0]

    random = np.random.default_rng(4)
    matrices = [random_dominant(random, 2) for _ in range(1000)]
    interval = Isaacs(Matrix([[2, a], [a, 2]]), sup={a: Interval(0, 1)})
    assert kernel(Bellman(matrices)) == kernel(Bellman(matrices[:17])) == kernel(interval)
    assert_matches_plain(
        built(SQUARE, Bellman(matrices), f=1, g=0), [[A] for A in matrices], 0, "monotone", 9
    )


@pytest.mark.parametrize("kind", ["sup", "inf"])
@pytest.mark.parametrize("ratio", [1.01, 3, 20, 400, 2500])
@pytest.mark.every(3)
def test_pucci_is_exact_on_quadratics(kind, ratio):
    module = built(SQUARE, Pucci(0.5, a, kind), f=0, g=0, parameters={a: 1})
    points = np.meshgrid(*[np.linspace(-1, 1, 65)] * 2, indexing="ij")
    for half in np.random.default_rng(5).normal(size=(6, 2, 2)):
        u = np.einsum("i...,ij,j...", points, half, points)
        values = -np.outer([0.5, ratio / 2], np.linalg.eigvalsh(half + half.T))
        expected = (values.max(axis=0) if kind == "sup" else values.min(axis=0)).sum()
        found = module.residual(u, eps=1e-300, parameters={a: ratio / 2})[32, 32]
        assert found == pytest.approx(expected, abs=1e-11 * ratio)
