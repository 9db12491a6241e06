"""Seeded random specs, as the text that a user would write: given data, odd sizes, any units."""

import itertools
from dataclasses import dataclass, field

import numpy as np

SHARING = 8  # consecutive seeds with one operator and θ, and so with the same kernels
WITH_TERMS = 10_000  # the first seed that has terms beyond the paper's equation
WITH_CONTROL = 20_000  # the first that has time, fluxes, periodic axes or too little diffusion
FORMS = ("absent", "constant", "shared", "varying", "parameter")
AXES = "xyz"

_SPEC = """\
from sympy import *
from codegen import *

X = symbols("{names}", seq=True)
k, alpha, v, p, t = symbols("k alpha v p t")
L, U = {length}, {height}
T = Matrix({turn})  # from the coordinates as they are written to those of the shapes below
{axes}, = T * Matrix(X) / L
box = Box({box}, periodic={periodic})


def member(A, drift, discount, cost):
    return Control(T.T * A * T, T.T * Matrix(drift) / L, discount / L**2, cost * U / L**2)


inside = {inside}
problem = Problem(
    {domain},
    {operator},
    theta={theta},
    f={f},
    g={g},
    parameters={{k: 1.5}},
    {terms}
)
"""


@dataclass
class RandomSpec:
    """One problem, and what is known of it without solving it."""

    dimension: int
    length: float
    height: float
    sides: list
    shape: list  # inequalities (a, b), each for a < b; a list of them is their union
    is_open: bool
    operator: str
    theta: str
    f: str
    g: str
    g_range: tuple
    sign: int | None  # of f and the costs, if they have one
    has_discount: bool
    terms: dict = field(default_factory=dict)  # further keywords of `Problem`
    obstacles: tuple = (-np.inf, np.inf)  # bounds on them
    is_periodic: bool = False  # along the last axis

    def text(self, turned=False, junk=False):
        """The spec. `turned` reflects the first axis and moves it last; `junk` changes g inside."""
        d = self.dimension
        turn = np.eye(d, dtype=int)
        sides = [(f"{lo} * L", f"{hi} * L") for lo, hi in self.sides]
        if turned:
            turn[0, 0] = -1
            turn = np.roll(turn, -1, axis=1)
            sides = [*sides[1:], (f"-({sides[0][1]})", f"-({sides[0][0]})")]
        faces = [
            f"({a} > {lo}) & ({a} < {hi})" for a, (lo, hi) in zip(AXES, self.sides, strict=False)
        ]
        condition = self._condition("<" if self.is_open != junk else "<=")
        return _SPEC.format(
            names=" ".join(AXES[:d]),
            length=f"Rational('{self.length}')",
            height=f"Rational('{self.height}')",
            turn=turn.tolist(),
            axes=", ".join(AXES[:d]),
            box="{" + ", ".join(f"X[{a}]: ({lo}, {hi})" for a, (lo, hi) in enumerate(sides)) + "}",
            periodic=f"[X[{d - 1 - turned}]]" if self.is_periodic else "[]",
            inside=" & ".join(filter(None, [*faces, self._condition("<")])),
            domain=f"Region({condition}, within=box)" if condition else "box",
            operator=self.operator,
            theta=self.theta,
            f=self.f,
            terms=", ".join(f"{name}={value}" for name, value in self.terms.items()),
            g=f"Piecewise((1000 * U, inside), ({self.g}, True))" if junk else self.g,
        )

    def _condition(self, less):
        unions = (" | ".join(f"({a} {less} {b})" for a, b in union) for union in self.shape)
        return " & ".join(f"({union})" for union in unions)


def random_spec(seed):
    """The problem with this seed."""
    shared, own = np.random.default_rng([0, seed // SHARING]), np.random.default_rng([1, seed])
    dimension = int(shared.choice([1, 2, 2, 2, 3]))
    length, height = (float(shared.choice([1, 1, 1e-4, 0.03, 7, 2500])) for _ in range(2))
    theta, exponent = _theta(shared)
    if exponent is None:  # θ varies, so f has no one unit unless slopes are of size 1
        height, exponent = length, 0
    operator, forms = _operator(shared, dimension)
    sides = [(_number(own, -1, 0.3), _number(own, 0.7, 1.6)) for _ in range(dimension)]
    sides = [(lo, f"({lo} + {width})") for lo, width in sides]
    if own.random() < 0.15:
        sides[-1] = (sides[-1][0], f"({sides[-1][0]} + sqrt(2))")
    # Coordinates that run over (0, 1), in which to place shapes and data.
    unit = [f"(({a} - {lo}) / ({hi} - {lo}))" for a, (lo, hi) in zip(AXES, sides, strict=False)]
    shape = _shape(own, unit)
    g, g_range = _boundary_values(own, unit, shape)
    offset = 0 if theta.startswith(("TwoPhase", "Law")) else float(own.choice([0, 0, 0, 300]))
    # Beside a discount an offset swamps f and makes a plateau, which takes minutes: have few.
    offset *= forms["discount"] == "absent" or seed % 8 == 0
    f, sign = _source(own, unit)
    spec = RandomSpec(
        dimension,
        length,
        height,
        sides,
        shape,
        own.random() < 0.5,
        operator,
        theta,
        f"{f} * (U / L)**{exponent} * U / L**2",
        f"U * ({offset} + {g})",
        tuple(height * (offset + end) for end in g_range),
        sign if forms["cost"] == "absent" else 1 if sign in (0, 1) else None,
        forms["discount"] != "absent",
    )
    if seed >= WITH_CONTROL:
        _add_control(spec, shared, unit, exponent)
    elif seed >= WITH_TERMS:
        _add_terms(spec, shared, f, exponent)
    return spec


def _add_control(spec, random, unit, exponent):
    """The start and Robin's surroundings are within g's range, so its bounds hold."""
    names = ["time", "time", "flux", "periodic", "semidefinite"]
    chosen = set(random.permutation(names)[: random.integers(1, 4)])
    (lo, hi), d = spec.g_range, spec.dimension
    spec.is_periodic = "periodic" in chosen and d > 1 and not spec.shape
    flux = random.choice(["Neumann(0)", f"Robin(3 / L, 3 / L * {(lo + hi) / 2})"])
    is_round = any("(2 * " in a for union in spec.shape for a, _ in union)
    if "flux" in chosen and not is_round:
        spec.terms["boundary"] = f"{{{unit[0]} <= 0: {flux}}}"
    if "semidefinite" in chosen:
        line = f"Matrix({random.integers(-2, 3, d).tolist()})"
        noises = f"{line} * {line}.T", f"Max(sin(4 * x), 0) * eye({d})"
        drifts = random.integers(-2, 3, (2, d)).tolist()
        members = (f"member({A}, {b}, 1, 0)" for A, b in zip(noises, drifts, strict=True))
        spec.operator, spec.has_discount = f"Bellman([{', '.join(members)}])", True
        spec.f, spec.theta, exponent = f"{spec.f} * (L / U)**{exponent}", "0", 0
    if "time" in chosen or not (spec.terms or spec.is_periodic or "semidefinite" in chosen):
        span = f"L**2 * (L / U)**{exponent} / 30"
        spec.terms["time"] = f"{{t: {random.choice([f'(0, {span})', f'({span}, 0)'])}}}"
        spec.terms["initial"] = f"{lo} + {hi - lo} * Abs(sin(3 * {unit[0]} + {unit[-1]}))"
        spec.f += random.choice(["", f" * (1 + t / ({span}))"])


def _add_terms(spec, random, f, exponent):
    """One to three of them. H and r vanish on constants within g's range, so its bounds hold."""
    names = ["law", "singular", "hamiltonian", "reaction", "obstacles", "phases", "determinant"]
    chosen = set(random.permutation(names)[: random.integers(1, 4)])
    if "determinant" in chosen and (len(chosen) == 1 or "obstacles" in chosen):
        chosen &= {"obstacles"}
        spec.operator, spec.theta, spec.sign, spec.has_discount = "MongeAmpere()", "0", -1, False
        spec.f = f"Abs({f}) * (U / L**2)**{spec.dimension}"
    elif chosen & {"law", "singular"}:
        exponent = 0 if "law" in chosen else random.choice([-0.3, -0.7])
        spec.theta, spec.f = f"{exponent}", f"{f} * (U / L)**{exponent} * U / L**2"
    unit, s = f"(U / L)**{exponent} * U / L**2", "(p * L / U)"
    w = f"(v - Rational('{sum(spec.g_range) / 2!s}')) / U"
    laws = {
        "degeneracy": [f"{s} + (1 + sin(x)) * {s}**3", f"{s}**k * log(2 + {s})", f"1 + {s}**2"],
        "hamiltonian": [f"(2 + cos(x)) * {s}**(S(1) / 4)", f"-log(1 + {s}) / 4"],
        "reaction": [f"30 * Max({w}, 0)**(S(1) / 2)", f"k * sinh({w})", f"(2 + sin(x)) * ({w})**3"],
    }
    if exponent >= 0:
        laws["hamiltonian"].append(f"k * {s}")
    for name, forms in laws.items():
        if {"degeneracy": "law"}.get(name, name) in chosen:
            start = "Law(v" if name == "reaction" else "Slope(p"
            spec.terms[name] = (
                f"{start}, {1 if name == 'degeneracy' else unit} * ({random.choice(forms)}))"
            )
    if "obstacles" in chosen:
        lo, hi = spec.g_range
        spec.terms["lower"] = f"{lo} - U * (2 + sin(4 * x)) / 50"
        spec.terms["upper"] = f"{hi} + U / 20"
        spec.obstacles = lo - 0.06 * spec.height, hi + 0.05 * spec.height
    if "phases" in chosen or not (spec.terms or exponent < 0 or spec.operator == "MongeAmpere()"):
        spec.operator = f"TwoPhase({spec.operator}, Pucci(1, 2) if len(X) < 3 else Linear(2))"


def _number(random, lo, hi):
    return f"Rational('{random.uniform(lo, hi):.{random.integers(1, 3)}f}')"


def _theta(random):
    """θ, and its value if it has just one."""
    value = float(random.choice([0.5, 1, 1.3, 2, 3]))
    forms = [
        *[("0", 0), (f"{value}", value)] * 2,
        ("k", 1.5),
        ("1 + sin(2 * x)**2", None),
        ("Piecewise((2, x > 0.31234), (0, True))", None),
        (f"TwoPhase({value}, 1)", None),
        ("Law(v, 1.5 + tanh(v / U))", None),
    ]
    return forms[random.integers(len(forms))]


def _matrix(random, dimension):
    root = random.integers(-2, 3, (dimension, dimension)) * (random.random() < 0.7)
    matrix = f"Matrix({(root @ root.T + np.diag(random.integers(1, 3, dimension))).tolist()})"
    factor = random.choice(
        ["1", "1", "k", "(2 + sin(3 * x))", "Piecewise((3, x > 0.41234), (1, True))"]
    )
    return f"{factor} * {matrix}"


def _operator(random, dimension):
    kind = random.choice(["Linear", "Linear", "Bellman", "Isaacs", "interval", "Pucci"])
    forms = {term: str(random.choice(FORMS)) for term in ("drift", "discount", "cost")}
    side = random.choice(["sup", "inf"])
    if kind == "Pucci":
        ratio = random.choice([2, 3] if dimension == 3 else [3, 12])
        return f"Pucci(1, {ratio}, '{side}')", dict.fromkeys(forms, "absent")

    def coefficient(term, size):
        options = {
            "absent": "0",
            "constant": f"{random.integers(1, 4)}",
            "shared": "2",
            "varying": f"(1 + cos({random.integers(1, 4)} * {AXES[random.integers(dimension)]}))",
            "parameter": "k",
        }
        return f"{size} * {options[forms[term]]}"

    def member(control="1"):
        drift = ", ".join(
            coefficient("drift", f"{sign} * {control}") for sign in (1, -1, 2)[:dimension]
        )
        lower = ", ".join(coefficient(term, "S(1)") for term in ("discount", "cost"))
        return f"member({_matrix(random, dimension)} * (2 + {control}) / 3, [{drift}], {lower})"

    text = {
        "Linear": lambda: f"Linear({member()})",
        "Bellman": lambda: f"Bellman([{member()}, {member()}], '{side}')",
        "Isaacs": lambda: f"Isaacs([[{member()}, {member()}], [{member()}]])",
        "interval": lambda: f"Isaacs({member('alpha')}, {side}={{alpha: Interval(-1, 1)}})",
    }[kind]()
    return text, forms


def _shape(random, unit):
    def squared_distance(lo, hi):
        return " + ".join(f"({t} - {_number(random, lo, hi)})**2" for t in unit)

    parts = {
        "round": [(" + ".join(f"(2 * {t} - 1)**2" for t in unit), "1")],
        "hole": [(f"{_number(random, 0.1, 0.2)}**2", squared_distance(0.4, 0.6))],
        "slant": [(" + ".join(unit), f"{len(unit)} * {_number(random, 0.6, 0.9)}")],
        "notch": [(t, _number(random, 0.5, 0.7)) for t in unit],
        "wave": [(unit[-1], f"0.8 + sin(7 * {unit[0]}) / 9")],
    }
    choices = [(), (), *itertools.combinations(parts, 1), *itertools.combinations(parts, 2)]
    return [parts[name] for name in choices[random.integers(len(choices))]]


def _boundary_values(random, unit, shape):
    """Data given side by side, and bounds on them."""
    sides = [f"Eq({t}, {end})" if random.random() < 0.5 else f"{t} {test}" for t in unit
             for end, test in ((0, "<= 0"), (1, ">= 1"))]  # fmt: skip
    sides += [f"{a} >= {b}" for (a, b), *others in shape if not others]
    chosen = [*random.permutation(sides)[: random.integers(0, 4)], "True"]
    levels = random.uniform(-1, 1, len(chosen)).round(2)
    waves = random.choice([0, 0.3], len(chosen))
    pieces = (
        f"({level} + {wave} * sin(3 * {unit[0]} + 2 * {unit[-1]}), {side})"
        for level, wave, side in zip(levels, waves, chosen, strict=True)
    )
    return f"Piecewise({', '.join(pieces)})", ((levels - waves).min(), (levels + waves).max())


def _source(random, unit):
    sign = int(random.choice([1, -1]))
    forms = [
        ("0", 0),
        (f"{3 * sign}", sign),
        (f"{sign} * exp({unit[0]})", sign),
        (f"Piecewise(({10 * sign}, Abs({unit[-1]} - 0.41234) < 0.1), (0, True))", sign),
        (f"5 * sin(5 * {unit[0]} + {unit[-1]})", None),
    ]
    return forms[random.integers(len(forms))]
