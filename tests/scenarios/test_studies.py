import json
import re

import pandas as pd
import pytest

from scenarios import Finding, Study
from scenarios.report.running import catalogue
from tests.support import cli, python

SCENARIOS = [
    pytest.param(name, marks=[] if name == "storage_effect" else pytest.mark.slow)
    for name in catalogue()
]


@pytest.mark.parametrize("name", SCENARIOS)
def test_each_scenario_writes_a_whole_report(name, tmp_path):
    cli("run", name, "--quick", "--out", tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("data:image/png") == len(list(tmp_path.glob("*.png"))) > 0
    assert not re.search(r"""(src|href)="(?!data:)""", page)
    assert not re.search(r"\bnan\b", re.sub(r'"data:[^"]*"', "", page))
    claims = pd.read_csv(tmp_path / "claims.csv")
    assert claims[["equations", "individuals"]].notna().any(axis=None)
    assert "fails" not in set(claims["equations"])
    assert {"agents", "compiled"} <= {
        run["engine"] for run in json.loads((tmp_path / "runs.json").read_bytes())
    }


@pytest.mark.parametrize("words", [["scenarios/dormancy.py"], ["-m", "scenarios.dormancy"]])
@pytest.mark.slow
def test_a_scenario_is_a_script(words):
    assert "--quick" in python(*words, "--help")


def test_users_text_stays_text(tmp_path):
    study = Study(tmp_path)
    study.section("<script>alert(1)</script>", "<script>")
    study.table("table", pd.DataFrame({"=SUM(A1)": ["=1+1", "<script>"], "n": [-1, 2]}), "<script>")
    study.claim("<script>", equations=Finding(False, '"><script>'))
    page = study.write_report("<script>", "<script>").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert "✗ fails" in page
    assert (tmp_path / "table.csv").read_text() == "'=SUM(A1),n\n'=1+1,-1\n<script>,2\n"


def test_run_all_puts_every_claim_on_an_index_page(tmp_path, monkeypatch):
    titles = {name: catalogue()[name] for name in ("lottery", "succession")}
    monkeypatch.setattr("scenarios.cli.studies.catalogue", lambda: titles)
    for name in titles:

        def brief(study, name=name):
            findings = {"equations": Finding(True, "yes"), "few_individuals": Finding(False, "no")}
            study.claim(f"claim of {name}", individuals=Finding(True, "yes"), **findings)

        brief.__module__ = f"scenarios.{name}"
        monkeypatch.setattr(f"scenarios.{name}.run", brief)
    cli("run", "all", "--out", tmp_path)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    for name in titles:
        assert f"claim of {name}" in page
        assert f'href="{name}/report.html"' in page
        assert (tmp_path / name / "report.html").is_file()
    assert (page.count("✓ holds"), page.count("✗ fails")) == (4, 2)
