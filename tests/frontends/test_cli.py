import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import qdsl

ENGEL = "foodexp ~ income | tau=c(0.25, 0.5)"
ROOT = Path(__file__).parents[2]


def table(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def python(code, **options):
    environment = {**os.environ, "PYTHONPATH": str(ROOT), **options.pop("env", {})}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen([sys.executable, *code], env=environment, **pipes | options)


def test_text_is_the_summary(command):
    result = command("fit", ENGEL, "engel.csv", "--se", "ker", "--level", "0.8")
    assert (result.status, result.err) == (0, "")
    assert result.out.rstrip() == str(qdsl.fit(ENGEL, "engel.csv").summary("ker", level=0.8))


def test_csv_has_the_coefficients_of_quantreg(command):
    out = table(command("fit", ENGEL, "engel.csv", "--format", "csv").out, index_col="term")
    assert out.loc["income"].to_dict() == pytest.approx({"0.25": 0.4741032, "0.5": 0.5601806})


def test_json_with_inference(command):
    out = strict_json(command("fit", ENGEL, "engel.csv", "--format=json", "--se=iid").out)
    assert (out["taus"], out["n_obs"], out["lambda"], out["selected"]) == (
        [0.25, 0.5],
        235,
        None,
        [],
    )
    assert out["coefficients"]["income"] == pytest.approx([0.4741032, 0.5601806])
    assert out["inference"][1]["std_error"] == pytest.approx(0.01428070, rel=1e-5)


def test_json_has_null_for_nan_and_lists_the_warnings(command):
    result = command(
        "fit", "time ~ age + ph.ecog | penalty=l0(size=1)", "lung.csv", "--format=json"
    )
    out = strict_json(result.out)
    assert out["gap"] is None
    assert "dropped 1 of 228 rows" in out["warnings"][0]
    assert result.err == "".join(f"warning: {message}\n" for message in out["warnings"])


def test_json_has_a_lambda_per_level_under_local(command):
    formula = "foodexp ~ local(income) | tau=c(0.25, 0.5)"
    out = strict_json(command("fit", formula, "engel.csv", "--format=json").out)
    assert out["lambda"] == qdsl.fit(formula, "engel.csv").lambda_.tolist()


def test_bootstrap_flags_reach_the_summary(command):
    flags = "--cluster", "sex", "--draws", "20", "--jobs", "1", "--no-progress"
    assert "20 draws, clustered by sex" in command("fit", "time ~ age", "lung.csv", *flags).out


def test_save_report_and_predict(command, folder):
    flags = "--save", "m.qfit", "--include-data", "--report", "m.html"
    assert command("fit", "foodexp ~ income", "engel.csv", *flags).status == 0
    assert "foodexp ~ income" in (folder / "m.html").read_text(encoding="utf-8")
    assert len(qdsl.load("m.qfit").tidy()) == 2
    printed = command("predict", "m.qfit", "engel.csv").out
    assert table(printed)["0.5"][0] == pytest.approx(81.48225 + 0.5601806 * 420.157651)
    assert command("predict", "m.qfit", "engel.csv", "--out", "p.csv").out == ""
    assert (folder / "p.csv").read_text() == printed


def test_predict_levels_rearranging_row_names_and_gaps(command, folder):
    command("fit", ENGEL, "engel.csv", "--save", "m.qfit")
    (folder / "new.csv").write_text(",income\nfar,-1000\ngap,NA\n")
    plain = table(command("predict", "m.qfit", "new.csv", "--tau", "0.25,0.5").out, index_col=0)
    assert plain.loc["far", "0.25"] > plain.loc["far", "0.5"]
    assert plain.loc["gap"].isna().all()
    low = table(command("predict", "m.qfit", "new.csv", "--tau=0.25", "--rearrange").out)
    assert low["0.25"][0] == pytest.approx(plain.loc["far", "0.5"])


def test_the_readers_flags(command, folder):
    text = "a;b\né;x\n1.001,5;1\n2.001,5;2\n-9;3\nnone;4\n4.001,5;4\n"
    (folder / "odd.csv").write_bytes(text.encode("cp1252"))
    flags = "--sep ; --decimal , --thousands . --encoding cp1252 --skip 1 --na -9 --na none"
    out = strict_json(command("fit", "é ~ x", "odd.csv", "--format=json", *flags.split()).out)
    assert out["n_obs"] == 3
    assert out["coefficients"] == {"Intercept": [pytest.approx(1.5)], "x": [pytest.approx(1000)]}


@pytest.mark.parametrize("sheet", ["2", "2024"])
def test_a_sheet_by_position_or_name(command, sheet):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame({"a": [1]}).to_excel(book, sheet_name="notes", index=False)
        pd.read_csv("engel.csv").to_excel(book, sheet_name="2024", index=False)
    out = command("explain", ENGEL, "book.xlsx", "--sheet", sheet).out
    assert out.rstrip() == str(qdsl.explain(ENGEL, "engel.csv")).rstrip()


FIT = ("fit", ENGEL, "engel.csv")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((), "no command"),
        (("fot",), "invalid choice"),
        (("fit", ENGEL), "required: DATA"),
        (("fit", "y", "~", "x", "engel.csv"), "goes in quotes"),
        (("fit", "foodexp ~ incom", "engel.csv"), "did you mean `income`"),
        (("fit", ENGEL, "engle.csv"), "did you mean `engel.csv`"),
        ((*FIT, "--fromat", "csv"), "did you mean `--format`"),
        ((*FIT, "--tau", "0.3"), "go in the formula"),
        ((*FIT, "--jobs", "0"), "1 or more"),
        ((*FIT, "--se", "bot"), "did you mean `boot`"),
        ((*FIT, "--se", "nid", "--draws", "50"), "no method"),
        ((*FIT, "--cluster", "id"), "no column named `id`"),
        ((*FIT, "--level", "95"), "such as 0.95"),
        ((*FIT, "--split"), "selects nothing"),
        ((*FIT, "--se", "iid", "--format", "csv"), "no effect"),
        ((*FIT, "--include-data"), "no effect"),
        ((*FIT, "--sheet", "1"), "does not apply"),
        ((*FIT, "--save", "nowhere/m.qfit"), "no folder"),
        ((*FIT, "--save", "lung.csv/m.qfit"), "not a folder"),
        ((*FIT, "--save", "x" * 300), "cannot write"),
        ((*FIT, "--save", ""), "empty"),
        ((*FIT, "--report", "."), "it is a folder"),
        ((*FIT, "--report", "./engel.csv"), "overwrite an input"),
        ((*FIT, "--save", "m", "--report", "./m"), "same file"),
        (("explain", ENGEL, "engel.csv", "--jobs", "2"), "no flag `--jobs`"),
        (("predict", "lung.csv", "engel.csv"), "lung.csv"),
        (("predict", "lung.csv", "engel.csv", "--out", "lung.csv"), "overwrite an input"),
        (("predict", "m.qfit", "engel.csv", "--tau", "50"), "write 0.5"),
        (("run", "engel.csv"), "neither a script nor a config"),
    ],
)
def test_a_mistake_exits_2_before_any_fit(command, no_fits, arguments, message):
    result = command(*arguments)
    assert (result.status, result.out) == (2, "")
    assert result.err.startswith("error: ")
    assert message in result.err


def test_help_and_version_import_no_numerical_library():
    code = """
import sys
from qdsl.frontends.cli import main
assert main(["--version"]) == main(["--help"]) == main(["fit", "--help"]) == 0
assert not {"numpy", "pandas", "numba", "highspy", "lark"} & set(sys.modules)
"""
    process = python(["-c", code])
    out, err = process.communicate()
    assert (process.returncode, err) == (0, b"")
    assert out.startswith(f"qdsl {qdsl.__version__}".encode())


def test_a_closed_pipe_and_a_narrow_encoding_lose_no_work(folder):
    (folder / "a.qdsl").write_text(
        'print("τ"); print(1); write.csv(data.frame(x = 1), "done.csv")', encoding="utf-8"
    )
    reader, writer = os.pipe()
    os.close(reader)
    arguments = ["-m", "qdsl", "run", "a.qdsl"]
    process = python(arguments, stdout=writer, env={"PYTHONIOENCODING": "ascii"})
    os.close(writer)
    assert (process.communicate()[1], process.returncode) == (b"", 0)
    assert (folder / "done.csv").read_text() == "x\n1\n"


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(
    "work", ["while True: pass", "hashlib.pbkdf2_hmac('sha256', b'', b'', 2**31 - 1)"]
)
def test_ctrl_c_ends_python_and_compiled_code_alike(work):
    code = f"""
import hashlib, signal, sys, threading
from qdsl.frontends import cli
signal.signal(signal.SIGINT, signal.default_int_handler)
def execute(arguments):
    threading.Timer(0.05, print, ["working"], dict(flush=True)).start()
    {work}
cli._execute = execute
sys.exit(cli.main())
"""
    with python(["-c", code]) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=20)[1], process.returncode) == (b"", 130)
        finally:
            process.kill()
