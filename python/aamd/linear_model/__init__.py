"""Estimators with scikit-learn's parameters, objectives and attributes. Needs scikit-learn."""

from .._extras import require as _require

_require("sklearn", "sklearn")

from ._elastic_net import ElasticNet, Lasso  # noqa: E402
from ._elastic_net_cv import ElasticNetCV, LassoCV  # noqa: E402
from ._log_link import GammaRegressor, PoissonRegressor  # noqa: E402
from ._logistic import LogisticRegression  # noqa: E402
from ._logistic_cv import LogisticRegressionCV  # noqa: E402

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "PoissonRegressor",
]
