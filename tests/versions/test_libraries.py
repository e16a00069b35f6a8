"""One ordinary task with a known answer for each library, to run at its oldest allowed release."""

import math

import numpy as np
import openpyxl
import pandas as pd
import pytest
from distributed import Client, LocalCluster

from abm import load_model, open_runs, save_model, simulate
from analysis import exact_extinction, read_series, read_web, solve, stability
from tests.support import ROOT, birth_death, cli, logistic, one_population

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "docs" / "examples"
RUN = {"until": 2, "replicates": 40, "seed": 1}


@pytest.fixture(scope="module")
def expected():
    return simulate(logistic(), workers=1, **RUN).to_frame()


def test_scipy_adds_up_two_causes_of_death():
    # SciPy 1.13.0 kept two entries for one cell of a sparse matrix, and one of them was lost.
    model = one_population(1, ("x -> 2 x", "2 * x"), ("x ->", "x"), ("x ->", "x^2"), size=10)
    result = exact_extinction(model)
    assert (result.mean_time, result.probability) == pytest.approx((25.69639483, 0.9837166))


def test_scipy_solves_the_equations():
    table = solve(birth_death(3, 1, 1.2), until=5).to_frame()
    np.testing.assert_allclose(table["x"], 3 * np.exp(-0.2 * table["time"]), rtol=1e-6)


def test_scipy_finds_equilibria():
    table = stability(logistic()).to_frame()
    assert sorted(table["x_lowest"]) == pytest.approx([0, 1], abs=1e-9)


def test_pyarrow_and_filelock_keep_a_run_folder(tmp_path, expected):
    simulate(logistic(), out=tmp_path / "runs", **RUN | {"replicates": 10})
    simulate(logistic(), out=tmp_path / "runs", **RUN)
    pd.testing.assert_frame_equal(open_runs(tmp_path / "runs").to_frame(), expected)


def test_joblib_runs_agents_in_other_processes(expected):
    runs = simulate(logistic(), engine="agents", workers=2, **RUN)
    pd.testing.assert_frame_equal(runs.to_frame(), expected)


def test_dask_runs_replicates(expected):
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=1, processes=True, **local) as cluster, Client(cluster) as client:
        runs = simulate(logistic(), scheduler=client, **RUN)
    pd.testing.assert_frame_equal(runs.to_frame(), expected)


@pytest.mark.parametrize("suffix", ["toml", "xml"])
def test_tomlkit_and_libsbml_keep_a_model(tmp_path, suffix):
    save_model(birth_death(3, 1, 1.2), tmp_path / f"model.{suffix}")
    table = solve(load_model(tmp_path / f"model.{suffix}"), until=5).to_frame()
    assert table["x"].iloc[-1] == pytest.approx(3 / math.e)


def test_openpyxl_and_dateutil_read_a_census(tmp_path):
    book = openpyxl.Workbook()
    for row in [("date", "voles"), ("1 March 2001", 12), ("11 March 2001", 7), ("2 May 2001", 9)]:
        book.active.append(row)
    book.save(tmp_path / "census.xlsx")
    times, counts = read_series(tmp_path / "census.xlsx").to_numpy().T
    assert counts.tolist() == [12, 7, 9]
    assert np.diff(times) / (times[-1] - times[0]) == pytest.approx([10 / 62, 52 / 62])


def test_networkx_holds_a_web(tmp_path):
    (tmp_path / "web.csv").write_text("predator,prey\nvole,grass\nfox,vole\nfox,grass\n")
    table = read_web(tmp_path / "web.csv").to_frame()
    assert sorted(table["species"]) == ["fox", "grass", "vole"]
    assert table["species"][table["producer"]].tolist() == ["grass"]


@pytest.mark.parametrize(
    "command",
    [
        "compare logistic.toml --replicates 40 --seed 1",
        "stability logistic.toml --vary b=0.5:2",
        "census census.csv --below 20 --until 50",
        "phase culture.csv --prey algae --predator rotifers",
        "web pond-links.csv",
    ],
)
def test_matplotlib_draws(command, tmp_path, monkeypatch):
    monkeypatch.chdir(EXAMPLES)
    cli(*command.split(), "--out", tmp_path / "figure.png")
    assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")
