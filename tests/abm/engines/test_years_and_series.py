"""Good and bad years, parameters that follow an expression or a series, and changed processes."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from abm import Forcing, InputError, MesocosmWarning, Model, Process, Pulse, Years, simulate
from abm.models import chain, dormancy, textbook
from analysis import chain_theory, predicted_noise, read_series, solve
from tests.life_cycles import annual, yearly
from tests.support import assert_engines_agree, cli, cli_json, mean_is, share_is, variance_is


def yearly_values(years, **parameters):
    model = annual(0, 0, parameters=parameters, years=years, report=list(parameters))
    runs = simulate(model, until=20, replicates=3000, seed=1)
    return [runs[name] for name in parameters]


@pytest.mark.parametrize(
    ("shape", "mean", "sd"),
    [
        ("beta", 0.9, 0.25),
        ("beta", 0.3, 0.01),
        ("lognormal", 2, 1.5),
        ("gamma", 1, 2),
        ("normal", -1, 2),
    ],
)
def test_years_have_their_mean_and_sd_and_are_independent(shape, mean, sd):
    [values] = yearly_values(Years(sd={"p": sd}, distribution=shape), p=mean)
    assert mean_is(values.ravel(), mean)
    assert variance_is(values.ravel(), sd**2)
    assert mean_is(((values[:, 1:] - mean) * (values[:, :-1] - mean)).ravel(), 0)
    assert shape != "beta" or 0 <= values.min() <= values.max() <= 1


@pytest.mark.parametrize("correlation", [-0.4, 0.35])
def test_the_correlation_is_that_of_the_vital_rates_themselves(correlation):
    shapes = {"s": "beta", "b": "lognormal", "c": "gamma"}
    years = Years(
        sd={"s": 0.2, "b": 1, "c": 1}, distribution=shapes, correlation=[("b", "s", correlation)]
    )
    s, b, c = (x.ravel() for x in yearly_values(years, s=0.85, b=1, c=1))
    assert mean_is((s - 0.85) * (b - 1) / 0.2, correlation)
    assert mean_is((c - 1) * (b - 1), 0)


@pytest.mark.parametrize("weights", [(), (1, 0, 3)])
def test_whole_years_come_from_a_table(weights):
    chances = np.divide(weights or (1, 1, 1), sum(weights) or 3)
    years = Years(table={"s": [0.1, 0.2, 0.6], "b": [1, 2, 6]}, weights=weights)
    s, b = yearly_values(years, s=chances @ [0.1, 0.2, 0.6], b=chances @ [1, 2, 6])
    np.testing.assert_allclose(10 * s, b)
    assert share_is([(b == x).mean() for x in (1, 2, 6)], chances, b.size)


def test_a_parameter_from_a_table_is_its_mean_and_scales_it():
    with pytest.warns(MesocosmWarning, match="b is 2, the mean of its table"):
        model = annual("poisson(b)", parameters={"b": 5}, years=Years(table={"b": [1, 3]}))
    assert model.with_parameters(b=3).years[0].table == {"b": [1.5, 4.5]}
    assert model.parameters == {"b": 2}


def test_a_year_includes_its_last_instant():
    pulses = [
        Pulse("spring", every=1, start=0.5, becomes={"a": {}}, bears={"one": {"a": "b"}}),
        Pulse("autumn", every=1, becomes={"c": {}}, bears={"one": {"c": "b"}}),
    ]
    years = Years(table={"b": [1, 2, 3]})
    model = Model(
        "m",
        populations={"one": 1, "a": 0, "c": 0},
        pulses=pulses,
        years=years,
        size=1,
        report=["b"],
    )
    runs = assert_engines_agree(model, until=30, seed=1)
    assert runs["a"][0, 1:].tolist() == runs["c"][0, 1:].tolist() == runs["b"][0, 1:].tolist()
    assert set(runs["a"][0, 1:]) == {1, 2, 3}


@pytest.mark.parametrize(
    ("years", "message"),
    [
        ({"sd": {"s": 0.1}}, "give the distribution of s"),
        ({"sd": {"s": 0.5}, "distribution": "beta"}, "sd below 0.3"),
        ({"sd": {"b": 0.5}, "distribution": "beta"}, "between 0 and 1"),
        ({"sd": {"z": 0.5}, "distribution": "gamma"}, "unknown parameter 'z'"),
        (
            {"sd": {"b": 6, "s": 3}, "distribution": "lognormal", "correlation": -0.9},
            "only be between",
        ),
        (
            {"sd": {"b": 1, "s": 1, "c": 1}, "distribution": "normal", "correlation": -0.9},
            "at once",
        ),
        ({"table": {"s": [0.9], "b": [1, 3]}}, "a value for every year"),
    ],
)
def test_impossible_years_are_refused(years, message):
    with pytest.raises(InputError, match=message):
        annual("poisson(s * b * c)", parameters={"s": 0.9, "b": 2, "c": 1}, years=Years(**years))


def arrivals(**more):
    processes = [Process("arrival", "-> x", "a")]
    return Model(
        "m", populations={"x": 0}, parameters={"a": 2}, processes=processes, size=1, **more
    )


TIMES, VALUES = [-0.5, 0.25, 1, 1.1, 2.5], [4, 1, 0, 30, 2]
SERIES = {
    "linear": (Forcing(TIMES, VALUES), 2.5, lambda t: np.interp(t, TIMES, VALUES)),
    "step": (
        Forcing(TIMES, VALUES, between="step"),
        3.5,
        lambda t: VALUES[np.searchsorted(TIMES, t) - 1],
    ),
    "repeated": (
        Forcing(TIMES, VALUES, period=3.3),
        9,
        lambda t: np.interp(t, TIMES, VALUES, period=3.3),
    ),
    "expression": ("a * (1 + sin(2 * pi * t))", 2.25, lambda t: 2 + 2 * np.sin(2 * np.pi * t)),
}


@pytest.mark.parametrize("case", SERIES)
def test_a_forced_rate_gives_its_integral(case):
    given, until, rate = SERIES[case]
    model = arrivals(until=until).with_parameters(a=given)
    bends = [t + lap * 3.3 for t in TIMES for lap in range(4) if 0 < t + lap * 3.3 < until]
    expected = quad(rate, 0, until, points=bends)[0]
    assert solve(model).final["x"] == pytest.approx(expected, rel=1e-8)
    assert predicted_noise(model).sd[-1, 0] ** 2 == pytest.approx(expected, rel=1e-4)
    assert mean_is(simulate(model, replicates=4000, every=until, seed=1)["x"][:, -1], expected)
    assert_engines_agree(model, replicates=3, seed=1)


@pytest.mark.slow
@pytest.mark.parametrize("case", SERIES)
def test_leaping_follows_it_too(case):
    model = arrivals(until=SERIES[case][1]).with_parameters(a=SERIES[case][0])
    runs = simulate(model, replicates=300, size=1e5, seed=1, engine="leap")
    assert mean_is(runs.densities[:, -1, 0], solve(model).final["x"])


def test_a_pulse_reads_the_value_that_begins_at_its_time():
    rain = Forcing([0, 1, 2, 3], [9, 2, 3, 1], between="step")
    model = annual("rain", 1, definitions={"rain": rain}, until=3)
    assert simulate(model)["x"][0].tolist() == solve(model)["x"].tolist() == [1, 2, 6, 6]


def test_a_run_cannot_outlast_its_series():
    model = arrivals().with_parameters(a=pd.Series([1.0, 2.0], index=[0, 5]))
    for run in (simulate, solve, lambda m: solve(m, times=[6])):
        with pytest.raises(InputError, match="series for a ends at t=5"):
            run(model)


def test_a_start_that_reads_the_parameter_takes_its_first_value():
    model = yearly({"x": "K / 2"}, {"x": {"x": "1 / K"}}, parameters={"K": 4})
    assert model.with_parameters(K="6 + t").initial == {"x": 3}
    assert model.with_parameters(K=Forcing([0, 100], [8, 1])).initial == {"x": 4}


def test_forcing_says_what_it_cannot_do():
    assert dormancy(K="K / 4").parameters["K"] == 2.5
    with pytest.warns(MesocosmWarning, match="parameter K .* must be above 0"):
        dormancy(K="10 + 12 * sin(t)")
    with pytest.raises(InputError, match="it stands for 10 \\+ t"):
        dormancy(K="10 + t").with_parameters(K=3)
    with pytest.raises(InputError, match="from 1990 to 1991"):
        Forcing([1990, 1991], [1, 2])


def test_forcing_on_the_command_line(tmp_path):
    file = tmp_path / "weather.csv"
    file.write_text(
        "date,rain,temp\n2020-01-01,0,1\n2020-01-03,5,3\n2020-01-04,1,NA\n2020-01-05,2,1\n"
    )
    words = ["show", "immigration-death", "--out", tmp_path / "m.toml"]
    [name, _] = textbook("immigration-death").parameters
    cli(*words, "--series", f"T={file}:temp", "--set", f"{name}=where(t >= 1, 2 * T, 0)")
    assert cli_json("show", tmp_path / "m.toml")["definitions"] == [
        "T = 3 values from t=0 to 4, linear in between",
        f"{name} = where(t >= 1, 2 * T, 0)",
    ]
    assert "Nor does any --set" in cli(*words, "--series", f"T={file}:temp", code=2).stderr


def test_a_process_is_replaced_added_or_dropped():
    doubled = dormancy().with_processes(Process("adult death", "zooplankton ->", each="2 * d1"))
    added = dormancy().with_processes(
        Process("fish", "zooplankton ->", each="F"), parameters={"F": 1}
    )
    for model in (doubled, added):
        assert solve(model).final == pytest.approx(solve(dormancy(d1=2)).final, abs=1e-7)
    dropped = dormancy().with_processes(without="egg death")
    assert solve(dropped).final == pytest.approx(solve(dormancy(d2=0)).final)
    with pytest.raises(InputError, match="Did you mean 'egg death'"):
        dormancy().with_processes(without="egg deaths")


def test_the_theory_of_a_chain_knows_when_it_has_been_changed():
    model = chain()
    with pytest.raises(InputError, match="has been changed"):
        chain_theory(model.with_processes(without=model.processes[-1].name))


def test_blank_first_rows_do_not_shift_a_series_unseen(tmp_path):
    file = tmp_path / "two.csv"
    file.write_text("date,b,d\n2020-01-01,1,\n2020-01-21,2,2\n2020-01-31,3,3\n")
    assert (
        "no value at the file's first"
        in cli("show", "logistic", "--series", f"d={file}:d", code=2).stderr
    )
    with pytest.warns(MesocosmWarning, match="dropped"):
        table = read_series(file, ["d"])
    with pytest.warns(MesocosmWarning, match="no values in the first 20 days"):
        textbook("logistic").with_parameters(d=table)
