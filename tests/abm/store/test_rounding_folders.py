"""Folders keep the rounding that they were begun with. Never regenerate the fixtures."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from abm import MesocosmWarning, load_model, open_runs, save_model, simulate
from abm.formats.plain import to_plain

HERE = Path(__file__).parent
SETTINGS = {"until": 6, "every": 1, "workers": 1}
# Each replicate's counts summed over time, as the release that wrote the folder computes them.
NEAREST = [[41], [71], [41], [65], [45], [40]]
AT_RANDOM = [[374, 220], [311, 183], [274, 176], [389, 183], [225, 126], [233, 161]]


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def test_format_1_says_so_and_replays_and_extends_by_its_own_rule(tmp_path):
    folder = shutil.copytree(HERE / "version1-rounding", tmp_path / "old")
    with pytest.warns(MesocosmWarning, match="nearest individual"):
        runs = open_runs(folder, workers=1)
    assert runs.provenance.to_dict()["rounding"] == "nearest"
    assert runs.replay(2).counts["x"] == runs["x"][2, -1]
    with pytest.warns(MesocosmWarning, match="nearest individual"):
        extended = simulate(runs.model, replicates=6, out=folder, **SETTINGS)
    assert extended.counts.sum(axis=1).tolist() == NEAREST
    assert manifest(folder)["format"] == 1

    anew = simulate(runs.model, replicates=6, seed=runs.seed, out=tmp_path / "new", **SETTINGS)
    assert anew.counts.sum(axis=1).tolist() != NEAREST
    assert [manifest(tmp_path / "new")[key] for key in ("format", "rounding")] == [4, "random"]


def test_format_4_opens_replays_and_extends(tmp_path):
    folder = shutil.copytree(HERE / "version4", tmp_path / "old")
    runs = open_runs(folder, workers=1)
    assert list(runs.replay(1).counts.values()) == runs.counts[1, -1].tolist()
    extended = simulate(runs.model, replicates=6, out=folder, **SETTINGS)
    assert extended.counts.sum(axis=1).tolist() == AT_RANDOM


def test_a_model_file_of_format_2(tmp_path):
    model = load_model(HERE.parent / "formats" / "version2.toml")
    runs = simulate(model, replicates=6, seed=7, **SETTINGS)
    np.testing.assert_array_equal(runs.counts.sum(axis=1), AT_RANDOM)
    save_model(model, tmp_path / "again.toml")
    assert to_plain(load_model(tmp_path / "again.toml")) == to_plain(model)
