"""What a summary says of a fit's instruments."""

from __future__ import annotations

import math

import numpy as np

from .._input.labels import listing
from .distributions import chi_square_tail, f_tail
from .fit import Fit
from .hypotheses import HypothesisTable

_WEAK = 10  # Staiger and Stock's rule for the first stage's F.


def instrument_tests(fit: Fit) -> HypothesisTable | None:
    if not fit._instrument_tests or not fit.names:
        return None
    first, robust, conditional, (wu_hausman, sargan) = fit._instrument_tests
    columns = fit.names[-len(first) :]
    kinds = {
        "First stage": first,
        f"First stage, {fit._errors}": robust,
        "Conditional": conditional,
    }
    stages = [
        (kind, name, own)
        for kind, all_of in kinds.items()
        for name, own in zip(columns, all_of, strict=False)
    ]
    tests = {f"{kind}: {name}": own for kind, name, own in stages}
    tests |= {"Wu-Hausman": wu_hausman, "Sargan": sargan}
    tests = {name: own for name, own in tests.items() if own[1]}
    statistics, dfs, dofs = np.array([*tests.values()]).T
    tails = [
        chi_square_tail(x, df) if dof == math.inf else f_tail(x, df, dof)
        for x, df, dof in tests.values()
    ]
    notes = []
    if weak := [*dict.fromkeys(name for _, name, own in stages if own[0] < _WEAK)]:
        notes.append(
            f"Weak instruments for {listing(weak)}: an F of the first stage is under {_WEAK}. The "
            "estimates then lean toward least squares, and their tests and intervals mislead."
        )
    if robust:
        notes.append(f"Only the {fit._errors} tests allow for unequal or dependent errors.")
    table = {"df": dfs, "dof": dofs, "statistic": statistics, "p_value": np.array(tails)}
    title = "Tests of the instruments. Sargan's is chi-square, and the others are F"
    return HypothesisTable(title, list(tests), table, [], notes)
