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


def check_worked_analyses(**found):
    """The figures that its text quotes."""

    def p_values(table):
        return table.to_frame().p_value

    def interval(name, row, **options):
        return found[name].summary(**options).to_frame().loc[row, ["estimate", "lower", "upper"]]

    assert p_values(found["interactions"]).round(2).item() == 0.36
    assert interval("additive", "N").round(1).tolist() == [5.6, 2.1, 9.1]
    assert interval("additive", "K").estimate.round(1) == -4
    assert p_values(found["crossed"]).round(2).item() == 0.31
    assert round(found["spread"], 2) == 0.9
    assert found["rates"][0].round(1).tolist() == [9.5, 8.6, 10.4]
    assert found["rates"][1].round().tolist() == [36, 29, 44]
    assert found["taxes"].loc["estimate"].round(2).tolist() == [0.36, -0.64, -0.46]
    assert interval("controlled", "beertax").round(2).tolist() == [-0.46, -1.08, 0.16]
    assert p_values(found["controlled"].test("unemp", "log(income)")).round(10).item() == 2.5e-9
    assert p_values(found["doubts"])[["node4", "obstruct"]].round(3).tolist() == [0.011] * 2
    assert p_values(found["trial"].proportional_hazards(found["patients"])).GLOBAL.round(2) == 0.38
    ratios = interval("trial", "rx[T.Lev+5FU]", exponentiate=True)
    assert ratios.round(2).tolist() == [0.7, 0.55, 0.88]
    assert found["five_years"][:, 0, 0].round(2).tolist() == [0.61, 0.71]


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
    if page.stem == "worked-analyses":
        check_worked_analyses(**namespace)
