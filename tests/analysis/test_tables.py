import datetime
import warnings

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm import InputError, MesocosmWarning
from analysis import read_series, read_web

CLEAN = "year,count\n2001,1200.5\n2002,7\n2004,30.25\n"
EXPECTED = [[2001, 1200.5], [2002, 7], [2004, 30.25]]


def read(tmp_path, content, *columns, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_series(path, list(columns) or None, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\nYear;Count\n2001;1.200,5\n2002;7\n2004;30,25",
        'year,count\n2001,"1,200.5"\n2002, 7\n2004,3.025e1\n',
        "Bears of the park, 2001\n\n# counted in June, by plane\n YEAR , "
        "Count \n\n2001,1200.5\n,\n2002,7\n2004,30.25\n\n",
        "Bears,,,\n,,,\n,year,count,\n,(AD),(bears),\n,2001,1200.5,\n,2002,7,\n,2004,30.25,\n",
        ",year,count\n0,2004,30.25\n1,2001,1200.5\n2,2002,7\n",
        "year count\n2001   1200.5\n2002      7\n2004  30.25\n",
        "site,count,year\nA,1200.5,2001\nA,７,2002\nA,30.25,2004\n",
        CLEAN.partition("\n")[2],
        "date,count\n2001-01-01,1200.5\n2002/1/1,7\n1 Jan 2004,30.25\n",
    ],
)
def test_each_form_reads_as_the_clean_file(tmp_path, content):
    assert read(tmp_path, content, date_unit="years").to_numpy().tolist() == EXPECTED


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("個体数", "cp932"), ("ミジンコ", "euc-jp"), ("Größe (µg)", "cp1252"), ("Müller", "cp1252")],
)
def test_code_pages(tmp_path, name, encoding):
    with pytest.warns(MesocosmWarning, match=f"read as {encoding}"):
        assert (
            read(tmp_path, CLEAN.replace("count", name).encode(encoding), name).to_numpy().tolist()
            == EXPECTED
        )


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("data")
    for row in (
        ["Bears"],
        [],
        ["Date", "Count"],
        *([datetime.date(year, 1, 1), n] for year, n in [(2001, 1.234), (2002, 7)]),
    ):
        sheet.append(row)
    book.save(tmp_path / "table.xlsx")
    assert read_series(tmp_path / "table.xlsx").to_numpy().tolist() == [[0, 1.234], [365, 7]]


def test_dropped_rows_are_counted_and_reported(tmp_path):
    gaps = "".join(
        f"{2010 + i},{word}\n" for i, word in enumerate(["NA", "", "n/a", "NaN", "-", "#N/A", "?"])
    )
    with pytest.warns(MesocosmWarning) as told:
        series = read(tmp_path, CLEAN + gaps + "Total,1237.75\nSource: the wardens\n")
    assert (series.to_numpy().tolist(), series.attrs["dropped"]) == (EXPECTED, 9)
    assert "dropped 7 row(s) with a missing time or value, at line 5, 6" in str(told[-1].message)


def test_columns_by_prefix(tmp_path):
    text = "Time (d), algae A, algae B, Rotifers (per ml)\n0,1,2,3\n1,4,5,6\n"
    assert read(tmp_path, text, "rot", "ALGAE b").to_numpy().tolist() == [[0, 3, 2], [1, 6, 5]]
    with pytest.raises(InputError, match="'algae' could be the column 'algae A' or 'algae B'"):
        read(tmp_path, text, "algae")


@pytest.mark.parametrize(
    ("content", "message", "option", "expected"),
    [
        (
            "year;count\n2001;1.200\n2002;7\n",
            "line 2, column 'count': '1.200' may mean 1.2 or 1200",
            {"decimal": ","},
            [[2001, 1200], [2002, 7]],
        ),
        (
            'year,count\n2001,"1,200"\n2002,7\n',
            "--decimal",
            {"decimal": "."},
            [[2001, 1200], [2002, 7]],
        ),
        (
            "date,count\n01/02/2024,5\n01/03/2024,6\n",
            "day or its month first",
            {"dates": "dmy"},
            [[0, 5], [29, 6]],
        ),
        (
            "year,day,count\n2001,3,5\n2002,9,6\n",
            "say which with --time",
            {"time": "day"},
            [[3, 5], [9, 6]],
        ),
    ],
)
def test_what_is_ambiguous_is_asked(tmp_path, content, message, option, expected):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)
    assert read(tmp_path, content, **option).to_numpy().tolist() == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("year,count\n", "no rows of numbers"),
        (CLEAN.replace(",7", ",ca. 7"), "line 3, column 'count': 'ca. 7' is not a number"),
        (CLEAN.replace(",7", ",-999"), "line 3.*negative"),
        (CLEAN.replace(".", ","), "line 2 has more cells than the header"),
        ("date,count\n13/02/2024,5\n02/13/2024,6\n", "line 3.*not a date"),
        ("year,males,females\n1,2,3\n", "say which with --count"),
        (b"\xd0\xcf\x11\xe0", "old Excel"),
        (b"PK\x03\x04junk", "not an xlsx"),
    ],
)
def test_errors_name_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=f"table.csv: .*{message}"):
        read(tmp_path, content)


@given(
    st.lists(st.integers(0, 10**7), min_size=2, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["", "A title\n", "# a note, with a comma\n\n"]),
    st.sampled_from(["{}", " {} ", '"{}"']),
)
def test_any_combination_reads_the_same(tmp_path, hundredths, marks, encoding, ending, title, cell):
    rows = [
        ("Year", "N"),
        *((1990 + i, f"{n / 100:.2f}".replace(".", marks[1])) for i, n in enumerate(hundredths)),
    ]
    text = title + "".join(marks[0].join(map(cell.format, row)) + "\n" for row in rows)
    series = read(tmp_path, text.replace("\n", ending).encode(encoding))
    np.testing.assert_array_equal(series["count"], np.divide(hundredths, 100))


@given(
    st.binary(max_size=40)
    | st.text('year,count;prey predator\t\n\n"#0129./-', max_size=60).map(str.encode)
)
def test_any_bytes_are_read_or_refused(tmp_path, content):
    (tmp_path / "any.csv").write_bytes(content)
    for reader in (read_series, read_web):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MesocosmWarning)
            try:
                assert reader(tmp_path / "any.csv") is not None
            except InputError as error:
                assert str(error)
