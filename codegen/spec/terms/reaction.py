"""The reaction r(x, u)."""

from collections.abc import Iterator

import sympy
from sympy import Basic, Expr

from codegen.runtime.schemes.scheme import Stencil
from codegen.spec.nodes import Floor
from codegen.spec.terms.term import Function, LawTerm


class Reaction(LawTerm):
    """One with a jump or a root is interpolated linearly between closely spaced knots."""

    name, role, letter = "reaction", "value", "r"

    def discretise(self, stencil: Stencil) -> Expr:
        law = stencil.lowered(self)
        if self._is_lipschitz():
            return stencil.define(self.name, law(stencil.u))
        knot_spacing = stencil.input("knot_spacing", False, positive=True)
        place = stencil.define("place", stencil.u / knot_spacing)
        whole = stencil.define("whole", Floor(place))
        below, above = (
            stencil.define(
                f"reaction_{name}", law(stencil.define(name, (whole + k) * knot_spacing))
            )
            for k, name in enumerate(("below", "above"))
        )
        return stencil.define(self.name, below + (place - whole) * (above - below))

    def functions(self) -> Iterator[Function]:
        """A kernel takes the root of a negative number as that of 0, and so does the runtime."""

        def clipped(root: Expr) -> Expr:
            whole = sympy.Eq(sympy.Mod(root.exp, 1), 0)
            return sympy.Piecewise((root, whole), (sympy.Max(root.base, 0) ** root.exp, True))

        def may_fail(part: Basic) -> bool:
            is_root = part.is_Pow and part.base.has(self.variable) and not part.exp.is_integer
            return is_root and not part.base.is_nonnegative

        (law,) = super().functions()
        if (value := law.value.replace(may_fail, clipped)) != law.value:
            yield law._replace(name=f"{self.name}_as_written", doc="With no value below a root.")
        yield law._replace(value=value)

    def _is_lipschitz(self) -> bool:
        """Whether its form rules out a jump, and a root whose slope is infinite at 0."""
        for part in sympy.preorder_traversal(self.expr):
            jumps = isinstance(part, sympy.Piecewise | sympy.sign | sympy.Heaviside | sympy.log)
            is_root = part.is_Pow and not (part.exp.is_integer or (part.exp - 1).is_nonnegative)
            if part.has(self.variable) and (jumps or (is_root and not part.base.is_positive)):
                return False
        return True
