"""A student's mistakes get messages about the call that was made, not about our insides."""

import inspect
import math
import pickle
import warnings

import numpy as np
import pytest

import abm.models
import analysis
from abm import InputError, Intervention, Model, Noise, Population, Process, open_runs, simulate
from analysis import sweep
from tests.support import logistic

MODEL = logistic()
FEW = {"replicates": 3, "until": 1, "seed": 1, "workers": 1}
VARY = {"b": [1, 2]}


def declared(**parts):
    death = Process("death", "x ->", "x")
    return Model("m", **{"populations": {"x": 1}, "processes": [death]} | parts)


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (simulate, [MODEL]),
        (sweep, [MODEL, VARY]),
        (analysis.convergence, [MODEL, [10, 20]]),
        (analysis.simulated_extinction, [MODEL]),
        (analysis.rare_extinction, [MODEL]),
        (analysis.minimum_viable_size, [MODEL]),
        (analysis.risk_difference, [MODEL, MODEL]),
        (analysis.risk_sensitivity, [MODEL]),
    ],
)
def test_a_misspelt_keyword_names_the_function_that_was_called(function, arguments):
    with pytest.raises(InputError, match=f"^{function.__name__}: .*'untill'. Did you mean 'until'"):
        function(*arguments, untill=3)
    with pytest.raises(TypeError, match="Did you mean 'workers'"):
        function(*arguments, worker=1)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: simulate(MODEL, b=3), r"with_parameters\(b="),
        (lambda: simulate(MODEL, 100), r"simulate\(model, size=\.\.\., "),
        (lambda: simulate(MODEL, out=True), "out must be a file's or folder's name"),
        (lambda: open_runs(MODEL), "folder must be"),
        (lambda: simulate(MODEL, **FEW)[["x"]], r"one name, as in runs\['x'\]"),
        (lambda: analysis.solve(MODEL, until=1).plot("x"), "one Matplotlib axes"),
        (lambda: MODEL.parameter(["b"]), r"unknown parameter \['b'\]"),
        (lambda: analysis.web_structure([("a", "b")], [1, 2]), "abundances must be a dict"),
        (lambda: sweep(MODEL, set=VARY), r"'vary'. Call it as sweep\(model, vary"),
        (lambda: sweep(MODEL, VARY, set=VARY), "sweep: unknown argument 'set'"),
        (lambda: sweep(MODEL, "b", [1, 2]), "say what to vary"),
        (lambda: sweep(MODEL, {"b": [1, [2, 3]]}), "a value of b must be a number"),
        (lambda: sweep(MODEL, VARY, lambda runs: None, **FEW), "must return one number"),
        (lambda: sweep(MODEL, VARY, lambda r: r["x"][:, -1], **FEW), "must return one number"),
        (lambda: sweep(MODEL, VARY, lambda r: {"x": (1, 2)}, **FEW), "must return one number"),
        (lambda: sweep(MODEL, VARY, analysis.extinction_risk, **FEW), "must return one number"),
        (lambda: MODEL.with_parameters("b"), "must be a dictionary"),
        (lambda: Intervention("a", at=[1, 2], set=VARY), "set b takes one number"),
        (lambda: MODEL.with_environment(Intervention("a", at=1, set={"b": "c"})), "set b: unknown"),
        (lambda: Intervention("a", at=1, kil={"x": 1}), "Intervention: .*Did you mean 'kill'"),
        (lambda: Noise("b", sd=1), "Noise: .*'correlation_time'"),
        (lambda: Process("a", "x -> y", "x", becomes="y"), "becomes must map"),
        (lambda: Population(1, agent="Vole"), "subclass of Individual"),
        (lambda: declared(parameter={}), "Model: .*Did you mean 'parameters'"),
        (lambda: declared(noise=0.1), "a list of Noise"),
        (lambda: declared(definitions=["a = 1"]), "definitions must be a dictionary"),
        (lambda: declared(processes=[Process("a", "x ->", lambda x: x)]), "expression in quotes"),
    ],
)
def test_mistakes(mistake, message):
    with pytest.raises(InputError, match=message):
        mistake()


def test_what_can_only_mean_one_thing_is_accepted():
    assert declared(parameters={"rate": 1}, report="rate").report == ("rate",)
    assert Intervention("a", at=np.array(2.0), kill={"x": 1}).at == (2,)
    assert pickle.loads(pickle.dumps(simulate)) is simulate


def test_an_outcome_may_be_a_plain_number_which_has_no_interval():
    def final(runs):
        return runs["x"][:, -1].mean()

    means = [final(simulate(MODEL.with_parameters(b=b), **FEW)) for b in VARY["b"]]
    result = sweep(MODEL, VARY, final, **FEW)
    assert result.to_frame()["estimate"].tolist() == means
    assert result.to_frame()[["low", "high"]].isna().all(axis=None)
    assert "sampling error is not known" in str(result)
    assert result.plot().get_ylabel() == "outcome"
    mixed = sweep(MODEL, VARY, lambda runs: {"a": 1, "b": np.array([2, 1, 3])}, **FEW).to_frame()
    np.testing.assert_array_equal(mixed.iloc[:2, 2:], [[1, math.nan, math.nan], [2, 1, 3]])


def test_a_warning_points_at_the_users_line():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")
        sweep(MODEL, VARY, "extinction", size=2.5, **FEW)
    assert [w.filename for w in caught if w.category is abm.MesocosmWarning] == [__file__]


PUBLIC_FUNCTIONS = [
    getattr(package, name)
    for package in (abm, abm.models, analysis)
    for name in package.__all__
    if inspect.isfunction(getattr(package, name))
]


@pytest.mark.parametrize("function", PUBLIC_FUNCTIONS)
def test_every_public_function_explains_a_wrong_call_and_can_be_sent_to_workers(function):
    assert pickle.loads(pickle.dumps(function)) is function
    if function in (analysis.projection_matrix, analysis.read_patches):  # any number of files
        return
    with pytest.raises(InputError, match=f"^{function.__name__}: too many .* Call it as"):
        function(*range(30))
    if not inspect.getfullargspec(inspect.unwrap(function)).varkw:
        with pytest.raises(InputError, match=f"^{function.__name__}: unknown argument 'untill'"):
            function(untill=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: analysis.describe(simulate(MODEL, **FEW)), "expected a model"),
        (lambda: analysis.describe(abm.models.dormancy), r"call it, as in dormancy\(\)"),
        (lambda: analysis.convergence(MODEL, 10), "sizes must be a list"),
        (lambda: analysis.convergence(MODEL, [10, 20], size=1), "takes no `size`"),
        (lambda: analysis.risk_sensitivity(MODEL, parameters=3), "parameters must be a list"),
        (lambda: analysis.risk_sensitivity(MODEL, parameters="birth"), "parameter 'birth'"),
        (lambda: analysis.bifurcations(MODEL, ["b"], 1, 2), "name of one parameter"),
        (lambda: analysis.compare(simulate(MODEL, **FEW)).plot("x"), "one Matplotlib axes"),
        (lambda: abm.load_model(MODEL), "path must be a file's"),
        (lambda: abm.save_model("m.toml", MODEL), "path must be a file's"),
        (lambda: analysis.read_series([1, 2]), "path must be a file's"),
        (lambda: analysis.read_series("counts.csv", 2), "columns must be a list"),
        (lambda: analysis.read_web([("a", "b")]), "links must be a file's"),
        (lambda: analysis.read_web("links.csv", {"a": 1}), "species must be a file's"),
    ],
)
def test_an_argument_of_the_wrong_kind_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_new_start_warns_when_it_parts_from_a_parameter_that_is_still_used():
    def model(**parts):
        return declared(**{"populations": {"x": "N - 1", "y": 1}, "parameters": {"N": 9}} | parts)

    for parts in (
        {"processes": [Process("death", "x ->", "x / total")], "definitions": {"total": "N"}},
        {"populations": {"x": "N - 1", "y": "N"}},
        {"interventions": [Intervention("cull", when="x > N", kill={"x": 0.5})]},
    ):
        with pytest.warns(abm.MesocosmWarning, match="x no longer follows from N - 1.*uses N"):
            assert model(**parts).with_initial(x=2).initial["x"] == 2
    shared = model(populations={"x": "N - 1", "y": "N"})
    with warnings.catch_warnings(action="error"):
        model().with_initial(x=2)
        shared.with_initial(x=8)
        shared.with_initial(x="N - 2")
        shared.with_initial(x=2, y=3)


def test_a_model_that_cannot_be_saved_is_refused_or_kept(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="not a folder"):
        abm.save_model(MODEL, tmp_path / "file" / "m.toml")

    def locked(*_):
        raise PermissionError(13, "locked")

    monkeypatch.setattr(type(tmp_path), "replace", locked)
    with pytest.raises(OSError, match="It is kept as"):
        abm.save_model(MODEL, tmp_path / "m.toml")
    [kept] = tmp_path.glob("m-kept-*.toml")
    assert abm.load_model(kept).parameters == MODEL.parameters
