"""Individuals with traits, ages and delays, against answers that are known exactly."""

import numpy as np
import pytest
from scipy import stats

from abm import Intervention, Model, Population, Pulse, SimulationError, Trait, simulate
from abm.models import dormancy, evolving_chemostat, textbook
from analysis import chance_of_reaching, exact_extinction, simulated_extinction, snapshots, sweep
from tests.support import assert_engines_agree, close, mean_is, model_of, share_is, variance_is
from tests.traits import (
    birth,
    blowflies,
    death,
    everything,
    gompertz,
    maturing,
    named,
    selected,
    voles,
)

FEW = {"seed": 1, "workers": 1, "engine": "agents"}
# A test of a whole distribution has the same chance of a false alarm as one of a mean.
UNLIKELY = 2 * stats.norm.sf(4)


def last(model, name="voles", **settings):
    return simulate(model, **FEW | settings)[name][:, -1]


def individuals(model, until, **settings):
    runs = simulate(model, until=until, every=until, **FEW | settings)
    return snapshots(runs).to_frame().query("time > 0")


def test_senescence():
    alive = last(gompertz(size=20_000), until=5, every=5, engine="compiled", replicates=50)
    assert share_is(alive.mean() / 20_000, 0.529308, 10**6)


@pytest.mark.slow
def test_growth_and_loss_with_an_age_of_maturity():
    runs = simulate(maturing(), until=16, every=8, replicates=200, seed=1)
    rates = np.log(runs["voles"][:, 2] / runs["voles"][:, 1]) / 8
    assert mean_is(rates, 0.352606)
    # A line of 60 is lost with a chance below 1e-11.
    reached = chance_of_reaching(maturing(size=1), 60, size=1, until=200, replicates=40_000, seed=1)
    assert share_is(1 - reached.probability, 0.643469, 40_000)


@pytest.mark.slow
def test_selection_on_a_trait_that_is_inherited_exactly():
    runs = simulate(selected(d=0.5), until=6, every=2, replicates=4000, seed=1)
    times = runs.times[1:]
    assert mean_is(runs["voles"][:, 1:], 100 * np.exp(-0.5 * times) * np.expm1(times) / times)


@pytest.mark.slow
def test_blowflies_cycle():
    runs = simulate(blowflies(size=20_000), until=60, every=0.01, seed=1)
    times, adults = runs.times[3000:], runs["adults"][0, 3000:] / 20_000
    rises = times[1:][(adults[:-1] < 3) & (adults[1:] >= 3)]
    # The counts' own noise is about one part in a hundred and fifty.
    assert np.diff(rises).mean() == pytest.approx(5.506, rel=0.005)
    assert (adults.min(), adults.max()) == pytest.approx((1.040, 6.167), rel=0.03)


@pytest.mark.slow
def test_the_trait_branches_only_if_competition_is_narrow():
    narrow, wide = (simulate(textbook("branching", s=s), replicates=40, seed=1) for s in (0.4, 1.2))
    counts, variances = narrow["animals"][:, -1], narrow["variance(animals.x)"][:, -1]
    # Three runs of IBMPopSim had 1,022 to 1,057 individuals, and variances of 0.33 to 0.38.
    assert close([1022, 1057], counts.mean(), counts.std())
    assert close([0.33, 0.38], variances.mean(), variances.std())
    assert wide["variance(animals.x)"][:, -1].max() < 0.1 * variances.min()


@pytest.mark.slow
def test_with_all_individuals_alike_it_is_the_plain_model():
    plain = model_of({"x": 1}, ("x -> 2 x", "2 * x"), ("x ->", "x"), ("2 x -> x", "x^2"), size=6)
    pairs = ("2 voles -> voles", {"each": "x * other.x * (age >= 0)"})
    alike = voles(birth("2 * x"), death("x * mean(voles.x)"), pairs, traits={"x": 1}, size=6)
    risk = simulated_extinction(alike, until=10, replicates=100_000, seed=1).probability
    assert share_is(risk, exact_extinction(plain, until=10).probability, 100_000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "settings"),
    [
        (lambda **x: evolving_chemostat(defended=1, mutation=0.2, **x), {"size": 60, "until": 2}),
        (lambda **x: dormancy(switch="intake", **x), {"size": 8, "until": 4}),
    ],
    ids=["chemostat", "dormancy"],
)
def test_released_models_and_their_versions_with_traits_have_one_distribution(make, settings):
    agents = simulate(make(), replicates=1500, every=1, seed=1, **settings).counts[:, -1]
    traits = simulate(make(traits=True), replicates=30_000, every=1, seed=2, **settings)
    assert traits.engine == "compiled"
    assert mean_is(agents, traits.counts[:, -1].mean(axis=0))
    assert stats.ks_2samp(agents, traits.counts[:, -1], axis=0).pvalue.min() > UNLIKELY


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(founders of adults|not inherited)")
def test_both_engines_have_the_same_individuals():
    compiled = assert_engines_agree(everything(), replicates=20, seed=3)
    agents = simulate(everything(), replicates=20, seed=3, engine="agents")
    assert snapshots(compiled, 7).to_frame().equals(snapshots(agents, 7).to_frame())
    adults = compiled.replay(7).members("adults")
    assert np.mean([adult.x for adult in adults]) == pytest.approx(
        compiled["mean(adults.x)"][7, -1]
    )
    rarely = simulate(everything(), replicates=20, seed=3, every=3, until=9)
    np.testing.assert_array_equal(rarely.counts[:, :3], compiled.counts[:, ::100])
    risks = [
        simulated_extinction(everything(), "owls", below=3, replicates=20, seed=3, engine=engine)
        for engine in ("agents", "compiled")
    ]
    assert 0 < risks[0].probability == risks[1].probability
    assert risks[0].to_frame().equals(risks[1].to_frame())


def test_a_population_that_outgrows_its_first_tables():
    doubling = voles(("voles -> 2 voles", {"after": 1}), size=3)
    assert last(doubling, until=17, engine="compiled", replicates=2).tolist() == [3 * 2**17] * 2


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        ("uniform(1, 3)", stats.uniform(1, 2)),
        ("normal(1, 2)", stats.norm(1, 2)),
        ("normal(0, 1) - normal(0, 1)", stats.norm(0, 2**0.5)),
        ("lognormal(1, 0.5)", stats.lognorm(0.5, scale=np.e)),
        ("gamma(0.3, 2)", stats.gamma(0.3, scale=2)),
        ("gamma(5, 2)", stats.gamma(5, scale=2)),
        ("beta(0.5, 3)", stats.beta(0.5, 3)),
        ("-log(uniform(0, 1))", stats.expon),
    ],
)
def test_draws(draw, expected):
    drawn = individuals(voles(death(0), traits={"x": draw, "y": draw}, size=4000), 1)
    assert stats.kstest(drawn["x"], expected.cdf).pvalue > UNLIKELY
    assert close(stats.spearmanr(drawn["x"], drawn["y"]).statistic, 0, 4000**-0.5)


def test_a_fixed_delay_ends_on_time_however_it_adds_up():
    runs = simulate(
        voles(("voles -> 2 voles", {"after": 0.1}), size=2), until=0.7, every=0.1, **FEW
    )
    assert runs["voles"][0].tolist() == [2 * 2**k for k in range(8)]
    runs = simulate(
        voles(("voles -> 2 voles", {"after": "1 / 3"}), size=2), until=2, every=1, **FEW
    )
    assert runs["voles"][0].tolist() == [2, 16, 128]


def test_deaths_and_other_delays_compete_with_a_wait():
    stage = {"adults": 0, "lost": 0}
    ends = ("voles -> adults", {"after": "uniform(0, 2)"}), ("voles -> lost", {"after": 1})
    counts = simulate(
        voles(*ends, death(1), others=stage, size=10_000), until=2, every=2, **FEW
    ).counts
    assert share_is(counts[0, -1] / 10_000, [0, (1 - np.exp(-1)) / 2, np.exp(-1) / 2], 10_000)


def test_those_who_die_as_others_hatch_are_no_extinction():
    turnover = ("voles -> eggs", {"after": 1}), ("owls -> voles", {"after": 1})
    model = voles(*turnover, others={"eggs": 0, "owls": 1}, size=3)
    assert simulated_extinction(model, "voles", until=1.5, replicates=2, **FEW).probability == 0


def test_of_two_of_one_kind_the_first_goes():
    model = voles(
        ("2 voles -> voles", {"each": "50 * (x < other.x)"}), traits={"x": "uniform(0, 1)"}
    )
    frame = snapshots(simulate(model, until=200, every=200, **FEW)).to_frame()
    assert frame.query("time > 0")["x"].tolist() == [frame["x"].max()]


@pytest.mark.filterwarnings("ignore:.*is never used")
def test_a_change_of_stage_keeps_age_and_traits_and_does_not_mutate():
    x = {"x": Trait("uniform(0, 1)", offspring="x + 1")}
    adults = {"adults": Population(0, traits=x | {"y": "x + age"})}
    frame = snapshots(
        simulate(
            voles(("voles -> adults", {"after": 1}), traits=x, others=adults),
            until=3,
            every=3,
            **FEW,
        )
    ).to_frame()
    before, after = (frame[frame["time"] == time].sort_values("x") for time in (0, 3))
    assert after["x"].tolist() == before["x"].tolist()
    assert set(after["age"]) == {3}
    np.testing.assert_allclose(after["y"], after["x"] + 1)


def test_a_parent_and_its_newborn_can_share_one_draw():
    division = {
        "after": 1,
        "set": {"new": {"mass": "mass * beta(2, 2)"}, "mass": "mass - new.mass", "age": 0},
    }
    cells = individuals(voles(("voles -> 2 voles", division), traits={"mass": 1}, size=4), 5.5)
    assert (len(cells), set(cells["age"]), cells["mass"].sum()) == (128, {0.5}, pytest.approx(4))


def test_sexual_inheritance_halves_the_variance():
    x = Trait("normal(0, 1)", offspring="(x + other.x) / 2")
    young = {"young": Population(0, traits={"x": x})}
    model = voles(
        ("2 voles -> 2 voles + young", {"each": 0.2}), traits={"x": x}, others=young, size=10_000
    )
    born = individuals(model, 1).query("population == 'young'")
    assert variance_is(born["x"], 0.5)


def test_pulses_and_kills_select():
    winter = Pulse(
        "winter", at=[1], becomes={"voles": {"voles": "x"}}, bears={"voles": {"voles": "1 - x"}}
    )
    cull = Intervention("cull", at=[2], kill={"voles": "age >= 2"})
    model = voles(traits={"x": "uniform(0, 1)"}, pulses=[winter], interventions=[cull], size=6000)
    frame = snapshots(simulate(model, until=2, every=1, **FEW)).to_frame()
    assert mean_is(frame.query("time == 1 and age == 1")["x"], 2 / 3)
    assert mean_is(frame.query("time == 2")["x"], 1 / 3)


def test_the_mean_of_nobody_matters_only_where_it_is_not_multiplied_by_them():
    prey = {"prey": Population(0.05, traits={"y": 1})}
    eaten = ("prey ->", {"each": 9})
    assert np.isnan(
        last(voles(eaten, birth("mean(prey.y) * prey"), others=prey), "mean(prey.y)", until=3)
    )
    with pytest.raises(SimulationError, match="mean or variance of prey, of which there are none"):
        last(voles(eaten, birth("mean(prey.y)"), others=prey), until=3)


def test_a_running_sum_leaves_no_trace():
    sizes = {"x": "binomial(1, 0.5) * lognormal(0, 3)"}
    model = voles(death("9 * (x > 0)"), birth("sqrt(sum(voles.x)) * (t > 9)"), traits=sizes)
    assert last(model, "variance(voles.x)", until=10) == 0


@pytest.mark.parametrize(
    ("process", "more", "message"),
    [
        (death("age^-0.5"), {}, "no finite bound .* voles.age runs from 0.*`after`"),
        (death("1 / (x - 0.5)^2"), {}, "no finite bound .*voles.x runs from"),
        (death("x - 0.5"), {}, "'p0' has a rate that is negative"),
        (death("1 - age"), {}, "'p0' has a rate that is negative"),
        (("voles ->", {"after": "normal(0, 1)"}), {}, "has the delay -.*max"),
        (birth(1, set={"new.x": "log(x - 1)"}), {}, "would get an undefined value as its x"),
        (birth(1, set={"new.x": "normal(0, -1) > 0"}), {}, "an argument of it is impossible"),
        (("voles ->", {"after": "1 / t"}), {}, "has the delay inf.*fixed on joining"),
        (birth(1, litter="poisson(-x)"), {}, "litter"),
        (birth("5 * x"), {"max_count": 500}, "grew past the limit of 500"),
    ],
)
def test_what_cannot_go_on_is_explained(process, more, message):
    with pytest.raises(SimulationError, match=message):
        last(voles(process, traits={"x": "uniform(0, 1)"}), until=5, **more)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "message"),
    [
        (("voles -> voles", {"after": 0, "set": {"x": "x + 1"}}), "zero again and again"),
        (
            ("2 voles -> voles", {"each": "exp(80 * (x * other.x - abs(x * other.x)) - 9)"}),
            "candidates in a row came to nothing",
        ),
    ],
)
def test_nothing_hangs(process, message):
    with pytest.raises(SimulationError, match=message):
        last(voles(process, traits={"x": "uniform(0, 1)"}), until=5, engine="compiled")


def test_a_hazard_without_a_bound_that_nobody_lives_to_meet():
    assert last(voles(death("1 / (2 - age)"), size=50), until=3) == 0


def test_those_who_age_fastest_are_not_the_oldest():
    model = voles(death("0.01 * exp(b * age)"), traits={"b": "lognormal(-2, 1)"}, size=300)
    alive = stats.lognorm(1, scale=np.exp(-2)).expect(
        lambda b: np.exp(-0.01 * np.expm1(30 * b) / b), ub=3
    )
    assert share_is(last(model, until=30, every=30, replicates=4).mean() / 300, alive, 1200)


def test_a_bound_that_only_the_ranges_lack():
    model = voles(death("1 / (x^2 - 2 * x + 2)"), traits={"x": "3 * binomial(1, 0.5)"}, size=2000)
    assert share_is(last(model, until=1)[0] / 2000, (np.exp(-1 / 2) + np.exp(-1 / 5)) / 2, 2000)


def test_a_variance_keeps_its_digits_beside_a_large_mean():
    model = voles(death("variance(voles.x)"), traits={"x": "1e9 + 2 * binomial(1, 0.5)"}, size=2000)
    assert share_is(last(model, until=1)[0] / 2000, np.exp(-1), 2000)


def test_a_borrowed_rule_of_inheritance_brings_its_limits():
    mutating = {"x": Trait(0, offspring="normal(x, 1)", minimum=0)}
    eggs = {"eggs": Population(0, traits={"x": 0})}
    model = voles(("voles -> voles + eggs", {"each": 1}), traits=mutating, others=eggs)
    assert individuals(model, 1)["x"].min() == 0


def test_snapshots_have_later_stages_and_what_is_defined_by_age():
    model = voles(
        ("voles -> adults", {"after": 1}), others={"adults": 0}, definitions={"L": "2 * age"}
    )
    assert individuals(model, 3)[["population", "L"]].drop_duplicates().to_numpy().tolist() == [
        ["adults", 6]
    ]


def test_delays_that_end_together_read_the_state_before_the_first():
    laying = ("voles -> eggs", {"after": 1, "litter": "6 - 4 * voles"})
    assert last(voles(laying, others={"eggs": 0}, size=50), "eggs", until=1) == 100


@pytest.mark.parametrize("engine", ["agents", pytest.param("compiled", marks=pytest.mark.slow)])
def test_a_delay_reads_the_state_once_all_have_joined(engine):
    stages = ("eggs -> voles", {"after": 1}), ("voles ->", {"after": "1 + 2 * voles"})
    runs = simulate(
        voles(*stages, start=0, others={"eggs": 1}), until=4, every=0.5, **FEW | {"engine": engine}
    )
    assert runs["voles"][0].tolist() == [0, 0, *[100] * 6, 0]


@pytest.mark.parametrize(
    ("litter", "lifetime"), [("age >= 0.3", 3), ("age > 0.3", 2), ("age == 0.1", 1)]
)
def test_ties_are_exact_whenever_an_individual_was_born(litter, lifetime):
    life = (
        ("voles -> voles + eggs", {"after": 0.1, "litter": litter}),
        ("voles -> dead", {"after": 0.5}),
    )
    model = voles(*life, ("-> voles", {"rate": "t < 3"}), start=0, others={"eggs": 0, "dead": 0})
    [[_, eggs, dead]] = simulate(model, until=4, **FEW).counts[:, -1]
    assert eggs == lifetime * dead > 0


def test_a_comparison_does_not_hide_the_mean_of_nobody():
    nobody = {"owls": Population(0, traits={"y": 1})}
    with pytest.raises(SimulationError, match="of which there are none"):
        last(voles(death("where(mean(owls.y) > 1, 1, 2)"), others=nobody), until=1)
    assert last(voles(death("where(owls > 0, mean(owls.y) > 1, 0)"), others=nobody), until=1) == 100


def test_a_sweep():
    model = Model(
        "m",
        populations={"x": 1},
        parameters={"T": 1},
        processes=named(("x ->", {"after": "T"})),
        size=3,
    )
    risks = sweep(model, {"T": [1, 3]}, until=2, replicates=2, **FEW).to_frame()
    assert risks["estimate"].tolist() == [1, 0]
