import numpy as np
import pytest

from abm import InputError, MesocosmWarning
from analysis import census_risk, observed_cycles
from analysis.observations.census import first_passage
from tests.support import ROOT, cli, cli_json, share_is

EXAMPLES = ROOT / "docs" / "examples"


def test_the_grizzlies(outside_data):
    facts = cli_json("census", outside_data / "grizzly.csv", "--below", 20, "--until", 50)
    assert [facts["mu"], facts["sigma2"]] == pytest.approx([0.0213403, 0.0130509], abs=5e-8)
    assert facts["probability"] == pytest.approx(1.84617e-3, abs=5e-9)


@pytest.mark.parametrize(
    ("name", "period", "lag"), [("C1", (6.3, 6.8), (1.2, 1.6)), ("C2", (7.0, 7.2), (0.7, 1.0))]
)
def test_the_chemostat_series(outside_data, name, period, lag):
    facts = cli_json(
        "phase",
        outside_data / "chemostat" / f"{name}.csv",
        "--prey",
        "algae",
        "--predator",
        "rotifers",
    )
    assert period[0] < facts["period"] < period[1]
    assert lag[0] < facts["lag"] < lag[1]
    assert facts["dropped"] > 0


def test_a_census_with_gaps():
    result = census_risk([0, 1, 2, 5, 6, 3], [10, 20, 10, 80, 40, np.nan], below=5, until=10)
    growth, gaps = np.log([2, 0.5, 8, 0.5]), np.array([1, 1, 3, 1])
    [[slope], [residual], *_] = np.linalg.lstsq(np.sqrt(gaps)[:, None], growth / np.sqrt(gaps))
    assert (result.mu, result.sigma2) == pytest.approx((slope, residual / 3))
    assert result.interval[0] < result.probability < result.interval[1]
    assert len(result.plot().figure.axes) == 2


def test_first_passage_against_random_walks():
    random, step = np.random.default_rng(1), 0.5
    logs = np.c_[
        np.ones(20_000),
        1 + np.cumsum(random.normal(0.02 * step, (0.05 * step) ** 0.5, (20_000, 40)), axis=1),
    ]
    # Between two points, a Brownian bridge touches zero with a known chance.
    touched = random.random((20_000, 40)) < np.exp(
        -2 * np.maximum(logs[:, 1:] * logs[:, :-1], 0) / (0.05 * step)
    )
    assert share_is(touched.any(axis=1).mean(), first_passage(0.02, 0.05, 1, 20), 20_000)
    assert first_passage([-1, -1e-3], 1e-9, 5, 100).tolist() == [1, 0]


@pytest.mark.parametrize("lag", [0.05, 1.5, np.pi, 5.0])
def test_a_known_cycle_despite_uneven_sampling_gaps_and_a_trend(lag):
    random = np.random.default_rng(1)
    times = np.sort(random.uniform(0, 120, 200))
    prey, predator = (5 + times / 50 + np.cos(2 * np.pi * times / 9 - shift) for shift in (0, lag))
    predator[random.random(200) < 0.2] = np.nan
    result = observed_cycles(times, prey, predator)
    assert (result.period, result.lag) == (pytest.approx(9, rel=0.01), pytest.approx(lag, abs=0.03))


def test_noise_is_not_taken_for_a_cycle():
    with pytest.warns(MesocosmWarning, match="no clear cycle"):
        observed_cycles(np.arange(300), *np.random.default_rng(1).normal(size=(2, 300)))


def test_bad_series():
    for counts, message in (([5, 0, 3, 2], "time 1 is 0"), ([5, 4, np.nan, 2], "at least 4")):
        with pytest.raises(InputError, match=message):
            census_risk(range(4), counts, below=1, until=5)
    with pytest.raises(InputError, match="more than one count at time 1"):
        census_risk([0, 1, 1, 2], [1, 2, 3, 4], below=1, until=5)
    with pytest.raises(InputError, match="never changes"):
        observed_cycles(range(30), np.ones(30), range(30))


def test_observations_are_drawn_over_an_ensemble(tmp_path):
    words = (
        "compare",
        "chemostat",
        "--until",
        10,
        "--replicates",
        4,
        "--observed",
        EXAMPLES / "culture.csv",
    )
    cli(*words, "--out", tmp_path / "figure.svg")
    assert "observed" in (tmp_path / "figure.svg").read_text()
    assert "needs --out" in cli(*words, code=2).stderr
