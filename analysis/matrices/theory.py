"""What follows from a matrix A = survival + births by linear algebra (Caswell 2001)."""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components, shortest_path

from abm.inner.basics import Flags, Floats


class Dominant(NamedTuple):
    """The dominant eigenvalue and its vectors, which are NaN if they are not unique."""

    growth: float
    right: Floats
    left: Floats
    damping: float  # its ratio to the size of the next eigenvalue

    @property
    def sensitivities(self) -> Floats:
        return np.outer(self.left, self.right) / (self.left @ self.right)


def spectral_radius(matrix: Floats) -> float:
    return float(np.abs(_eigenvalues(matrix)).max())


def dominant(matrix: Floats) -> Dominant:
    values = _eigenvalues(matrix)
    growth = float(np.abs(values).max())
    second = np.sort(np.abs(values))[-2] if len(values) > 1 else 0.0
    damping = growth / second if second else np.inf
    if not growth or (np.abs(values - growth) < 1e-9 * growth).sum() > 1:
        return Dominant(growth, np.full(len(matrix), np.nan), np.full(len(matrix), np.nan), np.nan)
    right, left = _vector(matrix, growth), _vector(matrix.T, growth)
    return Dominant(growth, right, left / left[np.flatnonzero(left)[0]], float(damping))


def _eigenvalues(matrix: Floats) -> np.ndarray:
    """Block by block, since a chain of stages with no way back is badly conditioned as a whole."""
    count, labels = connected_components(matrix > 0, connection="strong")
    blocks = (matrix[np.ix_(labels == label, labels == label)] for label in range(count))
    return np.concatenate([np.linalg.eigvals(block) for block in blocks])


def _vector(matrix: Floats, growth: float) -> Floats:
    """By inverse iteration, which keeps the zeros of stages that are never reached."""
    inverse = np.abs(np.linalg.inv(growth * (1 + 1e-11) * np.eye(len(matrix)) - matrix))
    vector = np.ones(len(matrix))
    for _ in range(40):
        vector = inverse @ vector
        vector /= vector.sum()
    count, labels = connected_components(matrix > 0, connection="strong")
    radii = [spectral_radius(matrix[np.ix_(labels == k, labels == k)]) for k in range(count)]
    core = int((labels == np.argmax(radii)).argmax())
    return np.where(np.isfinite(shortest_path(matrix.T > 0, indices=core)), vector, 0.0)


def fertile(matrix: Floats, births: Floats) -> Flags:
    """The stages that breed, or that can get to one that does."""
    return np.asarray(np.isfinite(shortest_path(matrix > 0))[births.any(axis=0)].any(axis=0))


def net_reproductive_rate(survival: Floats, births: Floats) -> float:
    if spectral_radius(survival) >= 1 - 1e-12:  # some never die
        return np.nan
    lifetime = births @ np.linalg.inv(np.eye(len(survival)) - survival)
    return spectral_radius(np.where(lifetime > 1e-300, lifetime, 0))


def mean_age_of_mothers(found: Dominant, births: Floats) -> float:
    """In the stable population, with each birth weighted by its reproductive value.

    That is the inverse of the births' summed elasticities (Bienvenu and Legendre 2015).
    """
    elasticity = float((found.sensitivities * births).sum())
    return found.growth / elasticity if elasticity > 0 else np.nan


def stochastic_growth(matrices: Floats, chances: Floats, seed: int) -> tuple[float, float]:
    """The long-run mean of log growth when years are drawn independently, and its standard error.

    Parts that never mix are followed apart. Together they would follow whichever had been luckiest.
    """
    mean, best = np.tensordot(chances, matrices, 1), (-np.inf, 0.0)
    count, labels = connected_components(mean > 0, connection="strong")
    blocks = [np.flatnonzero(labels == label) for label in range(count)]
    radii = [spectral_radius(mean[np.ix_(block, block)]) for block in blocks]
    for index in np.argsort(radii)[::-1]:
        # The mean matrix's growth is an upper bound.
        if radii[index] > np.exp(best[0]):
            block = blocks[index]
            best = max(best, _growth_of_block(matrices[:, block][:, :, block], chances, seed))
    return best


def _one_cohort(mean: Floats) -> tuple[Flags, int]:
    """The stages that one cohort can be in at once, and how many cohorts there are that never mix."""
    steps = shortest_path(mean.T > 0, indices=0, unweighted=True).astype(int)
    targets, sources = np.nonzero(mean)
    cohorts = int(np.gcd.reduce(steps[sources] + 1 - steps[targets]))
    return steps % cohorts == 0, cohorts


def _growth_of_block(matrices: Floats, chances: Floats, seed: int) -> tuple[float, float]:
    """Each year's growth at the mean matrix's stable stages has a known mean. Only the difference
    from that is simulated, which removes most of the noise."""
    average = np.tensordot(chances, matrices, 1)
    mean, (cohort, cohorts) = dominant(average), _one_cohort(average)
    size, random = matrices.shape[1], np.random.default_rng(seed)
    worth, start = mean.left / mean.left.max(), mean.right * cohort
    typical, state = np.zeros((cohorts, len(matrices))), start
    for phase in range(cohorts):
        with np.errstate(divide="ignore"):
            logs = np.log(worth @ matrices @ state / (worth @ state))
        typical[phase], state = np.where(np.isfinite(logs), logs, 0), average @ state / mean.growth
    chains = int(np.clip(3e6 / (size**2 * len(matrices)), 100, 2000))
    # The start is forgotten at about the pace at which the mean matrix forgets it.
    sizes = np.sort(np.abs(np.linalg.eigvals(average)))
    damping = mean.growth / max(sizes[-cohorts - 1], 1e-300) if size > cohorts else np.inf
    burn_in = int(np.clip(10 / np.log(max(damping, 1.002)), 200, 5000)) // cohorts * cohorts
    years = max(2000, 2 * burn_in) // cohorts * cohorts
    states, totals = np.tile(start, (chains, 1)), np.zeros(chains)
    for year in range(-burn_in, years):
        drawn = np.searchsorted(np.cumsum(chances)[:-1], random.random(chains), side="right")
        for index in np.unique(drawn):
            states[drawn == index] = states[drawn == index] @ matrices[index].T
        growth = states @ worth
        if not growth.all():  # some run of years leaves nobody, and will come sooner or later
            return -np.inf, 0.0
        states /= growth[:, None]
        totals += (np.log(growth) - typical[year % cohorts, drawn]) * (year >= 0)
    rates = totals / years + chances @ typical.mean(axis=0)
    return float(rates.mean()), float(rates.std(ddof=1) / np.sqrt(chains))
