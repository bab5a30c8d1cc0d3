"""The result of a scan as users hold it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from qdsl.presentation.words import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHOWN = 10
_RATE = 0.05


@dataclass(frozen=True, eq=False, repr=False)
class Scan:
    """`table` has a row for each outcome and candidate, strongest first within an outcome."""

    formula: str
    table: pd.DataFrame

    def plot(self, *, ax: Axes | None = None, caption: bool | None = None) -> Figure:
        """The p-values against their null law, in a new figure or in the axes `ax`."""
        from qdsl.presentation.plots.p_values import draw_p_values

        return draw_p_values(self.table, ax, caption)

    def __repr__(self) -> str:
        table, outcomes = self.table, self.table["outcome"].nunique()
        hidden = ["p_shift", "p_tilt", *(["outcome"] if outcomes == 1 else [])]
        strongest = table.dropna(subset="p_value").nsmallest(_SHOWN, "p_value").drop(columns=hidden)
        strongest = strongest.astype({"pattern": object}).fillna({"pattern": ""})
        lines = [
            f"formula  {self.formula}",
            f"tests    {table['p_value'].count():,} by rank scores, each term alone"
            + (f", of {outcomes:,} outcomes" if outcomes > 1 else ""),
            f"passed   {(table['p_adjusted'] < _RATE).sum():,} with a {_RATE:.0%} chance of any "
            f"false one (p_adjusted); {(table['q_value'] < _RATE).sum():,} with {_RATE:.0%} false "
            "among them (q_value)",
        ]
        if len(strongest):
            shown = strongest.to_string(index=False, float_format="{:.3g}".format)
            lines += ["", *shown.split("\n")]
        return "\n".join(map(printable, lines))
