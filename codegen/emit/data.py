"""A problem's data as the text of `data.py`: constants, and functions of NumPy arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy
from sympy import Basic, Symbol

from codegen.analysis.derive import Derivation, carry_out, exact_gradient
from codegen.analysis.elementary import with_roots_clipped, without_cancellation
from codegen.emit.audit import Printed, imprecise
from codegen.emit.constants import describe, own_forms
from codegen.emit.lowering import lower
from codegen.emit.numpy_printer import CannotEvaluate, NumPyPrinter, identifiers
from codegen.emit.rendering import render
from codegen.errors import ProblemError
from codegen.runtime.problem.description import LAWS, format_for, read
from codegen.runtime.problem.equation import Equation
from codegen.scheme.stencil import Stencil
from codegen.spec.family import Determinant, Extremal, Family
from codegen.spec.laws import Law, TwoPhase
from codegen.spec.problem import OBSTACLES, Problem

Shape = Callable[[list[str]], str]  # how a function's printed values make its result


@dataclass
class Function:
    """One function of `data.py`."""

    name: str
    doc: str
    arguments: str
    body: list[str]


def emit_data(
    problem: Problem, derivation: Derivation, stencils: list[Stencil], name: str, stencil_id: str
) -> str:
    """The module that the runtime samples a problem from."""
    writer = _Writer(problem)
    _domain(writer, problem)
    for prefix, phase in problem.phases().items():
        _operator(writer, phase, prefix)
    _coefficients(writer, "coefficients", stencils[0])
    for stencil in own_forms(stencils):
        _coefficients(writer, f"coefficients_{stencil.scheme.file}", stencil)
    _theta(writer, problem)
    _laws(writer, problem, stencils[0])
    _boundary(writer, problem)
    _data(writer, problem, derivation)
    columns = [column for stencil in stencils for column in stencil.columns]
    constants = {
        "FORMAT": format_for(problem.terms(), columns),
        "NAME": name,
        "STENCIL": stencil_id,
    }
    constants |= describe(problem, stencils)
    code = "".join(line for function in writer.functions for line in function.body)

    def text(precise: list[str]) -> str:
        return render(
            "data.py",
            constants={k: repr(v) for k, v in (constants | {"PRECISE": tuple(precise)}).items()},
            functions=writer.functions,
            uses_special="special." in code,
            uses_numpy="numpy." in code,
        )

    try:
        equation = Equation(read(text([])))
    except ProblemError:  # the defaults are no values to solve with, but those of a call may be
        return text([])
    return text(imprecise(problem, equation, writer.printed))


class _Writer:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        bound = [symbol for symbols in problem.bound_symbols().values() for symbol in symbols]
        self.printer = NumPyPrinter(
            identifiers([*problem.coordinates, *problem.constants(), *bound])
        )
        self.functions: list[Function] = []
        self.printed: list[Printed] = []

    def add(
        self,
        name: str,
        doc: str,
        argument: str,
        values: Sequence[Basic],
        shape: Shape | None = None,
        takes: dict[str, Sequence[Symbol]] | None = None,
    ) -> None:
        """Write `name(parameters, point)`, or with what it `takes` in place of `point`."""
        problem, names = self._problem, self.printer.names
        takes = {"point": problem.coordinates} if takes is None else takes
        groups = {"parameters": problem.constants(), **takes}
        values = [carry_out(value, argument) for value in values]
        self.printed.append(Printed(name, argument, takes, values))
        values = [lower(value) for value in values]
        used = set().union(*(value.free_symbols for value in values))
        body = [
            f"{names[symbol]} = {group}[{place}]"
            for group, symbols in groups.items()
            for place, symbol in enumerate(symbols)
            if symbol in used
        ]
        shared, reduced = (
            sympy.cse(values, sympy.numbered_symbols("t", cls=sympy.Dummy), list=False)
            if used
            else ([], values)
        )
        names |= {symbol: f"t{number}" for number, (symbol, _) in enumerate(shared)}
        try:
            body += [f"{names[symbol]} = {self.printer.text(value)}" for symbol, value in shared]
            printed = [self.printer.text(value) for value in reduced]
        except CannotEvaluate as error:
            where = (
                "A derivative of exact"
                if argument == "exact" and name not in ("exact", "g")
                else argument
            )
            raise ProblemError(
                f"{where} holds {error}, which NumPy, SciPy and mpmath cannot evaluate. Write "
                "it in functions that can, or pass arrays to solve.",
                argument,
            ) from None
        body += f"return {shape(printed) if shape else printed[0]}".split("\n")
        self.functions.append(Function(name, doc, ", ".join(groups), body))


def _listing(items: list[str]) -> str:
    return "[\n" + "".join(f"    {item},\n" for item in items) + "]"


def _grouped(lengths: Sequence[int]) -> Shape:
    def shape(items: list[str]) -> str:
        remaining = iter(items)
        return _listing([f"[{', '.join(next(remaining) for _ in range(n))}]" for n in lengths])

    return shape


def _domain(writer: _Writer, problem: Problem) -> None:
    domain = problem.domain
    ends = [end for side in domain.sides for end in side]
    writer.add("bounds", "The bounding box.", "domain", ends, _grouped([2] * len(domain.sides)), {})
    if domain.condition is not sympy.true:
        writer.add("condition", "Whether points are in the domain.", "domain", [domain.condition])
        writer.add("closure", "The same, with weak inequalities.", "domain", [domain.closure()])


def _operator(writer: _Writer, problem: Problem, prefix: str) -> None:
    F = problem.F
    if isinstance(F, Extremal):
        writer.add(f"{prefix}pucci", "λ and Λ.", "F", [F.lam, F.Lam], _listing)
    if not isinstance(F, Family):
        return
    if F.controls:
        values = [value for control in F.controls for value in control.values]
        shape = _grouped([len(control.values) for control in F.controls])
        writer.add(
            f"{prefix}control_sets",
            "Each control's values, or its interval's ends.",
            "F",
            values,
            shape,
            {},
        )
    lower_order = F.lower_order()
    members = [[*m.upper(), *(m.lower_order()[name] for name in lower_order)] for m in F.members()]
    writer.add(
        f"{prefix}members",
        "For each member, A's upper entries and then the LOWER_ORDER coefficients.",
        "F",
        [entry for member in members for entry in member],
        _grouped(list(map(len, members))),
        {"point": problem.coordinates, "controls": [control.symbol for control in F.controls]},
    )


def _coefficients(writer: _Writer, function: str, stencil: Stencil) -> None:
    if stencil.kind == "unrolled":
        formulas = _formulas(stencil, "F")
        if stencil.floor is not None:
            formulas.setdefault("floor", stencil.floor)
        _columns(writer, function, "F", formulas)


def _formulas(stencil: Stencil, argument: str) -> dict[str, Basic]:
    """A law's columns are named after it, and the others come from F."""
    return {
        name: column.formula
        for name, column in stencil.columns.items()
        if column.formula is not None
        and argument == next((law for law in LAWS if name.startswith(law)), "F")
    }


def _columns(writer: _Writer, function: str, argument: str, formulas: dict[str, Basic]) -> None:
    writer.add(
        function,
        f"The kernels' columns that come from {argument}.",
        argument,
        list(formulas.values()),
        lambda items: "{" + ", ".join(map("{!r}: {}".format, formulas, items)) + "}",
    )


def _laws(writer: _Writer, problem: Problem, stencil: Stencil) -> None:
    for name, law in problem.laws().items():
        takes = {"point": problem.coordinates, "solution": problem.bound_symbols()[name]}
        doc = f"The {name}, given the solution's {'value' if isinstance(law, Law) else 'slope'}."
        written = value = without_cancellation(law.expr)
        if isinstance(law, Law) and (value := with_roots_clipped(written, law.v)) != written:
            writer.add(
                f"{name}_as_written", "With no value below a root.", name, [written], takes=takes
            )
        writer.add(f"{name}_law", doc, name, [value], takes=takes)
        _columns(writer, f"{name}_columns", name, _formulas(stencil, name))


def _theta(writer: _Writer, problem: Problem) -> None:
    theta = problem.theta
    if isinstance(theta, TwoPhase):
        writer.add("theta_positive", "θ where u > 0.", "theta", [theta.positive])
        writer.add("theta_negative", "θ where u < 0.", "theta", [theta.negative])
    elif isinstance(theta, Law):
        takes = {"point": problem.coordinates, "solution": [theta.v]}
        writer.add("theta", "θ, given the solution's value.", "theta", [theta.expr], takes=takes)
    else:
        writer.add("theta", "θ.", "theta", [theta])


def _boundary(writer: _Writer, problem: Problem) -> None:
    if problem.time:
        writer.add("span", "The start and the end of time.", "time", problem.time[1:], _listing, {})
    if problem.boundary:
        conditions = [part.condition for part in problem.boundary]
        writer.add(
            "in_parts", "Whether each part's condition holds.", "boundary", conditions, _listing
        )
    for k, part in enumerate(problem.boundary):
        if part.value is not None:
            doc = "u on this part." if part.a is None else "The outward derivative plus a u."
            writer.add(f"part_{k}", doc, "boundary", [part.value])
        if part.a is not None:
            writer.add(f"part_{k}_rate", "Its a.", "boundary", [part.a])
    if any(part.value is None for part in problem.boundary):
        writer.add("gradient", "The exact Du.", "exact", exact_gradient(problem), _listing)


def _data(writer: _Writer, problem: Problem, derivation: Derivation) -> None:
    docs = {"exact": "The exact solution.", "initial": "The first iterate."}
    for name, doc in (docs | {name: f"The {name} obstacle." for name in OBSTACLES}).items():
        if name in problem.data:
            writer.add(name, doc, name, [problem.data[name]])
    if derivation.g is not None:
        writer.add("g", "The boundary values.", "g", [derivation.g])
    if "f" not in problem.data:
        writer.add("degeneracy", "|Du|^θ of the exact solution.", "exact", [derivation.degeneracy])
    if derivation.f is not None:
        writer.add(
            "f", "The right-hand side.", "f" if "f" in problem.data else "exact", [derivation.f]
        )
    elif derivation.rest != 0:
        writer.add("rest", "u_t + H + r of the exact solution.", "exact", [derivation.rest])
    needs_jet = (
        derivation.f is None or not derivation.is_smooth or isinstance(problem.F, Determinant)
    )
    if "f" not in problem.data and needs_jet:
        doc = "The exact u, Du, and the upper entries of D²u."
        writer.add("jet", doc, "exact", derivation.jet, _listing)
    if derivation.switches:
        doc = "Each changes sign where the exact solution changes formula."
        writer.add("switches", doc, "exact", derivation.switches, _listing)
