import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest

from abm import (
    Individual,
    InputError,
    MesocosmWarning,
    Model,
    Population,
    Process,
    SimulationError,
    load_model,
    open_runs,
    simulate,
)
from abm.ensemble import run_again
from abm.models import dormancy, evolving_chemostat, lottery
from abm.running import execution
from abm.store import parts
from abm.store.manifest import FORMAT
from analysis import compare, extinction_risk
from tests.support import ROOT, cli, cli_json

SETTINGS = {"until": 10, "every": 1, "seed": 1}
WORDS = ("simulate", "dormancy", "--until", 10, "--every", 1, "--seed", 1)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr("abm.running.blocks._LARGEST_BLOCK", 16)


@pytest.fixture
def folder(tmp_path, small_parts):
    simulate(dormancy(), replicates=100, out=tmp_path / "runs", **SETTINGS)
    return tmp_path / "runs"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_holds(folder, replicates):
    expected = simulate(dormancy(), replicates=replicates, **SETTINGS)
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "counts"), expected.to_frame())
    np.testing.assert_array_equal(
        open_runs(folder)._whole.absent_since, expected._whole.absent_since
    )


def test_pandas_reads_it_and_analyses_read_it_in_pieces(folder, tmp_path):
    assert_holds(folder, 100)
    stored, direct = open_runs(folder), simulate(dormancy(), replicates=100, **SETTINGS)
    pd.testing.assert_frame_equal(compare(stored).to_frame(), compare(direct).to_frame())
    for question in ({"of": "zooplankton+eggs"}, {"of": "eggs", "below": 2}):
        np.testing.assert_array_equal(
            extinction_risk(stored, **question).times, extinction_risk(direct, **question).times
        )
    assert stored.replay(57).life_histories().equals(direct.replay(57).life_histories())
    assert "_whole" not in vars(stored)
    cli("export", folder, "--out", tmp_path / "all.parquet")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "all.parquet"), direct.to_frame())
    assert cli_json("compare", folder)["replicates"] == 100
    assert (
        cli_json("extinction", folder, "--of", "eggs", "--until", 8)["probability"]
        == extinction_risk(direct, "eggs", by=8).probability
    )
    assert "--size does not apply" in cli("compare", folder, "--size", 3, code=2).stderr


@pytest.mark.parametrize(
    "model",
    [lottery(radius=1), evolving_chemostat(), load_model(ROOT / "docs/examples/voles.toml")],
    ids=lambda m: m.name,
)
def test_any_model_is_stored_whole(tmp_path, model):
    direct = simulate(model, size=100, until=2, replicates=3, seed=1)
    simulate(model, size=100, until=2, replicates=3, seed=1, out=tmp_path)
    stored = open_runs(tmp_path)
    pd.testing.assert_frame_equal(stored.to_frame(), direct.to_frame())
    assert stored.replay(2).life_histories().equals(direct.replay(2).life_histories())


def test_resuming_extending_and_asking_for_fewer(folder):
    before = contents(folder)
    assert "seed 1" in cli(*WORDS[:-2], "--replicates", 100, "--out", folder).stdout
    assert len(simulate(dormancy(), replicates=30, out=folder, **SETTINGS).counts) == 30
    assert contents(folder) == before
    cli(*WORDS, "--replicates", 130, "--workers", 1, "--out", folder)
    assert_holds(folder, 130)
    assert all(
        path.read_bytes() == data for path, data in before.items() if path.suffix == ".parquet"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set K=11", "K is 10.0 there, not 11.0"),
        ("--size 21", "size is 20.0 there"),
        ("--initial eggs=2", "eggs is 1.0 there"),
        ("--engine leap", "engine is compiled there"),
    ],
)
def test_other_settings_are_refused_without_touching_the_data(folder, words, message):
    before = contents(folder)
    assert (
        message in cli(*WORDS, *words.split(), "--replicates", 200, "--out", folder, code=2).stderr
    )
    assert contents(folder) == before


def test_other_folders_and_edited_manifests_are_refused(folder, tmp_path):
    assert "is not a run folder" in cli(*WORDS, "--out", tmp_path, code=2).stderr
    manifest = json.loads((folder / "manifest.json").read_text())
    for change, message in (({"size": 40.0}, "edited"), ({"format": FORMAT + 1}, "newer mesocosm")):
        (folder / "manifest.json").write_text(json.dumps(manifest | change))
        with pytest.raises(InputError, match=message):
            open_runs(folder)


@pytest.mark.parametrize("table", ["counts", "absent_since"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: data[:-9], lambda data: data[:99] + bytes([data[99] ^ 1]) + data[100:]],
    ids=["cut", "bit"],
)
def test_a_damaged_part_is_noticed_and_computed_again(folder, table, damage):
    expected, path = open_runs(folder).counts, sorted((folder / table).iterdir())[2]
    path.write_bytes(damage(path.read_bytes()))
    with pytest.warns(MesocosmWarning, match="is damaged"):
        np.testing.assert_array_equal(open_runs(folder).counts, expected)
    with pytest.warns(MesocosmWarning, match="computed again"):
        simulate(dormancy(), replicates=100, out=folder, **SETTINGS)
    assert_holds(folder, 100)


def test_a_second_writer_is_turned_away(folder):
    before = contents(folder)
    with filelock.FileLock(folder / ".lock"):
        assert (
            "another run is writing"
            in cli(*WORDS, "--replicates", 200, "--out", folder, code=2).stderr
        )
        assert len(open_runs(folder).counts) == 100
        assert contents(folder) == before | {folder / ".lock": b""}


def test_a_full_disk_gives_a_clear_error_and_a_folder_that_resumes(
    tmp_path, small_parts, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    write, room = Path.write_bytes, [12_000]

    def filling(path, data):
        room[0] -= len(data)
        if room[0] < 0:
            write(path, data[:10])
            raise OSError(errno.ENOSPC, "full")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        result = cli(*WORDS, "--replicates", 200, "--out", tmp_path, code=1)
    assert "No space left on device. What was finished is kept" in result.stderr
    assert 0 < pd.read_parquet(tmp_path / "counts").replicate.nunique() < 200
    assert "unfinished" in cli("compare", tmp_path, code=2).stderr
    cli(*WORDS, "--replicates", 200, "--out", tmp_path)
    assert_holds(tmp_path, 200)


@pytest.mark.slow
def test_a_run_killed_and_resumed_gives_the_same_table(tmp_path):
    words = [*WORDS, "--replicates", 40_000, "--out", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-m", "scenarios.cli", *map(str, words)], cwd=ROOT
    ) as process:
        while process.poll() is None and len(list(tmp_path.glob("counts/part-*"))) < 2:
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert pd.read_parquet(tmp_path / "counts").replicate.nunique() < 40_000
    cli(*words)
    assert_holds(tmp_path, 40_000)


def test_a_version_1_folder_opens_and_extends(tmp_path):
    """It also pins the random streams: if this fails, users' published seeds no longer reproduce."""
    folder = shutil.copytree(Path(__file__).parent / "version1", tmp_path / "runs")
    runs = open_runs(folder)
    assert (runs.replicates, runs.seed, runs.parameters["K"]) == (6, 1, 15)
    assert runs.replay(5).counts == dict(zip(runs.populations, runs.counts[5, -1], strict=True))
    extended = simulate(dormancy(K=15), size=5, replicates=9, out=folder, **SETTINGS)
    fresh = simulate(dormancy(K=15), size=5, replicates=9, **SETTINGS)
    np.testing.assert_array_equal(extended.counts, fresh.counts)
    np.testing.assert_array_equal(extended._whole.absent_since, fresh._whole.absent_since)


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_is_used_with_a_warning(folder, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", flock)
    with pytest.warns(MesocosmWarning, match=f"has no locks .{os.strerror(code)}"):
        simulate(dormancy(), replicates=120, out=folder, **SETTINGS)
    assert_holds(folder, 120)


def test_replicates_that_do_not_fit_are_saved_elsewhere(folder, tmp_path, monkeypatch):
    write = Path.write_bytes

    def full(path, data):
        if path.is_relative_to(folder):
            raise OSError(errno.ENOSPC, "full")
        return write(path, data)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", full)
        patch.setattr("tempfile.tempdir", str(tmp_path))
        with pytest.raises(OSError, match="No space.*Replicates 100 to 102 were saved in") as error:
            simulate(dormancy(), replicates=103, out=folder, **SETTINGS)
    [spare] = tmp_path.glob("mesocosm-*")
    assert str(spare) in str(error.value)
    shutil.copytree(spare, folder, dirs_exist_ok=True)
    assert_holds(folder, 103)


def test_an_error_in_the_run_keeps_what_was_finished(tmp_path, monkeypatch):
    batches = execution.batches

    def failing(job, replicates, resources):
        if replicates.start:
            raise SimulationError("lost")
        return batches(job, replicates, resources)

    with monkeypatch.context() as patch:
        patch.setattr(execution, "batches", failing)
        patch.setattr("abm.store.writing._SECONDS_A_PART", np.inf)
        with pytest.raises(SimulationError):
            simulate(dormancy(), replicates=50, workers=2, out=tmp_path, **SETTINGS)
    assert [part.replicates for part in parts.listed(tmp_path)] == [range(4)]


def test_files_that_are_briefly_held_open_as_on_windows(folder, monkeypatch):
    replace, tried = Path.replace, set()

    def held(path, target):
        if target not in tried:
            tried.add(target)
            raise PermissionError(errno.EACCES, "in use")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    simulate(dormancy(), replicates=101, out=folder, **SETTINGS)
    assert folder / "manifest.json" in tried
    assert_holds(folder, 101)


def test_other_agents_never_add_to_a_folder(tmp_path):
    class Vole(Individual):
        risk = 0.2

        def danger(self):
            return self.risk

    death = Process("death", "v ->", "v", chance=Vole.danger, ceiling="2 * v")
    model = Model("voles", populations={"v": Population(50, agent=Vole)}, processes=[death], size=1)
    settings = {"until": 1, "seed": 1, "workers": 1, "out": tmp_path}
    simulate(model, replicates=2, **settings)
    stored, before = simulate(model, replicates=4, **settings).counts, contents(tmp_path)
    Vole.risk = 0.9
    with pytest.raises(InputError, match="no longer reproduce replicate 0"):
        simulate(model, replicates=6, **settings)
    with pytest.warns(MesocosmWarning, match="stored replicates are returned"):
        np.testing.assert_array_equal(simulate(model, replicates=4, **settings).counts, stored)
    assert contents(tmp_path) == before
    with pytest.raises(InputError, match="more of the run than was stored"):
        run_again(open_runs(tmp_path, model=model), tally=True)

    parts.listed(tmp_path)[-1].paths["counts"].write_bytes(b"damaged")
    for given in (None, model):
        with pytest.raises(InputError, match="only the agents that made it"):
            open_runs(tmp_path, model=given).to_frame()
    Vole.risk = 0.2
    with pytest.warns(MesocosmWarning, match="is damaged"):
        np.testing.assert_array_equal(open_runs(tmp_path, model=model).counts, stored)


def test_a_folder_that_is_deleted_during_the_run_is_made_again(tmp_path, monkeypatch):
    folder, write, calls = tmp_path / "runs", parts.write, []

    def then_deleted(*arguments):
        write(*arguments)
        calls.append(shutil.rmtree(folder) if not calls else None)

    monkeypatch.setattr(parts, "write", then_deleted)
    monkeypatch.setattr("abm.store.writing._SECONDS_A_PART", 0)
    with pytest.warns(MesocosmWarning, match="vanished during the run"):
        simulate(dormancy(), replicates=20, out=folder, **SETTINGS)
    assert_holds(folder, 20)
