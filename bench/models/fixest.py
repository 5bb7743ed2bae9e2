"""fixest on a table, timed inside R on the better of one and two threads."""

from typing import Any

import numpy as np
import pandas as pd

from bench import r
from bench.timing import Timed

_CODE = """
rows <- setNames(as.data.frame(cells), strsplit(names, " ")[[1]])
rows[is_whole > 0] <- lapply(rows[is_whole > 0], as.integer)
rows[is_text > 0] <- lapply(rows[is_text > 0], factor)
fit <- switch(family, gaussian = feols, poisson = fepois, \\(...) feglm(..., family = "logit"))
clocks <- sapply(1:2, \\(threads) {{
  found <<- timed(coeftable(fit({formula}, rows, nthreads = threads, notes = FALSE, warn = FALSE,
                                {arguments})))
  .clock
}})
.clock <- apply(clocks, 1, min)
found <- as.data.frame(found)
list(estimates = found$Estimate, groups = as.numeric(as.character(found$sample)),
     columns = match(found$coefficient, names(rows)) - 1)
"""


def coefficients(formula: str, table: Any, family: str, arguments: str) -> Timed:
    """The `estimates` of its table of coefficients, and with `split` their groups and columns."""
    kinds = np.array([own.kind for own in table.dtypes])
    is_text = ~np.isin(kinds, [*"biuf"])
    columns = [
        pd.factorize(table[name], sort=True)[0] if text else table[name]
        for name, text in zip(table, is_text, strict=True)
    ]
    is_whole = [
        kind in "iu" and np.abs(own).max() < 2**31 for kind, own in zip(kinds, columns, strict=True)
    ]
    return r.run(
        _CODE.format(formula=formula, arguments=arguments),
        ["fixest"],
        cells=np.column_stack(columns),
        names=" ".join(table),
        is_text=is_text,
        is_whole=is_whole,
        family=family,
    )


def errors_by(clusters: str | None) -> str:
    """The arguments that match ours: singletons stay, and the fit keeps no rows."""
    vcov = f"~{clusters}" if clusters else '"hetero"'
    return f'vcov = {vcov}, fixef.rm = "none", lean = TRUE'
