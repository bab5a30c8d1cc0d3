"""The fits of a study, and the tables and pictures that span them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd
from numpy.typing import ArrayLike

from qdsl.arguments import ErrorMethod, IntervalArguments, spelled_out
from qdsl.errors import QdslError, warn
from qdsl.presentation.words import about_model, count
from qdsl.results.fit import Fit
from qdsl.runtime.floating_point import shielded
from qdsl.runtime.messages import with_warnings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from qdsl.files.provenance import Source

Labels = tuple[Mapping[str, Any], Mapping[str, Any]]  # a model's values of `vary`, and its group
_MOST_PRINTED = 40  # models


@shielded
class Study(dict[str, Fit]):
    """Fits by name, as `qdsl.study` and `qdsl.run` return them.

    `failures` has the reason for each model that could not be fitted.
    """

    def __init__(
        self,
        fits: Mapping[str, Fit] | Iterable[tuple[str, Fit]] = (),
        failures: Mapping[str, str] | None = None,
        labels: Mapping[str, Labels] | None = None,
    ) -> None:
        super().__init__(fits)
        self.failures, self._labels = dict(failures or {}), dict(labels or {})
        self._sources: list[Source] = []

    @spelled_out
    def tidy(
        self, se: ErrorMethod | bool | None = None, **inference: Unpack[IntervalArguments]
    ) -> pd.DataFrame:
        """`Fit.tidy` of every model, in one table with `model` and the study's keys.

        `se=False` gives the fits' own estimates alone, and takes no time. So does a model that has
        no standard errors, with a warning.

        >>> qdsl.study("y ~ x1", data, {"seed": [1, 2]}).tidy(se=False).columns.tolist()
        ['model', 'seed', 'tau', 'term', 'estimate']
        """
        from qdsl.presentation.studies import estimates_of

        def estimates(fit: Fit) -> pd.DataFrame:
            return estimates_of(fit._record)

        if se is False:
            for name in inference:
                raise QdslError(f"`{name}` has no effect with `se=False`", hint="leave one out")
            return self._long(self._each(estimates))
        method = None if se is True else se
        return self._long(self._each(lambda fit: fit.tidy(method, **inference), estimates))

    def glance(self) -> pd.DataFrame:
        """`Fit.glance` of every model, in one table with `model` and the study's keys.

        >>> qdsl.study("y ~ x1", data, {"tau": [0.25, 0.75]}).glance()["n_obs"].tolist()
        [200, 200]
        """
        from qdsl.compiler.training import require
        from qdsl.inference.measures import fit_measures

        def measures(fit: Fit) -> pd.DataFrame:
            return fit_measures(fit._record, require(fit._training, "`glance`")).reset_index()

        return self._long(self._each(measures, lambda _: pd.DataFrame()))

    def selection(self) -> pd.DataFrame:
        """Terms by models, true where selected. The terms of most models come first.

        >>> qdsl.study("y ~ global(.)", data, {"lambda": [0.01, 9]}).selection().sum().tolist()[1]
        0
        """
        chosen = {name: dict.fromkeys(fit.selected) for name, fit in self.items()}
        terms = pd.Index(list({term: None for own in chosen.values() for term in own}), name="term")
        columns = {name: terms.isin(list(own)) for name, own in chosen.items()}
        table = pd.DataFrame(columns, terms).rename_axis(columns="model")
        return table.iloc[(-table.sum(axis=1)).to_numpy().argsort(kind="stable")]

    @spelled_out
    def plot(
        self,
        term: str,
        tau: ArrayLike | None = None,
        se: ErrorMethod | bool | None = None,
        *,
        ax: Axes | None = None,
        caption: bool | None = None,
        **inference: Unpack[IntervalArguments],
    ) -> Figure:
        """One term's estimate and interval in each model, at `tau` or at up to three levels.

        >>> qdsl.study("y ~ x1", data, {"tau": [0.25, 0.75]}).plot("x1").savefig("x1.png")
        """
        from qdsl.presentation.plots.across_models import across_models, columns_of
        from qdsl.presentation.plots.canvas import Sheet

        records = {name: fit._record for name, fit in self.items()}
        columns, sheet = columns_of(term, records), Sheet(ax, caption)
        return across_models(records, self.tidy(se, **inference), columns, tau, sheet)

    @spelled_out
    def report(
        self,
        path: str | PathLike[str],
        se: ErrorMethod | bool | None = None,
        **inference: Unpack[IntervalArguments],
    ) -> None:
        """Write one HTML file: the models, what each selects, and the estimates across them.

        >>> qdsl.study("y ~ x1", data, {"tau": [0.25, 0.75]}).report("study.html")
        """
        from qdsl.presentation.studies import write_study_report
        from qdsl.results.sources import sources_of

        estimates, warnings = with_warnings(partial(self.tidy, se, **inference))
        for message in warnings:
            warn(message)
        own = [about_model(name, x) for name, fit in self.items() for x in fit._record.warnings]
        records = {name: fit._record for name, fit in self.items()}
        frames = {id(x.frame): x.frame for fit in self.values() if (x := fit._training)}.values()
        sources = self._sources or list({s: 0 for x in frames for s in sources_of(x, x)})
        parts = self.selection(), estimates, self.failures, own + warnings, sources
        write_study_report(path, records, *parts)

    def _each(
        self,
        table: Callable[[Fit], pd.DataFrame],
        instead: Callable[[Fit], pd.DataFrame] | None = None,
    ) -> dict[str, pd.DataFrame]:
        """A model that cannot give its table costs only itself, unless none can."""
        tables, errors, warnings = {}, [], []
        for name, fit in self.items():
            try:
                tables[name], messages = with_warnings(table, fit)
            except QdslError as error:
                if instead is None:
                    raise
                tables[name], messages = instead(fit), [error.message]
                errors.append(error)
            warnings += [about_model(name, message) for message in messages]
        if errors and len(errors) == len(self):
            raise errors[0]
        for message in warnings:
            warn(message)
        return tables

    def _long(self, tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
        """A key that has the name of a column of the tables gets `_key` after it."""
        tables = {name: table for name, table in tables.items() if len(table)}
        if not tables:
            return pd.DataFrame(columns=["model"])
        body = pd.concat(tables.values(), ignore_index=True)
        columns: dict[tuple[int, str], str] = {}
        rows = []
        for name in tables:
            row = {"model": name}
            for kind, labels in enumerate(self._labels.get(name, ())):
                for key, label in labels.items():
                    column = columns.get((kind, key)) or key
                    while (kind, key) not in columns and column in (
                        "model",
                        *body,
                        *columns.values(),
                    ):
                        column += "_key"
                    row[columns.setdefault((kind, key), column)] = label
            rows.append(row)
        keys = pd.DataFrame(rows, dtype=object)
        keys = keys.apply(lambda column: column if column.hasnans else column.infer_objects())
        keys = keys.loc[keys.index.repeat([len(table) for table in tables.values()])]
        return pd.concat([keys.reset_index(drop=True), body], axis=1)

    def _groups(self) -> list[dict[str, Fit]]:
        """The fits, apart by outcome and by group: those whose losses can be compared."""
        groups: dict[object, dict[str, Fit]] = {}
        for name, fit in self.items():
            group = self._labels[name][1] if name in self._labels else {}
            groups.setdefault(tuple(group.items()), {})[name] = fit
        return list(groups.values())

    def __repr__(self) -> str:
        from qdsl.presentation.studies import overview

        shown = {name: fit._record for name, fit in list(self.items())[:_MOST_PRINTED]}
        lines = [f"Study of {count(len(self), 'model')}", *overview(shown)]
        lines += [f"and {len(self) - len(shown):,} more"] * (len(self) > len(shown))
        failed = [about_model(name, f"not fitted: {why}") for name, why in self.failures.items()]
        return "\n".join(lines + failed[:_MOST_PRINTED])
