"""Series in the shapes that ecologists keep them, and what is asked where two readings fit."""

import numpy as np
import pandas as pd
import pytest

from abm import InputError, MesocosmWarning, simulate
from analysis import compare, read_series
from analysis.observations.series import read_observations
from tests.analysis.wrens import WRENS, census, wrens
from tests.support import ROOT, cli, cli_json, logistic

LONG = "species,year,count\n" + "".join(
    f"{name},{year},{count * share:g}\n"
    for name, share in (("wren", 1), ("vole", 2))
    for year, count in WRENS
)


def waves(times, lag):
    return 10 + 5 * np.sin(2 * np.pi * np.asarray(times) / 10 - lag)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (wrens("id,survey_year,count", "{i},{y},{n}"), {}),
        (wrens("MainID,SampleYear,Population", "7,{y},{n}"), {}),
        (wrens("rownames,time,value", "{i},{y},{n}"), {}),
        (wrens("nr,Saison,Paare", "{i},{y},{n}"), {}),
        (wrens("birds,when", "{n},{y}"), {}),
        (wrens(",count", "{y},{n}"), {}),
        (wrens("# year count", "{y} {n}"), {}),
        (wrens("#count,year", "{n},{y}"), {}),
        (wrens('"year" "count"', '"{i}" {y} {n}'), {}),
        (wrens("year,n_sites,count,count_se", "{y},1{i},{n},2.{i}"), {}),
        (wrens("year,birds per day", "{y},{n}"), {}),
        (wrens("year,month,day,count", "{y},Jan,1,{n}"), {}),
        (wrens("year,month,count", "{y},1,{n}"), {}),
        (wrens("date,count", "{y}0101,{n}"), {}),
        (wrens("date,count", "{y}0101.0,{n}"), {}),
        (wrens("```csv\nyear,count", "{y},{n}") + "\n```", {}),
        (wrens("year,doy,count", "{y},1,{n}"), {}),
        (wrens("year,week,count", "{y},1,{n}"), {}),
        (wrens("year,day,count", "{y},1,{n}"), {"time": "year+day"}),
        ("bird,01/02,02/03,03/04,05/06,5yr avg\nwren,120,110,115,90,109", {}),
        ("bird,[2001],S,[2002],S,[2003],S,[2005],S\nwren,120,,110,E,115,,90,", {}),
        (wrens("year,site,n", "{y},A,1\n,B,{n}"), {"where": {"site": "B"}}),
        (LONG, {"count": "wren"}),
        (
            wrens("year,site,n,remarks", "{y},All Saints,{n},All adults\n{y},b,0,"),
            {"repeated": "sum"},
        ),
        (LONG.replace("wren", "NA"), {"where": {"species": "NA"}}),
        (wrens("year,n,note", '{y},{n},"wet,\ncold, windy, dark"'), {}),
        (wrens("dose,time,n", "{i},{y}h,{n}"), {"count": "n"}),
        (wrens("", "1 Jan {y},{n}"), {}),
        (wrens("", "{y}-01-01 00:00,{n}"), {}),
        ("2001\t120,0\n2002\t110,0\t\n2003\t115,0\n2005\t90,0", {}),
        ("2001;120,0\n2002;110,0;\n2003;115,0\n2005;90,0", {}),
        (wrens("year,laying_month,count", "{y},3,{n}"), {}),
        ("year,n,\n2001,120,In pairs\n2002,110,\n2003,115,By boat\n2005,90,", {}),
        ("year,n,,year,n\n2001,120,,2003,115\n2002,110,,2005,90", {}),
        ("bird,2001 [102],2002 [103],2003 [104],2005 [106]\nwren,120,110,115,90", {}),
        (wrens("month,count", "{y}01,{n}"), {}),
        (wrens("date,count", "{y}Q1,{n}"), {}),
        (wrens("date,count", "101{y},{n}"), {"dates": "dmy"}),
        ("month,count\nJan-01,120\nJan-02,110\nJan-03,115\nJan-05,90", {"dates": "ym"}),
        ("date,count\n36892,120\n37257,110\n37622,115\n38353,90", {"dates": "excel"}),
        ("winter,count\n2001/02,120\n2002/03,110\n2003/04,115\n2005/06,90", {}),
        ("winter,count\n2001–2002,120\n2002-2003,110\n2003-04,115\n2005/06,90", {}),
        ("species,site,2001,2002,2003,2005\nwren,north,120,110,115,90", {}),
        ("ID,X2001,X2002,X2003,X2005,Total\n7,120,110,115,90,435", {}),
        ("Wrens\n\nyear,2001,2002,2003,2005\ncount,120,110,115,90", {}),
        ("2005,2003,2002,2001\n90,115,110,120", {}),
        (",2001,2002,2003,2005\nvole,1,2,3,4\nwren,120,110,115,90", {"columns": "wren"}),
        ("id,2001,2002,2003,2005\n1,1,2,3,4\n2,120,110,115,90", {"where": {"id": 2}}),
        (LONG, {"where": {"Species": "Wren"}}),
        (LONG, {"columns": "wren"}),
        (
            "site,year,n\nB,2001,1\n,2002,2\nA,2001,120\n,2002,110\n,2003,115\n,2005,90",
            {"where": {"site": "A"}},
        ),
        (wrens("year,sex,n", "{y},male,10\n{y},total,{n}"), {"where": {"sex": "total"}}),
        (wrens("year,site,n", "{y},a,{n}\n{y},b,0"), {"repeated": "sum"}),
        (wrens("year,site,n", "{y},{i}{i},{n}").replace(",22,", ",11,"), {}),
        (wrens("year,count", "{y},{n}").replace(",90", ",<100"), {"codes": {"<100": 90}}),
    ],
)
def test_each_shape_gives_the_same_series(saved, text, options):
    assert read_series(saved(text), date_unit="years", **options).to_numpy().tolist() == WRENS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG, "'species' is wren or vole.*--where species=wren"),
        ("site,2001,2002,2003\nA,1,2,3\nB,4,5,6", "--where site=A"),
        ("stat,2001,2002,2003\nmean,1,2,3\nsd,4,5,6", "--where stat=mean"),
        ("site,2001,2002,2003*,2004\nA,1,2,3,4", "'2003\\*' among them"),
        (wrens("year,plot,n", "{y},1,{n}\n{y},2,5"), "--where plot=1"),
        (wrens("year,when,n", "{y},spring,{n}\n{y},autumn,5"), "--where when=spring"),
        (wrens("year,n", "{y},{n}") + wrens("", "{y},5"), "begin again at line 6"),
        ("year,site,n\n1,A,5\n2,A,6\n3,B,50\n4,B,60", "--where site=A.*--omit site"),
        (wrens("id,count", "{i},{n}"), "'id'.*--time"),
        (wrens("year,CPUE,number of hauls", "{y},{n},1{i}"), "--count"),
        ("site,year,n\n1,2001,5\n2,2001,6\n3,2002,7\n4,2002,8", "--where site=1"),
        (wrens("year,n,source", "{y},{n},A") + wrens("", "{y}.5,5,B"), "--where source=A"),
        ("risk,n\n1,5\n2,6\n4,7\n3,6\n5,8\n6,7", "no column of times"),
        ("day,n,jar\n1,5,1\n2,6,1\n3,7,1\n90,6,2\n91,8,2\n92,7,2", "--where jar=1"),
        (wrens("year,stock,recruits", "{y},{n},1{i}"), "'stock' or 'recruits'.*--count"),
        ("year,species,n\n1,DM,5\n2,DM,6\n3,NA,7\n4,NA,8", "'species' is DM or NA"),
        (wrens("year,density,n", "{y},{n},1{i}"), "--count"),
        (wrens("time,survey_year,count", "{i},{y},{n}"), "'time' or 'survey_year'"),
        ("day,n\n363,5\n364,6\n365,7\n1,8\n2,9", "from 365 to 1"),
        ("month,day,n\n11,1,5\n12,1,6\n1,1,7\n2,1,8", "from 12 to 1"),
        ("day,fen,n\n1,A,120\n2,B,12\n31,A,130\n32,B,15\n61,A,110\n62,B,9", "--where fen=A"),
        ("North\nyear,n\n2001,5\n2002,6\nSouth\nyear,n\n2003,7", "another table.*line 5"),
        ("tree,age,girth\n1,10,3\n1,20,4\n1,30,5\n2,10,2\n2,20,4\n2,30,6", "--time"),
        ("date,n\n36892,120\n37257,110", "--dates numbers.*excel"),
        ("date,n\n200101,5\n200102,6", "may be a number or a date"),
        ("time,n\n2001.10,5\n2001.11,6\n2001.12,7\n2002.01,8", "may be a number or a date"),
        ("date,n\n20-06-25,5\n20-07-14,6\n20-08-02,7", "--dates dmy or --dates ymd"),
        ("winter,n\n2001/02,5\n2002/03,6\n2003/05,7", "line 4.*not a season"),
        ("Jahr\tAnzahl\n2000\t1.250\n2001\t980", "line 2.*--decimal"),
        ("t\tN\n0\t1.250\n1\t980", "line 2.*--decimal"),
        ("year,n\n2001,5\n2002,9999\n2003,7", "line 3.*--code 9999=NA"),
        ("year,n\n2001,5\n2002,-1\n2003,7", "line 3.*--code -1=NA"),
        ("year n\n1 2001 5\n2 2002 6\n3 2003 7", "one name fewer"),
        ('year,n,note\n2001,5,"3 nests\n2002,6,a 2" chick\n2003,7,', "quote that opens on line 2"),
        (b"year,n\n2001,5\n2002,6\x9d\n", "line 3 has the byte 0x9d"),
        ("année,Größe,é\n2001,5,\n".encode() + b"2002,6,\xe9\n", "line 3 has the byte 0xe9"),
    ],
)
def test_two_readings_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_series(saved(text))


def test_options_are_checked(saved):
    for options, message in (
        ({"wher": {}}, "Did you mean 'where'"),
        ({"where": "species=wren"}, "where must be like"),
        ({"where": {"species": "wrem"}}, "Did you mean 'wren'"),
        ({"columns": "voles"}, "Did you mean 'vole'"),
        ({"omit": "specis"}, "Did you mean 'species'"),
    ):
        with pytest.raises(InputError, match=message):
            read_series(saved(LONG), **options)
    assert "--where site=north" in census(saved(LONG), "--where", "wren", code=2)


def test_the_command_says_how_it_read(saved):
    path = saved("site,date,count\nA,20000615,120\nA,20010610,\nA,20020620,115\nB,20020620,1\n")
    path.write_text(path.read_text() + "A,20030612,90\nA,20040618,95\n")
    line = (
        "Read table.csv as a row for each time: the rows where site is A; 'count' against the time "
        "in 'date', from 20000615 to 20040618 (dates as yyyymmdd, in years); 1 row dropped."
    )
    assert census(path, "--where", "site=A")["reading"] == line
    printed = cli("census", path, "--below", 20, "--until", 5, "--where", "site=A").stdout
    assert printed.splitlines()[0] == line


def test_an_identifier_is_not_the_time(saved):
    counts = [200, 170, 180, 140, 120, 125, 90]
    rows = "".join(f"{i + 1},{1980 + 5 * i},{count}\n" for i, count in enumerate(counts))
    risk = census(saved("id,survey_year,count\n" + rows))["probability"]
    assert risk == pytest.approx(0.42, abs=0.005)


def test_thousands_with_points(saved):
    path = saved("Jahr\tAnzahl\n2000\t1.250\n2001\t1.180\n2002\t980\n2003\t1.020\n2004\t940\n")
    assert census(path, "--decimal", ",")["mu"] == pytest.approx(np.log(940 / 1250) / 4)


def test_an_empty_year_in_a_row_of_years(saved):
    facts = census(saved("species,2001,2002,2003,2004,2005\nwren,120,110,NULL,95,99\n"))
    assert (facts["mu"], facts["dropped"]) == (pytest.approx(np.log(99 / 120) / 4), 1)


def test_a_census_names_the_date_and_line_of_what_it_cannot_use(saved):
    text = "date,count\n2001-03-14,50\n2001-10-27,44\n2001-10-27,46\n2002-05-02,41\n2003-01-20,39\n"
    assert "at time 2001-10-27, on lines 3 and 4" in census(saved(text), code=2)
    assert census(saved(text), "--repeated", "mean")["mu"] < 0
    assert "line 5: the count at time 2002-05-02 is 0" in census(
        saved(text.replace(",41", ",0")), code=2
    )


def test_two_digit_years_lie_in_the_past(saved):
    assert read_series(saved("year,n\n98,5\n99,6\n00,7"))["time"].tolist() == [1998, 1999, 2000]
    series = read_series(saved("date,n\n15/06/68,5\n15/06/99,6\n15-Jun-70,7"), date_unit="years")
    assert series["time"].astype(int).tolist() == [1968, 1970, 1999]


def test_dates_come_before_the_year_that_groups_them(saved):
    text = "year,sample_date,n\n1995,1995-01-05,5\n1995,1995-01-19,6\n1996,1996-01-05,7"
    assert read_series(saved(text))["time"].tolist() == [0, 14, 365]


def test_a_column_for_each_month(saved):
    text = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Total\n"
    text += "".join(f"{y},{','.join(map(str, range(1, 13)))},78\n" for y in (2001, 2002))
    series = read_series(saved(text), date_unit="years")
    np.testing.assert_allclose(series, np.c_[2001 + np.arange(24) / 12, np.arange(24) % 12 + 1])


@pytest.mark.parametrize("years", ["2001,2002", "2001/02,"])
def test_months_that_run_into_the_next_year(saved, years):
    text = "Start,End,Jul,Aug,Sep,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Total\n"
    path = saved(f"{text}{years},{','.join(map(str, range(1, 13)))},78\n")
    expected = np.c_[2001.5 + np.arange(12) / 12, np.arange(1, 13)]
    np.testing.assert_allclose(read_series(path, date_unit="years"), expected)
    assert read_series(path, "Total", time="Start")["Total"].tolist() == [78]


def test_a_few_months_and_species_that_begin_like_them(saved):
    assert len(read_series(saved("year,May,June,July\n2001,1,2,3\n2002,4,5,6"))) == 6
    assert len(read_series(saved("year,Marten,Mayfly,Junco\n2001,1,2,3\n2002,4,5,6"), "Junco")) == 2


def test_the_months_of_a_winter(saved):
    text = "winter_year,month,n\n" + "".join(
        f"2001,{m},{i}\n" for i, m in enumerate([11, 12, 1, 2])
    )
    with pytest.raises(InputError, match="line 4: the year 2001 goes on past December"):
        read_series(saved(text))
    series = read_series(saved(text.replace("2001", "2001/02")))
    assert series.to_numpy().tolist() == [[0, 0], [30, 1], [61, 2], [92, 3]]


def test_a_day_and_an_hour(saved):
    series = read_series(saved("day,time,n\n7,1800,5\n8,0,6\n8,130,7"), time="day+time")
    assert series["time"].tolist() == [7.75, 8, 8.0625]
    series = read_series(
        saved("date,time,n\n2001-03-01,06:00,5\n2001-03-01,18:00,6\n2001-03-02,06:00,7")
    )
    assert series["time"].tolist() == [0, 0.5, 1]


@pytest.mark.parametrize("later", [0, 60])
def test_sites_are_not_pooled(saved, later):
    sites = [
        pd.DataFrame(
            {"site": site, "day": times, "hare": waves(times, 0), "fox": waves(times, lag)}
        )
        for site, times, lag in (("north", np.arange(60), 1), ("south", np.arange(60) + later, 2))
    ]
    words = (
        "phase",
        saved(pd.concat(sites).to_csv(index=False)),
        "--prey",
        "hare",
        "--predator",
        "fox",
    )
    assert "--where site=north" in cli(*words, code=2).stderr
    assert cli_json(*words, "--where", "site=south")["lag"] == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    "header", ["prey_time,prey_pop,pred_time,pred_pop", "day,prey_pop,day,pred_pop"]
)
def test_each_series_may_have_its_own_times(saved, header):
    times = np.arange(60.0)
    columns = np.c_[times, waves(times, 0), times + 2.5, waves(times + 2.5, np.pi / 2)]
    path = saved(pd.DataFrame(columns).to_csv(index=False, header=header.split(",")))
    facts = cli_json("phase", path, "--prey", "prey", "--predator", "pred")
    assert facts["lag"] == pytest.approx(np.pi / 2, abs=0.01)


def test_negative_values_in_a_long_table_have_a_phase(saved):
    both = [
        pd.DataFrame({"day": range(50), "taxon": name, "z": waves(range(50), lag) - 10, "tanks": 3})
        for name, lag in (("algae", 0), ("rotifers", 1))
    ]
    path = saved(pd.concat(both).sort_values("day").round(3).to_csv(index=False))
    facts = cli_json("phase", path, "--prey", "algae", "--predator", "rot", "--count", "z")
    assert facts["lag"] == pytest.approx(1, abs=0.01)


def test_what_may_be_two_series_or_an_uneven_sum_is_told(saved):
    text = "year,loch,n\n" + "".join(f"{2000 + i},{'AB'[i // 3]},{i + 1}\n" for i in range(6))
    with pytest.warns(MesocosmWarning, match="changes from 'A' to 'B'"):
        read_series(saved(text))
    with pytest.warns(MesocosmWarning, match="'location_info' changes"):
        read_series(saved(wrens("year,n,location_info", "{y},{n},park {i}")))
    with pytest.warns(MesocosmWarning, match="'count_type' changes"):
        read_series(saved(text.replace("loch", "count_type")))
    with pytest.warns(MesocosmWarning, match="If they are in 'elk'"):
        read_series(saved(wrens("year,elk,count conditions", "{y},{n},2")))
    with pytest.warns(MesocosmWarning, match="sum is of 1 to 2 values"):
        read_series(saved(LONG + "vole,2006,5\n"), repeated="sum")


def test_a_total_is_not_added_in_and_a_near_twin_is_told(saved):
    with pytest.warns(MesocosmWarning, match="a total"):
        series = read_series(
            saved("site,2001,2002,2003\nA,1,2,3\nB,1,1,1\nTotal,2,3,4"), repeated="sum"
        )
    assert series["count"].tolist() == [2, 3, 4]
    with pytest.raises(InputError, match="count it twice"):
        read_series(saved("site,2001,2002,2003\nA,1,2,3\nB,1,1,1\nUK,2,3,4"), repeated="sum")
    with pytest.warns(MesocosmWarning, match="'wren.' and 'wren'"):
        read_series(saved(LONG.replace("wren", "wren.", 1)), "wren")


def test_calendar_years_are_lined_up_with_a_run(saved, tmp_path):
    words = ("compare", ROOT / "docs/examples/voles.toml", "--until", 2, "--replicates", 3)
    words += ("--out", tmp_path / "figure.png", "--observed")
    text = "year,adults,adults_se\n1990,1,0.1\n1991,1.1,0.1\n1995,0.9,0.1\n"
    reading = cli_json(*words, saved(text))["reading"]
    assert "with 1990 at t=0. Of 3 times, 2 are drawn" in reading
    assert "none can be drawn" in cli(*words, saved(text.replace("199", "5")), code=2).stderr
    comparison = compare(simulate(logistic(), until=3, replicates=3, seed=1), explain=False)
    observed = pd.DataFrame({"time": [1990, 1992], comparison.model.populations[0]: [1, 2]})
    with pytest.warns(MesocosmWarning, match="1990 at t=0"):
        lines = comparison.plot(observed=observed).lines
    assert [line.get_xdata().tolist() for line in lines if line.get_label() == "observed"] == [
        [0, 2]
    ]


def test_a_table_past_the_limit_is_refused_before_it_is_parsed(saved, monkeypatch):
    from analysis.tables import grid

    monkeypatch.setattr(grid, "MAX_CELLS", 100_000)
    monkeypatch.setattr(grid, "_check_quotes", lambda *_: pytest.fail("it was parsed"))
    with pytest.raises(InputError, match="limit of 100,000 cells"):
        read_series(saved("t,n\n" + "1,2\n" * 60_000))


def test_a_heading_over_several_columns(saved):
    path = saved(wrens("Year,Wrens,,\n,Males,Females,Total", "{y},{i},7,{n}"))
    assert "'Wrens Males', 'Wrens Females' or 'Wrens Total'" in census(
        path, "--count", "Wrens", code=2
    )
    for name in ("Wrens Total", "Total"):
        assert read_series(path, count=name).to_numpy().tolist() == WRENS
    path = saved(wrens("Year,Wrens,\n,Lower CL,Estimate", "{y},{i},{n}"))
    assert read_series(path, count="Wrens").to_numpy().tolist() == WRENS
    path = saved(wrens(",North,,South,\nYear,Wrens,Voles,Wrens,Voles", "{y},{i},3,{n},4"))
    assert "'North Wrens' or 'South Wrens'" in census(path, "--count", "Wrens", code=2)
    assert read_series(path, count="South Wrens").to_numpy().tolist() == WRENS


def test_a_summary_table_below_the_counts(saved):
    path = saved(wrens("Year,Wrens", "{y},{n}") + "\n\nPeriod,Mean\n2001-05,109")
    assert "another table seems to begin at line 7" in census(path, code=2)


def test_a_second_header_in_another_order(saved):
    path = saved(wrens("Year,Wrens,Voles", "{y},{n},9") + "\nYear,Voles,Wrens\n2006,9,80")
    assert "another table seems to begin at line 6" in census(path, "--count", "Wrens", code=2)


def test_years_over_two_columns_each(saved):
    path = saved(
        "Species,2001,,2002,,2003,,2004,\n,Spring,Autumn,Spring,Autumn,Spring,Autumn,Spring,Autumn\nVole,1,2,3,4,5,6,7,8"
    )
    assert "2001 stands over more than one column" in census(path, code=2)


def test_years_across_in_two_blocks(saved):
    path = saved("Year,2001,2002,2003\nWrens,5,6,7\n\nYear,2004,2005,2006\nWrens,8,9,4")
    assert "another table seems to begin at line 4" in census(path, "--repeated", "mean", code=2)


def test_observations_under_two_treatments(saved):
    path = saved(",Control,,Enriched,\nDay,x,y,x,y\n0,1,2,3,4\n1,5,6,7,8")
    with pytest.raises(InputError, match="'Control x' or 'Enriched x'; leave one out"):
        read_observations(path, ["x"], None, "days", None)
    chosen = read_observations(path, ["x"], None, "days", None, omit=["Control x"])
    assert chosen["x"].tolist() == [3, 7]


def test_two_herds_each_under_its_name(saved):
    path = saved("Year,Count\nNorth herd\n2001,5\n2002,6\nSouth herd\n2003,70\n2004,80")
    assert "another table seems to begin at line 5 ('South herd')" in census(path, code=2)


@pytest.mark.parametrize("row", ["{:>4}{:>7}{:>7}", "{:<6}{:<7}{:<7}", "{} {} {}"])
def test_a_blank_between_spaces_keeps_its_place(saved, row):
    rows = [("year", "hare", "lynx"), (1900, 30, 4), (1901, "", 6), (1902, 70, ""), (1903, 77, 35)]
    series = read_series(saved("\n".join(row.format(*cells) for cells in rows)), ["hare", "lynx"])
    np.testing.assert_array_equal(series["hare"], [30, np.nan, 70, 77])
    np.testing.assert_array_equal(series["lynx"], [4, 6, np.nan, 35])


def test_a_blank_between_spaces_that_could_be_either(saved):
    path = saved("year  hare  lynx\n1900    30     4\n1901        6\n1902    70     9")
    with pytest.raises(InputError, match="line 3 has 2 cells of 3"):
        read_series(path, ["hare", "lynx"])


def test_populations_without_observations_are_named(saved):
    path = saved("day,prey_pop,pred_pop\n0,1,2\n1,5,6")
    reading = read_observations(path, ["prey", "predators"], None).attrs["reading"]
    assert "no series named after predators;" in reading
