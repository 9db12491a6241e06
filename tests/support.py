"""Problems and helpers that several test files share."""

import contextlib
import functools
import io
import json
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import scipy.sparse.linalg
from scipy.interpolate import RegularGridInterpolator
from sympy import Max, exp, sin, sqrt, symbols

import codegen
from codegen import Box, Linear, Problem
from codegen.cli.main import main
from codegen.runtime.options import Options

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
x, y, z = symbols("x y z")
LINE, SQUARE, CUBE = (Box(dict.fromkeys((x, y, z)[:d], (-1, 1))) for d in (1, 2, 3))
BOXES = {1: LINE, 2: SQUARE, 3: CUBE}
SLOPE = exp(x / 2) + y + sin(x + 2 * y) / 5  # smooth, with no critical point
FAMILIES = {
    2: [[[[1, 0], [0, 1]], [[2, 1], [1, 2]]], [[[2, -1], [-1, 3]], [[3, 0.5], [0.5, 1]]]],
    3: [
        [[[1, 0, 0], [0, 1, 0], [0, 0, 1]], [[2, 1, 0], [1, 3, -1], [0, -1, 2]]],
        [[[3, -1, 1], [-1, 2, 0], [1, 0, 2]], [[1, 0, 0], [0, 2, 0.5], [0, 0.5, 1]]],
    ],
}
_R = sqrt((x - 0.5) ** 2 + (y - 0.5) ** 2)
CONVEX = {  # solutions of Monge-Ampère's equation on the unit square
    "smooth": exp(_R**2 / 2),
    "flat core": Max(_R - 0.2, 0) ** 2 / 2,
    "steep corner": -sqrt(2 - x**2 - y**2),
}


def example_problem(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"))["problem"]


@functools.cache
def example(name):
    return codegen.build(example_problem(name))


def built(*arguments, **keywords):
    return codegen.build(Problem(*arguments, **keywords))


def system_of(module, parameters=None, arrays=None, **options):
    model = module._model
    return model.bind(model.discretise(Options(**options), parameters, arrays))


def error_of_a_linear_solve(newton, mean):
    """Beside SuperLU's answer, for a right side of noise about that mean."""
    system, mask = newton.system, newton.system.space.mask
    right = mask * np.random.default_rng(0).normal(mean, size=system.space.size)
    scales = system.row_scales(u := system.space.zeros())
    expected = scipy.sparse.linalg.spsolve(system.matrix.to_sparse(), (scales * right)[mask])
    error = newton.response(u, right, reduction=1e-3)[mask] - expected
    return np.abs(error).max() / np.abs(expected).max()


def sampled_f(domain=LINE, F=None, n=8, **keywords):
    """The axes, and f on them, without compiling anything."""
    problem = built(domain, F or Linear(1), **keywords)._model.discretise(Options(n=n))
    return np.meshgrid(*problem.grid.axes, indexing="ij"), np.where(
        problem.space.unknown, problem.source.at_nodes(), np.nan
    )


def assert_inner_close(found, expected, tolerance=1e-12):
    """Compare wherever `found` has a value, which must be somewhere."""
    known = ~np.isnan(found)
    assert known.any()
    np.testing.assert_allclose(
        found[known], np.broadcast_to(expected, found.shape)[known], tolerance, tolerance
    )


def value_at(solution, *point):
    return RegularGridInterpolator(solution.axes, solution.u)([point]).item()


def fitted_order(module, cells, **options):
    runs = [module.solve(n=n, cross_check=False, **options) for n in cells]
    return np.polyfit(np.log([run.h for run in runs]), np.log([run.error for run in runs]), 1)[0]


def write_spec(folder, arguments, name="spec.py", preamble=""):
    """A spec whose call of `Problem` is on line 5, after the preamble."""
    path = Path(folder) / name
    path.write_text(
        "from sympy import *\nfrom codegen import *\nx, y = symbols('x y')\n"
        f"{preamble}\nproblem = Problem({arguments})\n",
        encoding="utf-8",
    )
    return path


def _outcome(status, out, err, arguments):
    return SimpleNamespace(
        status=status, out=out, err=err, json=json.loads(out) if "--json" in arguments else None
    )


def call(folder, *arguments):
    """The command, in this process."""
    arguments = list(map(str, arguments))
    out, err = io.StringIO(), io.StringIO()
    with contextlib.chdir(folder), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main(arguments)
    return _outcome(status, out.getvalue(), err.getvalue(), arguments)


def start(folder, *arguments, module=("-m", "codegen"), launcher=(), **environment):
    """The command, in a process of its own."""
    return subprocess.Popen(
        [*launcher, sys.executable, *module, *map(str, arguments)],
        cwd=folder,
        text=True,
        start_new_session=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": str(ROOT)} | {k: str(v) for k, v in environment.items()},
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=240)
    except subprocess.TimeoutExpired:
        process.terminate()
        raise
    return _outcome(process.returncode, out, err, process.args)


def run(folder, *arguments, **environment):
    return finish(start(folder, *arguments, **environment))


def run_python(folder, code, **environment):
    done = run(folder, module=("-c", code), **environment)
    assert done.status == 0, done.err
    return done.out
