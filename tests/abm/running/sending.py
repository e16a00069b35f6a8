"""Modules of agents, and workers to send them to."""

import importlib
import sys
import textwrap

import numpy as np
import pytest
from distributed import Client, LocalCluster

from abm import (
    MesocosmWarning,
    Model,
    Population,
    Process,
    simulate,
)
from abm.running import local, sharing

VOLES = """
from abm import Individual

RISK = 0.2

def risk():
    return RISK

class Vole(Individual):
    boldness = 1.0

    def danger(self):
        return risk() * self.boldness
"""


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=1,
            threads_per_worker=2,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=tmp_path_factory.mktemp("dask"),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes modules into a folder that only this process has on its path."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, source):
        path = tmp_path / f"{name}.py"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(source))
        importlib.invalidate_caches()

    yield write
    for name, module in sys.modules.copy().items():
        if name.split(".")[0] in ("voles", "habits", "farm"):
            del sys.modules[name], module


class Workers:
    def __init__(self, settings):
        self.settings, self.replicates_run = settings, 0

    def run(self, model, **settings):
        self.replicates_run = 0
        return run(model, **self.settings, **settings)

    def agree(self, model, **settings):
        """The counts, which are those of one core, although workers computed them."""
        theirs = self.run(model, **settings)
        assert self.replicates_run == len(theirs)
        np.testing.assert_array_equal(theirs, run(model, workers=1, **settings))
        return theirs

    def decline(self, model, reason, reset=lambda: None, **settings):
        reset()
        with pytest.warns(MesocosmWarning, match=f"run in this process.*{reason}"):
            theirs = self.run(model, **settings)
        reset()
        np.testing.assert_array_equal(theirs, run(model, workers=1, **settings))


@pytest.fixture(params=["cores", "dask"])
def workers(request, monkeypatch):
    monkeypatch.setattr(local, "_SECONDS_WORTH_PROCESSES", -1e-9)  # hand over at once
    on_dask = request.param == "dask"
    workers = Workers(
        {"scheduler": request.getfixturevalue("client")} if on_dask else {"workers": 2}
    )
    accept = sharing.Shipment._accept

    def counting(shipment, done, first):
        accept(shipment, done, first)
        workers.replicates_run += len(done.batch)

    monkeypatch.setattr(sharing.Shipment, "_accept", counting)
    return workers


on_dask = pytest.mark.parametrize("workers", ["dask"], indirect=True)


def run(model, **settings):
    settings = {
        "until": 1,
        "every": 0.25,
        "replicates": 4,
        "seed": 1,
        "engine": "agents",
    } | settings
    return simulate(model, **settings).counts


def model_of(kind):
    death = Process("death", "v ->", chance=kind.danger, ceiling="2 * v", rate="v")
    return Model("voles", populations={"v": Population(100, agent=kind)}, processes=[death], size=1)


def voles_with(write, danger, top=""):
    body = textwrap.indent(textwrap.dedent(danger), " " * 8)
    head = f"from abm import Individual\n{textwrap.dedent(top)}\n"
    write("voles", f"{head}class Vole(Individual):\n    def danger(self):\n{body}\n")
    return importlib.import_module("voles")
