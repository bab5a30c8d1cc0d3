"""Each response, layout of terms, penalty and rule either fits, or is refused by the one table."""

import itertools

import numpy as np
import pytest

import qdsl
from qdsl.compiler import refusals
from tests.conftest import make_mixed

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")

DATA = make_mixed(n=60, p=4)
RESPONSES = ["y", "Surv(time, event)"]
COUPLING = ["fused(lasso)", "fused(sup)", "supnorm"]
PENALTIES = ["lasso", "alasso", "scad", "mcp", "ridge", "enet", *COUPLING, "l0"]
RULES = [None, "bic", "cv(folds=2)"]
REFUSED = {
    "global(x1:x3 + g)": [],
    "local(x1:x3 + g)": COUPLING,
    "global(x1:x3) + const(x4)": [],
    "global(x1:x3) + s(z)": [],
    "global(x1:x3 + s(z))": COUPLING,
    "global(x1:x3 + group(g))": COUPLING,
    "global(x1:x2) + global(x3:x4, multiplier=2)": ["l0"],
    "global(x1:x3) | noncrossing=true": ["l0"],
}


def test_most_combinations_have_a_method():
    fitting = sum(len(PENALTIES) - len(refused) for refused in REFUSED.values())
    assert fitting * len(RESPONSES) * len(RULES) >= 390


@pytest.mark.parametrize("terms", REFUSED)
@pytest.mark.parametrize("response", RESPONSES)
def test_a_combination_fits_or_is_refused_by_the_table(response, terms, monkeypatch):
    formula = f"{response} ~ {terms}"
    for penalty, rule in itertools.product(PENALTIES, RULES):
        # Short paths, and a short grid for the censored recursion, keep this quick.
        options = {"penalty": "l0(max_size=2)"}
        if penalty != "l0":
            options = {"penalty": penalty, "lambda_": [0.5, 0.02]}
        options |= {"tau": [0.2, 0.3], "tune": rule} | ({} if response == "y" else {"grid": 0.1})
        if penalty in REFUSED[terms]:
            with pytest.raises(qdsl.QdslError) as refusal:
                qdsl.fit(formula, None, **options)
            assert refusal.value.hint
            with monkeypatch.context() as patch:
                patch.setattr(refusals, "CLASHES", ())
                with pytest.raises(qdsl.QdslError, match="table"):  # it gets as far as the data
                    qdsl.fit(formula, None, **options)
            continue
        fit = qdsl.fit(formula, DATA, n_jobs=1, **options)
        assert "x1" in fit.selected, options
        assert np.isfinite(fit.coef().to_numpy()).all(), options
        assert penalty == "l0" or fit.gap < 1e-8, options
