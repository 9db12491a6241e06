"""The compiled kernels, on random states, against the spec's own operator and the stencil."""

import contextlib
import dataclasses
import itertools
from typing import Any

import numpy as np
import sympy

from codegen.errors import ProblemError
from codegen.proofs import interpret
from codegen.proofs.check import Check
from codegen.runtime.arrays import Array, as_real
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.system import System
from codegen.runtime.grid.nodes import spacing_near
from codegen.runtime.model import Model, Parameters
from codegen.runtime.options import Options
from codegen.scheme.stencil import F, G, Stencil, eps, h, u
from codegen.spec.family import Extremal, Member
from codegen.spec.problem import Problem

_CELLS = {1: 40, 2: 14, 3: 9}
_STATES, _NODES = 6, 5
_ROUNDING = 1e-9


class _Mismatch(Exception):
    """Its message is the witness."""


def check_kernel(
    problem: Problem, stencil: Stencil, model: Model, options: Options, parameters: Parameters
) -> Check:
    """On a small grid of its own."""
    random = np.random.default_rng(0)
    try:
        unforced = _small(problem, model, options, parameters)
        _against_spec(problem, unforced, model, random)
        _against_stencil(stencil, unforced, model, random)
    except _Mismatch as witness:
        return Check("kernel", "failed", str(witness))
    detail = (
        f"On a grid of {unforced.unknowns} unknowns, the compiled residual is the spec's own F on "
        f"{_STATES} random quadratics, cut arms included, and the stencil's G_h on {_STATES} rough "
        "states, where the Jacobian, the policy and Euler's step agree with it too."
    )
    return Check("kernel", "sampled", detail)


def _small(
    problem: Problem, model: Model, options: Options, parameters: Parameters
) -> Discretisation:
    """With f = 0, on the coarsest grid that holds the domain and its stencil."""
    equation = model.equation(parameters)
    spacing = 2 * equation.domain.radius / _CELLS[equation.dimension]
    settings = dataclasses.replace(options, samples=9 if isinstance(problem.F, Extremal) else 4)
    for _ in range(3):
        try:
            return model.discretise(
                settings, parameters, {"f": 0, "g": 0}, spacing_near(equation, spacing)
            )
        except ProblemError:
            spacing /= 2.1
    return model.discretise(settings, parameters, {"f": 0, "g": 0})


def _bind(sampled: Discretisation, model: Model) -> System:
    system = model.bind(sampled)
    with contextlib.suppress(ProblemError):  # a law need have no value there; θ is then 0
        system.freeze(sampled.iterate(sampled.initial()))
    return system


def _require(gap: Array, allowed: Any, sampled: Discretisation, nodes: Array, claim: str) -> None:
    if not (gap <= allowed).all():
        worst = int(np.nan_to_num(gap - allowed, nan=np.inf).argmax())
        place = sampled.equation.place(sampled.grid.points(nodes), worst)
        raise _Mismatch(f"At {place}, with h = {sampled.grid.h:.3g}, {claim} by {gap[worst]:.3g}.")


def _against_spec(
    problem: Problem, sampled: Discretisation, model: Model, random: np.random.Generator
) -> None:
    """F_h is exact on quadratics, but for the diffusion that upwinding adds."""
    grid, arms, dimension = sampled.grid, sampled.arms, len(sampled.grid.shape)
    nodes = random.choice(np.flatnonzero(sampled.unknown), _NODES)
    factors = np.ones(sampled.unknown.size)
    if arms:
        nodes = np.r_[nodes, random.choice(arms.nodes, _NODES)]
        factors[arms.nodes] = (arms.fraction * arms.fraction[:, ::-1]).min(axis=(0, 1))
    points = np.array(grid.points(nodes)).T
    operators = [_Operator(problem, sampled, point) for point in points]
    centre, out = grid.bounds.mean(axis=1), sampled.layout.zeros()
    for state in range(_STATES):
        level, slope = random.normal(), random.normal(size=dimension) / grid.radius
        bend = random.normal(size=(dimension, dimension)) * (state % 3) ** 4 / grid.radius**2
        hessian = bend + bend.T

        def quadratic(where: Any, parts: Any = (level, slope, hessian)) -> Array:
            x = np.stack(np.broadcast_arrays(*where), axis=-1) - centre
            return parts[0] + x @ parts[1] + np.einsum("...i,ij,...j", x, parts[2], x) / 2

        sampled.g_at_cuts = quadratic(arms.ends) if arms else sampled.g_at_cuts
        values = quadratic(grid.mesh())
        system = _bind(sampled, model)
        system.residual(sampled.layout.embed(values), out)
        found = sampled.layout.view(out).flat[nodes] / factors[nodes]
        found -= sampled.scheme.has_rate * sampled.eps * values.flat[nodes]
        expected, slack = np.array(
            [
                operator.at(values.flat[node], slope + hessian @ (point - centre), hessian)
                for operator, node, point in zip(operators, nodes, points, strict=True)
            ]
        ).T
        size = (system.linear_diagonal + sampled.eps) * np.abs(values).max() / factors[nodes]
        allowed = slack + _ROUNDING * (size + np.abs(expected))
        _require(
            np.abs(found - expected),
            allowed,
            sampled,
            nodes,
            "the compiled F_h misses the spec's F",
        )


class _Operator:
    """The spec's F at one point, from its SymPy expressions, with intervals sampled."""

    def __init__(self, problem: Problem, sampled: Discretisation, point: Array) -> None:
        self._F, self._sampled = problem.F, sampled
        values = {s: sampled.equation.parameters[s.name] for s in problem.parameters}
        values |= dict(zip(problem.coordinates, point, strict=True))
        self._values = {symbol: sympy.Float(value, 30) for symbol, value in values.items()}
        if isinstance(problem.F, Extremal):
            self._bounds = [float(self._here(bound)) for bound in (problem.F.lam, problem.F.Lam)]
            return
        sets = [np.array([self._here(v) for v in c.values], float) for c in problem.F.controls]
        sets = [
            np.linspace(ends[0], ends[1], sampled.samples or 0) if c.is_interval else ends
            for c, ends in zip(problem.F.controls, sets, strict=True)
        ]
        self._controls = np.meshgrid(*sets, indexing="ij")
        self._rows = [[self._coefficients(member) for member in row] for row in problem.F.rows]

    def at(self, value: float, gradient: Array, hessian: Array) -> tuple[float, float]:
        """F, and by how much sampling or upwinding may move it."""
        F, dimension = self._F, len(gradient)
        if isinstance(F, Extremal):
            eigenvalues = np.linalg.eigvalsh(hessian)
            choices = -np.outer(self._bounds, eigenvalues)
            slack = 0.05 * np.ptp(self._bounds) * np.ptp(eigenvalues) * bool(self._sampled.samples)
            return float((np.max if F.kind == "sup" else np.min)(choices, axis=0).sum()), slack
        factors = np.r_[-hessian.ravel(), -gradient, value, -1]
        rows = [[np.tensordot(factors, member, 1) for member in row] for row in self._rows]
        found = np.max([np.min(row, axis=0) for row in rows], axis=0)
        for control in reversed(F.controls):
            found = (np.max if control.role == "sup" else np.min)(found, axis=-1)
        drifts = (member[dimension**2 : -2] for member in itertools.chain(*self._rows))
        added = max(np.tensordot(np.abs(hessian.diagonal()), np.abs(b), 1).max() for b in drifts)
        return float(found), added * self._sampled.grid.h / 2

    def _here(self, value: sympy.Expr) -> sympy.Expr:
        return value if value.is_Number else value.xreplace(self._values).evalf()

    def _coefficients(self, member: Member) -> Array:
        """[entry of A, then drift, discount and cost; one axis for each control]"""
        assert not isinstance(self._F, Extremal)
        symbols = [control.symbol for control in self._F.controls]
        entries = map(
            self._here, (*itertools.chain(*member.matrix), *member.lower_order().values())
        )
        values = [
            complex(entry)
            if entry.is_number
            else sympy.lambdify(symbols, entry, dummify=True)(*self._controls)
            for entry in entries
        ]
        return as_real(np.broadcast_arrays(*values, *self._controls)[: len(values)])


def _against_stencil(
    stencil: Stencil, unforced: Discretisation, model: Model, random: np.random.Generator
) -> None:
    """With slopes of about 1, and an f and an ε for which the source then matters."""
    grid, table, layout = unforced.grid, unforced.table, unforced.layout
    f = random.normal(size=grid.shape) * table.survey.lam / grid.h
    sampled = Discretisation(grid, unforced.scheme, None, unforced.samples, {"f": f, "g": 0})
    sampled.set_eps(0.3 * sampled.scheme.has_eps, 1.0)
    system = _bind(sampled, model)
    everywhere = np.flatnonzero(sampled.unknown)
    regular = np.setdiff1d(everywhere, sampled.arms.nodes if sampled.arms else [])
    nodes = regular[:: 1 + regular.size // 100]
    places, out = layout.locate(nodes), layout.zeros()
    for size in grid.h * np.logspace(-2, 1, _STATES):
        state = sampled.iterate(size * random.normal(size=grid.shape))
        system.residual(state, out)
        allowed = _ROUNDING * (system.linear_diagonal * size + np.abs(out).max())
        expected, by_member, chosen = _interpreted(stencil, system, state, places)
        _require(
            np.abs(out[places] - expected),
            allowed,
            sampled,
            nodes,
            "the compiled residual misses the stencil's G_h",
        )
        taken = by_member[
            system.policy(state)[0, places].astype(int).clip(0, len(by_member) - 1),
            np.arange(nodes.size),
        ]
        _require(np.abs(taken - chosen), allowed, sampled, nodes, "the policy's member misses F_h")

        rho = 0.1 / system.linear_diagonal
        copies = layout.stack(2)
        copies[...] = state
        step = (state - system.march(copies[0], copies[1], rho, 1)[0]) / rho - out
        _require(
            np.abs(step[system.unknown]), allowed, sampled, everywhere, "Euler's step misses G_h"
        )
        _require(
            _jacobian_error(system, state, size, random),
            1e-4,
            sampled,
            everywhere,
            "a scaled row of the Jacobian misses its finite difference",
        )
        if sampled.is_monotone:
            falls = -system.matrix.planes[:, system.unknown].min(axis=0)
            _require(
                falls, 1e-6, sampled, everywhere, "a coupling in the Jacobian has the wrong sign"
            )


def _interpreted(
    stencil: Stencil, system: System, state: Array, places: Array
) -> tuple[Array, Array, Array]:
    """G_h at these places, F_h for each member [member, place], and F_h."""
    problem = system.problem
    known: interpret.State = {u: state[places], h: problem.grid.h, eps: problem.eps}
    for name, column in stencil.columns.items():
        known[column.symbol] = system.columns[name][:, places if column.per_node else [0]]
    offsets = problem.table.directions @ problem.layout.strides
    for number, e in enumerate(stencil.directions):
        step = offsets[known[stencil.columns[e.column].symbol] if e.column else number]
        known |= {
            e.forward: state[places] - state[places + step],
            e.backward: state[places] - state[places - step],
        }
    known = interpret.run(stencil.definitions, known)
    shape = sum(problem.table.row_lengths), places.size
    if stencil.kind == "unrolled":
        with np.errstate(all="ignore"):
            members = [interpret.evaluate(branch, known) for branch in stencil.branches()]
        by_member = np.array([np.broadcast_to(member, (1, places.size))[0] for member in members])
        return np.ravel(known[G]), by_member, np.ravel(known[F])
    by_member = np.broadcast_to(known[F], shape)
    rows = np.split(by_member, np.cumsum(problem.table.row_lengths)[:-1])
    chosen = np.max([row.min(axis=0) for row in rows], axis=0)
    return np.broadcast_to(known[G], shape)[0] - by_member[0] + chosen, by_member, chosen


def _jacobian_error(
    system: System, state: Array, size: float, random: np.random.Generator
) -> Array:
    """At each unknown, the least over two lengths, since a kink may lie within one of them."""
    direction = system.unknown * random.normal(size=state.size)
    scales = system.row_scales(state)[system.unknown]
    found = system.matrix.to_sparse() @ direction[system.unknown]
    moved, ahead, behind = system.layout.stack(3)
    errors = []
    for length in (1e-6 * size, 1e-8 * size):
        for sign, out in ((1, ahead), (-1, behind)):
            system.displace(moved, state, sign * length, direction)
            system.residual(moved, out)
        noise = (
            1e-15 * scales * (np.abs(ahead[system.unknown]) + system.problem.table.cost) / length
        )
        errors.append(
            np.abs(found - scales * (ahead - behind)[system.unknown] / (2 * length)) - noise
        )
    return np.minimum(*errors)
