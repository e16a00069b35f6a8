"""What the textbook's comments say beyond the table in `known`.

Each claim yields pairs of a known answer and a function that asks mesocosm for it.
"""

from math import exp, log, pi, sqrt

import numpy as np
from scipy.optimize import brentq

from abm.models import textbook
from analysis import equilibrium_noise, exact_extinction, solve, stability
from tests.analysis.textbook.known import reference_for, start_of


def birth_death(model):
    growth = exp(0.2 * 10)
    yield 5 * growth, lambda: solve(model).final["animals"]
    yield (0.8 * (growth - 1) / (growth - 0.8)) ** 5, lambda: exact_extinction(model).probability
    yield 0.8**5, lambda: exact_extinction(model).eventual_risk_bounds[0]
    yield 0.8**5, lambda: exact_extinction(model).eventual_risk_bounds[1]


def immigration_death(model):
    yield 4, lambda: equilibrium_noise(model).covariance[0, 0]


def logistic(model):
    yield 3 / 0.5 / 20, lambda: equilibrium_noise(model.with_parameters(b=3, c=0.5)).sd[0] ** 2


def theta_logistic(model):
    yield -0.5 * 3, lambda: stability(model).reached.eigenvalues[0].real
    yield 2 / (0.5 * 3) / 30, lambda: equilibrium_noise(model.with_parameters(K=2)).sd[0] ** 2


def ceiling(model):
    def mean_time(k):
        return exact_extinction(model.with_parameters(K=k).with_initial(animals=1)).mean_time

    # From one founder it is the sum of (b / d)^(n - 1) / (d n) up to K.
    yield sum(1.2 ** (n - 1) / n for n in range(1, 61)), lambda: mean_time(60)
    yield 0, lambda: stability(model.with_parameters(b=0.9)).reached.state["animals"]


def harvest_effort(model):
    yield 0.25, lambda: np.diff(solve(model, times=[60, 61])["catch"])[0]


def birth_pulses(model):
    def after_births(litter):
        return solve(model.with_parameters(litter=litter), until=100).final["animals"]

    crowding = 0.7 * (1 - exp(-0.7)) / 0.7
    yield (3 * exp(-0.7) - 1) / crowding, lambda: after_births(2)
    yield 3 * exp(-0.7) * 0.3 / (1 + crowding * 0.3), lambda: solve(model, until=1).final["animals"]
    yield 0, lambda: after_births(0.5)


def catastrophes(model):
    yield 0.6 - 0.4 - 0.2 * 0.75, lambda: log(solve(model).final["animals"] / 20) / 20


def competition(model):
    def winner(**start):
        return stability(model.with_parameters(a12=1.5, a21=1.5).with_initial(start)).reached

    yield 1, lambda: winner(first=0.21).state["first"]
    yield 1, lambda: winner(second=0.21).state["second"]


def neutral_drift(model):
    time = sum(35 / (50 - n) if n <= 15 else 15 / n for n in range(1, 50))
    yield time, lambda: exact_extinction(model, any_of=["rare", "common"]).mean_time
    yield 0.7, lambda: exact_extinction(model, "rare", until=5000).probability
    yield 0.3, lambda: stability(model).reached.state["rare"]


def may_leonard(model):
    def growth(beta):
        found = stability(model.with_parameters(beta=beta)).equilibria
        return next(e for e in found if e.densities.all()).eigenvalues[0].real

    # The balance loses stability where the real part, (alpha + beta - 2) / (2 + 2 alpha + 2 beta), is 0.
    yield 1.2, lambda: 1.3 - 6.2 * growth(1.3)
    yield 1.2, lambda: 1.1 - 5.8 * growth(1.1)


def competition_colonisation(model):
    damaged = model.with_initial(empty=0.55)
    yield 0, lambda: stability(damaged).reached.state["dominant"]
    yield 0.75 - 0.2 / 0.8, lambda: stability(damaged).reached.state["fugitive"]


def lotka_volterra(model):
    def centre():
        return next(e for e in stability(model).equilibria if e.kind == "neutral")

    path = reference_for(model).path(start_of(model), [12], events=lambda _, x: x[1] - 1)
    yield path.t_events[0][-1], lambda: stability(model).reached.period
    yield 2 * pi / sqrt(0.5), lambda: 2 * pi / abs(centre().eigenvalues[0].imag)


def sir(model):
    escaped = brentq(lambda s: s - 0.99 * exp(-2.5 * (1 - s)), 0, 0.5, xtol=1e-14)
    yield escaped, lambda: stability(model).reached.state["susceptible"]
    yield 1 - (1 + log(2.5 * 0.99)) / 2.5, lambda: solve(model).highest["infected"]


def sir_births(model):
    def turning():
        return max(value.imag for value in stability(model).reached.eigenvalues)

    r0 = 5 / 1.02
    yield 2 * pi / sqrt(0.02 * 1.02 * (r0 - 1) - (0.02 * r0 / 2) ** 2), lambda: 2 * pi / turning()


_CLAIMS = (
    birth_death,
    birth_pulses,
    catastrophes,
    ceiling,
    competition,
    competition_colonisation,
    harvest_effort,
    immigration_death,
    logistic,
    lotka_volterra,
    may_leonard,
    neutral_drift,
    sir,
    sir_births,
    theta_logistic,
)
CLAIMS = {claim.__name__.replace("_", "-"): claim for claim in _CLAIMS}
# Held by a test of its own, because it needs replicates.
TYPICAL_GROWTH_WITH_CATASTROPHES = 0.6 - 0.4 + 0.2 * log(1 - 0.75)


def claims_about(name):
    return list(CLAIMS[name](textbook(name))) if name in CLAIMS else []
