"""The short report of a solve."""

import textwrap
from pathlib import Path
from typing import Any

from codegen.proofs.check import Check
from codegen.runtime.solution import Solution

_HISTORY_SHOWN = 8  # last steps of a failed solve: enough to tell a stall from a cycle


def describe(
    solution: Solution, checks: list[Check], probes: list[dict[str, Any]], folder: Path
) -> str:
    """One labelled line for each thing that there is to say."""
    s = solution
    rows = [("estimate", _estimate(s))]
    for probe in probes:
        place = ", ".join(
            f"{n} = {x:g}" for n, x in zip(s.coordinates, probe["point"], strict=True)
        )
        rows.append(
            ("u", f"{'none' if probe['u'] is None else format(probe['u'], '.10g')} at {place}")
        )
    rows += [(check.name, f"{check.status}. {check.detail}") for check in checks]
    eps = f", ε = {s.eps:.6g}" if s.eps else ""
    grid = " × ".join(map(str, s.shape))
    spacings = " × ".join(f"{h:.6g}" for h in (s.spacings if len(set(s.spacings)) > 1 else [s.h]))
    rows.append(("grid", f"{grid} nodes, {s.unknowns} unknowns, h = {spacings}"))
    if (part := s.part).everyone.size > 1:
        blocks = " × ".join(map(str, part.counts[:-1]))
        rows.append(("ranks", f"{part.everyone.size}, with the grid in {blocks} blocks"))
    if s.times is not None:
        taken = f"{s.time_steps} of {s.stepper}" + (f", with dt = {s.dt:.6g}" if s.dt else "")
        rows.append(("steps", f"{taken}; {s.times.size} frames, and u is at {s.times[-1]:.6g}"))
    rows.append(
        (
            "scheme",
            f"{s.scheme}{eps}{'' if s.monotone or s.stepper == 'bdf2' else ' (not monotone)'}",
        )
    )
    rows.append(("solver", _solver(s)))
    if s.bound is not None:
        frozen = ", with θ frozen" if s.theta_frozen else ""
        within = f"within {s.bound:.2e} of the discrete solution{frozen} (rigorous)"
        rows.append(("bound", f"only the solver's share: {within}"))
    if s.monotone_distance is not None:
        rows.append(("cross-check", f"{s.monotone_distance:.3e} from the monotone solution"))
    if s.sampling_error is not None:
        sampling = f"error about {s.sampling_error:.1e} with {s.samples} samples of each control"
        rows.append(("sampling", sampling))
    if s.error is not None:
        norms = f"{s.error:.4e} (max), {s.error_l2:.4e} (L²)"
        rows.append(("error", f"{norms} against the exact solution"))
    if s.failure:
        steps = (f"{k.stage} {k.iteration}: {k.residual:.2e}" for k in s.history[-_HISTORY_SHOWN:])
        rows.append(("history", ", ".join(steps)))
    times = (f"{name.replace('_', '-')} {s.seconds[name]:.2f} s" for name in sorted(s.seconds))
    rows += [("time", ", ".join(times)), ("module", str(folder))]
    wrap = textwrap.TextWrapper(
        100, subsequent_indent=" " * 15, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join([s.name, *(wrap.fill(f"  {label:<12} {text}") for label, text in rows)])


def _estimate(s: Solution) -> str:
    if s.error_estimate is not None:
        return (
            f"about {s.error_estimate:.1e} from the true solution, in the maximum, by coarser grids"
        )
    if not s.converged:
        return "none: the solver did not converge"
    return "none: see the warning" if "cross_check" in s.seconds else "none: cross-checks are off"


def _solver(s: Solution) -> str:
    state = "converged" if s.converged else "fixed run, not converged"
    if s.failure:
        state = "NOT CONVERGED" if s.error_estimate is None else "ACCURACY NOT REACHED"
    work = f"{s.iterations} {s.solver.capitalize()} steps"
    if s.cycles:
        work += f", {s.cycles} multigrid cycles"
    if s.rho:
        work += f", ρ = {s.rho:.3g}"
    return f"{state}: {work}, residual {s.residual:.1e}"
