"""No table is misread in silence."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.support.tables import KINDS, shop

X, T = shop(120)
Y = T + np.random.RandomState(1).standard_normal(len(T))
DAYS = pd.Timestamp("2021-03-01") + pd.to_timedelta(np.arange(120) % 20, "D")
FITS = {
    "columns": lambda table: aamd.solve_glm(table, Y),
    "formula": lambda table: aamd.glm("y ~ .", with_target(table)),
}


def with_target(table):
    if isinstance(table, pd.DataFrame):
        return table.assign(y=Y)
    return (
        table.with_columns(y=Y) if hasattr(table, "with_columns") else table.append_column("y", [Y])
    )


def with_cell(cell):
    return [cell if i == 7 else str(i % 9) for i in range(120)]


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("cells", "what", "cell"),
    [
        (with_cell("n/a"), "numbers", "n/a"),
        (with_cell("1,5"), "numbers", "1,5"),
        (with_cell("12 %"), "numbers", "12 %"),
        ([f"{i % 4},5" for i in range(120)], "numbers", "0,5"),
        ([f"${i % 4},200.00" for i in range(120)], "numbers", r"\$"),
        (["-" if i % 4 else str(i) for i in range(120)], "numbers", "-"),
        ([f"{i % 30} kg" for i in range(120)], "units", "kg"),
        (DAYS.strftime("%Y-%m-%d"), "dates", "2021-03"),
        (DAYS.strftime("%d.%m.%Y %H:%M"), "dates", ".03.2021"),
        (DAYS.strftime("%m/%d/%y"), "dates", "03/"),
        (DAYS.strftime("%d-%b-%y"), "dates", "Mar-21"),
        (DAYS.strftime("%B %d, %Y"), "dates", "March"),
        ([f"customer {i % 115}" for i in range(120)], "identifier", "customer"),
    ],
)
def test_text_that_is_no_factor(fit, kind, cells, what, cell):
    table = X.assign(odd=list(cells))
    with pytest.raises(ValueError, match=f"column 'odd' looks like .*{what}.*{cell}.*categorical"):
        FITS[fit](KINDS[kind](table))
    forced = FITS[fit](KINDS[kind](table.astype({"odd": "category"})))
    assert sum(name.startswith("odd") for name in forced.names) == len(set(cells)) - 1


@pytest.mark.parametrize(
    "levels", [["36 months", "60 months"], ["18-25", "26-40"], ["May", "June"], ["A1", "B2"]]
)
def test_text_that_is_one(levels):
    assert aamd.solve_glm(X.assign(odd=levels * 60), Y).names[-1] == f"odd[{max(levels)}]"


def test_numbers_and_text_in_one_column():
    with pytest.raises(ValueError, match=r"column 'price' looks like numbers.*'\?'"):
        aamd.solve_glm(X.assign(price=X.price.astype(object).where(X.index != 3, "?")), Y)


@pytest.mark.parametrize("kind", KINDS)
def test_dates(kind):
    with pytest.raises(TypeError, match=r"column 'day' must hold.*Turn dates"):
        aamd.solve_glm(KINDS[kind](X.assign(day=DAYS)), Y)


@pytest.mark.parametrize("fit", FITS)
def test_levels_that_differ_in_case_or_spaces(fit):
    table = X.copy()
    table.loc[:5, "city"] = ["oslo"] * 3 + ["Lima "] * 3
    with pytest.raises(ValueError, match=r"'city'.*'Lima', 'Lima '.*'Oslo', 'oslo'"):
        FITS[fit](table)


@pytest.mark.parametrize(
    "twin", ["Sa\u0303o Paulo", "S\xe3o\xa0Paulo", "S\xe3o Paulo.", "\uff33\xe3o Paulo\0"]
)
def test_levels_that_only_look_the_same(twin):
    with pytest.raises(ValueError, match="column 'city' has labels that differ only"):
        aamd.solve_glm(X.assign(city=["S\xe3o Paulo", twin, "A+", "A-"] * 30), Y)


def test_a_target_with_one_odd_cell():
    with pytest.raises(TypeError, match=r"y\[7\] is '\(3\)'"):
        aamd.solve_glm(X, pd.Series(with_cell("(3)")))


@pytest.mark.parametrize("kind", ["pandas", "arrow"])
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("column", list(X))
def test_missing_cells(kind, fit, column):
    table = X.convert_dtypes()
    table.loc[17, column] = None
    with pytest.raises(ValueError, match=f"column '{column}' has a missing.* in row 17"):
        FITS[fit](KINDS[kind](table))
    with pytest.raises(ValueError, match=f"column '{column}' has a missing.* in row 17"):
        FITS[fit](X).predict(KINDS[kind](table))


def test_missing_cells_among_numbers_alone_and_blank_text():
    with pytest.raises(ValueError, match=r"column 'price' has a missing.* in row 4"):
        aamd.solve_glm(X[["items", "price"]].mask((X.index == 4)[:, None] & [False, True]), Y)
    with pytest.raises(ValueError, match="column 'city' has a missing value in row 4"):
        aamd.solve_glm(X.assign(city=X.city.where(X.index != 4, " ")), Y)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("kind", KINDS)
def test_prediction_goes_by_names(fit, kind):
    result = FITS[fit](X)
    rows = (X.city != "Accra").to_numpy()
    other = X.loc[rows, X.columns[::-1]].assign(note="1,5", day=DAYS[rows])
    other["size"] = other["size"].cat.reorder_categories(["unused", "large", "small", "medium"])
    other["city"] = other["city"].astype("category")
    assert_allclose(result.predict(KINDS[kind](other)), result.predict(X)[rows], rtol=1e-12)
    assert result.predict(KINDS[kind](other)[:0]).shape == (0,)


@pytest.mark.parametrize("fit", FITS)
def test_prediction_names_what_it_cannot_match(fit):
    result = FITS[fit](X)
    with pytest.raises(ValueError, match="lacks the column 'city'"):
        result.predict(X.drop(columns="city"))
    with pytest.raises(ValueError, match="column 'city' has the level 'Rome' in row 2"):
        result.predict(X.assign(city=X.city.where(X.index != 2, "Rome")))
    with pytest.raises(ValueError, match="column 'size' has the level 'unused'"):
        result.predict(X.assign(size="unused"))
    with pytest.raises(TypeError, match="column 'price' held numbers in the fit"):
        result.predict(X.assign(price="free"))
    with pytest.raises(TypeError, match="table"):
        result.predict(np.zeros((2, 5)))


@pytest.mark.parametrize("columns", [["price", "price"], ["price", "city", "price"]])
def test_repeated_names(columns):
    with pytest.raises(ValueError, match="'price' is repeated"):
        aamd.solve_glm(X[columns], Y)


def test_an_index_that_differs():
    with pytest.warns(UserWarning, match="index of y has other labels.*by position") as caught:
        result = aamd.solve_glm(X, pd.Series(Y, X.index + 1))
    assert caught[0].filename == __file__
    assert_allclose(result.x, aamd.solve_glm(X, pd.Series(Y)).x)


CSV = X.assign(y=Y).round(3).to_csv(index=False)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("\ufeff" + CSV.replace("\n", "\r\n") + "\r\n\r\n", None),
        (CSV.replace("True", "TRUE").replace("False", "FALSE"), None),
        (CSV + ",,,,,\n", "missing value in row 120"),
        (CSV + "Total,,,,,7\n", "missing value in row 120"),
        (CSV.replace("\n", ",\n"), "column 'Unnamed: 6' has a missing"),
        (CSV + CSV, "column 'price' looks like numbers held as text: it has the cell 'price'"),
        (
            X.assign(y=Y).round(3).to_csv(index=False, decimal=","),
            "column 'price' looks like numbers",
        ),
        (X.assign(y=Y).to_csv(index=False, sep=";"), "lacks the column 'y'"),
    ],
)
def test_saved_files(text, words):
    def fit(text):
        return aamd.glm("y ~ .", pd.read_csv(io.BytesIO(text.encode())))

    if words is None:
        assert_allclose(fit(text).x, fit(CSV).x)
    else:
        with pytest.raises(ValueError, match=words):
            fit(text)
