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
    parser.add_argument("spec", type=Path, help="a Python file that defines `problem`; it is run")
    parser.add_argument("--version", action="version", version=f"isaacs-codegen {__version__}")
    titles = "the scheme", "the solver", "instead of one solve", "output"
    scheme, solver, modes, output = map(parser.add_argument_group, titles)
    modes = modes.add_mutually_exclusive_group()

    def add(group: Any, usage: str, help: str, **more: Any) -> None:
        flag, *value = usage.split()
        kind = {"metavar": value[0]} if value else {"action": "store_true"}
        group.add_argument(flag, help=help, **kind | more)

    for option in dataclasses.fields(Options):
        name, text = option.name.replace("_", "-"), option.metadata["help"]
        group = scheme if option.metadata["shapes_G"] else solver
        if option.type is bool:
            add(group, f"--no-{name}", f"skip {text}", dest=option.name, action="store_false")
        else:
            choices = option.metadata.get("choices")
            action = "append" if option.metadata.get("repeated") else "store"
            group.add_argument(
                f"--{name}", action=action, default=option.default, choices=choices, help=text
            )
    add(scheme, "--set NAME=VALUE", "a parameter's value", action="append", default=[])
    add(solver, "--restart FILE", "start from a saved .npz on any grid, or go on from its frames")
    add(solver, "--mpi", "share the grid among the ranks of mpiexec")
    add(modes, "--check", "print the derivation and the proofs; needs no compiler")
    add(modes, "--emit-only", "write the module and stop")
    add(modes, "--study H1,H2,...", "a convergence table; --eps and --set then take lists")
    add(output, "--out DIR", "for modules (default: ./generated)", type=Path, default="generated")
    files = "a solve: .npz .vti .pvti .csv .pvd; a study: .csv .md .tex; a check: .tex"
    add(output, "--save FILE", files)
    add(
        output,
        "--at x=X,y=Y",
        "print u there, and with t=T then; may be repeated",
        action="append",
        default=[],
    )
    add(output, "--plot FILE", ".png, .pdf or .svg; with time, also .gif")
    add(output, "--verbose", "also show how the solver fared, in the report and the picture")
    add(output, "--json", "one JSON object on standard output, and nothing else")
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


def read_probes(
    arguments: argparse.Namespace, names: Sequence[str], time: str | None
) -> list[dict[str, Any]]:
    """For each `--at`, its "point", in the order of the axes, and its "time" if it names one."""
    probes = []
    for text in arguments.at:
        pairs = [part.rpartition("=")[::2] for part in text.split(",")]
        given = {name.strip(): value for name, value in pairs}
        if len(pairs) != len(given) or given.keys() - {time} != set(names):
            form = ",".join(f"{name}=0.5" for name in names)
            raise ProblemError(f"Name each coordinate once, as in --at {form}, not --at {text}.")
        values = {name: finite_number(f"{name} in --at", value) for name, value in given.items()}
        when = {"time": values[time]} if time and time in values else {}
        probes.append({"point": [values[name] for name in names], **when})
    return probes
