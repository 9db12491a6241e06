"""The files of a generated module."""

from codegen.analysis.derive import Derivation
from codegen.emit.data import emit_data
from codegen.emit.kernels import emit_kernels
from codegen.emit.rendering import render
from codegen.scheme.stencil import Stencil
from codegen.spec.problem import Problem
from codegen.toolchain.folders import digest


def emit_module(
    problem: Problem, derivation: Derivation, stencils: list[Stencil], name: str
) -> dict[str, str]:
    """The text of each file. The same problem always gives the same text."""
    kernels = {f"{s.scheme.file}.pyx": emit_kernels(s) for s in stencils}
    # Files are replaced one by one, so each says which stencil it goes with.
    stencil_id = digest(*kernels.values())
    return {
        "__init__.py": render("__init__.py", name=name),
        "data.py": emit_data(problem, derivation, stencils, name, stencil_id),
        **{file: f"{text}\n\n# Stencil {stencil_id}\n" for file, text in kernels.items()},
    }
