"""Pickles hold public names and NumPy arrays, so they open on any build and in later versions."""

import base64
import io
import pickle
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq
from scipy.special import expit

import aamd
from aamd import linear_model, mirrors, objectives, penalties

rng = np.random.default_rng(0)
X = rng.standard_normal((40, 3))
y = 1.0 + (X[:, 0] + rng.standard_normal(40) > 0)
POINT = np.array([0.2, -0.5, 0.7])

# Written by version 0.1.0 with NumPy 1.24 and scikit-learn 1.6. Never regenerate it: files like it
# are on users' disks. The data were X = [[-1], [1]] and y = [-1, 3], or the labels "a" and "b".
FIRST_FORMAT = """
eNqNVt2LG1UUzyTZZJJm+yGW+mAhrLjd9WFx36RsjLJKYCcNskWQwjremdzk3jpfztzZbURlfdh1Vy6C9oofT/4B0ndR3IpQ8cE+
1TfBUih9KbSIUN/03DuTj67Z3Uwgk5l7zm9+55zf/U0285/fKGXU8b6Y44UQR7HDBM8j5LYFL6wm11fF/IdCBmhXBD/txW7QW7D9
EC+4sEpRGKKe4BUzxLbvRSyMbZnCp1Sg4EWvnYRcFUZmSyxrlvhIrIo5QzO0LUGO8ak26wVYpmQ7L4jdnWQ1x7Ul0Wq1Vv6FQ30Z
GSas3WU9IfywLuCS5zqxJxqZ9OCFiCEWR4JkeeFi8hNwS0BsHYdd3BZbAM6LLo4i1MWCzy73V85XGcFV6ABtx8ip0qi6QRmhXpX5
zoLgOY8yYWg873XwujCyvOKZFrLfZiF8RVAZ1/u5I3RyXRSIFi8SGjE/7KkmKsakTKZlN8iJ0V6cGVSXyajqhpgTJmjNIyPTxk0h
JyBoUtysG08aWrDidhezo3nsqfDySBfHpzzJs3REF+SpQ1SRckimNB5uDYKzjwUz6uJD6M689d2FW9+eVm2LY5Bc13GlwEqN5oV9
O4QU/w+TTWBOfn1X0n1UH50CebpRv5/cIGfJDHmGz+8TpBw+Zb0qCGm/JsmzhkZmjTw5Z2TIXKP2bicBmm/ULlmbmcy1HHmuxfO2
jzuHVNenpVpRoh7DoY0DJhr1hwkxqDgfIEZkyeXX4Md+VygoJY2bXr/0fsnJ+XYqQElsbJahbSd5N/+Q3B7Uzz4a4VgecJz8kanm
89DFw5I+m4XYj1HtzXNwvv5yLUmC/Xr0k/5Jn3Q/fRLYxUFJIMCTWipA7bHdnpgXhsQZMrMtoPNTDooiX/BT0pEXHOphFJqu38YO
GGxTrQ3mkO7oRv126j66s2iGiFF/OEw+3aHMHE55h5cD6dtuEDMsdrnuoismhVWx8s22Bn5q+0HPfAPicqA50Xjx1d4nd57n53l5
A4WuCYRDJtMCP6KMrkuISoi8tq/WALLFSxF2sA0sPHij2D3bobbgxz2zg6FY8DdgY0pnHc7VFEQHJ7eRg0Ioj5wZsa5t5d+e4qjS
lIzMiQUu95MJMoCMXyVw7loms2ldqilgaLju+F0wa8lxXM+faKbLq7gL3CNZ1WAAxQB7yGE9+QKNGUxNWx52nnw/fC3klaXvkuuD
fpIfdvipYQNk7dTryvoqtpSAuYFplzDRIj+3oDW+Ax4BCnCsThfU8mMyrCLctPwIw9uI/LTLC5552bciyLkBOLrCgXYfoEpw2dcX
97mskYePnvgrAuJWqlRyc0y7+7tW/+tO5YPFL+8mBvfLwYM59un0F4vLm0sq7rfJzJr83qh99d69tb+XVmBYBZeGoQ+NqKhRJVeR
4PorFHV9mIVUz1FvrZckrvxbQP7kxxVOMkYK+5Bnm4sTYCSOpv5alHzrslQ7bAV+QqENbgBcpYlRxC6+EyMQDwCvibk10dhLJYLW
hnJB+Ehv20vOuipAyXfhPwo7cLc=
"""


class PublicNamesOnly(pickle.Unpickler):
    def find_class(self, module, name):
        if module.partition(".")[0] not in ("numpy", "builtins"):
            assert module.partition(".")[0] == "aamd"
            assert "._" not in f"{module}.{name}"
        return super().find_class(module, name)


def reopened(value):
    return PublicNamesOnly(io.BytesIO(pickle.dumps(value))).load()


@pytest.mark.parametrize(
    "solve",
    [
        lambda: aamd.solve_lasso(X, y, 1.0, history=True),
        lambda: aamd.solve_glm(X, y, "poisson", alpha=0.1),
        lambda: aamd.glm_path(X, y, n_alphas=3),
    ],
)
def test_results(solve):
    result = solve()
    copy = reopened(result)
    assert copy.success
    np.testing.assert_equal(vars(copy), vars(result))


@pytest.mark.parametrize("name", linear_model.__all__)
def test_estimators(name):
    model = getattr(linear_model, name)().fit(X, y)
    assert f"caamd.linear_model\n{name}\n".encode() in pickle.dumps(model, 2)
    assert_array_equal(reopened(model).predict(X), model.predict(X))


@pytest.mark.parametrize(
    "mirror",
    [
        mirrors.Quadratic(),
        mirrors.Quadratic(X.T @ X),
        mirrors.Diagonal([1, 2, 3]),
        mirrors.NormPolynomial((1, 2), (2, 3)),
        mirrors.SymmetrizedLogistic(),
    ],
)
def test_mirrors(mirror):
    assert_array_equal(reopened(mirror).gradient(POINT), mirror.gradient(POINT))


@pytest.mark.parametrize(
    "penalty",
    [
        penalties.L1(0.3),
        penalties.ElasticNet(0.3, 2),
        penalties.GroupL1(0.3, [0, 0, 1]),
        penalties.Box(None, 0.5),
        penalties.NonNegative(),
        penalties.Simplex(),
    ],
)
def test_penalties(penalty):
    assert_array_equal(reopened(penalty).prox(POINT, 1.0), penalty.prox(POINT, 1.0))


@pytest.mark.parametrize(
    "objective",
    [
        objectives.Logistic(X, y - 1, 0.1),
        objectives.LeastSquares(X, y),
        objectives.Quartic(X, X, X),
    ],
)
def test_objectives(objective):
    np.testing.assert_equal(reopened(objective)(POINT), objective(POINT))


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_first_format_still_opens():
    saved = pickle.loads(zlib.decompress(base64.b64decode(FIRST_FORMAT)))
    for name in ("result", "glm", "path"):
        assert saved[name].success
        assert repr(saved[name])
    assert_allclose(saved["result"].x, [1], atol=1e-6)
    # The least-squares slope is 2, and the lasso shrinks it by alpha.
    assert_allclose(saved["glm"].coef, [1.5], atol=1e-4)
    assert saved["glm"].separating == ()
    assert_allclose(saved["path"].coefs, [[1], [1.5]], atol=1e-4)
    assert_allclose(saved["lasso"].predict([[2.0]]), [4], atol=1e-3)
    assert_allclose(saved["lasso"].fit([[-1], [1]], [0, 2]).coef_, [0.5], atol=1e-4)
    slope = brentq(lambda w: w - 2 * expit(-w), 0, 2)
    assert_allclose(saved["logistic"].predict_proba([[1.0]])[0, 1], expit(slope), atol=1e-4)
    assert_array_equal(saved["logistic"].predict([[-1.0], [1.0]]), ["a", "b"])
    assert saved["mirror"].value([3.0]) == 9
    assert saved["penalty"].value([-4.0]) == 2
    assert saved["objective"]([0.0])[0] == 5
