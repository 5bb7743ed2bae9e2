"""aamd shares its process: with daemon threads, limits on threads, and a container."""

import math
import os
import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from aamd._fit.settings import Settings
from aamd._runtime.native import core

SOLVES = {
    "compiled": "aamd.solve_glm(X, y, 'logistic', n_threads=2)",
    "path": "aamd.glm_path(X, y, n_alphas=50, callback=lambda _: time.sleep(0))",
    "callbacks": "aamd.minimize(lambda w: (time.sleep(0.001) or w**2 @ w**2, 4 * w**3), y)",
    "objective": "aamd.minimize(aamd.objectives.LeastSquares(X, y), X[0], method='aamd', tol=0)",
}


@pytest.mark.parametrize("solve", SOLVES)
def test_the_interpreter_exits_while_daemon_threads_solve(run_python, solve):
    code = f"""
        import sys, threading, time, warnings
        import numpy as np
        import aamd

        warnings.simplefilter("ignore")
        X, y = np.random.default_rng(0).random((5000, 50)), np.arange(5000) % 2

        def work():
            while True:
                {SOLVES[solve]}

        class Slow:
            def __del__(self, sleep=time.sleep):
                sleep(0.2)  # Long enough for every thread to ask for the GIL during the exit.

        sys.slow = Slow()
        for _ in range(3):
            threading.Thread(target=work, daemon=True).start()
        time.sleep(0.1)
        print("exiting")
    """
    assert run_python(code) == "exiting"


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_solve_goes_on_when_only_some_threads_can_start(run_python):
    code = """
        import resource
        import numpy as np
        import aamd

        X, y = np.random.default_rng(0).random((20_000, 50)), np.arange(20_000) % 2
        alone = aamd.solve_glm(X, y, "logistic", n_threads=1)
        with open("/proc/self/statm") as statm:
            limit = int(statm.read().split()[0]) * resource.getpagesize() + 2**25
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        try:
            print(np.array_equal(aamd.solve_glm(X, y, "logistic", n_threads=16).x, alone.x))
        except MemoryError:
            print("refused")
    """
    assert run_python(code) in ("True", "refused")


def test_threadpoolctl_sets_the_default():
    before = Settings().n_threads
    with threadpool_limits(1):
        assert Settings().n_threads == 1
        assert Settings(n_threads=2).n_threads == 2
        with threadpool_limits(5, user_api="aamd"):
            assert [p["num_threads"] for p in threadpool_info() if p["user_api"] == "aamd"] == [5]
        assert Settings().n_threads == 1
    assert Settings().n_threads == before


@pytest.mark.parametrize(
    ("files", "limits"),
    [
        ({}, (math.inf, math.inf)),
        ({"": "0::/", "cpu.max": "max 100000", "memory.max": "max"}, (math.inf, math.inf)),
        ({"": "0::/a/b", "a/b/cpu.max": "250000 100000", "a/memory.max": "4096"}, (2.5, 4096)),
        (
            {
                "": "4:memory:/hidden\n3:cpu,cpuacct:/",
                "memory/memory.limit_in_bytes": "8192",
                "cpu,cpuacct/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
            },
            (0.5, 8192),
        ),
        (
            {"": "3:cpuacct,cpu:/a", "cpu/a/cpu.cfs_quota_us": "3", "cpu/a/cpu.cfs_period_us": "2"},
            (1.5, math.inf),
        ),
        (
            {
                "": "3:cpuacct,cpu:/docker/a/job",
                "../../../proc/self/mountinfo": "9 8 0:3 /docker/a /sys/fs/cgroup/cpu,cpuacct ro "
                "master:1 - cgroup cgroup rw,cpu,cpuacct",
                "cpu,cpuacct/job/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
            (0.5, math.inf),
        ),
        (
            {"": "3:cpu:/", "cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "9"},
            (math.inf,) * 2,
        ),
    ],
)
def test_a_containers_limits_are_read(tmp_path, files, limits):
    for name, text in files.items():
        path = tmp_path / (f"sys/fs/cgroup/{name}" if name else "proc/self/cgroup")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text + "\n")
    assert core.container_limits(str(tmp_path)) == limits


def test_a_quota_sets_the_default_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr("aamd._runtime.threads._quota", lambda: 2.5)
    assert Settings().n_threads == 3
