"""All the checks of one scheme on one problem."""

import dataclasses

from codegen.analysis.derive import Derivation
from codegen.errors import BuildError, ProblemError
from codegen.proofs.assembly import with_assembly
from codegen.proofs.barriers import frozen_inputs
from codegen.proofs.cfl import check_cfl
from codegen.proofs.check import Check, of_phases, weakest
from codegen.proofs.consistency import check_consistency
from codegen.proofs.determinant import check_determinant
from codegen.proofs.ellipticity import check_operator
from codegen.proofs.interpret import by_phase
from codegen.proofs.kernel import check_kernel
from codegen.proofs.monotonicity import check_monotonicity
from codegen.proofs.quasilinear import check_quasilinear
from codegen.proofs.stability import check_stability
from codegen.proofs.tables import with_table
from codegen.runtime import native
from codegen.runtime.model import Model, Parameters
from codegen.runtime.operators.table import default_samples
from codegen.runtime.options import Options
from codegen.runtime.problem.equation import Equation
from codegen.runtime.solvers.regularisation import regularise
from codegen.scheme.discretise import stencils_of_phases
from codegen.scheme.stencil import Stencil
from codegen.spec.family import Determinant, Quasilinear
from codegen.spec.problem import Problem
from codegen.toolchain.compiler import find_compiler


def run_checks(
    problem: Problem,
    derivation: Derivation,
    stencil: Stencil,
    model: Model,
    equation: Equation,
    options: Options,
) -> list[Check]:
    """Six checks, and with a compiler that of the kernel. Numbers are for the options' grid."""
    parameters = equation.parameters
    if isinstance(problem.F, Quasilinear):
        found = check_quasilinear(stencil, model.discretise(options, parameters))
        return found + _of_the_kernel(problem, stencil, model, options, parameters)
    ellipticity, dominance = check_operator(problem, equation, stencil.scheme)
    # Most is shown for one operator at a time, with no obstacle, and then extended to the whole.
    free = problem.without("bound")
    phases, stencils = list(free.phases().values()), [stencil]
    if problem.novelties():
        stencils = list(stencils_of_phases(free, stencil.scheme.name).values())
    is_determinant = isinstance(problem.F, Determinant)
    symbolic = [] if is_determinant else list(map(check_consistency, phases, stencils))
    try:
        discrete = model.discretise(options, parameters)
    except ProblemError:
        failure = next((c for c in (ellipticity, dominance) if c.status == "failed"), None)
        if failure is None:
            raise
        resting = "monotonicity", "cfl", "stability"
        rest = [Check(name, "failed", f"It rests on {failure.name}.") for name in resting]
        return [ellipticity, dominance, of_phases(*symbolic), *rest]
    if is_optimised := bool(discrete.table.form.found):  # the best of monotone members is monotone
        samples = default_samples(discrete.grid, discrete.scheme.order)
        discrete = model.discretise(dataclasses.replace(options, samples=samples), parameters)
    frozen_inputs(discrete)  # a law has no range of θ until it has seen an iterate
    if options.eps is None:
        regularise(discrete, None, model.bind if _has_compiler() else None)

    tables = by_phase(discrete)
    if is_determinant:
        consistency = check_determinant(stencil, discrete)
    else:
        consistency = of_phases(*map(with_table, symbolic, phases, stencils, tables))
    sources = [derivation.f] * len(phases)
    monotonicity = of_phases(*map(check_monotonicity, phases, sources, stencils, tables))
    monotonicity = with_assembly(monotonicity, stencil)
    if weakest(monotonicity.status, ellipticity.status) != monotonicity.status:
        detail = (
            f"The weights' signs rest on ellipticity, which is {ellipticity.status}. Given "
            f"that, {monotonicity.detail}"
        )
        monotonicity = dataclasses.replace(monotonicity, status=ellipticity.status, detail=detail)
    bounds = [
        of_phases(*map(check_cfl, tables, stencils, [monotonicity] * len(phases))),
        check_stability(discrete, stencil, ellipticity),
    ]
    if is_optimised and equation.about.operator.unbounded:
        note = "This is for the samples of an infinite interval."
        bounds = [
            dataclasses.replace(c, status=weakest(c.status, "sampled"), detail=f"{c.detail} {note}")
            for c in bounds
        ]
    return [
        ellipticity,
        dominance,
        with_assembly(consistency, stencil),
        monotonicity,
        *bounds,
        *_of_the_kernel(problem, stencil, model, options, parameters),
    ]


def _of_the_kernel(
    problem: Problem, stencil: Stencil, model: Model, options: Options, parameters: Parameters
) -> list[Check]:
    return [check_kernel(problem, stencil, model, options, parameters)] if _has_compiler() else []


def _has_compiler() -> bool:
    """One that works: a compiler without Python's headers is none."""
    try:
        native.library()
        return bool(find_compiler())
    except BuildError:
        return False
