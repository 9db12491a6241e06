"""Random specs through the command, held to what must be true whatever the answer is."""

import contextlib
import io
from pathlib import Path

import numpy as np

import codegen
from codegen.cli.main import main as command
from tests.random_sets.specs import SHARING, WITH_TERMS, random_spec

COARSE_CELLS = {1: 50, 2: 24, 3: 12}
REFINEMENTS = {1: (1, 8, 64), 2: (1, 4, 16), 3: (1, 3, 6)}  # the last only if it is needed


class Violation(AssertionError):
    """Its arguments are the invariant's name and the evidence."""


def solve(folder, text, *options):
    spec, saved, log = Path(folder) / "spec.py", Path(folder) / "u.npz", io.StringIO()
    spec.write_text(text, encoding="utf-8")
    with contextlib.redirect_stdout(log), contextlib.redirect_stderr(log):
        status = command(list(map(str, [spec, "--out", folder, "--save", saved, *options])))
    if status:
        raise Violation("a solve", f"status {status} with {options}: {log.getvalue()[:600]}")
    return codegen.load(saved)


def require(name, excess, allowed):
    if not excess <= allowed:
        raise Violation(name, f"{excess:.3g} where {allowed:.3g} is allowed")


def check(seed, folder):
    """Raise a `Violation` unless the spec with this seed keeps every invariant."""
    spec, second = random_spec(seed), ("centred", "second-order")[seed // SHARING % 2]
    first = solve(folder, spec.text())
    u, grid = first.u, ("--h", repr(first.h), "--no-cross-check")
    turned_grid = grid
    if len(set(first.spacings)) > 1:
        grid, turned_grid = (("--n", cells_of(np.roll(u.shape, k)), grid[-1]) for k in (0, -1))
    spread = np.nanmax(u) - np.nanmin(u) + 1e-5 * np.nanmax(np.abs(u)) + 1e-9 * spec.height

    # A discount draws u towards 0. So does ε u, by at most a few h of u's range.
    lo, hi = (min(*spec.g_range, 0), max(*spec.g_range, 0)) if spec.has_discount else spec.g_range
    slack = spread * (first.h / spec.length if first.eps == first.h else 2e-3)
    if spec.sign in (0, 1):
        require("the maximum principle", lo - np.nanmin(u), slack)
    if spec.sign in (0, -1):
        require("the maximum principle", np.nanmax(u) - hi, slack)
    require("the obstacles", spec.obstacles[0] - np.nanmin(u), 1e-9 * spread)
    require("the obstacles", np.nanmax(u) - spec.obstacles[1], 1e-9 * spread)

    # The same with another g inside, and with an open region for a closed one.
    require(
        "indifference to g inside",
        distance(u, solve(folder, spec.text(junk=True), *grid).u),
        1e-6 * spread,
    )

    # A chosen ε comes from a coarse grid, which need not be symmetric. It can be given, but the
    # width over which two phases then blend cannot.
    is_blend_chosen = spec.theta.startswith("TwoPhase")
    eps = ["--eps", first.eps] * (first.eps > 0 and not is_blend_chosen)
    turned = solve(folder, spec.text(turned=True), *turned_grid, *eps)
    back = np.moveaxis(turned.u, -1, 0)[::-1]
    # The steepness of a law is sampled at some nodes, which need not be symmetric either.
    leeway = first.error_estimate / 10 * (seed >= WITH_TERMS)
    require("symmetry", distance(u, back), (5e-3 if is_blend_chosen else 1e-5) * spread + leeway)
    if seed >= WITH_TERMS:
        return against_a_finer_grid(spec, first, folder, spread)

    gaps = []
    for factor in REFINEMENTS[spec.dimension]:
        cells = ("--n", factor * COARSE_CELLS[spec.dimension])
        one, other = (
            solve(folder, spec.text(), *cells, "--scheme", name) for name in ("monotone", second)
        )
        # The mean, since the maximum never converges beside a jump in g.
        gaps.append(np.nanmean(np.abs(one.u - other.u)))
        if any("not the viscosity solution" in warning for warning in other.warnings):
            return f"kept every invariant, but {second} warned of a false extremum"
        if gaps[1:] and gaps[-1] <= max(0.8 * gaps[0], 2e-3 * spread):
            return "kept every invariant"
    raise Violation("agreement between schemes", f"their mean distances are {gaps}")


def against_a_finer_grid(spec, first, folder, spread):
    """With one scheme only, its estimate must cover the mean distance from another grid."""
    shape = first.u.shape if len(set(first.spacings)) > 1 else first.u.shape[:1]
    cells = cells_of(shape, 2 if spec.dimension < 3 else 1.25)
    finer = solve(folder, spec.text(), "--n", cells, "--no-cross-check")
    nodes = np.argwhere(~np.isnan(first.u))[:: 1 + first.u.size // 300].T
    points = [axis[index] for axis, index in zip(first.axes, nodes, strict=True)]
    gap = np.abs(finer.at(*points) - first.u[tuple(nodes)]).mean()
    require("the estimate", gap, first.error_estimate + 1e-6 * spread)
    return "kept every invariant"


def cells_of(shape, factor=1):
    return ",".join(str(round(factor * (n - 1))) for n in shape)


def distance(u, other):
    if not np.array_equal(np.isnan(u), np.isnan(other)):
        return np.inf
    return np.nanmax(np.abs(u - other))
