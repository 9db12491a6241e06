"""What a generated module says of its problem. formats.py reads it from `data.py`."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection, Mapping
from types import MappingProxyType, ModuleType
from typing import Any, Literal, NamedTuple

from codegen.errors import ProblemError
from codegen.runtime.schemes import ACCURATE
from codegen.runtime.schemes.scheme import Scheme

FORMAT = 5  # the newest; docs/architecture.md says what each fixes
GENERAL = "general"  # the file of the general kernel, in a module of the paper's equation
GENERALISED = "semidefinite matrices or unequal spacings"  # for which that kernel serves
FAR = 35  # an infinite interval of controls is searched as far as e to this power, which is 1.6e15

# Where a term stands: as |Du|^θ or another factor on F; added to σ F, as a function of the slope,
# of u's value, as u_t, or as the shift in the search for an eigenvalue; or as a bound on u.
Role = Literal["power", "factor", "slope", "value", "time", "shift", "bound"]
SIGNS = {"positive": 1, "negative": -1, "additive": 0}  # of u, for each kind of eigenvalue
LAWS: tuple[Role, ...] = "factor", "slope", "value"  # of the terms that are a user's function


def has_drift(lower_order: Collection[str]) -> bool:
    """Whether these lower-order coefficients include a drift."""
    return any(name.startswith("drift") for name in lower_order)


class Code(NamedTuple):
    """`data.py`, as text and as it runs."""

    source: str
    functions: ModuleType
    precise: tuple[str, ...]  # the functions that need mpmath's arithmetic
    can_be_widened: bool  # to that arithmetic, or to long doubles


class Geometry(NamedTuple):
    """The domain's conditions are among the functions."""

    coordinates: tuple[str, ...]
    is_convex: bool
    periodic: tuple[int, ...]  # axes
    parts: tuple[tuple[str, bool], ...]  # of the boundary: the condition, and if u has no value
    oblique: tuple[int, ...] = ()  # the parts whose flux has a direction
    constraints: tuple[int, ...] = ()  # and those that the state may not leave by


class Operator(NamedTuple):
    """F: a family of members, Pucci's, Monge-Ampère's, or two `phases` by their prefixes."""

    varies: bool
    is_sampled: bool
    pucci: Literal["sup", "inf"] | None = None
    is_determinant: bool = False
    is_quasilinear: bool = False  # whether its coefficients follow u and Du
    may_pin_fronts: bool = False  # whether it is then like a divergence, but conserves no flux
    rows: tuple[int, ...] = ()
    controls: tuple[tuple[str, str, bool], ...] = ()  # name, "sup" or "inf", and if an interval
    mapped: tuple[str, ...] = ()  # the controls that `control_values` gives the meaning of
    unbounded: tuple[str, ...] = ()  # those of them that have an infinite end
    lower_order: tuple[str, ...] = ()
    labels: tuple[tuple[str, tuple[int, ...]], ...] = ()
    member_names: tuple[str, ...] = ()
    phases: Mapping[str, Operator] = MappingProxyType({})
    prefix: str = ""  # on the names of its functions, if it is a phase


class Theta(NamedTuple):
    """Whether θ follows u, and whether it holds x."""

    kind: Literal["fixed", "two-phase", "law"]
    varies: bool

    @property
    def fields(self) -> list[str]:
        """Its functions of x alone."""
        phases = ["theta_positive", "theta_negative"]
        return {"fixed": ["theta"], "two-phase": phases, "law": []}[self.kind]


class Term(NamedTuple):
    """The properties of one of spec/terms/. A law has the functions name_law and name_inputs."""

    name: str
    role: Role
    is_linear: bool


class Use(NamedTuple):
    """Where a parameter stands, by the arguments of `Problem`."""

    arguments: tuple[str, ...]
    jumps: tuple[str, ...]  # those in which it moves a jump in space, or in u
    moves_dates: bool  # or the ends of time


class Form(NamedTuple):
    """What the kernels in one file need of the runtime."""

    file: str
    kind: Literal["unrolled", "table", "sectors", "superbases"]
    inputs: dict[str, bool]  # in the kernels' order: whether each varies from node to node
    directions: tuple[tuple[int, ...], ...]
    function: str  # that gives an unrolled kernel's inputs
    phases: Mapping[str, Form]
    found: tuple[str, ...] = ()  # the controls that these kernels optimise, and do not sample
    # Those of them that have no closed form, and whether each one's search is exhaustive.
    searched: Mapping[str, bool] = MappingProxyType({})
    optimised: Form | None = None  # kernels that do so, in place of these

    @property
    def has_slope(self) -> bool:
        """Whether a term in |Du| leans on the weights along the axes."""
        return not {"threshold", "spread", "viscosity"}.isdisjoint(self.inputs)

    @property
    def has_threshold(self) -> bool:
        """Whether f is divided by a power of the slope, which is rounded off below a threshold."""
        return "threshold" in self.inputs

    @property
    def has_plateau(self) -> bool:
        """Whether that source goes on rising, upwinded, at the smallest slopes."""
        return "plateau" in self.inputs

    @property
    def has_factor(self) -> bool:
        """Whether F is multiplied by σ, which Newton may then divide out."""
        return "preconditioning" in self.inputs

    @property
    def has_knots(self) -> bool:
        """Whether a law with a jump or a root is interpolated linearly between knots."""
        return "knot_spacing" in self.inputs


class Forms(NamedTuple):
    """A module's kernels. Those of the paper's equation have a `general` one beside them."""

    tag: str  # a hash that the kernels' files repeat
    novelties: tuple[str, ...]  # what the paper's schemes cannot take
    by_scheme: dict[str, Form]
    general: Form | None

    def each(self) -> list[Form]:
        """One for each file."""
        own = [*self.by_scheme.values(), *filter(None, [self.general])]
        return own + [form.optimised for form in own if form.optimised]

    @property
    def is_general(self) -> bool:
        """Whether its own kernel takes unequal spacings and semidefinite matrices."""
        return bool(self.novelties)


@dataclasses.dataclass(frozen=True, eq=False)
class Description:
    """`data.py` has each field but the first, in capitals."""

    code: Code
    name: str
    parameters: dict[str, float]
    assumptions: dict[str, tuple[str, ...]]
    text: dict[str, str]  # each datum as it was written, for messages
    geometry: Geometry
    operator: Operator
    theta: Theta
    terms: tuple[Term, ...]
    f_is_derived: bool
    time: str | None  # its name. Its value follows those of the parameters.
    changing: tuple[str, ...]  # the arguments of `Problem` that hold the time, and "parts"
    forms: Forms
    caveats: tuple[str, ...] = ()  # of how its equation was read
    eigenvalue: str | None = None  # one of `SIGNS`
    uses: Mapping[str, Use] | None = None  # of each parameter, unless the module is too old

    def reads_slope(self, but_for_drift: bool = False) -> bool:
        """Whether Du is in the equation."""
        operators = self.operator.phases.values() or [self.operator]
        if not but_for_drift and any(has_drift(own.lower_order) for own in operators):
            return True
        is_in_a_term = bool(self.named("slope", "factor")) or self.text["theta"] != "0"
        return is_in_a_term or any(own.is_quasilinear for own in operators)

    @property
    def constants(self) -> list[str]:
        """What is the same at every node: the parameters, and then any time."""
        return [*self.parameters, *filter(None, [self.time])]

    def named(self, *roles: Role) -> list[str]:
        """The terms that have any of these roles."""
        return [term.name for term in self.terms if term.role in roles]

    @property
    def is_undivided(self) -> bool:
        """Whether it has a law, a u_t or a quasilinear F, and so is not divided by σ."""
        return bool(self.named(*LAWS, "time")) or self.operator.is_quasilinear

    def generalised(self, form: Form) -> Description:
        """The paper's equation, served by a general kernel in place of the module's own."""
        forms = Forms(self.forms.tag, (GENERALISED,), {ACCURATE.name: form}, None)
        return dataclasses.replace(self, forms=forms)

    def phase(self, prefix: str) -> Description:
        """The problem with that phase's F alone."""
        own = {scheme: form.phases[prefix] for scheme, form in self.forms.by_scheme.items()}
        forms = self.forms._replace(by_scheme=own)
        return dataclasses.replace(self, operator=self.operator.phases[prefix], forms=forms)

    def form(self, scheme: Scheme) -> Form:
        """Raises if the module is older than the scheme, or has a term that it cannot take."""
        if self.forms.is_general and not scheme.takes_any_term:
            raise ProblemError(
                f"The {scheme.name} scheme does not take {' or '.join(self.forms.novelties)}. "
                f"Leave the scheme out, or name {ACCURATE.name}."
            )
        if scheme.name not in self.forms.by_scheme:
            raise ProblemError(
                f"The module {self.name} was generated before there was a {scheme.name} scheme. "
                "Generate it again from its spec, or name another scheme."
            )
        return self.forms.by_scheme[scheme.name]

    def function(self, name: str) -> Any:
        """One of the module's functions, or None."""
        functions = vars(self.code.functions)
        return functions.get(self.operator.prefix + name) or functions.get(name)
