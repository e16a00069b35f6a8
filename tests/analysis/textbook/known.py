"""Each textbook model typed a second time, with what is known about it at the file's values."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from math import sqrt

import numpy as np
from scipy.optimize import brentq

from abm.models import textbook
from tests.analysis.textbook.reference import Reference
from tests.analysis.textbook.workings import (
    BAZYKIN_FOLDS,
    BAZYKIN_HOPF,
    BAZYKIN_STATES,
    BUDWORM,
    bazykin,
    birth_and_death,
    budworm_folds,
    endemic,
    food_chain,
    food_chain_growth,
    food_chain_point,
    intraguild,
)


@dataclass(frozen=True)
class Known:
    # From the parameters and densities to (change, rate) pairs.
    events: Callable
    # Every equilibrium. The start leads to the first stable one, unless `fate` says otherwise.
    stable: tuple = ()
    unstable: tuple = ()
    fate: str = ""
    # A parameter, its range, and every (kind, value) at which something changes in it.
    vary: tuple = ()
    # Whose extinction is meant, if the model has several populations.
    of: str = ""
    # For the reference's master equation: the size, the last time and the highest counts.
    master: tuple = ()
    # Populations that cannot affect that question, by position.
    ignored: tuple = ()
    # What `compare` must say with the file's settings; "" where theory does not tell.
    reason: str | None = ""


KNOWN = {
    "allee": Known(
        lambda p, x: [(1, p.b * x * x / (x + p.h)), (-1, p.d * x + p.c * x * x)],
        stable=(5, 0),
        unstable=(1,),
        vary=("b", 1.5, 3, [("fold", (1 + sqrt(0.2)) ** 2)]),
        master=(20, 50, 300),
        reason="extinction",
    ),
    "bazykin": Known(
        bazykin,
        stable=(BAZYKIN_STATES[0], BAZYKIN_STATES[2]),
        unstable=(BAZYKIN_STATES[1], (100, 0), (0, 0)),
        vary=("c", 0.2, 0.5, [("hopf", BAZYKIN_HOPF), *(("fold", c) for c in BAZYKIN_FOLDS)]),
        of="predators",
        master=(1, 5, (190, 40)),
        reason="attractors",
    ),
    "birth-death": Known(
        lambda p, x: [(1, p.b * x), (-1, p.d * x)],
        unstable=(0,),
        fate="grow without bound",
        vary=("b", 0.5, 2, [("transcritical", 0.8)]),
        reason=None,
    ),
    "birth-pulses": Known(lambda p, x: [(-1, p.d * x + p.c * x * x)]),
    "budworm": Known(
        lambda p, x: [(1, p.r * x), (-1, p.r * x * x / p.K + x * x / (1 + x * x))],
        stable=(BUDWORM[0], BUDWORM[2]),
        unstable=(BUDWORM[1], 0),
        vary=("r", 0.2, 0.7, [("fold", r) for r in budworm_folds()]),
        master=(4, 100, 120),
        reason="attractors",
    ),
    "catastrophes": Known(
        # The catastrophes are in at their average effect, which is right for the equations only.
        lambda p, x: [(1, p.b * x), (-1, (p.d + p.frequency * p.severity) * x)],
        unstable=(0,),
        fate="grow without bound",
        reason=None,
    ),
    "ceiling": Known(
        lambda p, x: [(1, p.b * x * (x.real < p.K)), (-1, p.d * x)],
        stable=(20,),
        unstable=(0,),
        vary=("b", 0.5, 2, [("transcritical", 1)]),
        master=(1, 100, 25),
        reason="extinction",
    ),
    "competition": Known(
        lambda p, x, y: birth_and_death(
            [p.r1 * x, p.r2 * y],
            [p.r1 / p.K1 * (x * x + p.a12 * x * y), p.r2 / p.K2 * (y * y + p.a21 * x * y)],
        ),
        stable=((0.5 / 0.6, 0.2 / 0.6),),
        unstable=((1, 0), (0, 1), (0, 0)),
        vary=("a21", 0.5, 1.5, [("transcritical", 1)]),
        of="second",
        master=(10, 10, 45),
        reason="extinction",
    ),
    "competition-colonisation": Known(
        lambda p, x, y, free: [
            ((1, 0, -1), p.c_dominant * x * free),
            ((1, -1, 0), p.c_dominant * x * y),
            ((0, 1, -1), p.c_fugitive * y * free),
            ((-1, 0, 1), p.m * x),
            ((0, -1, 1), p.m * y),
        ],
        stable=((0.2, 0.8 - 0.25 / 0.8, 0.25 / 0.8),),
        unstable=((0.2, 0, 0.8), (0, 0.75, 0.25), (0, 0, 1)),
        vary=("c_fugitive", 0.25, 1, [("transcritical", 0.25**2 / 0.2)]),
        of="dominant",
        master=(30, 50, 30),
        reason="extinction",
    ),
    "harvest-effort": Known(
        lambda p, x, _: [((1, 0), p.r * x), ((-1, 0), p.r * x * x / p.K), ((-1, 1), p.effort * x)],
        stable=((0.5, np.inf),),
        unstable=((0, 0),),
        vary=("effort", 0.2, 1.5, [("transcritical", 1)]),
        master=(30, 50, 100),
        ignored=(1,),
    ),
    "harvest-quota": Known(
        lambda p, x: [(1, p.r * x), (-1, p.r * x * x / p.K + p.quota)],
        stable=(0.7, 0),
        unstable=(0.3,),
        vary=("quota", 0.1, 0.4, [("fold", 0.25)]),
        master=(100, 100, 220),
        reason="extinction",
    ),
    "hastings-powell": Known(
        food_chain,
        unstable=(
            food_chain_point(3),
            (2 / 19, (1 - 2 / 19) * (1 + 6 / 19) / 5, 0),
            (1, 0, 0),
            (0, 0, 0),
        ),
        fate="chaotic",
        vary=("b1", 2, 2.2, [("hopf", brentq(food_chain_growth, 2, 2.2))]),
        of="herbivores",
        reason="extinction",
    ),
    "immigration-death": Known(
        lambda p, x: [(1, p.arrivals), (-1, p.d * x)], stable=(4,), master=(1, 20, 50), reason=None
    ),
    "intraguild-predation": Known(
        intraguild,
        stable=(
            np.linalg.solve([[1 / 1.5, 1, 0.5], [0.5, 0, -1], [0.25, 0.5, 0]], [1, 0.2, 0.35]),
        ),
        unstable=((0.4, 1 - 0.4 / 1.5, 0), (1.4, 0, 2 * (1 - 1.4 / 1.5)), (1.5, 0, 0), (0, 0, 0)),
        # At 1.4 the omnivore could enter alone, which changes no attractor.
        vary=("K", 0.2, 3, [("transcritical", k) for k in (0.4, 0.8, 1.4, 1.4 / 0.75)]),
        of="consumers",
    ),
    "levins": Known(
        lambda p, x, free: [((1, -1), p.c * x * free), ((-1, 1), p.e * x)],
        stable=((0.4, 0.6),),
        unstable=((0, 1),),
        vary=("c", 0.1, 1, [("transcritical", 0.3)]),
        master=(30, 100, 30),
        reason="extinction",
    ),
    "logistic": Known(
        lambda p, x: [(1, p.b * x), (-1, p.d * x + p.c * x * x)],
        stable=(1,),
        unstable=(0,),
        vary=("b", 0.5, 3, [("transcritical", 1)]),
        master=(20, 20, 100),
        reason="extinction",
    ),
    "lotka-volterra": Known(
        lambda p, x, y: [((1, 0), p.r * x), ((-1, 1), p.a * x * y), ((0, -1), p.d * y)],
        unstable=((0.5, 1), (0, 0)),
        fate="neutral cycle",
        of="predators",
        reason="phase drift",
    ),
    "may-leonard": Known(
        lambda p, *x: birth_and_death(
            x, [x[i] * (x[i] + p.alpha * x[i - 1] + p.beta * x[i - 2]) for i in range(3)]
        ),
        unstable=((1 / 3.1,) * 3, (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, 0)),
        fate="heteroclinic",
        vary=("beta", 1.05, 1.5, [("hopf", 1.2)]),
        of="rock",
        reason="extinction",
    ),
    "mutualism": Known(
        lambda p, x, y: birth_and_death(
            [p.b_plants * x * y / (y + p.h), p.b_pollinators * x * y / (x + p.h)],
            [p.d * x + p.c * x * x, p.d * y + p.c * y * y],
        ),
        stable=((2, 2), (0, 0)),
        unstable=((0.5, 0.5),),
        vary=("d", 0.3, 1, [("fold", (1.5 - sqrt(0.5)) ** 2)]),
        of="plants",
        master=(10, 5, 65),
        reason="extinction",
    ),
    "neutral-drift": Known(
        lambda p, x, y: [((1, -1), p.d * x * y), ((-1, 1), p.d * x * y)], of="rare", reason=None
    ),
    "resource-competition": Known(
        lambda p, r, x, y: [
            ((1, 0, 0), p.D * p.supply),
            ((-1, 1, 0), p.mu_gleaner * r / (r + p.K_gleaner) * x),
            ((-1, 0, 1), p.mu_opportunist * r / (r + p.K_opportunist) * y),
            *zip(-np.eye(3, dtype=int), (p.D * r, p.D * x, p.D * y), strict=True),
        ],
        stable=((0.2, 2.8, 0),),
        unstable=((0.5, 0, 2.5), (3, 0, 0)),
        # Both species' thresholds lie where 0.2 D / (1 - D) = 1.5 D / (2 - D).
        vary=("D", 0.5, 0.9, [("transcritical", 11 / 13)] * 2),
        of="opportunist",
    ),
    "ross-macdonald": Known(
        lambda p, s, x, u, v: [
            ((-1, 1, 0, 0), p.a * p.b * v * s),
            ((0, 0, -1, 1), p.a * p.c * x * u),
            ((1, -1, 0, 0), p.r * x),
            ((0, 0, 1, -1), p.mu * v),
        ],
        # The share of cases is (R0 - 1) / (R0 + a c / mu), with R0 = 2.5.
        stable=((0.6, 1.5 / 3.75, 4 / 3, 2 / 3),),
        unstable=((1, 0, 2, 0),),
        vary=("m", 0.2, 3, [("transcritical", 0.05 * 0.1 / (0.25**2 * 0.2 * 0.5))]),
        of="cases+vectors",
        master=(50, 100, 100),
        reason="extinction",
    ),
    "seir": Known(
        lambda p, s, e, i, r: [
            ((1, 0, 0, 0), p.mu),
            ((-1, 1, 0, 0), p.beta * s * i),
            ((0, -1, 1, 0), p.sigma * e),
            ((0, 0, -1, 1), p.gamma * i),
            *zip(-np.eye(4, dtype=int), p.mu * np.array([s, e, i, r]), strict=True),
        ],
        stable=(endemic(1.02**2 / 5, 1, 1, 0),),
        unstable=((1, 0, 0, 0),),
        vary=("beta", 0.5, 6, [("transcritical", 1.02**2)]),
        of="exposed+infected",
        reason="extinction",
    ),
    "sir": Known(
        lambda p, s, i, _: [((-1, 1, 0), p.beta * s * i), ((0, -1, 1), p.gamma * i)],
        of="infected",
        master=(200, 15, 200),
        ignored=(2,),
    ),
    "sir-births": Known(
        lambda p, s, i, r: [
            ((1, 0, 0), p.mu),
            ((-1, 1, 0), p.beta * s * i),
            ((0, -1, 1), p.gamma * i),
            *zip(-np.eye(3, dtype=int), p.mu * np.array([s, i, r]), strict=True),
        ],
        stable=(endemic(1.02 / 5, 1, 0),),
        unstable=((1, 0, 0),),
        vary=("beta", 0.5, 6, [("transcritical", 1.02)]),
        of="infected",
        master=(100, 4, (110, 55, 75)),
        ignored=(2,),
        reason="extinction",
    ),
    "sis": Known(
        lambda p, s, i: [((-1, 1), p.beta * s * i), ((1, -1), p.gamma * i)],
        stable=((0.5, 0.5),),
        unstable=((1, 0),),
        vary=("beta", 0.5, 3, [("transcritical", 1)]),
        of="infected",
        master=(100, 20, 100),
        reason="extinction",
    ),
    "source-sink": Known(
        lambda p, x, y: [
            *birth_and_death([p.b_source * x, p.b_sink * y], [p.d * x + p.c * x * x, p.d * y]),
            ((-1, 1), p.emigration * x),
        ],
        stable=((1, 2),),
        unstable=((0, 0),),
        vary=("emigration", 0.2, 1.5, [("transcritical", 1)]),
        of="source",
        master=(20, 50, 120),
        ignored=(1,),
        reason="extinction",
    ),
    "theta-logistic": Known(
        lambda p, x: [
            (1, (p.r + p.d) * x),
            (-1, p.d * x + p.r * x ** (p.theta + 1) / p.K**p.theta),
        ],
        stable=(1,),
        unstable=(0,),
        vary=("theta", 0.5, 5, []),
        master=(30, 30, 80),
    ),
    "two-stages": Known(
        lambda p, j, a: [
            ((1, 0), p.b * a),
            ((-1, 1), p.g * j),
            ((-1, 0), p.m * j),
            ((0, -1), p.d * a + p.c * a * a),
        ],
        stable=((2, 1),),
        unstable=((0, 0),),
        vary=("b", 0.5, 3, [("transcritical", 1)]),
        of="juveniles+adults",
        master=(10, 10, (85, 45)),
        reason="extinction",
    ),
}


def reference_for(model):
    return Reference(KNOWN[model.name].events, model.parameters)


def start_of(model):
    return np.array(list(model.initial.values()))


@cache
def risk_and_mean_time(name):
    """From the reference's master equation, at the size that the table gives."""
    model, known = textbook(name), KNOWN[name]
    watched = [model.index(n) for n in known.of.split("+")] if known.of else [0]
    return reference_for(model).extinction(start_of(model), *known.master, watched, known.ignored)
