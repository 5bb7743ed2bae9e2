"""The C++ baselines are at full strength: right constants, right iterates, known rates."""

import os
import subprocess
import sys

import accbpg
import numpy as np
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import expit
from sklearn.linear_model import Lasso

import aamd
from bench.paper import native, tables

MU = 0.1
RATIO = 0.1


@pytest.fixture(scope="module")
def program():
    return native.binary().resolve()


class Case:
    """A problem in NumPy, with the interface of accbpg's smooth functions."""

    lam = 0.0

    def __init__(self, outcome, x0):
        self.outcome, self.x0 = outcome, x0
        self.scale = self.total(x0) - outcome.optimum

    def __call__(self, x):
        return self.func_grad(x)[0]

    def gradient(self, x):
        return self.func_grad(x)[1]

    def total(self, x):
        return self(x) + self.lam * np.abs(x).sum()

    def excess(self, method):
        """F - F* after steps 1, 2, ..., and those numbers."""
        error = self.outcome.runs[method].error[1:]
        return self.scale * error, np.arange(1, len(error) + 1)

    def assert_follows(self, method, values):
        """`values` is F after steps 1, 2, ..."""
        excess, _ = self.excess(method)
        count = min(len(excess), len(values))
        assert count >= 10
        expected = np.array(values[:count]) - self.outcome.optimum
        np.testing.assert_allclose(excess[:count], expected, rtol=1e-7, atol=1e-12 * self.scale)


class Logistic(Case):
    def __init__(self, program):
        outcome = native.run(program, "logistic", size=300, mu=MU, target=1e-10)
        self.A, self.b = outcome.table[:, :-1], outcome.table[:, -1]
        super().__init__(outcome, np.zeros(self.A.shape[1]))
        options = {"gtol": 1e-10, "ftol": 0}
        self.solution = minimize(
            self.func_grad, self.x0, jac=True, method="L-BFGS-B", options=options
        ).x

    def func_grad(self, x):
        margins = self.b * (self.A @ x)
        value = (1 - MU) * np.logaddexp(0, -margins).mean() + MU * self.phi(x)
        slopes = -self.b * expit(-margins) / len(margins)
        return value, (1 - MU) * slopes @ self.A + MU * np.tanh(x / 2)

    @staticmethod
    def phi(x):
        return (2 * np.logaddexp(0, x) - x).sum()


class LassoCase(Case):
    def __init__(self, program):
        outcome = native.run(program, "lasso", size=20, ratio=RATIO, evaluations=600)
        self.A, self.b = outcome.table[:, :-1], outcome.table[:, -1]
        self.lam = RATIO * np.abs(self.b @ self.A).max()
        super().__init__(outcome, np.zeros(self.A.shape[1]))
        peer = Lasso(self.lam / len(self.b), fit_intercept=False, tol=1e-14, max_iter=100_000)
        self.solution = peer.fit(self.A, self.b).coef_
        self.kernel = DiagonalKernel((self.A**2).sum(axis=0), self.lam)

    def func_grad(self, x):
        residual = self.A @ x - self.b
        return residual @ residual / 2, residual @ self.A


class Quartic(Case):
    def __init__(self, program):
        outcome = native.run(program, "quartic", size=100, evaluations=400)
        self.matrices = np.split(outcome.table[:-1], 3)
        super().__init__(outcome, outcome.table[-1])
        self.solution = np.zeros_like(self.x0)
        self.kernel = QuarticKernel()

    def func_grad(self, x):
        value, gradient = 0, 0
        for power, matrix in zip((4, 3, 2), self.matrices, strict=True):
            image = matrix @ x
            norm = np.linalg.norm(image)
            value, gradient = (
                value + norm**power / power,
                gradient + norm ** (power - 2) * image @ matrix,
            )
        return value, gradient


class Kernel(accbpg.LegendreFunction):
    def divergence(self, x, y):
        return self(x) - self(y) - self.gradient(y) @ (x - y)


class DiagonalKernel(Kernel):
    def __init__(self, d, lam):
        self.d, self.lam = d, lam

    def __call__(self, x):
        return self.d @ x**2 / 2

    def extra_Psi(self, x):
        return self.lam * np.abs(x).sum()

    def gradient(self, x):
        return self.d * x

    def prox_map(self, g, L):
        return (np.clip(g, -self.lam, self.lam) - g) / (L * self.d)


class QuarticKernel(Kernel):
    def __call__(self, x):
        return (x @ x) ** 2 / 4 + x @ x / 2

    def gradient(self, x):
        return (1 + x @ x) * x

    def prox_map(self, g, L):
        length = np.linalg.norm(g) / L
        radius = brentq(lambda r: r**3 + r - length, 0, length, xtol=1e-300)
        return -g / (L * (1 + radius**2))


@pytest.fixture(scope="module")
def logistic(program):
    return Logistic(program)


@pytest.fixture(scope="module")
def lasso(program):
    return LassoCase(program)


@pytest.fixture(scope="module")
def quartic(program):
    return Quartic(program)


@pytest.fixture
def case(request):
    return request.getfixturevalue(request.param)


def on(*names):
    return pytest.mark.parametrize("case", names, indirect=True)


every_case = on("logistic", "lasso", "quartic")
bregman_cases = on("lasso", "quartic")


@every_case
def test_optimum_agrees_with_an_independent_solver(case):
    assert abs(case.total(case.solution) - case.outcome.optimum) <= 1e-12 * case.scale
    assert all(trace.error.min() >= -1e-12 for trace in case.outcome.runs.values())


def test_constants(logistic, lasso, quartic):
    def norm(matrix):
        return np.linalg.norm(matrix, 2)

    def close(value):
        return pytest.approx(value, rel=1e-9)

    A = logistic.A
    assert logistic.outcome.euclidean_L == close((1 - MU) * norm(A) ** 2 / (4 * len(A)) + MU / 2)
    assert logistic.outcome.dual_L == close((A**2).sum(axis=1).max())
    assert lasso.outcome.euclidean_L == close(norm(lasso.A) ** 2)
    assert lasso.outcome.relative_L == close(norm(lasso.A / np.sqrt(lasso.kernel.d)) ** 2)
    a, b, c = map(norm, quartic.matrices)
    L = 3 * a**4 + 2 * b**3 + c**2
    assert quartic.outcome.relative_L == close(L)
    assert quartic.outcome.euclidean_L == close(L * quartic.x0 @ quartic.x0)


@every_case
@pytest.mark.parametrize("method", ["nag", "nag-restart"])
def test_nag_takes_the_textbook_steps(case, method):
    euclidean, L = DiagonalKernel(1, case.lam), case.outcome.euclidean_L
    x, y, t, values = case.x0, case.x0, 1, []
    for _ in range(100):
        last, x = x, euclidean.div_prox_map(y, case.gradient(y), L)
        if method == "nag-restart" and (y - x) @ (x - last) > 0:
            t = 1
        t, last_t = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        y = x + (last_t - 1) / t * (x - last)
        values.append(case.total(x))
    case.assert_follows(method, values)


@every_case
def test_nag_rate(case):
    excess, k = case.excess("nag")
    radius = np.linalg.norm(case.x0 - case.solution)
    assert (excess <= 2 * case.outcome.euclidean_L * radius**2 / (k + 1) ** 2).all()


@bregman_cases
def test_mirror_descent_matches_accbpg(case):
    L = case.outcome.relative_L
    _, values, *_ = accbpg.BPG(case, case.kernel, L, case.x0, 200, linesearch=False, verbose=False)
    case.assert_follows("md", values[1:])


@bregman_cases
@pytest.mark.parametrize("method", ["abpg", "abpg-restart"])
def test_abpg_matches_accbpg(case, method):
    L, restart = case.outcome.relative_L, method == "abpg-restart"
    _, values, *_ = accbpg.ABPG(
        case, case.kernel, L, case.x0, 2, 300, restart=restart, verbose=False
    )
    case.assert_follows(method, values[1:])


@bregman_cases
def test_mirror_descent_and_abpg_rates(case):
    budget = case.outcome.relative_L * case.kernel.divergence(case.solution, case.x0)
    excess, k = case.excess("md")
    assert (excess <= budget / k).all()
    excess, k = case.excess("abpg")
    assert (excess <= 4 * budget / (k + 1) ** 2).all()


@pytest.mark.parametrize("method", ["anisopg", "anisopg-ls"])
def test_aniso_pg_steps_and_linear_rate(logistic, method):
    """Each step descends as the anisotropic inequality promises, and contracts by 1 - mu / L."""
    constants = logistic.outcome.runs[method].L[1:]
    x, values = logistic.x0, [logistic(logistic.x0)]
    for L in constants:
        direction = 2 * np.arctanh(logistic.gradient(x))
        x = x - direction / L
        values.append(logistic(x))
        promised = (logistic.phi(direction) - logistic.phi(0 * x)) / L
        assert values[-1] <= values[-2] - promised + 1e-13
    logistic.assert_follows(method, values[1:])
    excess, k = logistic.excess(method)
    assert (excess <= logistic.scale * (1 - MU / logistic.outcome.dual_L) ** k).all()
    assert excess[-1] <= 1e-10 * logistic.scale


def test_line_search_beats_the_global_constant(logistic):
    fixed, searched = (logistic.outcome.runs[method] for method in ("anisopg", "anisopg-ls"))
    assert (fixed.L[1:] == logistic.outcome.dual_L).all()
    assert searched.evaluations[-1] < fixed.evaluations[-1] / 2
    assert searched.backtracks[-1] < searched.evaluations[-1] / 3


@on("logistic", "quartic")  # On a quadratic, rounding decides a tie in the first backtrack.
def test_stand_in_is_the_euclidean_homotopy(case):
    with pytest.warns(aamd.ConvergenceWarning):
        result = aamd.minimize(
            case.func_grad, case.x0, method="aamd0", tol=0, max_iter=12, history=True
        )
    case.assert_follows("a2gd-stand-in", result.history["fun"])


@every_case
def test_stand_in_rate(case):
    """The theorem leaves its constant open, so the stand-in is held to NAG's."""
    excess, k = case.excess("a2gd-stand-in")
    radius = np.linalg.norm(case.x0 - case.solution)
    assert (excess <= 2 * case.outcome.euclidean_L * radius**2 / (k + 1) ** 2).all()


@every_case
def test_each_trial_costs_one_evaluation(case):
    for method, trace in case.outcome.runs.items():
        if method != "auto":
            steps = np.arange(len(trace.error))
            assert set(trace.evaluations - trace.backtracks - steps) <= {0, 1}, method


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "usage"),
        (["lasso", "sise=3"], "unknown argument sise"),
        (["quartic", "size=-1"], "size must be a positive number"),
        (["logistic", f"data={__file__}"], "is not two int64 sizes"),
    ],
)
def test_binary_explains_a_bad_command(program, words, message):
    result = subprocess.run([program, *words], capture_output=True, text=True)
    assert result.returncode > 0
    assert message in result.stderr


def test_fused_pass_command(program):
    output = subprocess.check_output([program, "pass", "rows=501", "cols=7", "repeats=1"])
    assert len(output.splitlines()) == 6


def test_small_run_needs_no_data_and_keeps_the_prose(program, tmp_path):
    page = tmp_path / "paper.md"
    page.write_text(f"before\n{tables.BEGIN}\nstale\n{tables.END}\nafter\n")
    environment = {**os.environ, "AAMD_DATA": "", "AAMD_BENCH_BINARY": str(program)}
    command = [sys.executable, "-m", "bench.paper", "--small", "--output", tmp_path]
    subprocess.run(command, cwd=native.ROOT, env=environment, check=True)

    text = page.read_text(encoding="utf-8")
    assert text.startswith("before\n") and text.endswith("after\n") and "stale" not in text
    for label in ("auto", "SciPy L-BFGS-B"):
        rows = [line for line in text.splitlines() if line.startswith(f"| {label} ")]
        assert len(rows) == 3
        assert all("yes" in row for row in rows)
    written = {path.stem for path in (tmp_path / "figures").iterdir()}
    assert written == {"logistic", "estimates", "quartic", "lasso"}
