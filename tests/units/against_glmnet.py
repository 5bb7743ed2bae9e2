"""Cross-validation on real tables beside cv.glmnet: both at their defaults, on the same folds."""

import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import aamd
from bench import r
from tests.support import real_tables
from tests.sweep import table_names

# glmnet mixes the two penalties for a y of variance 1, and we for y as it is given.
SETTINGS = {"ridge": (0.0,), "LASSO": (1.0,), "elastic net": (0.5,), "with y / sd": (0.5, True)}
_CODE = """
results <- list()
for (k in seq_along(families <- strsplit(kinds, " ")[[1]])) {
  d <- as.matrix(read.csv(file.path(folder, k)))
  results[[paste0("scores", k)]] <- sapply(ratios, function(a) tryCatch(
    min(suppressWarnings(cv.glmnet(d[, -1], d[, 1], family = families[k], alpha = a,
                                   foldid = (seq_len(nrow(d)) - 1) %% 10 + 1))$cvm),
    error = function(e) NA))
}
results
"""


@dataclass
class Model:
    name: str
    table: pd.DataFrame  # y, and then v0, v1, ...
    family: str

    @classmethod
    def of(cls, name):
        """One target of a table with 50 to 5,000 rows and 3 to 100 columns of a matrix, or None."""
        table, rng = real_tables.load(name), np.random.default_rng(list(name.encode()))
        table = table.loc[:, table.nunique() > 1]
        targets = [c for c in table if table[c].nunique() == 2 or real_tables.is_numeric(table[c])]
        if not targets or not 50 <= len(table) <= 5000:
            return None
        table = table.iloc[rng.permutation(len(table))].reset_index(drop=True)
        y = table.pop(targets[rng.integers(len(targets))])
        table.columns = [f"v{j}" for j in range(table.shape[1])]
        for c in table:
            if not real_tables.is_numeric(table[c]):
                table[c] = pd.Categorical(table[c].factorize()[0])
        if not table.shape[1] or not 3 <= pd.get_dummies(table).shape[1] <= 100:
            return None
        if y.nunique() == 2:
            y = 1.0 * (y == y[0])
            return (
                cls(name, table.assign(y=y), "binomial") if 15 <= y.sum() <= len(y) - 15 else None
            )
        is_count = (y >= 0).all() and (y % 1 == 0).all() and y.median() < 20 and (y > 0).sum() >= 15
        return cls(name, table.assign(y=1.0 * y), "poisson" if is_count else "gaussian")

    def score(self, l1_ratio, rescaled=False):
        unit = self.table.y.std(ddof=0) if rescaled and self.family == "gaussian" else 1
        table = self.table.assign(y=self.table.y / unit)
        with warnings.catch_warnings():
            warnings.simplefilter("error", aamd.ConvergenceWarning)
            folds = np.arange(len(self.table)) % 10
            cv = aamd.glm_cv("y ~ .", table, self.family, l1_ratio=l1_ratio, cv=folds)
        return np.nanmin(cv.mean) * unit**2


def models(first, count):
    """The tables come in a fixed random order."""
    names = np.random.default_rng(0).permutation(table_names())[first:]
    found = []
    for name in names:
        if len(found) == count:
            break
        found += filter(None, [Model.of(str(name))])
    return found


def score_ratios(chosen):
    """Our best held-out deviance over glmnet's, which gets every level as its makeX gives them."""
    with tempfile.TemporaryDirectory() as folder:
        for k, model in enumerate(chosen, 1):
            X = pd.get_dummies(model.table.drop(columns="y")).astype(float)
            pd.concat([model.table.y, X], axis=1).to_csv(Path(folder, str(k)), index=False)
        kinds = " ".join(model.family for model in chosen)
        theirs = r.run(_CODE, ["glmnet"], folder=folder, kinds=kinds, ratios=[0, 1, 0.5]).value
    rows = {
        (model.name, model.family): [model.score(*own) for own in SETTINGS.values()]
        / theirs[f"scores{k}"][[0, 1, 2, 2]]
        for k, model in enumerate(chosen, 1)
    }
    return pd.DataFrame(rows, index=[*SETTINGS]).T
