"""The equations of traits, ages and delays: against closed forms, and against the individuals."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from abm import (
    InputError,
    Intervention,
    MesocosmWarning,
    Population,
    Pulse,
    SimulationError,
    Trait,
    simulate,
)
from abm.models import textbook
from analysis import compare, snapshots, solve
from analysis.structured import refining
from tests.support import close, logistic
from tests.traits import birth, blowflies, death, gompertz, maturing, selected, voles


def assert_solves(model, name, times, expected):
    """To within the error that it states, or the solver's own."""
    solution = solve(model, times=times)
    assert solution.grid_error < 0.01
    np.testing.assert_allclose(solution[name], expected, rtol=max(solution.grid_error, 1e-4))


def test_senescence():
    assert solve(gompertz(), until=5).final["voles"] == pytest.approx(0.529308, abs=5e-7)


@pytest.mark.slow
def test_growth_with_an_age_of_maturity():
    earlier, later = solve(maturing(), times=[15, 20])["voles"]
    assert np.log(later / earlier) / 5 == pytest.approx(0.352606, abs=1e-5)


def test_selection():
    times = np.array([1.0, 10])
    assert_solves(selected(0.5), "voles", times, np.exp(-times / 2) * np.expm1(times) / times)
    assert_solves(selected(0.5), "mean(voles.x)", times, 1 / -np.expm1(-times) - 1 / times)


@pytest.mark.slow
def test_blowflies():
    solution = solve(blowflies(), until=60, every=0.005)
    times, adults = solution.times[7000:], solution["adults"][7000:]
    rises = times[1:][(adults[:-1] < 3) & (adults[1:] >= 3)]
    assert np.diff(rises).mean() == pytest.approx(5.506, abs=0.002)
    assert (adults.min(), adults.max()) == pytest.approx((1.040, 6.167), abs=0.001)


@pytest.mark.slow
def test_the_trait_branches_only_if_competition_is_narrow():
    narrow, wide = (solve(textbook("branching", s=s), times=[500, 1000]) for s in (0.4, 1.2))
    assert narrow["variance(animals.x)"][-1] > 0.5
    assert wide["variance(animals.x)"][-1] < 0.02


def test_a_wandering_trait_gets_the_room_that_it_needs():
    # A random walk's mean and variance grow with its steps.
    walk = ("voles -> voles", {"each": 2, "set": {"x": "normal(x + 0.3, 0.2)"}})
    model = voles(walk, death("0 * x"), traits={"x": 0})
    assert_solves(model, "mean(voles.x)", [5], 10 * 0.3)
    assert_solves(model, "variance(voles.x)", [5], 10 * (0.3**2 + 0.2**2))


def test_a_trait_of_whole_numbers_is_followed_exactly():
    meals = ("voles -> voles", {"each": 1, "set": {"n": "n + 1"}})
    assert_solves(
        voles(meals, death("n == 2"), traits={"n": 0}), "voles", [3], _left_of_three_meals(3)
    )


def _left_of_three_meals(time):
    def third(start):
        """From the second meal at `start`: still waiting, or safely past it."""
        return np.exp(-2 * (time - start)) + -np.expm1(-2 * (time - start)) / 2

    return stats.poisson.cdf(1, time) + quad(lambda s: stats.gamma.pdf(s, 2) * third(s), 0, time)[0]


def test_a_cohort_ends_its_fixed_wait_at_one_instant():
    doubling = voles(("voles -> 2 voles", {"after": 0.7}), death(0.2))
    times = np.array([0.69, 0.7, 2.09, 2.1])
    assert_solves(doubling, "voles", times, np.array([1, 2, 4, 8]) * np.exp(-0.2 * times))


def test_a_drawn_delay():
    model = voles(("voles -> adults", {"after": "gamma(3, 0.5)"}), others={"adults": 0})
    assert_solves(model, "adults", [1, 3], stats.gamma.cdf([1, 3], 3, scale=0.5))


def test_with_all_alike_they_are_the_plain_equations():
    flood = Intervention("flood", rate=0.3, kill={"x": 0.5})
    cull = Intervention(
        "cull", when="x > 0.8", remove={"x": 0.4}, set={"b": "b + 0.1"}, at_start=False
    )
    plain = logistic().with_initial(x=0.1).with_environment(flood, cull)
    aged = plain.with_traits("x", c=1)
    times = [1.3, 4.1, 7.7]
    assert_solves(aged, "x", times, solve(plain, times=times)["x"])


WANDERING = Trait("uniform(0.5, 1)", offspring="normal(x, 0.1)", minimum=0, maximum=1.5)
ADULTS = {"adults": 0}
# Without any effect of one on another, the mean of the individuals is the equations' exactly.
LINEAR = {
    "age through stages": voles(
        ("voles -> adults", {"each": 1}),
        ("adults -> adults + voles", {"each": "1.5 * (age < 2.3)", "litter": "poisson(1.2)"}),
        ("adults ->", {"after": "max(3 - age, 0.1)"}),
        others=ADULTS,
        age="uniform(0, 1)",
    ),
    "a trait sets the delay": voles(
        ("voles -> 2 voles", {"after": "0.5 + x"}),
        death("0.3 * (1 + sin(t))"),
        traits={"x": WANDERING},
    ),
    "competing delays": voles(
        ("voles -> adults", {"after": "lognormal(0, 0.5)"}),
        ("voles -> 2 voles", {"after": 0.8}),
        ("adults -> 2 voles", {"each": 0.5}),
        ("-> voles", {"rate": "0.5 * (mod(t, 1) < 0.25)"}),
        others=ADULTS,
    ),
    "selection by pulses": voles(
        death("0.1 * age"),
        traits={"x": WANDERING},
        pulses=[Pulse("year", every=1, bears={"voles": {"voles": "poisson(x * (age >= 2))"}})],
        interventions=[
            Intervention("cull", every=1.5, kill={"voles": "0.5 * (x > 0.8)"}, add={"voles": 0.2}),
        ],
    ),
    "a delay that follows the season": voles(
        ("voles -> adults", {"after": "1 + 0.5 * cos(t)"}),
        ("adults -> adults + voles", {"each": 1}),
        others=ADULTS,
    ),
    "division resets the age": voles(
        birth("2 * age", set={"age": 0}), death("0.1 * floor(age * 2)")
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LINEAR)
def test_the_mean_of_a_linear_model(name):
    runs = simulate(LINEAR[name], until=4.2, every=0.7, size=1000, replicates=500, seed=1)
    solution = solve(LINEAR[name], times=runs.times)
    error = runs.densities.std(axis=0) / np.sqrt(500) + solution.grid_error * solution.densities / 4
    assert solution.grid_error < 0.01
    assert close(runs.densities.mean(axis=0), solution.densities, error + 1e-9)


@pytest.mark.slow
def test_pairs_with_sexual_inheritance_follow_their_equations():
    x = Trait("normal(1, 0.3)", offspring="normal((x + other.x) / 2, 0.2)")
    mating = ("2 voles -> 3 voles", {"each": "2 * exp(-(x - other.x)^2) / voles"})
    model = voles(mating, death("x^2 + sum(voles.x^2)"), traits={"x": x})
    result = compare(simulate(model, size=5000, until=3, replicates=30, seed=1), tolerance=0.01)
    assert result.parts_at is None
    assert "does not cover traits" in result.remarks[-1]


@pytest.mark.slow
def test_a_sample_without_its_rare_rescues_is_no_departure():
    model, settings = textbook("rescue"), {"size": 50, "replicates": 20, "every": 1, "workers": 1}
    found = [compare(simulate(model, seed=seed, **settings), explain=False) for seed in range(20)]
    # At 5% each, five or more of twenty have a chance of 0.3%.
    assert sum(result.gaps["animals"].detectable for result in found) < 5


TWO = {"x": "uniform(0, 1)", "y": "uniform(0, 2)"}


@pytest.mark.slow
def test_compare_finds_that_a_second_trait_is_the_cause():
    with pytest.warns(MesocosmWarning, match="founders' mean of voles.y"):
        result = compare(
            simulate(voles(birth("x"), death("y"), traits=TWO), until=3, replicates=200, seed=1)
        )
    assert result.reason == "beyond the equations"
    assert "mean of voles.y" in result.explanation


def test_traits_that_do_not_matter_or_vary_leave_nothing_out():
    model = voles(birth("x * c"), traits={"mark": "normal(0, 1)", "c": 1, "x": "uniform(0, 1)"})
    assert_solves(model, "voles", [2], np.expm1(2) / 2)
    with pytest.raises(InputError, match="do not follow mean"):
        solve(model, until=1)["mean(voles.mark)"]


@pytest.mark.parametrize(
    "risk",
    ["18.25 * exp(-365 * age)", "10 * (age > 0.5 and age < 0.505)"],
    ids=["at birth", "later"],
)
@pytest.mark.slow
def test_a_brief_risk_is_followed_or_refused(risk):
    model = voles(("-> voles", {"rate": 1}), death(risk), start=0)

    def alive(age):
        hazard = 1 - np.exp(-365 * age) if "exp" in risk else np.clip((age - 0.5) / 0.005, 0, 1)
        return np.exp(-0.05 * hazard)

    assert_solves(model, "voles", [2], quad(alive, 0, 2, points=[0.02, 0.5, 0.505])[0])
    with pytest.raises(InputError, match="span of ages that is too short"):
        solve(model, until=200)


@pytest.mark.slow
def test_selection_that_reaches_the_end_of_a_tail_is_not_taken_for_a_limit():
    with pytest.warns(MesocosmWarning, match="far tail of a draw"):
        solve(voles(birth("2 + 0.1 * x"), death(2), traits={"x": "normal(0, 1)"}), until=80)


@pytest.mark.slow
def test_a_trait_that_keeps_a_time():
    model = voles(("-> voles", {"rate": 1}), death("t - x"), traits={"x": "t"}, start=0)
    assert_solves(model, "voles", [2], quad(lambda age: np.exp(-(age**2) / 2), 0, 2)[0])


def test_a_cohort_that_joins_at_an_instant_waits_by_the_state_after_it():
    stages = ("eggs -> voles", {"after": 1}), ("voles ->", {"after": "1 + 2 * voles"})
    assert_solves(voles(*stages, start=0, others={"eggs": 1}), "voles", [3.9, 4], [1, 0])


@pytest.mark.slow
@pytest.mark.parametrize(("litter", "lifespan"), [(1, 3), ("age >= 2", 3.5)])
def test_ties_that_cohorts_cannot_order_are_refused(litter, lifespan):
    def eggs(litter, lifespan):
        laying = ("voles -> voles + eggs", {"after": 1, "litter": litter})
        life = laying, ("voles ->", {"after": lifespan}), ("-> voles", {"rate": "t < 1"})
        return solve(voles(*life, start=0, others={"eggs": 0}), until=5).final["eggs"]

    with pytest.raises(InputError, match="cannot tell which is first"):
        eggs(litter, lifespan)
    if litter == 1:
        assert eggs("age > 1.5", 3.2) == pytest.approx(2, rel=1e-3)


def test_a_trait_that_changes_by_factors():
    growth = ("voles -> voles", {"each": 5, "set": {"m": "m * 1.1"}})
    model = voles(growth, death("0 * m"), traits={"m": "uniform(1, 2)"})
    assert_solves(model, "mean(voles.m)", [0, 10], 1.5 * np.exp([0, 5]))
    mutation = ("voles -> voles", {"each": 1, "set": {"m": "m * lognormal(0, 0.2)"}})
    model = voles(mutation, death("0 * log(m)"), traits={"m": 1})
    assert_solves(model, "mean(voles.m)", [20], np.exp(20 * np.expm1(0.02)))


def test_a_delay_in_whole_days():
    model = voles(("voles -> adults", {"after": "poisson(3)"}), others={"adults": 0})
    assert_solves(model, "adults", [0, 1, 2.5, 5], stats.poisson.cdf([0, 1, 2.5, 5], 3))


def test_births_that_stop_at_a_ceiling():
    model = voles(birth("2 * (voles < 1)"), death("0.5 + 0 * age"), start=0.2)
    assert_solves(model, "voles", [1, 4], [0.2 * np.exp(1.5), 1])


def test_a_grid_that_is_too_coarse_is_said_to_be(monkeypatch):
    monkeypatch.setattr(refining, "_MOST_WORK", 3e5)
    with pytest.warns(MesocosmWarning, match="to judge by the finest grids"):
        solve(
            voles(birth("40 * exp(-(60 * (x - 0.51))^2)"), traits={"x": "uniform(0, 1)"}), until=1
        )
    monkeypatch.setattr(refining, "_MOST_WORK", 1e3)
    with pytest.raises(SimulationError, match="finer grid than can be afforded"):
        solve(blowflies())


@pytest.mark.parametrize(
    ("process", "error", "message"),
    [
        (("voles ->", {"after": "gamma(2, 1 + voles)"}), InputError, "is drawn, and also depends"),
        (("voles ->", {"after": "normal(1, 1)"}), InputError, "can be negative"),
        (death("x - 0.5"), SimulationError, "'p0' has a rate or chance that is impossible"),
    ],
)
def test_refusals(process, error, message):
    with pytest.raises(error, match=message):
        solve(voles(process, traits={"x": "uniform(0, 1)"}), until=1)


def test_pictures_of_individuals():
    others = {"owls": Population(1, traits={"x": "poisson(2)"}, age="uniform(0, 5)")}
    model = voles(birth(1), death("age"), others=others, size=50)
    seen = snapshots(simulate(model, until=2, engine="agents", seed=1), every=0.5)
    assert seen.plot().collections[0].get_array().sum() == 5 * 50
    widths = [bar.get_width() for bar in seen.plot_ages().patches]
    assert sum(map(abs, widths)) == len(seen.to_frame().query("time == 2"))
    assert "owls.x" in str(seen)
    with pytest.raises(InputError, match="unknown trait 'y'"):
        seen.plot(trait="y")


@pytest.mark.parametrize("shape", [0.1, 0.5])
def test_nobody_is_shared_across_a_threshold(shape):
    burden = f"where(uniform(0, 1) < 0.6, 0, gamma({shape}, 1))"
    assert_solves(voles(death("x > 0"), traits={"x": burden}), "voles", [4], 0.6 + 0.4 * np.exp(-4))


def test_a_grid_that_creeps_towards_the_answer_is_not_trusted():
    with pytest.warns(MesocosmWarning, match="may be out by"):
        solution = solve(voles(death("x^0.05"), traits={"x": "gamma(0.1, 10)"}), until=4)
    assert solution.grid_error > 0.5


@pytest.mark.parametrize(
    ("start", "step", "ready", "steps"),
    [(0, "x + 0.1", "x >= 1", 10), (0, "x + 0.1", "x > 0.3", 4), (1, "x - 1 / 12", "x <= 0", 12)],
)
def test_steps_land_on_round_values(start, step, ready, steps):
    growth = ("voles -> voles", {"each": 2, "set": {"x": step}})
    model = voles(growth, death(f"5 * ({ready})"), traits={"x": start})
    waiting = stats.gamma(steps, scale=0.5)
    time = waiting.mean()
    alive = waiting.sf(time) + quad(lambda u: waiting.pdf(u) * np.exp(5 * (u - time)), 0, time)[0]
    assert solve(model, until=time).final["voles"] == pytest.approx(alive, rel=1e-3)
    runs = simulate(model, size=2000, until=time, seed=1, engine="agents")
    assert close(runs.densities[0, -1, 0], alive, np.sqrt(alive * (1 - alive) / 2000))


@pytest.mark.parametrize(("rate", "left"), [("3 * (age > 2)", -3), ("3 * max(age - 2, 0)", -1.5)])
def test_an_empty_stage_that_fills_from_an_age_on(rate, left):
    model = voles(("voles -> adults", {"each": rate}), others=ADULTS)
    assert_solves(model, "adults", [3], 1 - np.exp(left))


@pytest.mark.slow
def test_a_cycle_time_that_is_inherited():
    model = voles(("voles -> 2 voles", {"after": "x"}), traits={"x": "uniform(0.5, 1.5)"})
    cycle_times = np.linspace(0.5, 1.5, 2_000_001)
    assert_solves(model, "voles", [1.2], (2 ** np.floor(1.2 / cycle_times)).mean())
