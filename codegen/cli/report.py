"""The report of a solve: the answer, its accuracy and its cost, and if asked, how it was found."""

import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from codegen.proofs.check import Check
from codegen.runtime.solution import Solution

_HISTORY_SHOWN = 8  # last steps of a failed solve: enough to tell a stall from a cycle

Rows = Iterator[tuple[str, str]]  # each a label and its text


def describe(
    s: Solution, probes: list[dict[str, Any]], checks: list[Check], folder: Path, is_verbose: bool
) -> str:
    """One labelled line for each thing that there is to say."""
    rows = [*_answer(s, probes), *_accuracy(s), *_cost(s)]
    if is_verbose or not s.converged:
        rows += _solver(s)
    if is_verbose:
        rows += _details(s, checks, folder)
    wrap = textwrap.TextWrapper(
        100, subsequent_indent=" " * 15, break_long_words=False, break_on_hyphens=False
    )
    title = f"{s.name}: {_state(s)}"
    return "\n".join([title, *(wrap.fill(f"  {label:<12} {text}") for label, text in rows)])


def _state(s: Solution) -> str:
    if s.failure:
        return "NOT CONVERGED" if s.error_estimate is None else "ACCURACY NOT REACHED"
    return "converged" if s.converged else "stopped as asked, not converged"


def _answer(s: Solution, probes: list[dict[str, Any]]) -> Rows:
    if s.eigenvalue is not None:
        slopes = "".join(
            f"; its derivative in {a} is {v:.7g}" for a, v in s.eigenvalue_diff.items()
        )
        yield "eigenvalue", f"λ = {s.eigenvalue:.10g}{slopes}"
    when = "" if s.times is None else f", at the time {s.times[-1]:.6g}"
    yield "range", "u is between {:.6g} and {:.6g}".format(*s.lattice.range(s.attained())) + when
    for probe in probes:
        pairs = zip(s.coordinates, probe["point"], strict=True)
        where = ", ".join(f"{name} = {x:g}" for name, x in pairs)
        where += f", at the time {probe['time']:g}" if "time" in probe else ""
        derivatives = {f"u_{name}": value for name, value in probe.get("diff", {}).items()}
        for label, value in ({"u": probe["u"]} | derivatives).items():
            yield label, f"{'none' if value is None else format(value, '.10g')} at {where}"
    for name, values in () if probes else s.diff.items():
        yield f"u_{name}", "is between {:.6g} and {:.6g}".format(*s.lattice.range(values))


def _accuracy(s: Solution) -> Rows:
    if s.error_estimate is not None:
        others = {f"u_{name}": error for name, error in s.diff_estimates.items()}
        others |= {"λ": s.eigenvalue_estimate}
        more = "".join(f"; in {name}, {e:.1e}" for name, e in others.items() if e is not None)
        yield "estimate", f"the largest error is about {s.error_estimate:.1e}{more}"
    elif not s.converged:
        yield "estimate", "none, since the solver did not converge"
    else:
        yield "estimate", "none: see the warning" if "cross_check" in s.seconds else "not asked for"
    if s.error is not None:
        yield "true error", f"{s.error:.4e} at most, and {s.error_l2:.4e} in L², against exact"


def _cost(s: Solution) -> Rows:
    spacings = " × ".join(f"{h:.6g}" for h in (s.spacings if len(set(s.spacings)) > 1 else [s.h]))
    yield "grid", f"{' × '.join(map(str, s.shape))} nodes, h = {spacings}"
    if (part := s.part).everyone.size > 1:
        blocks = " × ".join(map(str, part.counts[:-1]))
        yield "ranks", f"{part.everyone.size}, with the grid in {blocks} blocks"
    scheme = s.scheme + f", with ε = {s.eps:.6g}" * bool(s.eps)
    scheme += " (not monotone)" * (not s.monotone and s.stepper != "bdf2")
    if s.stepper:
        scheme += f"; {s.time_steps} time steps of {s.stepper}"
    yield "scheme", scheme + (f", with dt = {s.dt:.6g}" if s.dt else "")
    parts = {"build": "to build", "solve": "to solve", "diff": "to differentiate"}
    parts |= {"cross_check": "to estimate the error"}
    times = (f"{s.seconds[key]:.2f} s {text}" for key, text in parts.items() if key in s.seconds)
    yield "time", ", ".join(times)


def _solver(s: Solution) -> Rows:
    work = f"{s.iterations} {s.solver.capitalize()} steps"
    work += f" of length ρ = {s.rho:.3g}" if s.rho else ""
    work += f" and {s.cycles} multigrid cycles" * bool(s.cycles)
    yield "solver", f"{work} on {s.unknowns} unknowns left a residual of {s.residual:.1e}"
    if s.failure:
        steps = (f"{k.stage} {k.iteration}: {k.residual:.2e}" for k in s.history[-_HISTORY_SHOWN:])
        yield "history", "the last residuals were " + ", ".join(steps)


def _details(s: Solution, checks: list[Check], folder: Path) -> Rows:
    if s.eigenvalue_bounds:
        yield "bounds", "the discrete λ is between {:.13g} and {:.13g}".format(*s.eigenvalue_bounds)
    if s.bound is not None:
        claim = f"u is within {s.bound:.2e} of the exact solution of the discrete equations"
        yield "bound", claim + ", with θ frozen" * s.theta_frozen + " (rigorous)"
    if s.monotone_distance is not None:
        yield "cross-check", f"u is {s.monotone_distance:.3e} from the monotone scheme's solution"
    if s.sampling_error is not None and s.samples:
        yield "sampling", f"{s.samples} values of each control cost about {s.sampling_error:.1e}"
    yield from ((check.name, f"{check.status}. {check.detail}") for check in checks)
    yield "module", str(folder)
