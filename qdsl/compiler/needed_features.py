"""The table that a model is fitted on. Of large joined data it holds only the features needed."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from qdsl.arrays import Ints
from qdsl.compiler.plan import make_plan
from qdsl.design import as_frame
from qdsl.design.algebra import CANDIDATE, KEPT, OUTSIDE, expand
from qdsl.design.clusters import reserved_columns
from qdsl.design.composing import is_composed
from qdsl.design.selections import Selection, selected
from qdsl.design.table import Table
from qdsl.errors import QdslError
from qdsl.features.joined import Joined
from qdsl.features.joining import as_joined
from qdsl.features.marks import marked, marks_of
from qdsl.ir.expressions import Column
from qdsl.ir.model import Model
from qdsl.ir.rewriting import found_in
from qdsl.methods.curves.low_rank import LowRankBasis
from qdsl.methods.folds import folds_of
from qdsl.methods.procedure import Procedure
from qdsl.methods.selection.screening import screen
from qdsl.methods.task import Task
from qdsl.runtime.progress import track

_NEW_FOR_EACH_KEPT = 4  # the features that have passed so far are screened again with each block


def frame_for(model: Model, procedure: Procedure, data: object) -> pd.DataFrame:
    joined = as_joined(data)
    if joined is None or not joined.large:
        frame = as_frame(data if joined is None else joined)
        refuse_screened(marks_of(frame).screened_out, "another fit")
        return frame
    table, width = Table(joined.header), joined.table.shape[1]

    def features(positions: object) -> Ints:
        among = np.unique(np.array(positions, np.int64))
        return among[(among >= width) & (among < joined.shape[1])] - width

    named = features([table.position(each.name, each.span) for each in found_in(model, Column)])
    found = expand(model.terms, table, model.response, reserved_columns(model), model.options.sets)
    used = np.union1d(named, features([*found.mains, *chain(*found.interactions)]))
    at_once = found.interactions or is_composed(model)
    if procedure.screen is None or procedure.screen.method != "marginal" or at_once:
        nodes: Iterator[Selection] = found_in(model, Selection)  # type: ignore[arg-type]
        swept = [features(selected(node, table, found.sets)) for node in nodes]
        return joined.with_features(np.unique(np.concatenate([used, *swept])))
    roles = np.array(found.roles, int)
    in_block = model.block("global") or model.block("local")
    is_candidate = (
        roles & (CANDIDATE | KEPT | OUTSIDE) == CANDIDATE if in_block else roles & KEPT == 0
    )
    candidates = np.setdiff1d(features(np.array(found.mains)[is_candidate]), named)
    return _screened(model, procedure, joined, np.setdiff1d(used, candidates), candidates)


def refuse_screened(screened_out: int, what: str) -> None:
    if screened_out:
        raise QdslError(
            f"{what} needs all the features, and this fit holds only those that passed its screen",
            hint="give the formula and the joined data themselves",
        )


def _screened(
    model: Model, procedure: Procedure, data: Joined, fixed: Ints, waiting: Ints
) -> pd.DataFrame:
    """With the features that pass the fit's own screen anywhere: at any level, and in any fold."""
    assert procedure.screen is not None
    total, kept = len(waiting), waiting[:0]

    def table(candidates: Ints) -> pd.DataFrame:
        frame = data.with_features(np.union1d(fixed, candidates))
        return marked(frame, marks_of(frame)._replace(screened_out=total - len(candidates)))

    for block in track(data.blocks(waiting, _NEW_FOR_EACH_KEPT * procedure.screen.size), "screen"):
        kept = np.concatenate([kept, block])
        names, frame = [data.names[place] for place in kept.tolist()], table(kept)
        gappy = [name for name, gaps in frame[names].isna().any().items() if gaps]
        # Or each block would be judged on other rows.
        frame[gappy] = frame[gappy].fillna(frame[gappy].median().fillna(0))
        plan = make_plan(model, procedure, frame)
        problem = LowRankBasis.of(plan.problem).problem
        tasks = _screened_tasks(plan.procedure.task(problem), plan.procedure)
        columns = np.concatenate([screen(task, procedure.screen) for task in tasks])
        passed = {plan.recipe.layout.terms[term] for term in problem.term_of[columns].tolist()}
        kept = kept[[name in passed for name in names]]
    return table(kept)


def _screened_tasks(whole: Task, procedure: Procedure) -> list[Task]:
    tasks, tuning = [whole], procedure.tuning
    if procedure.local:
        reported = np.flatnonzero(whole.levels.reported).tolist()
        tasks = [replace(whole, levels=whole.levels.part(k, k + 1)) for k in reported]
    repeats = folds_of(whole, tuning) if tuning and tuning.rule == "cv" else []
    return tasks + [task.take_rows(rows) for each in repeats for rows, _ in each for task in tasks]
