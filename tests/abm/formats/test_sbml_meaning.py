"""Where SBML and a declaration mean different things. Any unexpected warning fails a test."""

import libsbml
import numpy as np
import pytest

from abm import InputError, MesocosmWarning, SimulationError, load_model, save_model, simulate
from tests.abm.formats.sbml_support import Document, final, formula


def inflow(law, level=3, version=None):
    """X starts at 0 and arrives at the rate `law`."""
    document = Document(level, law, version)
    document.reaction.removeReactant(0)
    document.product = document.refer("Product", "X")
    document.model.getSpecies(0).setInitialAmount(0)
    return document


def counts(model, name="X", **settings):
    return simulate(model, until=2, every=1, seed=1, engine="agents", **settings)[name]


def test_an_initial_assignment_holds_at_the_start_only(tmp_path):
    document = inflow("supply")
    document.computed("supply", "200 * k")
    document.event("time > 1", "k", "0")
    model = document.load(tmp_path)
    assert final(model) == pytest.approx(200)
    assert final(model.with_parameters(k=1)) == pytest.approx(400)
    assert abs(counts(model)[0, -1] - 200) < 4 * np.sqrt(200)
    for ignored in ("supply", "supply_held", "started"):
        with pytest.raises(InputError, match=ignored):
            model.with_parameters({ignored: 1})
    for name in ("again.toml", "again.xml"):
        save_model(model, tmp_path / name)
        assert abs(counts(load_model(tmp_path / name))[0, -1] - 200) < 4 * np.sqrt(200)


@pytest.mark.parametrize(("trigger", "expected"), [("supply < 50", 200), ("supply > 50", 6)])
def test_events_at_time_zero_see_and_replace_initial_assignments(tmp_path, trigger, expected):
    document = inflow("supply")
    document.computed("supply", "200 * k")
    document.event(trigger, "supply", "3")
    assert final(document.load(tmp_path)) == pytest.approx(expected)


def test_a_start_that_others_are_computed_from_is_a_parameter(tmp_path):
    document = Document(law="total * X * cell / 100")
    document.computed("total", "X")
    model = document.load(tmp_path)
    assert not model.interventions
    assert final(model) == pytest.approx(100 * np.exp(-1))
    assert final(model.with_parameters(X_start=200)) == pytest.approx(200 * np.exp(-2))
    with pytest.warns(MesocosmWarning, match="still uses X_start"):
        alone = model.with_initial(X=200)
    assert final(alone) == pytest.approx(200 * np.exp(-1))


def test_a_rule_adds_no_parameter_and_may_be_one_of_a_long_chain(tmp_path):
    document = Document(law="r0 * cell")
    for index in range(200):
        document.add("Parameter", Id=f"r{index}", Constant=False)
        text = f"r{index + 1}" if index < 199 else "k * X"
        document.add("AssignmentRule", Variable=f"r{index}", Math=formula(text))
    model = document.load(tmp_path)
    assert set(model.parameters) == {"cell", "k"}
    assert final(model) == pytest.approx(100 / np.e)


@pytest.mark.parametrize("constant", [False, True])
def test_a_fixed_species_keeps_its_amount_as_its_compartment_grows(tmp_path, constant):
    document = inflow("food")
    document.species("food", InitialConcentration=100, BoundaryCondition=True, Constant=constant)
    document.event("time > 1", "cell", "4")
    model = document.load(tmp_path)
    assert final(model) == pytest.approx(150)
    assert counts(model, "food").tolist() == [[200] * 3]


def test_a_compartment_that_a_rule_changes(tmp_path):
    document = inflow("food")
    document.species("food", InitialConcentration=3, BoundaryCondition=True)
    document.add("AssignmentRule", Variable="cell", Math=formula("2 + time"))
    assert final(document.load(tmp_path)) == pytest.approx(6 * np.log(2))


def test_a_concentration_is_assigned_in_the_compartment_as_it_was(tmp_path):
    document = Document(law="0")
    event = document.event("time > 1", "cell", "10")
    document.set(event.createEventAssignment(), Variable="X", Math=formula("3"))
    assert final(document.load(tmp_path)) == pytest.approx(6)


@pytest.mark.parametrize("concentration", [100, 0.3])
def test_an_event_on_a_boundary_species(tmp_path, concentration):
    document = inflow("food")
    document.species("food", InitialConcentration=concentration, BoundaryCondition=True)
    document.event("time >= 1", "food", "0")
    model = document.load(tmp_path)
    assert final(model) == pytest.approx(concentration)
    assert counts(model, "food").tolist() == [[2 * concentration, 0, 0]]


def test_rounding_a_boundary_species_is_told(tmp_path):
    document = inflow("food")
    document.species("food", InitialAmount=2, BoundaryCondition=True)
    document.event("time >= 1", "food", "0.25")
    with pytest.warns(MesocosmWarning, match="food an amount that is not whole"):
        assert final(document.load(tmp_path)) == pytest.approx(1.25)


def test_an_absent_catalyst_stops_only_a_law_that_reads_it(tmp_path):
    for law, expected, event in (("100", 200, "-> X"), ("100 * E", 0, "E -> X + E")):
        document = inflow(law)
        document.species("E", InitialAmount=0)
        document.refer("Reactant", "E")
        document.refer("Product", "E")
        model = document.load(tmp_path)
        assert (final(model), model.processes[0].event) == (pytest.approx(expected), event)


def test_the_last_individual_needs_no_partner_that_the_law_does_not(tmp_path):
    document = Document(law="1000 * X^2")
    document.reactant.setStoichiometry(2)
    document.refer("Product", "X")
    assert counts(document.load(tmp_path))[0, -1] == 0


def test_stopping_at_zero_is_told_unless_the_law_sees_to_it(tmp_path):
    for law in ("80", "piecewise(1e9, time > 1 && time < 1.0001, 0)"):
        with pytest.warns(MesocosmWarning, match="goes on taking X when none is left"):
            model = Document(law=law).load(tmp_path)
        with pytest.raises(SimulationError, match="go on taking X"):
            final(model)
    assert counts(Document(law="piecewise(800, X > 0, 0)").load(tmp_path))[0, -1] == 0


def reversible(law):
    document = Document(law=law)
    document.reaction.setReversible(True)
    return document


def test_a_difference_that_is_never_negative_is_one_process(tmp_path):
    model = reversible("(k - 0.25) * X * cell").load(tmp_path)
    assert len(model.processes) == 1
    assert final(model) == pytest.approx(100 * np.exp(-0.5))


@pytest.mark.parametrize("law", ["cell * (3 * X - Y)", "-1 * (Y - 3 * X) / k"])
def test_a_net_rate_becomes_two_processes(tmp_path, law):
    document = reversible(law)
    document.model.getSpecies(0).setInitialAmount(8)
    document.species("Y", InitialAmount=0)
    document.refer("Product", "Y")
    with pytest.warns(MesocosmWarning, match="net rate"):
        model = document.load(tmp_path)
    share = 0.25 + 0.75 * np.exp(-8)
    assert final(model) == pytest.approx(8 * share)
    # Individuals switch independently. With the net rate alone they would come to rest at 2.
    ends, variance = counts(model, replicates=200)[:, -1], 8 * share * (1 - share)
    assert abs(ends.var() - variance) < 4 * variance * np.sqrt(2 / 200)


def test_a_rate_that_is_negative_or_changes_sign(tmp_path):
    assert final(reversible("-k * X * cell").load(tmp_path)) == pytest.approx(100 * np.e)
    with pytest.warns(MesocosmWarning, match="net rate"):
        model = reversible("cos(time) * X * cell").load(tmp_path)
    assert final(model) == pytest.approx(100 * np.exp(-np.sin(2)))


@pytest.mark.parametrize("level", [2, 3])
def test_a_stoichiometry_from_a_parameter_fixes_that_parameter(tmp_path, level):
    document = inflow("1", level)
    if level == 2:
        document.product.createStoichiometryMath().setMath(formula("6 * k"))
    else:
        document.product.setId("n")
        document.add("InitialAssignment", Symbol="n", Math=formula("6 * k"))
    model = document.load(tmp_path)
    assert final(model) == pytest.approx(6)
    with pytest.raises(InputError, match="gives a stoichiometry"):
        model.with_parameters(k=1)


def test_a_rational_stoichiometry_is_not_its_numerator(tmp_path):
    document = inflow("1", level=2)
    document.set(document.product, Stoichiometry=3, Denominator=2)
    with pytest.raises(InputError, match="stoichiometry 1.5"):
        document.load(tmp_path)


def test_elements_without_math_have_no_effect(tmp_path):
    document = Document(version=2)
    document.add("RateRule", Variable="k")
    document.add("InitialAssignment", Symbol="X")
    document.add("Constraint")
    document.event("time > 1", "X", "1").getTrigger().setMath(None)
    document.event("time > 1", "X", "1").getEventAssignment(0).setMath(None)
    assert final(document.load(tmp_path)) == pytest.approx(100 / np.e)


def test_the_order_of_events_matters_only_if_they_share_a_variable(tmp_path):
    document = Document(law="k * X")
    for variable, value in (("k", "2 * k"), ("cell", "2 * cell")):
        event = document.event("time > 1", variable, value)
        event.setUseValuesFromTriggerTime(False)
        event.createPriority().setMath(formula("1"))
    assert final(document.load(tmp_path)) == pytest.approx(100 * np.exp(-0.5))
    document = Document(law="0")
    for value in "12":
        document.event("time > 1", "X", value)
    with pytest.warns(MesocosmWarning, match="leaves their order open"):
        assert final(document.load(tmp_path)) == pytest.approx(4)


@pytest.mark.parametrize(
    ("kind", "scale", "multiplier", "size"),
    [("item", 3, 1, 1000), ("item", 0, 12, 12), ("dimensionless", -1, 5, 0.5)],
)
def test_a_multiple_of_items_is_the_size(tmp_path, kind, scale, multiplier, size):
    document = Document()
    document.unit("batch", kind, scale, multiplier)
    document.model.setSubstanceUnits("batch")
    document.model.getSpecies(0).setInitialAmount(2)
    model = document.load(tmp_path)
    assert final(model) == pytest.approx(2 / np.e)
    assert counts(model)[0, 0] == 2 * size


def test_other_units_are_told(tmp_path):
    default, small, mass, mixed = Document(2), Document(), Document(), Document()
    default.model.removeUnitDefinition(0)
    small.unit("zeptomole", "mole", -21)
    small.model.getSpecies(0).setSubstanceUnits("zeptomole")
    mass.model.setSubstanceUnits("gram")
    mixed.unit("thousand", "item", 3)
    mixed.species("Y", InitialAmount=1, SubstanceUnits="thousand")
    told = {"level 2": default, "602.2": small, "gram": mass, "different units": mixed}
    for words, document in told.items():
        with pytest.warns(MesocosmWarning, match=words):
            assert document.load(tmp_path).size == 1


PACKAGES = " ".join(
    f'xmlns:{name}="http://www.sbml.org/sbml/level3/version1/{name}/version1" '
    f'{name}:required="false"'
    for name in ("layout", "render", "unheardof")
)
FAULTY = [
    '<layout:listOfLayouts><layout:layout wrong="1"><render:listOfRenderInformation>\n'
    '<render:renderInformation render:id="1 2"><render:wrong/></render:renderInformation>'
    "</render:listOfRenderInformation></layout:layout></layout:listOfLayouts>",
    "<notes>plain text, <b>not</b> XHTML: é</notes><notes/>",
    "<annotation><undeclared:tag/><bare/><bare/></annotation><annotation/>",
]


@pytest.mark.parametrize("faulty", FAULTY)
def test_errors_in_what_does_not_matter_are_passed_over(tmp_path, faulty):
    text = Document().text.replace('level="3"', f'{PACKAGES} level="3"')
    text = text.replace("<model>", f'<model sboTerm="none">{faulty}')
    (tmp_path / "model.xml").write_text(text, "utf-8")
    assert final(load_model(tmp_path / "model.xml")) == pytest.approx(100 / np.e)
    (tmp_path / "model.xml").write_text(text.replace('value="0.5"', 'value="0,5"'), "utf-8")
    line = text[: text.index('value="0.5"')].count("\n") + 1
    with pytest.raises(InputError, match=f"not valid SBML, at line {line}:"):
        load_model(tmp_path / "model.xml")


def test_a_drawing_of_level_2_is_passed_over(tmp_path):
    document = Document(2)
    document.document.enablePackage(libsbml.LayoutExtension.getXmlnsL2(), "layout", True)
    document.model.getPlugin("layout").createLayout()
    assert final(document.load(tmp_path)) == pytest.approx(100 / np.e)
