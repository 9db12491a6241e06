"""The derivation and the checks, as text, JSON and LaTeX."""

import re
import textwrap
from dataclasses import dataclass
from os import PathLike
from typing import Any

from sympy import Expr

from codegen.emit.rendering import render
from codegen.proofs.check import Check
from codegen.runtime.result.paths import REPORT_ENDINGS, output_path
from codegen.runtime.schemes import BY_NAME
from codegen.spec.display import definition_latex, left_side, problem_latex, text_latex
from codegen.spec.family import Determinant, Quasilinear
from codegen.spec.problem import Problem
from codegen.spec.reading.summary import how_it_was_read
from codegen.toolchain.folders import replacing


@dataclass(frozen=True, repr=False)
class Report:
    """What `check` returns. In a notebook it shows as mathematics.

    Attributes:
        f: The right side. It is None if F has no short formula, and f is computed node by node.
        g: The boundary values.
        checks: Each has a `name`, a `status` ("proved", "sampled" or "failed") and a `detail`.
        passed: Whether no check failed.

    Examples:
        >>> from sympy import symbols
        >>> from codegen import Box, Linear, Problem, check
        >>> x = symbols("x")
        >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
        >>> report = check(problem)
        >>> report.checks[0].name, report.checks[0].status
        ('ellipticity', 'proved')
    """

    name: str
    scheme: str
    f: Expr | None
    g: Expr | None
    checks: list[Check]
    _problem: Problem

    @property
    def passed(self) -> bool:
        """Whether no check failed."""
        return all(check.status != "failed" for check in self.checks)

    def summary(self) -> dict[str, Any]:
        """The report as plain data.

        Returns:
            A dict, which is what `--check --json` prints.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, check
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> report = check(problem)
            >>> report.summary()["passed"]
            True
        """
        checks = [{"name": c.name, "status": c.status, "detail": c.detail} for c in self.checks]
        data = {"name": self.name, "scheme": self.scheme, "f": self._f_text(), "g": str(self.g)}
        return data | {"checks": checks, "passed": self.passed}

    def latex(self) -> str:
        """The report in LaTeX.

        Returns:
            A document, whose body can be pasted into a paper.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, check
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> report = check(problem)
            >>> "documentclass" in report.latex()
            True
        """
        return render(
            "report.tex",
            report=self,
            formula=_scheme_latex(self._problem, self.scheme),
            problem=problem_latex(self._problem),
            derived=self._derived(),
            escape=text_latex,
            prose=_prose,
        )

    def save(self, path: str | PathLike[str]) -> None:
        """Write the LaTeX document.

        Args:
            path: A `.tex` file.

        Raises:
            ProblemError: If it has another ending, or cannot be written there.

        Examples:
            >>> from sympy import symbols
            >>> from codegen import Box, Linear, Problem, check
            >>> x = symbols("x")
            >>> problem = Problem(Box({x: (-1, 1)}), Linear(1), f=2, g=0)  # u = 1 - x²
            >>> report = check(problem)
            >>> report.save("report.tex")
        """
        with replacing(output_path(path, REPORT_ENDINGS)) as scratch:
            scratch.write_text(self.latex(), encoding="utf-8")

    def __repr__(self) -> str:
        lines = [f"{self.name}, {self.scheme} scheme"]
        if self._problem.reading:
            lines.append("  The equation is read as " + "\n  ".join(how_it_was_read(self._problem)))
        lines.append(f"  f = {self._f_text()}\n  g = {self.g}\n")
        for check in self.checks:
            line = f"  {check.name:<13} {check.status:<8} {check.detail}"
            lines.append(textwrap.fill(line, 100, subsequent_indent=" " * 25))
        return "\n".join(lines)

    def _repr_latex_(self) -> str:
        rows = [problem_latex(self._problem)]
        rows += [line.replace("=", "&=", 1) for line in self._derived()]
        for check in self.checks:
            rows.append(rf"\text{{{check.name}}} &: \textbf{{{check.status}}}")
            rows += [f"&{formula}" for formula in check.formulas]
        return "$$\\begin{aligned}" + " \\\\\n".join(rows) + "\\end{aligned}$$"

    def _f_text(self) -> str:
        left = "the left side" if self._problem.is_undivided else "|Du|^θ F(D²u)"
        unwritten = f"{left} of the exact solution, computed node by node"
        return unwritten if self.f is None else str(self.f)

    def _derived(self) -> list[str]:
        left = left_side(self._problem)
        f = [f"f = {left}"] if self.f is None else definition_latex("f", self.f)
        lines = {"f": f, "g": [] if self.g is None else definition_latex("g", self.g)}
        return [line for name in lines if name not in self._problem.data for line in lines[name]]


def _prose(check: Check) -> str:
    """The detail, less what the check's formulas show."""
    text = text_latex(check.detail.partition(" Leading terms:")[0])
    return re.sub(r"\b([FGu])\\_h", r"$\1_h$", text)


def _scheme_latex(problem: Problem, scheme: str) -> str:
    """G_h, for people."""
    formula, note = BY_NAME[scheme].formula(latex=True).partition(" = 0")[::2]
    if isinstance(problem.F, Determinant):
        formula, note = r"\max_A \left(d (f \det A)^{1/d} - \operatorname{tr}(A D_h^2 u)\right)", ""
    elif isinstance(problem.F, Quasilinear):
        added = (f"{term.letter}(u)" for term in problem.summands())
        formula = " + ".join([r"F_h(u, D_h u, D_h^2 u)", *added]) + " - f"
        note = r", \quad D_h u \text{ centred}"
    elif problem.is_undivided:
        added = (f"{term.letter}(u)" for term in problem.summands())
        formula = " + ".join([r"\sigma(\rho) F_h(u)", *added]) + " - f"
        note = (
            r", \quad \rho = \frac{q + P^2}{2 P}, \quad P = \max\left(\sqrt{q}, "
            r"\frac{h |F_h(u)|}{1.8 w} \max \frac{|p \sigma'|}{\sigma}\right)"
        )
    for term in problem.obstacles():
        choice = "max" if term.choice.takes_larger else "min"
        formula = rf"\{choice}\left({formula},\ c (u - {term.letter})\right)"
    return f"{formula} = 0{note}"
