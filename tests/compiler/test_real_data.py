import numpy as np
import pytest

import qdsl
from tests.real_data import eye_data, r_data, survival_set


def assert_certified(fit):
    assert fit.gap < 1e-9
    assert fit._record.fallbacks == 0
    assert len(str(fit.summary()).splitlines()) <= 45


def test_eye_data_select_among_the_papers_probes():
    fit = qdsl.fit("trim32 ~ global(.) | tau in [0.2, 0.8]", eye_data())
    assert "25141" in fit.selected
    assert set(fit.selected) <= {"24565", "25141", "25367", "29045"}
    assert_certified(fit)


def test_rotterdam_finds_that_positive_nodes_shorten_life():
    formula = "Surv(dtime, death) ~ global(meno..chemo) + s(age) | tau in [0.1, 0.4]"
    fit = qdsl.fit(formula, r_data("survival", "rotterdam"))
    assert (fit.coef().loc["nodes"] < 0).all()
    assert_certified(fit)


def test_mantle_cell_lymphoma():
    data = survival_set("MCLcleaned")
    fit = qdsl.fit("Surv(time, event) ~ global(.) | tau in [0.3, 0.7], tune=cv", data)
    assert 0 < len(fit.selected) < 40
    assert_certified(fit)


def test_dlbcl_with_all_genes_keeps_to_the_identified_levels():
    data = survival_set("DLBCL")
    assert_certified(qdsl.fit("Surv(time, event) ~ global(.) | tau in [0.3, 0.7]", data))
    with pytest.warns(qdsl.QdslWarning, match="not identified"):
        fit = qdsl.fit("Surv(time, event) ~ global(.) | tau in [0.3, 0.9]", data)
    assert 0.5 < fit.taus[-1] < 0.9
    assert np.abs(fit.coef().to_numpy()).max() < 10
    assert_certified(fit)


def test_genes_that_share_a_signal_do_not_all_stay_out():
    data = survival_set("dataOvarian1").query("time > 0 and fac_group != 13")
    formula = "Surv(time, event) ~ global(starts_with('num_')) + fac_debulk | tau in [0.1, 0.5]"
    fit = qdsl.fit(formula, data, grid=0.1, select="forward")
    evidence = fit.evidence()
    assert "num_TUBB6" in fit.selected
    assert evidence.selected.equals(evidence.p_adjusted < 0.05)
