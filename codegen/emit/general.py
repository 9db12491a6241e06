"""The general kernel for a module of format 4 or less, which was generated without one.

Its spec may be long gone. But that kernel reads all of F from a table, so the module's constants
are enough to write it.
"""

import sympy

from codegen.emit.constants import form_of
from codegen.emit.kernels import emit_kernels
from codegen.runtime.problem.description import GENERAL, Description, Form
from codegen.runtime.schemes import ACCURATE
from codegen.scheme.discretise import discretise
from codegen.spec.domains import Box
from codegen.spec.operators import Control, Isaacs, Operator, Pucci
from codegen.spec.problem import Problem


def general_kernel(about: Description) -> tuple[Form, str]:
    """What it needs of the runtime, and its text."""
    x, a = sympy.symbols(f"x:{len(about.geometry.coordinates)}"), sympy.Symbol("a")
    operator = about.operator
    value = x[0] if operator.varies else a
    F: Operator = Pucci(value if operator.is_sampled else a, 2 * a, operator.pucci or "sup")
    if not operator.pucci:
        given = {name: value * int(name in operator.lower_order) for name in ("discount", "cost")}
        drift = [value * int(f"drift_{axis}" in operator.lower_order) for axis in range(len(x))]
        roles = {role for _, role, _ in operator.controls}
        columns = 1 + ("inf" in roles or max(operator.rows) > 1)
        F = Isaacs(
            [[Control(value, drift, **given)] * columns]
            * (1 + ("sup" in roles or len(operator.rows) > 1))
        )
    theta_varies = about.theta.varies or about.theta.kind != "fixed"
    theta = x[0] if theta_varies else 0 if about.text["theta"] == "0" else a
    stand_in = Problem(Box(dict.fromkeys(x, (0, 1))), F, theta, f=0, g=0, parameters={a: 1})
    stencil = discretise(stand_in.generalised(), None, ACCURATE.name)
    return Form(**form_of(stencil, GENERAL)), emit_kernels(stencil)
