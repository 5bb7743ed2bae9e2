"""Memory: no leaks, no copies of the data, and clear errors for what cannot fit."""

import sys
import textwrap

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

PRELUDE = """
import resource, time
import numpy as np
import aamd

rng = np.random.RandomState(0)

def megabytes(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024

def cap(spare):
    limit = int((megabytes("VmSize") + spare) * 2**20)
    resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
"""


@pytest.fixture
def run(run_python):
    return lambda code: run_python(PRELUDE + textwrap.dedent(code), OMP_NUM_THREADS="1")


def test_flat_over_repeated_solves_and_exceptions(run):
    """Leaking as little as 64 bytes in each of the 10,000 calls of either kind would show."""
    code = """
        X, y = rng.standard_normal((20, 3)), np.arange(20) % 2

        class Failing:
            def value(self, x):
                return 0.0

            def prox(self, *arguments):
                raise KeyError(np.ones(100))

            gradient = conjugate_gradient = prox

        def bowl(x):
            return x @ x, 2 * x

        fail = Failing().prox
        solves = [
            lambda: aamd.solve_logistic(X.copy(), y, 0.1, history=True),
            lambda: aamd.solve_lasso(X.copy(), y, 0.1, callback=lambda iterate: None),
            lambda: aamd.solve_glm(X.copy(), y, "multinomial", alpha=0.1),
            lambda: aamd.glm_path(X.copy(), y, n_alphas=2),
            lambda: aamd.minimize(bowl, X[0], mirror=aamd.mirrors.Diagonal([2, 2, 2])),
        ]
        failures = [
            lambda: aamd.minimize(fail, X[0]),
            lambda: aamd.minimize(bowl, X[0], penalty=Failing()),
            lambda: aamd.minimize(bowl, X[0], mirror=Failing()),
            lambda: aamd.solve_glm(X.copy(), y, callback=fail),
            lambda: aamd.glm_path(X.copy(), y, callback=fail),
        ]

        def repeat(rounds):
            for _ in range(rounds):
                for solve, failure in zip(solves, failures):
                    solve()
                    try:
                        failure()
                    except KeyError:
                        continue
                    raise AssertionError("the exception was lost")
            return megabytes("VmRSS")

        before = repeat(200)
        print(repeat(2000) - before)
    """
    assert float(run(code)) < 0.5


@pytest.mark.parametrize("layout", ["C float64", "F float32", "csr float32", "csc float64"])
def test_the_matrix_is_not_copied(run, layout):
    order, dtype = layout.split()
    code = f"""
        n, d = 40_000, 200
        values = np.random.default_rng(0).random(n * d, dtype="{dtype}")
        values -= 0.5
        if "{order}" in "CF":
            X = values.reshape((n, d), order="{order}")
        else:
            from scipy import sparse

            lines, length = (n, d) if "{order}" == "csr" else (d, n)
            indices = np.tile(np.arange(length, dtype="i4"), lines)
            starts = length * np.arange(lines + 1, dtype="i4")
            X = sparse.{order}_matrix((values, indices, starts), shape=(n, d))
        y = (X @ np.eye(d, dtype="{dtype}")[0] > rng.standard_normal(n)) * 1.0
        before = megabytes("VmRSS")
        aamd.solve_logistic(X, y, 0.1)
        aamd.solve_glm(X, y, "logistic", alpha=1e-3)
        aamd.solve_lasso(X, y, 200)
        aamd.glm_path(X, y, n_alphas=3, eps=0.5)
        aamd.objectives.LeastSquares(X, y)(np.ones(d))
        size = values.nbytes + (0 if "{order}" in "CF" else indices.nbytes)
        print((megabytes("VmHWM") - before) * 2**20 / size)
    """
    assert float(run(code)) < 0.5  # A copy of the values alone would be at least that.


@pytest.mark.parametrize(
    ("n", "d", "classes", "arguments"),
    [
        (3000, 200_000, 2, "'logistic', alpha=1e-4"),
        (3000, 200_000, 2, "'logistic', alpha=2e-4, l1_ratio=1"),
        (3000, 100_000, 2, "'gaussian'"),
        (1000, 300, 200, "'multinomial', alpha=1e-2"),
    ],
)
def test_sizes_at_which_no_dense_hessian_or_dense_matrix_fits(run, n, d, classes, arguments):
    code = f"""
        from scipy import sparse

        columns = rng.randint({d}, size=10 * {n})
        X = sparse.csr_matrix((rng.rand(10 * {n}), columns, 10 * np.arange({n} + 1)), ({n}, {d}))
        cap(500)
        print(aamd.solve_glm(X, np.arange({n}) % {classes}, {arguments}).status)
    """
    assert run(code) == "converged"


REQUESTS = {
    "sparse width": "aamd.solve_glm(wide(2**31 - 1), y, alpha=1)",
    "sparse width, paper": "aamd.solve_lasso(wide(10**9), y, 1)",
    "sparse width, objective": "aamd.objectives.LeastSquares(wide(10**9), y)",
    "sparse width beyond 32 bits": "aamd.solve_logistic(wide(2**40), y, 0.1)",
    "sparse height": "aamd.solve_glm(sparse.coo_matrix((10**10, 2)), y)",
    "class count": "aamd.solve_glm(wide(10**5), y * 999_999, 'multinomial', fit_intercept=False)",
    "n_alphas": "aamd.glm_path(np.eye(2), y, n_alphas=10**12)",
    "n_alphas beyond 64 bits": "aamd.glm_path(np.eye(2), y, n_alphas=10**30)",
    "a path's results": "aamd.glm_path(wide(10**5), y, n_alphas=10**6)",
}


@pytest.mark.parametrize("name", REQUESTS)
def test_a_request_that_cannot_fit(run, name):
    """It is refused before memory fills up, in words that name what is too large."""
    code = f"""
        from scipy import sparse

        def wide(d):
            return sparse.csr_matrix(([1.0, 2.0], [0, 1], [0, 1, 2]), shape=(2, d))

        y = np.array([0, 1])
        cap(600)
        before = megabytes("VmHWM")
        try:
            {REQUESTS[name]}
        except (MemoryError, ValueError) as error:
            print(megabytes("VmHWM") - before, error)
    """
    grown, message = run(code).split(" ", 1)
    assert float(grown) < 200
    assert any(word in message for word in ("feature", "column", "row", "class", "alpha")), message


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_importing_changes_nothing_in_the_allocator(run_python):
    code = """
        import numpy as np
        {}
        def resident():
            return int(open("/proc/self/statm").read().split()[1]) * 4096

        before = resident()
        arrays = [np.ones(250_000) for _ in range(200)]
        last = np.ones(20_000)
        del arrays
        print(resident() - before)
    """
    alone, beside = (int(run_python(code.format(line))) for line in ("", "import aamd"))
    assert beside < alone + 20e6
