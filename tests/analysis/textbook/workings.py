"""The longer formulas and roots behind the known answers."""

import numpy as np
from scipy.optimize import brentq

from tests.analysis.textbook.reference import Reference


def birth_and_death(births, deaths):
    """Events for populations that only gain and lose one at a time."""
    steps = np.eye(len(births), dtype=int)
    return [*zip(steps, births, strict=True), *zip(-steps, deaths, strict=True)]


def positive_roots(*coefficients):
    return sorted(x.real for x in np.roots(coefficients) if x.imag == 0 and x.real > 0)


def budworm_folds(k=10):
    """Ludwig, Jones and Holling's curve: K = 2 x^3 / (x^2 - 1), r = 2 x^3 / (1 + x^2)^2."""
    return sorted(2 * x**3 / (1 + x**2) ** 2 for x in positive_roots(2, -k, 0, k))


def bazykin(p, x, y):
    return [
        ((1, 0), x),
        ((-1, 0), x * x / p.K),
        ((-1, 1), x * y / (1 + p.h * x)),
        ((0, -1), p.d * y + p.c * y * y),
    ]


def bazykin_point(x):
    """The equilibrium with so many prey, and the c that makes it one."""
    y = (1 - x / 100) * (1 + 0.3 * x)
    return (x, y), (x / (1 + 0.3 * x) - 1) / y


def bazykin_root(condition, low, high):
    """The point between two densities of prey where a function of the Jacobian and c is zero."""

    def value(x):
        state, c = bazykin_point(x)
        reference = Reference(bazykin, {"K": 100, "h": 0.3, "d": 1, "c": c})
        return condition(reference.jacobian(np.array(state)), c)

    return bazykin_point(brentq(value, low, high, xtol=1e-13))


BAZYKIN_STATES = [
    bazykin_root(lambda _, c: c - 0.3, *ends)[0] for ends in ((2, 5), (10, 40), (50, 90))
]
BAZYKIN_FOLDS = [
    bazykin_root(lambda j, _: np.linalg.det(j), *ends)[1] for ends in ((26, 64), (3, 26))
]
BAZYKIN_HOPF = bazykin_root(lambda j, _: np.trace(j), 1.5, 3)[1]


def food_chain(p, x, y, z):
    return [
        ((1, 0, 0), x),
        ((-1, 0, 0), x * x),
        ((-1, 1, 0), p.a1 * x / (1 + p.b1 * x) * y),
        ((0, -1, 1), p.a2 * y / (1 + p.b2 * y) * z),
        ((0, -1, 0), p.d1 * y),
        ((0, 0, -1), p.d2 * z),
    ]


def food_chain_point(b1):
    y = 0.01 / (0.1 - 2 * 0.01)
    x = positive_roots(b1, 1 - b1, 5 * y - 1)[-1]
    return x, y, (5 * x / (1 + b1 * x) - 0.4) * (1 + 2 * y) / 0.1


def food_chain_growth(b1):
    parameters = {"a1": 5, "b1": b1, "a2": 0.1, "b2": 2, "d1": 0.4, "d2": 0.01}
    return Reference(food_chain, parameters).eigenvalues(np.array(food_chain_point(b1))).real.max()


def intraguild(p, r, c, o):
    return [
        ((1, 0, 0), p.r * r),
        ((-1, 0, 0), p.r * r * r / p.K + (1 - p.e) * r * (p.a_rc * c + p.a_ro * o)),
        ((-1, 1, 0), p.e * p.a_rc * r * c),
        ((-1, 0, 1), p.e * p.a_ro * r * o),
        ((0, -1, 1), p.e * p.a_co * c * o),
        ((0, -1, 0), p.d_consumer * c + (1 - p.e) * p.a_co * c * o),
        ((0, 0, -1), p.d_omnivore * o),
    ]


def endemic(susceptible, *leaving, mu=0.02):
    """Each later class holds what enters it, over the rate of leaving it."""
    state, flow = [susceptible], mu * (1 - susceptible)
    for rate in leaving:
        state.append(flow / (rate + mu))
        flow = rate * state[-1]
    return tuple(state)


BUDWORM = positive_roots(-0.05, 0.5, -1.05, 0.5)  # r (1 - x / K) (1 + x^2) = x
