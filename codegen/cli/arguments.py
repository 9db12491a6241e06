"""The command line."""

import argparse
import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from codegen import __version__
from codegen.errors import ProblemError
from codegen.runtime.options import Options, finite_number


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
        "3 no convergence, or the accuracy is out of reach; 130 interrupted.",
    )
    parser.add_argument(
        "spec", type=Path, help="a Python file that defines `problem`; it is executed"
    )
    parser.add_argument("--version", action="version", version=f"isaacs-codegen {__version__}")

    groups = {True: "the scheme", False: "the solver"}
    adders = {key: parser.add_argument_group(title).add_argument for key, title in groups.items()}
    for option in dataclasses.fields(Options):
        name, about = option.name.replace("_", "-"), option.metadata
        add = adders[about["shapes_G"]]
        if option.type is bool:
            add(
                f"--no-{name}", dest=option.name, action="store_false", help=f"skip {about['help']}"
            )
        else:
            add(
                f"--{name}",
                default=option.default,
                choices=about.get("choices"),
                help=about["help"],
            )
    adders[True](
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a parameter's value"
    )
    adders[False](
        "--restart",
        metavar="FILE",
        help="start from a saved .npz on any grid, or go on from its frames",
    )
    adders[False]("--mpi", action="store_true", help="share the grid among the ranks of mpiexec")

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
        help="a solve: .npz .vti .pvti .csv .pvd; a study: .csv .md .tex; a check: .tex",
    )
    add(
        "--at",
        action="append",
        default=[],
        metavar="x=X,y=Y",
        help="print u there; may be repeated",
    )
    add("--plot", metavar="FILE", help=".png, .pdf or .svg; with time, also .gif")
    add("--json", action="store_true", help="one JSON object on standard output, and nothing else")
    return parser


def read_options(arguments: argparse.Namespace) -> Options:
    """The options of a solve. A study's lists are left out."""
    values = {field.name: getattr(arguments, field.name) for field in dataclasses.fields(Options)}
    if arguments.study is not None:
        if arguments.h or arguments.n or arguments.accuracy:
            raise ProblemError("--study gives the grids. Leave out --h, --n and --accuracy.")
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


def read_points(arguments: argparse.Namespace, names: Sequence[str]) -> list[list[float]]:
    """The points of `--at`, each with its coordinates in the order of the axes."""
    points = []
    for text in arguments.at:
        pairs = [part.rpartition("=")[::2] for part in text.split(",")]
        values = {name.strip(): value for name, value in pairs}
        if len(pairs) != len(names) or set(values) != set(names):
            form = ",".join(f"{name}=0.5" for name in names)
            raise ProblemError(f"Name each coordinate once, as in --at {form}, not --at {text}.")
        points.append([finite_number(f"{name} in --at", values[name]) for name in names])
    return points
