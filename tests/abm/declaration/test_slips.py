"""A newcomer's slips get a warning, and models that are meant as they stand get none."""

import warnings

import pytest

from abm import (
    Forcing,
    Intervention,
    MesocosmWarning,
    Model,
    Noise,
    Process,
    Pulse,
    Years,
    as_agents,
    simulate,
)
from abm.models import classics, textbook
from abm.models.catalogue import BUILT_IN
from analysis import describe, exact_extinction, solve, stability
from tests.life_cycles import annual, yearly
from tests.support import logistic, mean_is


def dying(rate, name="death", **more):
    return Model("m", populations={"voles": 1}, processes=[Process(name, "voles ->", rate)], **more)


def warnings_of(*calls):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MesocosmWarning)
        for function, model in calls:
            function(model)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize("function", [as_agents, solve, stability, describe])
def test_a_death_rate_without_its_population(function):
    with pytest.warns(MesocosmWarning, match="'death' leaves out voles.*write `each`"):
        function(dying(0.5, size=10))


def test_a_constant_removal_can_be_meant():
    meant = [dying("0.5 * (voles > 0)", size=10), dying(0.5, "harvest", size=10)]
    assert not warnings_of(*((as_agents, model) for model in meant))


def test_a_density_as_the_threshold():
    with pytest.warns(MesocosmWarning, match="0.25 means fewer than 1"):
        exact_extinction(logistic(5), below=0.25, until=1)


@pytest.mark.parametrize(
    "varying", [Noise("c", sd=1, correlation_time=1), Years(sd={"c": 1}, distribution="gamma")]
)
def test_noise_that_nothing_feels(varying):
    model = annual("poisson(b)", parameters={"b": 1, "c": 1}).with_environment(varying)
    with pytest.warns(MesocosmWarning, match="c varies at random, but no rate"):
        as_agents(model)


def test_a_forgotten_size():
    [warning] = warnings_of((as_agents, dying("voles")))
    assert "no size is given" in warning
    assert not warnings_of(
        (as_agents, dying("voles", size=1)), (lambda m: as_agents(m, size=1), dying("voles"))
    )


def test_our_own_models_get_no_warning():
    models = [*map(textbook, classics.files()), *(make() for make in BUILT_IN.values())]
    assert not warnings_of(*((as_agents, model) for model in models))


def managed(**effects):
    item = Intervention("year", every=1, **effects)
    return Model("m", populations={"a": 5, "b": 0}, processes=[], interventions=[item], size=1)


def test_a_move_that_may_create_animals():
    [warning] = warnings_of((as_agents, managed(remove={"a": 4}, add={"b": 4})))
    assert "write min(4, a) for both" in warning
    assert not warnings_of((as_agents, managed(remove={"a": "min(4, a)"}, add={"b": "min(4, a)"})))


def test_an_amount_that_always_rounds_to_nothing():
    [warning] = warnings_of((as_agents, managed(remove={"a": 0.4})))
    assert "rounded to 0 every time" in warning
    runs = simulate(managed(remove={"a": "0.4 + 0 * a"}), until=3, replicates=2000, seed=1)
    assert mean_is(runs["a"][:, -1], 3.8)


def test_a_misspelt_series_or_process():
    with pytest.warns(MesocosmWarning, match="uses the series B"):
        solve(logistic().with_environment(parameters={"B": Forcing([0, 100], [1, 2])}))
    with pytest.warns(MesocosmWarning, match="'P1' is added beside 'p1'"):
        logistic().with_processes(Process("P1", "x ->", each=1))


def test_breeders_whose_survival_was_forgotten():
    with pytest.warns(MesocosmWarning, match="nothing ever removes a,"):
        as_agents(yearly({"j": 2, "a": 2}, {"j": {"a": 0.5}}, {"a": {"j": 1}}))


@pytest.mark.parametrize(("digits", "warnings_expected"), [(4, 1), (17, 0)])
def test_rounded_months_that_a_monthly_pulse_just_misses(digits, warnings_expected):
    months = [round(month / 12, digits) for month in range(12)]
    monthly = Pulse("month", every=1 / 12, bears={"N": {"N": "poisson(b)"}})
    model = Model("m", populations={"N": 1}, parameters={"b": 0.1}, pulses=[monthly], size=9)
    series = Forcing(months, [0.01 * month for month in range(12)], between="step", period=1)
    found = warnings_of((describe, model.with_parameters(b=series)))
    assert ["steps at t=0.1667" in text for text in found] == [True] * warnings_expected
