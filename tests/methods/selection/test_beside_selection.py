"""A large factor stays sparse beside the methods that select, and gives the dense answer."""

import numpy as np
import pytest

import qdsl
from tests.panels import panel

pytestmark = pytest.mark.filterwarnings("ignore")

CANDIDATES = "x0 + x1 + x2 + x3 + d"


@pytest.mark.usefixtures("never_expanded")
@pytest.mark.parametrize(
    "formula",
    [
        f"y ~ g + global({CANDIDATES}) | lambda=c(0.01, 0.001)",
        f"y ~ keep(g) + {CANDIDATES} | penalty=lasso, lambda=c(0.1, 0.02), tune=cv(folds=2)",
        f"y ~ g + global({CANDIDATES}) | select=forward",
        "y ~ g + s(x0) + x1",
    ],
)
def test_the_fit_is_that_of_dense_columns(formula):
    frame = panel(400, 50)
    fit, dense = qdsl.fit(formula, frame), qdsl.fit(formula, frame, solver="simplex")
    assert fit._training.plan.problem.sparse
    assert fit.selected == dense.selected
    np.testing.assert_allclose(fit.coef(), dense.coef(), atol=1e-7)


@pytest.mark.usefixtures("never_expanded")
def test_splits_that_lack_some_levels():
    frame, formula = panel(400, 50), f"y ~ g + global({CANDIDATES}) | lambda=0.005"
    tables, losses = [], []
    for options in ("", ", solver=simplex"):
        tables.append(qdsl.fit(formula + options, frame).tidy("ker", split=True))
        losses.append(qdsl.compare(formula + options, "y ~ 1", data=frame, splits=2).loss.sum())
    assert tables[0].estimate.isna().any()
    np.testing.assert_allclose(tables[0].estimate, tables[1].estimate, atol=1e-7)
    assert losses[0] == pytest.approx(losses[1])


@pytest.mark.parametrize(
    ("rows", "groups", "formula", "words"),
    [
        (900, 200, "y ~ x0 + g", "never expanded"),
        (900, 60, "y ~ x0 + g", "they are faster at this size"),
        (900, 200, "y ~ x0 + g | tau=c(0.3, 0.6), noncrossing=true", "can eliminate a factor"),
        (900, 200, "y ~ keep(g) + x0 | penalty=l0", "needs them"),
        (900, 200, "y ~ x0 + g | penalty=lasso", "`keep()` would spare them"),
    ],
)
def test_explain_says_how_the_factor_is_held(rows, groups, formula, words):
    assert words in qdsl.explain(formula, panel(rows, groups))


def test_short_groups_get_kernel_errors_and_warnings():
    fit = qdsl.fit("y ~ x0 + g", panel(600, 60), tau=[0.3, 0.6])
    np.testing.assert_array_equal(fit.tidy().std_error, fit.tidy("ker").std_error)
    assert fit.test_constant().terms == ("x0",)
    with pytest.warns(qdsl.QdslWarning, match="`nid` is far too confident"):
        fit.tidy("nid")
    with pytest.warns(qdsl.QdslWarning, match="levels of `g` that lie in one cluster"):
        fit.tidy("cluster", cluster="g")


def test_folds_of_whole_groups_are_scored_whatever_the_effects_of_those_groups():
    frame = panel(600, 60)
    formula = "y ~ keep(g) + x0 + x1 + d | penalty=lasso, lambda=c(0.1, 0.001), cluster=g"
    shifted = frame.assign(y=frame.y + 50 * frame.z)
    scores = [qdsl.fit(formula, each, tau=0.37).path.criterion for each in (frame, shifted)]
    np.testing.assert_allclose(*scores)
