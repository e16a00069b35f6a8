"""Declaring patches: the forms that they come in, what is refused, and what is queried."""

import json
import shutil

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from abm import (
    InputError,
    Intervention,
    MesocosmWarning,
    Noise,
    Patches,
    Pulse,
    Years,
    load_model,
    open_runs,
    save_model,
    simulate,
)
from abm.inner import landscape
from abm.models import dormancy
from analysis import describe, extinction_risk
from tests.patches import CHAIN, EVERY_KIND, GROWING, PLACES, UNEVEN, YEARLY, voles
from tests.support import ROOT

MOVING = {"dispersal": {"voles": 1}}


def shares(**keys):
    """By source and target. The last column is the outside."""
    own = landscape(GROWING.with_patches(**MOVING | keys))
    matrix = np.zeros((len(own.areas), len(own.areas) + 1))
    np.add.at(matrix, (own.geography.sources, own.geography.targets), own.shares["voles"])
    return matrix.tolist()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"links": CHAIN}, [[0, 1, 0, 0], [0.25, 0, 0.75, 0], [0, 1, 0, 0]]),
        ({"links": CHAIN, "split": False}, [[0, 1, 0, 0], [1, 0, 3, 0], [0, 3, 0, 0]]),
        ({"links": CHAIN, "directed": True}, [[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 0]]),
        ({"links": [[2, 1], [1, 2], [1, 1, 3]]}, [[0, 0.25, 0], [1, 0, 0]]),
        ({"ring": 2}, [[0, 1, 0], [1, 0, 0]]),
        ({"grid": [3], "edges": "closed"}, [[0, 0.5, 0, 0], [0.5, 0, 0.5, 0], [0, 0.5, 0, 0]]),
        ({"grid": [2], "edges": "open"}, [[0, 0.5, 0.5], [0.5, 0, 0.5]]),
        ({"islands": 3, "without": [1]}, [[0, 1, 0], [1, 0, 0]]),
        ({"table": PLACES, "reach": 2.5}, [[0, 1, 0, 0], [0.5, 0, 0.5, 0], [0, 1, 0, 0]]),
    ],
)
def test_who_goes_where(keys, expected):
    assert shares(**keys) == expected


def test_distances_on_the_globe_are_in_km():
    table = {"longitude": [179.5, -179.5], "latitude": [0, 0]}
    assert shares(table=table, kernel="distance", split=False, reach=200)[0][1] == pytest.approx(
        111.195, abs=1e-3
    )


def test_every_form_of_table_is_the_same():
    frame = pd.DataFrame(PLACES)
    forms = [
        frame,
        frame.set_index("name"),
        frame.to_dict("records"),
        frame.set_index("name").to_dict("index"),
    ]
    assert all(Patches(table=form) == Patches(table=PLACES) for form in forms)


def test_a_graph_brings_its_nodes_weights_and_direction():
    graph = nx.DiGraph([("a", "b", {"weight": 2})])
    graph.add_nodes_from([("a", {"area": 2, "b": 5}), ("b", {"area": 1}), ("alone", {"area": 3})])
    model = GROWING.with_patches(graph, **MOVING)
    assert model.patch_names == ("a", "b", "alone")
    assert (model.patches.links, model.patches.directed) == ((("a", "b", 2),), True)
    assert landscape(model).parameters["b"].tolist() == [5, 2, 2]
    with pytest.warns(MesocosmWarning, match="patch alone is isolated"):
        assert simulate(model, seed=1, engine="agents").counts[0, 0] == 120


def test_local_values_follow_the_parameters_and_each_other():
    model = voles(("voles ->", {"each": "d"}), start="2 * d", parameters={"d": 1, "k": 2})
    placed = model.with_patches(
        table=PLACES, local={"d": "k * area", "area": "area + x"}
    ).with_parameters(k=3)
    assert landscape(placed).starts.ravel().tolist() == [6, 18, 21]


def test_a_population_that_can_return_in_one_patch_is_not_lost():
    model = voles(
        ("-> voles", {"rate": "i"}), ("voles ->", {"each": 5}), size=1, parameters={"i": 0}
    )
    runs = simulate(
        model.with_patches(ring=2, local={"i": [0, 1]}),
        replicates=30,
        seed=1,
        engine="agents",
        workers=1,
    )
    assert "they can return" in str(extinction_risk(runs))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"table": PLACES, "links": [["a", "d"]]}, "link from a to d: unknown patch 'd'"),
        ({"table": PLACES | {"area": [1, -2, 1]}}, "the area of patch b must be above 0"),
        ({"table": PLACES | {"area": [1, None, 1]}}, "area of patch b is missing"),
        ({"table": PLACES | {"name": ["a", "b", "a"]}}, "'a' names more than one patch"),
        ({"table": PLACES | {"y": [0, 1]}}, "y has 2"),
        ({"table": PLACES | {"y": [0, None, 1]}}, "the y of patch b is missing"),
        ({"table": "ponds.csv"}, "not the name of a file"),
        ({"links": [["a", "b", 1], ["b", "a", 2]]}, "two weights"),
        ({"links": [["a", "b", -1]]}, "weight of the link from a to b must be at least 0"),
        ({"links": [[0, 0.5], [0.5, 0]]}, "not a matrix"),
        ({"links": CHAIN, "kernel": "exp(-distance)", **MOVING}, "needs the columns x and y"),
        ({"ring": 3, "grid": [2, 2]}, "not both"),
        ({"grid": [2000, 2000]}, "past the limit of 1,000,000"),
        ({"islands": 5000}, "links are past the limit"),
        ({"ring": 3, "kernel": "exp(-distance)"}, "needs a `reach`"),
        ({"ring": 3, "dispersal": {"vole": 1}}, "Did you mean 'voles'"),
        ({"ring": 3, "dispersal": {"voles": -1}}, "dispersal of voles must be at least 0"),
        ({"ring": 3, "dispersal": {"voles": "age"}}, "do not cover ages"),
        ({"ring": 3, "natal": {"voles": 0.6}, "split": False}, "over all links"),
        ({"ring": 3, "survival": {"voles": 2}}, "survival of voles must be"),
        ({"ring": 3, "local": {"b": [1, 2]}}, "2 values for 3 patches"),
        ({"ring": 3, "local": {"b": {5: 2}}}, "unknown patch '5'"),
        ({"ring": 3, "local": {"voles": "x - 1"}}, "density of voles in patch 0 must be"),
        ({"ring": 3, "local": {"b": "t"}}, "worked out once"),
        ({"ring": 3, "local": {"b": "area", "area": "b"}}, "circle"),
    ],
)
def test_bad_patches_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        GROWING.with_patches(**keys)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: UNEVEN.with_parameters(b=3), "every patch has its own b"),
        (lambda: UNEVEN.with_parameters(b="2 + sin(t)"), "cannot follow an expression"),
        (
            lambda: GROWING.with_patches(ring=2, local={"voles": [1, 2]}).with_initial(voles=3),
            "its own voles",
        ),
        (
            lambda: UNEVEN.with_environment(Years(sd={"b": 1}, distribution="gamma")),
            "drawn each year",
        ),
        (
            lambda: UNEVEN.with_environment(Intervention("f", rate="b", kill={"voles": 1})),
            "correlation of 0",
        ),
        (
            lambda: UNEVEN.with_environment(
                Intervention("f", at=1, kill={"voles": 1}, patches="d")
            ),
            "unknown patch",
        ),
        (lambda: GROWING.with_processes(Pulse("p", every=1, disperse={"voles": 1})), "those first"),
        (lambda: dormancy(switch="intake").with_patches(ring=2), "`chance`"),
        (lambda: simulate(GROWING, by_patch=True), "has no patches"),
        (lambda: Intervention("f", at=1, move={"voles": 1}), "exactly one of: to, origin"),
    ],
)
def test_what_does_not_go_with_patches_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        change()


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (GROWING.with_patches(table=PLACES, reach=1.5, **MOVING), "patch c is isolated"),
        (GROWING.with_patches(table=PLACES, **MOVING), "no patch is linked"),
        (GROWING.with_patches(table=PLACES | {"B": [1, 2, 3]}), "nothing uses the patches' B"),
        (GROWING.with_patches(links=[["North", "b"], ["north", "b"]]), "taken as two patches"),
        (UNEVEN.with_environment(Noise("b", sd=1, correlation_time=1)), "share the luck of b"),
        (UNEVEN.with_patches(correlation={"c": 0}), "c has a correlation, but"),
        (YEARLY.with_patches(ring=3, **MOVING), "`dispersal` is a rate"),
        (YEARLY.with_patches(ring=3, natal={"voles": 1}), "none of voles is born of a parent"),
        (GROWING.with_patches(ring=3, survival={"voles": 0.5}), "never disperses"),
    ],
)
def test_what_may_not_be_meant_is_queried(model, message):
    with pytest.warns(MesocosmWarning, match=message):
        describe(model)


@pytest.mark.parametrize("name", EVERY_KIND)
def test_a_file_holds_the_whole_model(name, tmp_path):
    model = EVERY_KIND[name]
    save_model(model, tmp_path / "m.toml")
    loaded = load_model(tmp_path / "m.toml")
    assert loaded.patches == model.patches
    assert describe(loaded) == describe(model)


def test_a_run_folder_keeps_each_patch_and_extends(tmp_path):
    settings = {"seed": 1, "every": 1, "by_patch": True}
    simulate(UNEVEN, replicates=2, out=tmp_path, **settings)
    simulate(UNEVEN, replicates=5, out=tmp_path, **settings)
    assert (
        open_runs(tmp_path).to_frame().equals(simulate(UNEVEN, replicates=5, **settings).to_frame())
    )
    assert open_runs(tmp_path).to_frame()["voles[b]"].iloc[0] == 40
    with pytest.raises(InputError, match="by_patch"):
        simulate(UNEVEN, replicates=6, out=tmp_path, seed=1, every=1)


def test_a_patch_called_source_is_no_prose(tmp_path):
    def placed(text):
        return GROWING.with_patches(links=[["source", "sink"]], local={"b": {"source": text}})

    simulate(placed("2 * b"), out=tmp_path, seed=1, engine="agents")
    with pytest.raises(InputError, match="source is 2"):
        simulate(placed("3 * b"), out=tmp_path, seed=1, engine="agents")


FILE, FOLDER = ROOT / "tests/abm/formats/version4.toml", ROOT / "tests/abm/store/version6"
SETTINGS = {"until": 6, "every": 1, "workers": 1, "by_patch": True}
# Each replicate's counts by patch summed over time, as the release that wrote the folder computes them.
STORED = [
    [90, 197, 129],
    [78, 159, 91],
    [116, 235, 126],
    [101, 160, 97],
    [66, 120, 87],
    [119, 211, 103],
]


def test_a_model_file_of_format_4():
    runs = simulate(load_model(FILE), replicates=6, seed=7, engine="agents", **SETTINGS)
    assert runs.by_patch("voles").sum(axis=1).tolist() == STORED


@pytest.mark.slow
def test_a_run_folder_of_format_6_opens_replays_and_extends(tmp_path):
    folder = shutil.copytree(FOLDER, tmp_path / "old")
    runs = open_runs(folder, workers=1)
    assert len(runs.replay(1).members("voles", "b")) == runs.by_patch("voles")[1, -1, 1]
    extended = simulate(runs.model, replicates=6, out=folder, **SETTINGS)
    assert extended.by_patch("voles").sum(axis=1).tolist() == STORED
    assert json.loads((folder / "manifest.json").read_text())["format"] == 6


def test_a_small_patch_that_starts_empty_is_pointed_out():
    model = GROWING.with_patches(islands=2, local={"area": [100, 0.02]})
    with pytest.warns(MesocosmWarning, match=r"voles\[1\] from 0.4 to 0"):
        simulate(model, until=0.01, seed=1, engine="agents")
