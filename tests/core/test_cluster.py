"""Against a real scheduler and worker processes, all on loopback."""

import json
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from conftest import COMMAND, LITTLE_MEMORY, contents
from distributed import Client

import volsynth as vs
from volsynth._core import cluster as _cluster

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        file = folder / "scheduler.json"
        self.scheduler = self.start("scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def start(self, *arguments):
        command = [*DASK, *map(str, arguments), *LOOPBACK]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_worker(self):
        return self.start("worker", self.address, "--nthreads", 1, "--no-nanny", "--local-directory", self.folder)


@pytest.fixture
def cluster(tmp_path_factory):
    started = Cluster(tmp_path_factory.mktemp("cluster"))
    yield started
    for process in started.processes:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_the_same_bytes_here_on_one_worker_on_two_and_when_one_is_killed(cli, small_job, cluster, fringes):
    job = [*small_job, "--seed", "5"]
    first = cluster.add_worker()
    cli(*job, "-o", "here.zarr")
    cli(*job, "-o", "one.zarr", "--scheduler", cluster.address)
    cluster.add_worker()
    with Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
        # Dask may keep a short job on one worker, so it is repeated until both have taken part in it.
        for _ in range(5):
            before = client.run(lambda dask_worker: dask_worker.state.executed_count)
            cli(*job, "-o", "two.zarr", "--scheduler", cluster.address, "--overwrite")
            after = client.run(lambda dask_worker: dask_worker.state.executed_count)
            if all(after[worker] > before[worker] for worker in after):
                break
        else:
            pytest.fail("one worker made every block")

        arguments = (vs.read("in.png"), "killed.zarr", (40, 130, 140))
        options = {"seed": 5, "memory": LITTLE_MEMORY, "method": vs.Optimize(iterations=2), "client": client}
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(vs.synthesize_zarr, *arguments, **options)
            wait_for(lambda: list(Path("killed.zarr").glob("*/*/level[2-9]-*")))
            first.kill()
            np.testing.assert_array_equal(running.result(timeout=300), vs.read("here.zarr"))
        assert len(client.nthreads()) == 1
    assert contents("one.zarr") == contents("two.zarr") == contents("here.zarr")


@pytest.mark.slow
def test_realisations(cli, small_job, cluster, fringes):
    cluster.add_worker()
    job = ["synthesize", "in.png", "--size", 20, "--count", 3, "--seed", 7, "--orientation", "waves"]
    for ending in ("npy", "zarr"):
        cli(*job, "-o", f"here.{ending}")
        cli(*job, "-o", f"there.{ending}", "--scheduler", cluster.address)
        for number in (1, 2, 3):
            np.testing.assert_array_equal(vs.read(f"there-{number}.{ending}"), vs.read(f"here-{number}.{ending}"))
    synthesizer = vs.Synthesizer(fringes, 20, method="kopf")
    with Client(cluster.address, set_as_default=False) as client:
        np.testing.assert_array_equal(client.submit(synthesizer.sample, 1).result(), synthesizer.sample(1))
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(_cluster, "__version__", "0.0.0")
            with pytest.raises(ValueError, match="install the same on all"):
                vs.synthesize_zarr(fringes, "v.zarr", 20, client=client)


def test_waiting_for_workers_is_said_and_a_lost_scheduler_is_an_error(cli, small_job, cluster):
    job = [*small_job, "--size", "20", "-o", "v.zarr"]
    with subprocess.Popen([*COMMAND, *job, "--scheduler", cluster.address], stderr=subprocess.PIPE, text=True) as run:
        assert any("has no workers" in line for line in run.stderr)
        cluster.scheduler.kill()
        assert run.wait(timeout=120) == 2
        (line,) = run.stderr.readlines()
    assert "scheduler was lost" in line
    assert "going on" in cli(*job).err


def test_an_address_with_no_scheduler(cli, small_job, monkeypatch):
    monkeypatch.setattr(_cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        (line,) = cli(*small_job, "-o", "v.zarr", "--scheduler", address, code=2).err.splitlines()
    assert "no Dask scheduler answers" in line
    assert not Path("v.zarr").exists()
    assert "must be a Dask Client" in cli(*small_job, "-o", "v.zarr", "--scheduler", "", code=2).err
