"""What is refused or queried in a model with traits, and how one is stored."""

import json
import shutil

import numpy as np
import pytest

from abm import (
    InputError,
    Intervention,
    MesocosmWarning,
    Model,
    Population,
    Trait,
    load_model,
    open_runs,
    save_model,
    simulate,
)
from abm.formats.plain import to_plain
from abm.models import dormancy, evolving_chemostat
from analysis import describe
from tests.support import ROOT, cli, cli_json, model_of
from tests.traits import birth, competition, death, everything, named, voles

X = {"x": "uniform(0, 1)"}
FILE, FOLDER = ROOT / "tests/abm/formats/version3.toml", ROOT / "tests/abm/store/version5"
SETTINGS = {"until": 6, "every": 1, "workers": 1}
# Each replicate's counts summed over time, as the release that wrote the folder computes them.
STORED = [[221, 247], [269, 244], [281, 263], [349, 334], [239, 211], [355, 297]]


@pytest.mark.parametrize(
    ("process", "more", "message"),
    [
        (death("y"), {}, "unknown name 'y'.*x, age"),
        (death("other.x"), {}, "reads other.x, but there is no second individual"),
        (death("vole.x"), {}, "Did you mean 'voles'"),
        (death("mean(x + other.x)"), {}, "all traits must be those of one population"),
        (death("mean(voles)"), {}, "needs a trait or the age"),
        (death("mean(voles.age)"), {}, "apart from in `report`"),
        (death("normal(1, 1)"), {}, "is a random draw"),
        (("-> voles", {"rate": "x"}), {}, "no individual whom it could mean"),
        (
            ("owls + voles -> owls", {"each": "x"}),
            {"others": {"owls": 1}},
            "asked of owls.*other.x",
        ),
        (("2 voles -> voles", {"each": "voles.x"}), {}, "not exactly one of voles"),
        (("2 voles -> voles", {"each": 1, "set": {"x": 1}}), {}, "the first does"),
        (("2 voles ->", {"after": 1}), {}, "exactly one individual"),
        (("voles ->", {"after": 1, "each": 1}), {}, "either a rate or `after`"),
        (birth(1, set={"voles.x": "x"}), {}, "to itself"),
        (("voles ->", {"after": "exponential(2)"}), {}, r"gamma\(1, mean\)"),
        (birth(1, set={"z": 1}), {}, "unknown trait 'z'"),
        (("voles -> voles", {"each": 1, "set": {"new.x": 1}}), {}, "no newborn"),
        (birth(1), {"traits": {"x": Trait(0, offspring="other.x")}}, "no second individual"),
        (birth(1), {"traits": {"x": "y", "y": "x"}}, "depends on itself"),
        (birth(1), {"traits": {"x": Trait(2, maximum=1)}}, "outside its limits"),
        (birth(1), {"traits": {"x": Trait(0, minimum=1, maximum=0)}}, "above its maximum"),
        (birth(1), {"traits": {"x": {"initial": 0, "ofspring": 1}}}, "Did you mean 'offspring'"),
        (birth(1), {"traits": {"fate": 0}}, "reserved"),
        (birth(1), {"parameters": {"x": 1}}, "names a trait and something else"),
        (birth(1), {"definitions": {"z": "2 * x"}, "report": ["z"]}, r"such as mean\(voles.x\)"),
        (
            birth(1),
            {"interventions": [Intervention("i", when="x > 1", add={"voles": 1})]},
            "differs from",
        ),
    ],
)
def test_refusals(process, more, message):
    with pytest.raises(InputError, match=message):
        voles(process, **{"traits": X} | more)


def test_released_models_may_use_the_new_words_as_names():
    names = {"age": 2, "mean": 1, "sum": 0, "other": 0, "new": 0}
    model = model_of({"x": 5}, ("x ->", "(age + mean + sum + other + new) * x"), parameters=names)
    assert (model.individuals_differ, to_plain(model)["format"]) == (False, 1)


def test_a_stage_that_lacks_a_trait_breaks_its_inheritance():
    cycle = ("voles -> voles + eggs", {"each": "x"}), ("eggs -> voles", {"after": 1})
    with pytest.warns(MesocosmWarning, match="x is not inherited: eggs does not have it"):
        describe(voles(*cycle, traits=X, others={"eggs": 0}))


def test_a_founders_age_does_not_shorten_its_wait_in_silence():
    with pytest.warns(MesocosmWarning, match="subtract `age`"):
        describe(voles(("voles ->", {"after": 3}), age="uniform(0, 3)"))
    assert "after 3 - age" in describe(
        voles(("voles ->", {"after": "3 - age"}), age="uniform(0, 3)")
    )


INFECTED = {"sick": Population(0.1, traits={"v": "uniform(0, 1)"})}
MALES = {"males": Population(1, traits=X)}


def infection(each, **more):
    return "sick + voles -> 2 sick", {"each": each, "becomes": {"voles": "sick"}, **more}


@pytest.mark.parametrize(
    ("doubtful", "clear", "more", "message"),
    [
        (
            infection("v"),
            infection("v", set={"other.v": "v"}),
            {"others": INFECTED},
            "its v afresh",
        ),
        (
            infection("age < 2"),
            infection("age < 2", set={"other.age": "other.age"}),
            {"others": {"sick": 1}},
            "keeps its age",
        ),
        (
            ("voles + males -> voles + 2 males", {"each": 1}),
            ("voles + males -> voles + 2 males", {"each": 1, "set": {"new.x": "x"}}),
            {"others": MALES, "traits": X},
            "is the one of males, not of voles",
        ),
        (
            ("-> voles", {"rate": "voles"}),
            birth(1),
            {"traits": {"x": Trait(0, offspring=1)}},
            "never used",
        ),
        (
            death("x"),
            birth("x", set={"x": "age"}),
            {"traits": {"x": "1 - exp(-age)"}},
            "worked out once",
        ),
        (death("age == 2"), death("floor(age) == 2"), {}, "an exact age"),
        (
            ("-> voles", {"rate": 1}),
            ("-> voles", {"rate": 1, "set": {"new.age": 0}}),
            {"age": "uniform(0, 6)"},
            "get the age of founders",
        ),
    ],
)
def test_what_may_not_be_meant_is_queried(doubtful, clear, more, message):
    with pytest.warns(MesocosmWarning, match=message):
        describe(voles(doubtful, **more))
    assert describe(voles(clear, **more))


@pytest.mark.parametrize(
    ("processes", "message"),
    [
        ([("voles ->", {"after": "2 - age"}), birth(1, set={"age": 0})], "goes on as it was"),
        (
            [("voles + owls -> busy", {"each": "age"}), ("busy -> voles", {"after": 1})],
            "If they are the same, add becomes",
        ),
        (
            [("voles ->", {"after": 3}), ("busy ->", {"after": 3}), ("voles -> busy", {"each": 1})],
            "If it is a lifespan",
        ),
    ],
)
def test_waits_and_lives_that_may_not_be_meant(processes, message):
    with pytest.warns(MesocosmWarning, match=message):
        describe(voles(*processes, others={"owls": 1, "busy": 0}))


def test_a_parameter_becomes_a_trait():
    threshold = Trait("uniform(P_hat - 1, P_hat + 1)", offspring="normal(P_hat, 0.1)")
    model = dormancy().with_traits(["zooplankton", "eggs"], P_hat=threshold)
    assert "P_hat" not in model.parameters
    assert "<e / m1 * mu * f * Z1>" in describe(model)


def test_show_says_who_goes():
    assert "the first goes" in describe(competition())


@pytest.mark.filterwarnings("ignore:.*(founders of adults|not inherited)")
@pytest.mark.parametrize(
    "model",
    [everything(), evolving_chemostat(traits=True), dormancy(switch="intake", traits=True)],
    ids=str,
)
def test_files_hold_the_whole_model(model, tmp_path):
    save_model(model, tmp_path / "m.toml")
    loaded = load_model(tmp_path / "m.toml")
    assert to_plain(loaded, actions=False) == to_plain(model, actions=False)
    assert loaded.populations == model.populations


def test_users_names_stay_out_of_the_kernel():
    odd, trait = "a{}b'; import os", "größe (mm)"
    populations = {odd: Population(1, traits={trait: "uniform(0, 1)"})}
    processes = named((f"`{odd}` ->", {"each": f"`{trait}` * mean(`{odd}`.`{trait}`)"}))
    runs = simulate(
        Model("m", populations=populations, processes=processes, size=9), until=1, engine="agents"
    )
    assert list(runs.to_frame())[-1] == f"variance(`{odd}`.`{trait}`)"


def test_a_model_file_of_format_3():
    runs = simulate(load_model(FILE), replicates=6, seed=7, engine="agents", **SETTINGS)
    assert runs.counts.sum(axis=1).tolist() == STORED


@pytest.mark.slow
def test_a_run_folder_of_format_5_opens_replays_and_extends(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "old")
    runs = open_runs(folder, workers=1)
    assert runs.replay(1).value("old") == pytest.approx(runs["old"][1, -1])
    extended = simulate(runs.model, replicates=6, out=folder, **SETTINGS)
    assert extended.counts.sum(axis=1).tolist() == STORED
    np.testing.assert_array_equal(extended["mean(eggs.x)"][:3], runs["mean(eggs.x)"])
    assert json.loads((folder / "manifest.json").read_text())["format"] == 5
    cli("snapshots", folder, "--replicate", 4, "--trait", "broods", "--out", tmp_path / "seen")
    assert (
        (tmp_path / "seen" / "snapshots.csv").read_text().startswith("time,population,age,x,broods")
    )


def test_the_command_line_switches_traits_on():
    assert (
        cli_json("show", "evolving-chemostat", "--set", "traits=true")["traits"][0]["name"]
        == "algae.p"
    )
    assert "true or false" in cli("show", "evolving-chemostat", "--set", "traits=no", code=2).stderr
