"""One solve of a problem with time, from its first frame to the finished `Solution`."""

import dataclasses
import functools
import time
from typing import Any

import numpy as np

from codegen.errors import ProblemError
from codegen.runtime.arrays import Array
from codegen.runtime.data.obstacles import sample_obstacles
from codegen.runtime.derivatives.estimates import Level, estimate_derivatives
from codegen.runtime.derivatives.wanted import Fields, Wanted
from codegen.runtime.discrete.constraints import trap
from codegen.runtime.discrete.discretisation import Discretisation
from codegen.runtime.discrete.moving import at_time
from codegen.runtime.discrete.system import Bind
from codegen.runtime.discrete.traits import Traits
from codegen.runtime.evolution.allowed_range import AllowedRange
from codegen.runtime.evolution.instants import at_the_instant, grid_on
from codegen.runtime.evolution.plan import Plan
from codegen.runtime.evolution.runs import FrameOfRuns, Runs, from_a_frame, from_the_spec
from codegen.runtime.evolution.schedule import Schedule
from codegen.runtime.evolution.shadows import Differentiating
from codegen.runtime.evolution.stepping import Stepper
from codegen.runtime.grid.nodes import Grid
from codegen.runtime.grid.resample import resample
from codegen.runtime.grid.transfer import transfer
from codegen.runtime.options import Options
from codegen.runtime.problem.equation import Equation
from codegen.runtime.result import diagnostics
from codegen.runtime.result.contact import contact_of_iterate, contact_set
from codegen.runtime.result.cross_checks import estimate_error
from codegen.runtime.result.estimate import Estimate
from codegen.runtime.result.faults import fault_at, refuse
from codegen.runtime.result.measures import describe
from codegen.runtime.result.policy import policy_of
from codegen.runtime.result.quasilinear import ellipticity_fault, monotonicity_fault
from codegen.runtime.solution import Solution
from codegen.runtime.solve import Outcome
from codegen.runtime.solvers.log import Progress, Step, Stopped
from codegen.runtime.solvers.nested import GridFunction

_FRAMES = 11  # the start, and each tenth of the way
_MOST_WORK, _CHEAP_WORK = 1e11, 1e8  # nodes times cells a side: hours, and seconds
_MOST_HISTORY = 256  # entries, beyond which every other one is dropped


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during the steps. `solution` has the frames so far."""

    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution


@dataclasses.dataclass
class _Film:
    """The frames so far. On a date, u's `arrivals` are as it was before an obstacle moved it."""

    times: list[float]
    frames: list[Array]
    arrivals: list[Array]
    contacts: list[Array | None] = dataclasses.field(default_factory=list)
    policies: list[dict[str, Array]] = dataclasses.field(default_factory=list)
    derivatives: list[Fields] = dataclasses.field(default_factory=list)
    history: list[Step] = dataclasses.field(default_factory=list)


def evolve(
    discrete: Discretisation,
    bind: Bind,
    options: Options,
    initial: Any,
    progress: Progress | None,
    started: float,
    coarser: Outcome | None = None,
) -> Outcome:
    """Step to the end, or on from an `initial` run. After a failure, u is at the last frame."""
    equation, count = discrete.equation, options.frames or _FRAMES
    earlier = initial if isinstance(initial, Solution) and initial.times is not None else None
    fields = 2 + len(discrete.table.labels) + len(discrete.table.form.found)
    fields += 2 * len(options.diff or ())
    discrete.grid.require_memory(8 * (fields + 1) * count + 250, f"A grid with {count} frames")
    plan = _plan(discrete, options, coarser)
    wanted = np.linspace(*equation.span, count) if count > 1 else np.array(equation.span[1:])
    wanted = _with_stops(wanted, options.times, equation)
    if earlier:
        _refuse_rates(Wanted(equation.about, options.diff))
        film, last = _frames_of(earlier, discrete)
        now, start = film.times[-1], from_a_frame(last, earlier.lattice)
    else:
        now, start = equation.span[0], from_the_spec(plan.order)
        first = np.where(discrete.grid.inside, np.array(discrete.initial()), np.nan)
        film = _Film([now], [first], [first])
    with discrete.grid.jointly():
        grids = map(discrete.grid.at, film.times)
        film.contacts += map(functools.partial(_contact, discrete), grids, film.frames)
    ahead = wanted[(wanted - now) * equation.direction > 1e-12 * equation.duration].tolist()
    runs = Runs(bind, options, plan, start, now, ahead, progress)
    if not (plan.dt or plan.schedule.is_idle):
        runs.plan = plan._replace(extremes=runs.extremes(discrete))
    stepper = Differentiating(discrete, bind, options, runs.plan, start, now)
    rates = stepper.first_rates()
    film.derivatives += (_derivatives(stepper, frame, rates) for frame in film.frames)
    film.policies += map(functools.partial(_policy, stepper), film.times, film.frames)
    allowed = AllowedRange(discrete, stepper.start)
    failure, is_interrupted = None, False
    try:
        for moment in ahead:
            _add_frame(film, stepper, moment, allowed, progress)
    except (Stopped, ProblemError, KeyboardInterrupt) as stop:
        if isinstance(stop, ProblemError) and len(film.frames) < 2:
            raise
        is_interrupted = isinstance(stop, KeyboardInterrupt)
        cause = "it was interrupted" if is_interrupted else str(stop).rstrip(".")
        failure = f"at {equation.about.time} = {stepper.time:.6g}, {cause}"
    solution, answer = _finished(stepper, film, failure)
    solution.dt = plan.fixed(abs(ahead[-1] - now)) or None
    if options.stepper not in (None, solution.stepper):
        solution.warnings.append(diagnostics.EULER_INSTEAD)
    solution.warnings += plan.schedule.warnings()
    solution.seconds["solve"] = time.perf_counter() - started
    found = None
    try:
        if failure is None and (options.cross_check or options.accuracy):
            started = time.perf_counter()
            found = _estimate(solution, stepper, film, runs, earlier, allowed.excess)
            solution.seconds["cross_check"] = time.perf_counter() - started
    except KeyboardInterrupt:
        is_interrupted = True
    # The start has served as a measure of u's range.
    if equation.span[0] not in wanted and not (earlier or failure):
        for name in ("times", "frames", "contact_frames"):
            if (values := getattr(solution, name)) is not None:
                setattr(solution, name, values[1:])
        for films in (solution.policy_frames, solution.diff_frames):
            films |= {name: values[1:] for name, values in films.items()}
    if is_interrupted:
        raise Interrupted(solution)
    power = equation.dimension / (equation.dimension + 1)  # steps count as one more axis
    most = _MOST_WORK * discrete.grid.part.everyone.size
    return Outcome(solution, answer, found, plan.fineness, most**power, _CHEAP_WORK**power)


def initial_datum(initial: Any, grid: Grid) -> Any:
    """What the user gave, on this grid; or None for a run with frames, which is continued."""
    if not isinstance(initial, Solution):
        return initial
    return transfer(resample, initial.u, initial.lattice, grid) if initial.times is None else None


def _plan(discrete: Discretisation, options: Options, coarser: Outcome | None) -> Plan:
    with discrete.grid.jointly():
        schedule = Schedule(discrete)
    # BDF2 would carry on the jump that each node makes as the obstacle's edge passes it.
    order = 1 if options.stepper == "implicit-euler" or schedule.has_leaping_obstacle else 2
    fineness = discrete.grid.fineness
    if options.accuracy and coarser and coarser.estimate:  # steps may be accurate enough already
        share = options.accuracy / (8 * coarser.estimate.in_time + 1e-300)
        fineness = max(fineness, coarser.steps_fineness * min(share ** (1 / order), 1 / 1.5))
    return Plan(schedule, order, fineness, options.dt, is_upwind=Traits(discrete).is_first_order)


def _frames_of(earlier: Solution, discrete: Discretisation) -> tuple[_Film, Array]:
    """Those that lie before the end, on this grid; and the last of them on its own."""
    assert earlier.times is not None and earlier.frames is not None
    start, end = discrete.equation.span
    shares = (earlier.times - start) / (end - start)
    kept = np.flatnonzero((shares > -1e-12) & (shares < 1 - 1e-12))
    if not kept.size or (np.diff(shares) < 0).any():
        raise ProblemError(
            f"The solution to restart from runs from {earlier.times[0]:g} to "
            f"{earlier.times[-1]:g}, and has no frame on the way from {start:g} to {end:g}. Make "
            "the spec's time start at one of its frames."
        )
    frames = [
        np.where(
            discrete.grid.inside, from_a_frame(earlier.frames[k], earlier.lattice)(discrete), np.nan
        )
        for k in kept
    ]
    return _Film(earlier.times[kept].tolist(), frames, frames.copy()), earlier.frames[kept[-1]]


def _add_frame(
    film: _Film,
    stepper: Differentiating,
    moment: float,
    allowed: AllowedRange,
    progress: Progress | None,
) -> None:
    is_reached = False
    while not is_reached:
        is_fresh = stepper.job.known == 1
        allowed.admit(
            stepper.system.discrete, stepper.values_at(stepper.time) if is_fresh else None
        )
        if is_fresh:  # at a datum that is flat, an infinite control is no fault
            for fault in (trap, ellipticity_fault):
                refuse(fault(stepper.system, stepper.state()), stepper.system)
        is_reached = stepper.advance(moment)
        refuse(fault_at(stepper.system, stepper.state()), stepper.system)
        film.history.append(stepper.report(progress))
        if len(film.history) > _MOST_HISTORY:
            del film.history[1:-1:2]
        if stepper.job.window:  # whose data are smooth, and pass unseen
            allowed.abandon()
    discrete, stop = stepper.system.discrete, stepper.stretch.stop
    if is_on_the_date := stepper.is_on_the_date(moment):
        stepper.project()
    frame = arrival = stepper.values_at(moment)
    allowed.admit(discrete)
    allowed.judge(discrete, arrival)
    if is_on_the_date and stop.leeway:
        frame = at_the_instant(discrete, arrival, stop)
        contact = _contact(discrete, grid_on(discrete, stop), frame)
    else:  # that of the step which holds this time, since interpolation lifts u off an obstacle
        contact = contact_of_iterate(stepper.system, stepper.state())
    film.contacts.append(contact)
    film.policies.append(policy_of(stepper.system, stepper.system.space.off_grid(frame)))
    film.derivatives.append(_derivatives(stepper, frame, stepper.rates_at(moment, arrival)))
    film.arrivals.append(arrival)
    film.frames.append(frame)
    film.times.append(moment)


def _derivatives(stepper: Differentiating, frame: Array, rates: Fields) -> Fields:
    discrete, wanted = stepper.system.discrete, stepper.wanted
    return wanted.fields(discrete, discrete.space.off_grid(frame), rates) if wanted.names else {}


def _refuse_rates(wanted: Wanted) -> None:
    if name := wanted.time or next(iter(wanted.parameters), None):
        raise ProblemError(
            f"The derivative in {name} is carried along with the steps, and so cannot go on from "
            "saved frames. Solve from the start."
        )


def _with_stops(times: Array, stops: tuple[float, ...] | None, equation: Equation) -> Array:
    """With those that the user named, in the order of the run."""
    start, end = equation.span
    for stop in stops or ():
        if not -1e-12 <= (stop - start) / (end - start) <= 1 + 1e-12:
            raise ProblemError(f"The time {stop:g} is outside the run, from {start:g} to {end:g}.")
        if np.abs(times - stop).min() > 1e-12 * equation.duration:
            times = np.append(times, stop)
    return np.sort(times)[:: int(equation.direction)]


def _policy(stepper: Stepper, time: float, frame: Array) -> dict[str, Array]:
    """Of a frame from before the first step, with the data of its own time."""
    system, now = stepper.system, stepper.system.discrete
    if now.equation.changes("F") and time != now.equation.time:
        system = stepper.bind(at_time(now, time, {"F"}))
    system.inputs.freeze(u := system.space.off_grid(frame))
    return policy_of(system, u)


def _contact(discrete: Discretisation, grid: Grid, frame: Array) -> Array | None:
    return contact_set(grid, sample_obstacles(grid, discrete.space.unknown), frame)


def _finished(stepper: Stepper, film: _Film, failure: str | None) -> tuple[Solution, GridFunction]:
    system, job, stop = stepper.system, stepper.job, stepper.stretch.stop
    discrete, frames = system.discrete, film.frames[: len(film.times)]  # Ctrl-C may fall between
    if discrete.equation.about.changing:  # the frames have moved f, and the errors need the time
        direction, last = discrete.equation.direction, film.times[-1]
        discrete = at_time(
            discrete, last if failure else direction * stepper.stretch.inside(stop.time)
        )
        if stop.leeway and not failure:
            with discrete.grid.jointly():
                discrete.terms = discrete.terms.with_obstacles_on(grid_on(discrete, stop))
        system = stepper.move_to(discrete)
    u = discrete.iterate(np.nan_to_num(frames[-1]))
    system.inputs.freeze(u)
    fields = describe(system, u, job.largest_residual)
    fields |= {"u": frames[-1], "monotone": fields["monotone"] and job.order == 1}
    solution = Solution(
        **fields,
        times=np.array(film.times),
        frames=np.array(frames),
        contact_frames=np.array(film.contacts[: len(frames)]) if discrete.terms.obstacles else None,
        policy_frames={
            name: np.array([policy[name] for policy in film.policies[: len(frames) - 1]] + [last])
            for name, last in fields["policy"].items()
        },
        diff=(derivatives := film.derivatives[: len(frames)])[-1],
        diff_frames={name: np.array([d[name] for d in derivatives]) for name in derivatives[-1]},
        diff_estimates=dict.fromkeys(derivatives[-1]),
        stepper="bdf2" if job.order == 2 else "implicit-euler",
        time_steps=job.steps,
        solver="newton",
        converged=failure is None,
        failure=failure,
        iterations=job.iterations,
        cycles=stepper.cycles,
        history=film.history,
        warnings=diagnostics.about_data(discrete),
    )
    if system.traits.is_quasilinear and not failure:
        # No run of these is called monotone, so only a row that is clearly not is worth a word.
        solution.warnings += filter(None, [monotonicity_fault(system, u, slack=0.02)])
    return solution, GridFunction(discrete, u)


def _estimate(
    solution: Solution,
    stepper: Differentiating,
    film: _Film,
    runs: Runs,
    earlier: Solution | None,
    excess: float,
) -> Estimate | None:
    """Of every frame. A restart inherits the error of the frames that it was given."""
    discrete, inherited = stepper.system.discrete, earlier.error_estimate if earlier else 0.0
    if earlier and inherited is None:
        is_coarser = np.greater(earlier.spacings, 1.001 * discrete.grid.spacings).any()
        if is_coarser or film.times[0] != discrete.equation.span[0]:
            solution.warnings.append(diagnostics.RESTART_UNKNOWN)
            return None
        # The other runs go the whole way, and so check those frames too.
        start = from_the_spec(runs.plan.order)
        runs = dataclasses.replace(runs, start=start, now=film.times[0], times=film.times[1:])
    frames = [
        (GridFunction(discrete, discrete.space.off_grid(arrival)), FrameOfRuns(runs, k))
        for k, arrival in enumerate(film.arrivals[-len(runs.times) :])
    ]
    options = runs.options
    found = estimate_error(
        solution, stepper.system, frames, 1e-8, options, inherited or 0.0, excess
    )
    if found and options.diff:  # of the last frame, and of those that the user named
        times = np.array(runs.times)
        named = sorted(
            {int(np.abs(times - t).argmin()) for t in (*(options.times or ()), times[-1])}
        )
        own = Level(discrete, [film.derivatives[k - times.size] for k in named])
        below, halved = runs.levels(discrete, stepper.wanted, named)
        estimate_derivatives(solution, stepper.wanted, [own, *below], halved)
    return found
