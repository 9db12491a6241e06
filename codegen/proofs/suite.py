"""All the checks of one scheme on one problem."""

import dataclasses

from codegen.analysis.derive import Derivation
from codegen.errors import BuildError, ProblemError
from codegen.proofs.bounds import check_cfl, check_stability
from codegen.proofs.check import Check, weakest
from codegen.proofs.consistency import check_consistency
from codegen.proofs.ellipticity import check_operator
from codegen.proofs.monotonicity import check_monotonicity
from codegen.proofs.tables import with_table
from codegen.runtime.model import Model, Parameters
from codegen.runtime.options import Options
from codegen.runtime.solvers.regularisation import regularise
from codegen.scheme.stencil import Stencil
from codegen.spec.problem import Problem


def run_checks(
    problem: Problem,
    derivation: Derivation,
    stencil: Stencil,
    model: Model,
    options: Options,
    parameters: Parameters,
) -> list[Check]:
    """The six checks. Those with numbers in them are for the options' grid."""
    ellipticity, dominance = check_operator(problem, model.equation(parameters), stencil.scheme)
    consistency = check_consistency(problem, stencil)
    try:
        sampled = model.discretise(options, parameters)
    except ProblemError:
        failure = next((c for c in (ellipticity, dominance) if c.status == "failed"), None)
        if failure is None:
            raise
        rest = [
            Check(name, "failed", f"It rests on {failure.name}.")
            for name in ("monotonicity", "cfl", "stability")
        ]
        return [ellipticity, dominance, consistency, *rest]
    sampled.first_theta()  # a law has no range of θ until it has seen an iterate
    if options.eps is None:
        try:
            regularise(sampled, None, model.bind)
        except BuildError:
            regularise(sampled, None, None)

    monotonicity = check_monotonicity(problem, derivation.f, stencil, sampled)
    if weakest(monotonicity.status, ellipticity.status) != monotonicity.status:
        detail = (
            f"The weights' signs rest on ellipticity, which is {ellipticity.status}. Given "
            f"that, {monotonicity.detail}"
        )
        monotonicity = dataclasses.replace(monotonicity, status=ellipticity.status, detail=detail)
    return [
        ellipticity,
        dominance,
        with_table(consistency, sampled),
        monotonicity,
        check_cfl(sampled, monotonicity),
        check_stability(sampled, stencil, ellipticity),
    ]
