"""The manual's table of what works with what is true."""

import re
import warnings

import pytest

from abm import (
    Forcing,
    InputError,
    Intervention,
    Noise,
    Process,
    Pulse,
    Years,
    load_model,
    save_model,
    simulate,
)
from analysis import compare, exact_extinction, predicted_noise, rare_extinction, stability
from tests.support import ROOT, assert_engines_agree, logistic

PLAIN = logistic(10)
MODELS = {
    "pulses": PLAIN.with_processes(Pulse("winter", every=1, becomes={"x": {"x": 0.8}})),
    "litters": PLAIN.with_processes(Process("p0", "x -> 2 x", each=1, litter="poisson(b)")),
    "years": PLAIN.with_environment(Years(sd={"b": 0.3}, distribution="gamma")),
    "series": PLAIN.with_parameters(b=Forcing([0, 1], [2, 3], period=2)),
    "noise": PLAIN.with_environment(Noise("b", sd=0.3, correlation_time=1)),
    "interventions": PLAIN.with_environment(Intervention("cull", every=1, kill={"x": 0.2})),
    "traits": PLAIN.with_traits("x", b="uniform(1, 3)"),
    "ages": PLAIN.with_processes(Process("senescence", "x ->", each="0.1 * age")),
    "delays": PLAIN.with_processes(Process("old age", "x ->", after=2)),
    "patches": PLAIN.with_patches(ring=2, dispersal={"x": 1}),
}
SHORT = {"until": 3, "seed": 1, "workers": 1}


def stored(model, folder):
    save_model(model, folder / "m.toml")
    simulate(load_model(folder / "m.toml"), out=folder / "run", **SHORT).replay(0)


METHODS = {
    "agents and compiled": lambda model, _: assert_engines_agree(model, until=3, seed=1),
    "leap": lambda model, _: simulate(model, engine="leap", size=1e5, **SHORT),
    "`solve`, `compare`": lambda model, _: compare(simulate(model, replicates=50, **SHORT)),
    "`stability`": lambda model, _: stability(model),
    "`predicted_noise`": lambda model, _: predicted_noise(model, until=3),
    "exact extinction": lambda model, _: exact_extinction(model, until=3),
    "rare extinction": lambda model, _: rare_extinction(model, repeats=4, **SHORT),
    "TOML and run folders": stored,
    "SBML": lambda model, folder: save_model(model, folder / "m.xml"),
}


def promises():
    page = (ROOT / "docs" / "life-cycles.md").read_text("utf-8").partition("## What works with")[2]
    header, _, *rows = (line.strip("| ").split(" | ") for line in re.findall(r"^\|.*", page, re.M))
    return [(row[0], *pair) for row in rows for pair in zip(header, row[1:], strict=True)]


def test_the_table_is_whole():
    assert {cell[:2] for cell in promises()} == {(a, b) for a in METHODS for b in MODELS}


@pytest.mark.slow
@pytest.mark.parametrize(("method", "feature", "promise"), promises())
def test_each_cell(method, feature, promise, tmp_path):
    if method == "SBML":
        pytest.importorskip("libsbml")
    with warnings.catch_warnings(action="ignore"):
        if promise in ("no", "some"):
            with pytest.raises(InputError, match=f"{feature}|environment varies"):
                METHODS[method](MODELS[feature], tmp_path)
        else:
            METHODS[method](MODELS[feature], tmp_path)
