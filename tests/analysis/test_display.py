"""What a notebook shows of each result: its whole summary, and a short table."""

from html.parser import HTMLParser

import pytest

import abm
import analysis
from abm import Intervention, Model, Noise, Population, Process, simulate
from abm.basics.display import Displayed
from abm.models import chain, lottery
from abm.store.parts import Part
from analysis import wording
from tests.release.outputs import RESULTS
from tests.support import logistic

MARKUP = "<img src=x> & $a$"


class Shown(HTMLParser):
    def __init__(self, thing):
        super().__init__()
        self.tags, self.rows, self.words, self._in_cell = set(), [], [], False
        self.feed(thing._repr_html_())
        self.text = " ".join(self.words)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)
        self._in_cell = tag in ("td", "th")
        if tag == "tr":
            self.rows.append([])
        if self._in_cell:
            self.rows[-1].append("")

    def handle_data(self, data):
        self.words += data.split()
        if self._in_cell:
            self.rows[-1][-1] += data


class Summary(Displayed):
    def __init__(self, *parts):
        self.parts = parts

    def __str__(self):
        return "\n".join(self.parts)


def test_every_public_result_is_displayed():
    public = [getattr(package, name) for package in (abm, analysis) for name in package.__all__]
    results = [thing for thing in public if hasattr(thing, "to_frame")]
    assert len(results) > 25
    assert [result for result in results if not issubclass(result, Displayed)] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::abm.MesocosmWarning")
@pytest.mark.parametrize(
    "name",
    ["census_risk", "compare", "extinction_risk", "read_web", "snapshots", "stability", "sweep"],
)
def test_a_result_shows_a_table_and_every_word_of_its_summary(name):
    result = RESULTS[name]()
    shown, words = Shown(result), str(result).split()
    assert shown.words[: len(words)] == words
    assert 2 <= len(shown.rows) <= 30


@pytest.mark.parametrize(
    "rows",
    [
        [["", "first", "last"], ["k", "1", "2"], ["a long name", "3 ± 4", "5"]],
        [["from", "to", ""], ["1", "2", "a cycle"], ["2", "3", ""]],
        [["population", "n"], ["ミジンコ", "1"], ["two  gaps", "2"], [MARKUP, "3"]],
    ],
)
def test_a_printed_table_becomes_the_same_cells(rows):
    shown = Shown(Summary(MARKUP, wording.table(rows[0], rows[1:]), "  a caveat"))
    assert shown.rows == rows
    assert shown.text.startswith(MARKUP)
    assert shown.text.endswith("a caveat")
    assert "img" not in shown.tags


def test_a_big_result_is_short_and_keeps_its_verdict():
    table = wording.table([f"c{i}" for i in range(50)], [range(50)] * 1000)
    shown = Shown(Summary(table, *["a turn"] * 1000, "Do not trust this."))
    assert (len(shown.rows), len(shown.rows[0])) == (21, 12)
    assert "980 more rows not shown; 38 more columns not shown" in shown.text
    assert shown.text.count("a turn") < 40
    assert shown.text.endswith("Do not trust this.")


def test_an_ensemble_reads_one_part_of_its_folder(tmp_path, monkeypatch):
    for replicates in (2, 4, 6):
        runs = simulate(logistic(), until=10, replicates=replicates, seed=1, out=tmp_path)
    read, contents = [], Part.contents
    monkeypatch.setattr(Part, "contents", lambda *given: read.append(1) or contents(*given))
    shown = Shown(runs)
    assert len(read) == 1
    assert shown.rows[-1] == ["0", "10", str(runs["x"][0, -1])]
    assert "Only the first replicate: 11 of the 1,206 rows" in shown.text


def test_a_model_shows_all_its_parts_as_text():
    model = Model(
        MARKUP,
        populations={"x": Population(2, MARKUP)},
        parameters={"d": 0.5},
        processes=[Process(MARKUP, "x ->", "d * x * (x<9)")],
        noise=[Noise("d", sd=0.1, correlation_time=3)],
        interventions=[Intervention("cull", at=[1, 2], kill={"x": 0.5})],
    )
    shown = Shown(model)
    assert shown.rows[1::2] == [
        ["x", "2", MARKUP],
        ["d", "0.5", ""],
        [MARKUP, "x ->", "d * x * (x<9)"],
        ["d", "0.1", "3", "log"],
        ["cull", "at 1, 2", "kill x: 0.5"],
    ]
    assert "img" not in shown.tags
    assert ["setting", "value"] in Shown(lottery()).rows
    assert len(Shown(chain(30)).rows) == 3 * 21
