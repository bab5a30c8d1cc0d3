import numpy as np
import pandas as pd
import pytest

from qdsl.partitioned import survey


@pytest.fixture(autouse=True)
def small_sample(monkeypatch):
    """So that a few thousand rows are already too many to be sampled whole."""
    monkeypatch.setattr(survey, "LEAST_SAMPLE", 1000)


@pytest.fixture(scope="session")
def rows():
    rng, n = np.random.default_rng(16), 20_011
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["a", "b", "c"])
    data["age"] = rng.uniform(20, 80, n)
    data["g"] = rng.choice(["north", "south", "west"], n, p=[0.7, 0.25, 0.05])
    data["w"] = rng.lognormal(size=n) * (rng.random(n) > 0.1)
    noise = rng.standard_t(3, n) * np.exp(0.4 * data["a"])
    data["y"] = 5 + data["a"] - data["b"] + np.sin(data["age"] / 9) + (data["g"] == "west") + noise
    return data
