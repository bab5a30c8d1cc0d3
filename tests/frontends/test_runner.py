"""Scripts and configs side by side: the same numbers, any encoding, and the manual."""

import json
import re
import tomllib
from pathlib import Path
from unittest.mock import Mock

import jsonschema
import pandas as pd
import pytest
import yaml
from distributed import LocalCluster

import qdsl
from qdsl.frontends import scripts
from qdsl.inference.kinds import boot

pytestmark = [
    pytest.mark.usefixtures("folder"),
    pytest.mark.filterwarnings("ignore::qdsl.QdslWarning"),
]

ROOT = Path(__file__).parents[2]
TERMS = "Surv(time, status) ~ global(age..wt.loss)"
ENTRY = {"formula": TERMS, "tau": {"from": 0.3, "to": 0.5}, "penalty": "lasso", "seed": 3}
CONFIG = {"data": "lung.csv", "models": {"âge": ENTRY, "twin": ENTRY}}
FILES = {
    "a.qdsl": f"âge <- fit({TERMS} | tau in [0.3, 0.5], penalty = lasso,\n"
    'read.csv("lung.csv"), seed = 3)',
    "a.toml": f'data = "lung.csv"\n[models."âge"]\nformula = "{TERMS} | seed=3"\n'
    'tau = { from = 0.3, to = 0.5 }\npenalty = "lasso"',
    "a.yaml": yaml.safe_dump(CONFIG, allow_unicode=True),
    "a.json": json.dumps(CONFIG, indent=1, ensure_ascii=False),
}


def expected():
    return qdsl.fit(f"{TERMS} | tau in [0.3, 0.5], penalty=lasso, seed=3", "lung.csv")


@pytest.mark.parametrize(
    ("name", "encoding", "line_end"),
    [
        ("a.qdsl", "utf-16", "\r\n"),
        ("a.toml", "utf-8-sig", "\r"),
        ("a.yaml", "cp1252", "\r\n"),
        ("a.json", "utf-8", "\n"),
    ],
)
def test_every_way_in_gives_the_same_numbers(name, encoding, line_end):
    Path(name).write_text(FILES[name], encoding=encoding, newline=line_end)
    fit, direct = qdsl.run(name, n_jobs=2)["âge"], expected()
    assert fit.formula == direct.formula
    assert fit.coef().equals(direct.coef())
    assert fit.path.equals(direct.path)


def test_a_damaged_encoding_names_its_line_and_a_mend_that_exists():
    Path("a.qdsl").write_bytes("# déjà été\n".encode() + b"# \xe9\n")
    with pytest.raises(qdsl.QdslError, match=r"a\.qdsl:2: .*\nsave the file as UTF-8$"):
        qdsl.run("a.qdsl")


def test_a_cluster_gives_the_same_numbers():
    Path("a.json").write_text(FILES["a.json"], encoding="utf-8")
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    place = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, scheduler_kwargs=quiet, **place) as cluster:
        fits = qdsl.run("a.json", scheduler=cluster.scheduler_address)
        assert cluster.scheduler.n_tasks >= 2
    assert list(fits) == ["âge", "twin"]
    assert fits["twin"].coef().equals(expected().coef())


def blocks(page, language):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def test_the_scripts_of_the_manual_run_in_order():
    Path("page.qdsl").write_text("\n".join(blocks("scripts.md", "r")), encoding="utf-8")
    assert list(qdsl.run("page.qdsl")) == ["q", "m", "m2", "a"]
    assert Path("m.png").read_bytes().startswith(b"\x89PNG")


def test_the_manual_names_every_function():
    page = (ROOT / "docs" / "scripts.md").read_text(encoding="utf-8")
    assert scripts.FUNCTIONS.keys() <= set(re.findall(r"[` ]([\w.$]+)(?=[(`])", page))


@pytest.mark.parametrize(
    ("language", "load"), [("toml", tomllib.loads), ("yaml", yaml.safe_load), ("json", json.loads)]
)
def test_the_configs_of_the_manual_run_and_match_the_schema(language, load):
    (text,) = blocks("studies.md", language)
    jsonschema.validate(load(text), json.loads((ROOT / "docs/config.schema.json").read_text()))
    if language == "toml":  # the examples' tests run it
        assert load(text) == load((ROOT / "examples/breast.toml").read_text())
        return
    Path(f"page.{language}").write_text(text, encoding="utf-8")
    assert list(qdsl.run(f"page.{language}")) == list(load(text)["models"])


@pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")
def test_the_manuals_script_writes_the_papers_tables():
    Path("page.qdsl").write_text(*blocks("studies.md", "r"), encoding="utf-8")
    qdsl.run("page.qdsl")
    assert {"model", "loss", "size"} < set(pd.read_csv("loss_25.csv"))
    assert pd.read_csv("frequency.csv").columns.tolist() == ["term", "0.25", "0.5"]


def test_advice_is_spelt_for_each_front_end(command):
    formula = "Surv(time, status) ~ sex"
    Path("a.qdsl").write_text('summary(fit(time ~ global(age), read.csv("lung.csv")))')
    Path("a.toml").write_text('data = "lung.csv"\nmodels.a.formula = "time ~ global(age)"')
    assert "give `--se boot`." in command("fit", formula, "lung.csv").out
    assert "`--se boot`" in command("fit", formula, "lung.csv", "--se", "nid").err
    assert "give `split = TRUE` or" in command("run", "a.qdsl").out
    assert "give `split = true` or" in command("run", "a.toml").out
    assert 'give `se="boot"`.' in qdsl.fit(formula, "lung.csv").summary()


def test_all_outputs_of_a_model_share_one_bootstrap(command, monkeypatch):
    spy = Mock(wraps=boot.bootstrap)
    monkeypatch.setattr(boot, "bootstrap", spy)
    entry = {"formula": "time ~ age", "draws": 20, "plots": ["coef"]}
    config = {"data": "lung.csv", "output": "out", "models": {"a": entry}}
    Path("a.json").write_text(json.dumps(config))
    qdsl.run("a.json")
    assert spy.call_count == 1
    assert command("fit", "time ~ age", "lung.csv", "--draws=20", "--report=a.html").status == 0
    assert spy.call_count == 2
