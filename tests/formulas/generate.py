"""Seeded tables and formulas. Each formula has our spelling and R's, on the same data."""

from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

NAMES = [
    *("a b", "cost $", "cost %", "Petal.Length", "Petal", "yield", "class", "lambda", "in"),
    *("scale", "strata", "offset", "log", "C", "I", "np", "pd", "c", "T", "cc", "mean", "*", "^a$"),
    *("0", "1", "1st", "x:y", "a+b", "(n)", "it's", "größe", "µ", "名前", "_column_0", "Intercept"),
]
LEVELS = ["__other__", "T.a", "a]", "a, b", "x:y", "é", "a1", "NA", "None", "(b", "q's", "Z", "m n"]

# Each is {our spelling} or (ours, R's). The fields are columns, and g0, g1, ... are g's levels.
NUMBERS = [
    *["{x}", "{z}", "{age}", "{k}"] * 4,
    *("log({x})", "log({x}, 2)", "sqrt({age})", "exp({z} / 3)", "abs({z})", "scale({z})"),
    *("I({age}^2 / 1000)", "I({x} + {z}^2)", "I(-{z}^2)", "I(({x} - {z})^2)", "I(2^-{k})"),
    *("I({f} + {e})", "I({f} - {e} * {z})", "I(({k} == 1) + ({z} > 0))", "I(2 * {age} %% 7)"),
    *("ifelse({f}, {x}, {z})", "ifelse(is.na({z}), 0, {z})", "pmax({x} - 2, 0)"),
    *("I({x} - mean({x}, na.rm = TRUE))", "scale(scale({x})^2)", "as.numeric({o})"),
    *("poly({x}, 2)", "poly({z}, 2, raw = TRUE)", "bs({x}, df = 4)", "ns({z}, df = 3)"),
    *("bs({z}, knots = c(0.3, -0.2), degree = 1)", "ns({x}, knots = 2, Boundary.knots = c(1, 3))"),
    ("I({age}**2 / 1000)", "I({age}^2 / 1000)"),
    ("np.log({x})", "log({x})"),
    ("{{{x} * {z}}}", "I({x} * {z})"),
    ("np.maximum({x} - knots[0], 0)", "pmax({x} - 2, 0)"),
    ("np.exp({f})", "exp({f})"),
    ("{g}.map({{{g0}: 1, {g1}: 2, {g2}: 5}})", "c(1, 2, 5)[{g}]"),
    ("{z}.clip(-1, 1)", "pmin(pmax({z}, -1), 1)"),
    ("halved({x})", "I({x} / 2)"),
]
FACTORS = [
    *["{g}", "{h}", "{o}"] * 5,
    *("factor({k})", "as.factor({f})", "relevel({g}, ref = {g1})", "relevel(factor({k}), '2')"),
    *("cut({x}, c(0, 1.5, 2.5, Inf))", "cut({z}, 3)", "cut({z}, -2:2, right = FALSE)"),
    *("ifelse({z} > 0, 'up', 'down')", "factor({k}, levels = 0:2)", "interaction({h}, {e})"),
    ("C({k})", "factor({k})"),
    ("C({g}, Sum)", "{g}"),
    ("C({o}, contr.poly)", "{o}"),
    ("C({g}, Treatment({g2}))", "{g}"),
    ("C({age} // 30)", "factor({age} %/% 30)"),
    ("pd.cut({x}, [1, 2, 3])", "cut({x}, 1:3)"),
    ("np.where({z} > 0, 'up', 'down')", "ifelse({z} > 0, 'up', 'down')"),
]
BOOLEANS = [
    *("{f}", "{e}", "I({z} > 0)", "I({g} == {g0})", "I({o} > {o0})", "I({k} %in% c(1, 3))"),
    *("I({z} > 0 & {x} < 2)", "I(!{f} | {k} == 0)", "I({g} %in% c({g0}, {g2}))", "I({f} == TRUE)"),
    ("I({f} ^ {e})", "xor({f}, {e})"),
    ("I(~{f} & ({z} > 0))", "I(!{f} & {z} > 0)"),
    ("{g}.isin([{g1}])", "I({g} == {g1})"),
]
SHAPES = [
    *("{}", "{}", "{}", "{} + {}", "{} * {}", "{} * {}", "{}:{}", "{} / {}", "{} %in% {}"),
    *("({} + {}) * {}", "({} + {} + {})^2", "({} + {}) / {}", "{}:{}:{}", "{0} * {1} - {0}"),
]
LEFT = {
    "gaussian": ["{y}", "{y} - {w}", "{y}^2", "1 / {y}", "log({y})", "{y} / {w}", "{y} + {w}"],
    "poisson": ["{n}"],
    "quasipoisson": ["{n}", "{n} / {w}"],
    "gamma": ["{y}"],
    "binomial": ["cbind({s}, {n} - {s} + 1)", "cbind(yes = {s}, no = {n})"],
    "quasibinomial": ["cbind({s}, {n})", "{s} / ({n} + {s})"],
    "cox": ["Surv({y}, {d})", "Surv({y}, {d} + 1)", "Surv({y} - {w}, event = {d}, time2 = {y})"],
}
LEARNING = ("bs(", "ns(", "poly(", "cut({z}, 3)", "mean(", "scale(")


@dataclass
class Case:
    """The table has short names, and a factor's cells are the places of their `levels`."""

    seed: int
    table: pd.DataFrame
    levels: dict
    family: str
    ours: str
    theirs: str
    arguments: dict = field(default_factory=dict)  # Each names a column.
    covariance: str = "model"

    def formula(self, names):
        def quoted(name):
            is_bare = name.replace(".", "_").isidentifier() and name not in ("in", "np", "pd")
            return name if is_bare else f"`{name}`"

        labels = {f"{k}{j}": repr(x) for k, own in self.levels.items() for j, x in enumerate(own)}
        return self.ours.format(**{k: quoted(name) for k, name in names.items()}, **labels)

    @property
    def formula_in_r(self):
        labels = {f"{k}{j}": f"'{j}'" for k in self.levels for j in range(3)}
        return self.theirs.format(**{name: name for name in self.table}, **labels)


def _table(rng):
    n = int(rng.integers(120, 260))
    table = pd.DataFrame(
        {
            "x": rng.uniform(0.5, 3.5, n).astype(np.float32).astype(float),
            "z": rng.standard_normal(n).round(6),
            "age": rng.integers(18, 90, n),
            "k": rng.integers(0, 4, n),
            "g": rng.integers(0, 3, n),
            "h": rng.integers(0, 2, n),
            "o": rng.choice(3, n, p=[0.3, 0.5, 0.2]),
            "f": rng.random(n) < 0.5,
            "e": rng.random(n) < 0.4,
            "w": rng.uniform(0.5, 2, n),
            "r": rng.integers(1, 4, n),
            "id": 10**17 + rng.integers(0, 25, n),
            "d": rng.random(n) < 0.85,
        }
    )
    t = 0.2 * table.z + 0.2 * (table.g == 1) - 0.1 * table.x
    table["y"] = rng.gamma(8, np.exp(t) / 8)
    table["n"] = 12 + rng.poisson(8 * np.exp(t))
    table["s"] = 1 + rng.binomial(10, 1 / (1 + np.exp(-t)), n)
    table = table.astype(object)
    for name in rng.choice(table.columns, rng.choice([0, 0, 1, 3]), replace=False):
        table.loc[rng.choice(n, 4), name] = None
    return table


def _spellings(rng, choices):
    choice = choices[rng.integers(len(choices))]
    return (choice, choice) if isinstance(choice, str) else choice


def _right(rng, is_cox):
    # Variables may recur across terms, but two that are one variable in R alone may not meet.
    kinds = (NUMBERS, FACTORS, BOOLEANS)
    drawn = [_spellings(rng, kinds[rng.choice(3, p=[0.45, 0.43, 0.12])]) for _ in range(12)]
    pool = list({theirs: (ours, theirs) for ours, theirs in drawn}.values())[:5]
    parts = []
    for _ in range(rng.integers(1, 3 if is_cox else 4)):
        shape = SHAPES[rng.integers(7 if is_cox else len(SHAPES))]
        chosen = [pool[j] for j in rng.choice(len(pool), 3, replace=len(pool) < 3)]
        parts.append([shape.format(*side) for side in zip(*chosen, strict=True)])
    extras = ["offset(log({w}))", "offset(scale({z}) / 10)"]
    extras += ["strata({h})", "{z} * strata({h})", "strata({e}, {h})"] if is_cox else ["0", "1"]
    parts += [[extra] * 2 for extra in extras if rng.random() < 0.12][:2]
    ending = " - 1" * (rng.random() < 0.08)
    return [" + ".join(side) + ending for side in zip(*parts, strict=True)]


def draw(seed):
    rng = np.random.default_rng(seed)
    table = _table(rng)
    levels = {k: rng.choice(LEVELS, 2 + (k != "h"), replace=False).tolist() for k in "gho"}
    levels |= {k: sorted(levels[k]) for k in "gh"}
    family = str(rng.choice([*LEFT, "gaussian", "gaussian"]))
    left = str(rng.choice(LEFT[family]))
    ours, theirs = _right(rng, family == "cox")
    case = Case(seed, table, levels, family, f"{left} ~ {ours}", f"{left} ~ {theirs}")
    if rng.random() < 0.3:
        case.arguments["weights"] = "r" if family == "binomial" else "w"
    # R's repeated rows would move the knots, and are Efron's ties.
    if rng.random() < 0.3 and family != "cox" and not any(call in ours for call in LEARNING):
        case.arguments["sample_weight"] = "r"
    # sandwich takes the expected information, which for the gamma family is not the observed.
    if rng.random() < 0.35 and family != "gamma":
        case.covariance = "robust"
        case.arguments |= {"clusters": "id"} if rng.random() < 0.5 else {}
    return case


def draw_names(case, rng):
    odd = rng.choice(NAMES, len(case.table.columns), replace=False).tolist()
    return {k: name if rng.random() < 0.6 else k for k, name in zip(case.table, odd, strict=True)}


def _arrow_column(case, name, rng):
    cells = case.table[name].tolist()
    if name in case.levels:
        levels = pa.array(case.levels[name])
        coded = pa.DictionaryArray.from_arrays(pa.array(cells, pa.int8()), levels, ordered=True)
        return coded if name == "o" or rng.random() < 0.4 else coded.dictionary_decode()
    if name in "fed":
        return pa.array(cells, pa.bool_())
    if name in ("z", "w", "y", "x"):
        return pa.array(cells, pa.float32() if name == "x" and rng.random() < 0.5 else pa.float64())
    if rng.random() < 0.1:
        return pa.array([x if x is None else Decimal(x) for x in cells], pa.decimal128(30, 2))
    small = [pa.int8(), pa.uint8(), pa.int16(), pa.float32(), pa.float64()] * (name != "id")
    return pa.array(cells, [pa.int64(), pa.uint64(), *small][rng.integers(2 + len(small))])


def _pandas_column(column, rng, is_ordered):
    form = rng.integers(4)
    if form == 0:
        return pd.Series(column, dtype=pd.ArrowDtype(column.type))
    if pa.types.is_dictionary(column.type) and (is_ordered or form == 1):
        return column.to_pandas()
    if form == 1 or pa.types.is_dictionary(column.type):
        return pd.Series(column.to_pylist(), dtype=object)
    if form == 2 or (column.null_count and str(column.type).endswith("int64")):
        is_decimal = pa.types.is_decimal(column.type)
        return (
            pd.Series(column.to_pylist(), dtype=object)
            if is_decimal
            else pd.Series(pd.array(column.to_pylist()))
        )
    return column.to_pandas()


def dress(case, names, rng, library=None):
    """The table under these names, with its columns in any order and of any dtypes."""
    order = rng.permutation(case.table.columns).tolist()
    columns = {k: _arrow_column(case, k, rng) for k in order}
    library = library or rng.choice(["pandas", "pandas", "polars", "arrow"])
    if library == "pandas":
        return pd.DataFrame({names[k]: _pandas_column(columns[k], rng, k == "o") for k in order})
    if library == "arrow":
        table = pa.table({names[k]: columns[k] for k in order})
        return pa.concat_tables([table.slice(0, 50), table.slice(50)])
    series = {k: pl.Series(names[k], columns[k].to_pylist(), pl.Enum(case.levels[k])) for k in "o"}
    return pl.DataFrame(
        [series[k] if k in series else pl.Series(names[k], columns[k]) for k in order]
    )


def garble(formula, rng):
    """With a slip of the hand."""
    place = rng.integers(len(formula))
    slip = rng.choice(["", "", *"()[]{}+-*/:^|~,.`'$=!% 01a"])
    return formula[:place] + slip + formula[place + rng.integers(2) + (slip == "") :]
