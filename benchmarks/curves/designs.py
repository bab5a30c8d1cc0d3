"""Simulated data whose quantile curves are known."""

import numpy as np
import pandas as pd
from scipy import stats

CURVES = {
    "line": lambda x: 2 * x,
    "sine": lambda x: np.sin(2 * np.pi * x),
    "peak": lambda x: 3 * np.exp(-0.5 * ((x - 0.4) / 0.03) ** 2),
    "step": lambda x: 2.0 * (x > 0.57),
}
NOISES = {
    "normal": (lambda x: 0.5 + 0 * x, stats.norm()),
    "growing": (lambda x: 0.15 + 0.7 * x, stats.norm()),
    "t3": (lambda x: 0.5 + 0 * x, stats.t(3)),
}


def one_curve(curve: str, noise: str, n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, n, list(CURVES).index(curve), list(NOISES).index(noise)])
    x, (spread, errors) = rng.random(n).round(9), NOISES[noise]
    return pd.DataFrame(
        {"x": x, "y": CURVES[curve](x) + spread(x) * errors.rvs(n, random_state=rng)}
    )


def true_quantiles(curve: str, noise: str, x: np.ndarray, taus: tuple[float, ...]) -> np.ndarray:
    spread, errors = NOISES[noise]
    return CURVES[curve](x)[:, None] + np.outer(spread(x), errors.ppf(taus))


def three_curves(n: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng([seed, n])
    a, b, c = rng.random((3, n)).round(9)
    signal = np.sin(2 * np.pi * a) + 4 * (b - 0.5) ** 2 + np.exp(-50 * (c - 0.5) ** 2)
    return pd.DataFrame(
        {"a": a, "b": b, "c": c, "y": signal + (0.3 + 0.4 * a) * rng.normal(size=n)}
    )


def four_among_many(seed: int, n: int = 400, p: int = 200) -> pd.DataFrame:
    """The four functions of Lin and Zhang (2006), the first a line, with t3 noise.

    The inputs are uniform, and neighbours correlate 0.5 on the normal scale.
    """
    rng = np.random.default_rng([seed, n, p])
    normal = rng.normal(size=(n, p))
    for j in range(1, p):
        normal[:, j] = 0.5 * normal[:, j - 1] + np.sqrt(0.75) * normal[:, j]
    x = stats.norm.cdf(normal)
    sine, cosine = np.sin(2 * np.pi * x[:, 3]), np.cos(2 * np.pi * x[:, 3])
    third = np.sin(2 * np.pi * x[:, 2])
    fourth = 0.1 * sine + 0.2 * cosine + 0.3 * sine**2 + 0.4 * cosine**3 + 0.5 * sine**3
    y = 5 * x[:, 0] + 3 * (2 * x[:, 1] - 1) ** 2 + 4 * third / (2 - third) + 6 * fourth
    columns = {f"x{j + 1}": x[:, j] for j in range(p)}
    return pd.DataFrame({**columns, "y": y + rng.standard_t(3, n)})
