"""A problem's data as the text of `data.py`: constants, and functions of NumPy arrays."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import sympy
from sympy import Basic, Symbol

from codegen.analysis.derive import Derivation, evaluated, exact_gradient
from codegen.emit.audit import Printed, imprecise
from codegen.emit.constants import describe, describe_kernels
from codegen.emit.lowering import lower
from codegen.emit.numpy_printer import CannotEvaluate, NumPyPrinter, identifiers
from codegen.emit.rendering import render
from codegen.errors import ProblemError
from codegen.runtime.problem.equation import Equation
from codegen.runtime.problem.formats import read
from codegen.scheme.stencil import Stencil
from codegen.spec.family import Determinant, Extremal, Family, Quasilinear, Resolved
from codegen.spec.problem import Problem
from codegen.spec.reading.jet import between_jumps

Shape = Callable[[list[str]], str]  # how a function's printed values make its result
Takes = dict[str, Sequence[Symbol]]  # its arguments after the parameters, and what each lists


@dataclass
class Function:
    """One function of `data.py`."""

    name: str
    doc: str
    arguments: str
    body: list[str]


class DataFile:
    """Begins with all that no stencil decides, which is enough for an `equation` to sample."""

    def __init__(self, problem: Problem, derivation: Derivation, name: str) -> None:
        self._problem, self._constants = problem, describe(problem, name)
        bound = [symbol for symbols in problem.bound_symbols().values() for symbol in symbols]
        self._printer = NumPyPrinter(
            identifiers([*problem.coordinates, *problem.constants(), *bound])
        )
        self._functions: list[Function] = []
        self._printed: list[Printed] = []
        _domain(self, problem)
        for prefix, phase in problem.phases().items():
            _operator(self, phase.F, prefix)
        if isinstance(problem.F, Quasilinear) and derivation.f is None:
            assert isinstance(derivation.F, Family)
            _members(self, derivation.F, problem.F.lower_order(), "")  # for the runtime to optimise
        for term in problem.terms:
            for function, doc, value, variable in term.functions():
                takes = {"point": problem.coordinates, "solution": [variable]} if variable else None
                self.add(function, doc, term.name, [value], takes=takes)
        _boundary(self, problem)
        _data(self, problem, derivation)

    def equation(self) -> Equation | None:
        """Or None, if the defaults are no values to solve with. Those of a call may still be."""
        try:
            return Equation(read(self._text()))
        except ProblemError:
            return None

    def finish(self, problem: Problem, stencils: dict[str, Stencil], tag: str) -> str:
        """The text, with the inputs of these kernels, and audited against SymPy."""
        for file, stencil in stencils.items():
            if isinstance(problem.F, Quasilinear):
                _inputs(self, "equation_inputs", "equation", stencil, self.with_controls(problem.F))
            elif stencil.found:
                _inputs(self, f"inputs_{file}", "F", stencil, self.with_controls(problem.F))
            elif stencil.kind == "unrolled":
                _inputs(self, f"coefficients_{file}", "F", stencil)
            for law in problem.laws():
                _inputs(self, f"{law.name}_inputs", law.name, stencil)
        self._constants["FORMS"] = describe_kernels(problem, stencils, tag)
        if equation := self.equation():
            self._constants["PRECISE"] = tuple(imprecise(problem, equation, self._printed))
        return self._text()

    def with_controls(self, F: Resolved) -> Takes:
        """What F's coefficients are functions of."""
        return {"point": self._problem.coordinates, "controls": [c.symbol for c in F.controls]}

    def _text(self) -> str:
        code = "".join(line for function in self._functions for line in function.body)
        return render(
            "data.py",
            constants={name: _literal(value) for name, value in self._constants.items()},
            functions=self._functions,
            uses_special="special." in code,
            uses_numpy="numpy." in code,
        )

    def add(
        self,
        name: str,
        doc: str,
        argument: str,
        values: Sequence[Basic],
        shape: Shape | None = None,
        takes: Takes | None = None,
    ) -> None:
        """Write `name(parameters, point)`, or with what it `takes` in place of `point`."""
        problem, names = self._problem, self._printer.names
        takes = {"point": problem.coordinates} if takes is None else takes
        groups = {"parameters": problem.constants(), **takes}
        values = [evaluated(value, argument) for value in values]
        self._printed.append(Printed(name, argument, takes, values))
        values = [lower(value) for value in values]
        used = set().union(*(value.free_symbols for value in values))
        body = [
            f"{names[symbol]} = {group}[{place}]"
            for group, symbols in groups.items()
            for place, symbol in enumerate(symbols)
            if symbol in used
        ]
        temporaries = sympy.numbered_symbols("t", cls=sympy.Dummy)
        shared, reduced = sympy.cse(values, temporaries, list=False) if used else ([], values)
        names |= {symbol: f"t{number}" for number, (symbol, _) in enumerate(shared)}
        try:
            body += [f"{names[symbol]} = {self._printer.text(value)}" for symbol, value in shared]
            printed = [self._printer.text(value) for value in reduced]
        except CannotEvaluate as error:
            is_derived = argument == "exact" and name not in ("exact", "g")
            where = "A derivative of exact" if is_derived else argument
            raise ProblemError(
                f"{where} holds {error}, which NumPy, SciPy and mpmath cannot evaluate. Write "
                "it in functions that can, or pass arrays to solve.",
                argument,
            ) from None
        body += f"return {shape(printed) if shape else printed[0]}".split("\n")
        self._functions.append(Function(name, doc, ", ".join(groups), body))


def _literal(value: object, indent: str = "") -> str:
    """As `repr`, but a long dict of dicts has a line for each entry."""
    is_nested = isinstance(value, dict) and any(isinstance(v, dict) for v in value.values())
    if not (isinstance(value, dict) and is_nested):
        return repr(value)
    inner = indent + "    "
    lines = (f"{inner}{key!r}: {_literal(entry, inner)},\n" for key, entry in value.items())
    return "{\n" + "".join(lines) + indent + "}"


def _listing(items: list[str]) -> str:
    return "[\n" + "".join(f"    {item},\n" for item in items) + "]"


def _grouped(lengths: Sequence[int]) -> Shape:
    def shape(items: list[str]) -> str:
        remaining = iter(items)
        return _listing([f"[{', '.join(next(remaining) for _ in range(n))}]" for n in lengths])

    return shape


def _domain(writer: DataFile, problem: Problem) -> None:
    domain = problem.domain
    ends = [end for side in domain.sides for end in side]
    writer.add("bounds", "The bounding box.", "domain", ends, _grouped([2] * len(domain.sides)), {})
    if domain.condition is not sympy.true:
        writer.add("condition", "Whether points are in the domain.", "domain", [domain.condition])
        writer.add("closure", "The same, with weak inequalities.", "domain", [domain.closure()])


def _operator(writer: DataFile, F: Resolved, prefix: str) -> None:
    if isinstance(F, Extremal):
        writer.add(f"{prefix}pucci", "λ and Λ.", "F", [F.lam, F.Lam], _listing)
    if F.controls:
        values = [value for control in F.controls for value in control.values]
        shape = _grouped([len(control.values) for control in F.controls])
        doc = "Each control's values, or its interval's ends."
        writer.add(f"{prefix}control_sets", doc, "F", values, shape, {})
    if any(control.ends for control in F.controls):
        meanings = [c.symbol if c.meaning is None else c.meaning for c in F.controls]
        doc = "What each control is, for a place in the interval that it was mapped onto."
        writer.add(f"{prefix}control_values", doc, "F", meanings, _listing, writer.with_controls(F))
    if isinstance(F, Family):
        _members(writer, F, F.lower_order(), prefix)
    if isinstance(F, Quasilinear):
        member, takes = F.member(), writer.with_controls(F) | {"state": F.state.flat()}
        doc = "A's upper entries and then H, in a state of u, |Du| and Du."
        writer.add("quasilinear", doc, "equation", [*member.upper(), -member.cost], _listing, takes)


def _members(writer: DataFile, F: Family, lower_order: list[str], prefix: str) -> None:
    members = [[*m.upper(), *(m.lower_order()[name] for name in lower_order)] for m in F.members()]
    writer.add(
        f"{prefix}members",
        "For each member, A's upper entries and then the lower-order coefficients.",
        "F",
        [entry for member in members for entry in member],
        _grouped(list(map(len, members))),
        writer.with_controls(F),
    )


def _inputs(
    writer: DataFile, function: str, argument: str, stencil: Stencil, takes: Takes | None = None
) -> None:
    own = (c for c in stencil.inputs.values() if c.owner == argument and c.formula is not None)
    formulas = {item.symbol.name: item.formula for item in own}
    if argument == "F" and stencil.isotropic is not None and not stencil.found:
        formulas.setdefault("isotropic", stencil.isotropic)

    def shape(items: list[str]) -> str:
        return "{" + ", ".join(map("{!r}: {}".format, formulas, items)) + "}"

    doc = f"The kernels' inputs that come from {argument}."
    writer.add(function, doc, argument, list(formulas.values()), shape, takes)


def _boundary(writer: DataFile, problem: Problem) -> None:
    if problem.time:
        writer.add("span", "The start and the end of time.", "time", problem.time[1:], _listing, {})
    for axis, (k, x) in enumerate(zip(problem.layers, problem.coordinates, strict=False)):
        doc = "The conductivity along this axis, and its derivative between the jumps."
        writer.add(f"layers_{axis}", doc, "equation", [k, between_jumps(k, x)], _listing)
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
        if part.direction:
            writer.add(
                f"part_{k}_direction", "That of its flux.", "boundary", part.direction, _listing
            )
    if any(part.value is None and not part.is_constraint for part in problem.boundary):
        writer.add("gradient", "The exact Du.", "exact", exact_gradient(problem), _listing)


def _data(writer: DataFile, problem: Problem, derivation: Derivation) -> None:
    docs = {"exact": "The exact solution.", "initial": "The first iterate."}
    for name, doc in docs.items():
        if name in problem.data:
            writer.add(name, doc, name, [problem.data[name]])
    for name, value in problem.given_f().items():
        writer.add(
            name, "An f that is passed to solve becomes offset + scale f.", "equation", [value]
        )
    if derivation.g is not None:
        writer.add("g", "The boundary values.", "g", [derivation.g])
    if "f" in problem.data:
        writer.add("f", "The right-hand side.", "f", [derivation.f])
        return
    writer.add("degeneracy", "|Du|^θ of the exact solution.", "exact", [derivation.degeneracy])
    if derivation.f is not None:
        writer.add("f", "The right-hand side.", "exact", [derivation.f])
    elif derivation.rest != 0:
        writer.add("rest", "u_t + H + r of the exact solution.", "exact", [derivation.rest])
    if derivation.f is None or not derivation.is_smooth or isinstance(problem.F, Determinant):
        doc = "The exact u, Du, and the upper entries of D²u."
        writer.add("jet", doc, "exact", derivation.jet, _listing)
    if derivation.switches:
        doc = "Each changes sign where the exact solution changes formula."
        writer.add("switches", doc, "exact", derivation.switches, _listing)
