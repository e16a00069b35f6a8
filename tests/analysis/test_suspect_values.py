"""Series that can be read, but may not mean what they say."""

import pytest

from abm import MesocosmWarning
from analysis import read_series
from tests.analysis.wrens import wrens
from tests.support import cli


def test_a_census_of_logarithms_is_queried(saved):
    path = saved(wrens("Year,log_count", "{y},{n}"))
    assert "If it holds logarithms" in cli("census", path, "--below", 20, "--until", 50).stderr


@pytest.mark.parametrize("code", ["99", "99.9", "99.99"])
def test_a_small_code_of_nines_is_queried(saved, code):
    path = saved(f"year,voles\n2001,4\n2002,18\n2003,{code}\n2004,9")
    with pytest.warns(MesocosmWarning, match=f"'{code}' is far from the other values"):
        read_series(path)
    assert read_series(path, codes={code: float(code)}).iloc[2, 1] == float(code)


def test_a_zero_in_a_year_without_a_survey_is_queried(saved):
    with pytest.warns(MesocosmWarning, match="line 3 is taken as a count.*'not surveyed'"):
        read_series(saved("year,count,flag\n2001,4,\n2002,0,not surveyed\n2003,9,"))


def test_a_water_year_is_queried(saved):
    rows = [f"{year},{month},7" for year in (2001, 2002) for month in range(1, 13)]
    with pytest.warns(MesocosmWarning, match="'WaterYear' is taken as the calendar year"):
        read_series(saved("\n".join(["WaterYear,Month,Chinook", *rows])))


def test_a_depth_that_changes_from_zero_is_queried(saved):
    rows = [
        f"2001-{month:02}-15,{10 * (month > 6)},{30 + 7 * month % 11}" for month in range(1, 13)
    ]
    with pytest.warns(MesocosmWarning, match="'depth' changes from '0' to '10'"):
        read_series(saved("\n".join(["date,depth,chl", *rows])), count="chl")
