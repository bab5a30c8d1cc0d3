import numpy as np
import pandas as pd
import pytest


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
