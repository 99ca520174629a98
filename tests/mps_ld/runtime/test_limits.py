"""A job's limits on memory and cores, with made-up control groups, and scans inside other pools."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from mps_ld import East, scan, solve
from mps_ld.runtime import cgroups, machine, pools

GB = 10**9
VERSION_1 = {
    "cgroup": "4:memory:/job/step\n3:cpu,cpuacct:/job/step\n",
    "mountinfo": "1 0 0:1 / {0}/m rw - cgroup none rw,memory\n2 0 0:2 /job {0}/c rw x:1 - cgroup none rw,cpu,cpuacct\n",
    "m/job/memory.limit_in_bytes": str(2 * GB),
    "m/job/memory.usage_in_bytes": str(GB),
    "m/job/memory.stat": f"total_inactive_file {GB // 2}\ninactive_file 0\n",
    "m/job/step/memory.limit_in_bytes": "9223372036854771712",
    "c/step/cpu.cfs_quota_us": "-1",
    "c/step/cpu.cfs_period_us": "100000",
    "c/cpu.cfs_quota_us": "50000",
    "c/cpu.cfs_period_us": "100000",
}
VERSION_2 = {
    "cgroup": "0::/job/step\n",
    "mountinfo": "1 0 0:1 / {0}/u rw shared:4 - cgroup2 cgroup2 rw\n",
    "u/job/memory.max": str(2 * GB),
    "u/job/memory.current": str(GB),
    "u/job/memory.stat": f"inactive_file {GB // 4}\nactive_file {GB // 4}\n",
    "u/job/cpu.max": "max 100000",
    "u/job/step/memory.max": "max",
    "u/job/step/cpu.max": "50000 100000",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2], ids=["v1", "v2"])
def test_control_groups(files, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.format(tmp_path))
    monkeypatch.setattr(cgroups, "OWN_PROCESS", tmp_path)
    assert (cgroups.free_memory(), cgroups.cpu_quota(), machine.cores()) == (1.5 * GB, 0.5, 1)
    with pytest.raises(ValueError, match=r"needs about 2.\d GB of memory"):
        solve(East(23, 0.3), 0.1, method="exact")


@pytest.mark.parametrize("kind", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_resource_limits(kind):
    limit = f"import resource; resource.setrlimit(resource.{kind}, ({2 * GB}, {2 * GB})); "
    code = "from mps_ld.cli import run; exit(run('solve east -L 23 -c 0.3 -s 0.1 --method exact'.split()))"
    done = subprocess.run([sys.executable, "-c", limit + code], capture_output=True, text=True)
    assert (done.returncode, "GB is free" in done.stderr) == (2, True)


@pytest.mark.parametrize(("need", "width"), [(0.01 * GB, 4), (0.6 * GB, 2), (1.5 * GB, 1)])
def test_workers_share_the_memory(need, width):
    prepared = []
    options = {"tasks": 9, "need": need, "prepare": lambda: prepared.append(1)}
    with machine.memory_allowance(2 * GB), ThreadPoolExecutor(4) as threads:
        with pools.open_pool(None, threads, **options) as pool:
            shares = [pool.submit(machine.usable_memory).result() for _ in range(3)]
        assert (pool.width(), prepared) == (width, [1])
        assert need <= min(shares) and width * max(shares) <= 2 * GB
        with pools.open_pool(4, None, **options) as pool:
            assert pool.width() == width


def test_a_scan_inside_a_pools_task():
    code = "int(__import__('mps_ld').scan(__import__('mps_ld').East(6, 0.3), '0:1:3', workers=2).converged.sum())"
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(eval, (code,)) == 3


@pytest.mark.filterwarnings("ignore:Port 8787", "ignore:.*is already in use")
def test_a_scan_inside_a_dask_task():
    from distributed import Client

    with Client(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        assert client.submit(partial(scan, workers=2), East(6, 0.3), "0:1:3").result()["converged"].all()
