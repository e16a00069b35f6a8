"""What a spreadsheet holds that a text file cannot."""

import datetime

import numpy as np
import openpyxl
import pytest

from abm import InputError, MesocosmWarning
from analysis import read_series
from tests.analysis.wrens import WRENS, census, workbook


def test_one_merged_name_over_replicates(tmp_path):
    path = workbook(tmp_path / "a.xlsx", ["Year", "Wrens"], *([y, 7, n] for y, n in WRENS))
    assert "give its number, 2 or 3" in census(path, "--count", "Wrens", code=2)
    assert read_series(path, count="3").to_numpy().tolist() == WRENS


@pytest.mark.parametrize("step", [7, 367])
def test_dates_that_a_spreadsheet_half_converted(tmp_path, step):
    days = [datetime.date(2001, 1, 4) + datetime.timedelta(step * i) for i in range(12)]
    cells = [d.replace(month=d.day, day=d.month) if d.day <= 12 else f"{d:%d/%m/%Y}" for d in days]
    path = workbook(tmp_path / "a.xlsx", ["Date", "Count"], *([cell, 50] for cell in cells))
    with pytest.raises(InputError, match="line 2.*day and month swapped"):
        read_series(path)
    cells = [*days[:6], *(f"{day:%d/%m/%Y}" for day in days[6:])]
    path = workbook(tmp_path / "a.xlsx", ["Date", "Count"], *([cell, 50] for cell in cells))
    assert np.ptp(np.diff(read_series(path)["time"])) < 0.01


def test_formulas_that_were_never_calculated(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", ["Year", "Count", "Twice"], *([*r, "=2*B2"] for r in WRENS)
    )
    with pytest.warns(MesocosmWarning, match="formulas without a saved value"):
        assert read_series(path).to_numpy().tolist() == WRENS


def test_a_workbooks_dates_are_joined_with_its_hours(tmp_path):
    rows = ([datetime.date(2022, 3, 1 + i // 2), datetime.time(12 * (i % 2)), 5] for i in range(6))
    path = workbook(tmp_path / "a.xlsx", ["Date", "Time", "Algae"], *rows)
    assert read_series(path, columns=["Algae"])["time"].tolist() == [0, 0.5, 1, 1.5, 2, 2.5]


def test_a_raised_digit_is_no_part_of_a_number(tmp_path):
    from openpyxl.cell.rich_text import CellRichText, InlineFont, TextBlock

    for marked in ("90¹", CellRichText("90", TextBlock(InlineFont(vertAlign="superscript"), "1"))):
        path = workbook(tmp_path / "a.xlsx", ["Year", "Count"], *WRENS[:3], [2005, marked])
        with pytest.raises(InputError, match="line 5.*'90¹' is not a number"):
            read_series(path)
        assert read_series(path, codes={"90¹": 90}).to_numpy().tolist() == WRENS


def test_a_workbooks_durations_and_struck_text(tmp_path):
    rows = ([datetime.timedelta(hours=18 * i), 5] for i in range(4))
    book = openpyxl.load_workbook(workbook(tmp_path / "a.xlsx", ["Elapsed time", "Algae"], *rows))
    book.active["B3"].font = openpyxl.styles.Font(strike=True)
    book.save(tmp_path / "a.xlsx")
    with pytest.warns(MesocosmWarning) as notes:
        series = read_series(tmp_path / "a.xlsx", columns=["Algae"])
    assert series["time"].tolist() == [0, 0.75, 1.5, 2.25]
    assert ["at line 3" in str(notes[0].message), "as days" in str(notes[1].message)] == [True] * 2


def test_thousands_that_a_spreadsheet_made_decimals(tmp_path):
    rows = zip(range(2001, 2005), (766, 848, 1.041, 949), strict=True)
    with pytest.warns(MesocosmWarning, match="If that means 1041"):
        read_series(workbook(tmp_path / "a.xlsx", ["Year", "Moose"], *rows))


def test_a_workbooks_numbers_may_be_months_as_in_csv(tmp_path):
    rows = ([round(2018 + month / 100, 2), 1.125] for month in range(1, 13))
    path = workbook(tmp_path / "a.xlsx", ["Year.Month", "Density"], *rows)
    with pytest.raises(InputError, match="may be a number or a date"):
        read_series(path)
    series = read_series(path, dates="ym", date_unit="years")
    np.testing.assert_allclose(series.to_numpy(), [[2018 + i / 12, 1.125] for i in range(12)])
