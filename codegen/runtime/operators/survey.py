"""Checking sampled members: ellipticity, dominance and the sign of the discount."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array, Points
from codegen.runtime.operators import selling
from codegen.runtime.operators.members import Members
from codegen.runtime.problem.equation import Equation
from codegen.runtime.schemes import BY_NAME
from codegen.runtime.schemes.scheme import Scheme

_ROUNDING = 1e-12  # an eigenvalue may be this far below zero, beside the largest
_SINGULAR = 1e-14  # an eigenvalue this small beside the largest is zero, to rounding


@dataclass(frozen=True)
class Survey:
    """What the members are like, over all controls and the points where they were sampled."""

    lam: float
    Lam: float
    least_trace: float
    faults: dict[str, str]  # by kind: ellipticity, singularity, discount, dominance or anisotropy
    is_singular: bool = False  # in a table, `lam` is then only the size of a typical member

    @staticmethod
    def over(surveys: Sequence["Survey"]) -> "Survey":
        """For all their members and points together."""
        return Survey(
            min(survey.lam for survey in surveys),
            max(survey.Lam for survey in surveys),
            min(survey.least_trace for survey in surveys),
            {kind: text for survey in reversed(surveys) for kind, text in survey.faults.items()},
            any(survey.is_singular for survey in surveys),
        )

    def require_solvable(self, scheme: Scheme) -> None:
        """Raise the first fault that this scheme cannot live with."""
        for kind, message in self.faults.items():
            if kind != "dominance":
                raise ProblemError(message, "F")
            if scheme.needs_dominance:
                raise ProblemError(f"{message} {needs_dominance(scheme)}", "F")


def needs_dominance(scheme: Scheme) -> str:
    """The way out for a matrix that is not dominant."""
    others = ", ".join(name for name, other in BY_NAME.items() if not other.needs_dominance)
    return f"The {scheme.name} scheme needs dominance. These take a wider stencil: {others}."


def survey(equation: Equation, members: Members, points: Points) -> Survey:
    """Look at every sampled member."""

    def locate(bad: Array) -> tuple[tuple[int, ...], str, str]:
        member, point = np.unravel_index(bad.argmax(), bad.shape)
        place = f" at {equation.place(points, int(point))}" if bad.shape[1] > 1 else ""
        return (int(member), int(point)), members.describe(int(member)), place

    faults = {}
    matrices = members.matrices
    for name, values in {"an entry": matrices.sum(axis=(2, 3)), **members.lower_order}.items():
        if (bad := ~np.isfinite(values)).any():
            _, member, place = locate(bad)
            part = name.partition("_")[0]
            message = f"In {member}, {part} is not a finite real number{place}. Correct it."
            if part == "drift":
                message += " On an axis of symmetry, give that face Neumann(0)."
            return Survey(np.nan, np.nan, np.nan, {"ellipticity": message})

    least, greatest = eigenvalue_range(matrices)
    is_singular = bool((least <= _SINGULAR * np.abs(greatest)).any())
    if (bad := least < -_ROUNDING * np.abs(greatest)).any():
        index, member, place = locate(bad)
        faults["ellipticity"] = not_elliptic(
            f"{member}, {_show(matrices[index])},", least[index], place
        )
    elif is_singular and not equation.about.forms.is_general:
        _, member, place = locate(least <= _SINGULAR * np.abs(greatest))
        faults["singularity"] = only_degenerate(member, place)
    if (bad := members.lower_order.get("discount", np.zeros((1, 1))) < 0).any():
        _, member, place = locate(bad)
        faults["discount"] = negative_discount(member, place)

    flat = matrices.reshape(-1, *matrices.shape[2:])
    if (wide := ~selling.is_dominant(flat).reshape(least.shape)).any() and not faults:
        index, member, place = locate(wide)
        row = int(selling.margins(matrices[index][None]).argmin())
        faults["dominance"] = not_dominant(f"{member}, {_show(matrices[index])},", row, place)
        bad = wide & (greatest > selling.MOST_ANISOTROPY * (1 + 1e-9) * least)
        has_sectors = equation.about.operator.pucci and not equation.about.operator.is_sampled
        if bad.any() and (has_sectors or not equation.about.forms.is_general):
            index, member, place = locate(bad)
            faults["anisotropy"] = too_anisotropic(member, greatest[index] / least[index], place)
    trace = np.einsum("nii->n", flat).min()
    return Survey(float(least.min()), float(greatest.max()), float(trace), faults, is_singular)


def eigenvalue_range(matrices: Array) -> tuple[Array, Array]:
    """The least and the greatest eigenvalue of symmetric matrices."""
    if matrices.shape[-1] == 2:  # twenty times quicker than LAPACK on many small matrices
        a, b, c = matrices[..., 0, 0], matrices[..., 0, 1], matrices[..., 1, 1]
        radius = np.hypot((a - c) / 2, b)
        return (a + c) / 2 - radius, (a + c) / 2 + radius
    eigenvalues = np.linalg.eigvalsh(matrices)
    return eigenvalues[..., 0], eigenvalues[..., -1]


def not_elliptic(member: str, eigenvalue: float, place: str) -> str:
    """The message for a matrix with a negative eigenvalue."""
    return (
        f"F is not elliptic: {member} has the eigenvalue {eigenvalue:.6g}{place}. Every matrix "
        "must be positive semidefinite on the closed domain. (A stands for -tr(A D²u).)"
    )


def only_degenerate(member: str, place: str) -> str:
    """The message for a singular matrix, in a kernel that needs definite ones."""
    return (
        f"F is only degenerate elliptic: {member} is singular{place}, which these kernels cannot "
        "take. Leave the scheme out; if a parameter makes it singular, make that value the default."
    )


def negative_discount(member: str, place: str) -> str:
    """The message for a discount below zero."""
    return (
        f"The discount of {member} is negative{place}. It must be at least 0, or there is no "
        "comparison principle."
    )


def not_dominant(member: str, row: int, place: str) -> str:
    """The message for a row, counted from 0 here, that is not dominant."""
    return f"Row {row + 1} of {member} is not diagonally dominant{place}."


def too_anisotropic(member: str, ratio: float, place: str) -> str:
    """The message for a matrix that would need too wide a stencil."""
    return (
        f"The anisotropy of {member} is Λ/λ = {ratio:.6g}{place}, past the limit of "
        f"{selling.MOST_ANISOTROPY} for matrices that are not diagonally dominant. Rotate or "
        "rescale the coordinates, or reduce the ratio."
    )


def _show(matrix: Array) -> str:
    rows = (", ".join(f"{a + 0.0:.6g}" for a in row) for row in matrix)
    return f"[[{'], ['.join(rows)}]]"
