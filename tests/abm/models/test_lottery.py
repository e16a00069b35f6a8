"""The paper's map is typed here a second time."""

import gc
import weakref

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mesa.discrete_space import Grid

from abm import InputError, MesocosmWarning, as_agents, simulate
from abm.declaration.base import members
from abm.models import Plant, classic_lottery, lottery
from analysis import (
    coexistence,
    compare,
    equilibrium_noise,
    extinction_risk,
    invasion_rates,
    predicted_noise,
    simulated_extinction,
    snapshots,
    solve,
    stability,
)
from analysis.lattice.snapshots import clumping
from tests.support import assert_engines_agree, close, mean_is, variance_is


@st.composite
def lotteries(draw):
    count, K = draw(st.integers(1, 4)), draw(st.sampled_from([0.5, 1, 2]))

    def each(low, high):
        return np.array(draw(st.lists(st.floats(low, high), min_size=count, max_size=count)))

    seeds, a = each(0.1, 9), each(0.1, 9)
    chosen = {"q": draw(st.floats(0.01, 0.99)), "x_in": draw(st.floats(0, 5)), "delta": each(0, 1)}
    model = lottery(count, K=K, lambda_=seeds, a=a, c=each(0, 0.99) * a / seeds, **chosen)
    patches = np.floor(each(0, 1) * 36 / count)
    return model.with_initial(
        dict(zip(model.species, patches * K / 36, strict=True)), nutrient=draw(st.floats(0, 50))
    )


def one_year(model, N, S):
    delta, seeds, a, c = (
        np.array([model.parameters[name] for name in members(model, group)])
        for group in ("delta", "lambda", "a", "c")
    )
    K, q, x_in = (model.parameters[name] for name in ("K", "q", "x_in"))
    beta = seeds * S / (a + S)
    V = K - ((1 - delta) * N).sum()
    C = (beta * N).sum() / V if V > 1e-12 else 0
    recruits = V * C / (1 + C) * beta * N / (beta * N).sum() if C > 1e-200 else 0
    return [*((1 - delta) * N + recruits), ((K * S - (c * beta * N).sum()) * q + x_in) / K]


def assert_within_bounds(model, densities):
    """Propositions 3 and 4."""
    K, q, x_in = (model.parameters[name] for name in ("K", "q", "x_in"))
    assert densities.min() >= 0
    assert densities[..., :-1].sum(axis=-1).max() <= K * (1 + 1e-12)
    assert densities[..., -1].max() <= max(model.initial["nutrient"], x_in / (K * (1 - q))) * (
        1 + 1e-12
    )


@given(lotteries())
def test_the_map_is_the_papers_and_stays_bounded(model):
    densities = solve(model, until=40).densities
    np.testing.assert_allclose(
        densities[1], one_year(model, densities[0, :-1], densities[0, -1]), rtol=1e-9, atol=1e-11
    )
    assert_within_bounds(model, densities)


@settings(max_examples=40)
@given(
    lotteries(),
    st.sampled_from([None, 0, 1, 2, 3]),
    st.booleans(),
    st.sampled_from([None, 0, 0.4, 1]),
    st.integers(0, 99),
)
@pytest.mark.slow
def test_the_engines_agree_and_individuals_stay_bounded(model, radius, torus, mixing, seed):
    model = model.with_parameters(radius=radius, torus=torus, mixing=mixing)
    runs = assert_engines_agree(model, size=36 / model.parameters["K"], until=8, seed=seed)
    assert_within_bounds(model, runs.densities)
    np.testing.assert_array_equal(runs.replay(0).lattice(), snapshots(runs).lattices[-1])


@pytest.mark.parametrize(
    "options", [{}, {"radius": 1, "torus": False}, {"years": None, "radius": 2}]
)
def test_the_engines_agree_in_fluctuating_years(options):
    model = classic_lottery(3, beta_sd=0.8, delta_sd=0.5, **options)
    runs = assert_engines_agree(model, size=42, until=40, replicates=3, seed=1)
    np.testing.assert_array_equal(runs.replay(2).lattice(), snapshots(runs, 2).lattices[-1])
    stopped = [
        simulated_extinction(
            model, any_of=model.species, below=4, size=42, replicates=5, seed=1, engine=e
        )
        for e in ("agents", "compiled")
    ]
    np.testing.assert_array_equal(stopped[0].times, stopped[1].times)


@pytest.mark.parametrize(
    ("x_in", "expected"),
    [
        (0.5, [0, 0.869012, 2.713915]),
        (1.5, [0.506298, 0.385174, 6]),
        (2.5, [0.910956, 0, 8.300502]),
    ],
)
def test_the_table(x_in, expected):
    np.testing.assert_allclose(
        solve(lottery(x_in=x_in), until=3000).densities[-1], expected, atol=5e-7
    )
    [point] = [point for point in stability(lottery(x_in=x_in)).equilibria if point.stable]
    np.testing.assert_allclose(point.densities, expected, atol=5e-7)
    assert x_in != 1.5 or abs(point.eigenvalues[0]) == pytest.approx(0.93785, abs=5e-6)


@pytest.mark.parametrize(("x_in", "stable"), [(0.024, True), (0.026, False)])
def test_bare_ground_is_stable_while_no_species_replaces_itself(x_in, stable):
    bare = stability(lottery(x_in=x_in)).equilibria[-1]
    assert bare.densities.tolist() == [0, 0, pytest.approx(10 * x_in)]
    assert bare.stable == stable == (2 * 10 * x_in / (1 + 10 * x_in) < 0.4)


def test_who_can_coexist():
    [(low, high)] = coexistence(lottery(), {"x_in": np.linspace(0.1, 3, 12)}).ranges
    # At either end the nutrient is 6, where both have the same seeds per death, and one species is alone.
    beta, cover = 12 / 7, 0.506298 + 0.385174
    assert [low, high] == pytest.approx([0.6 + 0.9 * c * beta * cover for c in (0.2, 1)], abs=2e-6)
    three = stability(lottery(lambda_=[4, 2, 2.4], a=[8, 1, 3], c=[1, 0.2, 0.5]))
    assert not any(point.densities.all() for point in three.equilibria)
    constant = invasion_rates(classic_lottery(beta=[1.2, 1]))
    assert list(constant.rates.values()) == pytest.approx(
        np.log([0.8 + 0.2 * 1.2, 0.8 + 0.2 / 1.2])
    )
    assert not constant.coexist
    assert stability(classic_lottery(beta=[1, 2], delta=[0.1, 0.2])).equilibria[0].kind == "neutral"


def test_the_storage_effect():
    result = invasion_rates(classic_lottery(beta=[1.2, 1], beta_sd=0.7))
    z, weights = np.polynomial.hermite_e.hermegauss(60)
    for name, ratio in (("species1", 1.2), ("species2", 1 / 1.2)):
        expected = np.average(np.log(0.8 + 0.2 * ratio * np.exp(0.7 * 2**0.5 * z)), weights=weights)
        assert close(result.rates[name], expected, np.ptp(result.intervals[name]) / 4.19)
    assert result.coexist
    assert not invasion_rates(classic_lottery(beta=[1.2, 1], beta_sd=0.7, delta=1)).coexist


@pytest.mark.parametrize(
    "model", [lottery(), classic_lottery(beta_sd=0.7, delta_sd=0.5)], ids=lambda m: m.name
)
def test_a_500_by_500_lattice_matches_the_map(model):
    runs = simulate(model, size=500**2, until=60, seed=1)
    predicted = predicted_noise(model, size=500**2, until=60)
    assert close(runs.densities[0], predicted.equations, predicted.sd + 1e-12)
    wrong = model.with_parameters(delta1=model.parameters["delta1"] * 1.03)
    assert not close(runs.densities[0], solve(wrong, until=60).densities, predicted.sd + 1e-12)


def test_the_maps_variance_and_the_shift_of_its_mean():
    runs = simulate(lottery(), size=1600, until=120, every=20, replicates=1500, seed=1)
    predicted = predicted_noise(lottery(), size=1600, until=120, every=20)
    assert variance_is(runs.densities[:, 1:], predicted.sd[1:] ** 2)
    np.testing.assert_allclose(
        equilibrium_noise(lottery(), size=1600).sd, predicted.sd[-1], rtol=1e-2
    )
    assert "approximation holds" in compare(runs).remarks[-1]
    small = simulate(lottery(), size=100, until=4, replicates=100_000, seed=1).densities[:, 1:]
    predicted = predicted_noise(lottery(), size=100, until=4)
    assert mean_is(small[..., :2], (predicted.equations + predicted.shift)[1:, :2])
    assert not mean_is(small[..., :2], predicted.equations[1:, :2])


@pytest.mark.parametrize("options", [{"radius": 6}, {"radius": 11, "torus": False}])
def test_a_neighbourhood_that_covers_the_lattice_is_global_dispersal(options):
    local, anywhere = (
        snapshots(simulate(m, size=144, until=30, seed=1)).lattices
        for m in (lottery(**options), lottery())
    )
    np.testing.assert_array_equal(local, anywhere)


def test_plants_are_agents_on_a_grid_and_fall_near_their_parents():
    model = as_agents(lottery(radius=1, torus=False), size=100, seed=1)
    assert isinstance(model.grid, Grid)
    places = {}
    for _ in range(6):
        places |= {plant.unique_id: plant for plant in model.agents}
        model.step()
    assert all(type(plant) is Plant and plant.cell.agents == [plant] for plant in model.agents)
    recruits = [plant for plant in model.agents if plant.parent_id]
    assert {plant.age for plant in recruits} <= set(range(6))
    for plant in recruits:
        parent = places[plant.parent_id]
        assert parent.species == plant.species
        assert np.abs(np.subtract(parent.cell.coordinate, plant.cell.coordinate)).max() <= 1
    assert set(model.life_histories().death_cause.dropna()) == {"death"}
    references = weakref.ref(model), weakref.ref(model.grid.cell_klass)
    del model, places, recruits, plant, parent
    gc.collect()
    gc.collect()
    assert [reference() for reference in references] == [None, None]


@pytest.mark.parametrize("engine", ["agents", "compiled"])
def test_edge_cases(engine):
    def final(model, size=16, until=10**12):
        return simulate(model, size=size, until=until, seed=1, engine=engine).counts[0, -1].tolist()

    full = {"species1": 0.5, "species2": 0.5}
    assert final(lottery(delta=0).with_initial(full))[:2] == [8, 8]
    assert final(lottery().with_initial(species1=0, species2=0)) == [0, 0, pytest.approx(15)]
    assert sum(final(lottery(delta=0))[:2]) == 16
    assert sorted(final(classic_lottery(delta=1))) == [0, 16]
    assert final(lottery(radius=1, mixing=0.5).with_initial(species1=1, species2=0), size=1)[
        :2
    ] == [0, 0]
    # A year without seed: annuals die out, and nothing is divided by zero.
    assert final(lottery(delta=1).with_initial(nutrient=0), until=1) == [0, 0, 1.5]
    assert final(classic_lottery(beta=0)) == [0, 0]
    assert solve(classic_lottery(beta=0, delta=1), until=2).densities[-1].tolist() == [0, 0]
    with pytest.warns(MesocosmWarning, match="rounded"):
        assert sum(final(lottery(delta=0).with_initial(full), size=9)[:2]) == 9


def test_replicates_and_extinction_times():
    runs = simulate(lottery(), size=16, until=300, replicates=600, seed=1, every=1)
    np.testing.assert_array_equal(
        simulate(lottery(), size=16, until=300, every=7, replicates=9, seed=1, workers=1).counts[
            :, :-1
        ],
        runs.counts[:9, ::7],
    )
    times = extinction_risk(runs, "species1").times
    np.testing.assert_array_equal(runs["species1"] == 0, runs.times >= times[:, None])
    assert runs.to_frame().dtypes.map(str).tolist() == [
        "int64",
        "float64",
        "int64",
        "int64",
        "float64",
    ]
    assert compare(runs).reason == "extinction"


def test_clumping_and_pictures(tmp_path):
    stripes = np.repeat([[1, 2]], 50, axis=1).repeat(100, axis=0)
    assert clumping(stripes, torus=True) == pytest.approx(0.98, abs=1e-3)
    assert clumping(np.indices((10, 10)).sum(axis=0) % 2, torus=False) < -0.9
    mixed, clumped = (
        snapshots(simulate(lottery(radius=r), until=60, seed=1), every=2) for r in (None, 1)
    )
    assert mean_is(mixed.clumping, 0)
    assert clumped.clumping[-1] > 10 * mixed.clumping.std()
    np.testing.assert_array_equal(clumped.plot(time=3).images[0].get_array(), clumped.lattices[1])
    snapshots(simulate(lottery(), until=2, seed=1)).animate(tmp_path / "film.gif")
    from PIL import Image

    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lottery(c=[2, 0.2]), r"lambda1 \* c1 must be below a1"),
        (lambda: lottery(q=1), "above 0 and below 1"),
        (lambda: lottery(q=0), "above 0 and below 1"),
        (lambda: lottery().with_initial(species1=0.8), "more plants than patches"),
        (lambda: lottery(delta=[0.1, 0.2, 0.3], a=[8, 9]), "a takes one number or a list of 3"),
        (lambda: lottery(radius=1.5), "radius must be a whole number"),
        (lambda: lottery(raduis=1), "Did you mean 'radius'"),
        (lambda: simulate(lottery(), every=0.5), "whole years"),
        (lambda: simulate(lottery(), size=1e9), "patches"),
        (lambda: simulated_extinction(lottery(), "nutrient"), "is a density"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(InputError, match=message):
        call()
