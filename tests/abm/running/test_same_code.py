"""Workers run the caller's code as it is in memory, or the caller says why not and runs it itself."""

import importlib
import math
import os
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from abm import (
    Individual,
    InputError,
    MesocosmWarning,
    SimulationError,
    simulate,
)
from abm.agents.well_mixed import WellMixed
from abm.basics import origins
from abm.design import design
from abm.errors import warn
from abm.models import dormancy
from abm.models.plankton.agents import RememberingZooplankton
from abm.running import fingerprints, sharing, worker
from tests.abm.running.sending import VOLES, model_of, on_dask, run, voles_with

pytestmark = pytest.mark.slow


def test_every_change_to_a_module_reaches_the_workers(write, workers):
    write("voles", VOLES)
    voles, seen = importlib.import_module("voles"), []

    def survivors():
        seen.append(workers.agree(model_of(voles.Vole))[:, -1].sum())
        return seen[-1]

    first = survivors()
    write("voles", VOLES.replace("0.2", "0.9"))
    assert survivors() == first
    importlib.reload(voles)
    survivors()
    voles.RISK = 0.5
    survivors()
    voles.Vole.boldness = 0.1
    survivors()
    voles.risk = lambda: 7.0
    survivors()
    voles.Vole.danger = lambda self: getattr(self, "boldness", 0.0)
    survivors()
    del voles.Vole.boldness
    assert survivors() == 400
    assert len(set(seen)) == len(seen) - 1


@on_dask
@pytest.mark.parametrize(
    ("top", "danger"),
    [
        ("import farm.habits", "return farm.habits.risk()"),
        ("", "from farm.habits import risk\nreturn risk()"),
        ("import farm", "return farm.by_relative_import()"),
    ],
)
def test_other_local_modules_are_sent(write, workers, top, danger):
    write("farm/__init__", "def by_relative_import():\n from . import habits\n return habits.RISK")
    write("farm/habits", "import farm\nRISK = 0.9\ndef risk(): return RISK")
    model = model_of(voles_with(write, danger, top).Vole)
    importlib.import_module("farm.habits").RISK = 0.0
    assert (workers.agree(model) == 100).all()


@on_dask
@pytest.mark.parametrize(
    "statement",
    [
        "import habits",
        "import importlib; habits = importlib.import_module('habits')",
        "try:\n import habits\nexcept ImportError:\n return 1",
    ],
)
def test_a_module_that_is_first_imported_during_the_run(write, workers, statement):
    write("habits", "RISK = 0.0")
    model = model_of(voles_with(write, f"{statement}\nreturn habits.RISK").Vole)
    assert (workers.agree(model) == 100).all()


@on_dask
def test_a_workers_own_copy_is_neither_used_nor_disturbed(write, workers, client, tmp_path):
    write("theirs/habits", "RISK = 0.9")
    write("habits", "RISK = 0.0")
    folder = str(tmp_path / "theirs")
    client.run(exec, f"import sys; sys.path.insert(0, {folder!r}); import habits", {})
    try:
        voles = voles_with(write, "return __import__('habits').RISK")
        assert (workers.agree(model_of(voles.Vole)) == 100).all()
        assert list(client.run(eval, "__import__('habits').RISK", {}).values()) == [0.9]
    finally:
        client.run(exec, "import sys; del sys.path[0], sys.modules['habits']", {})


@on_dask
def test_the_features_of_ordinary_python_survive(write, workers):
    top = """
        import abc, contextlib, dataclasses, enum, functools, logging, math, typing
        import networkx as nx
        import numpy as np
        import pandas as pd
        import scipy.special
        T = typing.TypeVar("T")
        log, KINDS = logging.getLogger("voles"), []
        MAP, TABLE = nx.path_graph(3), pd.DataFrame({"a": [1.0]})
        class Sex(enum.Enum):
            FEMALE = 1
        class Pair(typing.NamedTuple):
            a: float
        @dataclasses.dataclass(frozen=True, slots=True)
        class Traits(typing.Generic[T]):
            size: float = 1.0
        class Base(abc.ABC):
            def __init_subclass__(cls, *, label):
                KINDS.append(cls)
            @abc.abstractmethod
            def one(self): ...
        class Kind(Base, label="kind"):
            @functools.cached_property
            def half(self): return 0.5
            def one(self): return super().one() or 1
        @functools.cache
        def cached(x): return x
        @contextlib.contextmanager
        def managed(): yield globals()["LATE"]
        LATE = 1
    """
    danger = """
        with managed() as one:
            ones = [one, Sex(1).value, Pair(1).a, Traits().size, Kind().one(), cached(1), len(KINDS),
                    MAP.degree[0], TABLE["a"][0], scipy.special.gamma(1), np.exp(0)]
        return Kind().half * math.prod(ones)
    """
    workers.agree(model_of(voles_with(write, danger, top).Vole))


def test_classes_of_a_notebook(workers, monkeypatch):
    notebook = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", notebook)
    exec(VOLES + "import threading\nunrelated = threading.Lock()", vars(notebook))
    before = workers.agree(model_of(notebook.Vole))
    notebook.RISK = 0.8
    assert workers.agree(model_of(notebook.Vole)).sum() < before.sum()


@on_dask
def test_an_installed_package_of_agents_is_sent_too(write, workers, tmp_path, monkeypatch):
    write("site-packages/voles", VOLES)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    voles = importlib.import_module("voles")
    voles.RISK = 0
    assert (workers.agree(model_of(voles.Vole)) == 100).all()


def test_patches_to_built_in_agents_come_and_go(workers, monkeypatch):
    model = dormancy(switch="intake")
    plain = workers.agree(model)
    original = RememberingZooplankton.chance_of_birth
    with monkeypatch.context() as patch:
        patch.setattr(RememberingZooplankton, "chance_of_birth", lambda self: original(self) / 9)
        patch.setattr(Individual, "note", "patched", raising=False)
        assert not np.array_equal(workers.agree(dormancy(switch="intake")), plain)
    np.testing.assert_array_equal(workers.agree(model), plain)


def test_the_working_folder_follows_the_caller(write, workers, tmp_path, monkeypatch):
    model = model_of(
        voles_with(write, "return float(Path('risk').read_text())", "from pathlib import Path").Vole
    )
    for risk in ("0.5", "0"):
        (tmp_path / risk).mkdir()
        (tmp_path / risk / "risk").write_text(risk)
        monkeypatch.chdir(tmp_path / risk)
        assert (workers.agree(model) == 100).all() == (risk == "0")


@on_dask
def test_a_patched_engine_is_noticed(workers, monkeypatch):
    advance = WellMixed._advance
    monkeypatch.setattr(WellMixed, "_advance", lambda self: advance(self))
    workers.decline(dormancy(), "WellMixed is not the same")


@on_dask
def test_a_setting_of_an_installed_library_is_noticed(write, workers, monkeypatch):
    monkeypatch.setattr("scipy.constants.golden", 0.1)
    voles = voles_with(write, "return scipy.constants.golden / 2", "import scipy.constants")
    workers.decline(model_of(voles.Vole), "scipy.constants.golden is not the same")


@on_dask
def test_another_mesocosm(workers, monkeypatch):
    monkeypatch.setattr(fingerprints, "SOURCE", "another")
    workers.decline(dormancy(), "another copy of mesocosm")
    monkeypatch.setattr("abm.running.worker.library_versions", lambda: {"mesocosm": "9"})
    with pytest.raises(InputError, match="this machine has 9"):
        workers.run(dormancy())


@on_dask
def test_what_cannot_be_sent_stays(write, workers):
    voles = voles_with(write, "with LOCK: return 0.5", "import threading\nLOCK = threading.Lock()")
    workers.decline(model_of(voles.Vole), "cannot be sent.*lock")


@on_dask
def test_a_difference_that_cannot_be_seen_shows_in_the_counts(write, workers):
    voles = voles_with(write, "return 0.1 if os.getpid() == HOME else 0.9", "import os")
    voles.HOME = os.getpid()
    workers.decline(model_of(voles.Vole), "went otherwise on a worker")


@on_dask
def test_so_does_one_in_a_reporter_of_a_later_replicate(workers, monkeypatch):
    monkeypatch.setattr(sharing, "_FIRST_SECONDS_TO_AUDIT", math.inf)
    reporters = {"where": lambda model: os.getpid() * (model.replicate == 2)}
    with pytest.warns(MesocosmWarning, match="replicate 2 went otherwise"):
        workers.run(dormancy(), model_reporters=reporters)


@on_dask
def test_a_reporter_may_return_the_users_own_objects_or_fail_on_a_worker(write, workers):
    voles = voles_with(write, "return 0.5", "import enum\nSex = enum.Enum('Sex', 'F M')")
    settings, home = {"until": 1, "replicates": 4, **workers.settings}, os.getpid()
    for reporter, reason in (
        (lambda model: voles.Sex.F, "returns your own Sex"),
        (lambda model: {home: voles.Sex.F}[os.getpid()], "a worker failed.*reporter 'sex'"),
    ):
        with pytest.warns(MesocosmWarning, match=reason):
            runs = simulate(model_of(voles.Vole), model_reporters={"sex": reporter}, **settings)
        assert (runs["sex"] == voles.Sex.F).all()


@on_dask
def test_a_view_stays_part_of_its_array(write, workers):
    top = "import numpy as np\nLAND = np.ones((4, 6), order='F')\nGRASS = LAND[1, ::2]"
    voles = voles_with(write, "LAND[:] = 0\nrisk = GRASS.max()\nLAND[:] = 1\nreturn risk", top)
    assert (workers.agree(model_of(voles.Vole)) == 100).all()


@on_dask
def test_a_set_of_strings_keeps_its_order(write, workers):
    top = "FOODS = {'kinds': set('abcdefghijklmnop')}\nORDER = list(FOODS['kinds'])"
    voles = voles_with(write, "return list(FOODS['kinds']) != ORDER", top)
    assert (workers.agree(model_of(voles.Vole)) == 100).all()


@on_dask
@pytest.mark.parametrize("word", ["int.__subclasses__", "os.environ"])
def test_what_a_worker_has_of_its_own_is_not_trusted(write, workers, word):
    voles = voles_with(write, f"return 0.5 if self.model.replicate < 9 else {word}", "import os")
    workers.decline(model_of(voles.Vole), f"your code uses {word.split('.')[1]}")


@on_dask
@pytest.mark.parametrize("cache", ["cache", "lru_cache(8)", "lru_cache(8, typed=True)"])
def test_what_a_cache_holds_is_sent(write, workers, cache):
    top = f"""
        import functools
        RISK = 0.0
        @functools.{cache}
        def risk(*arguments, **keywords): return {{"is": RISK}}
        def total():
            calls = risk(), risk(1), risk("a"), risk((1, 2)), risk(1.5, 2, k=3, m=None), risk(k=1)
            return sum(call["is"] for call in calls)
    """
    voles = voles_with(write, "return total()", top)
    voles.total()
    voles.RISK = 0.1
    assert (workers.agree(model_of(voles.Vole)) == 100).all()


@on_dask
@pytest.mark.parametrize(
    ("top", "danger", "name"),
    [
        ("", "Vole.n = getattr(Vole, 'n', 0) + 1\nreturn 1 / Vole.n", "Vole.n"),
        ("seen = []", "seen.append(1)\nreturn 1 / len(seen)", "voles.seen"),
        (
            "n = 0",
            "global n\nn += self.model.replicate >= 2\nreturn 1 / (1 + n)",
            "voles.n",
        ),
    ],
)
def test_state_that_outlives_a_replicate_is_named(write, workers, top, danger, name):
    voles = voles_with(write, danger, top)
    model = model_of(voles.Vole)

    def reset():
        voles.n, voles.seen, model.population("v").agent.n = 0, [], 0

    workers.decline(model, f"change {name}, which outlives", reset)


@on_dask
@pytest.mark.parametrize("draw", ["random.random()", "numpy.random.random()"])
def test_a_global_generator_is_reported(write, workers, draw):
    model = model_of(voles_with(write, f"return {draw}", "import random, numpy").Vole)
    for settings in (workers.settings, {"workers": 1}):
        with pytest.warns(MesocosmWarning, match="draw from .* global"):
            run(model, **settings)


@on_dask
def test_dasks_own_draws_are_not_blamed_on_the_agents(write, workers):
    # As Dask's threads do at any moment, this draws without the agents' code saying so.
    danger = "getattr(random, 'random')()\nreturn random.Random(1).random() * self.random.random()"
    workers.agree(model_of(voles_with(write, danger, "import random").Vole))


def test_each_thread_of_a_worker_returns_its_own_warnings(monkeypatch):
    together = Barrier(2, timeout=60)

    class Warns:
        def run(self, replicates, monitor):
            together.wait()
            warn(f"block {replicates.start}")
            together.wait()
            return batch

    experiment = design(dormancy(), until=1, engine="leap")
    batch = SimpleNamespace(readings=np.zeros(0))
    parcel = replace(
        sharing.Shipment(experiment, None, same_machine=False)._parcel(), sender="another"
    )
    monkeypatch.setattr(worker, "engine_for", lambda experiment: Warns())
    monkeypatch.setattr(origins, "local_packages", set)
    with ThreadPoolExecutor(2) as pool:
        answers = list(pool.map(worker.answer, [parcel] * 2, [range(1), range(1, 2)]))
    for block, answer in enumerate(answers):
        [note] = answer.notes
        with pytest.warns(MesocosmWarning, match=f"block {block}"):
            note.repeat()


def test_warnings_reach_the_caller_once(write, workers):
    top = "import warnings\nclass Odd(UserWarning): ..."
    model = model_of(voles_with(write, "warnings.warn('odd vole', Odd)\nreturn 0.5", top).Vole)
    with warnings.catch_warnings(record=True, action="always") as caught:
        voles = sys.modules["voles"]
        warnings.simplefilter("ignore", voles.Odd)  # those raised in this process
        workers.run(model)
    assert [str(w.message) for w in caught if w.category is UserWarning] == ["odd vole"]


@on_dask
def test_errors_are_the_models_own_or_blamed_on_the_worker(write, workers):
    voles = voles_with(write, "return RISK if os.getpid() in HOMES else 1 / 0", "import os")
    voles.RISK, voles.HOMES = 0.5, []
    with pytest.raises(ZeroDivisionError):
        workers.run(model_of(voles.Vole))
    voles.HOMES = [os.getpid()]
    workers.decline(model_of(voles.Vole), "a worker failed with ZeroDivisionError")
    voles.Vole.danger = lambda self: 2.0
    with pytest.raises(SimulationError, match="has the chance 2"):
        workers.run(model_of(voles.Vole))


@on_dask
def test_a_worker_with_an_older_mesocosm(workers, client):
    client.run(exec, "import sys, abm.running.worker as w; sys.modules['kept'] = w", {})
    client.run(exec, "import sys; sys.modules['abm.running.worker'] = None", {})
    try:
        workers.decline(dormancy(), "another copy of mesocosm, or none")
    finally:
        client.run(
            exec, "from sys import modules as m; m['abm.running.worker'] = m.pop('kept')", {}
        )
