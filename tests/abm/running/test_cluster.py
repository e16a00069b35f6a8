import json
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import pandas as pd
import pytest
from distributed import Client

from abm import MesocosmWarning, SimulationError, simulate
from abm.design import design
from abm.ensemble import frames_of
from abm.models import dormancy, textbook
from abm.running import execution
from abm.simulation import on_demand
from abm.store import writing
from analysis import sweep
from tests.support import ROOT, cli


@pytest.mark.slow
def test_a_real_cluster_that_loses_a_worker_gives_the_same_tables(tmp_path):
    with ExitStack() as stack:

        def start(*words):
            command = [
                sys.executable,
                "-m",
                "dask",
                *words,
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        scheduler = start(
            "scheduler", "--port", "0", "--scheduler-file", str(tmp_path / "scheduler.json")
        )
        while scheduler.poll() is None and not (tmp_path / "scheduler.json").exists():
            time.sleep(0.05)
        time.sleep(0.1)
        address = json.loads((tmp_path / "scheduler.json").read_text())["address"]
        workers = [
            start(
                "worker",
                address,
                "--nthreads",
                "1",
                "--no-nanny",
                "--local-directory",
                str(tmp_path / name),
            )
            for name in "ab"
        ]
        client = stack.enter_context(Client(address))
        client.wait_for_workers(2, timeout=120)

        settings = {"until": 20, "every": 5, "replicates": 4000, "seed": 1}
        one, two = (
            simulate(dormancy(), workers=workers, **settings).to_frame() for workers in (1, 2)
        )
        frames = frames_of(on_demand(dormancy(), scheduler=address, **settings))
        first = next(frames)
        assert len(first) < len(one) / 4
        workers[0].kill()
        for table in (two, pd.concat([first, *frames], ignore_index=True)):
            pd.testing.assert_frame_equal(table, one)
        assert len(client.nthreads()) == 1

        agents = simulate(
            dormancy(), scheduler=client, engine="agents", **settings | {"replicates": 3}
        ).to_frame()
        pd.testing.assert_frame_equal(agents, one.iloc[:15])
        for model in (textbook("branching"), textbook("source-sink-patches")):
            brief = {"until": 2, "replicates": 6, "seed": 1}
            here, there = simulate(model, **brief), simulate(model, scheduler=client, **brief)
            pd.testing.assert_frame_equal(here.to_frame(), there.to_frame())
        cli(
            "simulate",
            "dormancy",
            "--until",
            20,
            "--every",
            5,
            "--replicates",
            300,
            "--seed",
            1,
            "--scheduler",
            address,
            "--out",
            tmp_path / "runs",
        )
        pd.testing.assert_frame_equal(
            pd.read_parquet(tmp_path / "runs" / "counts"), one.iloc[:1500]
        )
        here, there = (
            sweep(dormancy(), {"K": [8, 16]}, of="eggs", until=20, seed=1, scheduler=s).to_frame()
            for s in (None, client)
        )
        pd.testing.assert_frame_equal(here, there)


def test_an_address_where_nobody_listens(monkeypatch):
    monkeypatch.setattr("abm.running.cluster._CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        assert (
            "no Dask scheduler answers"
            in cli("simulate", "dormancy", "--scheduler", address, code=2).stderr
        )


def test_a_very_long_run_says_so_early(monkeypatch):
    clock = iter([100.0, 102.0, 104.0])
    with execution.watched(design(dormancy(), size=1e9), 1) as report:
        monkeypatch.setattr(
            execution, "time", type("Clock", (), {"perf_counter": lambda: next(clock)})
        )
        report(1e-4)
        report(2e-4)
        with pytest.warns(MesocosmWarning, match="about 5.6 hours.*--engine leap"):
            report(3e-4)


@pytest.mark.slow
@pytest.mark.parametrize("fate", ["SIGKILL", "SIGSTOP"])
def test_a_lost_scheduler_is_a_clear_error_and_the_folder_resumes(tmp_path, monkeypatch, fate):
    monkeypatch.setattr("abm.running.cluster._SILENT_SECONDS", 2)
    script = """
import time
from distributed import LocalCluster
cluster = LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp://",
                       host="127.0.0.1", dashboard_address="127.0.0.1:0")
import abm.running.worker
print(cluster.scheduler_address, flush=True)
time.sleep(300)
"""
    settings = {"until": 1, "every": 1, "seed": 1, "replicates": 40, "engine": "agents"}
    folder, added = tmp_path / "runs", []
    with ExitStack() as stack:
        process = stack.enter_context(
            subprocess.Popen([sys.executable, "-c", script], cwd=ROOT, stdout=subprocess.PIPE)
        )
        stack.callback(process.kill)
        address, add = process.stdout.readline().decode().strip(), writing._Writer.add
        client = Client(address, timeout=5, set_as_default=False)

        def add_and_lose(writer, batch):
            add(writer, batch)
            added.append(len(batch))
            if sum(added) >= 4:
                process.send_signal(getattr(signal, fate))

        with monkeypatch.context() as patch:
            patch.setattr(writing._Writer, "add", add_and_lose)
            with pytest.raises(SimulationError, match="Dask scheduler"):
                simulate(dormancy(), scheduler=address, out=folder, **settings)
        with pytest.raises(SimulationError, match="Dask scheduler is lost"):
            simulate(dormancy(), scheduler=client, **settings)
        process.kill()
        with suppress(OSError):
            client.close(timeout=1)
    assert 4 <= pd.read_parquet(folder / "counts").replicate.nunique() == sum(added) < 40
    pd.testing.assert_frame_equal(
        simulate(dormancy(), out=folder, workers=1, **settings).to_frame(),
        simulate(dormancy(), workers=1, **settings).to_frame(),
    )


@pytest.mark.slow
def test_a_cluster_of_threads_in_this_process_and_then_a_closed_one():
    settings = {"until": 1, "seed": 1, "replicates": 4}
    expected = simulate(dormancy(), **settings).to_frame()
    with Client(
        processes=False, protocol="tcp://", host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        for engine in ("agents", "compiled"):
            runs = simulate(dormancy(), scheduler=client, engine=engine, **settings)
            pd.testing.assert_frame_equal(runs.to_frame(), expected)
    with pytest.raises(SimulationError, match="Dask scheduler is lost or closed"):
        simulate(dormancy(), scheduler=client, **settings)
