"""Made-up panels with the awkward features of real ones."""

import numpy as np
import pandas as pd


def panel(n=600, groups=80, seed=0):
    rng = np.random.default_rng(seed)
    g = rng.integers(0, groups, n)
    g[:3] = groups + np.arange(3)  # singletons
    effect = rng.normal(size=groups + 3)[g]
    frame = pd.DataFrame(rng.normal(size=(n, 6)) + effect[:, None] / 2).add_prefix("x")
    codes = {
        "g": g,
        "t": rng.integers(0, 10, n),
        "region": g % 9,
        "firm": 12 * (g % 5) + rng.integers(0, 12, n),  # five sets that no row connects
    }
    frame["d"] = rng.integers(0, 2, n).astype(float)
    frame["z"] = rng.normal(size=groups + 3)[g]
    frame["y"] = frame.x0 - frame.x1 + frame.d + effect + codes["t"] / 9 + rng.standard_t(3, n)
    frame["count"] = frame.y.round()
    frame["mostly_zero"] = (frame.y - 2).clip(lower=0)
    frame["wild"] = np.where(rng.random(n) < 0.02, 1e9 * frame.y, frame.y)
    frame["w"] = rng.exponential(size=n) * (rng.random(n) > 0.1) * (g != 5)
    frame["time"] = np.exp(frame.y / 3)
    frame["event"] = (rng.random(n) < 0.9) | ~pd.Series(g).duplicated()
    return frame.assign(**{name: pd.Categorical(code) for name, code in codes.items()})
