"""The command: reports, exit statuses, and spec files in every state."""

import os
import pty
import signal
import subprocess
import sys

import numpy as np
import pytest

import codegen
from tests.cli.gallery_values import MARCHED, STATIONARY, VALUES, plain_value
from tests.support import EXAMPLES, ROOT, call, finish, run, start, write_spec

GALLERY = sorted(path.stem for path in EXAMPLES.glob("*.py"))
GOOD = "Box({x: (-1, 1)}), Linear(1), exact=1 - x**2"
SQUARE = "Box({x: (-1, 1), y: (-1, 1)})"


def test_main_job(tmp_path):
    done = run(tmp_path, EXAMPLES / "isaacs_2d.py", "--h", "1/64", "--json")
    assert (done.status, done.err) == (0, "")
    expected = {
        "converged": True,
        "h": 1 / 64,
        "eps": 1 / 64,
        "scheme": "monotone",
        "solver": "newton",
        "unknowns": 127**2,
        "warnings": [],
    }
    assert expected.items() <= done.json.items()
    assert done.json["error"] == pytest.approx(3.140734e-2, rel=1e-3)
    assert 1 < done.json["error_estimate"] / done.json["error"] < 2
    assert (
        done.json["residual"] < 1e-5
        and done.json["iterations"] > 0
        and {"build", "solve"} <= set(done.json["seconds"])
    )
    text = call(tmp_path, EXAMPLES / "isaacs_2d.py", "--n", 64).out
    labels = [line[:15].strip() for line in text.splitlines()[1:]]
    assert labels == ["range", "estimate", "true error", "grid", "scheme", "time"]
    assert text.startswith("isaacs_2d: converged") and "5.6336e-02" in text
    text = call(tmp_path, EXAMPLES / "isaacs_2d.py", "--n", 64, "--verbose").out
    assert "λ = 0.881966, Λ = 3.61803" in text and "rigorous" in text and "Newton steps" in text


@pytest.mark.parametrize("name", GALLERY)
@pytest.mark.every(6)
def test_gallery(name, tmp_path):
    point, value, tolerance = VALUES.get(name, ({}, None, None))
    at = ["--at", ",".join(f"{axis}={x}" for axis, x in point.items())] if point else []
    done = call(tmp_path, EXAMPLES / f"{name}.py", "--json", *at)
    assert done.status == 0 and done.json["converged"]
    if point:
        assert done.json["at"][0]["u"] == pytest.approx(value, abs=tolerance)
    else:
        assert done.json["error"] < 0.1
    # In 3D the default grid is coarse, and the cap's error is indeed over a tenth of its range.
    # Near S = 0, Heston's matrix is beyond the stencil's reach. So is curvature's, everywhere.
    assert len(done.json["warnings"]) == (name in ("isaacs_3d", "heston", "curvature_flow"))


# Between them they have every kind of panel.
DRAWN = "american_put exit_game ball_3d two_phase_2d dead_core obstacle pucci_disc pursuit paper_4"


@pytest.mark.parametrize("name", DRAWN.split())
@pytest.mark.long
def test_gallery_is_drawn(name, tmp_path):
    done = call(tmp_path, EXAMPLES / f"{name}.py", "--plot", "u.png", "--no-cross-check")
    assert done.status == 0 and (tmp_path / "u.png").stat().st_size > 10_000


@pytest.mark.long
@pytest.mark.parametrize("name", [*STATIONARY, *MARCHED, "layered_wall"])
def test_gallery_values_are_those_of_plain_differences(name):
    assert plain_value(name) == pytest.approx(VALUES[name][1], abs=2e-6)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("Box({x: (0, 1)}), Linear(1), exact=x * y", "undeclared symbol 'y'"),
        (f"{SQUARE}, Linear(eye(3)), exact=x", "3 × 3"),
        (f"{SQUARE}, Linear([[1, 0], [0]]), exact=x", "size"),
        (f"{SQUARE}, Bellman([1, [[2, 1], [0, 2]]]), exact=x", "Matrix 2 is not symmetric"),
        (f"{SQUARE}, Linear([[1, 2], [2, 1]]), exact=x", "not elliptic"),
        (f"{SQUARE}, Linear(0), exact=x", "not unique"),
        (f"{SQUARE}, Linear(I), exact=x", "real"),
        (f"{SQUARE}, Isaacs([eye(2), eye(2)]), exact=x", "rows of matrices"),
        (f"{SQUARE}, Bellman([]), exact=x", "empty"),
        (f"{SQUARE}, Pucci(3, 1), exact=x", "lam <= Lam"),
        (f"{SQUARE}, eye(2), exact=x", "F must be"),
        (f"{SQUARE}, Linear(Control(1, drift=[1])), exact=x", "drift"),
        (f"{GOOD}, theta=-1", "above -1"),
        (f"{GOOD}, theta=TwoPhase(1, -2)", "above -1"),
        (f"{GOOD}, parameters={{x: 1}}", "two roles"),
        (f"{GOOD}, tehta=1", "tehta"),
        ("Box({x: (1, 1)}), Linear(1), exact=x", "empty"),
        ("Ball({x: 0}, -1), Linear(1), exact=x", "empty"),
        (f"Region(x > 2, within={SQUARE}), Linear(1), exact=x", "empty"),
        (f"Region(x > 0 and y > 0, within={SQUARE}), Linear(1), exact=x", "with &"),
        ("Box({x: (0, 0.1)}), Linear(1), exact=x", "h = 0.25 is too large"),
        ("Box({x: (0, 1)}), Linear(1), f=1", "both f and g"),
        ("Box({x: (0, 1)}), Linear(1), exact=x +", "Syntax error"),
        ("Box({x: (0, 1)}), Linear(1), exact=__import__('math').sin(x)", "sympy.sin"),
        ("Box({x: (0, 1)}), Linear(1), exact=__import__('numpy').sin(x)", "sympy.sin"),
        ("Box({x: (-1, 1)}), Linear(1), exact=Abs(x)", "kink"),
    ],
)
def test_wrong_specs_name_the_cause_and_the_line(arguments, cause, tmp_path):
    done = call(tmp_path, write_spec(tmp_path, arguments), "--h", 0.25)
    assert done.status == 2 and cause in done.err and "spec.py, line 5" in done.err
    assert "Traceback" not in done.err and not done.out


@pytest.mark.parametrize(("theta", "f", "line"), [("-1", "1", 7), ("1", "y", 8), ("1", "1 / x", 8)])
def test_line_is_that_of_the_argument(theta, f, line, tmp_path):
    spec = write_spec(tmp_path, f"\nBox({{x: (-1, 1)}}), Linear(1),\ntheta={theta},\nf={f},\ng=0")
    assert f"line {line}:" in call(tmp_path, spec).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "defines no `problem`"),
        ("problem = 3", "of type int"),
        ("raise SystemExit", "SystemExit"),
        ("problem = 1\0", "null bytes"),
    ],
)
def test_spec_without_a_problem(text, cause, tmp_path):
    (tmp_path / "spec.py").write_text(text)
    done = call(tmp_path, "spec.py", "--json")
    assert done.status == 2 and cause in done.err and cause in done.json["failure"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--h 0", "positive"),
        ("--h nan", "finite"),
        ("--h 1/0", "finite"),
        ("--h 0.1 --n 4", "not both"),
        ("--n 2.5", "whole"),
        ("--h 1e-12", "GB of memory"),
        ("--h 1e-300", "GB of memory"),
        ("--eps -1", "positive"),
        ("--set b=1", "no parameter 'b'"),
        ("--set b", "name=value"),
        ("--scheme best", "invalid choice"),
        ("--solver newton --T 1", "euler"),
        ("--outer 3", "T or steps"),
        ("--threads 0", "from 1 up"),
        ("--save u.txt", ".npz"),
        ("--save nowhere/u.npz", "no folder"),
        ("--plot u.npz", ".png"),
        ("--check --save u.npz", ".tex"),
        ("--check --plot u.png", "nothing"),
        ("--study 0.1,x", "finite"),
        ("--restart missing.npz", "Cannot read"),
        ("--out spec.py", "is a file"),
        ("--bogus", "unrecognized"),
    ],
)
def test_wrong_calls_are_refused_before_any_build(arguments, cause, tmp_path):
    done = call(tmp_path, write_spec(tmp_path, GOOD), *arguments.split())
    assert done.status == 2 and cause in done.err and not list(tmp_path.rglob("*.so"))


def emitted(folder, spec):
    done = call(folder, spec, "--emit-only", "--json")
    assert done.status == 0, done.err
    return (folder / done.json["module"] / "data.py").read_text(encoding="utf-8")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, newline, tmp_path):
    spec = write_spec(
        tmp_path, GOOD + " * a, parameters={a: 2}", preamble="a = Symbol('é')  # déjà – vu"
    )
    expected = emitted(tmp_path, spec)
    spec.write_bytes(spec.read_text(encoding="utf-8").replace("\n", newline).encode(encoding))
    assert emitted(tmp_path, spec) == expected and "'é': 2.0" in expected


def test_declared_code_page(tmp_path):
    spec = write_spec(tmp_path, GOOD + " * θ, parameters={θ: 2}", preamble="θ = Symbol('θ')")
    spec.write_bytes(("# coding: cp1253\n" + spec.read_text(encoding="utf-8")).encode("cp1253"))
    assert "'θ': 2.0" in emitted(tmp_path, spec)


@pytest.mark.parametrize(
    ("name", "module"),
    [("my spec-2.py", "my_spec_2"), ("class.py", "class_"), ("2d.py", "problem_2d"), ("é.py", "é")],
)
def test_odd_file_names(name, module, tmp_path):
    assert (
        call(tmp_path, write_spec(tmp_path, GOOD, name), "--emit-only", "--json").json["name"]
        == module
    )
    assert (tmp_path / "generated" / module / "__init__.py").exists()


def test_odd_folder_a_neighbour_and_printing_under_json(tmp_path):
    folder = tmp_path / "mes données (v2)"
    folder.mkdir()
    (folder / "neighbour.py").write_text("HEIGHT = 3")
    noise = "import os, neighbour; print('hello'); os.system('echo from a child')"
    spec = write_spec(folder, GOOD + " + neighbour.HEIGHT", preamble=noise)
    done = run(
        tmp_path,
        spec,
        "--json",
        "--out",
        folder / "out",
        "--save",
        folder / "é.npz",
        "--scheme",
        "second-order",
        "--no-cross-check",
    )
    assert done.status == 0 and "hello" in done.err and "from a child" in done.err
    assert codegen.load(folder / "é.npz").u.max() == pytest.approx(4)
    (folder / "neighbour.py").write_text("HEIGHT = 5")
    assert "6 - x**2" in emitted(folder, spec)
    (folder / "neighbour.py").write_text("HEIGHT = 7")
    assert "8 - x**2" in emitted(folder, spec)


def test_set_needs_no_new_build_and_is_checked(tmp_path):
    spec = write_spec(tmp_path, "Box({x: (-1, 1)}), Linear(y), f=2, g=0, parameters={y: 1}")
    for value in (1, 4):
        assert (
            call(tmp_path, spec, "--set", f"y={value}", "--eps", 1e-12, "--save", "u.npz").status
            == 0
        )
        assert codegen.load(tmp_path / "u.npz").u.max() == pytest.approx(1 / value)
    assert len(list(tmp_path.rglob("*.so"))) == 1
    assert "not elliptic" in call(tmp_path, spec, "--set", "y=-1").err


def test_no_convergence_is_status_3_and_the_iterate_is_saved(tmp_path):
    done = call(tmp_path, EXAMPLES / "paper_1.py", "--max-iter", 1, "--save", "u.npz", "--json")
    assert (
        done.status == 3
        and not done.json["converged"]
        and done.json["history"]
        and "max_iter" in done.err
    )
    assert not codegen.load(tmp_path / "u.npz").converged
    assert call(tmp_path, EXAMPLES / "paper_1.py", "--restart", "u.npz", "--n", 300).status == 0
    diverged = call(tmp_path, EXAMPLES / "paper_1.py", "--rho", 1, "--steps", 500)
    assert diverged.status == 3 and "diverged" in diverged.err and "history" in diverged.out
    fixed = call(tmp_path, EXAMPLES / "paper_1.py", "--steps", 5, "--json")
    assert fixed.status == 0 and not fixed.json["converged"] and fixed.json["iterations"] == 5


def test_check_and_emit_need_no_compiler_and_a_solve_says_what_to_install(tmp_path):
    spec = EXAMPLES / "paper_1.py"
    done = run(tmp_path, spec, "--check", "--json", "--save", "report.tex", CC="missing")
    assert done.status == 0 and {check["status"] for check in done.json["checks"]} == {"proved"}
    assert [path.name for path in tmp_path.iterdir()] == ["report.tex"]
    assert run(tmp_path, spec, "--emit-only", CC="missing").status == 0
    done = run(tmp_path, spec, CC="missing")
    assert done.status == 1 and "apt install gcc" in done.err
    assert call(tmp_path, spec, "--check", "--scheme", "published").status == 2


def test_study(tmp_path):
    done = call(
        tmp_path,
        EXAMPLES / "paper_2.py",
        "--study",
        "1/50,1/100,5",
        "--json",
        "--save",
        "t.md",
        "--plot",
        "t.png",
    )
    first, second, failed = done.json["runs"]
    assert (
        done.status == 2
        and second["error"] == pytest.approx(3.188929e-2, rel=1e-3)
        and "too large" in failed["failure"]
    )
    assert done.json["order"] == pytest.approx(np.log2(first["error"] / second["error"]))
    assert "3.189e-02" in (tmp_path / "t.md").read_text(encoding="utf-8")
    table = call(
        tmp_path, EXAMPLES / "paper_2.py", "--study", "0.1,0.05", "--eps", "0.1,0.01", "--json"
    ).json
    assert [(run["h"], run["eps"]) for run in table["runs"]] == [
        (0.1, 0.1),
        (0.05, 0.1),
        (0.1, 0.01),
        (0.05, 0.01),
    ]


def test_progress_shows_on_a_terminal_and_ctrl_c_ends_a_long_run(tmp_path):
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "codegen",
        EXAMPLES / "isaacs_2d.py",
        "--n",
        "512",
        "--steps",
        str(10**10),
    ]
    process = subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=theirs,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
    )
    os.close(theirs)
    try:
        shown = b""
        while b"residual" not in shown:
            shown += os.read(ours, 1000)
        process.send_signal(signal.SIGINT)
        assert process.wait(120) == 130
    finally:
        process.kill()
        os.close(ours)


def test_output_survives_an_ascii_terminal(tmp_path):
    done = finish(start(tmp_path, EXAMPLES / "paper_2.py", "--check", PYTHONIOENCODING="ascii"))
    assert done.status == 0 and "proved" in done.out
