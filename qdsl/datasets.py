"""The simulation designs of the papers behind qdsl's methods, with their true coefficients.

Every design draws one uniform rank per row and sets the response to the true conditional quantile
at that rank, so the data and the stated truth cannot disagree.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri, stdtrit

from qdsl.arrays import Floats
from qdsl.errors import QdslError, listing
from qdsl.runtime.counts import takes_whole_floats

__all__ = ["Simulation", "jiang2014", "sherwood2016", "zheng2015", "zheng2018"]

# A coefficient, constant or a function of tau, by column number. Number 0 is the intercept.
_Effects = Mapping[int, float | Callable[[Floats], Floats]]


def __dir__() -> list[str]:
    return __all__


@dataclass(frozen=True, eq=False)
class Simulation:
    """One simulated data set and the truth behind it.

    `data` holds `y`, or `time` and `event`, and then the predictors. `stand_in` is true where the
    paper gives a coefficient only as a figure, and qdsl uses a function of the described shape.
    """

    data: pd.DataFrame = field(repr=False)
    stand_in: bool
    _effects: _Effects = field(repr=False)
    _active: Mapping[int, Floats] = field(repr=False)  # the columns that `_effects` multiply
    _additive: Floats = field(repr=False)
    _p: int = field(repr=False)

    def coef(self, tau: float | Iterable[float]) -> pd.Series | pd.DataFrame:
        """The true `Intercept` and slopes of the x columns, with one column per tau if several."""
        taus = _levels(tau)
        values = np.zeros((self._p + 1, len(taus)))
        for number, effect in self._effects.items():
            values[number] = _at(effect, taus)
        table = pd.DataFrame(values, index=["Intercept", *_names(self._p)], columns=taus)
        return table.iloc[:, 0] if np.isscalar(tau) else table

    def support(self, taus: float | Iterable[float]) -> list[str]:
        """The x columns whose true coefficient is nonzero at any of these levels."""
        levels = _levels(taus)
        return [
            f"x{number}"
            for number in sorted(self._effects)
            if number and np.any(np.abs(_at(self._effects[number], levels)) > 1e-12)
        ]

    def quantile(self, tau: float | Iterable[float]) -> pd.Series | pd.DataFrame:
        """Each row's true conditional quantile of `y`, or of log time in a censored design."""
        taus = _levels(tau)
        values = np.column_stack([self._response(np.array([level])) for level in taus])
        table = pd.DataFrame(values, columns=taus)
        return table.iloc[:, 0] if np.isscalar(tau) else table

    def _response(self, ranks: Floats) -> Floats:
        terms = (_at(effect, ranks) * self._active[j] for j, effect in self._effects.items())
        return sum(terms, self._additive)


@takes_whole_floats
def zheng2015(
    setup: str = "I",
    n: int = 200,
    p: int = 400,
    seed: int = 0,
    noise: float | None = None,
    calibrated: bool = False,
) -> Simulation:
    """Setups I to IV of Zheng, Peng and He (2015), Annals of Statistics, section 4.

    I and IV are linear models whose normal noise has standard deviation `noise`: by default
    sqrt(2) in I, and 1 in IV, where the paper states none. II and III are stand-ins. In II, x8 is
    antisymmetric about the median. In III, x1 acts only below tau = 0.4 and x2 only above 0.6.
    The `calibrated` stand-ins are stronger: single levels find as many variables as in the paper.
    There x1 and x2 of III act below and above the median.
    """
    _check_choice("setup", setup, ["I", "II", "III", "IV"])
    effects: _Effects
    if setup in ("II", "III"):
        if noise is not None:
            raise QdslError(f"setup {setup} has no noise term", hint="leave `noise` out")
        if calibrated:
            effects = _CALIBRATED[setup]
        elif setup == "II":
            effects = {1: partial(_normal, 2, 0.5), 2: 1.5, 8: partial(_normal, 0, 2)}
        else:
            effects = {1: partial(_below, 0.4, 3), 2: partial(_above, 0.6, 3), 8: _rising}
    else:
        if calibrated:
            raise QdslError(f"setup {setup} is no stand-in", hint="leave `calibrated` out")
        if noise is None:
            noise = np.sqrt(2) if setup == "I" else 1.0
        if not isinstance(noise, int | float) or not 0 <= noise < np.inf:
            raise QdslError(f"`noise` cannot be {noise!r}", hint="give a standard deviation")
        error = partial(_normal, 0, noise)
        if setup == "I":
            effects = {0: error, 1: 2, 2: 1.5, 5: 3, 8: 1, 12: 0.9, 16: 1}
        else:
            effects = {0: error, 1: 1.5, 2: 1.25, 5: 2, 12: 4 / 3, 16: 2, 25: 3}
    rng = _generator(seed, n, p, max(effects))
    x = _correlated(rng, n, p)
    stand_in = setup in ("II", "III")
    return _simulate(rng, ndtr(x) if stand_in else x, effects, stand_in=stand_in)


@takes_whole_floats
def zheng2018(setup: str = "I", n: int = 300, p: int = 400, seed: int = 0) -> Simulation:
    """The censored setups I to V of Zheng, Peng and He (2018), Annals of Statistics, section 5.1.

    Coefficients are on log time. Log censoring times are sums of the paper's normals, the reading
    that gives its censoring rates in I, II and V. III as described is 23% censored (the paper says
    about 30%). IV is a stand-in, 29% censored (25%): x1 acts only below tau = 0.5, x5 only above.
    """
    linear = {1: 2, 2: 1.5, 5: 4 / 5, 10: 4 / 3, 16: 1, 25: 5 / 3}
    designs: dict[str, _Effects] = {
        "I": {0: ndtri, **linear},
        "II": {0: partial(_laplace, 3 / 2), **linear},
        "III": {1: 2, 3: partial(_normal, 0, 1.75), 10: 4 / 3, 16: 4 / 5, 25: 1},
        "IV": {1: partial(_below, 0.5, 3), 5: partial(_above, 0.5, 3), 8: 2, 15: 1, 25: 1},
        "V": {0: ndtri, **linear},
    }
    _check_choice("setup", setup, list(designs))
    rng = _generator(seed, n, p, 25)
    x = np.clip(_correlated(rng, n, p), -5, 5)
    if setup in ("III", "IV"):
        x[:, 2] = np.abs(x[:, 2]) + 0.5
    if setup == "IV":
        x[:, [0, 4]] = np.abs(x[:, [0, 4]])
    simulation = _simulate(rng, x, designs[setup], stand_in=setup == "IV")

    log_time, log_censoring = simulation.data["y"].to_numpy(), _log_censoring(rng, x, setup)
    outcome = pd.DataFrame(
        {
            "time": np.exp(np.minimum(log_time, log_censoring)),
            "event": (log_time <= log_censoring).astype(np.int64),
        }
    )
    return replace(simulation, data=pd.concat([outcome, simulation.data.iloc[:, 1:]], axis=1))


@takes_whole_floats
def sherwood2016(error: str = "normal", n: int = 300, p: int = 300, seed: int = 0) -> Simulation:
    """The partially linear design of Sherwood and Wang (2016), Annals of Statistics, section 4.

    Slopes are drawn afresh for each seed. `quantile` includes `sin(2 pi z1) + z2^3`; the
    `Intercept` of `coef` is the error's quantile alone. The heteroscedastic error is `x1 * zeta`.
    """
    errors: dict[str, _Effects] = {
        "normal": {0: ndtri},
        "t3": {0: _t3},
        "heteroscedastic": {1: partial(_normal, 0, 0.7)},
    }
    _check_choice("error", error, list(errors))
    rng = _generator(seed, n, p, 24)
    latent = _correlated(rng, n, p + 2)
    z1, z2 = ndtr(latent[:, 24]), ndtr(latent[:, 25])
    x = np.delete(latent, [24, 25], axis=1)
    x[:, 0] = np.sqrt(12) * ndtr(x[:, 0])
    slopes = dict(zip((6, 12, 15, 20), rng.uniform(0.5, 1.5, 4), strict=True))
    simulation = _simulate(rng, x, {**errors[error], **slopes}, np.sin(2 * np.pi * z1) + z2**3)
    return replace(simulation, data=simulation.data.assign(z1=z1, z2=z2))


@takes_whole_floats
def jiang2014(n: int = 200, seed: int = 0) -> Simulation:
    """Model (10) of Jiang, Bondell and Wang (2014): of six slopes, only that of x6 varies."""
    rng = _generator(seed, n, 6, 6)
    return _simulate(rng, rng.random((n, 6)), {1: 1, 2: 1, 6: partial(_normal, 2, 3)})


def _simulate(
    rng: np.random.Generator,
    x: Floats,
    effects: _Effects,
    additive: Floats | None = None,
    stand_in: bool = False,
) -> Simulation:
    n, p = x.shape
    active = {j: x[:, j - 1].copy() if j else np.ones(n) for j in effects}
    data = pd.DataFrame(x, columns=_names(p))
    additive = np.zeros(n) if additive is None else additive
    simulation = Simulation(data, stand_in, effects, active, additive, p)
    data.insert(0, "y", simulation._response(rng.random((n,))))
    return simulation


def _correlated(rng: np.random.Generator, n: int, p: int) -> Floats:
    """Standard normal columns with correlation 0.5^|j - k|, by the AR(1) recursion."""
    columns = rng.standard_normal((p, n))
    columns[1:] *= np.sqrt(0.75)
    for j in range(1, p):
        columns[j] += 0.5 * columns[j - 1]
    return columns.T


def _log_censoring(rng: np.random.Generator, x: Floats, setup: str) -> Floats:
    n = len(x)
    if setup == "V":
        return np.full(n, 2.0)
    early = rng.normal(0, 4, n) + rng.normal(0, 1, n)
    if setup == "IV":
        return early + (x[:, 7] >= 0) * (rng.normal(12, 0.6, n) - 6)
    delay = rng.normal(10, 0.5, n) - 6
    return early + (delay * (x[:, 0] >= 0) if setup == "I" else delay)


def _normal(mean: float, deviation: float, tau: Floats) -> Floats:
    return mean + deviation * ndtri(tau)


def _laplace(scale: float, tau: Floats) -> Floats:
    return scale * np.where(tau < 0.5, np.log(2 * tau), -np.log(2 * (1 - tau)))


def _t3(tau: Floats) -> Floats:
    return stdtrit(3, tau)


def _below(level: float, slope: float, tau: Floats) -> Floats:
    return slope * np.minimum(ndtri(tau) - ndtri(level), 0)


def _above(level: float, slope: float, tau: Floats) -> Floats:
    return slope * np.maximum(ndtri(tau) - ndtri(level), 0)


def _rising(tau: Floats) -> Floats:
    return 1 + 2 * tau


def _ramp(knots: tuple[float, float], values: tuple[float, float], tau: Floats) -> Floats:
    return np.interp(tau, knots, values)


_CALIBRATED: dict[str, _Effects] = {
    "II": {1: partial(_normal, 3, 0.25), 2: 3, 8: partial(_normal, 0, 2)},
    "III": {
        1: partial(_ramp, (0, 0.5), (-4, 0)),
        2: partial(_ramp, (0.5, 1), (0, 4)),
        8: partial(_ramp, (0, 1), (3, 3.5)),
    },
}


def _at(effect: float | Callable[[Floats], Floats], taus: Floats) -> Floats:
    return effect(taus) if callable(effect) else np.full(len(taus), float(effect))


def _names(p: int) -> list[str]:
    return [f"x{j}" for j in range(1, p + 1)]


def _levels(tau: Any) -> Floats:
    try:
        taus = np.array([tau] if np.isscalar(tau) else list(tau), dtype=float)
    except (TypeError, ValueError):
        taus = np.empty(0)
    if taus.ndim != 1 or not taus.size or not np.all((taus > 0) & (taus < 1)):
        raise QdslError(f"`tau` cannot be {tau!r}", hint="give levels strictly between 0 and 1")
    return taus


def _check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    if value not in choices:
        raise QdslError(f"`{name}` cannot be {value!r}", hint=f"choose from {listing(choices)}")


def _generator(seed: int, n: int, p: int, least_p: int) -> np.random.Generator:
    for name, value, least in (("seed", seed, 0), ("n", n, 1), ("p", p, least_p)):
        if not isinstance(value, Integral) or value < least:
            raise QdslError(
                f"`{name}` cannot be {value!r}",
                hint=f"this design needs a whole number, at least {least}",
            )
    return np.random.default_rng(seed)
