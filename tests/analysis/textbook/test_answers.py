"""Every analysis that applies to a textbook model gives the known answer."""

import re

import numpy as np
import pytest
from scipy.linalg import expm

from abm import InputError, simulate
from abm.models import classics, textbook
from analysis import (
    bifurcations,
    compare,
    equilibrium_noise,
    exact_extinction,
    predicted_noise,
    simulated_extinction,
    solve,
    stability,
)
from tests.analysis.textbook.claims import CLAIMS, TYPICAL_GROWTH_WITH_CATASTROPHES, claims_about
from tests.analysis.textbook.known import KNOWN, reference_for, risk_and_mean_time, start_of
from tests.analysis.textbook.test_individuals import STRUCTURED
from tests.analysis.textbook.test_patches import IN_PATCHES
from tests.analysis.textbook.test_yearly import YEARLY
from tests.support import close, mean_is, share_is, variance_is

# Their rates jump or they have interventions, so they are held to closed forms instead.
SMOOTH = KNOWN.keys() - {"birth-pulses", "catastrophes", "ceiling"}


def each(names, quick=()):
    cases = [pytest.param(n, marks=() if n in quick else pytest.mark.slow) for n in sorted(names)]
    return pytest.mark.parametrize("name", cases)


def having(*fields):
    return {name for name, known in KNOWN.items() if any(getattr(known, f) for f in fields)}


def test_every_model_has_known_answers():
    assert {*KNOWN, *YEARLY, *STRUCTURED, *IN_PATCHES} == set(classics.files())


@each(KNOWN, quick=KNOWN.keys() - {"sir"})
def test_every_number_in_a_comment_is_one_that_is_held(name):
    model, known = textbook(name), KNOWN[name]
    held = [*np.ravel([*known.stable, *known.unstable]), *(x for x, _ in claims_about(name))]
    held += [value for _, value in known.vary[3]] if known.vary else []
    held += [TYPICAL_GROWTH_WITH_CATASTROPHES] * (name == "catastrophes")
    if known.master[:2] == (model.size, model.until):
        held += risk_and_mean_time(name)
    text = classics.files()[name].read_text(encoding="utf-8")
    comments = " ".join(re.findall("# (.*)", text))
    # Thresholds of 1, and whole numbers within a formula, are not results.
    comments = re.sub(r"[/^] ?\d\b(?!\.\d)|(?<![\d.])\d [-+*/] ", " ", comments)
    for number in set(re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?", comments)) - {"1"}:
        # Three significant digits or more may be rounded. Fewer must be exact.
        digits = len(number.partition(".")[2])
        rounding = 0.5 * 10.0**-digits if len(number.replace(".", "").lstrip("-0")) > 2 else 1e-9
        assert any(abs(float(number) - value) <= rounding for value in held), number
    assert re.findall(r"--of ([\w+]+)", text) == [known.of] * bool(known.of)


@each(CLAIMS, quick={"birth-pulses", "ceiling", "logistic", "sir"})
def test_claims(name):
    for expected, found in claims_about(name):
        assert found() == pytest.approx(expected, rel=1e-6, abs=1e-9)


@each(KNOWN.keys() - {"birth-pulses", "ceiling"}, quick=KNOWN)
def test_solution(name):
    model = textbook(name)
    solution = solve(model, until=min(model.until, 100))
    expected = reference_for(model).path(start_of(model), solution.times).y.T
    np.testing.assert_allclose(solution.densities, expected, rtol=1e-6, atol=1e-12)


def test_solution_under_a_ceiling():
    solution = solve(textbook("ceiling"))
    expected = np.minimum(10 * np.exp(0.2 * solution.times), 20)
    np.testing.assert_allclose(solution["animals"], expected, rtol=1e-8)


@each(SMOOTH, quick=SMOOTH)
@pytest.mark.slow
def test_predicted_noise_with_other_parameters(name):
    """Unequal values show up a parameter that stands in another's place."""
    model = textbook(name)
    model = model.with_parameters(
        {key: value * (0.97 - 0.03 * i) for i, (key, value) in enumerate(model.parameters.items())}
    )
    densities, covariance = reference_for(model).moments(start_of(model), 3)
    predicted = predicted_noise(model, size=1e6, until=3, every=1)
    np.testing.assert_allclose(predicted.equations[-1], densities, rtol=1e-5)
    np.testing.assert_allclose(predicted.covariance[-1] * 1e6, covariance, rtol=1e-4, atol=1e-8)


@each(having("stable", "unstable"), quick={"allee", "budworm", "ceiling", "harvest-quota", "sis"})
def test_equilibria(name):
    model, known = textbook(name), KNOWN[name]
    result = stability(model)
    assert len(result.equilibria) == len(known.stable) + len(known.unstable)
    for stable, states in ((True, known.stable), (False, known.unstable)):
        for state in states:
            [found] = [e for e in result.equilibria if np.allclose(e.densities, state, rtol=1e-7)]
            assert found.stable == stable
            if name not in ("ceiling", "harvest-effort", "harvest-quota"):
                expected = reference_for(model).eigenvalues(np.atleast_1d(state).astype(float))
                np.testing.assert_allclose(np.poly(found.eigenvalues), np.poly(expected), atol=1e-6)
    if known.fate:
        assert known.fate in result.fate
    else:
        np.testing.assert_allclose(result.reached.densities, known.stable[0], atol=1e-7)


@each(having("stable") & SMOOTH - {"harvest-effort"}, quick={"logistic", "sis", "two-stages"})
def test_noise_at_equilibrium(name):
    model = textbook(name)
    expected = reference_for(model).covariance(np.atleast_1d(KNOWN[name].stable[0]).astype(float))
    found = equilibrium_noise(model, size=1000).covariance * 1000
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-8)


@each(having("vary"), quick={"budworm"})
def test_bifurcations(name):
    *span, expected = KNOWN[name].vary
    found = bifurcations(textbook(name), *span).bifurcations
    assert [b.kind for b in found] == [kind for kind, _ in expected]
    assert [b.value for b in found] == pytest.approx([value for _, value in expected], rel=1e-5)


@each(having("master"), quick={"ceiling", "harvest-quota", "levins", "logistic", "sis"})
def test_exact_extinction(name):
    size, until, _ = KNOWN[name].master
    result = exact_extinction(textbook(name), KNOWN[name].of or None, size=size, until=until)
    # The reference subtracts, and so keeps only some six digits.
    expected = pytest.approx(risk_and_mean_time(name), rel=1e-5)
    assert (result.probability, result.mean_time) == expected


@each(having("master"))
def test_simulated_extinction(name):
    size, until, _ = KNOWN[name].master
    settings = {"size": size, "until": until, "replicates": 4000, "seed": 1, "workers": 1}
    result = simulated_extinction(textbook(name), KNOWN[name].of or None, **settings)
    assert share_is(result.probability, risk_and_mean_time(name)[0], 4000)


@each(SMOOTH)
def test_many_individuals_follow_the_equations_with_the_predicted_spread(name):
    model, size = textbook(name), 10_000
    runs = simulate(model, size=size, until=1, every=1, replicates=400, seed=1, workers=1)
    densities, covariance = reference_for(model).moments(start_of(model), 1)
    assert mean_is(runs.densities[:, -1], densities)
    assert variance_is(runs.densities[:, -1], covariance.diagonal() / size)


@each({name for name, known in KNOWN.items() if known.reason != ""})
def test_comparison_with_the_files_own_settings(name):
    runs = simulate(textbook(name), replicates=200, seed=1, workers=1)
    assert compare(runs).reason == KNOWN[name].reason


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sis", "sir"])
def test_an_outbreak_fails_with_one_over_r0_for_each_first_case(name):
    model = textbook(name).with_initial(susceptible=0.9998, infected=0.0002)
    settings = {"size": 10_000, "until": 8, "replicates": 2000, "seed": 1, "workers": 1}
    result = simulated_extinction(model, "infected", **settings)
    assert share_is(result.probability, model.parameters["beta"] ** -2, 2000)


@pytest.mark.slow
def test_catastrophes_part_the_typical_run_from_the_mean():
    model = textbook("catastrophes")
    many = simulate(model, size=500, until=4, every=4, replicates=4000, seed=1, workers=1)
    growth = many.densities[:, -1, 0] / 20
    assert mean_is(growth, np.exp(0.05 * 4))
    assert mean_is(np.log(growth[growth > 0]) / 4, TYPICAL_GROWTH_WITH_CATASTROPHES)


@pytest.mark.slow
def test_risk_under_catastrophes():
    """Given the catastrophes, a line survives with the chance 1 / (1 / M + b * integral of 1 / M)."""
    step, generator = 0.01, np.random.default_rng(1)
    means, integrals = np.ones(20_000), 0
    for _ in range(round(20 / step)):
        means = means * np.exp(0.2 * step) * 0.25 ** generator.poisson(0.2 * step, len(means))
        integrals = integrals + step / means
    risks = (1 - 1 / (1 / means + 0.6 * integrals)) ** 20
    result = simulated_extinction(textbook("catastrophes"), replicates=4000, seed=1, workers=1)
    error = np.sqrt(risks.var() / len(risks) + risks.mean() * (1 - risks.mean()) / 4000)
    assert close(result.probability, risks.mean(), error)


@pytest.mark.slow
def test_risk_with_birth_pulses():
    counts = np.arange(121)
    deaths = 0.7 * counts + 0.7 * counts**2 / 20
    year = expm(np.diag(deaths[1:], -1) - np.diag(deaths))
    year = year @ np.eye(121)[np.minimum(3 * counts, 120)]
    expected = np.linalg.matrix_power(year, 20)[6, 0]
    result = simulated_extinction(textbook("birth-pulses"), replicates=4000, seed=1, workers=1)
    assert share_is(result.probability, expected, 4000)
    assert exact_extinction(textbook("birth-pulses")).probability == pytest.approx(
        expected, rel=1e-7
    )


def test_what_the_comments_rule_out_is_refused():
    with pytest.raises(InputError, match="intervention"):
        exact_extinction(textbook("catastrophes"))
