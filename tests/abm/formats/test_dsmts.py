"""The discrete stochastic models test suite of Evans, Gillespie and Wilkinson (2008)."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from abm import load_model, simulate

REPLICATES = 10_000
QUICK = (1, 11, 19, 28, 33)
CASES = [
    pytest.param(f"{case:05}", marks=() if case in QUICK else pytest.mark.slow)
    for case in range(1, 40)
]


def scores(values, mu, sigma):
    """The suite's Z for the mean, and Y for the variance, at each time."""
    z = np.sqrt(REPLICATES) * (values.mean(axis=0) - mu) / sigma
    # Y assumes normal counts. Where they are strongly skewed, the fourth moment gives its error.
    squares = (values - values.mean(axis=0)) ** 2
    spread = np.where(np.abs(stats.skew(values)) > 1, squares.std(axis=0), np.sqrt(2) * sigma**2)
    return z, np.sqrt(REPLICATES) * (values.var(axis=0, ddof=1) - sigma**2) / spread


def strays(model, expected, seed):
    """The (variable, time) at which Z or Y lies outside the suite's range."""
    runs, found = simulate(model, until=50, every=1, replicates=REPLICATES, seed=seed), set()
    np.testing.assert_array_equal(runs.times, expected["time"])
    for name in (column.removesuffix("-mean") for column in expected if column.endswith("-mean")):
        mu, sigma = expected[f"{name}-mean"].to_numpy(), expected[f"{name}-sd"].to_numpy()
        values, varies = runs[name].astype(float), sigma > 0
        assert np.allclose(values[:, ~varies], mu[~varies])
        if varies.any():
            z, y = scores(values[:, varies], mu[varies], sigma[varies])
            inside = (np.abs(z) < 3) & (np.abs(y) < 5)
            found |= {(name, time) for time in runs.times[varies][~inside]}
    return found


def lasting_strays(model, expected):
    """A correct simulator strays now and then, but not at the same points under another seed."""
    first = strays(model, expected, seed=1)
    return first and first & strays(model, expected, seed=2)


def read_case(data, case, level):
    folder = data / "dsmts" / case
    expected = pd.read_csv(folder / f"{case}-results.csv")
    return load_model(folder / f"{case}-sbml-{level}.xml"), expected


@pytest.mark.parametrize("level", ["l2v4", "l3v2"])
@pytest.mark.parametrize("case", CASES)
def test_means_and_variances(outside_data, case, level):
    assert not lasting_strays(*read_case(outside_data, case, level))


def test_a_death_rate_that_is_one_percent_off_fails(outside_data):
    model, expected = read_case(outside_data, "00001", "l3v2")
    assert lasting_strays(model.with_parameters(Mu=1.01 * model.parameters["Mu"]), expected)
