"""A run folder keeps the leaping method that it was begun with. Never regenerate the fixtures."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from abm import InputError, MesocosmWarning, open_runs, simulate
from abm.ensemble import run_again
from analysis import extinction_risk

HERE = Path(__file__).parent
SETTINGS = {"engine": "leap", "until": 4, "every": 0.5, "workers": 1}
# Each replicate's counts summed over time, as the release that wrote the folder computes them.
FIRST_METHOD = [[955942, 177], [952730, 230], [955985, 156], [955033, 249], [953900, 191]]


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


@pytest.fixture
def old(tmp_path):
    folder = shutil.copytree(HERE / "version1-leap", tmp_path / "old")
    with pytest.warns(MesocosmWarning, match="first leaping method"):
        return folder, open_runs(folder, workers=1)


def test_format_1_opens_with_a_note(old):
    _, runs = old
    assert runs.counts.sum(axis=1).tolist() == FIRST_METHOD[:3]


@pytest.mark.slow
def test_format_1_is_extended_by_its_own_method(old):
    folder, runs = old
    with pytest.warns(MesocosmWarning, match="first leaping method"):
        extended = simulate(runs.model, replicates=5, out=folder, **SETTINGS)
    assert extended.counts.sum(axis=1).tolist() == FIRST_METHOD
    assert manifest(folder)["format"] == 1


@pytest.mark.slow
def test_format_1_is_run_again_on_the_paths_that_it_holds(old):
    _, runs = old
    again = np.concatenate([batch.counts for batch in run_again(runs)])
    np.testing.assert_array_equal(again, runs.counts)
    # The lowest stored count is on the way down, in the middle of a leap.
    level = runs["grass"][0, :2].min() + 1
    assert np.isfinite(extinction_risk(runs, "grass", below=level).times[0])
    assert extinction_risk(runs, "grass", below=1000).probability == 0


@pytest.mark.slow
def test_format_2_opens_and_extends(tmp_path):
    folder = shutil.copytree(HERE / "version2-leap", tmp_path / "new")
    model = open_runs(folder).model
    extended = simulate(model, replicates=5, out=folder, **SETTINGS)
    afresh = simulate(model, replicates=5, seed=1, out=tmp_path / "afresh", **SETTINGS)
    np.testing.assert_array_equal(extended.counts, afresh.counts)
    assert manifest(tmp_path / "afresh")["format"] == 2


def test_the_method_cannot_be_edited_in(old):
    folder, _ = old
    edited = manifest(folder) | {"format": 2, "leaping_method": 2}
    (folder / "manifest.json").write_text(json.dumps(edited))
    with pytest.raises(InputError, match="edited"):
        open_runs(folder)
