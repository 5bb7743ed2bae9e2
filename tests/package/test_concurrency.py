"""Threads, fork and Ctrl-C."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import aamd
from tests.support.checks import ENTRY_POINTS, answer
from tests.support.problems import LAYOUTS, small

needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


@pytest.fixture(scope="module")
def large():
    """Enough entries for a pass to be shared among threads."""
    return small("logistic", n=30_000, d=40)


@pytest.mark.parametrize("entry", ENTRY_POINTS)
@pytest.mark.parametrize("layout", ["C", "F", "csr", "csc"])
def test_the_same_bits_at_any_thread_count(large, entry, layout):
    X = LAYOUTS[layout](large.X)
    one, three = (answer(entry, X, large.y, n_threads=count) for count in (1, 3))
    assert one.tobytes() == three.tobytes()


@pytest.mark.parametrize(("penalty", "n", "d"), [("ridge", 3000, 300), ("l1", 200, 5000)])
def test_the_same_bits_with_many_coefficients(penalty, n, d):
    arguments = small("multinomial", penalty, n, d, extras=True).arguments()
    one, two = (aamd.solve_glm(**arguments, n_threads=count) for count in (1, 2))
    assert (one.x.tobytes(), one.fun, one.gap) == (two.x.tobytes(), two.fun, two.gap)


def test_python_threads_may_share_data_objectives_maps_and_penalties(large):
    X, y = large.X[:5000], large.y[:5000]
    objective = aamd.objectives.LeastSquares(X, y)
    shared = [
        {"penalty": aamd.penalties.Simplex()},
        {"penalty": aamd.penalties.GroupL1(50, np.arange(40) // 4)},
        {"mirror": aamd.mirrors.Quadratic(X.T @ X + 500 * np.eye(40))},
    ]
    tasks = [lambda entry=entry: answer(entry, X, y, n_threads=2) for entry in ENTRY_POINTS]
    tasks += [lambda s=s: aamd.minimize(objective, np.ones(40), tol=1e-4, **s).x for s in shared]
    expected = [task().tobytes() for task in tasks]
    with ThreadPoolExecutor(4) as pool:
        futures = [[pool.submit(task) for _ in range(3)] for task in tasks]
    assert [{f.result().tobytes() for f in row} for row in futures] == [{x} for x in expected]


@needs_posix
def test_solving_again_after_a_fork(run_python):
    code = """
        import os, signal
        import numpy as np
        import aamd

        rng = np.random.RandomState(0)
        X, y = rng.standard_normal((30_000, 40)), rng.randint(2, size=30_000)
        objective = aamd.objectives.Logistic(X, y, 0.1)

        def solve():
            model = aamd.solve_glm(X, y, "logistic", n_threads=2)
            return np.r_[model.x, aamd.minimize(objective, np.zeros(40), n_threads=2).x].tobytes()

        before = solve()
        if os.fork() == 0:
            signal.alarm(120)
            os._exit(solve() != before)
        print(os.wait()[1], solve() == before)
    """
    assert run_python(code) == "0 True"


@needs_posix
def test_ctrl_c(run_python):
    """The signal comes from a Python thread, so the solve must also have released the GIL.

    The delay is in CPU time, which a busy machine does not stretch. Left alone, each of these
    solves runs for many seconds.
    """
    code = """
        import signal, threading, time
        import numpy as np
        import aamd

        signal.signal(signal.SIGINT, signal.default_int_handler)
        rng = np.random.RandomState(0)
        X, y = rng.standard_normal((2500, 2000)) + 10 * rng.rand(2500, 1), rng.randint(2, size=2500)
        objective = aamd.objectives.LeastSquares(X, y)
        options = {"tol": 0, "n_threads": 2}
        draws = {"n_resamples": 10**5, "n_threads": 2}
        table = {"y": y, "x": X[:, 0], "g": np.arange(2500) % 10}
        aamd.glm_by("y ~ x", table, by="g")

        def interrupt(start):
            global sent
            while time.process_time() < start + 0.2:
                time.sleep(0.005)
            sent = time.process_time()
            signal.raise_signal(signal.SIGINT)

        for solve in (
            lambda: aamd.solve_logistic(X, y, 1e-9, **options),
            lambda: aamd.solve_lasso(X, y, 1e-3, **options),
            lambda: aamd.solve_glm(X, y, "huber", huber_delta=0.01, **options),
            lambda: aamd.glm_path(X, y, eps=1e-6, **options),
            lambda: aamd.minimize(objective, np.zeros(2000), method="aamd", **options),
            lambda: aamd.solve_glm(X[:, :9], y, "logistic", covariance="bootstrap", **draws),
            lambda: aamd.glm_by("y ~ x", table, by="g", covariance="bootstrap", **draws),
        ):
            threading.Thread(target=interrupt, args=(time.process_time(),)).start()
            try:
                solve()
            except KeyboardInterrupt:
                print(time.process_time() - sent)
        assert aamd.solve_lasso(np.eye(2), [3, 0], 1).success
    """
    delays = [float(line) for line in run_python(code).split()]
    assert len(delays) == 7
    assert max(delays) < 2 * 0.5  # Half a second on each of two threads.


def test_ctrl_c_ends_the_folds(run_python):
    code = """
        import signal, threading, time, numpy as np, aamd
        rng = np.random.default_rng(0)
        X, y = rng.standard_normal((300, 3000)), rng.standard_normal(300)

        def interrupt():
            while not any("ThreadPool" in thread.name for thread in threading.enumerate()):
                time.sleep(0.01)
            time.sleep(0.2)
            signal.raise_signal(signal.SIGINT)

        # The path on all rows stops at once, and without a tolerance the folds never would.
        def stop(_):
            raise StopIteration

        threading.Thread(target=interrupt).start()
        try:
            aamd.glm_cv(X, y, alphas=[1e-7], method="aamd", tol=0, max_iter=10**9, n_threads=2,
                        callback=stop)
        except KeyboardInterrupt:
            print([thread.name for thread in threading.enumerate() if "ThreadPool" in thread.name])
    """
    assert run_python(code) == "[]"
