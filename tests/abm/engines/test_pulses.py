"""Pulses, litters and random rounding: their distributions, their order, and who they happen to."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from abm import (
    Forcing,
    Individual,
    InputError,
    Intervention,
    Model,
    Noise,
    Population,
    Process,
    Pulse,
    SimulationError,
    Years,
    as_agents,
    simulate,
)
from analysis import simulated_extinction, solve
from tests.life_cycles import annual, with_litters, yearly
from tests.support import assert_engines_agree, mean_is, share_is, variance_is


def last(model, replicates=20_000, until=1, **more):
    runs = simulate(model, until=until, every=until, replicates=replicates, seed=1, **more)
    return runs.counts[:, -1]


def follows(samples, distribution):
    """By the share at or below each of several quantiles."""
    marks = np.unique(distribution.ppf([0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998]))
    return share_is((samples[:, None] <= marks).mean(axis=0), distribution.cdf(marks), len(samples))


@pytest.mark.parametrize(
    ("count", "chance"),
    [(1, 0.3), (47, 0.5), (49, 0.5), (300, 0.737), (1023, 0.02), (1024, 0.009), (1024, 0.011),
     (5000, 0.999), (10**5, 0.4), (10**12, 3e-12), (10**14, 0.25)],
)  # fmt: skip
def test_survivors_are_binomial_at_any_count(count, chance):
    model = yearly({"x": count}, {"x": {"x": "s"}}, parameters={"s": chance})
    assert follows(last(model, 200_000)[:, 0], stats.binom(count, chance))


@pytest.mark.parametrize("count", [1, 7, 10**9])
@pytest.mark.parametrize(
    ("litter", "total"),
    [
        ("poisson(1.2)", lambda n: stats.poisson(1.2 * n)),
        ("binomial(4, 0.3)", lambda n: stats.binom(4 * n, 0.3)),
        ("negative_binomial(2, 0.4)", lambda n: stats.nbinom(0.4 * n, 0.4 / 2.4)),
        ("2.25", lambda n: stats.binom(n, 0.25, loc=2 * n)),
        ("1 + poisson(2)", lambda n: stats.poisson(2 * n, loc=n)),
    ],
)
def test_litters_add_up(litter, total, count):
    assert follows(last(annual(litter, count))[:, 0], total(count))


def test_each_takes_one_chance_and_bears_whatever_its_fate():
    becomes = {"a": {"a": 0.2, "b": 0.5}, "c": {}}
    model = yearly({"a": 30, "b": 5, "c": 4, "d": 0}, becomes, {"a": {"d": 1}, "c": {"d": 2}})
    a, b, c, d = last(model).T
    assert follows(a, stats.binom(30, 0.2))
    assert follows(a + b - 5, stats.binom(30, 0.7))
    assert (c == 0).all()
    assert (d == 38).all()


def test_chances_that_add_up_to_one_lose_nobody():
    model = yearly({"a": 10**14, "b": 0, "c": 0}, {"a": {"a": 0.1, "b": 0.2, "c": 0.7}})
    assert (last(model, 100).sum(axis=1) == 10**14).all()


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_pulses_run_in_order_and_then_interventions(engine):
    model = Model(
        "order",
        populations={"x": 1, "seen": 0},
        interventions=[Intervention("count", every=1, set={"seen": "x"})],
        pulses=[
            Pulse("double", every=1, start=0, bears={"x": {"x": 1}}),
            Pulse("square", at=[0, 1], becomes={"x": {}}, bears={"x": {"x": "x"}}),
        ],
        size=1,
    )
    expected = [[4, 0], [64, 64], [128, 128]]
    assert simulate(model, until=2, engine=engine).counts[0].tolist() == expected
    assert solve(model, until=2).densities.tolist() == expected


def everything():
    return Model(
        "everything",
        populations={"young": 1, "adults": 1, "food": Population(2, pool=True)},
        parameters={"s": 0.7, "b": 1.0, "d": 0.2},
        definitions={"K": Forcing([0, 1.5, 2], [2, 4, 3], period=3)},
        processes=[
            Process(
                "birth", "adults + food -> adults + 2 young", each=0.3, litter="1 + poisson(b)"
            ),
            Process("split", "adults -> young + food", each=0.1, litter="negative_binomial(2, 1)"),
            Process("death", "young ->", each="d * young / K"),
            Process("growth", "-> food", 1),
        ],
        pulses=[
            Pulse("winter", every=1, becomes={"young": {"adults": "s / 2", "food": 0.1}}),
            Pulse("spring", every=1, start=0, bears={"adults": {"young": "binomial(3, s / K)"}}),
            Pulse("rot", at=[0.5], becomes={"food": {"young": 0.1, "food": 0.5}}),
        ],
        years=Years(sd={"s": 0.1, "b": 0.5}, distribution={"s": "beta", "b": "gamma"}),
        noise=[Noise("d", sd=0.3, correlation_time=1)],
        interventions=[
            Intervention("harvest", every=1, remove={"adults": "0.23 * adults"}),
            Intervention("cull", when="young > 2", kill={"young": 0.3}),
        ],
        report=["s", "K"],
        size=20,
        until=5,
    )


@pytest.mark.parametrize("by_tree", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_agents_and_compiled_agree(by_tree, monkeypatch):
    if by_tree:
        monkeypatch.setattr("abm.engines.plan.MOST_PROCESSES_SCANNED", 0)
    runs = assert_engines_agree(everything(), replicates=6, seed=3)
    assert runs.replay(5).counts["adults"] == runs["adults"][5, -1]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.floats(0, 1), st.floats(0, 3), st.integers(0, 40), st.integers(0, 99))
def test_they_agree_with_pulses_alone(s, g, b, start, seed):
    model = yearly(
        {"young": start, "adults": 3},
        {"young": {"young": "s * (1 - g)", "adults": "s * g"}, "adults": {"adults": "s"}},
        {"adults": {"young": "negative_binomial(b / (1 + adults / 30), 2)"}},
        parameters={"s": s, "g": g, "b": b},
    )
    assert_engines_agree(model, until=8, replicates=3, seed=seed)


def test_a_running_model_is_copied_and_goes_on_the_same():
    model = as_agents(everything(), seed=1)
    model.run_until(2.3)
    twins = [model, copy.deepcopy(model), pickle.loads(pickle.dumps(model))]
    for twin in twins:
        twin.run_until(5)
    assert twins[0].counts == twins[1].counts == twins[2].counts


def test_survivors_stay_the_same_agents_and_newborns_have_parents():
    becomes = {"young": {"adults": 0.5}, "adults": {"adults": 0.8}}
    model = as_agents(
        yearly({"young": 50, "adults": 50}, becomes, {"adults": {"young": 2}}), seed=1
    )
    young, adults = ({x.unique_id for x in model.members(name)} for name in ("young", "adults"))
    model.run_until(1)
    assert {x.unique_id for x in model.members("adults")} < young | adults
    assert sorted(x.parent_id for x in model.members("young")) == sorted([*adults, *adults])
    lives = model.life_histories()
    assert set(lives["death_cause"].dropna()) == set(lives["change_cause"].dropna()) == {"year"}


@pytest.mark.parametrize(
    ("litter", "each"),
    [
        ("poisson(2)", stats.poisson(2)),
        ("binomial(3, 0.6)", stats.binom(3, 0.6)),
        ("negative_binomial(2, 0.5)", stats.nbinom(0.5, 0.2)),
        ("1.3", stats.binom(1, 0.3, loc=1)),
    ],
)
def test_each_parent_has_a_litter_of_its_own(litter, each):
    model = as_agents(annual(litter, 8000), seed=1)
    model.run_until(1)
    sizes = np.bincount([x.parent_id for x in model.members("x")], minlength=8001)[1:]
    assert follows(sizes, each)


def test_a_users_own_give_birth_is_called():
    class Marked(Individual):
        generation = 0

        def give_birth(self, population=None):
            child = super().give_birth(population)
            child.generation = self.generation + 1
            return child

    model = as_agents(annual(1, Population(3, agent=Marked)))
    model.run_until(4)
    assert [x.generation for x in model.members("x")] == [4] * 3


def test_litters_of_a_process():
    assert mean_is(last(with_litters(), until=3)[:, 0], np.exp(1.5))
    risk = simulated_extinction(with_litters(), until=4, replicates=20_000, seed=1)
    assert share_is(risk.probability, 0.7939783, 20_000)


def test_a_parent_that_dies_in_giving_birth_is_no_extinction():
    splitting = Process("split", "a -> b", each=1, litter=2)
    model = Model("m", populations={"a": 1, "b": 0}, processes=[splitting], size=1)
    for engine in ("agents", "compiled"):
        assert not simulated_extinction(model, "a+b", replicates=5, engine=engine).probability


def test_each_is_the_rate_times_the_densities_on_the_left():
    def counts(*processes):
        model = Model("m", populations={"x": 2, "y": 1}, processes=processes, size=30)
        return simulate(model, until=2, replicates=3, seed=1, engine="agents", workers=1).counts

    by_each = counts(
        Process("eat", "y + x -> 2 y", each="1 - 0.5"), Process("f", "2 x -> x", each=2)
    )
    whole = counts(
        Process("eat", "y + x -> 2 y", "0.5 * y * x"), Process("f", "2 x -> x", "2 * x^2")
    )
    np.testing.assert_array_equal(by_each, whole)


def rounding(start, **effect):
    item = Intervention("year", every=1, **effect)
    return Model("m", populations={"x": start}, processes=[], interventions=[item], size=1)


def test_amounts_that_depend_on_the_state_are_rounded_without_bias():
    assert mean_is(last(rounding(2, add={"x": "0.2 * x"}), until=10)[:, 0], 2 * 1.2**10)
    assert mean_is(last(rounding(9, set={"x": "0.945 * x"}), until=30)[:, 0], 9 * 0.945**30)
    taken = 10 - last(rounding(10, remove={"x": "0.23 * x"}))[:, 0]
    assert variance_is(taken, 0.3 * 0.7)


def test_a_quota_from_a_census_is_too_but_a_constant_is_not():
    quota = rounding(10, add={"x": 0.4}).with_environment(
        Intervention("census", at=[0], set={"quota": "0.03 * x"}),
        Intervention("harvest", at=[0.5], remove={"x": "quota"}),
        parameters={"quota": 0},
    )
    with pytest.warns(match="rounded to 0"):
        counts = last(quota)[:, 0]
    assert counts.max() == 10
    assert mean_is(counts, 9.7)


@pytest.mark.parametrize("run", ["agents", "compiled", "equations"])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            yearly({"x": 5}, {"x": {"x": "x / 4"}}),
            "one of x becomes x is 1.25, but must be between",
        ),
        (yearly({"x": 5, "y": 0}, {"x": {"x": "x / 10", "y": 0.6}}), "chances of x is 1.1"),
        (annual("poisson(4 - x)"), "mean of the x that x bears is -6"),
        (annual("binomial(x / 4, 0.5)"), "n in the x that x bears is 2.5, but must be whole"),
    ],
)
def test_impossible_values_stop_the_run_and_are_named(model, message, run):
    with pytest.raises(SimulationError, match=f"pulse 'year'.*{message}"):
        solve(model) if run == "equations" else simulate(model, engine=run)


def test_a_share_of_nobody_is_no_error():
    model = yearly({"f": 1, "m": 1}, {"f": {}, "m": {}}, {"f": {"f": "poisson(m / (f + m))"}})
    assert not assert_engines_agree(model, until=4, seed=1).counts[0, -1].any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: yearly({"a": 1, "b": 1}, {"a": {"a": 0.6, "b": 0.5}}), "chances of a is 1.1"),
        (lambda: yearly({"a": 1}, {"a": {"c": 0.5}}), "unknown population 'c'"),
        (lambda: yearly({"a": 1}, {"a": 0.5}), "who gives rise to whom"),
        (lambda: yearly({"a": 1}, {"a": {"a": "beta(1, 2)"}}), "use Years"),
        (lambda: annual("normal(2, 1)"), "does not give whole numbers"),
        (lambda: annual("0.5 * poisson(2)"), "not multiplied"),
        (lambda: annual("2^poisson(2)"), "not multiplied"),
        (lambda: annual("binomial(3)"), r"binomial\(n, p\)"),
        (lambda: annual("poison(3)"), "Did you mean 'poisson'"),
        (lambda: Pulse("p", becomes={"a": {}}), "exactly one of: at, every"),
        (lambda: Process("p", "a ->", each=1, litter=2), "has none"),
        (lambda: Process("p", "-> a", each=1), "someone on the left"),
        (lambda: Process("p", "a ->", 1, each=1), "not both"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_the_names_of_distributions_are_still_free():
    assert last(annual("poisson(gamma * beta)", parameters={"gamma": 0, "beta": 2}), 2).max() == 0


def in_all_three(model, **settings):
    runs = assert_engines_agree(model, seed=1, **settings)
    assert solve(model, times=runs.times).densities == pytest.approx(runs.counts[0])
    return runs.counts[0]


@pytest.mark.parametrize("parts", [3, 12, 52, 10])
def test_times_that_differ_by_rounding_are_one_instant(parts):
    model = Model(
        "steps",
        populations={"one": 1, "steps": 0, "seen": 0, "copied": 0},
        pulses=[
            Pulse("step", every=f"1 / {parts}", bears={"one": {"steps": 1}}),
            Pulse("look", every=f"2 / {parts}", becomes={"seen": {}}, bears={"steps": {"seen": 1}}),
        ],
        interventions=[Intervention("copy", every=1 / parts, set={"copied": "steps"})],
        size=1,
    )
    _, steps, seen, copied = in_all_three(model, until=120 / parts, every=1 / parts).T
    assert steps.tolist() == copied.tolist() == list(range(121))
    assert seen.tolist() == (steps // 2 * 2).tolist()


@pytest.mark.parametrize(
    ("parts", "season", "a_year"),
    [
        (10, "mod(t, 1) < 0.3", 3),
        (10, "mod(t, 1) <= 0.3", 4),
        (12, "mod(t, 1) == 5 / 12", 1),
        (12, "floor(12 * mod(t, 1))", 66),
        (12, Forcing(np.arange(12) / 12, range(12), between="step", period=1), 66),
    ],
)
def test_a_pulse_on_the_edge_of_a_season(parts, season, a_year):
    pulse = Pulse("step", every=1 / parts, bears={"one": {"x": "season"}})
    model = Model(
        "m", populations={"one": 1, "x": 0}, pulses=[pulse], definitions={"season": season}, size=1
    )
    assert in_all_three(model, until=20, every=1)[:, 1].tolist() == list(
        range(0, 21 * a_year, a_year)
    )


@pytest.mark.parametrize(
    "effects",
    [
        {"remove": {"a": "0.3 * a"}, "add": {"b": "0.3 * a"}},
        {"remove": {"a": "0.3 * a"}, "add": {"b": "0.1 * a", "c": "0.2 * a"}},
        {"set": {"a": "0.7 * a"}, "add": {"b": "0.3 * a"}},
        {"set": {"a": "0.7 * a", "b": "b + 0.3 * a"}},
    ],
)
def test_a_translocation_loses_nobody(effects):
    move = Intervention("move", every=1, **effects)
    model = Model(
        "m", populations={"a": 3, "b": 0, "c": 0}, processes=[], interventions=[move], size=1
    )
    counts = last(model, until=3)
    assert (counts.sum(axis=1) == 3).all()
    assert mean_is(counts[:, 0], 3 * 0.7**3)
    assert_engines_agree(model, until=3, replicates=5, seed=1)


def test_nothing_happens_between_pulses():
    assert in_all_three(annual(2, 1), until=2, every=0.5)[:, 0].tolist() == [1, 1, 2, 2, 4]
