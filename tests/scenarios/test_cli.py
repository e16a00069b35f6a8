import os
import pty
import select
import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

from abm import simulate
from abm.models import dormancy
from abm.models.catalogue import BUILT_IN
from tests.support import ROOT, cli, cli_json, python


def test_help_imports_nothing_heavy():
    code = (
        "import sys, scenarios.cli; print({'numpy', 'pandas', 'mesa', 'numba'} & set(sys.modules))"
    )
    assert python("-c", code) == "set()\n"


def test_list_and_show():
    assert "rosenzweig-macarthur" in cli("list").stdout
    assert "dormancy" in cli_json("list")["scenarios"]
    assert (
        "eggs' = e / m2 * (1 - mu) * f * Z1 - alpha * Z2 - d2 * Z2"
        in cli("show", "dormancy").stdout
    )
    assert cli_json("show", "dormancy", "--set", "K=15")["parameters"][1]["value"] == 15


@pytest.mark.parametrize(("suffix", "read"), [("csv", pd.read_csv), ("parquet", pd.read_parquet)])
def test_simulate_writes_what_python_gives(tmp_path, suffix, read):
    out = tmp_path / "new" / f"counts.{suffix}"
    options = "--set K=15 --initial eggs=2 --size 10 --until 3 --every 0.1 --replicates 4 --seed 5"
    assert "seed 5" in cli("simulate", "dormancy", *options.split(), "--out", out).stdout
    runs = simulate(
        dormancy(K=15).with_initial(eggs=2), size=10, until=3, every=0.1, replicates=4, seed=5
    )
    pd.testing.assert_frame_equal(read(out), runs.to_frame())


def test_compare_and_extinction(tmp_path):
    facts = cli_json("compare", "rosenzweig-macarthur", "--seed", 1, "--out", tmp_path)
    assert (facts["reason"], facts["replicates"]) == ("extinction", 200)
    assert {path.name for path in tmp_path.iterdir()} == {"comparison.csv", "comparison.png"}
    assert "falls as size^" in cli("compare", "dormancy", "--sizes", "10,40", "--until", 2).stdout
    facts = cli_json(
        "extinction", "dormancy", "--of", "zooplankton+eggs", "--set", "K=20", "--seed", 1
    )
    assert 0.95 < facts["interval"][0] < facts["probability"] < facts["interval"][1]


def test_a_warning_is_one_plain_line():
    result = cli("simulate", "dormancy", "--size", 2.5, "--until", 1, "--json")
    assert result.stderr.startswith("Note: at size 2.5 the starting densities")
    assert result.stdout.startswith("{")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("show dormacy", "Did you mean 'dormancy'"),
        ("run nothing", "unknown scenario"),
        ("simulate dormancy --set K", "NAME=VALUE"),
        ("simulate dormancy --set K=abc", "must be a number, not 'abc'"),
        ("simulate dormancy --set K=nan", "must be finite"),
        ("simulate dormancy --set K=1 --set K=2", "twice"),
        ("simulate dormancy --initial eggs=-1", "starting density of eggs"),
        ("simulate dormancy --size 0", "size must be above 0"),
        ("simulate dormancy --replicates 1.5", "whole number"),
        ("simulate dormancy --seed -1", "seed must be at least 0"),
        ("simulate dormancy --workers 0", "workers must be at least 1"),
        ("simulate dormancy --every 1e-9", "output times"),
        ("simulate dormancy --engine fast", "unknown engine"),
        ("simulate dormancy --max-count 30", "grew past the limit of 30"),
        ("compare dormancy --out counts.xlsx", "must end in .csv, .parquet"),
        ("compare dormancy --out README.md/x.png", "not a folder"),
        ("extinction dormancy", "say whose extinction"),
    ],
)
def test_bad_input_exits_2_with_the_cause(words, message, monkeypatch):
    monkeypatch.chdir(ROOT)
    result = cli(*words.split(), code=2)
    assert message in result.stderr
    assert not result.stdout


@pytest.mark.parametrize(("engine", "size"), [("compiled", 10**6), ("agents", 2000)])
@pytest.mark.slow
def test_progress_is_shown_and_ctrl_c_is_clean(tmp_path, engine, size):
    screen, terminal = pty.openpty()
    words = (
        f"simulate dormancy --size {size} --replicates 50 --engine {engine} --out {tmp_path}/x.csv"
    )
    process = subprocess.Popen(
        [sys.executable, "-m", "scenarios.cli", *words.split()],
        stderr=terminal,
        cwd=ROOT,
        env=os.environ | {"TERM": "xterm", "COLUMNS": "100"},
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    shown = b""
    try:
        while b"50 replicates" not in shown:
            assert select.select([screen], [], [], 120)[0]
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        deadline = time.monotonic() + 60
        # A terminal that nobody reads fills up, and then holds up the program that writes to it.
        while process.poll() is None and time.monotonic() < deadline:
            if select.select([screen], [], [], 0.1)[0]:
                shown += os.read(screen, 4096)
        assert process.poll() == 130
    finally:
        process.kill()
    while select.select([screen], [], [], 0)[0]:
        shown += os.read(screen, 4096)
    assert b"Interrupted." in shown
    assert b"Traceback" not in shown
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("model", BUILT_IN)
@pytest.mark.slow
def test_every_command_works_on_every_model_or_says_why_not(model, tmp_path):
    last = cli_json("show", model)["populations"][1]["name"]
    small = ["--size", 100, "--until", 2, "--replicates", 2, "--seed", 1]
    cli("simulate", model, *small, "--out", tmp_path / "runs")
    cli("export", tmp_path / "runs", "--out", tmp_path / "runs.csv")
    assert "departure" in cli("compare", tmp_path / "runs").stdout
    assert cli_json("extinction", model, "--of", last, *small)["interval"][1] > 0
    assert "departure" in cli("sweep", model, "--vary", "size=100,400", *small[2:]).stdout
    savable = model not in ("lottery", "classic-lottery", "evolving-chemostat")
    result = cli("show", model, "--toml", code=0 if savable else 2)
    assert "[[process]]" in result.stdout if savable else model in result.stderr
