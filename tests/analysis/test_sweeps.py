import pandas as pd
import pytest

from abm import InputError, simulate
from abm.engines.compiled.cache import load
from abm.models import dormancy, lottery, rosenzweig_macarthur
from analysis import compare, simulated_extinction, sweep
from scenarios.cli.loading import grid
from tests.support import cli, cli_json


def test_each_point_is_the_plain_call_and_one_kernel_serves_all():
    settings = {"of": "zooplankton+eggs", "until": 20, "replicates": 100, "seed": 1}
    expected = simulated_extinction(dormancy(K=16), size=10, **settings)
    compiled = load.cache_info().misses
    result = sweep(dormancy(), {"K": [8, 16], "size": [5, 10, 15, 20, 30, 40]}, **settings)
    assert load.cache_info().misses == compiled
    table = result.to_frame().set_index(["K", "size"])
    assert table.loc[(16, 10)].tolist() == ["risk", expected.probability, *expected.interval]
    assert result.plot().collections[0].get_array().shape == (6, 2)


@pytest.mark.slow
def test_the_other_outcomes():
    departure = sweep(
        lottery(), {"radius": [1, 20]}, "departure", size=400, until=20, replicates=20, seed=1
    )
    alone = compare(simulate(lottery(radius=1), size=400, until=20, replicates=20, seed=1))
    assert departure.to_frame().estimate[0] == pytest.approx(alone.departure, rel=1e-12)
    cycles = sweep(
        rosenzweig_macarthur(),
        {"K": [9, 10]},
        "cycles",
        prey="phytoplankton",
        predator="zooplankton",
        size=300,
        replicates=10,
        seed=1,
    )
    periods = cycles.to_frame().query("quantity == 'period'")
    assert periods.high.iloc[0] < periods.low.iloc[1]
    assert len(cycles.plot().figure.axes) == 3
    own = sweep(
        dormancy(),
        {"size": [3, 4]},
        lambda runs: {"start": (runs.counts[0, 0, 0],) * 3},
        until=1,
        replicates=1,
    )
    assert own.to_frame().estimate.tolist() == [3, 4]


def test_a_stored_sweep_resumes_with_its_own_seed(tmp_path):
    words = (
        "sweep",
        "dormancy",
        "--of",
        "zooplankton+eggs",
        "--until",
        10,
        "--store",
        tmp_path / "store",
        "--vary",
    )
    first = cli_json(*words, "K=8,16", "--out", tmp_path / "table.csv")
    again = cli_json(*words, "K=8,16,24")
    assert (again["seed"], again["rows"][:2]) == (first["seed"], first["rows"])
    assert pd.read_csv(tmp_path / "table.csv").to_dict("records") == [
        pytest.approx(row) for row in first["rows"]
    ]


def test_grids_and_bad_input():
    assert grid(["K=5:30:6", "size=10:1000:3:log", "h=0.1,0.3"]) == {
        "K": [5, 10, 15, 20, 25, 30],
        "size": [10, 100, 1000],
        "h": [0.1, 0.3],
    }
    for text, message in (
        ("K=1:2:3:4", "LOW:HIGH"),
        ("K=0:9", "above 0"),
        ("K=a,b", "takes numbers"),
        ("k=1,2", "Did you mean"),
    ):
        assert message in cli("sweep", "dormancy", "--vary", text, code=2).stderr
    with pytest.raises(InputError, match="`prey` does not go with"):
        sweep(dormancy(), {"K": [1]}, prey="eggs")
