"""`compare` names a cause only after testing it."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from abm import Individual, Intervention, Model, Noise, Population, Process, open_runs, simulate
from abm.models import classic_lottery, lottery, textbook
from analysis import compare, extinction_risk, loss_order, sweep
from analysis.comparison import gap, trials
from tests.support import logistic, one_population, share_is

pytestmark = pytest.mark.filterwarnings("error")

CROWDED = one_population(1, ("-> x", 1), ("x ->", "x^4"), until=10)


def community(start, *processes, **more):
    declared = [p if isinstance(p, Process) else Process(p[0], *p) for p in processes]
    return Model("test", populations=start, processes=declared, **more)


def compared(model, replicates=200, tolerance=0.05, **settings):
    runs = simulate(model, replicates=replicates, seed=1, workers=1, **settings)
    return compare(runs, tolerance=tolerance)


def test_budworm_replicates_split_between_attractors():
    deaths = "0.05 * x^2 + x^2 / (1 + x^2)"
    model = one_population(2.01, ("x -> 2 x", "0.5 * x"), ("x ->", deaths), size=5000, until=60)
    result = compared(model, 100)
    assert result.reason == "attractors"
    # The stable roots of (1 - x / 10) (1 + x^2) = 2 x are 4 - sqrt(11) and 4 + sqrt(11).
    assert "0.683 for about" in result.explanation
    assert "7.32 for about" in result.explanation


@pytest.mark.slow
@pytest.mark.parametrize("until", [12, 30])
def test_a_priority_effect_is_not_blamed_on_the_losses_that_follow(until):
    model = community(
        {"A": 100, "B": 98},
        ("A -> 2 A", "A"),
        ("B -> 2 B", "B"),
        ("A ->", "A * (A + 2 * B) / 1000"),
        ("B ->", "B * (B + 2 * A) / 1000"),
    )
    result = compared(model, until=until)
    assert result.reason == "attractors"
    assert "(B first), mainly because replicates split" in result.explanation


@pytest.mark.slow
def test_a_later_cause_is_not_given_for_the_parting():
    """Few have died when the mean first sags, and most by the end."""
    result = compared(textbook("harvest-effort"), 1000, until=400, every=1)
    assert result.surviving[int(result.parts_at), 0] > 0.95
    assert result.reason == "extinction"
    assert "(fish first). Over the whole run" in result.explanation


def test_small_numbers_are_named_because_the_gap_shrinks_with_size():
    runs = simulate(CROWDED, replicates=200, seed=1)
    result = compare(runs)
    assert result.reason == "small numbers"
    assert "at 16 times the size, the gap where they part falls" in result.explanation
    assert compare(runs).explanation == result.explanation


def test_equations_that_are_wrong_get_no_cause(monkeypatch):
    right = gap.course_beside

    def wrong(experiment):
        solution = right(experiment)
        return replace(
            solution, densities=solution.densities * np.exp(-solution.times / 20)[:, None]
        )

    monkeypatch.setattr(gap, "course_beside", wrong)
    result = compared(CROWDED, size=100)
    assert result.reason == "unknown"
    assert "The cause is not known: at 16 times the size" in result.explanation


def test_a_trial_that_would_take_too_long_is_not_made(monkeypatch):
    monkeypatch.setitem(trials._EFFORT, "compiled", 100)
    result = compared(CROWDED)
    assert result.reason == "unknown"
    assert "could not be tested" in result.explanation


def test_a_sweep_pays_for_no_trial(monkeypatch):
    alone = compared(CROWDED)
    monkeypatch.setattr(trials, "on_demand", lambda *_, **__: pytest.fail("a trial was made"))
    table = sweep(CROWDED, {"size": [1]}, "departure", seed=1).to_frame()
    assert table.estimate[0] == pytest.approx(alone.departure)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings", "reason", "words"),
    [
        (
            community({"S": 1, "I": 1e-4}, ("S + I -> 2 I", "S * I")),
            {"size": 1e4, "until": 20},
            "timing",
            "earlier or later",
        ),
        (
            community({"S": 1, "I": 1e-3}, ("S + I -> 2 I", "2 * S * I"), ("I ->", "I")),
            {"size": 1e3, "until": 30},
            "extinction",
            "have lost I",
        ),
        (
            community(
                {"N": 0.5, "E": 0},
                ("N -> N + E", "20 * N * exp(-N)"),
                interventions=[Intervention("winter", every=1, set={"N": "E", "E": 0})],
            ),
            {"size": 1e4, "until": 30, "every": 1, "replicates": 100},
            "instability",
            "as in chaos",
        ),
        (
            logistic(500).with_environment(Intervention("cull", when="x > 1.08", kill={"x": 0.9})),
            {"until": 30},
            "beyond the equations",
            "own counts set off 'cull'",
        ),
        (
            logistic(2000).with_environment(Intervention("fire", rate=0.3, kill={"x": 0.95})),
            {"until": 20},
            "beyond the equations",
            "catastrophes strike at random",
        ),
        (
            one_population(0, ("x ->", "0.1 * x")).with_environment(
                Intervention("stocking", every=1, add={"x": 1.4})
            ),
            {"until": 50},
            "small numbers",
            "rounded to whole individuals",
        ),
        (
            one_population(1, ("-> x", "b"), ("x ->", "x^4"), parameters={"b": 1}).with_environment(
                Noise("b", sd=0.01, correlation_time=1)
            ),
            {"until": 10},
            "small numbers",
            "times the size",
        ),
        (
            lottery(radius=1),
            {"size": 900, "replicates": 400, "tolerance": 0.02},
            "beyond the equations",
            "with seeds that fall anywhere",
        ),
        (
            classic_lottery(beta=[1.1, 1], beta_sd=1, years=None),
            {"size": 900, "until": 200, "replicates": 100},
            "beyond the equations",
            "with all years alike",
        ),
    ],
    ids=[
        "outbreak",
        "fizzle",
        "chaos",
        "when",
        "fire",
        "rounding",
        "faint noise",
        "local",
        "years",
    ],
)
def test_each_cause(model, settings, reason, words):
    warnings.filterwarnings("ignore", "at size 1, intervention 'stocking'")
    result = compared(model, **settings)
    assert result.reason == reason
    assert words in result.explanation


@pytest.mark.slow
def test_an_error_of_the_leap_engine_is_named():
    runs = simulate(logistic(1000), until=10, replicates=50, seed=1, engine="leap")
    biased = replace(runs._whole, counts=runs.counts + 200 * (runs.times > 0)[:, None])
    result = compare(replace(runs, _source=biased))
    assert result.reason == "leaping"


def old_enough(egg):
    return egg.age >= 2


@pytest.mark.slow
def test_cycles_from_a_delay_are_not_blamed_on_noise(tmp_path):
    hatching = Process(
        "hatching", "E -> A", "E / 2", becomes={"E": "A"}, ceiling="10 * E", chance=old_enough
    )
    model = community({"E": 0, "A": 1}, ("A -> A + E", "8 * A * exp(-A)"), hatching, ("A ->", "A"))
    simulate(model, size=30, until=60, replicates=20, seed=1, workers=1, out=tmp_path)
    result = compare(open_runs(tmp_path))  # without the code of the agents
    assert result.reason == "beyond the equations"
    assert "with all individuals alike" in result.explanation
    assert result.period is not None
    assert "driven by noise" not in " ".join(result.remarks)


@pytest.mark.slow
def test_cycles_are_driven_by_noise_only_if_the_equations_settle_from_the_replicates_states():
    damped = community(
        {"x": 1, "y": 1},
        ("x -> 2 x", "1.1 * x"),
        ("x ->", "0.1 * x^2"),
        ("x + y -> 2 y", "x * y"),
        ("y ->", "y"),
    )
    assert "driven by noise" in compared(damped, 50, size=1000).remarks[0]
    # The Brusselator, started on the unstable point within its cycle.
    unstable = community(
        {"x": 1, "y": 3},
        ("-> x", 1),
        ("x -> y", "3 * x"),
        ("2 x + y -> 3 x", "x^2 * y"),
        ("x ->", "x"),
    )
    remark = compared(unstable, 50, size=500, until=80).remarks[0]
    assert "keep up from a replicate's own state" in remark


def test_agents_that_raise_in_a_trial_do_not_fail_the_comparison():
    class Picky(Individual):
        def dies(self):
            if len(self.model.agents) >= 12:
                raise RuntimeError("too many")
            return 1.0

    death = Process("death", "x ->", "x^4", ceiling="x^4", chance=Picky.dies)
    model = community({"x": Population(1, agent=Picky)}, ("-> x", 1), death, until=5, size=1)
    result = compared(model, 100)
    assert result.reason == "unknown"
    assert "could not be tested at 16 times the size (too many)" in result.explanation


@pytest.mark.parametrize(
    "idle",
    [
        Noise("b", sd=0, correlation_time=1),
        Noise("b", sd="none", correlation_time=1),
        Noise("unused", sd=1, correlation_time=1),
        Noise("none", sd=1, correlation_time=1),
        Intervention("fire", rate="none", kill={"x": 0.5}),
        Intervention("fire", rate=1, kill={"x": "none * x"}),
        Intervention("fire", rate=1, set={"x": "x"}),
        Intervention("fire", rate=1, set={"unused": 2}),
        Intervention("flock", rate=0, add={"x": 1}),
    ],
)
def test_chance_that_changes_nothing_is_not_beyond_the_equations(idle):
    model = logistic().with_environment(idle, parameters={"none": 0, "unused": 1})
    assert model.beyond_equations() is None
    assert model.attainable(()) == set()


def test_noise_that_acts_only_through_an_intervention_counts():
    model = logistic().with_environment(
        Noise("quota", sd=1, correlation_time=1),
        Intervention("harvest", every=1, remove={"x": "quota"}),
        parameters={"quota": 0.1},
    )
    assert "varies at random" in model.beyond_equations()


def test_noise_of_no_size_is_compared_as_without_it():
    model = logistic(100).with_environment(Noise("b", sd=0, correlation_time=1))
    result, plain = compared(model, until=10), compared(logistic(100), until=10)
    assert "at random" not in str(result)
    np.testing.assert_allclose(result.predicted_sd, plain.predicted_sd)
    assert np.isfinite(result.predicted_sd).all()


def annual(amount="E", *more, **parameters):
    winter = Intervention("winter", every=1, set={"N": amount, "E": 0})
    laying = ("N -> N + E", "N")
    return community({"N": 1, "E": 0}, laying, interventions=[winter, *more], parameters=parameters)


def test_an_annual_without_seeds_is_lost_for_good():
    runs = simulate(annual(), size=1, until=2, replicates=2000, seed=1)
    surviving = compare(runs).surviving[-1]
    # Two generations of Poisson offspring with mean 1.
    assert share_is(surviving, 1 - np.exp(np.exp(-1) - 1), 2000)
    assert surviving[0] == np.mean(runs["N"][:, -1] > 0)
    assert "can return" not in str(extinction_risk(runs, ["N", "E"]))
    assert "can return" in str(extinction_risk(runs, "E"))


@pytest.mark.parametrize(
    ("model", "returns"),
    [
        (annual("E * exp(-N)"), False),
        (annual("5 * (E > 0)"), False),
        (annual("E + m", m=0), False),
        (annual("E", Intervention("boost", when="N > 3", add={"E": 1})), False),
        (annual("E + m", m=1), True),
        (annual("exp(-E)"), True),
        (annual("E + (t > 5)"), True),
        (annual("E + m", Intervention("opening", at=[5], set={"m": 1}), m=0), True),
        (annual("E", Intervention("rescue", when="N < 1", add={"E": 1})), True),
    ],
)
def test_what_interventions_can_bring_back(model, returns):
    assert model.attainable(()) == ({"N", "E"} if returns else set())


def test_an_introduction_that_is_over_brings_nothing_back():
    model = one_population(0, ("x ->", "x")).with_environment(
        Intervention("release", at=[1], add={"x": 1})
    )
    runs = simulate(model, until=2, every=0.5, replicates=200, seed=1)
    surviving, present = compare(runs).surviving[:, 0], runs["x"][:, -1] > 0
    assert surviving[1] == 1
    assert surviving[-1] == present.mean() < 0.5
    assert loss_order(runs).first["x"] == pytest.approx(1 - present.mean())


def test_the_search_for_a_cause_can_be_left_out():
    runs = simulate(logistic(), size=3, until=50, replicates=200, seed=1)
    full, bare = compare(runs), compare(runs, explain=False)
    assert (full.reason, bare.reason) == ("extinction", "unknown")
    assert "not looked for" in bare.explanation
    assert bare.to_frame().equals(full.to_frame())
