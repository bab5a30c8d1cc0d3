"""Arguments that several front ends share, each declared once.

Keywords and their help, flags, config keys, the JSON Schema and the arguments of script functions
all follow from a declaration. The options of a model are declared in `syntax/options.py`.
"""

import inspect
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Annotated, Any, Literal, TypedDict, TypeVar, get_type_hints

ErrorMethod = Literal[
    "nid", "iid", "ker", "boot", "rank", "cluster", "posterior", "score", "multiplier"
]
PlotKind = Literal["coef", "heatmap", "path", "smooth", "fit", "survival", "qq"]
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True, eq=False)
class Argument:
    help: str
    metavar: str | None = None  # what stands for its value in `--help`
    kind: Any = None  # its type, where no annotation gives it
    default: Any = None
    limits: Mapping[str, float] = field(default_factory=dict)  # as pydantic's `Field` takes them
    read: Callable[..., Any] | None = None  # from syntax, for an option of the model


@cache
def declared(keywords: type) -> dict[str, Argument]:
    """The arguments of a TypedDict whose items are `Annotated[type, Argument(...)]`."""
    hints = get_type_hints(keywords, include_extras=True).items()
    return {name: replace(hint.__metadata__[0], kind=hint.__origin__) for name, hint in hints}


def spelled_out(function: Function) -> Function:
    """Show each keyword of `**more: Unpack[Keywords]` to `help()`, notebooks and scikit-learn."""
    signature = inspect.signature(function)
    *own, rest = signature.parameters.values()
    if not (found := re.fullmatch(r"Unpack\[(\w+)\]", str(rest.annotation))):
        return function
    arguments = declared(function.__globals__[found[1]])
    own += [
        inspect.Parameter(name, rest.KEYWORD_ONLY, default=each.default, annotation=each.kind)
        for name, each in arguments.items()
    ]
    function.__signature__ = signature.replace(parameters=own)  # type: ignore[attr-defined]
    keywords = "\n".join(f"{name}: {each.help}" for name, each in arguments.items())
    function.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\n{keywords}"
    return function


class Work(TypedDict, total=False):
    n_jobs: Annotated[int | None, Argument("pieces of work at once (default: all cores)")]
    progress: Annotated[bool | None, Argument("show progress bars (default: on a terminal)")]


class TestArguments(Work, total=False):
    """What every method with standard errors takes besides `se`."""

    cluster: Annotated[str | None, Argument("the column that names dependent rows", "COLUMN")]
    draws: Annotated[
        int | None,
        Argument("the number of bootstrap draws", "N", limits={"ge": 1, "le": 10_000_000}),
    ]
    split: Annotated[
        bool, Argument("select on half of the rows and infer on the others", default=False)
    ]


class IntervalArguments(TestArguments, total=False):
    level: Annotated[
        float, Argument("the confidence level", default=0.95, limits={"gt": 0, "lt": 1})
    ]


INFERENCE = {"se": Argument("the method of standard errors", "METHOD", ErrorMethod)} | {
    name: each for name, each in declared(IntervalArguments).items() if name not in declared(Work)
}


class Reading(TypedDict, total=False):
    sep: Annotated[str, Argument("the separator: one character, tab or space", "CHAR")]
    decimal: Annotated[Literal[".", ","], Argument("the decimal mark", "CHAR")]
    thousands: Annotated[str, Argument("the thousands mark", "CHAR")]
    encoding: Annotated[str, Argument("the encoding, such as cp1250", "NAME")]
    skip: Annotated[int, Argument("lines above the header", "N", limits={"ge": 0})]
    sheet: Annotated[str | int, Argument("a sheet's name, or its position from 1", "SHEET")]
    na: Annotated[
        str | int | float | list[str | int | float],
        Argument("spellings of a missing value", "TEXT"),
    ]
    factors: Annotated[
        str | list[str], Argument("columns to read as categories, as written", "COLUMN")
    ]


READING = declared(Reading)

JOINING = {
    "features": Argument("a matrix file, .h5ad or PLINK .bed to join to the data", "FILE", str),
    "id": Argument("the column that matches subjects to their features", "COLUMN", str),
}
OPENING = READING | JOINING

# Each is the method of `Fit` of that name. `true` calls it without a value.
RESULTS = {
    "test": Argument("test that these terms are zero together", "TERM", list[str]),
    "test_constant": Argument("test that the slopes are equal across the levels", kind=bool),
    "effects": Argument("the average slopes or contrasts of these inputs", "INPUT", list[str]),
    "contrast": Argument("a weighted sum of coefficients", "TERM=WEIGHT", dict[str, float]),
    "debiased": Argument("estimates that hold after selection, of terms or all", "TERM", list[str]),
}

# Of `predict`, and then of `distribution`, whose results become columns beside the quantiles.
SCORING = {
    "keep": Argument("columns such as an id to carry along, as written", "COLUMN", str | list[str]),
    "unseen": Argument("what a new level of a factor gives", "WHAT", Literal["error", "nan"]),
    "scale": Argument("undo a transform such as log(y)", "SCALE", Literal["model", "response"]),
    "lambda": Argument("another point of the path", "VALUE", float),
    "sf": Argument("add the chance of outlasting these values", "TIMES", float | list[float]),
    "cdf": Argument("add the chance of these values or less", "VALUES", float | list[float]),
    "mean": Argument("add the mean, restricted to these limits", "UPPER", float | list[float]),
}
VALIDATING = {
    "folds": Argument("their number, or a column", "FOLDS", int | str, 5),
    "repeats": Argument("how often to draw the folds", "N", int, 1, {"ge": 1}),
    "times": Argument("the times of the Brier score", "TIMES", float | list[float]),
} | {name: SCORING[name] for name in ("keep", "unseen")}
