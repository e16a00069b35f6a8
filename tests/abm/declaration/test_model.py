import pickle

import numpy as np
import pytest

from abm import InputError, Intervention, Model, Noise, Parameter, Population, Process
from abm.models import dormancy
from tests.support import one_population


@pytest.mark.parametrize(
    ("event", "needs", "change"),
    [
        ("a -> 2 a", {"a": 1}, {"a": 1}),
        ("a->", {"a": 1}, {"a": -1}),
        (" -> 3*b", {}, {"b": 3}),
        ("a + a + b -> 2b", {"a": 2, "b": 1}, {"a": -2, "b": 1}),
        ("`a -> b` -> `c + d`", {"a -> b": 1}, {"a -> b": -1, "c + d": 1}),
    ],
)
def test_events(event, needs, change):
    process = Process("p", event, 1)
    assert (process.needs, process.change) == (needs, change)


@pytest.mark.parametrize(
    "event", ["a", "a -> b -> c", "a + -> b", "a b -> c", "0 a ->", "1.5 a ->", 3]
)
def test_unreadable_events(event):
    with pytest.raises(InputError, match="cannot read the event"):
        Process("p", event, 1)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: one_population(1, ("x -> x", 1)), "changes nothing"),
        (lambda: one_population(1, ("y ->", 1)), "process 'p0': unknown population 'y'"),
        (lambda: one_population(1, ("x ->", "dd"), parameters={"d": 1}), "Did you mean 'd'"),
        (lambda: one_population(1, ("x ->", "x +")), "the rate of process 'p0': expected"),
        (lambda: one_population(-1), "starting density of x must be at least 0"),
        (lambda: one_population(1, parameters={"x": 1}), "more than one"),
        (lambda: one_population(1, parameters={"t": 1}), "reserved"),
        (lambda: one_population(1, parameters={"b": float("nan")}), "must be finite"),
        (lambda: one_population(1, parameters={"b": "2"}), "must be a number"),
        (lambda: one_population(1, definitions={"a": "b", "b": "a"}), "in a circle"),
        (lambda: one_population(1, report=["y"]), "report: unknown name"),
        (lambda: Model("m", populations={}, processes=[]), "at least one"),
        (lambda: Model("m", populations={"time": 1}, processes=[]), "reserved"),
        (lambda: Process("p", "a -> b", 1, becomes={"b": "a"}), "leaving population 'b'"),
        (lambda: dormancy(k=3), "Did you mean 'K'"),
        (lambda: dormancy(K=0), r"K \(carrying capacity\) must be above 0"),
        (lambda: dormancy(d1=-1), "d1.*at least 0"),
        (lambda: dormancy().with_initial(egg=1), "Did you mean 'eggs'"),
        (lambda: Intervention("i", kill={"x": 1}), "exactly one of"),
        (lambda: Intervention("i", at=[1]), "at least one of"),
        (
            lambda: one_population(1, interventions=[Intervention("i", at=1, kill={"x": 2})]),
            "at most 1",
        ),
        (
            lambda: one_population(1, interventions=[Intervention("i", every=0, add={"x": 2})]),
            "above 0",
        ),
        (
            lambda: one_population(1, interventions=[Intervention("i", rate="x", add={"x": 2})]),
            "constant",
        ),
        (
            lambda: one_population(
                1, interventions=[Intervention("i", when="sin(t) > 0", add={"x": 2})]
            ),
            "t can only be compared",
        ),
        (lambda: dormancy().with_environment(Noise("k", sd=1, correlation_time=1)), "Did you mean"),
        (lambda: dormancy().with_environment(Noise("K", sd=-1, correlation_time=1)), "sd must be"),
    ],
)
def test_errors_name_the_place_and_the_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_model_never_changes():
    model = dormancy()
    assert model.with_parameters(K=15).with_initial(eggs=0).parameters["K"] == 15
    assert (model.parameters["K"], model.initial["eggs"]) == (10, 1)
    with pytest.raises(TypeError):
        model.parameters["K"] = 3
    with pytest.raises(AttributeError, match="with_parameters"):
        model.size = 3
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(model)).stoichiometry, model.stoichiometry
    )


def test_a_group_takes_one_number_or_a_list():
    model = one_population(1, parameters={f"a{i}": Parameter(1, group="a") for i in (1, 2)})
    assert dict(model.with_parameters(a=3).parameters) == {"a1": 3, "a2": 3}
    assert dict(model.with_parameters(a=[4, 5]).parameters) == {"a1": 4, "a2": 5}
    with pytest.raises(InputError, match="a list of 2 .* not a list of 3"):
        model.with_parameters(a=[1, 2, 3])


def test_what_can_return():
    model = dormancy()
    assert model.attainable({"phytoplankton", "eggs"}) == set(model.populations)
    assert model.attainable({"phytoplankton"}) == {"phytoplankton"}
    assert model.attainable({"zooplankton"}) == {"zooplankton"}  # no food, so no eggs
    assert dormancy(alpha=0).attainable({"phytoplankton", "eggs"}) == {"phytoplankton", "eggs"}
    assert one_population(0, ("-> x", 1)).attainable(()) == {"x"}
    assert one_population(0, ("-> x", "2 * x")).attainable(()) == set()


def test_a_pool_cannot_live_on():
    with pytest.raises(InputError, match="is a pool"):
        Model(
            "m",
            populations={"s": Population(1, pool=True), "x": 0},
            processes=[Process("p", "s -> x", 1, becomes={"s": "x"})],
        )
