import os
import sys

import pytest

_LINEAR = "base common coordinate_descent huber logistic quantile ridge sparse_coordinate_descent"
SUITES = [
    *(f"sklearn.linear_model.tests.test_{name}" for name in _LINEAR.split()),
    "sklearn.linear_model._glm.tests.test_glm",
    "sklearn.svm.tests.test_svm",
    "sklearn.svm.tests.test_sparse",
    "scipy.optimize.tests.test_optimize",
    "scipy.optimize.tests.test_lbfgsb_hessinv",
    "scipy.optimize.tests.test_lbfgsb_setulb",
]

# Our own configuration turns warnings into errors, and these tests expect their own.
options = ["-p", "tests.upstream.stand_in", "-c", os.devnull, "-p", "no:cacheprovider", "--quiet"]
sys.exit(pytest.main([*options, *sys.argv[1:], "--pyargs", *SUITES]))
