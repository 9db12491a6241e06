"""The further terms of the robustness set, with parameters, so that one build serves each."""

import numpy as np
from sympy import Abs, E, Max, cos, log, sin, symbols

from codegen import Bellman, Law, MongeAmpere, Slope, TwoPhase

TERMS = (
    "a singular θ",
    "a law",
    "a reaction",
    "a Hamiltonian",
    "obstacles",
    "two-phase F",
    "two-phase F and θ",
    "all of the terms",
    "Monge-Ampère",
)
p, v = symbols("p v")
low, rise, mix, stretch, rate, mu, level, speed, power, below, above = NAMES = symbols(
    "low rise mix stretch rate mu level speed power below above"
)
DEFAULTS = dict.fromkeys(NAMES, 1)


def arguments(term, coordinates, matrices, g):
    """The keywords of `Problem` that give it this term."""
    x, y = coordinates[0], coordinates[-1]
    law = p**low * (1 + mix * (1 + sin(3 * x)) * p**rise) * log(E + stretch * p)
    parts = {
        "a law": {"theta": 0, "degeneracy": Slope(p, law)},
        "a reaction": {"reaction": Law(v, rate * (1 + y**2) * Max(v - level, 0) ** mu)},
        "a Hamiltonian": {"hamiltonian": Slope(p, speed * (1.5 + cos(2 * x)) * p**power)},
        "obstacles": {"lower": g - below * (1.1 + sin(5 * x)), "upper": g + above * (0.1 + Abs(y))},
        "two-phase F": {"F": TwoPhase(Bellman(matrices[:2]), Bellman(matrices[2:], "inf"))},
    }
    if term == "all of the terms":
        return {key: value for part in parts.values() for key, value in part.items()}
    if term == "Monge-Ampère":
        bowl = mix * sum(t**2 for t in coordinates) + stretch * Abs(x + level * y + level)
        return {"F": MongeAmpere(), "theta": 0, "g": bowl}
    return parts.get(term.removesuffix(" and θ"), {})


def adjust(term, random, keywords, shape):
    """Add values for the term's parameters to a case's keywords. Returns the domain's shape."""
    values = keywords["parameters"]
    values["first"] = random.uniform(-0.9, 0) if term == "a singular θ" else values["first"] / 2
    least = random.uniform(-0.7, 3)
    growth = 1 + (least if term == "all of the terms" else values["first"])
    values |= {
        "low": least,
        "rise": random.uniform(0, 2),
        "mix": random.choice([0, 1, 10]) * random.random(),
        "stretch": random.choice([0, 1, 10]) * random.random(),
        "rate": 10 ** random.uniform(0, 3),
        "mu": random.choice([1, 3, *random.uniform(0.1, 1, 3)]),
        "level": random.choice([0, random.uniform(-1, 1)]),
        "speed": random.choice([-1, 1]) * 10 ** random.uniform(-1, 1),
        # With an H that outgrows σ F, there may be no solution.
        "power": growth * random.uniform(0.3, 1),
        "below": 10 ** random.uniform(-2, 0),
        "above": 10 ** random.uniform(-2, 0),
    }
    if term != "Monge-Ampère":
        return shape
    keywords["f"] = np.maximum(keywords["f"] - random.choice([0, np.min(keywords["f"])]), 0)
    return "box" if shape == "notched" else shape
