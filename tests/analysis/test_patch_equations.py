"""The equations of patches and their stability: against the same models written out, and theory."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.optimize import fsolve

from abm import InputError, Intervention, MesocosmWarning, Model, Process, Pulse, simulate
from abm.models import rosenzweig_macarthur, textbook
from analysis import (
    bifurcations,
    compare,
    exact_extinction,
    metapopulation_capacity,
    solve,
    stability,
)
from analysis.equations.balancing import eigenvalues_of
from analysis.patches.spectra import leading_eigenvalues
from tests.patches import BIRTH, CHAIN, DEATH, GROWING, PLACES, UNEVEN, WRITABLE, two_patches, voles
from tests.support import model_of

SPREAD = {"table": PLACES, "links": CHAIN, "dispersal": {"voles": 0.2}}
HARD = {
    "a brief season": voles(
        ("voles -> 2 voles", {"each": "5000 * (abs(t - 2.2) < 1e-4)"}), DEATH
    ).with_patches(**SPREAD),
    "a narrow peak": voles(
        ("voles -> 2 voles", {"each": "900 * exp(-((t - 2.2) / 1e-3)^2)"}), DEATH
    ).with_patches(**SPREAD),
    "a ceiling": voles(
        ("voles -> 2 voles", {"each": "3 * (voles < 2)"}), ("voles ->", {"each": 1})
    ).with_patches(**SPREAD),
    "running out": voles(("voles ->", {"rate": "0.6 * (voles > 0)"})).with_patches(**SPREAD),
    "fast dispersal": UNEVEN.with_patches(dispersal={"voles": 1e5}),
}


@pytest.mark.parametrize(
    "name", [*WRITABLE, *(pytest.param(x, marks=pytest.mark.slow) for x in HARD)]
)
def test_the_sparse_solution_is_that_of_the_model_written_out(name):
    model = (WRITABLE | HARD)[name]
    areas = np.broadcast_to(model.patches.table.get("area", 1.0), len(model.patch_names))
    ours, theirs = (solve(x, every=0.25) for x in (model, model.written_out()))
    for population in model.populations:
        expected = np.transpose([theirs[f"{population}[{patch}]"] for patch in model.patch_names])
        np.testing.assert_allclose(
            ours.by_patch(population) * areas, expected, rtol=1e-4, atol=1e-6
        )
        np.testing.assert_allclose(
            ours[population], expected.sum(axis=1) / areas.sum(), rtol=1e-4, atol=1e-6
        )


@pytest.mark.parametrize("keys", [{"dispersal": {"voles": "voles"}}, {"natal": {"voles": 0.5}}])
def test_one_patch_stands_for_like_ones(keys):
    model = GROWING.with_patches(ring=4, survival={"voles": "0.9 / (1 + other.voles)"}, **keys)
    np.testing.assert_allclose(
        solve(model)["voles[2]"], solve(model.written_out())["voles[2]"], rtol=1e-6
    )
    assert solve(model.with_patches(grid=[300, 300])).final == pytest.approx(solve(model).final)


def test_a_deep_trough_keeps_its_digits():
    model = voles(
        ("voles ->", {"each": "60 * (t < 1.5)"}), ("voles -> 2 voles", {"each": "60 * (t > 1.5)"})
    )
    expected = expm(0.6 * np.array([[-1, 0.25, 0], [1, -1, 1], [0, 0.75, -1]])) @ [1, 2, 0.5]
    np.testing.assert_allclose(
        solve(model.with_patches(**SPREAD)).by_patch("voles")[-1] * PLACES["area"],
        expected,
        rtol=1e-5,
    )


@pytest.mark.slow
def test_the_speed_of_a_front():
    """It lags by 3 / (2 k) times the logarithm of the time, where k is 1.1997 (Bramson)."""
    model = textbook("invasion-front").with_patches(grid=[700], edges="closed")
    times = np.array([200.0, 400.0])
    reached = solve(model, times=times).by_patch("animals").sum(axis=1) + 1.5 / 1.1997 * np.log(
        times
    )
    assert np.diff(reached)[0] / 200 == pytest.approx(1.50888, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("m", "risk"), [(0, 0.967698), (0.1, 0.666390), (1, 0.444886), (10, 0.392233)]
)
def test_the_exact_risk_in_two_patches(m, risk):
    assert exact_extinction(two_patches(m), until=100).probability == pytest.approx(risk, abs=1e-6)


def jacobian_eigenvalues(model, state):
    [point] = [
        x for x in stability(model.written_out()).equilibria if np.allclose(x.densities, state)
    ]
    return np.array(point.eigenvalues)


def segel_jackson(**keys):
    """Prey that help each other, and predators that hinder each other."""
    processes = [
        ("u -> 2 u", "u + 0.5 * u^2"),
        ("u + v -> v", "2 * u * v"),
        ("u + v -> u + 2 v", "u * v"),
        ("v ->", "v^2"),
    ]
    return model_of({"u": 0.6, "v": 0.6}, *processes, size=100).with_patches(**keys)


@pytest.mark.parametrize(
    ("layout", "laplacian"),
    [
        ({"ring": 12}, 1 - np.cos(2 * np.pi * np.arange(1, 12) / 12)),
        ({"grid": [7], "edges": "closed"}, 1 - np.cos(np.pi * np.arange(1, 7) / 7)),
        ({"links": [[0, 1], [0, 2], [0, 3]], "split": False}, [1, 4]),
        (
            {"links": [[0, 1], [1, 2], [2, 0]], "directed": True},
            1 - np.exp(2j * np.pi * np.array([1, 2]) / 3),
        ),
    ],
)
@pytest.mark.parametrize("fast", [0.1, 10])
def test_turing_patterns(layout, laplacian, fast):
    found = stability(segel_jackson(dispersal={"u": 0.05, "v": fast}, **layout))
    local = np.array([[1 / 3, -4 / 3], [2 / 3, -2 / 3]])
    expected = max(
        np.linalg.eigvals(local - k * np.diag([0.05, fast])).real.max() for k in laplacian
    )
    [difference] = found.between_patches
    assert difference.growth == pytest.approx(expected, abs=1e-7)
    assert found.reached.stable == (expected < 0) == (difference.verdict == "shrink")


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates", [{"prey": 0.05, "predators": 0.05}, {"prey": 0, "predators": 0.3}]
)
def test_whether_cycles_stay_in_step(rates):
    processes = [
        ("prey -> 2 prey", "prey"),
        ("prey ->", "prey^2 / 4"),
        ("prey + predators -> 2 predators", "prey * predators / (1 + prey)"),
        ("predators ->", "0.5 * predators"),
    ]
    model = model_of({"prey": 1, "predators": 1}, *processes, size=100).with_patches(
        ring=2, dispersal=rates
    )
    found = stability(model)
    [cycle], [difference] = found.cycles, found.between_patches
    nudged = model.with_patches(local={"prey": [1, 1 + 1e-3]})
    # The rate at which the two really close in on each other, from one whole period to another.
    times = cycle.period * np.array([4, 6])
    gaps = np.hypot(
        *(np.diff(solve(nudged, times=times).by_patch(x))[:, 0] for x in model.populations)
    )
    assert difference.growth == pytest.approx(
        np.log(gaps[1] / gaps[0]) / np.diff(times)[0], rel=0.15
    )
    if rates["prey"]:
        assert difference.growth == pytest.approx(-0.1, abs=1e-5)


def ricker(r, m):
    year = Pulse(
        "year",
        every=1,
        becomes={"n": {}},
        bears={"n": {"n": f"poisson(exp({r} * (1 - n)))"}},
        disperse={"n": m},
    )
    return Model("ricker", populations={"n": 0.5}, pulses=[year], size=100, patches={"ring": 2})


@pytest.mark.slow
def test_yearly_patches_in_step():
    [steady] = stability(ricker(1.5, 0.1)).between_patches
    assert steady.growth == pytest.approx(np.log(0.5 * 0.8))
    # At r = 3, the Lyapunov exponent of one patch is 0.386.
    for m, verdict in ((0.1, "grow"), (0.3, "shrink")):
        [chaotic] = stability(ricker(3, m)).between_patches
        assert chaotic.growth == pytest.approx(0.386 + np.log(1 - 2 * m), abs=0.01)
        assert chaotic.verdict == verdict


def test_unlike_patches():
    found = stability(UNEVEN)
    empty, reached = found.equilibria
    amounts = found.by_patch["voles"].to_numpy() * PLACES["area"]
    assert (empty.stable, reached.stable, found.reached) == (False, True, reached)
    for point, state in ((empty, 0), (reached, amounts)):
        np.testing.assert_allclose(
            point.eigenvalues, jacobian_eigenvalues(UNEVEN, state), rtol=1e-5
        )


def test_a_conserved_total_does_not_make_a_state_neutral():
    assert stability(WRITABLE["a pool that flows"]).reached.stable


def test_unlike_patches_with_pulses():
    model = WRITABLE["a yearly move"]
    found = stability(model)
    np.testing.assert_allclose(
        found.by_patch["voles"], solve(model, until=400).by_patch("voles")[-1], rtol=1e-6, atol=1e-9
    )
    assert found.reached.stable


def test_what_is_not_covered_points_to_writing_out():
    with pytest.raises(InputError, match="written_out"):
        bifurcations(GROWING.with_patches(ring=2), "b", 0, 2)
    with pytest.raises(InputError, match="written_out"):
        stability(UNEVEN.with_environment(Intervention("cull", every=1, kill={"voles": 0.1})))


@pytest.mark.slow
def test_compare_in_patches():
    linear = voles(BIRTH, ("voles ->", {"each": 1}), parameters={"b": 1.2}).with_patches(**SPREAD)
    with pytest.warns(MesocosmWarning, match="not whole individuals"):
        assert compare(simulate(linear, size=3, replicates=300, seed=1)).reason is None
    crowded = compare(simulate(UNEVEN, size=4, until=5, replicates=2000, seed=1))
    assert crowded.reason == "small numbers"


@pytest.mark.parametrize("b", [3.3, 5])
def test_an_empty_state_with_a_ratio_has_no_eigenvalues(b):
    """When rare, the sexes grow at (b - 1 - 3) / 2."""
    sexes = Model(
        "sexes",
        populations={"F": 0.1, "M": 0.1},
        processes=[
            Process("daughter", "F + M -> 2 F + M", f"{b} * F * M / (F + M)"),
            Process("son", "F + M -> F + 2 M", f"{b} * F * M / (F + M)"),
            Process("female dies", "F ->", each="1 + F + M"),
            Process("male dies", "M ->", each="3 + F + M"),
        ],
        size=100,
    ).with_patches(islands=2, local={"area": [1, 2]}, dispersal={"F": 0.2, "M": 0.2})
    empty = stability(sexes).equilibria[0]
    assert (empty.eigenvalues, empty.stable) == ((), b < 4)
    assert empty.kind.endswith("singular point")


@pytest.mark.parametrize("dispersal", [{"S": 0.2, "I": 0.1}, {}])
def test_a_closed_population_cannot_be_empty(dispersal):
    """Without dispersal, each patch conserves its own total."""
    closed = Model(
        "closed",
        populations={"S": 1, "I": 0.01},
        parameters={"beta": 2},
        processes=[
            Process("infection", "S + I -> 2 I", "beta * S * I"),
            Process("recovery", "I -> S", each=1),
        ],
        size=100,
    ).with_patches(islands=2, local={"beta": [2, 3]}, dispersal=dispersal)
    [endemic] = stability(closed).equilibria
    assert endemic.stable
    assert len(endemic.eigenvalues) == (3 if dispersal else 2)


@pytest.mark.parametrize(("reaches", "upstream"), [(100, 0.1), (30, 0.01), (2000, 0.25), (40, 0)])
def test_a_river_washes_out_what_rounding_would_let_grow(reaches, upstream):
    """Its matrix is tridiagonal, and far from symmetric."""
    links = [(k, k + 1, 1) for k in range(reaches - 1)]
    links += [(k + 1, k, upstream) for k in range(reaches - 1)]
    losses = [upstream, *[0] * (reaches - 2), 1]
    river = voles(
        ("voles -> 2 voles", {"each": 0.2}),
        ("voles ->", {"each": "loss + voles"}),
        parameters={"loss": 0},
        start=0,
    ).with_patches(
        links=links, directed=True, split=False, dispersal={"voles": 1}, local={"loss": losses}
    )
    root = 2 * np.sqrt(upstream) * np.cos(np.pi / (reaches + 1))
    [empty] = stability(river).equilibria
    assert empty.kind == "stable node"
    assert empty.eigenvalues[0] == pytest.approx(0.2 - 1 - upstream + root, rel=1e-7)
    found = metapopulation_capacity(river)
    assert found.capacity == pytest.approx(root, rel=1e-9)
    shares = 2 / (reaches + 1) * np.sin(np.pi * np.arange(1, reaches + 1) / (reaches + 1)) ** 2
    np.testing.assert_allclose(found.contributions, shares * (upstream > 0), atol=1e-6)


def test_a_long_chain_in_a_plain_model_keeps_its_eigenvalues():
    chain = np.eye(100, k=-1) + 0.1 * np.eye(100, k=1)
    assert eigenvalues_of(chain).real.max() == pytest.approx(2 * np.sqrt(0.1) * np.cos(np.pi / 101))


def test_eigenvalues_that_rounding_has_moved_are_left_out():
    """No scaling helps once the chain is rotated."""
    chain = np.eye(200, k=-1) + 0.01 * np.eye(200, k=1)
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=chain.shape))[0]
    assert not len(leading_eigenvalues(sparse.csr_array(turn @ chain @ turn.T), False, False))


def test_equal_dispersal_damps_differences_along_a_deep_cycle():
    pond = rosenzweig_macarthur(K=40)
    ponds = pond.with_patches(islands=2, dispersal=dict.fromkeys(pond.populations, 0.01))
    [found] = stability(ponds).between_patches
    assert found.growth == pytest.approx(-0.02, rel=1e-6)


@pytest.mark.parametrize("width", [1, 2, 3])
def test_an_open_corridor_loses_over_its_long_sides(width):
    corridor = GROWING.with_patches(grid=[width, 10], edges="open", dispersal={"voles": 1})
    expected = (np.cos(np.pi / (width + 1)) + np.cos(np.pi / 11)) / 2
    assert stability(corridor).equilibria[0].eigenvalues[0] == pytest.approx(expected)


def test_patches_close_to_their_threshold_settle_in_the_end():
    slow = GROWING.with_patches(islands=2, local={"b": [1.01, 1.004]}, dispersal={"voles": 0.1})
    expected = fsolve(lambda x: x * ([0.01, 0.004] - x) + 0.1 * (x[::-1] - x), [0.01, 0.01])
    np.testing.assert_allclose(stability(slow).by_patch["voles"], expected, rtol=1e-6)


def test_what_was_written_as_numbers_cannot_be_changed():
    plain = textbook("source-sink-patches").written_out()
    for name in ("b", "b_sink"):
        with pytest.raises(InputError, match=name):
            plain.with_parameters({name: 1.2})
    [threshold] = bifurcations(plain, "b[source]", 0.6, 2).bifurcations
    assert threshold.value == pytest.approx(1.25)
    kernel = {"kernel": "exp(-alpha * distance)", "parameters": {"alpha": 1}}
    assert "alpha" not in GROWING.with_patches(**SPREAD, **kernel).written_out().parameters
