"""The quick form of `python -m benchmarks coverage`."""

import pytest
from scipy import stats

from benchmarks import coverage

REPEATS = {coverage._rare: 25, coverage._size: 25, coverage._phase: 25}


@pytest.mark.parametrize("trial", coverage.TRIALS, ids=lambda trial: trial.__name__[1:])
@pytest.mark.slow
def test_intervals_cover_about_95_percent(trial):
    repeats = REPEATS.get(trial, 100)
    for kind, share in coverage.coverage(trial, repeats).items():
        assert share * repeats >= stats.binom.ppf(1e-4, repeats, 0.95), kind
