"""Clusters' memory limits and file systems, and other systems' encodings."""

import errno
import io
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import volsynth as vs
from volsynth._apps.cli import main
from volsynth._core import cgroups, machine
from volsynth._synthesis.blocks.lock import LOCK_FILE, locked

GB = 10**9
V2, V1 = "sys/fs/cgroup", "sys/fs/cgroup/memory"
MACHINES = {
    "SLURM, version 2": {
        "proc/self/cgroup": "0::/slurm/job_7/step_0/task_0",
        f"{V2}/slurm/memory.max": 90 * GB,
        f"{V2}/slurm/job_7/memory.max": 8 * GB,
        f"{V2}/slurm/job_7/memory.stat": f"anon {5 * GB}\nfile {2 * GB}\nshmem 0",
        f"{V2}/slurm/job_7/step_0/task_0/memory.max": "max",
        f"{V2}/slurm/job_8/memory.max": GB,
    },
    "SLURM, version 1": {
        "proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/slurm/job_7/step_0\n0::/",
        f"{V1}/slurm/job_7/memory.limit_in_bytes": 8 * GB,
        f"{V1}/slurm/job_7/memory.stat": f"rss 0\ntotal_rss {5 * GB}",
        f"{V1}/slurm/job_7/step_0/memory.limit_in_bytes": 2**63 - 4096,
    },
    "a branch mounted elsewhere": {
        "proc/self/cgroup": "0::/pods/a/inner",
        "proc/self/mountinfo": "35 24 0:30 /pods/a /groups rw shared:9 - cgroup2 cgroup2 rw",
        "groups/inner/memory.max": 4 * GB,
    },
    "a container": {f"{V2}/memory.max": 4 * GB},
}


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_enclosing_limit_counts(tmp_path, monkeypatch, name):
    for file, text in MACHINES[name].items():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text(f"{text}\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    assert min(cgroups.room_left(GB)) == 3 * GB
    assert machine.available_memory() < 4 * GB


@pytest.fixture(params=["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(getattr(errno, request.param), "no locks here")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)


@pytest.mark.parametrize(
    "left", ["", f"{os.getpid()}\nnode17\n", f"{os.getpid()} 1700000000 node17"], ids=["empty", "filelock", "ours"]
)
def test_without_locks_a_killed_job_does_not_block_and_a_live_one_does(no_locks, tmp_path, left):
    (tmp_path / LOCK_FILE).write_text(left)
    with locked(tmp_path), pytest.raises(ValueError, match="another volsynth"), locked(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_a_store_resumes_without_locks(no_locks, tmp_path, blobs, caplog):
    def stop(step):
        raise KeyboardInterrupt

    job = {"exemplar": blobs[:32, :32], "path": tmp_path / "a.zarr", "shape": (24, 24), "seed": 1}
    with pytest.raises(KeyboardInterrupt):
        vs.synthesize_zarr(**job, progress=stop)
    (tmp_path / "a.zarr" / LOCK_FILE).write_text("4242\nnode17\n")
    assert np.isin(vs.synthesize_zarr(**job), blobs).all()
    assert "going on" in caplog.text


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp949", "ascii", "cp1252", "utf-8"])
def test_output_in_any_encoding(tmp_path, monkeypatch, blobs, encoding):
    vs.write(tmp_path / "a.tif", blobs, pixel_size="2 um")
    monkeypatch.setattr(sys, "stdout", stream := io.TextIOWrapper(io.BytesIO(), encoding))
    assert main(["info", str(tmp_path / "a.tif")]) == 0
    assert ("2 µm" if encoding in ("cp1252", "utf-8") else "2 um") in stream.buffer.getvalue().decode(encoding)


def test_an_evaluation_prints_in_any_encoding(monkeypatch, blobs):
    evaluation = vs.evaluate(vs.Image(blobs[:32, :32], 2e-6), vs.Image(blobs[32:64, :32], 2e-6))
    assert "µm" in str(evaluation)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "gbk"))
    assert b"um" in str(evaluation).encode("gbk")


def test_names_in_settings_may_be_in_any_case(cli, blobs):
    Path("Images").mkdir()
    vs.write("Images/In.png", blobs[:32, :32])
    text = "FORMAT = '1'\nExemplar = 'Images\\In.png'\nSeed =\xa04\nSIZE = [16, 16]\nMethod = 'Wei-Levoy'\n"
    Path("job.toml").write_text(text + "[Settings]\nSearch = 'PCA'\nParent-Window = 3", "utf-8")
    cli("synthesize", "--config", "job.toml", "-o", "a.npy", "--method", "WEI-LEVOY", "--set", "Iterations=1")
    method = vs.WeiLevoy(search="pca", parent_window=3, iterations=1)
    np.testing.assert_array_equal(np.load("a.npy"), vs.synthesize(blobs[:32, :32], (16, 16), seed=4, method=method))
    for text, message in [("seed = 1\nSeed = 2", "seed twice"), ("Format = 2", "upgrade")]:
        Path("job.toml").write_text(text)
        assert message in cli("synthesize", "--config", "job.toml", "-o", "b.npy", code=2).err
