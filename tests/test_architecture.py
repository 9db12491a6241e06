"""The design's own rules, as docs/architecture.md states them."""

import re

import numpy as np
import pytest
from sympy import exp, pi, sin, symbols

import codegen
from codegen import Box, Control, Linear, Problem
from codegen.spec.terms import KINDS
from tests.runtime.test_mpi import script
from tests.support import ROOT, x, y

PACKAGE = ROOT / "codegen"
UNIT_SQUARE, t = Box({x: (0, 1), y: (0, 1)}), symbols("t")


def files_with(pattern, folder=PACKAGE):
    found = (path for path in folder.rglob("*.py") if re.search(pattern, path.read_text("utf-8")))
    return {path.relative_to(folder).as_posix() for path in found}


def test_ranks_are_behind_the_grid_and_its_vectors():
    methods = "gather|trade|swap|tally|numbers|together|require_alike|leaders_first|on_first|fetch"
    assert 0 < len(files_with(rf"\.({methods})\(")) <= 12
    assert files_with(r"from mpi4py") == {"runtime/ranks.py"}


def test_few_files_ask_whether_there_is_time():
    asking = files_with(r"about\.time\b|equation\.start\b", PACKAGE / "runtime")
    assert 0 < len({name for name in asking if not name.startswith("evolution/")}) <= 4


def test_nothing_is_imported_past_the_layers():
    assert not files_with(r"import_module|__import__")
    assert not files_with(r"(?m)^ *(from|import) benchmarks", ROOT / "tests")


@pytest.fixture
def with_absorption():
    """The term that the manual adds."""
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    (program,) = re.findall(r"```python\n([^`]*KINDS.append\(Absorption\))", text)
    exec(program, {})
    yield
    KINDS.pop()


@pytest.mark.long
def test_added_term_works_with_time_and_ranks(with_absorption, tmp_path):
    rate = 5 + 20 * x
    data = {"f": exp(-t), "g": 0, "initial": sin(pi * x) * sin(pi * y), "time": {t: (0, 0.2)}}
    module = codegen.build(Problem(UNIT_SQUARE, Linear(1), absorption=rate, **data))
    as_discount = codegen.build(Problem(UNIT_SQUARE, Linear(Control(1, discount=rate)), **data))
    options = {"n": 21, "dt": 0.02, "tol": 1e-10, "cross_check": False}
    expected = as_discount.solve(**options).frames
    np.testing.assert_allclose(module.solve(**options).frames, expected, atol=1e-9)
    done = script(2, tmp_path, f"solve(comm=comm, save='u.npz', **{options})", [module])
    assert done.status == 0, done.err
    np.testing.assert_allclose(codegen.load(tmp_path / "u.npz").frames, expected, atol=1e-9)
