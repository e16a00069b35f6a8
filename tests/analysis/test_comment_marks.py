"""A row that begins with # or % may be a remark, a row that was struck out, or data."""

import pytest

from abm import InputError, MesocosmWarning
from analysis import read_series, read_web
from tests.analysis.wrens import WRENS, workbook


@pytest.fixture(params=["xlsx", ",", ";", "\t"])
def table(request, tmp_path):
    def save(*rows):
        if request.param == "xlsx":
            return workbook(tmp_path / "a.xlsx", *rows)
        path = tmp_path / "a.csv"
        path.write_text("\n".join(request.param.join(map(str, row)) for row in rows))
        return path

    return save


@pytest.mark.parametrize("first", ["Main", "#1"])
def test_a_pond_with_a_number_for_a_name(table, first):
    rows = [[pond, year, count] for pond in (first, "#2") for year, count in WRENS]
    path = table(["Pond", "Year", "Count"], *rows)
    with pytest.raises(InputError, match=f"'Pond' is {first} or #2"):
        read_series(path)
    assert read_series(path, where={"Pond": "#2"}).to_numpy().tolist() == WRENS
    assert read_series(path, repeated="sum").iloc[:, 1].tolist() == [240, 220, 230, 180]


@pytest.mark.parametrize("last", [["#2006", 7, "Main"], ["# 2006", 7, "Main"]])
def test_a_row_struck_out_at_the_end_is_counted(table, last):
    path = table(["Year", "Count", "Pond"], *([*row, "Main"] for row in WRENS), last)
    with pytest.warns(MesocosmWarning, match="a comment mark at its start, at line 6"):
        series = read_series(path)
    assert series.to_numpy().tolist() == WRENS
    assert "1 row dropped" in series.attrs["reading"]


def test_a_link_that_was_struck_out(table):
    path = table(["prey", "predator"], ["grass", "hare"], ["#grass", "fox"], ["hare", "fox"])
    with pytest.warns(MesocosmWarning, match="a comment mark at its start, at line 3"):
        assert "1 row dropped" in read_web(path).reading


def test_a_remark_with_a_comma_is_no_link(tmp_path):
    (path := tmp_path / "a.csv").write_text("prey,predator\ngrass,hare\n# seen, once\nhare,fox")
    assert "no rows dropped; 1 comment among the rows" in read_web(path).reading


def test_a_series_named_with_a_mark(tmp_path):
    years, counts = zip(*WRENS, strict=True)
    rows = [["", *years], ["Fledglings", 9, 8, 7, 6], ["# pairs", *counts]]
    path = workbook(tmp_path / "a.xlsx", *rows)
    assert read_series(path, count="# pairs").to_numpy().tolist() == WRENS
    (path := tmp_path / "a.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    with pytest.warns(MesocosmWarning, match="a comment mark at its start, at line 3"):
        read_series(path)
