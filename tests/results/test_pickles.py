"""Pickles hold public names and NumPy arrays, so they open on any build and in later versions."""

import base64
import io
import pickle
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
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

# Written by version 0.2.0 with the same libraries and formulaic 1.2. Never regenerate it. The table
# had the columns g = a, a, b, b; x = 1, 2, 3, 6; and y = 1, 3, 4, 12.
SECOND_FORMAT = """
eNqlV2tsHFcV9r53/WqMGhxBCtuSh52gVZsXiWNnLRtYNZtMEyeuI5Iwvbtzd+9sZmfW87C9IYEiYdeGCyLkphKqiqKoqKoqAYp4
/EBqUCUQPwgRtAqJyjOUUgS0KYgqyo+Ec++dWbuO1wllf+zM3Pc59zvf+c6T0TNDH2gRv5Osh8ZcVDAwo1GEqhqjqdyevSPY8QyX
nWa9X2R8SGiK0ZWmV63VM0XLxpkq9OrItlGd0XbVxkXLdFzbK/IpNCYGMpowNTnkNMu3TLPhUIE9xUZYTz6UD08z0kZjmluvYT4l
XNrO5mZlb4SG+pmiKLtvw0/85VtcVpgbXhGe+Nutocy72fLF1beHMm9kGTTTSMkzWe4nK9o+/vvHv7WWxh0XuZ7DSJjGD8hXWD8F
B5zAdhlrbBo2oYkqdhxUBqN7h4OevrRLcFrzkKG79XQZ1dK6k57UXaKbadcyMoxGTN1l+RiNmiU8wfJx2m6qBVQ85trw54CRNGlj
R+dLsNzAv5+4wT1MI7AUy/V/5+rGzUeuvkwTRHdcy64zhUaLFi4x0ko6uH/IfYF3QvDRPTecDOwVdqZ008V2Eddclsu+kRm6vfpi
mbY6uIZs5OpmmfXSeAlVdYN7vmbpjmOZ/C4QmMqOwu2WDxeOMkQTRQM5DrQpNKnhCR2ZRcxyg/e/dd+zGa+HdpieYagLOnqvjdf2
vrMGUEKwi/isAnKwoZsY3lOmqtlWrQZ+Betbi9YEsuXEO60K58MzYNfscPrKN96CW30l26b/Dp6XLgRPLJ/S3lbH1VRs25btLLWY
dNGKU71ff2byz3/Knv8+X/IP/lRNd2rYdnTwQC57XSKdtgd3o2pWCQxr8ds7DausGvoxsIlYlgZYevCVb18qnTlBI0gvwsCt/mci
OA6NVS0NG+BngD7SsC1iJFG0DK9qCmeHyuDpuIEnsMG/j/IQQtBcYBhuIHDZUTaLPK9AEyXLhohCjERlvJHEnRZHpMWrYrfFL3vl
fPl7P30yN3BOfHYPcsvJ6lxfccM+bhZ5gDxEPva/wJuszYfIunyYrM+3kJ7cwOazwj+kN9f/W/6ybpRsUMjG5nex+GTiRJtyg92i
+RzZ3Eu20GQZeY4DGGFkG3dLqog5rnumeiFKh3vKvYcPZgCnmOxQSF+u77Rvzc7c4B55X6RfIQMK2QWHzCrk0wrZqxBFIY8pZJ9C
9ivkAPefSj/8aM+m9Ib0VG/68+nGFumNab4F7IQmkG4I2oNDkDEagqgJYdh20yw5dJKRMd58mBzBDo1PIMODeDnJacPSPEO+p0o8
UGxkHmOztBUowHT4Ncq+eaM4MqIaR1w+ROOynZEk8FQRGcgGciLdw0lpWnKQzXB2ivE+CC/PoSlsFi0NwtsRuBiHiPOq2NZhADTM
QFhLg9qKyMVlK+iAUPS/RfD7pswwj8Y1iIKyKVYb5T3jxMbkELwpCiZH4Tk3h2HYpK65RMzlhIRp3MRYE5jl6BzDNOo5Cz87rFLJ
wa4qgwCooQMSAnJRo4EDPQ4u5xGxHM4DNI2OvLAmdervWfl87YKP7+zrnx15N/nlB98XviOA76iP7107X56+5eP7B2u3zxw0ftYE
3wEdByfycX3htVOpNS+MjEpcx2u2VYD0QLYpZMfSVt1Pw4+9J82dWJTmsjzNCa4A5gZEYr5RX27wI189Md5+aRMPgvS589mdLzp3
DQIFvB0pWlPLujow7MjQTcgzlxsuvnax/vT+7R/6v108sPJKg0KGf/nJB15az+7i4vecZFPOp+gW6eIOrk8yIsdxWNPIMNjnSxQa
dUVbDJdsYH2nIO6BU8hg+5ZtqP7qeu699hfbbm5Ih4X3QCAkh4JM1hA6MVfn+bI5/coDXc/6JxtsRC5PPCt5Kil6nMtdfQKrBB1H
trbMat/9VR1t2/KPC2KRJx4emPqN+JZpLC4jSOQTh2du8e1Vm6wH8NIXwIusWkpDrWpp8uM7eoW7ICpcnODCKjn8+GKBGEdGjSBn
GTFz5vK6N9syXbuEadEq5hmg6eBffOH57ulHo9KrqYYSWGZGLdR9Fb/0F18ridOoVR3y/66uTNub6y6fCRofcfCCxmgNuYTb1LoP
XhZZRW5VQiFQCDGu05a0TUoaYKvcuSs/p2ffvvCV2evlf01e9XVIQ7It55hPPLv79fJfb8opUYiq5Qav2jty8aPf/FG/HAx6tNng
/8Dg2IK7pUkpjDm4H4L+LeTXNHFwEkhdb8CfxmrWJKSnXPaGnMjDiPMRaEfUkJA8NdO4UIMgImW+hUxCxhBPI0GyQTyXzHF5A7hJ
YQfiCoHsZbRLRDGPOmSrvo5qFyVHGQSaY9nz7t9CttKYuDXWoAKaNB5RueK1FrR1lHRXndfHs7Szhk1kuHW1hIp8VzhwwfJMjave
NuIVsA0S14DYmpeH8bJteTUxADzFSxdNP47ZHIQDjQC7AWg+Vf/atYdpH01W0ZSq80S+++xMqEV+c+KAya2TyK6qsILtsjmaAOIs
WIA4UMeglV3C9SLfo9NUSxjuA0yGg6tcHHT5DaqQ7KJ16av98ZzwNr/UhC0Qq95TRl2qfAK6D0qn90X3MaD7eED3fsXD6d6vdu5C
9wsLHKD7oKwRdE+2cuwFZYvP5X6Vwrncr0vuSQ42gadU3yK6VVYxeajPh6y6oMxKmOK6VV78pUQJAd5Q54s6voqta7yeXAresRHR
F+C6sgd2yocrCjxmQRNatbp6iM1WRuFbAKpyEN7m4RZ3LANuhBfonmsxmqxZjs7zCwCsHXSnZgnAuQC/ymf40qHKcXiQp+aV5fWs
UJaVz/H2pnwRWsAXlXrTofzmnhea/m1xc5UTjd2eE/O7BqSOTciDg2+nYQQ4KTnuIdPVjSZ+6trvd9/JBZVnuEuyf5QHlB5skR6s
fElwNNHLoFdpp7+nVQOKgGLsnlwC3cub+5xf2iwy96ZobZfm8kLO9Ql1SfNW+HS7hHVL2GMUSiD6m4GiMgZfc5VDcl6/cI5P2jQK
2x6TPg+MX966f+7gqksSwgI/vRM0z/spIozP9d848MHOHz79KpB75r+mq7xP
"""


class PublicNamesOnly(pickle.Unpickler):
    callers_package = None

    def find_class(self, module, name):
        if module.partition(".")[0] not in ("numpy", "builtins", self.callers_package):
            assert module.partition(".")[0] == "aamd"
            assert "._" not in f"{module}.{name}"
        return super().find_class(module, name)


def reopened(value, callers_package=None):
    unpickler = PublicNamesOnly(io.BytesIO(pickle.dumps(value)))
    unpickler.callers_package = callers_package
    return unpickler.load()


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
    model = getattr(linear_model, name)().fit(X, np.c_[y, -y] if "MultiTask" in name else y)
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
    assert saved["glm"].names is saved["glm"].std_errors is saved["path"].classes is None
    assert "1.5" in str(saved["glm"].summary())
    assert_allclose(saved["path"].predict([[2.0]], linear=True), [[3, 4]], atol=1e-3)
    with pytest.raises(ValueError, match="did not record its family"):
        saved["glm"].predict([[2.0]])
    assert_allclose(saved["path"].coefs, [[1], [1.5]], atol=1e-4)
    assert_allclose(saved["lasso"].predict([[2.0]]), [4], atol=1e-3)
    assert_allclose(saved["lasso"].fit([[-1], [1]], [0, 2]).coef_, [0.5], atol=1e-4)
    slope = brentq(lambda w: w - 2 * expit(-w), 0, 2)
    assert_allclose(saved["logistic"].predict_proba([[1.0]])[0, 1], expit(slope), atol=1e-4)
    assert_array_equal(saved["logistic"].predict([[-1.0], [1.0]]), ["a", "b"])
    assert saved["mirror"].value([3.0]) == 9
    assert saved["penalty"].value([-4.0]) == 2
    assert saved["objective"]([0.0])[0] == 5


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_second_format_still_opens():
    saved = PublicNamesOnly(io.BytesIO(zlib.decompress(base64.b64decode(SECOND_FORMAT)))).load()
    new = pd.DataFrame({"x": [10.0, 0], "g": ["b", "a"]})
    for name in "table", "cv", "estimator":
        assert_allclose(saved[name].predict(new), [8, 2], rtol=1e-3)
    assert_allclose(saved["table"].std_errors, np.sqrt([1 / 4 + 1 / 16, 1 / 4]), rtol=1e-4)
    assert "g[b]" in str(saved["table"].summary())
    assert_allclose(saved["formula"].predict(new), [20, 0], atol=1e-9)
    assert saved["labels"].classes.tolist() == ["n", "y"]
    assert_allclose(saved["labels"].predict([[1.0]]), 2 / 3, rtol=1e-4)
    # The hazard ratio is 1 / sqrt(2), and the first hazard 1 / (1 + sqrt(2)).
    curve = saved["cox"].predict_survival([[0.0]], [1], strata=["s"])
    assert_allclose(curve, np.exp(1 - 2**0.5), rtol=1e-4)
    for name, expected in ("ridge", 2), ("quantile", 3), ("tweedie", 4):
        assert_allclose(saved[name].predict([[1.0]]), expected, rtol=1e-4)


def test_formulas_of_the_second_format_predict_as_they_did():
    """Written by version 0.2.0 with the oldest libraries, predictions included."""
    saved = pickle.loads(Path(__file__).with_name("format_2_formulas.pickle").read_bytes())
    new = pd.DataFrame(saved["table"]).iloc[saved["rows"]]
    for fit in saved["fits"]:
        result = pickle.loads(pickle.dumps(fit["result"]))
        assert_allclose(result.predict(new), fit["predictions"], rtol=1e-12, err_msg=fit["formula"])
        assert_allclose(result.predict(new[:1]), fit["predictions"][:1], rtol=1e-12)
        assert sum(map(len, result.terms.values())) == len(result.names)
        assert str(result.summary())
        if fit["curves"] is not None:
            assert_allclose(result.predict_survival(new, [0.5, 1]), fit["curves"], rtol=1e-12)
    for result in saved["misread"]:
        with pytest.raises(ValueError, match="Fit it again"):
            result.predict(new)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_those_formulas_keep_their_names_and_coefficients():
    saved = pickle.loads(Path(__file__).with_name("format_2_formulas.pickle").read_bytes())
    table = pd.DataFrame(saved["table"]).astype({"size": pd.CategoricalDtype(["S", "M", "L"])})
    knots, knee = [3.0, 6.0], 4.0  # noqa: F841
    for fit in saved["fits"]:
        if "map" not in fit["formula"]:  # That was misread.
            result = aamd.glm(fit["formula"], table, **{"standardize": False} | fit["options"])
            assert result.names == fit["result"].names
            # A Cox model's risks are now relative to the mean row.
            unit = np.exp(result.baseline.mean_predictor) if result.baseline else 1
            assert_allclose(unit * result.predict(table), fit["result"].predict(table), atol=1e-3)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_what_follows_a_fit_of_the_second_format():
    saved = pickle.loads(zlib.decompress(base64.b64decode(SECOND_FORMAT)))
    fit, table = saved["table"], pd.DataFrame({"g": list("aabb"), "x": [1, 2, 3, 6]})
    wald = np.log(4) ** 2 / (1 / 4 + 1 / 16)
    assert_allclose(fit.test("g").to_frame()["statistic"], wald, rtol=1e-4)
    margin = np.exp(1.959964 / 2)
    interval = fit.predict(table, interval="confidence")[0]
    assert_allclose(interval, [2, 2 / margin, 2 * margin], rtol=1e-4)
    with pytest.raises(ValueError, match="fit it again"):
        fit.residuals(table, [1, 3, 4, 12])


def numbers(tests):
    return tests.to_frame().to_numpy(float)


# What is asked of each object in the sample of the third format, which holds the answers too.
THIRD_FORMAT = {
    "linear": lambda fit, d: [
        fit.predict(d, interval="prediction"),
        fit.residuals(d),
        fit.influence(d).cooks_distance,
        numbers(aamd.anova(fit, data=d)),
        fit.adjusted_r_squared,
    ],
    "clustered": lambda fit, d: [fit.predict(d, interval="confidence"), numbers(fit.test("g"))],
    "absorbed": lambda fit, d: [fit.predict(d), fit.influence(d).leverage, fit.effects["g"]["b"]],
    "cox": lambda fit, d: [
        fit.predict_survival(d, [0.5, 1], interval="confidence"),
        numbers(fit.proportional_hazards(d)),
        fit.concordance,
    ],
    "quantile": lambda fit, d: [fit.predict(d, interval="confidence")],
    "responses": lambda fit, d: [fit.predict(d)],
    "path": lambda path, d: [path.predict(d, alpha=0.05), path.at(path.alphas[2]).predict(d)],
    "cox_path": lambda path, d: [path.at(path.alphas[2]).predict_survival(d, [1])],
    "cv": lambda cv, d: [cv.predict(d), cv.path.deviance_ratios, cv.mean],
    "estimator": lambda model, d: [model.predict(d[["x", "time"]])],
    "tests": lambda tests, _: [numbers(tests)],
    "influence": lambda influence, _: [influence.leverage],
}


def open_and_ask(file, questions, atol=1e-10):
    stored = Path(__file__).with_name(file).read_bytes()
    saved = PublicNamesOnly(io.BytesIO(stored)).load()
    table = pd.DataFrame(saved["table"])
    for name, ask in questions.items():
        for found, then in zip(ask(saved[name], table), saved["answers"][name], strict=True):
            assert_allclose(found, then, rtol=1e-6, atol=atol, err_msg=name)
        assert repr(saved[name])
    return saved, table


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_third_format_still_opens():
    """Written by version 0.3.0 with the oldest libraries. Never regenerate it."""
    saved, table = open_and_ask("format_3.pickle", THIRD_FORMAT)
    design = np.c_[table.x, pd.get_dummies(table.g)].astype(float)
    hat = design @ np.linalg.pinv(design)
    assert_allclose(saved["linear"].predict(table), hat @ table.y, atol=1e-7)
    assert_allclose(saved["influence"].leverage, np.diag(hat), atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*depends on the rows")
def test_the_third_format_keeps_its_own_readings_and_defaults():
    """Written by version 0.3.0 with the oldest libraries, answers included. Never regenerate it."""
    stored = Path(__file__).with_name("format_3_defaults.pickle").read_bytes()
    saved = PublicNamesOnly(io.BytesIO(stored)).load()
    table = pd.DataFrame(saved["table"])
    table["when"] = pd.to_datetime(table.stamp, unit="s", utc=True).dt.tz_convert("Europe/Paris")
    table["answer"] = pd.Categorical(table.answer, ["yes", "no"])
    new = table[:12].assign(h="v", place=3, z=5.0)
    ask = {
        "mean": lambda fit: fit.predict(new),
        "confidence": lambda fit: fit.predict(new, interval="confidence"),
        "prediction": lambda fit: fit.predict(new, interval="prediction"),
        "survival": lambda fit: fit.predict_survival(new, [0.5, 100], interval="confidence"),
        "residuals": lambda fit: fit.residuals(table),
    }
    for name, (fit, answers) in saved["fits"].items():
        for own in fit, reopened(fit):
            for kind, then in answers.items():
                assert_allclose(
                    ask[kind](own), then, rtol=1e-6, atol=1e-10, err_msg=f"{name}: {kind}"
                )
            assert str(own)
    assert np.isnan(saved["fits"]["separation"][0].params["rare"])


def conclusions(fit, d):
    return [numbers(fit.summary()), fit.predict(d)]


def with_intervals(fit, d):
    return [numbers(fit.summary()), fit.predict(d, interval="confidence"), fit.residuals(d)]


FOURTH_FORMAT = THIRD_FORMAT | {
    "responses": conclusions,
    "ordinal": lambda fit, d: [*conclusions(fit, d), fit.thresholds],
    "instruments": lambda fit, d: [*conclusions(fit, d), numbers(fit.instrument_tests)],
    "undetermined": with_intervals,
    "link": lambda fit, d: [*with_intervals(fit, d), numbers(fit.marginal_effects(d))],
    "jackknife": with_intervals,
    "bootstrap": with_intervals,
    "mixed": lambda fit, d: [*with_intervals(fit, d), fit.variances["site"], fit.criterion],
    "smooth": lambda fit, d: [*with_intervals(fit, d), numbers(fit.test("s(x)"))],
    "groups": lambda fits, d: [
        fits.to_frame().iloc[:, 2:].to_numpy(float),
        fits.predict(d, interval="confidence"),
        fits["b"].residuals(d[d.g == "b"]),
    ],
    "absorbing_groups": lambda fits, d: [fits.predict(d), fits["a", 1].effects["site"][0]],
    "ridge_cv": lambda model, d: [model.predict(d[["x", "time"]]), model.alpha_],
    "svc": lambda model, d: [model.decision_function(d[["x", "time"]])],
    "minimum": lambda result, _: [result.x, result.multipliers],
    "entropy": lambda mirror, _: [mirror.gradient(np.abs(POINT))],
}


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_the_fourth_format_still_opens():
    """Written by version 0.4.0 with the oldest libraries. Never regenerate it."""
    # The quantiles of Student's t in SciPy 1.11 have nine digits.
    saved, table = open_and_ask("format_4.pickle", FOURTH_FORMAT, atol=1e-8)
    for group, rows in table.groupby("g"):
        assert_allclose(saved["groups"][group].x, np.polyfit(rows.x, rows.y, 1), rtol=1e-6)
    assert np.isnan([saved["undetermined"].params[name] for name in ("I(2 * x)", "rare")]).all()
