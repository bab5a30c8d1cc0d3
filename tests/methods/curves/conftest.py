import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def data():
    """A wave in x whose spread grows, a convex rise in v, lines in z1 and z2, and noise in u."""
    rng, n = np.random.default_rng(15), 400
    data = pd.DataFrame({f"z{j}": rng.normal(size=n) for j in range(1, 9)})
    data["x"], data["v"], data["u"] = rng.random((3, n))
    data["g"] = rng.choice(["a", "b"], n)
    noise = (0.2 + 0.2 * data.x) * rng.normal(size=n)
    data["y"] = np.sin(9 * data.x) + 2 * data.v**3 + data.z1 - data.z2 + noise
    limit = rng.normal(2.5, 2, n)
    return data.assign(t=np.minimum(data.y, limit), seen=1 * (data.y <= limit))
