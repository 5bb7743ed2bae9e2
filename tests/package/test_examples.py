"""Runs the examples, and the Python blocks of the README and the manual."""

import re
import runpy
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```python *\n(.*?)^ *```", re.DOTALL | re.MULTILINE)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def check_grid_search(best, X_test, y_test, **_):
    assert best.score(X_test, y_test) > 0.93


def check_custom_mirror(objective, result, **_):
    assert np.abs(objective(result.x)[1]).max() <= 1e-6
    assert result.gap < 1e-9


def check_autodiff(result, **_):
    assert_allclose(result.x, [2, -1, 0.5] + [0] * 7, atol=0.05)


@pytest.mark.parametrize("file", sorted((ROOT / "examples").glob("*.py")), ids=lambda f: f.stem)
def test_example(file):
    variables = runpy.run_path(str(file), run_name="__main__")
    if check := globals().get(f"check_{file.stem}"):
        check(**variables)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    text = page.read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        # The padding makes a traceback point at the line of the page.
        padding = "\n" * text.count("\n", 0, block.start(1))
        exec(compile(padding + textwrap.dedent(block[1]), str(page), "exec"), namespace)
