"""The command line."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import Any, NoReturn

from codegen import __version__
from codegen.errors import ProblemError
from codegen.runtime.options import SCHEMES, SOLVERS, Options


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ProblemError(f"{message}. See --help.")


def parser() -> argparse.ArgumentParser:
    """Values stay text here. `Options` reads them, for the command and for Python alike."""
    parser = _Parser(
        prog="python -m codegen",
        allow_abbrev=False,
        description="Derive, check, compile and solve |Du|^θ F(D²u) = f from a SymPy spec.",
        epilog="Exit status: 0 done; 1 the build or the machine failed; 2 a wrong spec or call; "
        "3 no convergence; 130 interrupted.",
    )
    parser.add_argument(
        "spec", type=Path, help="a Python file that defines `problem`; it is executed"
    )
    parser.add_argument("--version", action="version", version=f"isaacs-codegen {__version__}")

    add = parser.add_argument_group("the scheme").add_argument
    add("--h", help="the spacing, such as 0.01 or 1/128")
    add("--n", help="the number of cells along the first axis")
    add("--eps", metavar="E", help="the regularisation (default: h, or h² for second-order)")
    add("--scheme", choices=SCHEMES, default="monotone")
    add(
        "--samples",
        metavar="N",
        help="values of each interval of controls (default: grows as h falls)",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a parameter's value; may be repeated",
    )

    add = parser.add_argument_group("the solver").add_argument
    add("--solver", choices=SOLVERS, default="auto")
    add("--tol", help="stop at this residual (default: at an error of 1e-8 of u's size)")
    add("--max-iter", metavar="N", help="the most Newton or Euler steps on the grid")
    add("--threads", metavar="N", help="the most threads to use (default: all cores)")
    add("--restart", metavar="FILE", help="start from a saved .npz, on any grid")
    add(
        "--no-cross-check",
        dest="cross_check",
        action="store_false",
        help="skip the second solves that check the first",
    )
    add("--rho", metavar="R", help="Euler's step (default: follows the CFL bound)")
    add("--T", help="run Euler for this pseudo-time")
    add("--steps", metavar="N", help="run Euler for this many steps")
    add("--outer", metavar="N", help="cut a fixed two-phase run into this many parts (default: 10)")

    add = (
        parser.add_argument_group("instead of one solve")
        .add_mutually_exclusive_group()
        .add_argument
    )
    add(
        "--check",
        action="store_true",
        help="print the derivation and the proofs; needs no compiler",
    )
    add("--emit-only", action="store_true", help="write the module and stop")
    add("--study", metavar="H1,H2,...", help="a convergence table; --eps and --set then take lists")

    add = parser.add_argument_group("output").add_argument
    add(
        "--out",
        type=Path,
        default=Path("generated"),
        metavar="DIR",
        help="where modules go (default: ./generated)",
    )
    add(
        "--save",
        metavar="FILE",
        help="a solve: .npz .vti .csv; a study: .csv .md .tex; a check: .tex",
    )
    add("--plot", metavar="FILE", help=".png, .pdf or .svg")
    add("--json", action="store_true", help="one JSON object on standard output, and nothing else")
    return parser


def read_options(arguments: argparse.Namespace) -> Options:
    """The options of a solve. A study's lists are left out."""
    values = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    if arguments.study is not None:
        if arguments.h or arguments.n:
            raise ProblemError("--study gives the grids. Leave out --h and --n.")
        values["eps"] = None
    return Options(**values)


def read_parameters(arguments: argparse.Namespace) -> dict[str, Any]:
    """The values of `--set`, which are lists in a study."""
    parameters: dict[str, Any] = {}
    for setting in arguments.set:
        name, equals, value = setting.rpartition("=")
        if not equals:
            raise ProblemError(f"Write --set name=value, not --set {setting}.")
        parameters[name.strip()] = value if arguments.study is None else value.split(",")
    return parameters
