import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from qdsl.compiler import factors
from qdsl.sparse import MixedMatrix

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def make_mixed(n=121, p=8, seed=0):
    """Signals in x1, x2, the factor g and the curve of z; x3 changes only the spread."""
    random = np.random.default_rng(seed)
    data = pd.DataFrame(random.normal(size=(n, p)), columns=[f"x{j + 1}" for j in range(p)])
    data["x2"] *= 10
    data["x3"] = random.uniform(size=n)
    data["g"] = random.choice(["a", "b", "c"], n)
    data["z"], data["k"], data["w"] = random.uniform(0.5, 1.5, (3, n))
    noise = (0.3 + data.x3) * random.normal(size=n)
    data["y"] = 2 * data.x1 - 0.2 * data.x2 + 3 * (data.g == "b") + np.sin(5 * data.z) + noise
    followed = random.normal(6, 3, n)
    return data.assign(time=np.exp(np.minimum(data.y, followed)), event=data.y <= followed)


@pytest.fixture
def mixed():
    return make_mixed()


@pytest.fixture
def wide():
    return make_mixed(n=61, p=90)


@pytest.fixture
def never_expanded(monkeypatch):
    """Small panels take the sparse route, and expanding many columns of many rows fails."""
    monkeypatch.setattr(factors, "_FEW_COLUMNS", 0)
    monkeypatch.setattr(factors, "_LITTLE_WORK", 0)
    expand = MixedMatrix.__array__

    def checked(matrix, *arguments, **options):
        assert min(len(matrix), len(matrix.sparse_columns)) < 50, "a large factor was expanded"
        return expand(matrix, *arguments, **options)

    monkeypatch.setattr(MixedMatrix, "__array__", checked)
