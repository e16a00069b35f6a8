import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm import InputError, MesocosmWarning, load_model, simulate
from abm.models import Consumer, Link, Producer, web
from analysis import read_web, read_web_model, web_structure
from tests.support import ROOT, cli, cli_json

EXAMPLES = ROOT / "docs" / "examples"


@pytest.mark.parametrize(
    ("links", "indices", "shares"),
    [
        ("", [1, 1, 1], [1 / 3, 1 / 3, 1 / 3]),
        ("AC", [1, 1, 2], [2 / 5, 2 / 5, 1 / 5]),
        ("AC BC", [1, 1, 4], [4 / 9, 4 / 9, 1 / 9]),
        ("AB AC", [1, 2, 2], [1 / 2, 1 / 4, 1 / 4]),
        ("AB BC", [1, 2, 3], [6 / 11, 3 / 11, 2 / 11]),
        ("AB BC AC", [1, 2, 4], [4 / 7, 2 / 7, 1 / 7]),
    ],
)
def test_table_1(links, indices, shares):
    pairs = list(map(tuple, links.split()))
    structure = web_structure(pairs, species="ABC")
    assert list(structure.indices.values()) == indices
    assert list(structure.best_shares.values()) == pytest.approx(shares)
    assert web_structure(pairs, structure.best_shares).diversity == pytest.approx(math.log(3))


@given(st.sets(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=1))
def test_the_index_counts_links_and_producers_in_the_colony(links):
    structure, graph = web_structure(sorted(links)), nx.DiGraph(sorted(links))
    for name, index in structure.indices.items():
        colony = {other for other in graph if nx.has_path(graph, other, name)}
        assert structure.colony(name) == colony
        assert index == graph.subgraph(colony).number_of_edges() + sum(
            not graph.in_degree(n) for n in colony
        )


def test_the_other_indices():
    structure = web_structure(
        [("A", "C", 3), ("B", "C", 1), ("D", "E")], {"A": 5, "B": 2, "C": 1, "D": 1, "E": 1}
    )
    assert structure.simpson == pytest.approx(1 - (20 + 2) / 90)
    assert structure.shannon == pytest.approx(
        -(0.5 * math.log(0.5) + 0.2 * math.log(0.2) + 0.3 * math.log(0.1))
    )
    assert structure.macarthur == pytest.approx(-(0.75 * math.log(0.75) + 0.25 * math.log(0.25)))
    assert structure.complexity == pytest.approx(0.5 + 0.2 + 0.4 + 0.1 + 0.2)
    assert (structure.independent("C", "E"), structure.independent("A", "C")) == (True, False)


def test_a_models_web_includes_its_cannibals():
    model = web([Producer("a"), Consumer("b", theta=0.5), Link("a", "b"), Link("b", "b")])
    assert set(web_structure(model).graph.edges) == {("a", "b"), ("b", "b")}


def test_tuesday_lake(outside_data, tmp_path):
    folder = outside_data / "tuesday-lake"
    facts = cli_json(
        "web",
        folder / "links.csv",
        "--species",
        folder / "species.csv",
        "--out",
        tmp_path / "web.png",
    )
    assert [facts[key] for key in ("species", "links", "producers")] == [56, 269, 31]
    assert facts["indices"]["Umbra limi"] == 294
    assert [facts[key] for key in ("complexity", "diversity", "shannon")] == pytest.approx(
        [1.011466, 1.888840, 1.821557], abs=5e-7
    )


SAME_WEB = {
    "list": "prey,predator\ngrass,hare\ngrass,vole\nhare,fox\nvole,fox\n",
    "swapped and titled": "A meadow, in June\n\n Consumer ; Resource \n"
    "Hare;grass\nvole;Grass\nfox;hare\nfox;vole\n",
    "square": ",grass,hare,vole,fox\ngrass,0,1,1,0\nhare,0,0,0,1\nvole,0,0,0,1\nfox,0,0,0,0\n",
    "oblong with blanks": "prey \\ predator\thare\tvole\tfox\ngrass\t1\t1\t\nhare\t\t\t1\nvole\t\t\t1\n",
    "from R": '"hare","vole","fox"\n"grass",1,1,0\n"hare",0,0,1\n"vole",0,0,1\n',
    "weighted": "x;hare;vole;fox\ngrass;0,5;2,5;0\nhare;0;0;1,5\nvole;0;0;1,5\n",
}


@pytest.mark.parametrize("form", SAME_WEB)
def test_lists_and_matrices(tmp_path, form):
    (tmp_path / "web.csv").write_text(SAME_WEB[form])
    structure = read_web(tmp_path / "web.csv")
    assert {name.lower(): index for name, index in structure.indices.items()} == {
        "grass": 1,
        "hare": 2,
        "vole": 2,
        "fox": 5,
    }
    assert structure.macarthur == pytest.approx(math.log(2))


def test_what_is_dropped_or_assumed_is_told(tmp_path):
    path = tmp_path / "web.csv"
    for text, message in (
        (SAME_WEB["list"] + "hare,fox\n", "1 row.* a repeated link, at line 6"),
        (SAME_WEB["list"] + "hare,\n", "a missing name"),
        (SAME_WEB["list"].partition("\n")[2], "no header"),
    ):
        path.write_text(text)
        with pytest.warns(MesocosmWarning, match=message):
            assert read_web(path).links == 4


def test_bad_tables(tmp_path):
    links, species = tmp_path / "links.csv", tmp_path / "species.csv"
    links.write_text("one,other\ngrass,hare\n")
    with pytest.raises(InputError, match="--prey and --predator"):
        read_web(links)
    assert read_web(links, prey="one", predator="oth").indices["hare"] == 2
    links.write_text(SAME_WEB["list"])
    for text, message in (
        (
            "species,abundance\ngrass,9\nhare,2\nvoles,3\nfox,1\n",
            "unknown species 'vole'. Did you mean 'voles'",
        ),
        ("species,abundance\ngrass,9\nhare,-2\n", "line 3: the abundance of hare"),
        ("species,mass\ngrass,9\n", "--abundance: mass"),
    ):
        species.write_text(text)
        with pytest.raises(InputError, match=message):
            read_web(links, species)
    species.write_text("species,abundance\ngrass,9\nhare,2\nvole,3\nfox,1\n")
    with pytest.raises(
        InputError, match="line 2: grass has the form verhulst, which needs a value for r, K"
    ):
        read_web_model(links, species)


def test_the_table_may_say_who_produces(tmp_path):
    (tmp_path / "links.csv").write_text("prey,predator\nfly,sundew\n")
    (tmp_path / "species.csv").write_text("Name,Producer\nfly,no\nsundew,yes\n")
    assert read_web(tmp_path / "links.csv", tmp_path / "species.csv").producers == {"sundew"}


def test_tables_with_rates_give_a_model(tmp_path):
    assert read_web(EXAMPLES / "pond-links.csv").links == 5
    cli(
        "web",
        EXAMPLES / "pond-links.csv",
        "--species",
        EXAMPLES / "pond-species.csv",
        "--save-model",
        tmp_path / "m.toml",
    )
    ours, built_in = (
        simulate(model, until=5, replicates=3, seed=1)
        for model in (load_model(tmp_path / "m.toml"), web())
    )
    np.testing.assert_array_equal(ours.counts, built_in.counts)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("prey,a,b,c\na,about 0,1,0\nb,0,0,1\nc,0,0,0\n", "line 2, column 'a'.*not a number"),
        ("prey,a,b,Remarks\na,0,1,checked\nb,0,0,checked\n", "column 'Remarks'"),
        ("0,1,0\n0,0,1\n0,0,0\n", "only numbers"),
        ("1,2\n2,3\n", "only numbers"),
        ("prey,predator,weight\n,b,1\n,c,1\n", "only rows with a missing name"),
    ],
)
def test_a_doubtful_table_is_not_taken_for_another_web(tmp_path, text, message):
    (tmp_path / "web.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_web(tmp_path / "web.csv")


def test_species_may_be_numbered(tmp_path):
    (tmp_path / "web.csv").write_text("prey,predator\n1,2\n2,3\n")
    assert list(read_web(tmp_path / "web.csv").graph.edges) == [("1", "2"), ("2", "3")]
