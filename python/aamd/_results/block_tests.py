"""The tests of mixed and additive models, and their tables in a summary."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._input.labels import listing
from .._input.reals import Floats
from .blocks import smooth_ranges
from .display import Display
from .distributions import f_tail, mixture_tail
from .fit import Fit

_FLAT = 1e-4  # A curvature of the criterion that its differences cannot tell from none.


def has_satterthwaite(fit: Fit) -> bool:
    return fit._blocks is not None and fit._blocks["slopes"] is not None


def satterthwaite_dof(fit: Fit, forms: Callable[[Floats], Floats]) -> Floats:
    """2 v^2 / var(v) for the variances v = forms(covariance) of some contrasts. Their own variance
    comes from the criterion's Hessian by the delta method, plus that of the dispersion."""
    assert fit._blocks is not None
    hessian, slopes, dof = fit._blocks["slopes"]
    curvatures, directions = np.linalg.eigh(hessian)
    is_curved = curvatures > _FLAT
    root = directions[:, is_curved] / np.sqrt(curvatures[is_curved])
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = root.T @ [*map(forms, slopes)] / forms(fit._blocks["joint"])
    return 1 / (np.square(shares).sum(axis=0) / 2 + 1 / dof)  # type: ignore[no-any-return]


def joint_dof(fit: Fit, contrasts: Floats) -> float:
    """As lmerTest: F has the mean of a sum of independent squared ts (Fai and Cornelius)."""
    assert fit._blocks is not None
    values, vectors = np.linalg.eigh(contrasts @ fit._blocks["joint"] @ contrasts.T)
    rows = vectors.T[values > 1e-14 * values[-1]] @ contrasts
    each = satterthwaite_dof(fit, lambda V: ((rows @ V) * rows).sum(axis=1))
    if np.ptp(each) < 1e-8 or each.min() <= 2:
        return float(each.mean()) if np.ptp(each) < 1e-8 else 2.0
    mean = (each / (each - 2)).sum()
    return float(2 * mean / (mean - len(each)))


def _fractional_test(z: Floats, df: float, dof: float) -> tuple[float, float]:
    """Wald's on a curve's leading standardized components z. The last counts in part."""
    rank, fraction = int(df), df % 1
    if not fraction:
        whole = float(z[:rank] @ z[:rank])
        return whole, f_tail(whole / df, df, dof)
    statistic = z[:rank] @ z[:rank] + fraction * z[rank] ** 2
    last = (1 + fraction + np.array([1, -1]) * math.sqrt(1 - fraction**2)) / 2
    # The components' signs are arbitrary, so both are tried.
    cross = math.sqrt(2 * fraction * (1 - fraction)) * z[rank - 1] * z[rank]
    tails = (
        mixture_tail(statistic + x, np.r_[np.ones(rank - 1), last], dof) for x in (cross, -cross)
    )
    return statistic, sum(tails) / 2


def _variance_test(
    fit: Fit, blocks: dict[str, Any], own: slice, coef: Floats
) -> tuple[float, float]:
    """The gain in penalized deviance, against its distribution were the smooth's variance 0."""
    ridge = np.concatenate([smooth["ridge"] for smooth in blocks["smooths"]])
    across = blocks["joint"][own, : len(ridge)]
    sizes = np.sqrt(across[:, own].diagonal())
    whitening = np.linalg.inv(np.linalg.cholesky(across[:, own] / np.outer(sizes, sizes))) / sizes
    bias = whitening @ across * np.sqrt(ridge / (fit.dispersion or 1))
    statistic = np.square(whitening @ coef).sum()
    return statistic, mixture_tail(statistic, 1 - np.linalg.eigvalsh(bias @ bias.T), fit._test_dof)


def smooth_test(fit: Fit, place: int) -> tuple[float, float, float]:
    """Wood's (2013) test that a smooth is zero: its degrees of freedom, statistic and p-value.

    The statistic is F where there is a dispersion. A monotone smooth has none.
    """
    assert fit._blocks is not None
    smooth, own = fit._blocks["smooths"][place], list(smooth_ranges(fit._blocks))[place]
    covariance, dof = fit._blocks["joint"][own, own], fit._test_dof
    if smooth["is_monotone"] or not fit.success:
        return math.nan, math.nan, math.nan
    if not covariance.any():
        return 0.0, 0.0, 1.0
    if smooth["ridge"].all() and covariance.diagonal().all():
        df = float(len(covariance))
        statistic, p_value = _variance_test(fit, fit._blocks, own, smooth["coef"])
    else:
        sizes, vectors = np.linalg.eigh(smooth["information"])
        root = (vectors * np.sqrt(sizes.clip(0))).T
        variances, vectors = np.linalg.eigh(root @ covariance @ root.T)
        kept = np.flatnonzero(variances > 1e-14 * variances[-1])[::-1]
        z = vectors[:, kept].T @ root @ smooth["coef"] / np.sqrt(variances[kept])
        df = min(max(smooth["reference_dof"], 1), len(z))
        statistic, p_value = _fractional_test(z, df, dof)
    return df, statistic / (1 if dof == math.inf else df), p_value


def _singularity(group: dict[str, Any]) -> str:
    name, variances = group["levels"]["name"], group["covariance"].diagonal()
    zeros = [own for own, variance in zip(group["names"], variances, strict=True) if not variance]
    if len(zeros) == len(variances):
        return f"The variance of {name} is 0: its levels differ no more than the rest explains."
    if group["rank"] + len(zeros) == len(variances):
        return f"In {name}, the variance of {listing(zeros)} is 0."
    how = "a correlation of 1 or -1" if group["rank"] == 1 else "a combination with a variance of 0"
    return f"The effects of {name} have {how}: the data support fewer of them."


def singularities(blocks: dict[str, Any]) -> list[str]:
    return [_singularity(own) for own in blocks["groups"] if own["rank"] < len(own["names"])]


def _variance_table(fit: Fit, blocks: dict[str, Any]) -> Display:
    names, variances, correlations = [], [], []
    for group in blocks["groups"]:
        covariance, terms = group["covariance"], group["terms"]
        names += [f"{group['levels']['name']}: {name}" for name in group["names"]]
        variances += covariance.diagonal().tolist()
        with np.errstate(invalid="ignore"):
            shares = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        correlations += [
            [x for j, x in enumerate(row[:i]) if terms[j] == terms[i]]
            for i, row in enumerate(shares)
        ]
    if fit.dispersion is not None and fit.family == "gaussian":
        names, variances, correlations = (
            [*names, "Residual"],
            [*variances, fit.dispersion],
            [*correlations, []],
        )
    columns = {"variance": np.array(variances), "std_dev": np.sqrt(variances)}
    for k in range(widest := max(map(len, correlations))):
        own = [row[k] if k < len(row) else math.nan for row in correlations]
        columns["correlation" + f" {k + 1}" * (widest > 1)] = np.array(own)
    counts = (
        f"{own['levels']['name']} ({own['effects'].shape[1]} levels)" for own in blocks["groups"]
    )
    return Display(
        f"Random effects of {', '.join(counts)}", names, columns, [], [], _has_blanks=True
    )


def block_tables(fit: Fit) -> list[Display]:
    if (blocks := fit._blocks) is None:
        return []
    tables = [_variance_table(fit, blocks)] if blocks["groups"] else []
    if smooths := blocks["smooths"]:
        dfs, statistics, p_values = np.transpose([smooth_test(fit, k) for k in range(len(smooths))])
        columns = {"edf": np.array([own["edf"] for own in smooths]), "test_df": dfs}
        columns |= {
            "chi_square" if fit._test_dof == math.inf else "F": statistics,
            "p_value": p_values,
        }
        tables.append(
            Display(
                "Smooth terms", [own["name"] for own in smooths], columns, [], [], _has_blanks=True
            )
        )
    return tables
