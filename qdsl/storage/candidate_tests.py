"""The `findings` entry of a saved fit. This is a file format: add to it, never change it."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from qdsl.arrays import Ints
from qdsl.compiler.findings import Findings, Patterns
from qdsl.methods.selection.look_alikes import LookAlikes
from qdsl.storage.archive import Reader, Writer, require


def dump_findings(findings: Findings | None, archive: Writer) -> dict[str, Any] | None:
    if findings is None:
        return None
    log_p, more = archive.add(findings.log_p), archive.add(findings.more)
    patterns, alike = (
        part and {field.name: archive.add(getattr(part, field.name)) for field in fields(part)}
        for part in (findings.patterns, findings.alike)
    )
    return {"log_p": log_p, "more": more, "patterns": patterns, "alike": alike}


def load_findings(data: Any, archive: Reader, candidates: Ints) -> Findings | None:
    if data is None:
        return None
    log_p, more = (
        archive.floats(data["log_p"], len(candidates)),
        archive.integers(data["more"], None),
    )
    require(np.isin(more, candidates).all() and not (log_p > 0).any(), "findings")
    patterns = _load_patterns(data["patterns"], archive, candidates)
    return Findings(log_p, more, patterns, _load_alike(data.get("alike"), archive, candidates))


def _load_patterns(entry: Any, archive: Reader, candidates: Ints) -> Patterns | None:
    if entry is None:
        return None
    terms, taus = archive.integers(entry["terms"], None), archive.floats(entry["taus"], None)
    require(np.isin(terms, candidates).all() and len(taus), "findings")
    by_level = archive.floats(entry["by_level"], len(terms), len(taus))
    shift, tilt = (archive.floats(entry[name], len(terms)) for name in ("shift", "tilt"))
    return Patterns(terms, taus, by_level, shift, tilt)


def _load_alike(entry: Any, archive: Reader, candidates: Ints) -> LookAlikes | None:
    if entry is None:
        return None
    correlation = archive.floats(entry["correlation"], None)
    chosen, other = (archive.integers(entry[key], len(correlation)) for key in ("chosen", "other"))
    require(np.isin([chosen, other], candidates).all(), "findings")
    return LookAlikes(chosen, other, correlation)
