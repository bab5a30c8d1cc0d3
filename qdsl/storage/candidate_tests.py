"""The `findings` entry of a saved fit. This is a file format: add to it, never change it."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np

from qdsl.compiler.findings import Findings, Patterns
from qdsl.design.matrices import Layout
from qdsl.storage.archive import Reader, Writer, require


def dump_findings(findings: Findings | None, archive: Writer) -> dict[str, Any] | None:
    if findings is None:
        return None
    patterns = findings.patterns and {
        field.name: archive.add(getattr(findings.patterns, field.name))
        for field in fields(Patterns)
    }
    log_p, more = archive.add(findings.log_p), archive.add(findings.more)
    return {"log_p": log_p, "more": more, "patterns": patterns}


def load_findings(data: Any, archive: Reader, layout: Layout) -> Findings | None:
    if data is None:
        return None
    candidates = np.unique(layout.term_of[layout.penalised])
    log_p, more = (
        archive.floats(data["log_p"], len(candidates)),
        archive.integers(data["more"], None),
    )
    require(np.isin(more, candidates).all() and not (log_p > 0).any(), "findings")
    if (entry := data["patterns"]) is None:
        return Findings(log_p, more)
    terms, taus = archive.integers(entry["terms"], None), archive.floats(entry["taus"], None)
    require(np.isin(terms, candidates).all() and len(taus), "findings")
    by_level = archive.floats(entry["by_level"], len(terms), len(taus))
    shift, tilt = (archive.floats(entry[name], len(terms)) for name in ("shift", "tilt"))
    return Findings(log_p, more, Patterns(terms, taus, by_level, shift, tilt))
