"""The Hamiltonian H(x, |Du|)."""

from sympy import Expr

from codegen.runtime.schemes.scheme import Stencil
from codegen.spec.nodes import Larger, Smaller, Where
from codegen.spec.terms.term import LawTerm


class Hamiltonian(LawTerm):
    """Centred while the diffusion keeps that monotone, and beyond that Godunov's upwind flux."""

    name, role, letter = "hamiltonian", "slope", "H"

    def discretise(self, stencil: Stencil) -> Expr:
        """H at p, the mean of the two upwind slopes, unless it is too steep on the way to either.

        Then H at that one takes over, less the numerical viscosity that F can stand in for.
        """
        law, p = stencil.lowered(self), stencil.slope()
        down, up = stencil.named("down"), stencil.named("up")
        viscosity = stencil.input("viscosity", per_node=True, nonnegative=True)
        viscous = stencil.define("viscous", stencil.sigma * viscosity * (down - up))
        centred, *ends = (stencil.define(f"H_{slope}", law(slope)) for slope in (p, down, up))
        values = [centred, *(end - viscous for end in ends)]
        return stencil.define(self.name, Where(down, up, Larger.of(values), Smaller.of(values)))
