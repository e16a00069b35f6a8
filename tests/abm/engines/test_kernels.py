import os

import pytest

from abm.design import design
from abm.engines.compiled import cache
from abm.engines.compiled.lanes import lane_kernel
from abm.engines.plan import Plan
from abm.models import dormancy
from tests.support import ROOT, python

SOURCE = (
    "from numba import cfunc\n@cfunc('int64(int64)', cache=True)\ndef f(x):\n    return x + 1\n"
)
LOAD = f"""
from abm.engines.compiled.cache import load
f = load({SOURCE!r}).f
print(f.ctypes(1), f.cache_hits)
"""


def test_parameters_and_size_are_data():
    def source(model, size):
        return lane_kernel(Plan(design(model, size=size))).source

    assert source(dormancy(), 20) == source(dormancy(K=1, h=0, P_hat=-2), 1)


@pytest.mark.slow
def test_kernels_are_kept_on_disk_and_damage_is_survived(tmp_path):
    def load():
        return python("-c", LOAD, env=os.environ | {"MESOCOSM_CACHE": str(tmp_path)})

    assert [load(), load()] == ["2 0\n", "2 1\n"]
    [data] = tmp_path.rglob("*.nbc")
    data.write_bytes(data.read_bytes()[:100])
    assert load() == "2 0\n"


def test_an_unwritable_cache_does_not_stop_a_run(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MESOCOSM_CACHE", str(tmp_path / "file" / "cache"))
    assert cache.load(SOURCE + "# unwritable").f.ctypes(1) == 2


def test_a_real_error_is_not_swallowed():
    with pytest.raises(ZeroDivisionError):
        cache.load("1 / 0")


@pytest.mark.slow
def test_unlike_processors_never_share_an_index(tmp_path):
    script = tmp_path / "both_kinds.py"
    script.write_text(
        f"{LOAD}\nfrom abm.engines.compiled.cache import cached_njit\n"
        "print(cached_njit()(lambda x: x + 1)(1))\n"
    )
    folders = {"MESOCOSM_CACHE": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}
    for processor in ({}, {"NUMBA_CPU_NAME": "generic"}):
        python(script, env=os.environ | folders | processor | {"PYTHONPATH": str(ROOT)})
    assert len(list(tmp_path.rglob("*.nbi"))) == len(list(tmp_path.rglob("*.1.nbc"))) == 4
