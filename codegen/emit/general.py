"""A kernel for the paper's equation with unequal spacings or semidefinite matrices.

Only a call shows that a module needs one, and its spec may be long gone. But such a kernel reads
all of F from a table, so the module's constants are enough to write it.
"""

import sympy

from codegen.emit.constants import form_of
from codegen.emit.kernels import emit_kernels
from codegen.runtime.problem.description import Description, Form
from codegen.runtime.schemes import ACCURATE
from codegen.scheme.discretise import discretise
from codegen.spec.domains import Box
from codegen.spec.operators import Control, Isaacs, Operator, Pucci
from codegen.spec.problem import Problem


def general_kernel(about: Description) -> tuple[Form, str]:
    """What it needs of the runtime, and its text."""
    x, a = sympy.symbols(f"x:{len(about.coordinates)}"), sympy.Symbol("a")
    value = x[0] if about.operator_varies else a
    F: Operator = Pucci(value if about.is_sampled else a, 2 * a, about.pucci or "sup")
    if not about.pucci:
        given = {name: value * int(name in about.lower_order) for name in ("discount", "cost")}
        drift = [value * int(f"drift_{axis}" in about.lower_order) for axis in range(len(x))]
        roles = {role for _, role, _ in about.controls}
        columns = 1 + ("inf" in roles or max(about.rows) > 1)
        F = Isaacs(
            [[Control(value, drift, **given)] * columns]
            * (1 + ("sup" in roles or len(about.rows) > 1))
        )
    theta = x[0] if about.columns.get("theta") else 0 if about.text["theta"] == "0" else a
    stand_in = Problem(Box(dict.fromkeys(x, (0, 1))), F, theta, f=0, g=0, parameters={a: 1})
    stencil = discretise(stand_in.generalised(), None, ACCURATE.name)
    return Form(*form_of(stencil), "coefficients"), emit_kernels(stencil)
