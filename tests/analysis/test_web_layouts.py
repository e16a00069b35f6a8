"""Food webs as they are published, and what is asked where two readings fit."""

import pytest

from abm import InputError, MesocosmWarning
from analysis import read_web
from tests.support import cli, cli_json

MEADOW = {("grass", "hare"), ("grass", "vole"), ("hare", "fox"), ("vole", "fox")}
SQUARE = "grass,0,1,1,0\nhare,0,0,0,1\nvole,0,0,0,1\nfox,0,0,0,0\n"
OBLONG = ",hare,vole,fox\ngrass,1,1,0\nhare,0,0,1\nvole,0,0,1\n"
TURNED = "grass,hare,vole\nhare,1,0,0\nvole,1,0,0\nfox,0,1,1\n"


@pytest.fixture
def saved(tmp_path):
    def save(text, name="web.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return save


def listed(header, row):
    pairs = enumerate(sorted(MEADOW))
    return "\n".join([header, *(row.format(a=a, b=b, i=i + 1) for i, (a, b) in pairs)]) + "\n"


def links(structure):
    assert set(structure.graph) == {name for link in structure.graph.edges for name in link}
    return set(structure.graph.edges)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (listed("# predator,prey", "{b},{a}"), {}),
        (listed('A meadow\n"# predator","prey"', "{b},{a}"), {}),
        (listed("# predator,prey,", "{b},{a},"), {}),
        (listed("# A meadow\n# consumer resource", "{b}\t{a}"), {}),
        (listed("link.citation,con.taxonomy,res.taxonomy,foodweb.name", "x,{b},{a},Meadow"), {}),
        (listed("PredatorMass,PredatorName,PreyID,PreyName", "5,{b},{i},{a}"), {}),
        (listed("source,predator,prey", "guts,{b},{a}"), {}),
        (listed('"predator" "prey"', '"{i}" "{b}" "{a}"'), {}),
        (listed("source,interaction,target", "{b},eats,{a}"), {}),
        (
            listed("source_taxon_name,interaction_type,target_taxon_name", "{a},preyedUponBy,{b}"),
            {},
        ),
        (
            "one,how,other\nhare,eats,grass\ngrass,is eaten by,vole\nfox,preys on,hare\nvole,prey of,fox",
            {},
        ),
        (listed("", "{b},eats,{a}"), {}),
        (listed("from,to,how", "{b},{a},frisst"), {"codes": {"frisst": "eats"}}),
        (listed("from,to", "{a},{b}"), {}),
        (
            listed("Source,Target,Type", "{b},{a},Directed"),
            {"prey": "Target", "predator": "Source"},
        ),
        (listed("", "{b},{a}"), {"prey": "2", "predator": "1"}),
        (listed("site,prey,predator", "A,{a},{b}\nB,{b},{a}"), {"where": {"site": "A"}}),
        (listed("prey,predator,weight", "{a},{b},1\n{a},{b},2"), {"repeated": "sum"}),
        (OBLONG.replace("1", "+"), {}),
        (OBLONG.replace("1", "X").replace("0", ""), {}),
        (OBLONG.replace("1", "TRUE").replace("0", "FALSE"), {}),
        (OBLONG.replace("1", "*").replace("0", "-"), {}),
        (OBLONG.replace("1,1", "1,-1"), {"codes": {-1: 1}}),
        (OBLONG.replace("1,0", "1,-2").replace("hare,0", "hare,-0.5"), {"codes": {"negative": 0}}),
        (OBLONG.replace("1,1", "0.5,+"), {"codes": {"+": 0.01}}),
        ("hare,vole,fox,\n1,1,0,grass\n0,0,1,hare\n0,0,1,vole", {}),
        ("# rows are consumers, columns are resources\n," + TURNED, {}),
        ("Diets, with prey in columns\n," + TURNED, {}),
        (OBLONG.replace("1", "100%"), {}),
        (",GRA,HAR,VOL,FOX\n" + SQUARE, {}),
        ("predator,prey\nfox,hare\n,vole\nhare,grass\nvole,grass", {}),
        (listed("% directed\n% 4 4", "{a} {b} 0.5"), {"prey": "1", "predator": "2"}),
        (listed("prey,predator,type", "{a},{b},predation on symbionts"), {}),
        ("predator,prey 1,prey 2\nfox,hare,vole\nhare,grass,\nvole,grass,", {}),
        (listed("organism,level,eaten by", "{a},1,{b}"), {}),
        (OBLONG.replace("hare,vole", "hare (N=10),vole (n = 4)"), {}),
        (listed("pred,hare", "{b},{a}"), {"prey": "2", "predator": "1"}),
        ("#" + OBLONG, {}),
        ("," + TURNED, {"rows": "predators"}),
        ("consumer \\ resource," + TURNED, {}),
        (",Predators,,\n" + OBLONG, {}),
        (",1,2,3,4\n" + SQUARE, {}),
        (",V1,V2,V3,V4\n" + SQUARE, {}),
        (SQUARE, {}),
        ("grass,hare,vole,fox\n0,1,1,0\n0,0,0,1\n0,0,0,1\n0,0,0,0", {}),
        (",Prey \\ predator,1,2,3\n1,fox,,,\n2,hare,0.5,,\n3,vole,0.5,,\n4,grass,,1,1", {}),
        ("group,name,hare,vole,fox\nplant,grass,1,1,0\nmammal,hare,0,0,1\nmammal,vole,0,0,1", {}),
        (",hare,vole,fox,Total\ngrass,1,1,0,2\nhare,0,0,1,1\nvole,0,0,1,1", {}),
        (",hare,vole,fox,Notes\ngrass,1,1,0,seen\nhare,0,0,1,\nvole,0,0,1,", {"omit": "Notes"}),
        (OBLONG + "Grass,1,0,0", {"repeated": "sum"}),
    ],
)
def test_each_shape_gives_the_same_web(saved, text, options):
    assert links(read_web(saved(text), **options)) == MEADOW


@pytest.mark.parametrize(
    ("text", "note"),
    [
        (OBLONG + "Import,0,0,0.1\nSum,1,1,2.1\n(1 - Sum),0,0,-1.1", "3 row.*summary"),
        (",hare,vole,fox\nPlants,,,\ngrass,1,1,0\nhare,0,0,1\nvole,0,0,1", "a heading"),
        (OBLONG.replace("1,0", "1,?"), "1 cell with '\\?' taken as 0"),
        (
            listed("prey,predator,type", "{a},{b},predation") + "hare,vole,competition",
            "not feeding",
        ),
        (listed("prey,predator,link", "{a},{b},1") + "fox,grass,0", "nothing for 'link'"),
        (listed("prey,predator,eaten", "{a},{b},1") + "fox,grass,0", "nothing for 'eaten'"),
        ("fen,prey,predator\nA,grass,hare\nA,hare,fox\nB,grass,vole\nB,vole,fox", "pooled"),
        (listed("prey,predator,year", "{a},{b},1990") + "vole,fox,1991", "pooled|repeated"),
    ],
)
def test_what_is_left_out_is_told(saved, text, note):
    with pytest.warns(MesocosmWarning, match=note):
        assert links(read_web(saved(text))) == MEADOW


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (listed("Source,Target,Type", "{b},{a},Directed"), "--prey Target --predator Source"),
        ("from,to\nvole,fox\nhare,fox", "do not say who eats"),
        (listed("", "{b},{a}"), "--prey 2 --predator 1"),
        (listed("source,kind,target", "{b},eats,{a}") + "fox,chases,owl", "line 6: 'chases'"),
        (listed("site,prey,predator", "A,{a},{b}\nB,{a},{b}"), "--where site=A.*--omit site"),
        (
            listed("prey_genus,prey_family,predator", "{a},{a}s,{b}"),
            "'prey_genus' or 'prey_family'",
        ),
        (listed("a,b,mass,length", "{a},{b},1,2"), "--prey and --predator"),
        ("a,b,c\n1,2,0.5\n1,3,0.2\n2,3,0.4\n2,4,1", "--prey and --predator"),
        ("," + TURNED, "grass would be top predators.*--rows"),
        (",a,b,c\nb,0.2,0,0.8\nd,0.5,0.4,0.1", "add up to a whole"),
        (",a,b,c\na,0,-,0\nb,+,0,-\nc,0,+,0", "each \\+ in this matrix faces a -"),
        (OBLONG.replace("1,1", "1,-1"), "line 2, column 'vole'.*--code -1=1"),
        (OBLONG.replace("1,1", "0.5,+"), "'\\+' is a mark among weights"),
        (OBLONG + "grass,0.5,0,0", "row of the matrix is named 'grass' \\(lines 2 and 5\\)"),
        (",hare,hare,fox\ngrass,0.5,0.2,0\nhare,0,0,1", "column of the matrix is named 'hare'"),
        (",1,2,3\n" + "grass,1,1,0\nhare,0,0,1\nvole,0,0,1\nfox,0,0,0", "have no names"),
        (",g,hare,vole,fox\ngrass,9,1,1,0\nhare,7,0,0,1\nvole,3,0,0,1", "--omit g"),
        ("x,hare\ngrass,1\nvole,0\nx,fox\nvole,1", "another table.*line 4"),
        (OBLONG.replace("1,1", "45%,<1"), "line 2, column 'vole': '<1'"),
        (OBLONG + "No. of stomachs,20,0,35", "'No. of stomachs' may be a measure"),
        (",cod %N,cod %W\nsprat,30,20\neel,70,80", "'cod %N' and 'cod %W' may be a measure"),
        (",grass,hare,vole,fox,big\n" + SQUARE.replace("\n", ",0\n", 3)[:-1] + ",1", "--omit big"),
        (",grass,hare,vole,fox\n" + SQUARE + "pedigree,1,0.8,0.5,0.6", "--omit pedigree"),
        (",hare,,fox\ngrass,1,1,0\nhare,0,0,1", "column 3 of the matrix has entries but no name"),
    ],
)
def test_two_readings_are_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_web(saved(text))


def test_species_with_the_words_of_a_header_are_no_header(saved):
    structure = read_web(
        saved("from,to\nalgae,krill\nkrill,prey fish\nprey fish,top predators\nkrill,seals")
    )
    assert (structure.species, structure.links) == (5, 4)


def test_rows_with_nothing_eaten(saved):
    path = saved(listed("prey,predator,relw", "{a},{b},0.{i}") + "grass,fox,0")
    with pytest.warns(MesocosmWarning, match="'relw' count as links.*--weight"):
        read_web(path)
    assert links(read_web(path, weight="relw")) == MEADOW
    with pytest.warns(MesocosmWarning, match="dropped 2 row"):
        assert read_web(saved("prey,predator,diet\na,c,1\na,d,NA\nb,c,\nb,d,1")).links == 2


def test_named_weights_alone_say_what_is_a_link(saved):
    text = "pred,prey,diet,fate\n1,3,0.5,0\n1,4,0.5,1\n2,3,1,0\n2,4,0,1"
    assert read_web(saved(text), weight="diet").links == 3


def test_spaces_between_numbers_with_decimal_commas(saved):
    structure = read_web(saved("1 2 0,5\n1 3 0,25\n2 3 1,5"), prey="1", predator="2")
    assert (structure.species, structure.graph.edges["1", "3"]["weight"]) == (3, 0.25)


def test_aligned_names_with_decimal_commas_and_a_compound_name_of_weights(saved):
    text = (
        "prey   predator  link_weight\n grass   hare   0,5\n grass   vole   1\n  hare    fox  0,25"
    )
    assert read_web(saved(text)).graph.edges["hare", "fox"]["weight"] == 0.25


def test_a_species_is_omitted_from_both_sides_of_a_matrix_with_few_names(saved):
    assert links(read_web(saved(SQUARE), omit="vole")) == {("grass", "hare"), ("hare", "fox")}
    numbers = saved("0,1,1,0\n0,0,0,1\n0,0,0,1\n0,0,0,0")
    assert links(read_web(numbers, rows="prey", omit="3")) == {("1", "2"), ("2", "4")}


def test_numbered_species_in_a_list(saved):
    rows = "1,2,0.5\n1,3,0.25\n2,3,0.4\n2,4,0.7\n3,4,0.1\n3,5,0.9\n"
    structure = read_web(saved("pred_group,prey_group,density\n" + rows))
    assert (structure.species, structure.links, structure.producers) == (5, 6, {"5"} | {"4"})


def test_a_repeated_name_late_in_a_large_matrix(saved):
    names = [f"sp{i}" for i in range(40)] + ["worm", "worm"]
    rows = [[name, *(str(int(j == i + 1)) for j in range(42))] for i, name in enumerate(names)]
    path = saved("\n".join(",".join(row) for row in [["Pond", *names], *rows]))
    assert "named 'worm' (lines 42 and 43)" in cli("web", path, code=2).stderr
    for how, species in (("sum", 41), ("separate", 42)):
        facts = cli_json("web", path, "--repeated", how)
        assert (facts["species"], facts["links"]) == (species, 41)


def test_names_that_r_has_changed_are_the_same_species(saved):
    text = ",Daphnia.pulex,X0..perch\nalgae,1,0\nDaphnia pulex,0,1\n0+ perch,0,0"
    assert links(read_web(saved(text))) == {
        ("algae", "Daphnia pulex"),
        ("Daphnia pulex", "0+ perch"),
    }


@pytest.mark.parametrize(
    "text",
    [
        "pred_genus,pred_species,prey_genus,prey_species\nGammarus,pulex,Daphnia,pulex\n"
        "Salmo,sp.,Gammarus,pulex",
        ",,Predator genus,Gammarus,Salmo\n,,Predator species,pulex,sp.\nPrey genus,Prey species,No.,1,2\n"
        "Daphnia,pulex,1,1,0\nGammarus,pulex,2,0,1",
    ],
)
def test_genus_and_species_are_joined(saved, text):
    chain = {("Daphnia pulex", "Gammarus pulex"), ("Gammarus pulex", "Salmo sp.")}
    assert links(read_web(saved(text))) == chain


def test_what_has_no_links_is_told_and_can_be_omitted(saved):
    species = saved("name,count\ngrass,9\nhare,3\nvole,3\nfox,1\nhunters,2", "species.csv")
    with pytest.warns(MesocosmWarning, match="hunters count as producers"):
        read_web(saved(OBLONG), species)
    with pytest.warns(MesocosmWarning, match="an omitted name"):
        assert read_web(saved(OBLONG), species, omit="hunters").producers == {"grass"}
    with pytest.raises(InputError, match="Did you mean 'vole'"):
        read_web(saved(OBLONG), omit="voel")


def test_a_total_under_any_name(saved):
    with pytest.warns(MesocosmWarning, match="a total, at line 4"):
        assert read_web(saved(",c,d\na,2,3\nb,4,1\nYhteensä,6,4")).species == 4


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("Pond,a,b,c\na,0,+,+\nb,+,0,+\nc,+,+,0", "runs both ways"),
        (",grass,hare,voel,fox\n" + SQUARE, "'vole' and 'voel'"),
        ("predator,prey\nfox,hare,vole\nhare,grass", "'vole' on line 2"),
        (listed("prey,predator,seen", "{a},{b},yes") + "fox,owl,no", "--where seen=yes"),
        (listed("prey,predator", "{a},{b}") + "Empty,fox", "an empty stomach"),
        (OBLONG + "owl,0,0,0", "with no links, owl"),
        (listed("prey,predator", "{a},{b}") + "fox.,owl", "'fox' and 'fox.'"),
        (listed("predator,prey", "{a},{b}"), "grass would be top predators"),
        (listed("prey,predator", "{a},{b}") + "hare; vole,owl", "taken as one species"),
    ],
)
def test_doubts_are_told(saved, text, note):
    with pytest.warns(MesocosmWarning, match=note):
        read_web(saved(text))


def test_a_blank_abundance_is_left_out(saved):
    species = saved("node,category,M,N\ngrass,,,\nhare,,2,6\nvole,,1,2\nfox,,5,2", "species.csv")
    with pytest.warns(MesocosmWarning, match="no abundance for grass"):
        structure = read_web(saved(OBLONG), species)
    assert structure.complexity == pytest.approx((6 * 2 + 2 * 2 + 2 * 5) / 10)


def test_links_may_use_the_numbers_of_the_species_table(saved):
    species = saved("name,id,count\ngrass,7,9\nhare,3,1", "species.csv")
    assert read_web(saved("resource,consumer\n7,3"), species).abundances == {"7": 9, "3": 1}


def test_the_command_says_how_it_read(saved):
    assert cli("web", saved(OBLONG.replace("1", "x"))).stdout.splitlines()[0] == (
        "Read web.csv as a matrix: prey in its 3 rows and predators in its 3 columns, as is usual; "
        "unweighted; 'x' taken as 1; no rows dropped."
    )
    assert cli_json("web", saved(listed("source,does,target", "{b},eats,{a}")))["reading"] == (
        "Read web.csv as a list of links: links between 'source' and 'target', directed by 'does'; "
        "unweighted; no rows dropped."
    )


@pytest.mark.parametrize(
    "text",
    [
        f"Predator,Prey,,\n,{TURNED}",
        f",Prey species,,\n,{TURNED}",
        f"Diet of each consumer (rows) on each resource (columns)\n,{TURNED}",
        f"Number of prey items (columns) in the diet of each predator (rows)\n,{TURNED}",
        f',{TURNED}"Rows are predators, columns are prey"\n',
    ],
)
@pytest.mark.filterwarnings("ignore:.*heading or note")
def test_a_heading_or_footnote_gives_the_direction(saved, text):
    assert links(read_web(saved(text))) == MEADOW


def test_subtotals_of_a_diet_are_no_species(saved):
    rows = (
        "Insects,100,80,5\nMayfly,60,30,0\nMidge,40,50,5\nFish,0,20,95\nRoach,0,20,70\nPerch,0,0,25"
    )
    with pytest.raises(InputError, match="subtotal.*--omit Insects --omit Fish"):
        read_web(saved(f"Prey,Roach,Perch,Pike\n{rows}"))


def test_ditto_marks(saved):
    text = "prey,predator\ngrass,hare\n〃,vole\nhare,fox\nvole,ditto\n"
    assert links(read_web(saved(text))) == MEADOW


def test_a_total_among_the_links_is_no_species(saved):
    text = listed("predator,prey", "{b},{a}") + "fox,Total\n"
    with pytest.warns(MesocosmWarning, match="a total, at line 6"):
        assert links(read_web(saved(text))) == MEADOW


def test_a_title_on_the_direction_that_is_not_understood(saved):
    path = saved(f"Each row gives the diet of one consumer\n,{TURNED}")
    with pytest.raises(InputError, match="may say who eats whom.*--rows"):
        read_web(path)
    assert links(read_web(path, rows="predators")) == MEADOW


@pytest.mark.parametrize("nothing", ["Empty", "empty stomach", "Gut empty", "No prey"])
def test_an_empty_stomach_in_any_words(saved, nothing):
    with pytest.warns(MesocosmWarning, match="an empty stomach"):
        assert (
            links(read_web(saved(listed("predator,prey", "{b},{a}") + f"fox,{nothing}"))) == MEADOW
        )


def test_a_measure_after_numbered_columns(saved):
    rows = zip(SQUARE.split(), (1, 2, 2, 3), strict=True)
    text = "No.,Species,1,2,3,4,TL\n" + "".join(
        f"{i},{r},{tl}\n" for i, (r, tl) in enumerate(rows, 1)
    )
    with pytest.raises(InputError, match="TL"):
        read_web(saved(text))
    assert links(read_web(saved(text), omit=["TL"])) == MEADOW


@pytest.mark.parametrize(("yes", "no"), [("positive", "negative"), ("+", "-"), ("ok", "neg")])
def test_a_test_for_prey_that_failed_is_queried(saved, yes, no):
    path = saved(f"predator,prey,PCR\nfox,vole,{no}\nfox,hare,{yes}\nhare,grass,{yes}")
    with pytest.warns(MesocosmWarning, match="whatever 'PCR' says"):
        read_web(path)
    assert len(read_web(path, where={"PCR": yes}).graph.edges) == 2


@pytest.mark.parametrize("header", ["Species,Eats,Eaten by", "Parasitoid,Host,Plant"])
def test_a_third_column_of_links_is_queried(saved, header):
    with pytest.warns(MesocosmWarning, match=f"'{header.split(',')[2]}' is not read"):
        read_web(saved(f"{header}\nvole,grass,fox\nstoat,vole,eagle"))


def test_a_second_web_of_one_link(saved):
    with pytest.raises(InputError, match="more than one web"):
        read_web(saved("prey,predator,web\ngrass,hare,A\nhare,fox,A\nroach,pike,B"))


def test_two_prey_joined_by_and(saved):
    with pytest.warns(MesocosmWarning, match="'vole and hare' is taken as one species"):
        read_web(saved("prey,predator\ngrass,hare\ngrass,vole\nvole and hare,fox"))


def test_life_stages_are_said_to_be_pooled(saved):
    path = saved("consumer,consumer_stage,resource\nperch,adult,roach\nperch,larva,daphnia")
    assert "the stages in 'consumer_stage' not told apart" in read_web(path).reading
