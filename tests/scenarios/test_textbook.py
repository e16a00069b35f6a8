"""The textbook's models by name, in Python and on the command line."""

import shutil

import pytest

from abm import InputError, load_model
from abm.formats.plain import to_plain
from abm.models import classics, textbook
from abm.models.catalogue import BUILT_IN
from tests.support import ROOT, cli, cli_json

OWN = ROOT / "docs" / "examples" / "logistic.toml"  # of voles, where the textbook's is of animals
SMALL = ("--until", 1, "--replicates", 4, "--seed", 1, "--workers", 1)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def first_population(name):
    return cli_json("show", name)["populations"][0]["name"]


@pytest.mark.parametrize("name", classics.files())
def test_each_file_is_fit_to_copy(name):
    model = textbook(name)
    assert model.name == name not in BUILT_IN
    assert all(model.parameter(key).description for key in model.parameters)
    model._mention_size(model.size)  # warns if the start is not whole individuals
    assert f"| `{name}` |" in (ROOT / "docs" / "models" / "textbook.md").read_text("utf-8")


def test_parameters_and_spelling():
    assert textbook("May_Leonard", beta=1.1).parameters == {"alpha": 0.8, "beta": 1.1}
    with pytest.raises(InputError, match="unknown parameter 'bta'"):
        textbook("sir", bta=1)
    with pytest.raises(InputError, match="must be at least 0"):
        textbook("sir", beta=-1)


@pytest.mark.parametrize("name", ["alee", "allee.toml", "../classics/allee", "", None])
def test_unknown_names(name):
    with pytest.raises(InputError, match="unknown textbook model .*Allowed: allee"):
        textbook(name)


def test_unknown_models_suggest_the_textbook():
    assert "Did you mean 'two-stages'" in cli("show", "two-stage", code=2).stderr


def test_list():
    listed = cli_json("list")
    assert list(listed["models"]) == list(BUILT_IN)
    assert list(listed["textbook"]) == list(classics.files())
    assert listed["textbook"]["sir"] == textbook("sir").description
    assert listed["textbook"]["sir"] in cli("list").stdout.partition("\nTextbook")[2]


def test_commands_take_the_names():
    assert cli_json("stability", "levins", "--set", "e=0.1")["reached"]["state"] == pytest.approx(
        {"occupied": 0.8, "empty": 0.2}
    )
    for words in (
        "simulate logistic",
        "compare logistic",
        "extinction logistic --versus logistic",
        "sweep logistic --vary b=2,3",
    ):
        assert "logistic" in cli(*words.split(), *SMALL).stdout


def test_an_unchanged_model_is_shown_with_its_comments(tmp_path):
    text = classics.files()["harvest-quota"].read_text("utf-8")
    assert text.startswith("# ")
    assert cli("show", "harvest-quota", "--toml").stdout == text
    cli("show", "harvest-quota", "--out", "new/mine.toml")
    assert (tmp_path / "new" / "mine.toml").read_text("utf-8") == text


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--set b=3", textbook("allee", b=3)),
        ("--initial animals=2", textbook("allee").with_initial(animals=2)),
    ],
)
def test_a_changed_model_is_shown_with_its_changes_and_no_stale_comments(words, expected):
    assert "#" not in cli("show", "allee", *words.split(), "--toml").stdout
    cli("show", "allee", *words.split(), "--out", "mine.toml")
    assert to_plain(load_model("mine.toml")) == to_plain(expected)


def test_sbml_is_still_sbml(tmp_path):
    pytest.importorskip("libsbml")
    cli("show", "allee", "--out", "mine.xml")
    assert (tmp_path / "mine.xml").read_text("utf-8").startswith("<?xml")


def test_a_users_file_wins():
    shutil.copy(OWN, "logistic")
    assert first_population("logistic") == "voles"
    assert "voles" in cli("show", "logistic", "--toml").stdout


def test_a_users_run_folder_wins_even_if_damaged(tmp_path):
    cli("simulate", OWN, *SMALL, "--out", "sir")
    assert first_population("sir") == "voles"
    assert cli_json("compare", "sir")["replicates"] == 4
    (tmp_path / "sir" / "manifest.json").unlink()
    assert "not a run folder" in cli("compare", "sir", code=2).stderr


def test_a_folder_of_figures_does_not_hide_the_model(tmp_path):
    (tmp_path / "logistic").mkdir()
    (tmp_path / "logistic" / "comparison.csv").touch()
    assert cli_json("compare", "logistic", *SMALL)["replicates"] == 4


def test_a_copy_that_is_named_without_its_suffix_is_pointed_out():
    assert not cli("show", "logistic").stderr
    shutil.copy(OWN, "logistic.toml")
    assert "For your own file, write logistic.toml" in cli("show", "logistic").stderr
    assert first_population("logistic") == "animals"
    assert first_population("logistic.toml") == "voles"
