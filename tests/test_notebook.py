"""Figures, tables, warnings and progress bars in a real Jupyter kernel."""

import os
import re
import sys

import pytest

from tests.support import ROOT

pytest.importorskip("ipykernel")
pytestmark = pytest.mark.slow

SMALL = """
from abm import progress_bars, simulate
from abm.models import textbook
import analysis
model = textbook("logistic")
"""
OWN = "import matplotlib.pyplot as plt; plt.plot([1, 2]);"
SETTINGS = "import matplotlib; print(sorted(matplotlib.rcParams.items()))"


@pytest.fixture
def run(tmp_path):
    """Runs a cell in a fresh kernel, and returns its outputs."""
    from jupyter_client import KernelManager
    from jupyter_client.kernelspec import KernelSpec

    class Manager(KernelManager):
        kernel_spec = KernelSpec(
            argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        )

    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    manager = Manager(connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel(cwd=ROOT, env=environment | {"IPYTHONDIR": str(tmp_path)})
    client = manager.client()
    client.start_channels()

    def cell(code):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=200)
        assert reply["content"]["status"] == "ok", reply["content"]
        kinds = ("stream", "display_data", "update_display_data", "execute_result")
        return [m["content"] | {"kind": m["msg_type"]} for m in messages if m["msg_type"] in kinds]

    try:
        client.wait_for_ready(120)
        yield cell
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def figures(outputs):
    return sum("image/png" in output.get("data", ()) for output in outputs)


def printed(outputs, stream="stdout"):
    return "".join(output["text"] for output in outputs if output.get("name") == stream)


def test_the_readme_and_then_the_users_own_figures(run):
    example = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1]
    outputs = run(example)
    assert figures(outputs) == 1
    assert "Risk of extinction" in printed(outputs)
    assert printed(outputs, "stderr") == ""
    assert figures(run(OWN)) == 1
    assert figures(run("extinction_risk(runs, of='eggs').plot()")) == 1
    [output] = run("runs")
    assert "<table" in output["data"]["text/html"]
    assert "10,000 replicates" in output["data"]["text/html"]


def test_the_users_own_figures_and_settings_come_first(run, tmp_path):
    assert figures(run(f"{OWN} plt.rcParams['font.size'] = 17")) == 1
    before = printed(run(SETTINGS))
    assert figures(run(f"{SMALL}analysis.solve(model).plot()")) == 1
    assert figures(run("_, axes = plt.subplots(2); analysis.solve(model).plot(axes[0]);")) == 1
    study = f"""
from scenarios import Study
from scenarios.report.running import carry_out
def scenario(study):
    study.figure("solution", analysis.solve(model).plot(), "")
carry_out(scenario, Study({str(tmp_path / "study")!r}, quick=True))
"""
    assert figures(run(study)) == 0
    assert printed(run(SETTINGS)) == before
    assert figures(run(OWN)) == 1


def test_bars_need_no_widgets_and_leave_only_the_warning(run):
    run(f"import sys; sys.modules['ipywidgets'] = None{SMALL}")
    cell = "with progress_bars(): analysis.sweep(model.with_initial({model.populations[0]: 0.5}), "
    cell += "{'size': [3]}, replicates=5, until=1)"
    for _ in range(2):
        outputs = run(cell)
        [warning, line] = printed(outputs, "stderr").splitlines()
        assert "MesocosmWarning: at size 3" in warning
        assert line.strip() == cell
        first, *later = [output for output in outputs if "data" in output]
        assert "<progress" in first["data"]["text/html"]
        assert {output["kind"] for output in later} == {"update_display_data"}
        assert not any(later[-1]["data"].values())


def test_agents_of_a_notebook_are_shared_among_workers(run):
    outputs = run("""
import abm, abm.running.local, abm.running.sharing
abm.running.local._SECONDS_WORTH_PROCESSES = -1e-9
shared = []
abm.running.sharing.Shipment._accept = lambda self, done, first: shared.append(len(done.batch))
death = abm.Process("d", "v ->", "v", action=lambda vole: vole.die())
abm.simulate(abm.Model("m", populations={"v": 20}, processes=[death]), replicates=4, workers=2)
print(sum(shared))
""")
    assert [output["text"] for output in outputs if output["kind"] == "stream"] == ["4\n"]
