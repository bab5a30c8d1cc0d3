"""The `qdsl` command: its arguments and its exit status. Imports no numerical library."""

from __future__ import annotations

import argparse
import gc
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, get_args, get_origin

from qdsl.arguments import INFERENCE, JOINING, READING, RESULTS, SCORING, VALIDATING, Argument
from qdsl.errors import QdslError, did_you_mean
from qdsl.frontends import terminal
from qdsl.version import __version__

_MISTAKE = 2
_DATA = (
    "a CSV, Excel, Parquet, Stata, SPSS, SAS or R file; or a folder or pattern of CSV or Parquet"
)
_FORMULAS = """\
formulas:
  "y ~ x + log(z) + group | tau=c(0.25, 0.5, 0.75)"       three levels
  "y ~ x * group | tau=0.9, weights=w, cluster=id"        weights, and dependent rows
  "y ~ s(age, df=auto) + sex | tau=seq(0.1, 0.9, by=0.2)" a smooth curve
  "Surv(time, event) ~ arm + age | tau in [0.1, 0.5]"     a censored response
  "y ~ global(.) | tau in [0.1, 0.9]"                     select among all other columns
  "y ~ global(x1:x50) + age | select=forward"             select by tests, and keep age
  "y ~ . | penalty=lasso"                                 shrink, for prediction"""
_EXAMPLE = 'example: qdsl fit "y ~ x + s(age) | tau in [0.3, 0.7]" data.csv'


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `arguments`, it owns the process."""
    if arguments is None:
        terminal.allow_any_character()
        terminal.end_on_interrupt()
        gc.set_threshold(100_000)  # imports make many objects and little garbage
    try:
        _execute(arguments)
    except SystemExit as leaving:  # --help and --version
        return int(leaving.code or 0)
    except BaseException as error:
        # An interrupted import or compilation can surface as any other exception.
        if isinstance(error, KeyboardInterrupt) or terminal.interrupted.is_set():
            return terminal.INTERRUPTED
        if isinstance(error, MemoryError):
            error = QdslError("there is not enough memory", hint="use fewer rows, terms or jobs")
        if not isinstance(error, QdslError):
            raise
        terminal.tell(f"error: {error}")
        return _MISTAKE
    finally:
        if arguments is None:
            gc.freeze()  # spares the exit a last, slow collection
    return 0


def _execute(arguments: Sequence[str] | None) -> None:
    parser, commands = _parsers()
    flags, unknown = parser.parse_known_args(arguments)
    if unknown:
        commands.get(flags.command, parser).refuse(unknown[0])
    if flags.command is None:
        raise QdslError("no command is given", hint=parser.format_help().rstrip())

    from qdsl.frontends.commands import COMMANDS
    from qdsl.runtime.spelling import speaking

    with terminal.plain_warnings() as flags.warnings, speaking("command"):
        COMMANDS[flags.command](flags)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        super().__init__(
            **settings, allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter
        )

    def error(self, message: str) -> NoReturn:
        raise QdslError(message, hint=f"see `{self.prog} --help`")

    def refuse(self, argument: str) -> NoReturn:
        if not argument.startswith("-"):
            hint = "a formula, or a path with spaces, goes in quotes"
            raise QdslError(f"unexpected argument `{argument}`", hint=hint)
        from qdsl.syntax.options import READERS

        flag = argument.partition("=")[0]
        hint = did_you_mean(flag, self._option_string_actions) or f"see `{self.prog} --help`"
        if flag[2:] in READERS and not self.prog.endswith(("qdsl", "predict", "run")):
            hint = f'options of the model go in the formula: "y ~ x | {flag[2:]}=..."'
        raise QdslError(f"`{self.prog}` has no flag `{flag}`", hint=hint)


def _parsers() -> tuple[_Parser, dict[str, _Parser]]:
    parser = _Parser(
        prog="qdsl", description="Quantile regression from a formula.", epilog=_EXAMPLE
    )
    parser.add_argument("--version", action="version", version=f"qdsl {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, purpose: str, *groups: Callable[[_Parser], None]) -> None:
        examples = _FORMULAS if _model in groups else None
        own = commands.add_parser(name, help=purpose, description=purpose, epilog=examples)
        for add_group in groups:
            add_group(own)

    command("fit", "fit a model and print it", _model, _results, _inference, _reader, _work)
    command("predict", "predict quantiles from a saved model, as CSV", _prediction, _reader, _work)
    command("validate", "judge a formula in folds, or a saved model", _validation, _reader, _work)
    command("scan", "test each term of global() alone", _model, _scanning, _reader, _work)
    command("explain", "show what a fit would do, without solving", _model, _reader)
    command("run", "run a script or a config", _file, _work)
    return parser, dict(commands.choices)


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def _jobs(text: str) -> int:
    if text != "-1" and not (text.isdecimal() and int(text)):
        raise argparse.ArgumentTypeError("give a whole number, 1 or more, or -1 for all cores")
    return int(text)


def _count(text: str) -> int:
    """Also in the form 1e4."""
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError("give a whole number")


def _sheet(text: str) -> str | int:
    """A small number is a position; `2024` is the name of a sheet."""
    return int(text) if text.isdecimal() and len(text) < 3 else text


def _model(parser: _Parser) -> None:
    add = parser.add_argument
    add("formula", metavar="FORMULA", help='in quotes, such as "y ~ x | tau=0.9"')
    add("data", metavar="DATA", help=_DATA)


def _file(parser: _Parser) -> None:
    purpose = "a .qdsl or .R script, or a .toml, .yaml or .json config"
    parser.add_argument("file", metavar="FILE", help=purpose)
    parser.add_argument("--check", action="store_true", help="check it, and fit nothing")
    add = parser.add_argument_group("for a config").add_argument
    add("--data", metavar="FILE", type=_path, help="other data than it names at the top")
    add("--output", metavar="DIR", type=_path, help="another folder for the results")
    add("--only", metavar="NAME", action="append", help="run this model; repeat it for several")
    purpose = "skip the models whose data, settings and version of qdsl are unchanged"
    add("--resume", action="store_true", help=purpose)


def _prediction(parser: _Parser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file written by `qdsl fit --save`")
    add("data", metavar="DATA", help="the rows to predict for")
    add("--out", metavar="FILE", type=_path, help="write a .csv, .xlsx or .parquet file instead")
    add("--tau", metavar="LEVELS", action="append", help="such as 0.25,0.5 (default: all fitted)")
    add("--rearrange", action="store_true", help="sort each row's quantiles so that none cross")
    purpose = "give low and high limits that hold this share of new responses, such as 0.9"
    add("--interval", metavar="SHARE", type=float, help=purpose)
    add("--calibration", metavar="DATA", help="held-out rows that make --interval conformal")
    _add_flags(parser, "scoring", SCORING)


def _validation(parser: _Parser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a formula in quotes, or a file from `qdsl fit --save`")
    add("data", metavar="DATA", help="the rows to cross-validate on, or new rows for a saved model")
    add("--format", choices=("text", "csv"), default="text", help="how to print the measures")
    add("--out", metavar="FILE", type=_path, help="write the held-out predictions")
    add("--plot", metavar="FILE", type=_path, help="write the calibration plot")
    _add_flags(parser, "validation", VALIDATING)


def _scanning(parser: _Parser) -> None:
    add = parser.add_argument
    purpose = "the strongest terms (default), or the whole table"
    add("--format", choices=("text", "csv"), default="text", help=purpose)
    add("--out", metavar="FILE", type=_path, help="write the whole table")
    add("--plot", metavar="FILE", type=_path, help="write the plot of the p-values")


def _results(parser: _Parser) -> None:
    add = parser.add_argument_group("results").add_argument
    purpose = "the summary (default), the table of coefficients, or JSON"
    add("--format", choices=("text", "csv", "json"), default="text", help=purpose)
    add("--save", metavar="MODEL", type=_path, help="save the fit, for `qdsl predict`")
    add("--include-data", action="store_true", help="keep the training rows in the saved fit")
    add("--report", metavar="FILE.html", type=_path, help="write a self-contained report")
    purpose = "write the table for a paper: .tex, .html, .md, .docx, .xlsx or .csv"
    add("--table", metavar="FILE", type=_path, help=purpose)


def _inference(parser: _Parser) -> None:
    _add_flags(parser, "inference", INFERENCE | RESULTS)


def _reader(parser: _Parser) -> None:
    _add_flags(parser, "reading DATA (detected unless given)", READING)
    _add_flags(parser, "features", JOINING)


class _Weights(argparse.Action):
    """Gathers `NAME=NUMBER` into a dict."""

    def __call__(self, parser: Any, flags: Any, text: Any, flag: str | None = None) -> None:
        name, _, number = text.rpartition("=")
        weights = getattr(flags, self.dest) or {}
        try:
            weight = weights.get(name.strip(), 0.0) + float(number)
        except ValueError:
            raise argparse.ArgumentError(self, f"write {self.metavar}, not {text!r}") from None
        setattr(flags, self.dest, weights | {name.strip(): weight})


def _add_flags(parser: _Parser, title: str, arguments: Mapping[str, Argument]) -> None:
    group = parser.add_argument_group(title)
    for name, argument in arguments.items():
        kinds, purpose = (argument.kind, *get_args(argument.kind)), argument.help
        how: dict[str, Any] = {"metavar": argument.metavar}
        if bool in kinds:
            how = {"action": "store_true", "default": None}
        elif any(get_origin(kind) is list for kind in kinds):
            how["action"], purpose = "append", f"{purpose}; repeat it for several"
        elif get_origin(argument.kind) is dict:
            how["action"], purpose = _Weights, f"{purpose}; repeat it for several"
        elif int in kinds or float in kinds:
            how["type"] = _sheet if str in kinds else _count if int in kinds else float
        elif words := [kind for kind in kinds if isinstance(kind, str)]:
            purpose += f": {' '.join(words)}"
        purpose += f" (default: {argument.default})" if argument.default else ""
        group.add_argument("--" + name.replace("_", "-"), help=purpose, **how)


def _work(parser: _Parser) -> None:
    add = parser.add_argument_group("parallel work").add_argument
    add("--jobs", metavar="N", type=_jobs, help="pieces of work at once (default: all cores)")
    add("--scheduler", metavar="ADDRESS", help="a Dask scheduler to run them on")
    purpose = "show progress bars (default: on a terminal)"
    add("--progress", action=argparse.BooleanOptionalAction, help=purpose)
