"""The terms around F. To add one, write its file and list it here."""

from codegen.spec.terms.degeneracy import Degeneracy
from codegen.spec.terms.eigenvalue import Eigenvalue
from codegen.spec.terms.hamiltonian import Hamiltonian
from codegen.spec.terms.obstacles import Lower, Upper
from codegen.spec.terms.reaction import Reaction
from codegen.spec.terms.term import Term
from codegen.spec.terms.time_derivative import TimeDerivative

# Each is asked for by the keyword of `Problem` that is its name.
KINDS: list[type[Term]] = [Degeneracy, Hamiltonian, Reaction, Lower, Upper, TimeDerivative]
KINDS += [Eigenvalue]
