"""aamd shares its process: with daemon threads, limits on threads, and a container."""

import sys

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from aamd._fit.settings import Settings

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
        import os, resource
        import numpy as np
        import aamd

        X, y = np.random.default_rng(0).random((20_000, 50)), np.arange(20_000) % 2
        alone = aamd.solve_glm(X, y, "logistic", n_threads=1)
        # Room for the solve, and for one thread's stack but not for two.
        with open("/proc/self/statm") as statm:
            limit = int(statm.read().split()[0]) * resource.getpagesize() + 3 * 2**27
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        counts = []
        count = lambda _: counts.append(len(os.listdir("/proc/self/task")))
        fit = aamd.solve_glm(X, y, "logistic", n_threads=16, callback=count)
        print(np.array_equal(fit.x, alone.x), max(counts) - len(os.listdir("/proc/self/task")))
    """
    # A thread's stack is as large as the limit with which the interpreter starts.
    restart = f"""
        import os, resource, sys, textwrap
        resource.setrlimit(resource.RLIMIT_STACK, (2**28, 2**28))
        os.execv(sys.executable, [sys.executable, "-c", textwrap.dedent({code!r})])
    """
    assert run_python(restart, MALLOC_ARENA_MAX="1") == "True 1"


def test_threadpoolctl_sets_the_default():
    before = Settings().n_threads
    with threadpool_limits(1):
        assert Settings().n_threads == 1
        assert Settings(n_threads=2).n_threads == 2
        with threadpool_limits(5, user_api="aamd"):
            assert [p["num_threads"] for p in threadpool_info() if p["user_api"] == "aamd"] == [5]
        assert Settings().n_threads == 1
    assert Settings().n_threads == before
