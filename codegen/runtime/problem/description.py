"""The one reader of a generated `data.py`, and so the one place that tells formats apart."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Collection
from types import ModuleType
from typing import Any, Literal, NamedTuple

from codegen.errors import ProblemError
from codegen.runtime.schemes import ACCURATE
from codegen.runtime.schemes.scheme import Scheme

FORMAT = 4  # the newest; docs/architecture.md says what each fixes
LAWS = frozenset({"degeneracy", "hamiltonian", "reaction"})
GENERALISED = "semidefinite matrices or unequal spacings"  # the term of a problem with no other
Kind = Literal["unrolled", "table", "sectors", "superbases"]


def format_for(terms: Collection[str], columns: Collection[str]) -> int:
    """The oldest format that can hold these terms, and kernels with these columns."""
    return 4 if "plateau" in columns else 3 if terms else 2


def has_drift(lower_order: Collection[str]) -> bool:
    """Whether these lower-order coefficients include a drift."""
    return any(name.startswith("drift") for name in lower_order)


class Form(NamedTuple):
    """What a scheme's kernels need of the runtime."""

    kind: Kind
    columns: dict[str, bool]  # in the kernels' order: whether each varies from node to node
    directions: tuple[tuple[int, ...], ...]
    coefficients: str  # the function that gives an unrolled kernel's columns

    @property
    def has_slope(self) -> bool:
        """Whether a term in |Du| leans on the weights along the axes."""
        return not {"knee", "spread", "carry"}.isdisjoint(self.columns)


@dataclasses.dataclass(frozen=True, eq=False)
class Description:
    """`data.py` has each field in capitals. Those with defaults are not in every module."""

    source: str
    functions: ModuleType
    format: int
    name: str
    stencil: str  # a hash that the kernels' files repeat
    coordinates: tuple[str, ...]
    parameters: dict[str, float]
    text: dict[str, str]  # each datum as it was written, for messages
    convex: bool
    theta: Literal["fixed", "two-phase", "law"]
    theta_varies: bool
    f_is_derived: bool
    operator_varies: bool
    is_sampled: bool
    pucci: Literal["sup", "inf"] | None
    kernel: Kind  # with the next two, the usual `Form`
    columns: dict[str, bool]
    directions: tuple[tuple[int, ...], ...]
    schemes: tuple[str, ...] = ("monotone", "published", "second-order")
    own_forms: dict[str, tuple[Any, Any, Any]] = dataclasses.field(default_factory=dict)
    rows: tuple[int, ...] = ()
    controls: tuple[tuple[str, str, bool], ...] = ()  # name, "sup" or "inf", and if an interval
    lower_order: tuple[str, ...] = ()
    labels: dict[str, tuple[int, ...]] = dataclasses.field(default_factory=dict)
    member_names: tuple[str, ...] = ()
    assumptions: dict[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    precise: tuple[str, ...] = ()  # the functions that need mpmath's arithmetic
    terms: tuple[str, ...] = ()  # beyond the paper's equation
    phases: dict[str, dict[str, Any]] = dataclasses.field(default_factory=dict)  # F's own fields
    periodic: tuple[int, ...] = ()  # axes
    parts: tuple[tuple[str, bool], ...] = ()  # of the boundary: the condition, and if it has a flux
    time: str | None = None  # its name. Its value follows those of the parameters.
    changing: tuple[str, ...] = ()  # the arguments of `Problem` that hold the time, and "parts"
    prefix: str = ""  # on the functions of the phase that this describes

    @property
    def is_determinant(self) -> bool:
        """Whether the equation is Monge-Ampère's."""
        return "MongeAmpere" in self.terms

    @property
    def has_laws(self) -> bool:
        """Whether it has a σ, an H, an r or a u_t, and so is not divided by σ."""
        return bool(self.time) or not LAWS.isdisjoint(self.terms)

    def generalised(self, form: Form) -> Description:
        """The paper's equation, served by a kernel of this form in place of the module's own."""
        kernel, columns, directions, _ = form
        general = dataclasses.replace(self, kernel=kernel, columns=columns, directions=directions)
        return dataclasses.replace(
            general, schemes=(ACCURATE.name,), own_forms={}, terms=(GENERALISED,)
        )

    def phase(self, prefix: str) -> Description:
        """The problem with that phase's F alone."""
        own = {name.lower(): value for name, value in self.phases[prefix].items()}
        return dataclasses.replace(self, phases={}, prefix=prefix, **own)

    @property
    def has_wider_arithmetic(self) -> bool:
        """Format 1 calls SciPy itself, and has rounded its numbers."""
        return self.format > 1

    def form(self, scheme: Scheme) -> Form:
        """Raises if the module is older than the scheme, or has a term that it cannot take."""
        if self.terms and not scheme.takes_any_term:
            raise ProblemError(
                f"The {scheme.name} scheme does not take {' or '.join(self.terms)}. Leave the "
                f"scheme out, or name {self.schemes[0]}."
            )
        if scheme.name not in self.schemes:
            raise ProblemError(
                f"The module {self.name} was generated before there was a {scheme.name} scheme. "
                "Generate it again from its spec, or name another scheme."
            )
        if own := self.own_forms.get(scheme.name):
            return Form(*own, f"coefficients_{scheme.file}")
        return Form(self.kernel, self.columns, self.directions, "coefficients")

    def function(self, name: str) -> Any:
        """One of the module's functions, or None."""
        return getattr(self.functions, self.prefix + name, None) or getattr(
            self.functions, name, None
        )


@functools.lru_cache(maxsize=64)
def read(source: str) -> Description:
    """Run the text of a `data.py`. No bytecode is kept, so none can be stale."""
    module = ModuleType("data")
    exec(compile(source, "<generated data.py>", "exec"), vars(module))
    found = {name.lower(): value for name, value in vars(module).items() if name.isupper()}
    if found["format"] > FORMAT:
        raise ProblemError(
            f"The module {found['name']} was generated by a newer isaacs-codegen. "
            "Upgrade, or generate it again."
        )
    return Description(source, module, **found)
