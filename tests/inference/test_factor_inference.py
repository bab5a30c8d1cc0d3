"""What follows a fit is the same on a sparse factor as on its dense columns."""

import pickle
import warnings
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import qdsl
from qdsl.inference import factor_sandwich
from qdsl.sparse import MixedMatrix
from tests.panels import panel

pytestmark = [pytest.mark.usefixtures("never_expanded"), pytest.mark.filterwarnings("ignore")]

EXPAND = MixedMatrix.__array__
FRAME = panel(900, 55)
# With weights the optimum is unique, so both routes have the same residuals.
FORMULA = "y ~ x0 + d + d:x1 + g + t | tau=c(0.3, 0.6), weights=w"


def both(formula=FORMULA, frame=FRAME):
    """The fit with a sparse factor, and the one with dense columns."""
    fits = qdsl.fit(formula, frame), qdsl.fit(formula, frame, solver="simplex")
    assert [fit._training.plan.problem.sparse for fit in fits] == [True, False]
    return fits


def assert_same(question, fits):
    sparse = question(fits[0])
    with patch.object(MixedMatrix, "__array__", EXPAND):
        dense = question(fits[1])
    assert np.isfinite(sparse.select_dtypes("number")).mean(axis=None) > 0.7
    pd.testing.assert_frame_equal(sparse, dense, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    "arguments",
    [
        {"se": "nid"},
        {"se": "iid"},
        {"se": "ker"},
        {"se": "cluster", "cluster": "g"},
        {"se": "cluster", "cluster": "firm"},
        {"se": "boot", "draws": 10},
    ],
    ids=str,
)
def test_errors_of_every_coefficient_and_prediction(arguments):
    fits = both()
    assert_same(lambda fit: fit.tidy(**arguments), fits)
    if arguments["se"] in ("ker", "cluster"):
        assert_same(lambda fit: fit.predictions(FRAME[FRAME.g != 5], **arguments), fits)
        assert_same(lambda fit: fit.vcov(**arguments), fits)
        assert not fits[0].vcov(0.3, **arguments).index.str.startswith("g[").any()


def test_effects_measures_and_tests():
    fits = both("y ~ x0 + d * x1 + g + t | tau=0.4, weights=w", FRAME[FRAME.g != 5])
    assert_same(lambda fit: fit.effects("x1", by="d", se="ker"), fits)
    assert_same(lambda fit: fit.effects("t", se="ker"), fits)
    assert_same(lambda fit: fit.glance(), fits)
    assert_same(lambda fit: fit.residuals(), fits)
    smaller = both("y ~ x0 + d + g | tau=0.4, weights=w", FRAME[FRAME.g != 5])
    for se in ("ker", "rank"):
        tests = [fit.test(["d:x1", "x1", "t"], se=se) for fit in fits]
        tests += [qdsl.anova(*pair, se=se) for pair in zip(smaller, fits, strict=True)]
        assert [test.statistic for test in tests] == pytest.approx([tests[1].statistic] * 4)


def test_rank_intervals_of_the_slopes():
    sparse, dense = both("y ~ x0 + g | tau=0.4, weights=w")
    with pytest.warns(qdsl.QdslWarning, match="`rank` skips the levels of `g`"):
        table = sparse.tidy("rank").set_index("term")
    assert list(table.index) == list(sparse.coef().index)
    expected = dense.effects("x0", se="rank").iloc[0]
    for name in ("conf_low", "conf_high", "p_value"):
        assert table.loc["x0", name] == pytest.approx(expected[name])


def test_beside_two_huge_factors_only_their_own_errors_are_left_out(monkeypatch):
    fit = qdsl.fit(FORMULA, FRAME)
    whole = fit.tidy("ker")
    monkeypatch.setattr(factor_sandwich, "_MOST_CELLS", 0)
    monkeypatch.setattr(factor_sandwich, "_CELLS", 20_000)
    pd.testing.assert_frame_equal(fit.tidy("ker"), whole)
    monkeypatch.setattr(factor_sandwich, "_MOST_WORK", 0)
    with pytest.warns(qdsl.QdslWarning, match="too many for errors by a formula"):
        table = fit.tidy("ker")
    whole.loc[whole.term.str.startswith("g["), "std_error":] = np.nan
    pd.testing.assert_frame_equal(table, whole)


def test_the_summary_gives_the_factor_one_line_and_a_saved_fit_keeps_it(tmp_path):
    fit = qdsl.fit("y ~ x0 + g", FRAME, tau=0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        text = str(fit.summary())
    assert "g[" not in text and "factor    g: 57 coefficients" in text
    fit.save(tmp_path / "fit.qfit")
    pd.testing.assert_frame_equal(
        qdsl.load(tmp_path / "fit.qfit").predict(FRAME), fit.predict(FRAME)
    )
    assert str(pickle.loads(pickle.dumps(fit)).summary()) == text
    with pytest.raises(qdsl.QdslError, match="has the new level `999`"):
        fit.predict(pd.DataFrame({"x0": [0.0], "g": [999]}))


def test_a_factor_alone_has_errors():
    assert_same(lambda fit: fit.tidy("ker"), both("y ~ 0 + g | tau=0.4, weights=w"))
