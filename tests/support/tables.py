"""A small table with every kind of column, and its indicators made by pandas."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa

SIZES = ["small", "medium", "large", "unused"]
KINDS = {"pandas": lambda table: table, "polars": lambda table: to_polars(table), "arrow": pa.table}


def to_polars(table):
    enums = {
        name: pl.Enum(list(column.cat.categories))
        for name, column in table.items()
        if column.dtype == "category"
    }
    return pl.DataFrame(table.to_dict("list"), schema_overrides=enums)


def shop(n=400, seed=0):
    """X, and a linear predictor to draw targets from."""
    rng = np.random.RandomState(seed)
    X = pd.DataFrame(
        {
            "price": rng.gamma(2, 1, n),
            "city": rng.choice(["Oslo", "Lima", "Accra", "Pune", "Kyiv"], n),
            "items": rng.randint(1, 6, n),
            "size": pd.Categorical(rng.choice(SIZES[:3], n), SIZES),
            "member": rng.random_sample(n) < 0.4,
        }
    )
    t = 0.3 * X.price - 0.5 * (X.city == "Lima") + 0.4 * (X["size"] == "large") - 0.2 * X["items"]
    return X, t.to_numpy()


def indicators(X, drop):
    """The design as an array, and its names."""
    columns = {}
    for name, column in X.items():
        if column.dtype.kind in "biuf":
            columns[name] = column
        else:
            levels = column.astype("category").cat.remove_unused_categories().cat.categories
            columns |= {f"{name}[{level}]": column == level for level in levels[int(drop) :]}
    return np.array(pd.DataFrame(columns), dtype=float), list(columns)
