"""A finished result is never lost because its file cannot be written."""

import codecs
import csv
import errno
import json
import os
import shutil
import tempfile
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot as plt
from PIL import Image

from abm import InputError, MesocosmWarning, load_model, simulate
from abm.basics.saving import save, saving, saving_all
from abm.models import lottery
from analysis import snapshots
from analysis.tables.writing import write_table
from scenarios import Finding, Study
from scenarios.cli import studies
from tests.support import ROOT, cli

EXAMPLES = ROOT / "docs" / "examples"
SIMULATE = ["simulate", EXAMPLES / "logistic.toml", "--replicates", 30, "--seed", 1, "--until", 5]
CENSUS = ["census", EXAMPLES / "census.csv", "--below", 20, "--until", 50]
WEB = ["web", EXAMPLES / "pond-links.csv", "--species", EXAMPLES / "pond-species.csv"]


@pytest.fixture(autouse=True)
def out(tmp_path, monkeypatch):
    """The folder to write to. Every spare folder lies beside it."""
    for name in ("out", "current", "temporary", "home"):
        (tmp_path / name).mkdir()
    monkeypatch.chdir(tmp_path / "current")
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    return tmp_path / "out"


def refuse(*_):
    raise PermissionError(errno.EACCES, "Access is denied")


@pytest.fixture
def opened_in_excel(monkeypatch):
    """As on Windows, a file that another program holds cannot be replaced."""
    replace = os.replace
    monkeypatch.setattr(
        os,
        "replace",
        lambda a, b: refuse() if "-kept-" not in str(b) and held(b) else replace(a, b),
    )

    def held(path):
        return Path(path).exists() and Path(path).read_bytes() == b"old"


def fill(monkeypatch, folder, room):
    """Files under `folder` take `room` bytes, and then the disk is full."""
    write = os.write

    def limited(descriptor, data):
        status = os.fstat(descriptor)
        if not any(os.path.samestat(status, path.stat()) for path in folder.rglob("*")):
            return write(descriptor, data)
        if status.st_size >= room:
            raise OSError(errno.ENOSPC, "full")
        return write(descriptor, data[: room - status.st_size])

    monkeypatch.setattr(os, "write", limited)


def files(out):
    return sorted(path for path in out.parent.rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ([*SIMULATE, "--out"], "counts.csv"),
        ([*SIMULATE, "--out"], "counts.parquet"),
        ([*CENSUS, "--out"], "risk.csv"),
        pytest.param([*CENSUS, "--out"], "risk.png", marks=pytest.mark.slow),
        (["show", "sir", "--out"], "model.toml"),
        (["show", "chain", "--out"], "model.toml"),
        ([*WEB, "--save-model"], "model.toml"),
    ],
)
@pytest.mark.parametrize("trouble", ["open", "full"])
def test_commands_keep_and_print_their_result(words, name, trouble, out, monkeypatch, request):
    path = out / name
    printed, whole = cli(*words, path).stdout, path.read_bytes()
    path.write_bytes(b"old")
    if trouble == "open":
        request.getfixturevalue("opened_in_excel")
    else:
        fill(monkeypatch, out, len(whole) // 2)
    result = cli(*words, path, code=1)
    [kept] = set(files(out)) - {path}
    assert kept.parent.name == ("out" if trouble == "open" else "current")
    assert (path.read_bytes(), kept.read_bytes(), kept.suffix) == (b"old", whole, path.suffix)
    assert result.stdout == printed.replace(str(path), str(kept))
    assert f"{path} could not be written" in result.stderr
    assert f"kept as {kept}" in result.stderr
    assert ("Excel" if trouble == "open" else "No space left") in result.stderr


def test_one_held_file_does_not_stop_the_others(out, opened_in_excel):
    (out / "census.csv").write_bytes(b"old")
    listed = json.loads(cli(*CENSUS, "--out", out, "--json", code=1).stdout)["files"]
    assert listed == [str(*out.glob("census-kept-*.csv")), str(out / "census.png")]


def test_with_no_room_anywhere_the_result_is_still_printed(out, monkeypatch):
    expected = json.loads(cli(*SIMULATE, "--json").stdout)
    fill(monkeypatch, out.parent, 100)
    result = cli(*SIMULATE, "--out", out / "counts.csv", "--json", code=1)
    assert json.loads(result.stdout) == expected
    assert "No other folder could take it" in result.stderr
    assert files(out) == []


@pytest.mark.skipif(os.name == "nt", reason="Windows does not remove a folder with an open file")
def test_a_folder_removed_while_a_table_streams(out):
    def frames():
        yield pd.DataFrame({"x": [1, 2]})
        shutil.rmtree(out)
        yield pd.DataFrame({"x": [3]})

    with pytest.raises(OSError, match="kept as .*current"):
        write_table(frames(), out / "x.csv")
    assert [path.read_text() for path in files(out)] == ["x\n1\n2\n3\n"]


def test_where_nothing_can_be_renamed_a_copy_is_kept(out, monkeypatch):
    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(os, "rename", refuse)
    with pytest.raises(OSError, match="kept as"):
        save(out / "x.csv", b"whole")
    assert [(path.suffix, path.read_bytes()) for path in files(out)] == [(".csv", b"whole")]


def test_what_a_failing_disk_spoiled_is_not_offered_as_kept(out, monkeypatch):
    def spoil(descriptor):
        monkeypatch.setattr(os, "fsync", lambda _: None)
        os.lseek(descriptor, 0, os.SEEK_SET)
        os.write(descriptor, b"?")
        raise OSError(errno.EIO, "failed")

    monkeypatch.setattr(os, "fsync", spoil)
    with pytest.raises(OSError, match="No other folder"):
        save(out / "x.csv", b"whole")
    assert files(out) == []


def test_an_interruption_leaves_no_half_file_and_tells_of_kept_ones(out, opened_in_excel):
    (out / "a.csv").write_bytes(b"old")
    warned = pytest.warns(MesocosmWarning, match="a-kept-")
    with warned, pytest.raises(KeyboardInterrupt), saving_all():
        save(out / "a.csv", b"whole")
        with saving(out / "b.csv") as file:
            file.write(b"half")
            raise KeyboardInterrupt
    assert [path.read_bytes() for path in files(out)] == [b"whole", b"old"]


@pytest.mark.parametrize(
    ("words", "given", "held"),
    [
        (SIMULATE, "counts.csv", "counts.csv"),
        (CENSUS, "", "census.csv"),
        (["compare", "sir"], "", "comparison.png"),
        (["extinction", "sir"], "", "extinction.csv"),
        (["run", "dormancy"], "", "claims.csv"),
        (["run", "all"], "", "trophic_levels/claims.csv"),
    ],
)
def test_a_held_file_is_refused_before_the_run(words, given, held, out, monkeypatch):
    save(out / held, b"old")
    opening = Path.open
    monkeypatch.setattr(
        Path, "open", lambda p, *a, **k: refuse() if p == out / held else opening(p, *a, **k)
    )
    monkeypatch.setattr("abm.running.execution.batches", lambda *_, **__: pytest.fail("it ran"))
    assert f"{out / held} cannot be written" in cli(*words, "--out", out / given, code=2).stderr
    assert files(out) == [out / held]


def test_other_bad_places_are_refused_too(out):
    save(out / "file", b"")
    assert "not a folder" in cli(*SIMULATE, "--out", out / "file" / "x.csv", code=2).stderr
    assert "cannot be written" in cli(*SIMULATE, "--out", out / f"{'x' * 300}.csv", code=2).stderr
    with pytest.raises(InputError, match="not a folder"):
        Study(out / "file")
    cli("show", "chain", "--out", out / "new" / "folder" / "x.toml")
    assert load_model(out / "new" / "folder" / "x.toml").name == "chain"


def small_study(study):
    study.table("numbers", pd.DataFrame({"x": [1]}), "Numbers")
    study.figure("line", plt.subplots()[1], "A line")
    runs = simulate(lottery(), size=100, until=2, seed=1, engine="agents", workers=1)
    snapshots(runs).animate(study.folder / "film.gif")
    study.image("film.gif", "A film")
    study.claim("It ends", equations=Finding(True, "it did"))


@pytest.mark.slow
def test_a_study_goes_on_to_a_whole_report_when_its_disk_fills(out, monkeypatch):
    monkeypatch.setattr("scenarios.dormancy.run", small_study)
    monkeypatch.setattr(studies, "carry_out", lambda run, s: run(s) or s.write_report("T", ""))
    cli("run", "dormancy", "--out", out)
    whole = {path.name: path.read_bytes() for path in files(out)}
    assert Image.open(out / "film.gif").n_frames == 3
    shutil.rmtree(out)
    fill(monkeypatch, out, 0)
    result = cli("run", "dormancy", "--out", out, code=1)
    kept = {path.name.split("-")[0] + path.suffix: path for path in files(out)}
    assert {name: path.read_bytes() for name, path in kept.items()} == whole
    assert result.stdout == f"Wrote {kept['report.html']}\n"


@pytest.mark.parametrize(
    ("frames", "marked"),
    [
        ([{"x": [1]}, {"x": [2]}], False),
        ([{"name": ["hare"]}, {"name": ["fox"]}], False),
        ([{"ミジンコ": [1]}, {"ミジンコ": [2]}], True),
        ([{"name": ["hare"]}, {"name": ["lièvre"]}], True),
    ],
)
def test_only_csv_that_excel_would_garble_is_marked(frames, marked, out):
    frames = [pd.DataFrame(frame) for frame in frames]
    write_table(iter(frames), out / "x.csv")
    data, expected = (out / "x.csv").read_bytes(), pd.concat(frames, ignore_index=True)
    assert data.startswith(codecs.BOM_UTF8) == marked
    assert pd.read_csv(out / "x.csv").equals(expected)
    assert next(csv.reader(data.decode("utf-8-sig").splitlines())) == list(expected)
