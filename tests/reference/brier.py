"""Writes brier.json: scikit-survival's Brier scores and concordance, on rows without tied times."""

import json
from pathlib import Path

import numpy as np
from sksurv.metrics import brier_score, concordance_index_censored
from sksurv.util import Surv

random, times = np.random.default_rng(0), np.array([0.3, 0.8, 1.5])
rate = np.exp(random.normal(size=50)).round(1) + 0.1
failure, end = random.exponential(1 / rate), random.uniform(0, 4, 50)
time, event, risk = np.minimum(failure, end), failure <= end, 1 - np.exp(-np.outer(times, rate))
y = Surv.from_arrays(event, time)
found = {"time": time, "event": event, "times": times, "rate": rate}
found["brier"] = brier_score(y, y, 1 - risk.T, times)[1]
found["concordance"] = np.array(concordance_index_censored(event, time, rate)[0])
text = json.dumps({name: values.tolist() for name, values in found.items()})
Path(__file__).with_suffix(".json").write_text(text + "\n")
