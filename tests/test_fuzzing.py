"""Any formula, script or delimited text gives a result or a QdslError, and does so quickly."""

import os
import random
import re
import time
from contextlib import contextmanager

import pandas as pd
import pytest

import qdsl
from qdsl.design import build
from qdsl.frontends.scripts import FUNCTIONS, prepare

pytestmark = pytest.mark.filterwarnings("ignore::qdsl.QdslWarning")

ROUNDS = int(os.environ.get("QDSL_FUZZ_ROUNDS", 250))
HANG = 5.0  # seconds of processor time, where milliseconds are usual
FRAME = pd.DataFrame(
    {
        "y": [1.5, 2, 3.5, 4, 7, 6],
        "x": [0, 1, -2, 3, None, 5],
        "g": list("abcabc"),
        "o": pd.Categorical(list("llmmhh"), list("lmh"), ordered=True),
        "b": [True, False] * 3,
    }
)


@contextmanager
def answered(text):
    start = time.process_time()
    try:
        yield
    except qdsl.QdslError as error:
        assert not re.search(r"(?m)^(\S+:\d+: )?[A-Z]\w+(Error|Warning|Iteration): ", str(error)), (
            text
        )
    except Exception as error:
        raise AssertionError(text) from error
    assert time.process_time() - start < HANG, text


def filled(rng, text, frames, leaves, depth):
    """`text` with a random expression for each `@`."""

    def expression(_):
        if depth == 0 or rng.random() < 0.25:
            return rng.choice(leaves)
        return filled(rng, rng.choice(frames), frames, leaves, depth - 1)

    return re.sub("@", expression, text)


def mutated(rng, text, pieces):
    """Mostly as it is; otherwise with a piece put in, cut out, or repeated many times."""
    start = rng.randrange(len(text) + 1)
    end = start + rng.randrange(4)
    middle = rng.choice([text[start:end]] * 6 + [rng.choice(pieces), "", text[start:end] * 300])
    return text[:start] + middle + text[end:]


def test_formulas():
    rng = random.Random(1)
    frames = """@ + @; @ - @; @:@; @ * @; (@)^2; I(@ > @); I(@ == @); I(@ / @); I(!@ & @); log(@)
        ; scale(@); factor(@); as.factor(@); relevel(@, @); cut(@, @); cut(@, quantile(@)); s(@)
        ; ifelse(@, @, @); pmin(@, @); sin(pi * @); poly(@, @); factor(@, levels=@); global(@)
        ; cut(@, c(-Inf, @, Inf), labels=@); offset(@); bs(@); I(-@ <= @)"""
    leaves = [*FRAME, *FRAME, "0", "2", ".", '"a"', '"m"', "TRUE", "1e308", "c(1,2)", 'c("a","b")']
    for _ in range(ROUNDS):
        text = rng.choice(["y ~ @", "y ~ @", "y ~ @", "Surv(y, @) ~ x", "@ ~ x"])
        text = filled(rng, text, frames.split(";"), leaves, rng.randint(1, 2))
        text = mutated(rng, text, [*"()[]{}~|,=`\"'\\#$%é\0"])
        with answered(text):
            model = qdsl.parse(text)
            assert qdsl.parse(str(model)) == model
            build(model, FRAME, penalised=True).recipe.rows(FRAME[:2], outcome=True)


def test_scripts(tmp_path):
    rng = random.Random(2)
    calls = [f"{name}({places})" for name in FUNCTIONS for places in ("@", "@, @", "@, a = @, @")]
    signs = "+ / ^ : %% %in% %*% == < & | ~"
    frames = [f"@ {sign} @" for sign in signs.split()]
    frames += ["@[@]", "@[@, ]", "@[, @]", "@[@, @]", "@[[@]]", "@$x", "-@", "!@", "(@)"]
    leaves = 'd v f k l m d$x d$g 0 2 -1 1e9 0.5 "x" "" NA NULL Inf TRUE 1:3 y~x'
    targets = ["z <- ", "d$z <- ", "v[@] <- ", "d[@, @] <- ", "f[@] <- ", "k[@] <- "]
    targets += ["names(d) <- ", "levels(f) <- ", "d[@] <- "]
    start = """d <- data.frame(y = c(1, 2, 4), x = c(1, NA, 0), g = c("a", "b", "a"))
        f <- factor(d$g); m <- rq(y ~ x, data = d)
        v <- c(a = 1, b = 2); k <- matrix(1:4, 2); l <- list(x = 1)\n"""
    for _ in range(ROUNDS // 10):  # each statement is checked, whatever became of those before it
        lines = [rng.choice(rng.choice([calls, calls, frames])) for _ in range(10)]
        lines[-2:] = [rng.choice(targets) + line for line in lines[-2:]]
        lines = [
            filled(rng, x, frames * 20 + calls, leaves.split(), rng.randrange(2)) for x in lines
        ]
        lines[-1] = mutated(rng, lines[-1], [*"()[]{};,=`\"'\\#$%\n"])
        with answered(text := "\n".join(lines)):
            prepare(start + text, tmp_path / "a.R")


def test_delimited_text(tmp_path):
    rng = random.Random(3)
    cells = """1 2.5 -3 1,5 1.234 523 01 "1" "2.10" . NA "NA" - a EU AS '+ TRUE é "a,b" " 1e999"""
    cells = [*cells.split(), "", "", " ", '"\n"', "99999999999999999999", "1/2/20", "Total"]
    for _ in range(ROUNDS):
        sep, width = rng.choice(",,;\t |"), rng.randint(1, 4)
        columns = [rng.sample(cells, rng.randint(1, 3)) for _ in range(width)]
        rows = [sep.join(map(rng.choice, columns)) for _ in range(rng.randrange(8))]
        text = "\n".join([sep.join("abcd"[:width]), *rows]) + rng.choice(["", "\n", f"\n{sep}"])
        text = mutated(rng, text, [*',;\t"\n\r\0#\ufeff'])
        options = rng.choice(
            [{}] * 4 + [{"factors": "a"}, {"na": "."}, {"decimal": ","}, {"skip": 1}]
        )
        (tmp_path / "d.csv").write_text(text, encoding="utf-8", newline="")
        with answered(f"{text!r} {options}"):
            assert len(qdsl.read_table(tmp_path / "d.csv", **options))
