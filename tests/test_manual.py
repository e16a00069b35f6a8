"""The examples in the README and the docs run as they stand."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support import cli

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```(python|sh)\n(.*?)^```", re.M | re.S)


def named(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text("utf-8"))], ids=named
)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "docs" / "examples", tmp_path / "docs" / "examples")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in BLOCK.findall(page.read_text("utf-8")):
        if language == "python":
            exec(compile(code, named(page), "exec"), names)
            continue
        for line in re.findall(r"^mesocosm (.*)", code, re.M):
            words = shlex.split(line, comments=True)
            # Servers, clusters and scenarios have tests of their own: check only the options.
            elsewhere = {"view", "run", "--scheduler"} & set(words)
            assert cli(*words, *["--help"] * bool(elsewhere))


@pytest.mark.parametrize("page", PAGES, ids=named)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()
