"""How sure a selection is: the case for the terms that were kept, and for the best of the rest."""

from __future__ import annotations

import numpy as np
import pandas as pd

from qdsl.compiler.candidates import candidate_names
from qdsl.compiler.findings import Findings, Patterns
from qdsl.compiler.record import Record
from qdsl.compiler.resolve import resolve
from qdsl.compiler.training import Training
from qdsl.presentation.summary.layout import Remark, Table
from qdsl.presentation.words import count, level, p_text, ranges, runs, some_of
from qdsl.runtime.spelling import as_typed

_LEFT_OUT = 3
_SHOWN = 12
_CLEAR = np.log(0.05)


def rule_line(record: Record) -> list[tuple[str, str]]:
    """For the heading."""
    if record.model.options.select is None or (rule := resolve(record.model).select) is None:
        return []
    aim = f"{100 * (rule.alpha or 0):g}% chance of admitting any noise"
    if rule.fdr:
        aim = f"aiming at {100 * rule.fdr:g}% false terms"
    scope = "at each level apart" if record.local else "pooled over the levels"
    return [("select", f"forward, by rank scores {scope}; {aim}")]


def pointer(record: Record) -> list[Remark]:
    """For the brief form, which tests nothing."""
    if not record.recipe.layout.penalised.any() or record.selected_terms(record.coefficients):
        return []
    return [Remark("The summary shows the strongest of the terms left out.")]


def evidence_blocks(record: Record, training: Training | None) -> list[Table | Remark]:
    if not record.recipe.layout.penalised.any():
        return []
    from qdsl.inference.evidence import findings_to_show, tabulate

    if (findings := findings_to_show(record, training)) is None:
        return []
    table = tabulate(record, findings)
    blocks: list[Table | Remark] = []
    if findings.patterns is not None:
        blocks.append(_kept(record, table, findings.patterns))
    rest = table[~table.selected].dropna().head(_LEFT_OUT)
    if len(rest):
        rows = tuple((str(name), *_p_values(table, str(name))) for name in rest.index)
        title = "Strongest terms left out, each tested given those selected"
        blocks.append(Table(title, ("term", "p", "adjusted p"), "tnn", rows))
    if blocks:
        blocks.append(
            Remark(
                f"Adjusted p allows for the {count(len(table), 'candidate')}, but not for the "
                "choice of the other terms, or for one term standing in for a correlated one."
            )
        )
    if findings.alike is not None:
        sentences = findings.alike.in_words(candidate_names(record.recipe))
        blocks += [Remark(f"{text[0].upper()}{text[1:]}.") for text in sentences]
    return [*blocks, *_more(record, findings, table)]


def _p_values(table: pd.DataFrame, name: str) -> tuple[str, str]:
    return p_text(table.p_value[name]), p_text(table.p_adjusted[name])


def _kept(record: Record, table: pd.DataFrame, patterns: Patterns) -> Table:
    names, taus = [candidate_names(record.recipe)[term] for term in patterns.terms], patterns.taus
    title, notes = "Selected terms, each tested given the others", tuple[str, ...]()
    rows = [(name, *_p_values(table, name)) for name in names[:_SHOWN]]
    if (hidden := int(table.selected.sum()) - len(rows)) > 0:
        notes = (f"and {hidden:,} weaker; {as_typed('evidence()')} has them all",)
    if len(taus) == 1:
        return Table(title, ("term", "p", "adjusted p"), "tnn", tuple(rows), notes)
    title += " (a shift moves all quantiles, a tilt their spread)"
    longer = tuple((*row, _pattern(patterns, i), _where(patterns, i)) for i, row in enumerate(rows))
    header = ("term", "p", "adjusted p", "pattern", "p < 0.05 at tau")
    return Table(title, header, "tnntt", longer, notes)


def _pattern(patterns: Patterns, place: int) -> str:
    """Every shifting term is searched for a tilt as well, so there the tilt must show more."""
    if patterns.shift[place] < _CLEAR:
        tilts = patterns.tilt[place] < _CLEAR - np.log(len(patterns.terms))
        return "shifts and tilts" if tilts else "shifts"
    return "tilts" if patterns.tilt[place] < _CLEAR else "unclear"


def _where(patterns: Patterns, place: int) -> str:
    clear, taus = patterns.by_level[place] < _CLEAR, patterns.taus
    if clear.all():
        return "all levels"
    if len(taus) <= 3 and clear.any():
        return ", ".join(map(level, taus[clear]))
    return ranges(taus, runs(clear)) or "no single level"


def _more(record: Record, findings: Findings, table: pd.DataFrame) -> list[Remark]:
    select, every = record.model.options.select, candidate_names(record.recipe)
    more = {every[term] for term in findings.more}
    options = record.model.options
    hint = "`select=forward(fdr=0.1)`"
    if options.penalty or options.tune or options.lambda_ is not None:
        hint += ", in place of the penalty,"
    if more:
        names = some_of([str(name) for name in table.index if name in more], 5)
        return [Remark(f"{hint} would also find {names}.")]
    if table.selected.any() or (select and select.fdr) or record.local or options.screen:
        return []
    return [Remark(f"{hint} finds nothing either.")]
