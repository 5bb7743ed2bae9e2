import numpy as np
import pytest
from numpy.testing import assert_allclose

import aamd
from tests.many.tables import draw

TABLE = draw().eval("small = other * 1e-7")


@pytest.mark.parametrize("right", ["x + f", "x + f | firm + year", "I(x + 1e9) + z + I(2 * z)"])
@pytest.mark.parametrize("options", [{}, {"covariance": "HC3"}, {"clusters": "firm"}], ids=str)
def test_each_response_concludes_what_its_own_fit_does(right, options):
    both = aamd.glm(f"cbind(y, small) ~ {right}", TABLE, weights="wt", **options)
    frame = both.summary().to_frame()
    for k, name in enumerate(["y", "small"]):
        alone = aamd.glm(f"{name} ~ {right}", TABLE, weights="wt", **options)
        assert_allclose(frame[k::2], alone.summary().to_frame(), rtol=1e-6)
        assert_allclose(both.predict(TABLE)[:, k], alone.predict(TABLE), rtol=1e-6)
        assert_allclose(both.residuals(TABLE)[:, k], alone.residuals(TABLE), rtol=1e-5)
        first = alone.names[0]
        assert_allclose(both.test(f"{first} | {name}").to_frame(), alone.test(first).to_frame())
        for factor, effects in alone.effects.items():
            assert_allclose([own[k] for own in both.effects[factor].values()], [*effects.values()])
    assert np.isnan(both.covariance[::2, 1::2]).all()
    with pytest.raises(ValueError, match="Test one at a time"):
        both.test(both.names[0])


def test_a_response_that_is_fitted_exactly_has_no_tests():
    fit = aamd.glm("cbind(y, I(3 * x)) ~ x + z", TABLE)
    p_values = fit.summary().to_frame().p_value
    assert p_values[::2].notna().all() and p_values[1::2].isna().all() and "exact" in str(fit)


def test_what_joins_the_responses_is_refused():
    with pytest.raises(ValueError, match="join several responses"):
        aamd.glm("cbind(y, other) ~ x | firm", TABLE, alpha=0.1, l1_ratio=1, groups="columns")
    with pytest.raises(ValueError, match="a path cannot absorb"):
        aamd.glm_path("cbind(y, other) ~ x | firm", TABLE)


def test_thousands_of_responses_have_errors_on_any_threads():
    rng = np.random.default_rng(0)
    X, Y = rng.normal(size=(30, 2)), rng.normal(size=(30, 2000))
    one, three = (aamd.solve_glm(X, Y, covariance="model", n_threads=k) for k in (1, 3))
    design = np.c_[X, np.ones(30)]
    variances = np.linalg.lstsq(design, Y, rcond=None)[1] / 27
    expected = np.sqrt(np.outer(np.linalg.inv(design.T @ design).diagonal(), variances))
    assert_allclose(one.std_errors, expected.ravel())
    assert one.std_errors.tobytes() == three.std_errors.tobytes()
    assert one.covariance is None and one.summary().to_frame().p_value.notna().all()
    with pytest.raises(ValueError, match="only the errors are kept"):
        one.test("x0 | 0")
