"""Finding equilibria by Newton's method, in logarithms and from many starts at once.

A *face* is a set of populations that are present. Every equation is scaled by its own gross flows,
so nothing here depends on the units of time or density.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from abm.inner import Feature, features, idle_without
from abm.inner.basics import Flags, Floats
from analysis.equations.dynamics import NEGLIGIBLE, Dynamics

MOST_FACES = 128
_SUBSETS_TRIED = 2048
_ALL_FACES_UP_TO = 6  # populations
_STARTS = 240
_DAMPING = 1e-11  # lets Newton's method come to rest on a whole line of equilibria
_LONGEST_STEP = 3.0


def faces(dynamics: Dynamics) -> tuple[list[Flags], bool]:
    """The faces that could hold an equilibrium, fullest first, and whether that is all of them."""
    model, names = dynamics.model, dynamics.names
    # A switch can cut off a supply that the declaration seems to promise.
    trusting = len(names) > _ALL_FACES_UP_TO or dynamics.discrete
    trusting &= Feature.SCHEDULES not in features(model)  # then it promises everything
    supplied = model.attainable(()) if trusting else frozenset()
    optional = [name for name in names if name not in supplied]

    def subsets() -> Iterator[set[str]]:
        for missing in range(len(optional) + 1):
            for absent in combinations(optional, missing):
                yield set(names) - set(absent)

    def possible(present: set[str]) -> bool:
        if trusting and model.attainable(present) & set(names) != present:
            return False
        if dynamics.discrete:
            return True
        acting = np.ones(len(dynamics.changes), dtype=bool)
        idle = idle_without(model, set(names) - present, dynamics.free_names)
        acting[: len(idle)] = np.logical_not(idle)
        changes = dynamics.changes[:, [name in present for name in names]]
        either_way = changes[dynamics.reversible].any(axis=0)
        gains, losses = (changes[acting] > 0).any(axis=0), (changes[acting] < 0).any(axis=0)
        return bool((either_way | (gains == losses)).all()) or not trusting

    tried = _SUBSETS_TRIED if len(names) <= 12 else 2 * len(names)
    found = list(islice(filter(possible, islice(subsets(), tried)), MOST_FACES + 1))
    complete = len(found) <= MOST_FACES and 2 ** len(optional) <= tried
    if not complete:
        # The food chain's equilibria, which lose their top levels first, are cheap to add.
        nested = (set(names) - set(optional[kept:]) for kept in range(len(optional)))
        found = found[:MOST_FACES] + [
            face for face in nested if face not in found and possible(face)
        ]
    return [np.array([name in face for name in names]) for face in found], complete


def imbalance(dynamics: Dynamics, points: Floats) -> tuple[Floats, Floats]:
    """By point: how far each population and conserved total is from balance, and the slopes of
    that in the log densities and the free values. An absent population has only a unit slope."""
    size, absent = dynamics.size, points[:, : dynamics.size] == 0
    rates = dynamics.unchecked_rates(points)
    idle = dynamics.idle(absent, rates)
    rates = np.where(idle | (np.abs(rates) < NEGLIGIBLE), 0.0, rates)
    processes, columns, _, compute = dynamics.first_derivatives
    units = np.c_[points[:, :size], np.ones((len(points), len(dynamics.free)))][:, columns]
    effects = np.where(idle[:, processes] | (units == 0), 0.0, compute(points) * units)
    effects[np.abs(effects) < NEGLIGIBLE] = 0.0
    slopes = np.zeros((len(points), size, points.shape[1]))
    for column in np.unique(columns):
        slopes[:, :, column] = (
            effects[:, columns == column] @ dynamics.changes[processes[columns == column]]
        )
    # Extra digits keep a slow leak from being lost beside a fast exchange.
    misses = (
        (rates.astype(np.longdouble) @ dynamics.changes).astype(float)
        if size <= 12
        else rates @ dynamics.changes
    )
    diagonal = np.arange(size)
    # Per head, zero is no solution, and growth rates are often linear.
    slopes[:, diagonal, diagonal] -= misses * dynamics.multiplicative
    scales = np.abs(rates) @ np.abs(dynamics.changes) + np.abs(slopes[..., :size]).max(axis=2)
    scales = np.where(absent, np.inf, scales + 1e-300)
    misses, slopes = misses / scales, slopes / scales[..., None]
    slopes[:, diagonal, diagonal] += absent
    excess, excess_slopes = dynamics.excess(points)
    return np.c_[misses, excess], np.concatenate([slopes, excess_slopes], axis=1)


def newton_steps(misses: Floats, slopes: Floats) -> Floats:
    """Damped least squares, by point. `slopes` are in the log densities only."""
    count, size = len(misses), slopes.shape[2]
    damping = np.broadcast_to(_DAMPING * np.eye(size, size + 1), (count, size, size + 1))
    system = np.concatenate([np.concatenate([slopes, -misses[..., None]], axis=2), damping], axis=1)
    triangle = np.asarray(np.linalg.qr(system, mode="r"))
    return np.linalg.solve(triangle[:, :size, :size], triangle[:, :size, size:])[..., 0]


def solve_from(dynamics: Dynamics, guesses: Floats, iterations: int = 60) -> Floats:
    """The equilibria that are reached from these points, each within its face."""
    size, points, found = dynamics.size, guesses.copy(), []
    first = guesses[:, :size]
    # Stepping in densities is exact for Lotka-Volterra forms; in logarithms, for power laws.
    in_densities = np.arange(len(points)) % 2 == 0
    with np.errstate(all="ignore"):
        for _ in range(iterations):
            misses, slopes = imbalance(dynamics, points)
            sound = np.isfinite(misses.sum(axis=1) + slopes[..., :size].sum(axis=(1, 2)))
            slopes = np.where(sound[:, None, None], slopes[..., :size], 0.0)
            steps = newton_steps(np.where(sound[:, None], misses, 0.0), slopes)
            longest = np.abs(steps).max(axis=1)
            shortened = steps / np.maximum(longest / _LONGEST_STEP, 1)[:, None]
            factors = np.where(
                in_densities[:, None], (1 + steps).clip(0.05, 1e4), np.exp(shortened)
            )
            points[:, :size] *= factors
            travelled = np.abs(np.log(np.where(first > 0, points[:, :size] / first, 1.0)))
            balanced = sound & (np.abs(misses).max(axis=1) < 1e-12) & (longest < 1e-6)
            # A density that has run off until it no longer matters has found nothing.
            faded = ((np.abs(slopes).max(axis=1) < _DAMPING) & (travelled > 1)).any(axis=1)
            # Where every rate has shrunk to nothing, so has every imbalance.
            faded |= ((points[:, :size] > 0) & (points[:, :size] < 1e-30)).any(axis=1)
            closed = [point for point in points[balanced & ~faded] if is_closed(dynamics, point)]
            found += [point for point in closed if not _merely_slow(dynamics, point)]
            going = sound & ~balanced & (travelled.max(axis=1) < 80) & (longest > 1e-15)
            if not going.any():
                break
            points, first, in_densities = points[going], first[going], in_densities[going]
    return np.reshape(found, (-1, guesses.shape[1]))


def is_closed(dynamics: Dynamics, point: Floats) -> bool:
    """Whether nothing flows into the absent populations."""
    return not dynamics.change(point)[point[: dynamics.size] == 0].any()


def _merely_slow(dynamics: Dynamics, point: Floats) -> bool:
    """Whether a population seems balanced only because all its rates are negligible, as x^2 is near
    zero and exp(-x) far from it."""
    densities, changes = point[: dynamics.size], dynamics.changes
    faint = (densities > 0) & (np.abs(dynamics.rates(point)) @ np.abs(changes) < 1e3 * NEGLIGIBLE)
    if not faint.any():
        return False
    rarer = np.r_[np.where(densities > 0, densities, 1e-140), point[dynamics.size :]]
    rates, others = (dynamics.rates_without_underflow(x) for x in (point, rarer))
    # What changes with the trace of an absent population is truly zero.
    real = np.isclose(rates, others, rtol=1e-6, atol=0) & ~dynamics.idle(densities == 0, rates)
    rates = np.where(real, rates, 0.0)
    response = np.abs(np.nan_to_num(dynamics.slopes(point)[:, : dynamics.size])) @ densities
    allowed = 1e-6 * (np.abs(rates) @ np.abs(changes) + response)
    return bool((faint & (np.abs(rates @ changes) > allowed)).any())


def find(
    dynamics: Dynamics, values: Floats, all_faces: list[Flags], hints: Sequence[Floats]
) -> list[Floats]:
    """Equilibria as points. The `hints` are densities to start from, and to scatter starts around.

    Of a whole line of equilibria, one point is kept: from the first hint, if that leads to one.
    """
    size, random = dynamics.size, np.random.default_rng(0)
    typical = np.max(hints, axis=0)
    typical = np.where(typical > 0, typical, typical.max() or 1.0)
    count = max(_STARTS // len(all_faces), 10) if size <= 12 else 1
    spreads = random.choice([1.0, 3.0, 6.0], (count, 1))
    scatter = spreads * (random.normal(size=(count, 1)) + random.normal(size=(count, size)))
    starts = [np.where(hint > 0, hint, 1e-3 * typical) for hint in hints]
    starts = [*starts[: len(starts) if size <= 60 else 1], *(typical * np.exp(scatter - 0.5))]
    guesses = [start * face for face in all_faces for start in starts]
    for face in (face for face in all_faces if face.sum() == 1 and size <= 12):
        guesses += _sign_changes(dynamics, typical * face, values)
    points = solve_from(dynamics, np.c_[guesses, np.tile(values, (len(guesses), 1))])
    equilibria = []
    for face in all_faces:
        distinct: list[Floats] = []
        own = points[((points[:, :size] > 0) == face).all(axis=1)]
        distances = np.abs(np.log(own[:, :size][:, face] / starts[0][face])).sum(axis=1)
        for point in own[np.argsort(distances, kind="stable")]:
            if not any(np.allclose(point, other, 1e-5, 0) for other in distinct):
                distinct.append(point)
        lined = [on_a_line(dynamics, point) for point in distinct]
        kept = [p for i, p in enumerate(distinct) if not (lined[i] and any(lined[:i]))]
        equilibria += sorted(kept, key=tuple)
    return equilibria


def _sign_changes(dynamics: Dynamics, typical: Floats, values: Floats) -> list[Floats]:
    """Where the one population that is present turns from growth to decline, or back."""
    factors = np.exp(np.sinh(np.linspace(-4.5, 4.5, 1500)))
    densities = np.outer(factors, typical)
    with np.errstate(all="ignore"):
        change = dynamics.change(np.c_[densities, np.tile(values, (len(factors), 1))])
    signs = np.sign(change[:, typical.argmax()])
    turns = np.flatnonzero(signs[:-1] * signs[1:] < 0)[:50]
    return [*densities[turns], *densities[turns + 1]]


def on_a_line(dynamics: Dynamics, point: Floats) -> bool:
    with np.errstate(all="ignore"):
        slopes = np.nan_to_num(imbalance(dynamics, point[None])[1][0, :, : dynamics.size])
    return bool(np.linalg.svd(slopes, compute_uv=False)[-1] < _DAMPING)


def with_totals(dynamics: Dynamics, point: Floats) -> Floats | None:
    """A point nearby, on the same face, that has the start's conserved totals."""
    point = point.copy()
    for _ in range(60):
        excess, slopes = dynamics.excess(point)
        if np.abs(excess).max(initial=0) < 1e-13:
            return point
        step = np.linalg.lstsq(slopes[:, : dynamics.size], -excess, rcond=1e-12)[0]
        point[: dynamics.size] *= np.exp(step.clip(-2, 2))
    return None
