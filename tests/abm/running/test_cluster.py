import json
import socket
import subprocess
import sys
import time
from contextlib import ExitStack

import pandas as pd
import pytest
from distributed import Client

from abm import MesocosmWarning, simulate
from abm.engines.job import Job
from abm.experiment import design
from abm.models import dormancy
from abm.running import execution
from abm.simulation import on_demand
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
        frames = on_demand(dormancy(), scheduler=address, **settings)._frames()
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
    with execution.watched(Job(design(dormancy(), size=1e9)), 1) as report:
        monkeypatch.setattr(
            execution, "time", type("Clock", (), {"perf_counter": lambda: next(clock)})
        )
        report(1e-4)
        report(2e-4)
        with pytest.warns(MesocosmWarning, match="about 5.6 hours.*--engine leap"):
            report(3e-4)
