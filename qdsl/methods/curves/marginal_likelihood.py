"""Prior variances that maximise the marginal likelihood of a Gaussian working model.

The data enter as the log likelihood `score'b - b'Ib / 2`. Each coefficient has a normal prior
around zero; a variance of infinity leaves it free, and one of zero takes it out.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from qdsl.arrays import Floats, Ints
from qdsl.solvers.interior.dense import lower_factor
from qdsl.sparse.arrow import Arrow

_START = 1e6  # signal to noise of a group: rough, since the likelihood is flat at the smooth end
_FAINT = 1e-4  # and that below which a component no longer shrinks
_STRONGEST = 1e16
_ROUNDS = 40
_SETTLED = 0.02  # degrees of freedom
_COMPLEXITY_PENALTY = 2.5  # in log likelihood, of a local component that is in use
_FEWEST_COMPONENTS = 1.5  # components
_PIECES = (5, None)  # into which a local profile is cut; None for one to a column


@dataclass(frozen=True)
class PriorGroup:
    """Coefficients whose variances are a multiple of `profile`, or vary along it."""

    columns: Ints
    profile: Floats


class Posterior:
    """Computed on the scale of the prior, on which zero variances do no harm."""

    def __init__(self, information: Floats, score: Floats, variances: Floats) -> None:
        self.variances, free = variances, np.isinf(variances)
        sizes = np.where(information.diagonal() > 0, information.diagonal(), 1.0)
        self._unit = unit = np.sqrt(np.where(free, 1 / sizes, variances))
        precision = information * unit * unit[:, None]
        # A free column gets the least prior that lets it repeat others, or have no rows.
        diagonal = precision.diagonal() + np.where(free, 1e-12, 1.0)
        np.fill_diagonal(precision, diagonal)
        self._root = np.tril(lapack.dtrtri(lower_factor(precision, diagonal), lower=True)[0])
        self.standardised = self._root.T @ (self._root @ (unit * score))
        self.mean = unit * self.standardised
        left = np.einsum("ij,ij->j", self._root, self._root)
        self.degrees = np.where(free, 1.0, np.maximum(1 - left, 0.0))

    @cached_property
    def root(self) -> Floats:
        """R, for which the covariance is R'R."""
        return self._root * self._unit

    @cached_property
    def covariance(self) -> Floats:
        return self.root.T @ self.root

    def log_bayes_factor(self, columns: Ints) -> float:
        """The log Bayes factor for these coefficients against their absence."""
        triangle = np.asarray(np.linalg.qr(self._root[:, columns], mode="r"))
        distance = lapack.dtrtrs(triangle, self.standardised[columns], trans=1)[0]
        return float(distance @ distance / 2 + np.log(np.abs(triangle.diagonal())).sum())

    def log_likelihood(self, score: Floats) -> float:
        """The marginal one, up to a constant."""
        sizes = self._root.diagonal() * np.where(np.isinf(self.variances), self._unit, 1.0)
        return float(score @ self.mean / 2 + np.log(sizes).sum())


class _ArrowPosterior(Posterior):
    """With a large factor integrated out first. `root` is right only for the other columns."""

    def __init__(self, information: Arrow, score: Floats, variances: Floats) -> None:
        self.variances, self._information, self._score = variances, information, score
        groups, rest, rim = information.groups, information.rest, information.rim
        prior = np.maximum(variances[groups], 1e-300)
        inverse, complement = information.eliminated(1 / prior)
        pulls = inverse * score[groups]
        inner = self._inner = Posterior(complement, score[rest] - pulls @ rim, variances[rest])
        mean = pulls - inverse * (rim @ inner.mean)
        left = inverse + np.square((inverse[:, None] * rim) @ inner.root.T).sum(axis=1)
        self.mean = information.joined(mean, inner.mean)
        self.standardised = information.joined(mean / np.sqrt(prior), inner.standardised)
        self.degrees = information.joined(np.maximum(1 - left / prior, 0.0), inner.degrees)
        self.root = np.zeros((len(rest), len(score)))
        self.root[:, rest] = inner.root
        shrunk = np.log1p(information.spine * np.where(np.isinf(prior), 0.0, prior)).sum()
        self._log_likelihood = inner.log_likelihood(score[rest] - pulls @ rim)
        self._log_likelihood += (pulls @ score[groups] - shrunk) / 2

    def log_bayes_factor(self, columns: Ints) -> float:
        rest, absent = self._information.rest, self.variances.copy()
        if np.isin(columns, rest).all():
            return self._inner.log_bayes_factor(rest.searchsorted(columns))
        absent[columns] = 0.0
        return (
            self._log_likelihood
            - _ArrowPosterior(self._information, self._score, absent)._log_likelihood
        )


def posterior_of(information: Floats, score: Floats, variances: Floats) -> Posterior:
    kind: Any = _ArrowPosterior if isinstance(information, Arrow) else Posterior
    return kind(information, score, variances)


def without_factor(information: Any) -> tuple[Floats, Ints]:
    """The information on the columns beside a large factor that is free, and those columns."""
    if isinstance(information, Arrow):
        return information.eliminated()[1], information.rest
    return information, np.arange(len(information))


def choose_variances(
    information: Floats,
    score: Floats,
    groups: Sequence[PriorGroup],
    threshold: float,
    local: bool = False,
) -> Floats:
    """Columns outside the groups are free. A log Bayes factor under `threshold` drops a group.

    With `local`, a group's variance may vary along its columns, as a peak or a step needs.
    """
    variances, best = np.full(len(score), np.inf), np.full(len(groups), threshold)
    if not groups:
        return variances
    for group in groups:
        variances[group.columns] = 0.0
    for pieces in (1, *_PIECES) if local else (1,):
        parts = [_components(group, pieces, len(score)) for group in groups]
        posterior, in_use = _maximise(information, score, np.vstack(parts))
        counts = np.add.reduceat(in_use, np.cumsum([0, *map(len, parts[:-1])]))
        complexity = (
            (pieces != 1) * _COMPLEXITY_PENALTY * np.maximum(counts - 1, _FEWEST_COMPONENTS)
        )
        for number, group in enumerate(groups):
            if (worth := posterior.log_bayes_factor(group.columns) - complexity[number]) > best[
                number
            ]:
                best[number], variances[group.columns] = worth, posterior.variances[group.columns]
    return variances


def _components(group: PriorGroup, pieces: int | None, n_columns: int) -> Floats:
    """(pieces, p): the profile, cut into overlapping triangles."""
    size = len(group.columns)
    pieces = min(pieces or size, size)
    distances = np.linspace(0, pieces - 1, size) - np.arange(pieces)[:, None]
    components = np.zeros((pieces, n_columns))
    components[:, group.columns] = np.maximum(1 - np.abs(distances), 0.0) * group.profile
    return components


def _maximise(information: Floats, score: Floats, components: Floats) -> tuple[Posterior, Floats]:
    """MacKay's fixed point for the weights of the components, and how far each is in use."""
    free, sizes = ~components.any(axis=0), components @ information.diagonal()
    components = components / np.maximum(sizes, 1e-12 * sizes.max() or 1.0)[:, None]
    weights, degrees = np.full(len(components), _START), np.zeros(len(components))
    for _ in range(_ROUNDS):
        variances = np.where(free, np.inf, weights @ components)
        posterior = posterior_of(information, score, variances)
        shares = weights[:, None] * components / variances
        before, degrees = degrees, shares @ posterior.degrees
        if np.abs(degrees - before).max() < _SETTLED:
            break
        signal = shares @ posterior.standardised**2
        weights = np.clip(weights * signal / np.maximum(degrees, 1e-12), _FAINT, _STRONGEST)
    return posterior, np.minimum(2 * degrees, 1.0)
