"""The pass that checks every row's side, and sums the loss and the sandwich's curvature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from qdsl.arrays import Floats, Ints
from qdsl.errors import QdslError
from qdsl.files.partitions import Partitions
from qdsl.partitioned import kernels
from qdsl.partitioned.bands import Held
from qdsl.partitioned.blocks import Reader, fingerprint, mirrored, packed, unpacked
from qdsl.partitioned.pilot import Band

_MARGIN = 0.1  # of a band's least width: rows this near a fit come along, in case it moves again


@dataclass(frozen=True)
class Check:
    reader: Reader
    bands: Sequence[Band]
    fits: Floats  # (K, 3, p): at each level less its bandwidth, at the level, and above it
    taus: Floats
    bandwidths: Floats
    rounding: float  # a residual under this is none


@dataclass(frozen=True)
class Verdict:
    losses: Floats  # (K,) sums over the rows
    hessians: Floats  # (K, p, p)
    n_wrong: Ints  # (K,) rows outside the band that are not on the side that was summed


@dataclass(frozen=True)
class _Strays:
    """A partition's rows that are on the wrong side, or nearly, as `Held` would take them."""

    rows: Floats
    signed: Floats
    flags: bytes


def verify(
    data: Partitions, check: Check, held: Sequence[Held], fingerprints: Sequence[int], label: str
) -> Verdict:
    """A band with rows on the wrong side is given them to hold."""

    def task(number: int) -> partial[tuple[Verdict, list[_Strays | None]]]:
        flags = [each.flags[number] for each in held]
        return partial(_check, check, flags, fingerprints[number], number)

    found = data.each(task, label)
    verdicts = [verdict for verdict, _ in found]
    n_wrong = np.sum([each.n_wrong for each in verdicts], axis=0)
    for k in np.flatnonzero(n_wrong).tolist():
        for number, (_, strays) in enumerate(found):
            if (own := strays[k]) is not None:
                held[k].rows.append(own.rows)
                held[k].signed, held[k].flags[number] = held[k].signed - own.signed, own.flags
    losses = np.sum([each.losses for each in verdicts], axis=0)
    return Verdict(losses, np.sum([each.hessians for each in verdicts], axis=0), n_wrong)


def _check(
    check: Check, packed_flags: Sequence[bytes], expected: int, number: int, frame: pd.DataFrame
) -> tuple[Verdict, list[_Strays | None]]:
    count, _, p = check.fits.shape
    flags, strays = list(map(unpacked, packed_flags)), [list[Floats]() for _ in range(count)]
    losses, hessians, n_wrong = np.zeros(count), np.zeros((count, p, p)), np.zeros(count, np.int64)
    signed, work, start, mark = np.zeros((count, p + 1)), np.empty(kernels.WORK), 0, 0
    for block in check.reader.blocks(number, frame):
        rows, mark = slice(start, start := start + len(block.y)), fingerprint(block, mark)
        if start > len(flags[0]):
            break
        clearance = np.empty(len(block.y))
        for k, band in enumerate(check.bands):
            level = check.taus[k], check.bandwidths[k], check.rounding
            losses[k] += kernels.check_rows(
                (*block,), band.middle, check.fits[k], level, work, clearance, hessians[k]
            )
            places = np.flatnonzero((clearance < _MARGIN * band.floor) & ~flags[k][rows])
            # A row on a fit is on either side of it.
            places = places[np.abs(clearance[places]) > check.rounding]
            if len(places):
                n_wrong[k] += np.count_nonzero(clearance[places] < 0)
                strays[k].append(taken := block.take(places))
                sides = np.sign(block.shaken[places] - taken[:, :p] @ band.middle)
                signed[k] += (sides * taken[:, -1]) @ taken[:, :-1]
                flags[k][rows][places] = True
    if mark != expected:
        raise QdslError(
            "its rows, or their order, changed between two passes",
            hint="keep the files still; write a shuffled or random Dask table to Parquet first",
        )
    return Verdict(losses, mirrored(hessians), n_wrong), [
        _Strays(np.concatenate(own), signed[k], packed(flags[k])) if own else None
        for k, own in enumerate(strays)
    ]
