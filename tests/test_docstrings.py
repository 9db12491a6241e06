"""Every public name explains its arguments, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re

import pytest

import codegen
from codegen.proofs.report import Report
from codegen.runtime.model import Model
from codegen.studies.table import Study
from tests.support import ROOT, example

PUBLIC = {name: getattr(codegen, name) for name in codegen.__all__}
PUBLIC |= {"solve": Model.solve, "residual": Model.residual, "Report": Report, "Study": Study}
METHODS = {
    "Solution": "at save plot summary",
    "Report": "latex save summary",
    "Study": "save plot summary",
}
PUBLIC |= {f"{c}.{m}": getattr(PUBLIC[c], m) for c, names in METHODS.items() for m in names.split()}


def entries(thing, section):
    found = re.search(rf"^{section}:\n((?:    .*\n)+)", inspect.getdoc(thing), re.MULTILINE)
    return set(re.findall(r"^    \**(\w+):", found[1], re.MULTILINE)) if found else set()


@pytest.mark.parametrize("name", PUBLIC)
def test_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in METHODS])
def test_every_argument_is_explained(name):
    function = PUBLIC[name].__init__ if inspect.isclass(PUBLIC[name]) else PUBLIC[name]
    arguments = inspect.signature(function).parameters if inspect.isfunction(function) else {}
    assert entries(PUBLIC[name], "Args") == arguments.keys() - {"self"}


def test_every_field_of_a_solution_is_explained():
    fields = {field.name for field in dataclasses.fields(codegen.Solution)} - {"outline", "whole"}
    assert entries(codegen.Solution, "Attributes") == fields | {"shape", "block"}


def test_a_modules_solve_has_the_same_help():
    assert "accuracy: Refine until" in inspect.getdoc(example("paper_2").solve)


def test_every_public_name_is_in_the_reference():
    text = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"(?m)^::: .*\.(\w+)$", text)) == {n for n in PUBLIC if "." not in n}
