import numpy as np
import pytest

from abm import InputError, load_model, save_model, simulate
from abm.formats.plain import to_plain
from abm.models.catalogue import BUILT_IN
from analysis import compare, exact_extinction, stability
from tests.support import ROOT, assert_engines_agree, cli

EXAMPLES = ROOT / "docs" / "examples"
LOGISTIC = (EXAMPLES / "logistic.toml").read_text()


def loaded(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "model.toml"
    path.write_bytes(text.encode(encoding))
    return load_model(path)


def test_a_file_gets_every_engine_and_analysis():
    model = load_model(EXAMPLES / "logistic.toml")
    assert exact_extinction(model).probability == pytest.approx(0.2513833, rel=1e-6)
    assert stability(model).equilibria[0].state == {"voles": pytest.approx(1)}
    runs = assert_engines_agree(load_model(EXAMPLES / "voles.toml"), until=10, replicates=4, seed=1)
    assert "weaning" in set(runs.replay(0).life_histories().change_cause.dropna())
    assert "varies at random" in compare(runs).remarks[-1]


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_models_as_starting_points(tmp_path, name):
    model = BUILT_IN[name]()
    if model.discrete or model.individuals_differ:
        assert "file" in cli("show", name, "--toml", code=2).stderr
        return
    again = loaded(tmp_path, cli("show", name, "--toml").stdout)
    assert to_plain(again) == to_plain(model, actions=False)
    ours, theirs = (simulate(m, until=1, seed=1, engine="agents").counts for m in (model, again))
    np.testing.assert_array_equal(ours, theirs)


def test_noise_and_interventions_are_written_too(tmp_path):
    model = load_model(EXAMPLES / "voles.toml")
    save_model(model, tmp_path / "again.toml")
    assert to_plain(load_model(tmp_path / "again.toml")) == to_plain(model)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_files_as_people_save_them(tmp_path, encoding, ending):
    text = LOGISTIC.replace("voles = ", '"voles" = ').replace("voles", "ミジンコ")
    assert to_plain(loaded(tmp_path, text.replace("\n", ending), encoding)) == to_plain(
        loaded(tmp_path, text)
    )


def test_a_rate_means_the_same_as_a_number_and_as_text(tmp_path):
    ours, theirs = (
        loaded(tmp_path, LOGISTIC.replace('"b * voles"', rate)) for rate in ("3", '"3"')
    )
    np.testing.assert_array_equal(
        *(simulate(m, until=1, seed=1, engine="agents").counts for m in (ours, theirs))
    )


def test_a_start_may_follow_the_parameters(tmp_path):
    model = loaded(tmp_path, LOGISTIC.replace("voles = 1.0", 'voles = "b - 1"'))
    assert model.with_parameters(b=5).initial == {"voles": 4}
    with pytest.raises(InputError, match="starting density of voles must be at least 0"):
        model.with_parameters(b=0)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[parameters]", "[paramters]", "unknown key 'paramters'. Did you mean 'parameters'"),
        (
            'rate = "b',
            'rtae = "b',
            r"\[\[process\]\] 1 \(birth\): unknown key 'rtae'. Did you mean 'rate'",
        ),
        ('rate = "b * voles"', "", r"\(birth\): rate is missing"),
        ("b * voles", "b * vole", "process 'birth': unknown name 'vole'. Did you mean 'voles'"),
        ("2 voles", "2 moles", "process 'birth': unknown population 'moles'"),
        ("b = 2", 'b = "2"', "parameter b must be a number"),
        ("b = 2", "b = 2,5", "line 5.*b = 2,5"),
        ("b = 2", "b = { value = 2, maximum = 1 }", "at most 1"),
        ("b = 2", 'b = { value = 2, maximum = "x" }', "maximum must be a number"),
        ('"birth"', "“birth”", "straight quotes"),
        ('"b * voles"', "true", "must be a number"),
        ("b * voles", "__import__('os').getcwd()", "unknown function"),
        ("b * voles", "9^9^9^9", "exponent"),
        ("b * voles", "(" * 10_000 + "1" + ")" * 10_000, "limit"),
        ("b = 2", "b = " + "[" * 10_000 + "]" * 10_000, "nested too deeply|not valid TOML"),
        ("voles = 1.0", 'voles = { initial = 1, agent = "os.system" }', "unknown agent class"),
        ("size = 20", "format = 99", "newer mesocosm"),
        ("voles = 1.0", "", r"\[populations\] is missing"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_give_the_file_the_entry_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"model.toml: .*({message})"):
        loaded(tmp_path, LOGISTIC.replace(old, new, 1))


def test_a_billion_agents_are_refused(tmp_path):
    result = cli(
        "simulate", EXAMPLES / "logistic.toml", "--size", 1e9, "--engine", "agents", code=2
    )
    assert "1,000,000,000 agents are past the limit" in result.stderr
    assert "No such file" in cli("show", tmp_path / "absent.toml", code=2).stderr


def test_odd_names_stay_text_in_tables_and_figures(tmp_path):
    names = ["<script>", "=SUM(A1)", "$x$", r"$\frac$", "_hidden"]
    path = tmp_path / "odd.toml"
    path.write_text(
        "[populations]\n"
        + "".join(f"'{n}' = 9\n" for n in names)
        + "".join(f"[[process]]\nevent = '`{n}` ->'\nrate = '`{n}`'\n" for n in names)
    )
    options = ("--until", 1, "--replicates", 4, "--engine", "agents", "--out")
    cli("simulate", path, *options, tmp_path / "counts.csv")
    assert (
        (tmp_path / "counts.csv").read_text().startswith("replicate,time,<script>,'=SUM(A1),$x$,")
    )
    cli("compare", path, *options, tmp_path / "table.csv")
    assert "\n'=SUM(A1)," in (tmp_path / "table.csv").read_text()
    cli("compare", path, *options, tmp_path / "figure.svg")  # mathematics would fail on \frac
    assert "<script>" not in (tmp_path / "figure.svg").read_text()
    from analysis import solve

    assert len(solve(load_model(path), until=1).plot().get_legend().texts) == 5


def test_a_model_pasted_with_its_fence_and_a_blank_name(tmp_path):
    path = tmp_path / "pasted.toml"
    path.write_text('\n```toml\nname = ""\n[populations]\nx = 3\n```\n')
    model = load_model(path)
    assert (model.name, dict(model.initial)) == ("pasted", {"x": 3})
    path.write_text("\n```toml\n[populations]\nx = \n```\n")
    with pytest.raises(InputError, match="line 4"):
        load_model(path)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [("a.toml", "\n", "is empty"), ("a.xml", "", "is empty"), ("a.xml", "404: Gone", "not SBML")],
)
def test_a_file_that_holds_no_model(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        load_model(tmp_path / name)
