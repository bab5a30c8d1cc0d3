import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qdsl.inference.accuracy import FollowUp, concordance
from qdsl.inference.observed_law import Responses

R = json.loads((Path(__file__).parents[1] / "reference" / "validation.json").read_text())
D = {name: np.array(values, float) for name, values in R["data"].items()}
SEEN = Responses(D["time"], D["event"], np.ones(60))


@pytest.mark.parametrize("case", ["plain", "weighted", "strata", "entry", "clusters"])
def test_concordance_and_its_error_are_those_of_r(case):
    changes = {"weighted": {"weights": D["w"]}, "entry": {"entry": D["entry"]}}.get(case, {})
    found = concordance(replace(SEEN, **changes), D["x"], D["group"] if case == "strata" else None)
    error = found.error(D["pair"].astype(int) if case == "clusters" else None)
    assert_allclose([found.value, error], R[case], rtol=1e-10)


@pytest.mark.parametrize(("case", "weights"), [("cox", np.ones(60)), ("weighted_cox", D["w"])])
def test_the_brier_score_is_that_of_r(case, weights):
    follow_up = FollowUp(replace(SEEN, weights=weights))
    pairs = zip(R["times"], R[case]["risk"], strict=True)
    found = [follow_up.brier(time, np.array(risk)).value for time, risk in pairs]
    assert_allclose(found, R[case]["brier"], rtol=1e-10)


@pytest.mark.parametrize("hidden_by", ["censoring", "entry", "another cause"])
def test_measures_are_those_of_the_rows_before_they_were_hidden(hidden_by):
    random, n = np.random.default_rng(1), 30_000
    x, end, entry = random.normal(size=n), random.uniform(1, 6, n), random.uniform(-0.5, 1, n)
    time, risk, quantiles = (
        np.exp(x / 2 + random.normal(size=n)),
        1 / (1 + np.exp(x)),
        np.exp(x / 2),
    )
    other = (random.random(n) < 0.3) & (hidden_by == "another cause")
    ended = time <= end
    seen = Responses(np.minimum(time, end), 1.0 * (ended & ~other), np.ones(n))
    rows = time > entry if hidden_by == "entry" else np.ones(n, bool)
    seen = replace(seen, entry=entry) if hidden_by == "entry" else seen
    seen = replace(seen, competing=1.0 * (ended & other)) if other.any() else seen
    follow_up = FollowUp(seen.take(rows))
    truth = np.mean((((time <= 2) & ~other) - risk) ** 2)
    assert follow_up.brier(2.0, risk[rows]).value == pytest.approx(truth, abs=0.005)
    share = np.mean((time <= quantiles) & ~other)
    assert follow_up.coverage(quantiles[rows]).value == pytest.approx(share, abs=0.012)


def test_both_are_those_of_scikit_survival():
    stored = json.loads((Path(__file__).parents[1] / "reference" / "brier.json").read_text())
    time, event, rate = (np.array(stored[name], float) for name in ("time", "event", "rate"))
    seen = Responses(time, event, np.ones(50))
    found = [FollowUp(seen).brier(t, 1 - np.exp(-t * rate)).value for t in stored["times"]]
    assert_allclose(found, stored["brier"], rtol=1e-10)
    assert concordance(seen, rate).value == pytest.approx(stored["concordance"], rel=1e-12)
