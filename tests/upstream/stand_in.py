"""A pytest plugin that runs scikit-learn's and SciPy's installed tests on aamd's stand-ins.

    python -m tests.upstream

It takes the tests that use a class or the method that we stand in for. Those in `differences.py`
must fail.
"""

import inspect
import re
import sys

import pytest
import scipy.optimize
import sklearn.linear_model
import sklearn.svm

import aamd
from tests.upstream.differences import CASES, DIFFERENCES

NAMES = [name for name in aamd.linear_model.__all__ if name != "GLMRegressor"]
_CLASSES = re.compile(rf"\b({'|'.join(NAMES)})\b")
_METHOD = re.compile("l-bfgs-b", re.IGNORECASE)


def pytest_configure():
    for name in NAMES:
        public = sklearn.svm if name == "LinearSVC" else sklearn.linear_model
        for module in sys.modules[getattr(public, name).__module__], public:
            setattr(module, name, getattr(aamd.linear_model, name))
    original = scipy.optimize.minimize

    def minimize(fun, x0, args=(), method=None, *rest, **options):
        is_ours = isinstance(method, str) and method.lower() == "l-bfgs-b"
        return original(fun, x0, args, aamd.scipy_method if is_ours else method, *rest, **options)

    scipy.optimize.minimize = minimize


def _concerns_us(item):
    parameters = getattr(getattr(item, "callspec", None), "params", {})
    body = inspect.getsource(item.function).partition("def ")[2]
    if item.module.__name__.startswith("scipy"):
        return bool(_METHOD.search(str(parameters.get("method", body))))
    return bool(_CLASSES.search(f"{body} {parameters}"))


def pytest_collection_modifyitems(items):
    items[:] = filter(_concerns_us, items)
    for item in items:
        for reason, names in DIFFERENCES.items():
            name = item.originalname
            if name in names.split() and re.search(
                CASES.get(name, ""), f"{item.module.__name__} {item.getmodpath()}"
            ):
                item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
