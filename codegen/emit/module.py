"""The files of a generated module."""

from codegen.emit.data import DataFile
from codegen.emit.kernels import emit_kernels
from codegen.emit.rendering import render
from codegen.scheme.stencil import Stencil
from codegen.spec.problem import Problem
from codegen.toolchain.folders import digest


def emit_module(
    problem: Problem, data: DataFile, stencils: dict[str, Stencil], name: str
) -> dict[str, str]:
    """The text of each file. The same problem always gives the same text."""
    kernels = {f"{file}.pyx": emit_kernels(stencil) for file, stencil in stencils.items()}
    tag = digest(*kernels.values())  # files are replaced one by one, so each names its generation
    return {
        "__init__.py": render("__init__.py", name=name),
        "data.py": data.finish(problem, stencils, tag),
        **{file: f"{text}\n\n# Stencil {tag}\n" for file, text in kernels.items()},
    }
