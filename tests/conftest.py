import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the tests already run in parallel
os.environ.setdefault(
    "MESOCOSM_CACHE", str(Path(__file__).parents[1] / ".pytest_cache" / "kernels")
)

gc.set_threshold(50_000)  # as the command does: Numba and Matplotlib make many small objects

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(params=["scanned", "tree"])
def selection(request, monkeypatch):
    """Both ways of choosing a process. Small models would otherwise never use the tree."""
    if request.param == "tree":
        monkeypatch.setattr("abm.engines.plan.MOST_PROCESSES_SCANNED", 0)


@pytest.fixture(params=["agents", "compiled", "compiled by tree"])
def engine(request, monkeypatch):
    """Each exact engine."""
    if request.param == "compiled by tree":
        monkeypatch.setattr("abm.engines.plan.MOST_PROCESSES_SCANNED", 0)
    return request.param.split()[0]


@pytest.fixture
def outside_data():
    if "MESOCOSM_TEST_DATA" not in os.environ:
        pytest.skip("MESOCOSM_TEST_DATA is not set")
    return Path(os.environ["MESOCOSM_TEST_DATA"])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import sys

    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
