"""Occupancy, each patch's worth, the capacity, maps, and tables of patches."""

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from abm import InputError, Intervention, MesocosmWarning, Noise, Patches, load_model, simulate
from analysis import (
    exact_extinction,
    metapopulation_capacity,
    occupancy,
    patch_worth,
    read_patches,
    snapshots,
    solve,
)
from tests.patches import CHAIN, GROWING, PLACES, UNEVEN, voles
from tests.support import cli, cli_json, logistic

PONDS = (
    "Pond,X,Y,Area (ha),habitat,b\nnorth,0,0,1,reed,2\nsouth,1,1,2.5,open,\neast,3,0,0.5,reed,3\n"
)


def assert_covers(result, key, value):
    """Twice the 95% margin, which is about four standard errors."""
    low, high = result.intervals[key]
    assert abs(getattr(result, key) - value) < high - low < 0.1


def test_occupancy_and_turnover_of_patches_that_flicker():
    model = voles(("-> voles", {"rate": "1 - voles"}), ("voles ->", {"each": 0.5}), size=1)
    found = occupancy(
        simulate(model.with_patches(ring=20), until=40, every=1, replicates=100, seed=1)
    )
    changed = 1 - np.exp(-1.5)
    for key, value in {
        "mean": 2 / 3,
        "colonisation": changed * 2 / 3,
        "extinction": changed / 3,
        "synchrony": 0,
    }.items():
        assert_covers(found, key, value)
    assert found.to_frame()["occupancy"].mean() == pytest.approx(found.mean)


@pytest.mark.slow
def test_synchrony_is_that_of_the_weather():
    """Moran's theorem."""
    model = voles(parameters={"b": 10}, size=1000).with_environment(
        Noise("b", sd=1, correlation_time=0.1, scale="linear", step=1),
        Intervention("follow", every=1, start=0.5, set={"voles": "b"}),
    )
    runs = simulate(
        model.with_patches(ring=5, correlation=0.6), until=400, every=1, replicates=40, seed=1
    )
    assert_covers(occupancy(runs), "synchrony", 0.6)


@pytest.mark.slow
def test_a_patchs_worth():
    model = logistic(2).with_patches(
        table=PLACES, links=CHAIN, dispersal={"x": 0.3}, local={"x": 1}
    )
    found = patch_worth(model, until=5, replicates=4000, seed=1)
    whole = exact_extinction(model, until=5).probability
    assert found.ranking[0] == "b"
    for row in found.to_frame().itertuples():
        if row.patch != "b":
            exact = exact_extinction(model.with_patches(without=row.patch), until=5).probability
            assert abs(row.worth - (exact - whole)) < row.high - row.low
    assert found.plot().figure


def test_the_capacity():
    areas, places = np.array(PLACES["area"]), np.c_[PLACES["x"], PLACES["y"]]
    matrix = np.exp(-np.linalg.norm(places - places[:, None], axis=2) / 2) * np.outer(areas, areas)
    values, vectors = np.linalg.eigh(matrix - np.diag(areas**2))
    found = metapopulation_capacity(Patches(table=PLACES, kernel="exp(-distance / 2)"))
    assert found.capacity == pytest.approx(values[-1])
    np.testing.assert_allclose(found.contributions, vectors[:, -1] ** 2)
    line = metapopulation_capacity(Patches(grid=[40, 30], edges="closed"))
    assert line.capacity == pytest.approx(2 * np.cos(np.pi / 41) + 2 * np.cos(np.pi / 31))


@pytest.mark.parametrize(
    "keys",
    [
        {"grid": [3, 2], "without": ["1,1"]},
        {"ring": 4},
        {"links": CHAIN},
        {"table": PLACES, "kernel": 1},
    ],
)
def test_snapshots_are_drawn_and_animated(keys, tmp_path):
    runs = simulate(GROWING.with_patches(dispersal={"voles": 1}, **keys), replicates=2, seed=1)
    seen = snapshots(runs, 1, every=1.5)
    assert (
        seen.to_frame().groupby("time")["voles"].sum().tolist() == runs["voles"][1, ::100].tolist()
    )
    assert seen.plot().figure
    seen.animate(tmp_path / "film.gif")
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    "text",
    [
        PONDS,
        PONDS.replace(",", ";").replace(".", ","),
        f"Survey of ponds\n\n{PONDS}",
        PONDS.replace("Pond,X,Y,Area (ha)", "site_id,easting,northing,area_ha"),
    ],
)
def test_a_table_of_places(text, tmp_path):
    (tmp_path / "ponds.csv").write_text(text)
    expected = {
        "name": ["north", "south", "east"],
        "x": [0, 1, 3],
        "y": [0, 1, 0],
        "area": [1, 2.5, 0.5],
        "b": [2, None, 3],
    }
    assert read_patches(tmp_path / "ponds.csv") == Patches(table=expected)


def test_a_row_of_totals_is_no_patch(tmp_path):
    (tmp_path / "ponds.csv").write_text("name,area\na,1\nb,2\nTotal,3\n")
    with pytest.warns(MesocosmWarning, match="a total"):
        assert read_patches(tmp_path / "ponds.csv").table["name"] == ["a", "b"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,distance\na,b,3\n", "what the column 'distance' means is not known"),
        ("a,b\nb,c\n", "no header was found"),
        ("patch,a,b\na,0,1\nb,1,0\n", "this is a matrix"),
        ("name,area\na,1\na,2\n", "'a' names more than one patch"),
        ("name,area,patch size\na,1,2\n", "the area could be"),
        ("name,lat\na,1\n", "both the columns"),
        ("name,lat,lon\na,60°06'N,19°54'E\n", "must be in decimal degrees"),
        ("from,to\na,b\na,b\n", "comes more than once"),
        ("name,temp\na,14\nb,-9999\n", "may be a code"),
        ("Source,Target,Type\na,b,Directed\nb,c,Undirected\n", "directed and some not"),
    ],
)
def test_a_doubtful_table_is_refused(text, message, tmp_path):
    (tmp_path / "ponds.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_patches(tmp_path / "ponds.csv")


def test_independent_patches_are_not_in_step_for_being_often_empty_or_in_decline():
    sparse = voles(("-> voles", {"rate": 0.15}), ("voles ->", {"each": 1}), start=0, size=1)
    found = occupancy(simulate(sparse.with_patches(islands=2), until=80, replicates=200, seed=1))
    assert_covers(found, "synchrony", 0)
    dwindling = voles(("voles ->", {"each": 1})).with_patches(islands=4)
    found = occupancy(simulate(dwindling, replicates=400, seed=1), start=0)
    assert_covers(found, "residual_synchrony", 0)
    chances = np.exp(-found.times)
    shared = np.var(20 * chances)
    assert_covers(found, "synchrony", shared / (shared + np.mean(20 * chances * (1 - chances))))


def test_links_that_come_twice(tmp_path):
    (tmp_path / "moves.csv").write_text("from,to\na,b\na,c\na,b\n")
    assert read_patches(tmp_path / "moves.csv", repeated="sum").links == (
        ("a", "b", 2),
        ("a", "c", 1),
    )
    with pytest.warns(MesocosmWarning, match="given 2 times, but counts once"):
        solve(GROWING.with_patches(links=[["a", "b"]] * 2))


def test_a_frame_of_links_is_read_by_its_headers():
    frame = pd.DataFrame({"Weight": [2], "to": ["b"], "from": ["a"]})
    assert Patches(links=frame).links == (("a", "b", 2),)
    with pytest.raises(InputError, match="from, to and perhaps weight"):
        Patches(links=frame.rename(columns={"Weight": "distance"}))


def test_files_from_mapping_programs(tmp_path):
    path = tmp_path / "ponds.csv"
    path.write_text("Source,Target,Type,Weight\na,b,Directed,2\n")
    assert read_patches(path) == Patches(links=[("a", "b", 2)], directed=True)
    path.write_text(
        "Name,Shape_Area,time,r\na,25,2021-06-01T10:00:00Z,-1\nb,8,2021-06-02T10:00:00Z,1\n"
    )
    assert read_patches(path).table == {"name": ["a", "b"], "area": [25, 8], "r": [-1, 1]}
    path.write_text("X,Y,name\n19.90123,60.10321,a\n19.92123,60.10321,b\n")
    with pytest.warns(MesocosmWarning, match="look like degrees"):
        read_patches(path)


def test_the_capacity_points_out_a_column_that_may_be_the_area():
    with pytest.warns(MesocosmWarning, match="If A is the area"):
        metapopulation_capacity(Patches(islands=2, table={"A": [1, 2]}))


@pytest.mark.parametrize(
    "matrix", [1 - np.eye(3), [[0, 2, 1], [2, 0, 3], [1, 3, 0]], [[0, 0.5], [1, 0]]]
)
def test_a_small_matrix_is_not_taken_for_links(matrix):
    with pytest.raises(InputError, match="not a matrix"):
        Patches(links=matrix)


def test_advice_on_a_table_can_be_followed_on_the_command_line(tmp_path):
    (tmp_path / "ponds.csv").write_text("name,area,b\na,1,2\nb,2,-9999\n")
    placed = ["show", "logistic", "--patches", tmp_path / "ponds.csv"]
    assert "--patches code=-9999=NA" in " ".join(cli(*placed, code=2).stderr.split())
    assert "2 places" in cli(*placed, "--patches", "code=-9999=NA").stdout


def test_patches_on_the_command_line(tmp_path):
    (tmp_path / "ponds.csv").write_text(PONDS)
    (tmp_path / "links.csv").write_text("from,to\nNorth,south\nsouth,east\n")
    placed = [
        "logistic",
        "--initial",
        "animals=1",
        "--patches",
        tmp_path / "ponds.csv",
        "--patches",
        tmp_path / "links.csv",
        "--disperse",
        "animals=0.5",
    ]
    cli("simulate", *placed, "--by-patch", "--until", 1, "--out", tmp_path / "counts.csv")
    assert (tmp_path / "counts.csv").read_text().split()[:2] == [
        "replicate,time,animals,animals[north],animals[south],animals[east]",
        "0,0,80,20,50,10",
    ]
    assert cli_json("patches", *placed, "--capacity")["capacity"] == pytest.approx(
        np.hypot(2.5, 1.25)
    )
    assert cli_json("patches", *placed, "--replicates", 5, "--seed", 1)["mean"] > 0.9
    worths = cli_json("patches", *placed, "--worth", "--patch", "south", "--replicates", 5)
    assert worths["ranking"] == ["south"]
    assert (
        "each of"
        in cli("show", "ricker", "--patches", "3x3", "--disperse", "adults=0.2:yearly").stdout
    )


def test_chosen_patches_are_for_risks_alone():
    with pytest.raises(InputError, match="counts over all patches"):
        occupancy(simulate(UNEVEN, seed=1), "voles[a]")


def test_the_numbers_of_sorted_rows_stay_their_names():
    table = pd.DataFrame({"area": [1, 2, 10]}).sort_values("area", ascending=False)
    found = metapopulation_capacity(Patches(table=table, links=[[0, 1, 1], [1, 2, 0.1]]))
    assert found.capacity == pytest.approx(np.sqrt(8))


def test_the_capacity_queries_names_that_look_alike():
    with pytest.warns(MesocosmWarning, match="taken as two patches"):
        metapopulation_capacity(Patches(links=[["a", "b"], ["B", "c"]]))


@pytest.mark.parametrize(
    ("text", "warning", "expected"),
    [
        ("name,b\na,10%\nb,2.5%\n", "10% is read as 0.1", {"b": [0.1, 0.025]}),
        ('"x"\t"y"\n"a"\t1\t2\n"b"\t3\t4\n', "R's row names", {"x": [1, 3], "y": [2, 4]}),
        ("name,area\na,1\nb,3\nMean,2\nSD,1.4\n", "dropped 2 row", {"area": [1, 3]}),
    ],
)
def test_tables_from_spreadsheets_and_r(text, warning, expected, tmp_path):
    (tmp_path / "ponds.txt").write_text(text)
    with pytest.warns(MesocosmWarning, match=warning):
        assert read_patches(tmp_path / "ponds.txt").table == {"name": ["a", "b"], **expected}


def test_places_and_local_values_that_are_in_doubt_are_refused():
    with pytest.raises(InputError, match="both by x and y and by longitude and latitude"):
        GROWING.with_patches(table=PLACES | {"longitude": [1, 2, 3], "latitude": [1, 2, 3]})
    with pytest.raises(InputError, match="holds only numbers"):
        GROWING.with_patches(ring=2, local={"b": [2, "b / 2"]})
    with pytest.raises(InputError, match="must be one list"):
        GROWING.with_patches(grid=[2, 2], local={"b": np.ones((2, 2))})
    with pytest.raises(InputError, match="numbers are out of order"):
        GROWING.with_patches(ring=3, table={"name": [1, 10, 2]})
    chain = GROWING.with_patches(links=CHAIN, local={"voles": [1, 0, 0]})
    with pytest.raises(InputError, match="changes the order of the patches"):
        chain.with_patches(links=[["c", "a"], *CHAIN])


def test_a_reach_equal_to_the_spacing_does_not_depend_on_the_origin():
    x, y = (np.indices((6, 6)).reshape(2, -1) / 10 + [[412.3], [6543.1]]).round(1)
    found = metapopulation_capacity(Patches(table={"x": x, "y": y}, reach=0.1))
    assert found.capacity == pytest.approx(4 * np.cos(np.pi / 7))


def test_the_command_line_changes_only_the_entry_that_is_named(tmp_path):
    first, second = tmp_path / "first.toml", tmp_path / "second.toml"
    placed = [
        "--patches",
        "ring:3",
        "--patches",
        "local.area.1=2",
        "--disperse",
        "adults=0.1:yearly",
    ]
    cli("show", "two-stages", *placed, "--out", first)
    more = ["--patches", "local.area.2=3", "--disperse", "juveniles=0.5:yearly"]
    cli("show", first, *more, "--out", second)
    model = load_model(second)
    assert model.pulses[-1].disperse == {"adults": 0.1, "juveniles": 0.5}
    assert model.patches.local == {"area": {"1": 2, "2": 3}}
