import re
import sys

import libsbml
import numpy as np
import pytest
from hypothesis import given

from abm import (
    InputError,
    Intervention,
    MesocosmWarning,
    Model,
    Process,
    load_model,
    save_model,
    simulate,
)
from abm.declaration.base import rate_expressions
from abm.expressions.evaluation import evaluate
from abm.expressions.parser import parse
from abm.expressions.printing import unparse
from abm.formats.plain import to_plain
from abm.models import chain, chemostat, dormancy, web
from tests.abm.expressions.test_arithmetic import functions_of_time
from tests.abm.formats.sbml_support import Document, final, formula
from tests.support import cli, logistic, one_population


@pytest.mark.parametrize("level", [2, 3])
def test_amounts_concentrations_and_local_parameters(tmp_path, level):
    assert final(Document(level).load(tmp_path, "utf-16")) == pytest.approx(100 / np.e)
    assert final(Document(level, "k * X").load(tmp_path)) == pytest.approx(100 * np.exp(-0.5))
    document = Document(level, "k * X * cell")
    document.set(document.model.getSpecies(0), InitialConcentration=30)
    create = document.law.createLocalParameter if level == 3 else document.law.createParameter
    document.set(create(), Id="k", Value=1.5)
    document.set(
        create(), Id="cell", Value=4
    )  # it hides the compartment in the law, but not from X
    model = document.load(tmp_path)
    assert (model.parameters["k"], model.parameters["decay_k"]) == (0.5, 1.5)
    assert final(model) == pytest.approx(60 * np.exp(-6))


@pytest.mark.parametrize("level", [2, 3])
def test_functions_assignments_and_fixed_species(tmp_path, level):
    document = Document(level, "hill(X, 1) * cell * food * twice")
    document.add("FunctionDefinition", Id="hill", Math=formula("lambda(k, X, k^X)"))
    document.species("food", InitialConcentration=0.25, BoundaryCondition=True)
    document.set(document.reaction.createReactant(), Species="food", Stoichiometry=1, Constant=True)
    document.add("Parameter", Id="twice", Constant=True)
    document.add("InitialAssignment", Symbol="twice", Math=formula("2 * k"))
    document.add("InitialAssignment", Symbol="X", Math=formula("40 * twice"))
    document.species("shadow")
    document.add("AssignmentRule", Variable="shadow", Math=formula("3 * X + time"))
    model = document.load(tmp_path).with_parameters(k=1)
    assert final(model) == pytest.approx(160 / np.e)
    table = simulate(model, until=2, every=1, seed=1, engine="agents").to_frame()
    assert table.shadow.tolist() == (3 * table.X + 2 * table.time).tolist()
    assert table.food.tolist() == [0.5] * 3


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("piecewise(1, k > 1, 2, k > 0.1 && k <= 0.5, 3)", 2),
        ("root(3, 8) + sqrt(4) + log10(100) + log(2, 8) + ln(exponentiale)", 10),
        ("ceil(k) + floor(k) + abs(-k) + cosh(0) + sinh(0) + tan(0) + cos(pi)", 1.5),
        ("piecewise(1, xor(k > 0, k != 1), 4) + piecewise(1, !(k == 1) || false, 9)", 5),
        ("and(k) + or(7) + xor(k) + (k > 0) * 2 + piecewise(1, k, 0)", 6),
        ("sech(k) + csch(k) + coth(k)", 1 / np.cosh(0.5) + 1 / np.sinh(0.5) + 1 / np.tanh(0.5)),
        (
            "arccosh(2) + arcsinh(-k) + arctanh(k)",
            np.arccosh(2) - np.arcsinh(0.5) + np.arctanh(0.5),
        ),
        (
            "arcsech(k) + arccsch(-2) + arccoth(2)",
            np.arccosh(2) - np.arcsinh(0.5) + np.arctanh(0.5),
        ),
    ],
)
def test_mathml(tmp_path, text, expected):
    model = Document(law=f"X * ({text})").load(tmp_path)
    [rate] = evaluate(rate_expressions(model), {**model.parameters, "X": 2})
    assert rate == pytest.approx(expected)


@pytest.mark.parametrize(
    ("level", "initial", "expected"), [(3, False, 14), (3, True, 100), (2, False, 100)]
)
def test_a_trigger_that_holds_at_the_start(tmp_path, level, initial, expected):
    document = Document(level, "0")
    document.event("X > 10", "X", "7", initial)
    assert final(document.load(tmp_path)) == pytest.approx(expected)


def test_events_on_parameters_and_compartments(tmp_path):
    document = Document(law="k * X")
    document.model.getCompartment(0).setConstant(False)
    document.event("time >= 1", "cell", "0.5")
    document.event("time >= 1.5", "k", "0")
    assert final(document.load(tmp_path)) == pytest.approx(100 * np.exp(-0.25 - 0.5))


def test_what_is_assumed_is_told(tmp_path):
    document = Document(2)
    document.model.getCompartment(0).unsetSize()
    with pytest.warns(MesocosmWarning, match="cell has no size"):
        assert final(document.load(tmp_path)) == pytest.approx(100 / np.e)
    document = Document()
    document.model.setSubstanceUnits("mole")
    with pytest.warns(MesocosmWarning, match="moles"):
        document.load(tmp_path)


UNSUPPORTED = {
    "rate rule for k": lambda d: d.add("RateRule", Variable="k", Math=formula("1")),
    "algebraic rule": lambda d: d.add("AlgebraicRule", Math=formula("k - 1")),
    "constraints": lambda d: d.add("Constraint", Math=formula("X > 0")),
    "conversion factor": lambda d: d.model.setConversionFactor("k"),
    "fast reaction": lambda d: d.reaction.setFast(True),
    "without a kinetic law": lambda d: d.reaction.unsetKineticLaw(),
    "stoichiometry 1.5": lambda d: d.reactant.setStoichiometry(1.5),
    "delay of event": lambda d: d.event("time > 1", "k", "1").createDelay().setMath(formula("2")),
    "priority of event": lambda d: [
        d.event("time > 1", "k", x).createPriority().setMath(formula(x)) for x in "12"
    ],
    "useValuesFromTriggerTime=false": lambda d: [
        d.event("time > 1", "k", "2 * k").setUseValuesFromTriggerTime(False) for _ in "ab"
    ],
    "not persistent": lambda d: (
        d.event("X < 1", "k", "1").getTrigger().setPersistent(False),
        d.event("X < 1", "cell", "0.1"),
    ),
    "variable stoichiometry of X": lambda d: (
        d.reactant.setId("n"),
        d.add("AssignmentRule", Variable="n", Math=formula("1 + floor(time)")),
    ),
    "negative rate that goes on taking X": lambda d: (
        d.refer("Product", "X", 2),
        d.law.setMath(formula("-k")),
    ),
    "computed stoichiometry that goes on taking Y": lambda d: (
        d.species("Y", InitialAmount=1),
        d.refer("Product", "Y", -1),
    ),
    "id k is used twice": lambda d: d.species("k", InitialAmount=1),
    "k has two rules": lambda d: [
        d.add("AssignmentRule", Variable="k", Math=formula(x)) for x in "12"
    ],
    "rules go round in a circle": lambda d: d.add(
        "AssignmentRule", Variable="k", Math=formula("k")
    ),
    "assigns k, which a rule sets": lambda d: (
        d.add("AssignmentRule", Variable="k", Math=formula("1")),
        d.event("time > 1", "k", "2"),
    ),
    "SBML model has no species": lambda d: d.model.removeSpecies(0),
    "every species of the SBML model is fixed": lambda d: d.set(
        d.model.getSpecies(0), BoundaryCondition=True, InitialAmount=0.5
    ),
    "function delay": lambda d: d.law.setMath(formula("delay(X, 1)")),
    "function factorial": lambda d: d.law.setMath(formula("factorial(X)")),
    "reversible reaction": lambda d: (
        d.reaction.setReversible(True),
        d.law.setMath(formula("1 - k * X")),
    ),
    "package comp": lambda d: (
        d.document.enablePackage(libsbml.CompExtension.getXmlnsL3V1V1(), "comp", True),
        d.document.setPackageRequired("comp", True),
    ),
    "t can only be compared": lambda d: d.event("sin(time) > 0", "k", "1"),
    "too large or too deeply nested": lambda d: (
        d.add("FunctionDefinition", Id="f", Math=formula("lambda(x, f(x))")),
        d.law.setMath(formula("f(X)")),
    ),
}


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_what_is_not_supported_is_refused_by_name(tmp_path, name):
    document = Document()
    UNSUPPORTED[name](document)
    with pytest.raises(InputError, match=f"model.xml: .*{name}"):
        document.load(tmp_path)


@pytest.mark.parametrize(
    "text", ["<sbml", "<html></html>", '<!DOCTYPE x [<!ENTITY a "b">]><sbml/>', "<a>" * 5000]
)
def test_broken_files(tmp_path, text):
    (tmp_path / "bad.xml").write_text(text)
    assert "bad.xml" in cli("show", tmp_path / "bad.xml", code=2).stderr


def test_a_missing_extra_is_one_line(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "libsbml", None)
    assert re.fullmatch(
        r'Error: .*pip install ".\[sbml\]"\n', cli("show", "chain", "--sbml", code=2).stderr
    )


@given(functions_of_time)
def test_printed_expressions_parse_back(text):
    ours, theirs = evaluate(
        [parse(text), parse(unparse(parse(text)))], {"t": np.linspace(0.1, 5, 7)}
    )
    np.testing.assert_array_equal(ours, theirs)


ODD = one_population(
    2,
    ("2 x ->", "`a <b>` * where(t > 1, 3, 0)"),
    ("-> x", "2 * pi"),
    parameters={"a <b>": 1},
    size=7,
)


@pytest.mark.parametrize(
    "model", [dormancy(), chain(), web(), chemostat(2), ODD], ids=lambda model: model.name
)
def test_an_export_is_valid_and_imports_unchanged(tmp_path, model):
    save_model(model, tmp_path / "model.xml")
    document = libsbml.readSBML(str(tmp_path / "model.xml"))
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    again = load_model(tmp_path / "model.xml")
    ours, theirs = to_plain(model), to_plain(again)
    for key in ours.keys() - {"process", "definitions"}:
        assert ours[key] == theirs[key]
    for mine, yours in zip(model.processes, again.processes, strict=True):
        assert (mine.name, mine.needs, mine.leaves, mine.becomes) == (
            yours.name,
            yours.needs,
            yours.leaves,
            yours.becomes,
        )
    np.testing.assert_array_equal(
        *(simulate(m, until=2, seed=1, engine="agents").counts for m in (model, again))
    )


def test_interventions_are_exported_or_refused(tmp_path):
    rescue = Intervention("help", when="x < 0.7", add={"x": 0.5}, set={"b": 3})
    harvest = Intervention("harvest", at=[1, 2], remove={"x": 0.25})

    def exported(model, **settings):
        save_model(model, tmp_path / "model.xml")
        return simulate(load_model(tmp_path / "model.xml"), engine="agents", seed=1, **settings)

    model = logistic().with_environment(rescue)
    np.testing.assert_array_equal(exported(model).counts, simulate(model, seed=1).counts)
    still = Model(
        "still",
        populations={"x": 1},
        parameters={"b": 0},
        processes=[Process("death", "x ->", "0 * x")],
        interventions=[harvest, rescue],
        size=20,
    )
    assert exported(still, until=2, every=0.5)["x"].tolist() == [[20, 20, 15, 15, 20]]
    with pytest.raises(InputError, match="SBML cannot hold.*'storm'"):
        save_model(
            logistic().with_environment(Intervention("storm", rate=1, kill={"x": 0.5})),
            tmp_path / "model.xml",
        )


def test_interventions_at_one_time_add_up_in_an_export(tmp_path):
    gifts = [Intervention(name, at=[1], add={"x": n}) for name, n in (("a", 2), ("b", 3))]
    model = Model("gifts", populations={"x": 1}, processes=[], interventions=gifts)
    save_model(model, tmp_path / "model.xml")
    assert final(load_model(tmp_path / "model.xml"), "x") == 6
