"""The chain's equations and the web's catalogue are typed here a second time."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm import InputError, as_agents, simulate
from abm.models import Consumer, EnergyPacket, Link, Producer, chain, web
from abm.models.energy import forms
from analysis import (
    energy_budget,
    extinction_risk,
    packet_routes,
    simulated_extinction,
    solve,
    stability,
)
from analysis.equations.dynamics import Dynamics
from tests.support import assert_engines_agree, close, drift_of, mean_is

positive = st.floats(0.1, 5)


def drift(model, state):
    return drift_of(model, np.array(state, dtype=float))


@given(positive, *[st.tuples(*[positive] * n) for n in (3, 4, 4)])
def test_the_chain_is_the_papers(phi, alpha, delta, N):
    expected = [
        phi - delta[0] * N[0] - alpha[0] * N[0] * N[1],
        alpha[0] * N[0] * N[1] - delta[1] * N[1] - alpha[1] * N[1] * N[2],
        alpha[1] * N[1] * N[2] - delta[2] * N[2] - alpha[2] * N[2] * N[3],
        alpha[2] * N[2] * N[3] - delta[3] * N[3],
    ]
    np.testing.assert_allclose(
        drift(chain(phi=phi, alpha=alpha, delta=delta), N), expected, atol=1e-11
    )


VALUES = {
    "r": 1.3,
    "K": 2.5,
    "c": 0.7,
    "g": 0.6,
    "mu": 1.1,
    "nu": 0.4,
    "s": 0.2,
    "mu0": 3.0,
    "a": 0.5,
}
VALUES |= {"b": 1.4, "nu0": 0.8, "alpha": 0.9, "beta": 1.7, "k0": 1.9}
r, K, c, g, mu, nu, s, mu0, a, b, nu0, alpha, beta, k0 = VALUES.values()
GROWTH = {
    "constant": lambda x: mu - nu,
    "gompertz": lambda x: r * np.log(K / x),
    "smith": lambda x: r * (K - x) / (K + c * x),
    "verhulst": lambda x: r * (1 - x / K),
    "rosenzweig": lambda x: r * ((K / x) ** g - 1),
    "goel-montroll": lambda x: r * (1 - (x / K) ** g),
    "allee": lambda x: mu0 * (x + a) / (x**2 + b) - r,
    "crowding": lambda x: mu - nu - s * x,
}
LOSS = {"constant": lambda x: nu, "allee": lambda x: nu0 * (x**2 + alpha) / (x + beta)}
INTAKE = {
    "linear": lambda x, y: k0 * x,
    "watt": lambda x, y: k0 * (1 - np.exp(-c * x * y ** (1 - b))),
    "ivlev": lambda x, y: k0 * (1 - np.exp(-c * x)),
    "holling": lambda x, y: k0 * x / (x + c),
    "rosenzweig": lambda x, y: k0 * x**g,
    "watt-sigmoid": lambda x, y: k0 * (1 - np.exp(-c * x**2 * y ** (1 - b))),
    "switching": lambda x, y: k0 * x**2 / (x**2 + c**2),
}


def values(catalogue, form):
    return {key: VALUES[key] for key in catalogue[form].parameters}


def pair(growth, loss, intake):
    return [
        Producer("x", growth, theta=0.3, **values(forms.GROWTH, growth)),
        Consumer("y", loss, **values(forms.LOSS, loss)),
        Link("x", "y", intake, **values(forms.INTAKE, intake)),
    ]


@pytest.mark.parametrize("growth", forms.GROWTH)
def test_each_form_against_its_formula(growth):
    for loss in forms.LOSS:
        for intake in forms.INTAKE:
            model = web(pair(growth, loss, intake))
            for x, y in ((0.2, 3.0), (4.0, 0.5)):
                eaten = INTAKE[intake](x, y) * y
                expected = [GROWTH[growth](x) * x - eaten, 0.7 * eaten - LOSS[loss](y) * y]
                np.testing.assert_allclose(drift_of(model, np.array([x, y])), expected, rtol=1e-12)
                assert (Dynamics(model).rates(np.array([x, y])) >= 0).all()
            # An absent species has rate zero, also where a form is singular there.
            assert drift_of(model, np.array([0.0, 1.0])).tolist() == [
                0,
                pytest.approx(-LOSS[loss](1)),
            ]
            assert drift_of(model, np.array([1.0, 0.0])).tolist() == [
                pytest.approx(GROWTH[growth](1)),
                0,
            ]


def catalogue_web():
    parts = [
        Producer(f"p{n}", n, theta=0.2, **values(forms.GROWTH, n))
        for n in forms.GROWTH
        if n != "constant"
    ]
    parts += [Consumer(f"c{i}", n, **values(forms.LOSS, n)) for i, n in enumerate(forms.LOSS)]
    links = zip(parts, forms.INTAKE, strict=False)
    return web(
        [
            *parts,
            *(
                Link(p.name, f"c{i % 2}", n, **values(forms.INTAKE, n))
                for i, (p, n) in enumerate(links)
            ),
        ]
    )


@pytest.mark.parametrize(
    "model", [chain(), chain(30, phi=40), web(), catalogue_web()], ids=["4", "30", "pond", "all"]
)
def test_both_engines_give_equal_counts(model):
    runs = assert_engines_agree(model, size=4, until=12, replicates=4, seed=1)
    assert (runs.counts == 0).any() or model.name == "web"


@pytest.mark.slow
def test_the_default_web_is_persistent():
    assert stability(web()).equilibria[0].stable
    assert solve(web()).densities.min() > 0.5
    runs = simulate(web(), every=100, replicates=100, seed=1)
    assert extinction_risk(runs, any_of=runs.populations).probability == 0


@st.composite
def random_webs(draw):
    count = draw(st.integers(1, 5))
    growths = st.sampled_from([name for name in forms.GROWTH if name != "constant"])
    parts = [Producer("s0", draw(growths), theta=draw(st.floats(0, 1)))]
    for i in range(1, count):
        kind, form = draw(
            st.tuples(st.just(Producer), growths)
            | st.tuples(st.just(Consumer), st.sampled_from(list(forms.LOSS)))
        )
        parts.append(
            kind(f"s{i}", form, theta=draw(st.floats(0, 1)), initial=draw(st.integers(0, 3)))
        )
    pairs = draw(st.sets(st.tuples(*[st.integers(0, count - 1)] * 2), max_size=7))
    return web(
        [
            *parts,
            *(
                Link(f"s{i}", f"s{j}", draw(st.sampled_from(list(forms.INTAKE))))
                for i, j in sorted(pairs)
            ),
        ]
    )


@settings(max_examples=25)
@given(random_webs(), st.integers(0, 100))
def test_the_ledger_balances_on_random_webs(model, seed):
    runs = simulate(
        model, size=5, until=2, every=0.5, replicates=2, seed=seed, engine="agents", workers=1
    )
    ledger = energy_budget(runs).ledger
    assert (ledger.produced == ledger.stored + ledger.respired + ledger.lost_in_feeding).all()
    # The same numbers from the packets' own histories.
    community = runs.replay(1)
    exits = packet_routes(community).to_frame()[["respired", "lost_in_feeding"]].sum()
    assert exits.tolist() == ledger.loc[1, ["respired", "lost_in_feeding"]].tolist()
    assert (community.life_histories().birth_cause != "start").sum() == ledger.produced[1]


def test_the_budget_on_both_engines_and_against_theory():
    model = chain().with_initial(level1=2, level2=2)
    agents, compiled = (
        energy_budget(simulate(model, until=3, replicates=3, seed=1, engine=e))
        for e in ("agents", "compiled")
    )
    assert agents.ledger.equals(compiled.ledger)
    budget = energy_budget(simulate(model, size=400, until=30, replicates=40, seed=1), start=10)
    ledger = budget.ledger
    assert (ledger.produced == ledger.stored + ledger.respired).all()
    assert mean_is(ledger.produced, 6 * 400 * 20)
    # All levels dissipate at rate 1, so the mean biomass is exactly the production.
    assert close(budget.turnover, 1, np.ptp(budget.turnover_interval) / 4)
    assert budget.efficiency == pytest.approx(1 / budget.turnover)
    assert budget.course.losses.mean() == pytest.approx(budget.losses)
    assert "produced =" in str(budget)
    assert budget.plot().get_legend() is not None


def test_residence_times_and_transfer_efficiencies():
    community = as_agents(chain(2, phi=3).with_initial(level2=2), size=500, seed=1)
    community.run_until(12)
    assert all(type(agent) is EnergyPacket for agent in community.agents)
    result = packet_routes(community)
    table = result.to_frame()
    departures = (table.passed_on + table.respired).to_numpy()
    # At the equilibrium (1, 2), a packet leaves level 1 at rate 3, upwards in 2 cases of 3.
    assert close(
        table.residence_time, [1 / 3, 1], np.array([1 / 3, 1]) / np.sqrt(departures) * 2**0.5
    )
    assert close(table.transfer_efficiency[0], 2 / 3, np.sqrt(2 / 3 / departures[0]))
    assert table.share_of_exits.sum() == pytest.approx(1)
    assert set(result.routes.route) == {"level1", "level2", "level1 → level2"}


def test_switching_stabilises_what_saturation_upsets():
    def inner(form, k0):
        parts = [
            Producer("x", K=8, theta=0.5),
            Consumer("y", nu=0.25),
            Link("x", "y", form, k0=k0, c=2),
        ]
        return stability(web(parts)).equilibria[0]

    assert [inner("holling", 1.5).stable, inner("switching", 2.5).stable] == [False, True]


@pytest.mark.slow
def test_the_lotka_volterra_pair_is_neutral_and_its_individuals_die_out():
    parts = [Producer("x", "constant", mu=1, initial=1.5), Consumer("y", nu=1), Link("x", "y")]
    densities = solve(web(parts)).densities
    assert np.ptp((densities - np.log(densities)).sum(axis=1)) < 1e-7
    found = stability(web(parts))
    assert (found.equilibria[0].kind, found.cycles[0].kind) == ("neutral", "neutral cycle")
    # Structurally unstable: the slightest crowding makes a focus of it.
    assert (
        stability(web([Producer("x", "crowding", mu=1, s=1e-4), *parts[1:]])).equilibria[0].stable
    )

    assert (
        simulated_extinction(web(parts), any_of=["x", "y"], size=20, until=500, seed=1).probability
        == 1
    )


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: chain(phi=-1), "phi.*at least 0"),
        (
            lambda: chain(alpha=[1, 2]),
            r"alpha takes one number or a list of 3 \(alpha2 to alpha4\)",
        ),
        (lambda: chain(delta=[1, 1, -1, 1]), "delta3.*at least 0"),
        (lambda: chain(0), "levels must be at least 1"),
        (lambda: Producer("algae", theta=1.2), "theta_algae.*at most 1"),
        (lambda: Producer("algae", "logistc"), "producer 'algae': unknown form 'logistc'"),
        (lambda: Consumer("fish", K=3), "unknown parameter 'K'"),
        (lambda: Link("a", "b", k0=-1), "k0_a_b.*at least 0"),
        (
            lambda: web([Producer("algae"), Link("alga", "algae")]),
            "unknown species 'alga'.*'algae'",
        ),
        (lambda: web([Producer("a"), Consumer("a")]), "given twice"),
        (lambda: web(theta=-0.1), "theta_algae"),
        (lambda: web("pond"), "one list of Producer"),
    ],
)
def test_impossible_input_is_named(build, message):
    with pytest.raises(InputError, match=message):
        build()
