"""aamd needs only NumPy, SciPy and narwhals. Each test starts a fresh interpreter."""

import subprocess
import sys

import pytest

OPTIONAL = {
    "dask",
    "distributed",
    "formulaic",
    "matplotlib",
    "pandas",
    "polars",
    "sklearn",
    "tqdm",
}

SOLVES = """
import sys, aamd
X, y = [[0.0], [1.0], [2.0], [3.0]], [0, 1, 0, 1]
square = lambda x: (x @ x, 2 * x)
result = aamd.solve_glm(X, y, "logistic", alpha=0.1, history=True)
path = aamd.glm_path(X, y, n_alphas=3)
aamd.minimize(square, [1.0])
"""


def run(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)


def loaded_by(code):
    process = run(f"{SOLVES}\n{code}\nprint(*sys.modules)")
    assert process.returncode == 0, process.stderr
    return {*OPTIONAL, "narwhals", "scipy"} & set(process.stdout.split())


def test_public_names_are_listed_before_they_load():
    process = run(
        "import sys, aamd\n"
        "assert 'aamd._results' not in sys.modules and set(aamd.__all__) <= set(dir(aamd))\n"
        "from aamd import *\n"
        "for name in aamd.__all__: assert globals()[name].__name__.rpartition('.')[2] == name"
    )
    assert process.returncode == 0, process.stderr


def test_threads_may_race_to_the_first_use():
    process = run(
        "import aamd; from concurrent.futures import ThreadPoolExecutor\n"
        "with ThreadPoolExecutor(24) as pool:\n"
        "    assert all(pool.map(lambda name: getattr(aamd, name), aamd.__all__))"
    )
    assert process.returncode == 0, process.stderr


def test_solving_loads_no_optional_package():
    assert loaded_by("aamd.plot") == set()


def test_estimators_load_neither_dask_nor_a_display():
    loaded = loaded_by("aamd.linear_model.LogisticRegression().fit(X, y).predict(X)")
    assert "sklearn" in loaded
    assert not loaded & {"dask", "matplotlib", "tqdm"}


def test_tables_need_no_pandas():
    code = """
import polars
table = polars.DataFrame({"shop": list("abcd") * 9, "x": range(36)})
fit = aamd.solve_glm(table, ["no", "yes", "yes"] * 12, "binomial", covariance="model")
print(fit.summary(), fit.predict(table), aamd.glm_cv(table, range(36), n_alphas=3).predict(table))
"""
    hidden = OPTIONAL - {"polars"}
    process = run(f"import sys; sys.modules.update(dict.fromkeys({hidden}))\n{SOLVES}\n{code}")
    assert "shop[d]" in process.stdout, process.stderr


@pytest.mark.parametrize(
    ("code", "extra"),
    [
        ("aamd.linear_model", "sklearn"),
        ("from aamd.linear_model import Lasso", "sklearn"),
        ("aamd.plot.convergence(result)", "plot"),
        ("aamd.plot.path(path)", "plot"),
        ("aamd.glm('y ~ x', {'x': y, 'y': y})", "formula"),
        ("result.summary().to_frame()", "pandas"),
        ("aamd.solve_glm(X, y, verbose=True)", "progress"),
    ],
)
def test_a_missing_package_names_its_extra(code, extra):
    process = run(f"import sys; sys.modules.update(dict.fromkeys({OPTIONAL}))\n{SOLVES}\n{code}")
    last = process.stderr.splitlines()[-1]
    assert last.startswith("ImportError")
    assert f"aamd[{extra}]" in last
