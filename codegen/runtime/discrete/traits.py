"""The properties by which solvers choose their way. None of them communicates."""

from dataclasses import dataclass

from codegen.runtime.discrete.discretisation import Discretisation


@dataclass(frozen=True)
class Traits:
    """Of one discrete problem."""

    discrete: Discretisation

    @property
    def is_stationary(self) -> bool:
        """Otherwise it is one step in time, and u_t puts weight on every row's diagonal."""
        return not self.discrete.equation.about.time

    @property
    def is_monotone(self) -> bool:
        """Whether the scheme is monotone for these data and every iterate, with θ frozen."""
        when, least_f = self.discrete.scheme.monotone_when, self.discrete.source.range[0]
        by_f = when == "always" or (when == "f ≥ 0" and least_f >= 0)
        return by_f and not (self.discrete.terms.sizes.faults or self.is_quasilinear)

    @property
    def is_quasilinear(self) -> bool:
        """Whether F's coefficients follow u and Du, so that only an iterate shows their signs."""
        return self.discrete.equation.about.operator.is_quasilinear

    @property
    def has_choice(self) -> bool:
        """Whether F has several members."""
        return any(self.discrete.table.choices)

    @property
    def is_convex(self) -> bool:
        """Whether G_h is a sup of linear rows, or an inf: a Hamilton-Jacobi-Bellman equation."""
        table = self.discrete.table
        is_game = all(table.choices)
        return not (is_game or table.form.has_slope or self.discrete.equation.about.is_undivided)

    @property
    def is_linear(self) -> bool:
        """Whether one Jacobian serves for every u, and at all times."""
        discrete, equation = self.discrete, self.discrete.equation
        terms = [term for term in equation.about.terms if term.role != "power"]
        is_bent = (
            self.has_choice or discrete.table.form.has_slope or discrete.exponent.follows_solution
        )
        is_steady = not equation.changes("F", *(term.name for term in terms))
        return (
            is_steady
            and not (is_bent or self.is_quasilinear)
            and all(term.is_linear for term in terms)
        )

    @property
    def is_degenerate(self) -> bool:
        """Whether G_h has a steep term that softening would tame."""
        has_source = self.discrete.source.largest > 0 and any(self.discrete.exponent.extremes)
        form = self.discrete.table.form
        return has_source or form.has_factor or form.has_knots or self.is_quasilinear

    @property
    def is_first_order(self) -> bool:
        """Whether it has no diffusion at all, so that every row looks upwind only."""
        return self.discrete.table.survey.is_singular and not self.discrete.table.weight

    @property
    def can_sweep(self) -> bool:
        """Whether fast sweeping is sound, and some policy may make the Jacobian singular."""
        table = self.discrete.table
        is_sound = self.is_monotone or (self.is_quasilinear and not table.weight)
        return table.survey.is_singular and self.is_stationary and is_sound

    @property
    def suits_sweeps(self) -> bool:
        """Whether sweeps are possible and, with no diffusion, also fast."""
        return self.can_sweep and self.is_first_order

    @property
    def has_load(self) -> bool:
        """Whether G_h is undivided and stationary, so that more of f simply adds to it."""
        is_divided = self.discrete.table.form.has_threshold or self.discrete.scheme.has_eps
        return self.is_stationary and not is_divided

    @property
    def is_ambiguous(self) -> bool:
        """Whether a policy may circle for ever at no cost. Newton could then find any solution."""
        discrete, table = self.discrete, self.discrete.table
        has_choice = self.has_choice or bool(discrete.equation.about.named("slope"))
        costs = discrete.source.largest, table.cost, table.discount, discrete.terms.sizes.rest
        return self.can_sweep and has_choice and self.has_load and not any(costs)

    @property
    def may_have_plateau(self) -> bool:
        """Whether a discount or a cost may hold u at the slope where it balances the source."""
        discrete, table = self.discrete, self.discrete.table
        is_pulled = (table.discount or table.cost) and not discrete.source.is_derived
        has_source = discrete.source.largest or discrete.equation.about.is_undivided
        vanishes = discrete.exponent.may_be_nonzero or discrete.terms.sizes.sigma_vanishes
        return bool(is_pulled and has_source and vanishes and self.is_stationary)

    @property
    def holds_plateau(self) -> bool:
        """Whether there may be one, and the scheme's source can outweigh the pull on it."""
        is_uncapped = self.discrete.scheme.has_rate or self.discrete.table.form.has_plateau
        return is_uncapped and self.may_have_plateau
