"""The evidence for each candidate of a model that selects. It is worked out when first wanted."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from qdsl.arrays import Bools, Floats, Ints
from qdsl.compiler.candidates import candidate_names, candidate_numbers, numbers_in_use
from qdsl.compiler.findings import Findings, Patterns
from qdsl.compiler.plan import Plan
from qdsl.compiler.record import Record
from qdsl.compiler.training import Training, require
from qdsl.errors import QdslError, warn
from qdsl.ir.options import Forward
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.estimation import estimate
from qdsl.methods.latent import with_groups_as_terms
from qdsl.methods.selection import evidence
from qdsl.methods.selection.candidates import Candidates, Chosen
from qdsl.methods.selection.error_rates import adjusted
from qdsl.methods.selection.forward import search
from qdsl.methods.selection.look_alikes import LookAlikes, look_alikes
from qdsl.methods.selection.rank_scores import spread_over
from qdsl.methods.selection.screening import screen

LENIENT = Forward(fdr=0.1)
_PATTERN_LEVELS = 9
_MOST_PATTERNS = 30
_QUICK = 2e8  # of `_work`: a second or two
_NOTABLE = 3.0  # a rough |z|
_ALL_TESTED = 5e7  # rows times candidates, beyond which saving leaves the clearly idle untested


def evidence_table(record: Record, training: Training | None) -> pd.DataFrame:
    if not record.recipe.layout.penalised.any():
        raise QdslError(
            "`evidence` is about the candidates of a selection, and this model selects nothing",
            hint="write `| select=forward`, or use `test` for the terms of this model",
        )
    findings = record.findings
    if training is not None or findings is None:
        findings = _findings(record, require(training, "`evidence`"), kept=True)
    table = tabulate(record, findings)
    untested = table.p_value.isna().all()
    if untested and training is not None:
        warn("the selected terms leave too few rows to test any term: select fewer")
    elif training is None and (untested or _lacks_tests(table)):
        warn("some terms were not tested when this fit was saved; save it with its rows")
    return table


def _lacks_tests(table: pd.DataFrame) -> bool:
    missing = table.p_value.isna()
    return bool(missing[table.selected].any() or missing.mean() > 0.9)


def tabulate(record: Record, findings: Findings) -> pd.DataFrame:
    """Strongest first."""
    terms, selected = _candidate_terms(record)
    select, p_values = record.model.options.select, np.exp(findings.log_p)
    # Selected terms that were not tested take the first places, as they mostly would.
    known = np.where(selected & np.isnan(p_values), 0.0, p_values)
    known = np.append(known, np.ones(record.recipe.screened_out))
    corrected = adjusted(known, bool(select and select.fdr))[: len(terms)]
    table = pd.DataFrame(
        {
            "selected": selected,
            "p_value": p_values,
            "p_adjusted": np.where(np.isnan(p_values), np.nan, corrected),
        },
        pd.Index(np.array(candidate_names(record.recipe), object)[terms].tolist(), name="term"),
    )
    strength = np.where(selected & np.isnan(p_values), -np.inf, findings.log_p)
    if (alike := findings.alike) is not None:
        table["alike"] = _names_alike(alike, terms, candidate_names(record.recipe))
        # A copy has no test of its own, and follows the term that stands for it.
        chosen, other = (terms.searchsorted(side) for side in (alike.chosen, alike.other))
        copies = np.isnan(strength[other]) & ~np.isnan(strength[chosen])
        strength[other[copies]] = np.nextafter(strength[chosen[copies]], np.inf)
    return table.iloc[np.argsort(strength, kind="stable")]


def _names_alike(alike: LookAlikes, terms: Ints, names: Sequence[str]) -> list[str]:
    partners = defaultdict(list)
    for chosen, other in zip(alike.chosen.tolist(), alike.other.tolist(), strict=True):
        partners[chosen].append(names[other])
        partners[other].append(names[chosen])
    return [", ".join(partners.get(term, ())) for term in terms.tolist()]


def findings_to_show(record: Record, training: Training | None) -> Findings | None:
    """For a summary, which after a penalty needs no test of the terms that were kept."""
    if training is None or not record.recipe.layout.penalised.any():
        return record.findings
    return _findings(record, training, kept=training.plan.procedure.select is not None)


def with_findings(record: Record, training: Training | None) -> Record:
    """For saving without the rows: all of a forward selection's, and of others what is quick."""
    if training is None or not record.recipe.layout.penalised.any():
        return record
    plan, size = training.plan, len(record.selected_terms(record.coefficients))
    if plan.procedure.select is None and _work(record, plan, 1) > _QUICK:
        return record
    kept = plan.procedure.select is not None or _work(record, plan, size) <= _QUICK
    if plan.procedure.select is None and _work(record, plan, 0) > _ALL_TESTED:
        return replace(record, findings=_gather(record, plan, kept, only_promising=True))
    return replace(record, findings=_findings(record, training, kept))


def _work(record: Record, plan: Plan, fits: int) -> float:
    width = min(len(record.coefficients.columns), 1000) + 20
    return float(plan.problem.n * (fits * width**2 + plan.problem.n_candidates))


def _candidate_terms(record: Record) -> tuple[Ints, Bools]:
    """Their numbers in the layout, and which of them are selected."""
    terms = candidate_numbers(record.recipe)
    return terms, np.isin(terms, numbers_in_use(record.recipe, record.coefficients))


def _findings(record: Record, training: Training, kept: bool) -> Findings:
    """With `kept`, the selected terms are tested too, at the cost of a fit for each."""
    if (key := ("findings", kept)) not in training.memo:
        training.memo[key] = _gather(record, training.plan, kept)
    findings: Findings = training.memo[key]
    return findings


def _gather(record: Record, plan: Plan, kept: bool, only_promising: bool = False) -> Findings:
    procedure = plan.procedure
    problem = LowRankBasis.of(plan.problem).problem if plan.problem.curves else plan.problem
    problem = with_groups_as_terms(problem)
    candidates = Candidates(procedure.without_penalty().task(problem))
    selected = frozenset(np.flatnonzero(_candidate_terms(record)[1]).tolist())
    among = np.arange(len(candidates))
    among = candidates.promising(selected, among, _NOTABLE) if only_promising else among
    more = _more(candidates, plan, selected, among)
    model = selected | _near_misses(candidates, plan, selected)
    log_p, patterns = np.full(len(candidates), np.nan), None
    if evidence.is_testable(candidates, model):
        log_p = evidence.of_those_left_out(candidates, model, among)
        inside = np.array(sorted(model if kept else ()), np.int64)
        log_p[inside] = evidence.of_those_kept(candidates, model, inside)
        if procedure.select and selected:
            strongest = sorted(selected, key=log_p.__getitem__)[:_MOST_PATTERNS]
            patterns = _patterns(record, plan, candidates, model, strongest)
    alike = look_alikes(problem, candidates.terms[sorted(selected)])
    return Findings(log_p, candidates.terms[sorted(more)], patterns, alike)


def _more(candidates: Candidates, plan: Plan, selected: Chosen, among: Ints) -> Chosen:
    """What the same model would add under the lenient search, and no penalty."""
    procedure, problem = plan.procedure, candidates.task.problem
    if procedure.select and procedure.select.fdr:
        return frozenset()
    more = search(candidates, LENIENT, selected.union(among.tolist())).selected - selected
    if more and (problem.censored or procedure.local or procedure.screen):
        # These stages can lose what the search finds, so only the fit itself tells.
        lenient = replace(procedure.without_penalty(), select=LENIENT, screen=procedure.screen)
        fit = estimate(problem, replace(lenient, local=procedure.local))
        more &= candidates.holding(fit.solution.columns)
    return more


def _near_misses(candidates: Candidates, plan: Plan, selected: Chosen) -> Chosen:
    """What the tests of the search adjusted for, so that its p-values are the ones shown."""
    procedure, task = plan.procedure, candidates.task
    if procedure.select is None or procedure.select.fdr or procedure.local:
        return frozenset()
    rule = procedure.screen
    columns = np.arange(task.problem.p) if rule is None else screen(task, rule)
    found = search(candidates, procedure.select, candidates.holding(columns))
    return found.near_misses if found.selected == selected else frozenset()


def _patterns(
    record: Record, plan: Plan, candidates: Candidates, model: Chosen, terms: list[int]
) -> Patterns:
    identified: Floats = candidates.taus if record.exact else candidates.taus[: len(record.taus)]
    taus = spread_over(identified, _PATTERN_LEVELS)
    found = [evidence.pattern_of(candidates, model, term, taus) for term in terms]
    return Patterns(
        candidates.terms[terms],
        plan.mirror.taus(taus),
        np.array([pattern.by_level[plan.mirror.order] for pattern in found]),
        np.array([pattern.shift for pattern in found]),
        np.array([pattern.tilt for pattern in found]),
    )
