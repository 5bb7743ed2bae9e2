"""Estimators with scikit-learn's parameters, objectives and attributes. Needs scikit-learn."""

from .._runtime.extras import require as _require

_require("sklearn", "sklearn")

from ._elastic_net import ElasticNet, Lasso, Ridge  # noqa: E402
from ._elastic_net_cv import ElasticNetCV, LassoCV  # noqa: E402
from ._glm import GLMRegressor  # noqa: E402
from ._huber import HuberRegressor  # noqa: E402
from ._least_squares import LinearRegression, RidgeCV  # noqa: E402
from ._log_link import GammaRegressor, PoissonRegressor, TweedieRegressor  # noqa: E402
from ._logistic import LogisticRegression  # noqa: E402
from ._logistic_cv import LogisticRegressionCV  # noqa: E402
from ._multi_task import MultiTaskElasticNet, MultiTaskLasso  # noqa: E402
from ._quantile import QuantileRegressor  # noqa: E402
from ._svm import LinearSVC  # noqa: E402

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GLMRegressor",
    "GammaRegressor",
    "HuberRegressor",
    "Lasso",
    "LassoCV",
    "LinearRegression",
    "LinearSVC",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskLasso",
    "PoissonRegressor",
    "QuantileRegressor",
    "Ridge",
    "RidgeCV",
    "TweedieRegressor",
]
