"""The values that a kernel reads beside u, laid out as it reads them and kept up to date."""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from codegen.runtime.arrays import Array
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.scales import Scales

_OF_THE_STEP = "rate", "past", "stiffness", "shift"  # which a stepper or a pencil fills in


class Inputs(dict[str, Array]):
    """Each is [member, flat node], and changes only in place. `on_change` is told of that.

    A θ that follows u is zero until it is frozen.
    """

    def __init__(self, discrete: Discretisation) -> None:
        self._discrete, self.softening, self.is_preconditioned = discrete, 1.0, False
        self.diagonal = discrete.terms.diagonal  # typical of the Jacobian's
        self.on_change: Callable[[Iterable[str], float], None] = lambda names, eps: None
        super().__init__(self._sampled())
        self.overwrite(self._derived())

    @property
    def eps(self) -> float:
        """The ε in G_h. Continuation changes it; the two-phase mollifier keeps the problem's."""
        return self.softening * self._discrete.eps

    @property
    def theta(self) -> Array:
        """As the kernel has it: [1, flat node], or a single number."""
        return self["theta"] if "theta" in self else self._discrete.exponent.at(None)

    def overwrite(self, inputs: Mapping[str, Any]) -> None:
        """Give new values to whichever of these the kernels have."""
        for name in (names := inputs.keys() & self.keys()):
            self[name][...] = inputs[name]
        self.on_change(names, self.eps)

    def freeze(self, v: Array) -> None:
        """Take θ and the phase from the flat iterate v, as far as they follow the solution."""
        discrete, exponent = self._discrete, self._discrete.exponent
        if not exponent.follows_solution:
            return
        values = discrete.space.view(discrete.space.wrap(v))
        can_spare = "threshold" in self and discrete.equation.about.theta.kind == "two-phase"
        before = self.theta.copy() if can_spare else None
        changes = {} if exponent.is_fixed else {"theta": exponent.at(values)}
        if discrete.table.phases:
            changes["share"] = discrete.table.weight_of_positive(exponent.share_of_cell(values))
        for name, found in changes.items():
            discrete.space.view(self[name][0])[...] = found
        # Two phases move θ only near the interface.
        places = slice(None) if before is None else np.flatnonzero(before != self.theta)
        for name, found in (derived := self._derived(places)).items():
            self[name][:, places] = found
        self.on_change([*changes, *derived], self.eps)

    def soften(self, factor: float) -> None:
        """Multiply ε, or the square of the threshold slope, by that factor."""
        self.softening = factor
        self.overwrite(self._derived())

    @contextlib.contextmanager
    def preconditioned(self, is_on: bool = True) -> Iterator[None]:
        """For a while, give the solver a straighter function than G_h, with the same signs."""
        terms, before = self._discrete.terms, self.is_preconditioned

        def switch(is_on: bool) -> None:
            preconditioning = terms.sizes.preconditioning * is_on
            self.is_preconditioned = preconditioning > 0
            rate = self["rate"].item() if "rate" in self else 0
            self.diagonal = (terms.diagonal + rate) / max(1, preconditioning * terms.sizes.sigma)
            self.overwrite({"preconditioning": preconditioning, "stiffness": self.diagonal})

        switch(is_on)
        try:
            yield
        finally:
            switch(before)

    @contextlib.contextmanager
    def loaded(self, more: Array) -> Iterator[None]:
        """For a while, add a flat array to f."""
        before = self["f"].copy()
        self.overwrite({"f": before + more})
        try:
            yield
        finally:
            self.overwrite({"f": before})

    def take_up(self, discrete: Discretisation) -> None:
        """Other data on the same space, as far as they differ. f has changed in place."""
        before, self._discrete = self._discrete, discrete
        if discrete.table is not before.table or discrete.terms.sizes is not before.terms.sizes:
            self.read_again()
        elif discrete.terms is not before.terms:
            self.overwrite(
                {n: discrete.space.embed(v) for n, v in discrete.terms.obstacles.items()}
            )
        self.on_change(["f"], self.eps)

    def read_again(self) -> None:
        """After the table or the terms have changed."""
        vars(self).pop("_reserved", None)
        self.diagonal = self._discrete.terms.diagonal
        self.overwrite({n: v for n, v in self._sampled().items() if n not in _OF_THE_STEP})
        self.overwrite(self._derived())

    def take_up_f(self) -> None:
        """After f has changed in place."""
        if "threshold" in self:
            self.overwrite(self._derived())
        if "root_of_f" in self:
            self["root_of_f"][...] = np.abs(self["f"]) ** (1 / self._discrete.equation.dimension)
        self.on_change(self.keys() & {"f", "root_of_f"}, self.eps)

    def at_theta(self, theta: Array, places: Array | slice = slice(None)) -> dict[str, Any]:
        """Those that the scheme derives from f and θ, at some `places` or all."""
        discrete = self._discrete
        f, theta, reserved = (
            a if a.size == 1 else a[:, places] for a in (self["f"], theta, self._reserved)
        )
        h = discrete.grid.h / discrete.sharpening
        with np.errstate(all="ignore"):  # off the unknowns, anything goes
            own = discrete.scheme.inputs(f, theta, h, reserved, *Scales(discrete).plateau)
        return {name: values for name, values in own.items() if name in self}

    def _sampled(self) -> dict[str, Array]:
        discrete = self._discrete
        space, table, varying = discrete.space, discrete.table, discrete.table.form.inputs
        inputs = {"f": discrete.source.values[None]}
        if "theta" in varying:
            fixed = discrete.exponent.at(None) if discrete.exponent.is_fixed else np.zeros(())
            spread = space.embed(np.broadcast_to(fixed, space.shape)) if varying["theta"] else fixed
            inputs["theta"] = np.atleast_2d(spread)
        for name in varying.keys() & table.inputs.keys():
            values = table.inputs[name]
            inputs[name] = self._spread(values) if varying[name] else np.ascontiguousarray(values)
        for name in varying.keys() - inputs.keys():
            inputs[name] = space.stack(1) if varying[name] else np.zeros((1, 1))
            if name in discrete.terms.values:
                inputs[name][0, space.mask if varying[name] else 0] = discrete.terms.values[name]
        return inputs

    def _derived(self, places: Array | slice = slice(None)) -> dict[str, Any]:
        """Those that follow θ, and the softening of continuation."""
        if self._discrete.table.form.has_threshold:
            own = self.at_theta(self.theta, places)
            root = self.softening**0.5
            return own if root == 1 else {name: values * root for name, values in own.items()}
        if not self._discrete.equation.about.is_undivided:
            return {}
        with np.errstate(all="ignore"):
            return self._discrete.terms.derived_inputs(self.theta, self._reserved, self.softening)

    @functools.cached_property
    def _reserved(self) -> Array:
        reserved = self._discrete.table.reserved
        return reserved if reserved.size == 1 else self._spread(reserved)

    @functools.cached_property
    def _interior_places(self) -> Array:
        return self._discrete.space.locate(np.flatnonzero(self._discrete.grid.interior))

    def _spread(self, values: Array) -> Array:
        """From [member, interior node] to [member, flat node]."""
        spread = self._discrete.space.stack(len(values), values.dtype)
        spread[:, self._interior_places] = values
        return spread
