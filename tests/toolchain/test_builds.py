"""Generated modules, and a cache that is shared, damaged or out of reach."""

import inspect
import os
import shutil
import signal
import time

import numpy as np
import pytest
from sympy import cos

import codegen
from codegen import Linear, Problem, ProblemError, pipeline
from codegen.runtime.model import Model
from codegen.runtime.options import Options
from codegen.toolchain import compiler, folders, translator
from codegen.toolchain.cache import load_library
from tests.support import (
    EXAMPLES,
    LINE,
    ROOT,
    call,
    example,
    finish,
    run,
    run_python,
    start,
    write_spec,
    x,
)

COMMITTED = sorted(path.parent.name for path in (ROOT / "generated").glob("*/__init__.py"))
TRIVIAL = {"trivial.pyx": "cdef public int answer() noexcept nogil:\n    return 42\n"}


def poisson(folder, scale):
    """A spec whose kernel differs with `scale`, and whose solution peaks at 1 / scale."""
    folder.mkdir(exist_ok=True)
    return write_spec(
        folder, f"Box({{x: (-1, 1)}}), Linear({scale}), f=2, g=0, exact=(1 - x**2) / {scale}"
    )


def assert_right(done):
    assert done.status == 0, done.err
    assert done.json["error"] < 1e-8


SOLVE = ("--eps", 1e-12, "--json")


def wrapper(folder, script):
    """Another compiler, for which everything is built anew. So it does not optimise."""
    path = folder / "cc"
    path.write_text(f'#!/bin/sh\n{script}\nexec {compiler.find_compiler().command[0]} "$@" -O0\n')
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.every(2)
def test_committed_modules_are_not_stale_whatever_the_hash_seed(seed, tmp_path):
    assert "isaacs_2d" in COMMITTED
    for name in COMMITTED:
        done = run(
            tmp_path,
            EXAMPLES / f"{name}.py",
            "--emit-only",
            PYTHONHASHSEED=seed,
            CODEGEN_CACHE=tmp_path / "cache",
        )
        assert done.status == 0, done.err
        for path in (tmp_path / "generated" / name).iterdir():
            committed = ROOT / "generated" / name / path.name
            assert path.read_bytes() == committed.read_bytes(), (
                f"Run: python -m codegen examples/{name}.py --emit-only"
            )


def test_generated_module_needs_neither_sympy_nor_the_spec(tmp_path):
    shutil.copytree(
        ROOT / "generated", tmp_path / "generated", ignore=shutil.ignore_patterns("_build")
    )
    code = """if True:
        import sys
        sys.modules["sympy"] = sys.modules["jinja2"] = None
        from generated import isaacs_2d
        solution = isaacs_2d.solve(h=1 / 16)
        solution.save("u.npz")
        print(solution.error, abs(isaacs_2d.residual(solution.u, h=1 / 16)).max())
    """
    error, residual = map(float, run_python(tmp_path, code).split())
    assert error == pytest.approx(9.874526e-2, rel=1e-3) and residual < 1e-6


@pytest.mark.long
def test_eight_cold_runs_of_two_specs_with_one_name(tmp_path):
    specs = [poisson(tmp_path / f"{scale}", scale) for scale in (2, 3)]
    cc = wrapper(tmp_path, "")
    processes = [
        start(tmp_path, spec, *SOLVE, CODEGEN_CACHE=tmp_path / "cache", CC=cc) for spec in specs * 4
    ]
    for process in processes:
        assert_right(finish(process))
    assert [len(list((tmp_path / f).rglob("*.so"))) for f in ("cache", "generated")] == [3, 2]


@pytest.mark.long
def test_build_killed_halfway(tmp_path):
    spec, marker = poisson(tmp_path, 2), tmp_path / "hanging"
    hang = f'case "$*" in *monotone.c*) [ -e {marker} ] || {{ touch {marker}; sleep 300; }};; esac'
    environment = {"CC": wrapper(tmp_path, hang)}
    process = start(tmp_path, spec, *SOLVE, **environment)
    while not marker.exists() and process.poll() is None:
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGKILL)
    process.communicate()
    key = next(tmp_path.rglob("*.part-*")).name.partition(".")[0]
    places = tmp_path, folders.cache_folder()
    leftovers = [path for place in places for path in place.rglob(f"{key}.part-*")]
    assert len(leftovers) == 2
    assert_right(run(tmp_path, spec, *SOLVE, **environment))
    assert not any(path.exists() for path in leftovers)


@pytest.mark.long
def test_truncated_binary_is_built_again_and_an_intact_one_is_not(tmp_path):
    spec = poisson(tmp_path, 2)
    assert_right(run(tmp_path, spec, *SOLVE))
    (binary,) = tmp_path.rglob("*.so")
    built_at = binary.stat().st_mtime_ns
    assert_right(run(tmp_path, spec, *SOLVE))
    assert binary.stat().st_mtime_ns == built_at
    binary.write_bytes(binary.read_bytes()[:3000])
    assert_right(run(tmp_path, spec, *SOLVE))


def test_folder_that_cannot_be_written(tmp_path, monkeypatch):
    # Permission bits do not stop root, so the test answers for the system.
    access = os.access
    monkeypatch.setattr(
        os,
        "access",
        lambda path, mode: not str(path).startswith(str(tmp_path)) and access(path, mode),
    )
    done = call(tmp_path, poisson(tmp_path, 2), *SOLVE)
    assert_right(done)
    assert "Cannot write in generated" in done.err and not list(tmp_path.rglob("*.pyx"))
    assert call(tmp_path, "spec.py", "--emit-only").status == 1
    assert load_library("trivial", TRIVIAL, tmp_path / "home").functions.answer() == 42
    monkeypatch.setenv("CODEGEN_CACHE", str(tmp_path / "cache"))
    assert folders.cache_folder().name == f"isaacs-codegen-{os.getuid()}"


def test_problem_edited_and_rebuilt_in_one_process(tmp_path):
    modules = {
        scale: codegen.build(Problem(LINE, Linear(scale), f=2, g=0, name="same"), tmp_path)
        for scale in (2, 4)
    }
    for scale, module in modules.items():
        assert module.solve(eps=1e-12).u.max() == pytest.approx(1 / scale)


@pytest.mark.long
def test_compiler_without_native_flags(tmp_path):
    strict = wrapper(tmp_path, 'for a in "$@"; do case $a in -march=native) exit 1;; esac; done')
    for _ in ("cold", "warm"):
        done = run(tmp_path, EXAMPLES / "isaacs_2d.py", "--json", CC=strict)
        assert done.json["error"] == pytest.approx(3.140734e-2, rel=1e-3)
        assert "-march=native" in done.err


def test_key_covers_the_source_the_flags_and_the_processor(tmp_path, monkeypatch):
    def binaries(files):
        load_library("trivial", files, tmp_path)
        return len(list(tmp_path.rglob("*.so")))

    own = {"trivial.pyx": TRIVIAL["trivial.pyx"] + f"# {tmp_path}"}
    assert [binaries(own), binaries(own)] == [1, 1]
    monkeypatch.setattr(compiler, "cpu_features", lambda: "another processor")
    assert binaries(own) == 2
    monkeypatch.setenv("CFLAGS", "-O1")
    assert binaries(own) == 3


def test_generation_never_overwrites_a_folder_that_it_did_not_write(tmp_path):
    theirs = tmp_path / "generated" / "spec" / "data.py"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("precious")
    done = call(tmp_path, poisson(tmp_path, 2), "--emit-only")
    assert done.status == 2 and "left alone" in done.err
    assert list(theirs.parent.iterdir()) == [theirs] and theirs.read_text() == "precious"


def test_files_of_two_generations_are_not_mixed(tmp_path):
    first, second = (
        codegen.build(Problem(LINE, Linear(scale), f=2, g=0), tmp_path / f"{scale}")
        for scale in (2, 4)
    )
    shutil.copy(
        os.path.join(os.path.dirname(first.__file__), "data.py"), os.path.dirname(second.__file__)
    )
    with pytest.raises(ProblemError, match="different generations"):
        type(second._model).beside(second.__file__)


def test_symbolic_work_is_skipped_only_when_nothing_has_changed(monkeypatch):
    expected = pipeline.generate(Problem(LINE, Linear(1), 2, cos(x)))
    monkeypatch.setattr(pipeline, "derive", None)
    assert pipeline.generate(Problem(LINE, Linear(1), 2, cos(x))) == expected
    with pytest.raises(TypeError):
        pipeline.generate(Problem(LINE, Linear(1), 2, cos(x) + 0.123456789012))


def test_module_of_format_1_still_solves(tmp_path):
    shutil.copytree(
        ROOT / "tests" / "saved" / "format_1",
        tmp_path / "format_1",
        ignore=shutil.ignore_patterns("_build"),
    )
    code = (
        "import format_1 as m; print(*(m.solve(0.01, solver=s).error for s in ('newton', 'euler')))"
    )
    assert list(map(float, run_python(tmp_path, code).split())) == pytest.approx(
        [1.364444e-2] * 2, rel=1e-3
    )


@pytest.mark.parametrize(("kind", "name"), [("table", "steering"), ("sectors", "pucci_disc")])
@pytest.mark.long
def test_other_kernels_of_format_1_solve_as_they_did(kind, name):
    saved = codegen.load(ROOT / "tests" / "saved" / f"format_1_{kind}.npz")
    folder = ROOT / "tests" / "saved" / f"format_1_{kind}"
    model = Model({path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.py*")})
    # An array g keeps the boundary nodes that the saved solve had.
    again = model.solve(n=24, g=saved.exact, initial=saved)
    assert (
        model.about.forms.by_scheme["monotone"].kind == kind
        and np.nanmax(np.abs(again.u - saved.u)) < 1e-7
    )
    for scheme in ("monotone", "second-order"):
        old = model.solve(n=24, scheme=scheme)
        new = example(name).solve(n=24, scheme=scheme, samples=old.samples)
        assert np.nanmax(np.abs(old.u - new.u)) < 1e-7


def test_solve_has_a_signature_with_every_option():
    parameters = inspect.signature(example("paper_2").solve).parameters
    assert set(parameters) ^ {*vars(Options())} == {
        "f",
        "g",
        "initial",
        "parameters",
        "save",
        "plot",
        "comm",
    }
    assert next(iter(parameters)) == "h" and parameters["cross_check"].default is True
    with pytest.raises(TypeError, match="tolerance"):
        example("paper_2").solve(tolerance=1)
    with pytest.raises(TypeError, match="tol"):
        example("paper_2").residual([0, 0, 0], tol=1)


def test_module_and_file_of_format_2_still_solve_and_load():
    saved = codegen.load(ROOT / "tests" / "saved" / "format_2.npz")
    folder = ROOT / "tests" / "saved" / "format_2"
    model = Model({path.name: path.read_text(encoding="utf-8") for path in folder.glob("*.py*")})
    again = model.solve(n=24, scheme="centred")
    assert np.nanmax(np.abs(again.u - saved.u)) < 1e-7 and saved.error < 1e-3
    assert saved.at(0.6, 0.8) == pytest.approx(again.at(0.6, 0.8))


@pytest.mark.long
def test_cython_that_has_died_is_replaced_and_its_errors_are_told():
    translator.prepare()
    for worker in translator._idle:
        worker.kill()
    source = "cdef public int answer() noexcept nogil:\n    return {}\n"
    assert load_library("sound", {"sound.pyx": source.format(42)}).functions.answer() == 42
    with pytest.raises(codegen.BuildError, match="undeclared name"):
        load_library("faulty", {"faulty.pyx": source.format("unknown")})
