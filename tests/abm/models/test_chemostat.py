"""The chemostat paper's equations and conditions are typed here a second time."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.signal import find_peaks

from abm import (
    Individual,
    InputError,
    Model,
    Population,
    Process,
    SimulationError,
    as_agents,
    simulate,
)
from abm.models import chemostat, dormancy, evolving_chemostat
from analysis import lags, replicate_cycles, simulated_extinction, solve, stability
from analysis.attractors.equilibria import classify
from analysis.attractors.search import Search
from tests.support import assert_engines_agree, close, drift_of, mean_is

positive = st.floats(0.05, 5)
FIGURE_2 = chemostat(g=2.58, kb=0.03, mu=1)


def clones(_, state, m=4.78, k=(0.2, 0.054), p=(0.06, 1), g=3.69, kb=0.21, mu=0):
    S, *x, y = state
    uptake, Q = m * S / np.add(k, S) * x, np.dot(p, x)
    return [
        1 - S - uptake.sum(),
        *(uptake - g * np.multiply(p, x) * y / (kb + Q) - x),
        y * (g * Q / (kb + Q) - 1 - mu),
    ]


@given(
    st.tuples(*[positive] * 4),
    st.fixed_dictionaries(dict.fromkeys(("m", "g", "kb", "mu"), positive)),
    positive,
)
def test_the_equations_are_the_papers(state, values, k):
    one, two = chemostat(k=k, **values), chemostat(k=[k, 1], p=[0.3, k], **values)
    for model, own in ((one, {"k": [k], "p": [1]}), (two, {"k": [k, 1], "p": [0.3, k]})):
        x = np.array(state[: len(model.populations)])
        np.testing.assert_allclose(drift_of(model, x), clones(0, x, **values, **own), atol=1e-11)


@pytest.mark.parametrize("model", [chemostat(mu=0.1), chemostat(3)], ids=["one", "three"])
def test_both_engines_give_equal_counts(model):
    assert_engines_agree(model, size=150, until=10, replicates=3, seed=1)


def test_the_total_relaxes_to_one():
    solution = solve(chemostat(), until=5)
    np.testing.assert_allclose(
        solution.densities.sum(axis=1), 1 - 0.2 * np.exp(-solution.times), rtol=1e-8
    )


@settings(max_examples=25)
@given(st.floats(1.2, 8), st.floats(0.01, 0.8), st.floats(1.1, 6), st.floats(0.02, 0.8))
def test_conditions_6_and_7_against_the_eigenvalues(m, k, g, kb):
    x = kb / (g - 1)
    assume(abs(k / (m - 1) + x - 1) > 1e-2 and abs(k / (m - 1) - 1) > 1e-2)
    search = Search(chemostat(m=m, k=k, g=g, kb=kb))
    points = search.points(np.zeros(0))
    assert len(points) == 1 + (k / (m - 1) < 1) + (k / (m - 1) + x < 1)
    if len(points) == 3:
        S, _, y = points[0]
        assert points[0][1] == pytest.approx(x)
        assert m * S / (k + S) - g * y / (kb + x) == pytest.approx(1)
        np.testing.assert_allclose(points[1], [k / (m - 1), 1 - k / (m - 1), 0])
        unstable = m * k / (k + 1 - x - y) ** 2 < g * y / (kb + x) ** 2
        assert classify(search.dynamics, points[0]).stable == (not unstable)


def test_the_defaults():
    found = stability(chemostat())
    np.testing.assert_allclose(
        found.equilibria[0].densities, [0.655251, 0.078067, 0.266682], atol=5e-7
    )
    np.testing.assert_allclose(
        found.equilibria[0].eigenvalues, [0.442853 + 1.547237j, 0.442853 - 1.547237j, -1], atol=1e-6
    )
    result = lags(chemostat(), "algae", "rotifers")
    assert result.linear == pytest.approx(1.2920, abs=5e-5)
    assert [result.period, result.peak, found.cycles[0].period] == pytest.approx(
        [6.771, 1.547, 6.771], abs=5e-4
    )
    assert len(result.plot().lines) == 2


def test_figure_2():
    result = lags(FIGURE_2, "algae", "rotifers")
    assert (result.linear, result.peak) == (0, pytest.approx(4.075, abs=5e-4))
    assert result.period == pytest.approx(25.14, abs=5e-3)
    assert result.cycle.lowest["algae"] == pytest.approx(2.8e-7, abs=5e-9)
    assert not np.imag(stability(FIGURE_2).equilibria[0].eigenvalues).any()
    assert (
        simulated_extinction(
            FIGURE_2, "rotifers", size=2000, until=60, replicates=30, seed=1
        ).probability
        == 1
    )


@pytest.mark.slow
def test_two_clones_are_in_antiphase():
    def from_peaks(solution):
        late = solution.times > solution.times[-1] - 100
        times, algae = solution.times[late], solution["algae1"][late] + solution["algae2"][late]
        prey, predator = (
            times[find_peaks(algae)[0]],
            times[find_peaks(solution["rotifers"][late])[0]],
        )
        period = np.diff(predator).mean()
        return period, (predator[predator > prey[3]][0] - prey[3]) / period * 2 * np.pi

    # The approach is slow: around t=650 the cycle still has the period 10.94 and the peak lag 2.66.
    assert from_peaks(solve(chemostat(2), until=650, every=0.005)) == pytest.approx(
        (10.94, 2.66), abs=0.015
    )
    result = lags(chemostat(2), ["algae1", "algae2"], "rotifers")
    assert result.fourier == pytest.approx(3.08, abs=5e-3)
    assert (result.period, result.peak) == pytest.approx((10.761, 2.770), abs=1e-3)
    start = result.cycle._orbit[0]
    np.testing.assert_allclose(
        solve_ivp(clones, (0, result.period), start, rtol=1e-11, atol=1e-13).y[:, -1],
        start,
        rtol=1e-6,
    )


def test_noisy_replicates_have_the_cycles_period_and_lag():
    model = chemostat(g=2.1)
    exact = lags(model, "algae", "rotifers")
    found = replicate_cycles(
        simulate(model, size=20_000, until=80, every=0.25, replicates=12, seed=1),
        "algae",
        "rotifers",
    )
    assert found.cycling == 12
    assert close(
        [found.period, found.lag],
        [exact.period, exact.fourier],
        [np.ptp(found.period_interval) / 4.4, np.ptp(found.lag_interval) / 4.4],
    )
    assert np.ptp(found.lag_interval) < 0.05


START = {"nutrient": 0.3, "rotifers": 0.3}


def same_distribution(first, second):
    """Whether means and mean squares agree, by time and population."""
    return all(
        close(
            a.mean(axis=0), b.mean(axis=0), np.sqrt(a.var(axis=0) / len(a) + b.var(axis=0) / len(b))
        )
        for a, b in ((first * 1.0, second * 1.0), (first**2.0, second**2.0))
    )


@pytest.mark.parametrize("defended", [0, 0.5])
@pytest.mark.slow
def test_individuals_with_fixed_traits_behave_as_clones(defended):
    settings = {"size": 100, "until": 1.5, "every": 0.5, "workers": 1}
    model = evolving_chemostat(mutation=0, defended=defended).with_initial(START)
    agents = simulate(model, replicates=250, seed=1, **settings)
    assert agents.engine == "agents"

    def plain(g):
        counts = simulate(
            chemostat(2 if defended else 1, g=g).with_initial(START),
            replicates=20_000,
            seed=2,
            **settings,
        ).counts
        return np.stack([counts[..., 0], counts[..., 1:-1].sum(axis=-1), counts[..., -1]], axis=-1)

    assert same_distribution(agents.counts, plain(3.69))
    assert not same_distribution(agents.counts, plain(3.69 * 1.15))


def test_palatability_is_inherited_and_mutates():
    ungrazed = evolving_chemostat(defended=0, mutation=0.1).with_initial(rotifers=0)
    model = as_agents(ungrazed, size=300, seed=1)
    model.run_until(3)
    traits = [cell.palatability for cell in model.members("algae")]
    assert 0.06 <= min(traits) < 0.5 < max(traits) == 1
    assert len(set(traits)) < len(traits) / 2
    assert model.totals["palatability"] == pytest.approx(sum(traits))
    with pytest.raises(InputError, match="only the agents engine"):
        simulate(evolving_chemostat(), engine="compiled")


class Ageing(Individual):
    def frailty(self):
        return self.age / 4


def ageing(ceiling):
    death = Process("death", "x ->", "x", ceiling=ceiling, chance=Ageing.frailty)
    return Model("m", populations={"x": Population(3000, agent=Ageing)}, processes=[death])


def test_a_chance_that_depends_on_age_is_exact():
    # The hazard is 2 age, so the chance of living to t is exp(-t²).
    runs = simulate(ageing("8 * x"), until=2, every=0.5, seed=1)
    survival = np.exp(-(runs.times**2))
    assert close(runs["x"][0], 3000 * survival, np.sqrt(3000 * survival * (1 - survival)))
    with pytest.raises(SimulationError, match="'death' has the chance 1.* between 0 and 1"):
        simulate(ageing("0.1 * x"), until=9, seed=1)


def test_a_mothers_own_meals_decide_her_eggs():
    model = as_agents(dormancy(switch="intake"), size=50, seed=1)
    mother, cell = model.members("zooplankton")[0], model.members("phytoplankton")[0]
    hungry = mother.chance_of_birth()
    assert mother.intake == pytest.approx(0.4 / 1.3)
    mother.graze(cell)
    assert mother.intake == pytest.approx(0.4 / 1.3 + 0.5) == mother.give_birth().intake
    assert hungry < 0.01 < 0.5 < mother.chance_of_birth() == 1 - mother.chance_of_laying()
    model.run_until(10)
    assert {"birth", "laying"} <= set(model.life_histories().birth_cause)


@pytest.mark.slow
def test_hatching_that_rises_with_food():
    # With nothing else happening, an egg hatches at the rate alpha P / P_hatch.
    model = dormancy(hatching="food", r=0, c=0, d1=0, d2=0, alpha=0.5).with_initial(
        phytoplankton=10
    )
    assert mean_is(simulate(model, until=1, replicates=500, seed=1)["eggs"][:, -1], 20 / np.e)
