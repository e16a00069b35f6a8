"""`solve` refuses an SBML model from where an amount would go below zero, and no sooner."""

import math
import pickle
import warnings

import pytest

from abm import MesocosmWarning, SimulationError, load_model, save_model, simulate
from analysis import compare, solve
from tests.abm.formats.sbml_support import Document, final, formula

pytestmark = pytest.mark.filterwarnings("ignore:.*when none is left")


def with_reaction(document, law, reactant=None, product="X"):
    document.reaction = document.add("Reaction", Id="other", Reversible=False, Fast=False)
    document.refer("Product", product)
    if reactant:
        document.refer("Reactant", reactant)
    document.set(document.reaction.createKineticLaw(), Math=formula(law))
    return document


def test_the_refusal_names_the_time_and_follows_changes_to_the_model(tmp_path):
    model = Document(law="k").load(tmp_path)
    assert solve(model, until=150).final["X"] == pytest.approx(25)
    assert solve(model, until=200).final["X"] == pytest.approx(0, abs=1e-9)
    for changed, time in [
        (model, 200),
        (model.with_parameters(k=4), 25),
        (model.with_initial(X=0), 0),
        (pickle.loads(pickle.dumps(model.with_initial(X=3))), 6),
    ]:
        with pytest.raises(
            SimulationError, match=f"taking X when none is left, from time {time}\\."
        ):
            solve(changed, until=201)


def test_a_dip_below_zero_between_the_output_times_is_refused(tmp_path):
    model = with_reaction(Document(law="2"), "2 * time").load(tmp_path)
    # X = start - 2 t + t^2 is lowest at t = 1.
    assert solve(model.with_initial(X=1.01), times=[3]).final["X"] == pytest.approx(4.01)
    with pytest.raises(SimulationError, match=r"from time 0\.9\."):
        solve(model.with_initial(X=0.99), times=[3])


@pytest.mark.parametrize(
    ("loss", "gain", "start", "expected"),
    [
        ("1", "3", 0, 4),
        ("time", "2 * time", 0, 2),
        ("0.1 + 0.2", "0.3", 0, 0),
        ("piecewise(5, X > 0, 0)", "1", 1, 0),
        ("10 * sqrt(X)", "0", 1, 0),
        ("2 * X", "1", 0, 1 - math.exp(-2)),
    ],
)
def test_touching_zero_is_not_going_below_it(tmp_path, loss, gain, start, expected):
    model = with_reaction(Document(law=loss), gain).load(tmp_path).with_initial(X=start)
    assert final(model) == pytest.approx(expected, abs=1e-9)


def test_an_event_can_refill_at_zero_but_not_wait_for_less(tmp_path):
    refilled, waiting = Document(law="80"), Document(law="80")
    refilled.event("X <= 0", "X", "50")
    waiting.event("X < -1", "X", "50")
    assert final(refilled.load(tmp_path)) == pytest.approx(40)
    with pytest.raises(SimulationError, match=r"from time 1\.25\."):
        final(waiting.load(tmp_path))


def test_a_loop_that_runs_on_nothing_is_refused(tmp_path):
    document = Document(law="1")
    for name in "YZ":
        document.species(name, InitialAmount=0)
        document.refer("Product", name)
    model = with_reaction(document, "1", reactant="Y").load(tmp_path).with_initial(X=0)
    with pytest.raises(SimulationError, match="when none is left"):
        final(model, "Z")


def test_compare_and_saved_copies_stop_at_zero(tmp_path):
    model = Document(law="80").load(tmp_path)
    runs = simulate(model, until=3, replicates=5, seed=1, engine="agents", workers=1)
    assert compare(runs).equations[-1, 0] == 0
    for name in ("copy.toml", "copy.xml"):
        save_model(model, tmp_path / name)
        assert final(load_model(tmp_path / name)) == 0


def test_a_new_start_warns_of_a_total_but_not_of_a_compartment(tmp_path):
    document = Document(law="k * X * cell / N")
    document.computed("N", "X + 1")
    document.species("Y", InitialConcentration=3)
    model = document.load(tmp_path)
    with pytest.warns(MesocosmWarning, match="start of X .* still uses X_start"):
        model.with_initial(X=5)
    with warnings.catch_warnings(action="error"):
        assert model.with_initial(Y=1).initial["Y"] == 1
