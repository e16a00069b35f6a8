"""Small models and statistical checks that many tests share."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
from typer.testing import CliRunner

from abm import Model, Process, simulate
from analysis.equations.field import Field
from analysis.equations.state import State
from scenarios.cli import app

ROOT = Path(__file__).parents[1]
GROWTH = [("x -> 2 x", "x"), ("x ->", "x^2")]  # logistic, as processes for `model_of`
# Every statistical test allows this many standard errors: one false alarm in 16,000 comparisons.
Z = 4


def close(estimate, expected, standard_error):
    return bool(np.all(np.abs(np.subtract(estimate, expected)) <= Z * np.asarray(standard_error)))


def mean_is(samples, expected):
    samples = np.asarray(samples, dtype=float)
    return close(
        samples.mean(axis=0), expected, samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
    )


def variance_is(samples, expected):
    samples = np.asarray(samples, dtype=float)
    return mean_is(
        (samples - samples.mean(axis=0)) ** 2 * len(samples) / (len(samples) - 1), expected
    )


def share_is(share, expected, trials):
    return close(share, expected, np.sqrt(np.multiply(expected, np.subtract(1, expected)) / trials))


def one_population(start, *processes, **more):
    """A model of `x`, from (event, rate) pairs."""
    return model_of({"x": start}, *processes, **more)


def drift_of(model, densities):
    """The rates of change, as the solver has them."""
    field, densities = Field(model), np.array(densities, dtype=float)
    state = State(field, densities, model.parameters, 1e-11)
    slopes = np.array(field.slopes(0.0, *state.point.tolist(), *state.settings))
    return slopes * np.where(field.logged, densities, 1.0)


def birth_death(start=3, b=1.0, d=1.2):
    return one_population(
        start, ("x -> 2 x", "b * x"), ("x ->", "d * x"), parameters={"b": b, "d": d}
    )


def logistic(size=20):
    return one_population(
        1, ("x -> 2 x", "b * x"), ("x ->", "x + x^2"), parameters={"b": 2}, size=size
    )


def assert_engines_agree(model, **settings):
    agents = simulate(model, engine="agents", workers=1, **settings)
    compiled = simulate(model, engine="compiled", **settings)
    for ours, theirs in zip(agents._whole.arrays, compiled._whole.arrays, strict=True):
        np.testing.assert_array_equal(ours, theirs)
    assert (agents.engine, compiled.engine) == ("agents", "compiled")
    return compiled


def cli(*words, code=0):
    result = CliRunner().invoke(app, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def cli_json(*words):
    return json.loads(cli(*words, "--json").stdout)


def python(*words, cwd=ROOT, **options):
    command = [sys.executable, *map(str, words)]
    result = subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, timeout=240, **options
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def model_of(populations, *processes, **more):
    """A model from starting densities and (event, rate) pairs."""
    declared = [Process(f"p{i}", event, rate) for i, (event, rate) in enumerate(processes)]
    return Model("test", populations=populations, processes=declared, **{"size": 1} | more)
