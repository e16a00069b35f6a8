"""An ensemble records what Mesa's model reporters can."""

import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from abm import (
    InputError,
    MesocosmWarning,
    Process,
    SimulationError,
    as_agents,
    open_runs,
    simulate,
)
from abm.models import dormancy, evolving_chemostat, lottery
from analysis import extinction_risk, sweep
from tests.abm.agents.voles import BIRTH, DEATH, Annual, voles, walkers
from tests.support import mean_is

SETTINGS = {"until": 2, "every": 0.5, "seed": 1, "workers": 1}


def mean_age(model):
    return np.mean(model.agents.get("age")) if model.agents else None


ALL_KINDS = {
    "age": mean_age,
    "steps": "steps",
    "five": [pow, [5, 1]],
    "visits": lambda m: m.grid.visits.data,
    "ids": lambda m: m.agents.get("unique_id"),
    "places": lambda m: Counter(agent.cell.coordinate for agent in m.agents),
    "state": lambda m: "many" if len(m.agents) > 20 else "few",
}


def test_a_mean_trait_by_replicate_and_time():
    reporters = {"p": lambda m: np.mean([alga.palatability for alga in m.members("algae")])}
    settings = {"size": 50, "replicates": 3, **SETTINGS}
    runs = simulate(evolving_chemostat(), model_reporters=reporters, **settings)
    assert (runs.counts == simulate(evolving_chemostat(), **settings).counts).all()
    replayed = runs.replay(2, until=1.5)
    assert runs["p"][2, 3] == reporters["p"](replayed) != runs["p"][1, 3]
    assert runs.to_frame().query("replicate == 2").p.tolist() == runs["p"][2].tolist()


def test_ages_in_a_stream_of_arrivals():
    arrivals = Process("arrival", "-> v", 50)
    model = voles(Annual, arrivals, start=0)
    runs = simulate(model, replicates=40, model_reporters={"age": mean_age}, **SETTINGS)
    assert np.isnan(runs["age"][:, 0]).all()
    assert mean_is(runs["age"][:, 1:], [0.25, 0.5, 0.5, 0.5])


@pytest.mark.parametrize("stored", [False, True])
def test_every_form_and_kind_of_value(stored, tmp_path):
    out = tmp_path if stored else None
    runs = simulate(walkers(), replicates=2, model_reporters=ALL_KINDS, out=out, **SETTINGS)
    runs = open_runs(tmp_path) if stored else runs
    model = as_agents(walkers(), until=2, every=0.5, seed=1, replicate=1)
    for index, time in enumerate(runs.times):
        model.run_until(time)
        assert (runs["steps"][1, index], runs["five"][1, index]) == (index, 5)
        for name in ("age", "visits", "ids", "places", "state"):
            np.testing.assert_equal(runs[name][1, index], ALL_KINDS[name](model))
    assert runs["visits"].shape == (2, 5, 6, 5)


@pytest.mark.parametrize("model", [walkers(), lottery()], ids=["walkers", "lottery"])
def test_a_reporter_that_draws_changes_nothing(model):
    settings = {"size": 36, "until": 2, "seed": 1, "engine": "agents"}
    places = {"places": lambda m: sum(sum(a.cell.coordinate) * a.unique_id for a in m.agents)}
    drawing = {"sample": lambda m: m.random.random() + m.rng.random()}
    runs = [simulate(model, model_reporters=r, **settings) for r in (places, drawing | places)]
    assert (runs[0]["places"] == runs[1]["places"]).all()


@pytest.mark.parametrize(
    ("reporters", "engine", "message"),
    [
        ({"eggs": len}, "auto", "recorded already"),
        ({"time": len}, "auto", "reserved"),
        ({"x": 3}, "auto", "must be a function of the model"),
        (mean_age, "auto", "must be a dictionary"),
        ({"x": mean_age}, "compiled", "only the agents engine"),
    ],
)
def test_mistakes(reporters, engine, message):
    with pytest.raises(InputError, match=message):
        simulate(dormancy(), model_reporters=reporters, engine=engine)


def test_a_failing_reporter_is_named_with_its_time():
    oldest = {"oldest": lambda m: max(m.agents.get("age"))}
    with pytest.raises(SimulationError, match="'oldest' failed at time 50 .*may return None"):
        simulate(voles(None, DEATH), until=50, every=50, seed=1, model_reporters=oldest)


def test_a_folder_keeps_to_its_reporters(tmp_path):
    def run(reporters, replicates):
        model = voles(None, BIRTH, DEATH)
        return simulate(
            model, replicates=replicates, out=tmp_path, model_reporters=reporters, **SETTINGS
        )

    run({"age": mean_age}, 2)
    with pytest.raises(InputError, match="reporters"):
        run({"years": mean_age}, 3)
    with pytest.raises(InputError, match="no longer reproduce"):
        run({"age": "now"}, 3)
    ages = run({"age": mean_age}, 3)["age"]
    assert extinction_risk(open_runs(tmp_path), below=15).replicates == 3
    next((tmp_path / "counts").iterdir()).write_bytes(b"damaged")
    with pytest.raises(InputError, match="only its reporters can compute it again"):
        open_runs(tmp_path)["age"]
    with pytest.warns(MesocosmWarning, match="was damaged"):
        assert (run({"age": mean_age}, 3)["age"] == ages).all()


def test_a_folder_refuses_what_it_cannot_hold(tmp_path):
    with pytest.raises(InputError, match="reporter 'x': .*not a set"):
        simulate(walkers(), model_reporters={"x": lambda m: {1}}, out=tmp_path, **SETTINGS)


def test_a_sweep_can_use_them():
    model = voles(None, Process("arrival", "-> v", "a"), start=0, parameters={"a": 0})
    reporters = {"a": lambda m: m.value("a")}
    found = sweep(
        model,
        {"a": [1, 2]},
        lambda runs: runs["a"].mean(),
        replicates=2,
        model_reporters=reporters,
        **SETTINGS,
    )
    assert found.to_frame().estimate.tolist() == [1, 2]


def format_3(folder, replicates):
    """The call that made the stored folder. Never regenerate that."""
    move = Process("fidget", "v -> v", "v", action=Annual.step)
    model = voles(Annual, BIRTH, move, setup=repr)
    reporters = {"age": mean_age, "parents": lambda m: Counter(m.agents.get("parent_id"))}
    return simulate(model, replicates=replicates, out=folder, model_reporters=reporters, **SETTINGS)


def test_format_3_opens_replays_and_extends(tmp_path):
    folder = shutil.copytree(Path(__file__).parents[1] / "store" / "version3", tmp_path / "old")
    assert json.loads((folder / "manifest.json").read_text())["format"] == 3
    stored, fresh = open_runs(folder), format_3(tmp_path / "new", 3)
    assert stored["parents"][0, 0] == {None: 20}
    assert stored.to_frame().equals(fresh.to_frame().query("replicate < 2"))
    extended = format_3(folder, 3)
    assert extended.to_frame().equals(fresh.to_frame())
    assert extended.replay(1).counts == {"v": stored["v"][1, -1]}


def test_masked_values_are_missing():
    masked = {"x": lambda m: np.ma.masked_equal([1, -9], -9), "y": lambda m: np.ma.masked}
    runs = simulate(voles(None, DEATH), model_reporters=masked, **SETTINGS)
    np.testing.assert_equal([*runs["x"][0, 0], runs["y"][0, 0]], [1, np.nan, np.nan])
