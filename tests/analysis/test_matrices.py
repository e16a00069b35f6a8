"""Projection matrices, from files as people save them."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm import InputError, MesocosmWarning, simulate
from analysis import projection_matrix, solve
from tests.life_cycles import LOGGERHEAD, TURTLES
from tests.support import ROOT, cli, cli_json, close, mean_is

RAIL = [[0, 0, 0.5], [0.6, 0, 0], [0, 0.7, 0.82]]
DATA = Path(os.environ.get("MESOCOSM_TEST_DATA", "missing")) / "matrices"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="MESOCOSM_TEST_DATA has no matrices")


def test_loggerheads():
    result = projection_matrix(LOGGERHEAD, start=TURTLES)
    assert result.growth_rate == pytest.approx(0.945031, abs=5e-7)
    values = [1, 1.400668, 5.995523, 115.8445, 568.7809, 507.3730, 587.6693]
    assert result.reproductive_values == pytest.approx(values, rel=5e-7)
    assert sum(solve(result.model).final.values()) == pytest.approx(70.6513, abs=5e-5)


@needs_data
def test_killer_whales():
    result = projection_matrix(DATA / "killer-whale.csv")
    assert (result.growth_rate, result.generation_time) == pytest.approx(
        (1.025441, 23.692048), abs=5e-7
    )
    assert result.reproductive_values[-1] == 0


@needs_data
def test_mountain_golden_heather():
    files = sorted(DATA.glob("hudsonia-*.csv"))
    result = projection_matrix(files, offspring="seedlings", stays="seed")
    assert result.yearly_growth_rates == pytest.approx(
        [0.959344, 1.009809, 0.845312, 1.018320], abs=5e-7
    )
    assert result.stochastic_growth_rate == pytest.approx(-0.03660, abs=5e-5)
    with pytest.raises(InputError, match="1985.csv: the chances of surviving from medium"):
        projection_matrix(files, stays="seed")


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.05, 1), st.floats(0.1, 5)), min_size=2, max_size=8))
def test_leslie_matrices_keep_to_the_life_table(ages):
    survival, births = np.transpose(ages)
    matrix = np.diag(survival[:-1], -1)
    matrix[0, 1:] = births[1:]
    result, age = projection_matrix(matrix), np.arange(1, len(ages) + 1)
    expected = np.cumprod(np.r_[1, survival[:-1]]) * matrix[0]
    mothers = expected * result.growth_rate**-age
    assert mothers.sum() == pytest.approx(1)
    assert result.generation_time == pytest.approx(mothers @ age)
    assert result.net_reproductive_rate == pytest.approx(expected.sum())
    assert result.elasticities[0] == pytest.approx(mothers / (mothers @ age), abs=1e-9)


def test_the_stochastic_growth_of_years_that_differ_by_a_factor():
    result = projection_matrix(np.multiply(RAIL, 0.5), RAIL, weights=[1, 3])
    expected = np.log(projection_matrix(RAIL).growth_rate) + np.log(0.5) / 4
    assert result.stochastic_growth_rate == pytest.approx(expected, abs=1e-9)


def test_the_individuals_grow_at_the_stochastic_rate():
    lean = [[0, 0, 2], [0.1, 0, 0], [0, 0.9, 0.5]]
    result = projection_matrix(RAIL, lean, start=[10**12] * 3)
    totals = simulate(result.model, until=120, every=20, replicates=4000, seed=1).counts.sum(axis=2)
    assert mean_is(np.log(totals[:, -1] / totals[:, 1]) / 100, result.stochastic_growth_rate)
    other = projection_matrix(RAIL, lean, seed=1)
    assert close(
        other.stochastic_growth_rate,
        result.stochastic_growth_rate,
        np.ptp(other.stochastic_growth_interval) / 2.8,
    )


@pytest.mark.parametrize(
    ("text", "stages"),
    [
        ("0,0,.5\n.6,0,0\n0,.7,.82\n", "stage1 stage2 stage3"),
        ("a,b,c\n0,0,.5\n.6,0,0\n0,.7,.82\n", "a b c"),
        ("a,0,0,.5\nb,.6,0,0\nc,0,.7,.82\n", "a b c"),
        ("to/from;a;b;c\na;;-;0,5\nb;0,6;;\nc;;0,7;0,82\n", "a b c"),
        ('"","V1","V2","V3"\n"1",0,0,0.5\n"2",0.6,0,0\n"3",0,0.7,0.82\n', "stage1 stage2 stage3"),
        (",0,1,2\n0,0,0,.5\n1,.6,0,0\n2,0,.7,.82\n", "stage0 stage1 stage2"),
        ("0,1,2\n0,0,.5\n.6,0,0\n0,.7,.82\n", "stage0 stage1 stage2"),
        (
            "\ufeffTable 2. Rails,,,\n,c,a,b\na,1/2,0,0\nb,0,.6,0\nc,.82,0,.7\nSource: none,,,\n",
            "a b c",
        ),
        (
            "  0.0000  0.0000  0.5000\n  0.6000  0.0000  0.0000\n  0.0000  0.7000  0.8200\n",
            "stage1 stage2 stage3",
        ),
    ],
)
def test_files(text, stages, tmp_path):
    (tmp_path / "m.csv").write_text(text, encoding="utf-8")
    result = projection_matrix(tmp_path / "m.csv")
    np.testing.assert_array_equal(result.matrix, RAIL)
    assert result.stages == tuple(stages.split())


def test_tables_are_matched_by_name():
    table = pd.DataFrame(RAIL, list("abc"), list("abc"))
    result = projection_matrix(table, table.loc[list("acb"), list("bca")])
    np.testing.assert_allclose(result.matrix, RAIL)
    with pytest.raises(InputError, match="begin with the same stage"):
        projection_matrix(table, table.iloc[::-1])


def test_adults_in_the_first_row_are_queried():
    with pytest.warns(MesocosmWarning, match="put the newborns' stage first"):
        projection_matrix([[0.85, 0.5], [0.4, 0]])


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([[0, 2, 1], [0.5, 0.6, 0], [0, 0.5, 0.9]], {}, "from stage2 add up to 1.1"),
        (LOGGERHEAD.T, {}, "transpose"),
        ([[0, 1, 2], [0.5, 0, 0]], {}, "square"),
        ([[0, -1], [0.5, 0]], {}, "row 1, column 2 is -1"),
        (RAIL, {"start": [1, 2]}, "each of 3 stages"),
        (RAIL, {"start": [1, 2.5, 1]}, "whole number"),
        (RAIL, {"offspring": 4}, "at most 3"),
        (RAIL, {"births": np.ones((3, 3))}, "cannot exceed"),
    ],
)
def test_refusals(matrix, options, message):
    with pytest.raises(InputError, match=message):
        projection_matrix(matrix, **options)


def test_a_first_entry_that_may_be_survival_is_queried():
    seeds = [[0.5, 2], [0.2, 0.6]]
    with pytest.warns(MesocosmWarning, match="taken as births"):
        assert projection_matrix(seeds).births[0, 0] == 0.5
    for options in ({"stays": 1}, {"births": [[0, 2], [0, 0]]}):
        assert projection_matrix(seeds, **options).survival[0, 0] == 0.5


def test_what_is_not_defined_is_nan_or_said():
    twins = projection_matrix(np.kron(np.eye(2), [[0, 2], [0.5, 0.5]]), offspring=3)
    assert np.isnan(twins.stable_stages).all()
    assert "cycle for ever" in str(projection_matrix([[0, 4], [0.5, 0]]))


def test_two_commands_give_a_risk(tmp_path):
    file, saved = ROOT / "docs" / "examples" / "rail.csv", tmp_path / "rail.toml"
    facts = cli_json("matrix", file, "--start", "6,4,10", "--save-model", saved, "--out", tmp_path)
    assert np.sum(facts["elasticities"]) == pytest.approx(sum(facts["stable_stages"])) == 1
    assert (tmp_path / "matrix.png").is_file()
    q = np.zeros(3)
    for _ in range(50):
        q = np.array(
            [0.4 + 0.6 * q[1], 0.3 + 0.7 * q[2], (0.18 + 0.82 * q[2]) * np.exp(0.5 * (q[0] - 1))]
        )
    risk = cli_json("extinction", saved, "--method", "exact")["probability"]
    assert risk == pytest.approx(np.prod(q ** [6, 4, 10]))
    assert "stochastic growth rate" in cli("matrix", file, file).stdout


@pytest.mark.parametrize("ages", [2, 4])
def test_cohorts_that_never_mix(ages):
    years = [
        np.diag([s] * (ages - 1), -1) + np.diag([b], ages - 1) for s, b in ((0.3, 9), (0.6, 1))
    ]
    expected = ((ages - 1) * np.log(0.3 * 0.6) + np.log(9)) / 2 / ages
    assert projection_matrix(years).stochastic_growth_rate == pytest.approx(expected, abs=1e-9)


def test_germination_is_no_birth():
    matrix = [[0.4, 0, 20], [0.05, 0, 1], [0, 0.2, 0.5]]
    with pytest.warns(MesocosmWarning, match="0.4 to stage1 and 0.05 to stage2 is taken as births"):
        projection_matrix(matrix, offspring=2)
    assert not projection_matrix(matrix, offspring=2, stays=1).births[:, 0].any()


def test_a_growth_rate_of_those_past_breeding_is_pointed_out():
    with pytest.warns(MesocosmWarning, match="no longer breed.*at 0.7"):
        result = projection_matrix([[0, 0.28, 0], [0.5, 0.5, 0], [0, 0.3, 0.95]])
    assert result.model.initial["stage3"] == 0
