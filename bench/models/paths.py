"""Time a 100-point LASSO path down to 0.01 alpha_max, with every point equally accurate.

The rule is that of `bench.compare`, applied to the worst point of the path.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from bench import compare
from bench.datasets import Array
from bench.models import peers
from bench.models.workloads import SPARSE, Workload, alpha_max

PathFit = tuple[Array, Array]  # coefficients (m, d) and intercepts (m,)

PROBLEMS = {"nci60-path": "nci60-0.01", "wide-lasso-path": "wide-lasso"}


def _aamd_path(w: Workload, alphas: Array) -> PathFit:
    import aamd

    path = aamd.glm_path(w.X, w.y, alphas=alphas)
    return path.coefs, path.intercepts


def _peer_path(peer: str, w: Workload, alphas: Array, tol: float) -> PathFit:
    import celer
    import skglm
    from sklearn.linear_model import lasso_path

    # Centring removes the intercept, which two of the three path functions lack.
    means, level = w.X.mean(axis=0), w.y.mean()
    X, y = w.X - means, w.y - level
    if peer == "celer":
        path = celer.celer_path(X, y, "lasso", alphas=alphas, tol=tol, max_iter=1000, prune=True)
    elif peer == "skglm":
        path = skglm.Lasso(tol=tol, max_iter=1000, fit_intercept=False).path(X, y, alphas)
    else:
        path = lasso_path(X, y, alphas=alphas, tol=tol, max_iter=peers.MAX_ITER)
    coefs = path[1].T
    return coefs, level - coefs @ means


def _grid(w: Workload) -> Array:
    return alpha_max(w.X, w.y) * np.geomspace(1, 0.01, 100)


def _objectives(w: Workload, alphas: Array, fit: PathFit) -> Array:
    points = zip(alphas, *fit, strict=True)
    return np.array([replace(w, alpha=alpha).objective(coef, c) for alpha, coef, c in points])


def _contest(name: str) -> compare.Contest:
    w = SPARSE[PROBLEMS[name]]()
    alphas, small = _grid(w), peers.miniature(w)
    optima = _objectives(w, alphas, _peer_path("celer", w, alphas, 1e-13))
    scales = w.null_objective() - optima
    scales[0] = scales[1]  # at alpha_max the null model is optimal, and F_null - F* is zero
    return compare.Contest(
        name,
        w.size,
        ours=partial(_aamd_path, w, alphas),
        peers={p: partial(_peer_path, p, w, alphas) for p in ("celer", "skglm", "sklearn")},
        error=lambda fit: float(np.max((_objectives(w, alphas, fit) - optima) / scales)),
        warm_up=lambda peer: _peer_path(peer, small, _grid(small), 1e-6),
    )


def main() -> None:
    options = compare.argument_parser(__doc__).parse_args()
    compare.report({"paths": [partial(_contest, name) for name in PROBLEMS]}, options)


if __name__ == "__main__":
    main()
