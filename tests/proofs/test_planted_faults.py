"""A fault planted anywhere between the spec and the machine code must fail a check."""

import dataclasses

import jinja2
import pytest
import sympy
from sympy import Interval, Matrix

import codegen
from codegen import Ball, Control, Isaacs, Problem, Pucci, pipeline
from codegen.emit import kernels, rendering
from codegen.emit.cython_printer import CythonPrinter
from codegen.proofs import cfl, suite
from codegen.runtime.discrete import cut
from codegen.runtime.operators import table
from codegen.runtime.schemes import centred
from codegen.scheme import discretise
from tests.support import FAMILIES, x, y

a, b = sympy.symbols("a b")
DISC = Ball({x: 0, y: 0}, 1)
MEMBER = Control(Matrix([[2, a], [a, b]]), drift=[a, -b], discount=1)
PROBLEMS = {
    "unrolled": Problem(DISC, Isaacs(FAMILIES[2]), 1.3, f=x, g=0),
    "table": Problem(DISC, Isaacs(MEMBER, sup={a: Interval(-1, 1)}, inf={b: [1, 3]}), 2, f=x, g=0),
    "sup table": Problem(DISC, Isaacs(MEMBER.A.subs(b, 2), sup={a: Interval(-1, 1)}), 2, f=x, g=0),
    "sectors": Problem(DISC, Pucci(1, 3), 2, f=x, g=0),
}


@pytest.fixture
def failures(monkeypatch):
    """The names of the checks that fail, with nothing remembered from a sound run."""
    monkeypatch.setattr(pipeline, "remembered", lambda problem, question, answer: answer())
    monkeypatch.setattr(kernels, "_emitted", {})

    def failed(kind, scheme="centred", compiler=True):
        monkeypatch.setattr(suite, "_has_compiler", lambda: compiler)
        report = codegen.check(PROBLEMS[kind], n=12, scheme=scheme)
        return {check.name for check in report.checks if check.status == "failed"}

    return failed


def after_operator(monkeypatch, spoil):
    define = discretise.define_operator

    def spoilt(stencil, *arguments):
        define(stencil, *arguments)
        spoil(stencil)

    monkeypatch.setattr(discretise, "define_operator", spoilt)


def redefine(name, change):
    def spoil(stencil):
        symbol = next(s for s in stencil.definitions if s.name == name)
        stencil.definitions[symbol] = change(stencil.definitions[symbol])

    return spoil


def swap_sup_and_inf(stencil):
    stencil.has_sup, stencil.has_inf = stencil.has_inf, stencil.has_sup


def drop_drift(stencil):
    drift = stencil.inputs["drift_0"].symbol
    redefine("F", lambda value: value.xreplace({drift: sympy.S.Zero}))(stencil)


@pytest.mark.parametrize("scheme", ["centred", "monotone"])
@pytest.mark.parametrize("kind", PROBLEMS)
@pytest.mark.every(5)
def test_sound_code_passes(kind, scheme, failures):
    assert not failures(kind, scheme)


@pytest.mark.parametrize("scheme", ["centred", "monotone"])
@pytest.mark.parametrize(
    ("kind", "spoil"),
    [
        ("sup table", swap_sup_and_inf),
        ("sectors", swap_sup_and_inf),
        ("sectors", redefine("along", lambda value: -value)),
        ("sectors", redefine("sin_t", lambda value: -value)),
        ("table", drop_drift),
    ],
)
@pytest.mark.every(3)
def test_faults_in_the_stencil_need_no_compiler(kind, spoil, scheme, failures, monkeypatch):
    after_operator(monkeypatch, spoil)
    assert "consistency" in failures(kind, scheme, compiler=False)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda t: dataclasses.replace(t, row_lengths=[sum(t.row_lengths) // 2] * 2),
        lambda t: dataclasses.replace(t, inputs=t.inputs | {"drift_1": 0 * t.inputs["drift_1"]}),
        lambda t: dataclasses.replace(t, inputs=t.inputs | {"axis_0": 2 * t.inputs["axis_0"]}),
    ],
)
def test_faults_in_the_table(spoil, failures, monkeypatch):
    sound = table._table
    monkeypatch.setattr(table, "_table", lambda *arguments: spoil(sound(*arguments)))
    assert {"consistency", "kernel"} <= failures("table")


@pytest.mark.parametrize("scheme", ["centred", "monotone"])
def test_cfl_bound_that_is_too_large(scheme, failures, monkeypatch):
    sound = cfl.global_diagonal_bound
    monkeypatch.setattr(cfl, "global_diagonal_bound", lambda problem: sound(problem) / 1e4)
    assert failures("unrolled", scheme, compiler=False) == {"cfl"}


def test_threshold_that_is_too_low(failures, monkeypatch):
    monkeypatch.setattr(centred, "_STEEPEST", 4 * centred._STEEPEST)
    assert "monotonicity" in failures("unrolled", compiler=False)


def test_cut_arms_that_are_not_parabolas(failures, monkeypatch):
    for module in ("codegen.proofs.optimisation", cut.__name__):
        monkeypatch.setattr(f"{module}.ghost_weights", lambda near, far: (1 / near, 0 * far))
    assert {"consistency", "kernel"} <= failures("unrolled")


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("unrolled", '(("larger", ">")', '(("larger", "<")'),
        ("unrolled", "u - rho * ", "u - 2 * rho * "),
        ("unrolled", "right[i] *= scale", "right[i] *= 1.1 * scale"),
        ("unrolled", "0.24022650695910097", "0.24122650695910097"),
        ("table", "least[n] > best[n]", "least[n] < best[n]"),
        ("table", "i] += weight", "i] += 2 * weight"),
        ("sectors", '"<" if part.has_inf else ">"', '">" if part.has_inf else "<"'),
    ],
)
@pytest.mark.long
def test_faults_in_the_templates(kind, old, new, failures, monkeypatch):
    texts = {
        path.name: path.read_text(encoding="utf-8") for path in rendering.TEMPLATES.glob("*.jinja")
    }
    assert any(old in text for text in texts.values())
    loader = jinja2.DictLoader({name: text.replace(old, new) for name, text in texts.items()})
    spoilt = rendering._environment().overlay(loader=loader, cache_size=0)
    monkeypatch.setattr(rendering, "_environment", lambda: spoilt)
    assert failures(kind) == {"kernel"}


@pytest.mark.parametrize(("old", "new"), [("smaller", "larger"), ("sqrt", "fabs")])
@pytest.mark.every(2)
def test_faults_in_the_printer(old, new, failures, monkeypatch):
    sound = CythonPrinter._call
    monkeypatch.setattr(
        CythonPrinter,
        "_call",
        lambda self, name, *rest: sound(self, new if name == old else name, *rest),
    )
    assert failures("unrolled") == {"kernel"}
