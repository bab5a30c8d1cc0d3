import re

import numpy as np
import pytest

import qdsl


@pytest.mark.parametrize("df", ["auto", 5])
def test_candidates_are_absent_linear_or_curved(data, df):
    terms = " + ".join(f"s({name}, df={df})" for name in ("x", "v", "u", "z1"))
    fit = qdsl.fit(f"y ~ global({terms} + z2 + z3) | select=forward", data, tau=[0.3, 0.5, 0.7])
    assert set(fit.selected) == {"s(x)", "s(v)", "s(z1)", "z2"}
    forms = re.findall(r"^  s\((\w+)\) .* (absent|linear|curved)$", str(fit.summary()), re.M)
    assert dict(forms) == {"x": "curved", "v": "curved", "u": "absent", "z1": "linear"}
    assert np.diff(fit.smooth("z1", [0, 1, 2])[0.5]) == pytest.approx([1, 1], abs=0.05)
    assert set(fit.evidence().query("selected").index) == set(fit.selected)
    assert len([axes for axes in fit.plot("smooth").axes if axes.lines]) == 3


@pytest.mark.parametrize("response", ["y", "Surv(t, seen, log=false)"])
def test_only_the_spline_that_fits_badly_is_named(data, response):
    summary = qdsl.fit(f"{response} ~ s(x) + s(v) + s(u, by=g) + z1 + z2", data).summary()
    assert re.findall(r"`(\S+)` fits badly", str(summary)) == ["s(x)"]
    assert "Give it `df=auto`" in summary


def test_a_fine_grid_counts_crossings_of_distant_levels_too(data):
    fit = qdsl.fit("y ~ s(x, df=12) + z1 | tau in [0.1, 0.9]", data)
    quantiles = fit.predict(data).to_numpy()
    fine, coarse = ((np.diff(quantiles[:, ::k]) < -1e-9).any(axis=1).sum() for k in (1, 10))
    assert 0 < coarse < fine
    assert f"{fine} of 400 rows ({coarse} at levels 0.1 apart)" in " ".join(
        str(fit.summary()).split()
    )


def test_crossings_are_counted_with_their_remedies(data):
    fit = qdsl.fit("y ~ s(x) + z1", data, tau=[0.48, 0.5, 0.52])
    crossing = (np.diff(fit.predict(data)) < -1e-9).any(axis=1).sum()
    assert crossing and f"cross in {crossing} of 400 rows; `noncrossing=true`" in fit.summary()
    assert "Quantiles cross" not in qdsl.fit("y ~ s(x) + z1", data, tau=[0.1, 0.9]).summary()
