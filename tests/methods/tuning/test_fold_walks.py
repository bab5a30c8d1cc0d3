"""The shortcuts of cross-validation leave its losses as they are."""

import numpy as np
import pytest

import qdsl
from qdsl.methods import fold_walks

STUDY = qdsl.datasets.zheng2018(n=90, p=150).data


def test_a_wide_ridge_has_the_same_losses_in_the_space_of_its_rows(monkeypatch):
    formula, shortened = "Surv(time, event) ~ . | tau=0.3, penalty=ridge", []
    shorten = fold_walks.in_row_space
    monkeypatch.setattr(
        fold_walks, "in_row_space", lambda *given: shortened.append(shorten(*given)) or shortened[0]
    )
    short = qdsl.fit(formula, STUDY).path
    assert shortened[0].problem.p == 91
    monkeypatch.setattr(fold_walks, "in_row_space", lambda task, _: task)
    assert short.to_numpy() == pytest.approx(qdsl.fit(formula, STUDY).path.to_numpy(), rel=1e-7)


@pytest.mark.parametrize("penalty", ["lasso", "enet"])
def test_a_path_that_goes_on_in_stages_has_the_losses_of_one_walk(monkeypatch, penalty):
    up_to, stages = fold_walks.FoldWalks.up_to, []
    monkeypatch.setattr("qdsl.methods.tuning.cv._SMALL_MODEL", 5)
    monkeypatch.setattr("qdsl.methods.tuning.cv._CLEAR_RISE", np.inf)
    monkeypatch.setattr(
        fold_walks.FoldWalks, "up_to", lambda *given: stages.append(1) or up_to(*given)
    )
    formula = f"Surv(time, event) ~ . | tau=0.3, penalty={penalty}, tune=cv"
    staged = qdsl.fit(formula, STUDY).path
    assert len(stages) > 1
    staged = staged[np.isfinite(staged["criterion"])]
    whole = qdsl.fit(formula, STUDY, lambda_=staged["lambda"].tolist()).path
    assert staged["criterion"].to_numpy() == pytest.approx(whole["criterion"].to_numpy(), rel=1e-7)
