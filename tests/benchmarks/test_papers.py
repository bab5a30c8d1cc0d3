import pandas as pd
import pytest

from benchmarks.papers import tables
from benchmarks.papers.__main__ import main


def test_a_study_prints_its_table_and_says_what_it_skips(tmp_path, capsys):
    main(["qu", "--replications", "2", "--eye", str(tmp_path / "no.csv"), "--keep", str(tmp_path)])
    printed = capsys.readouterr().out
    assert "| 1,000 | 100.0 ± 0.0 | 0.0 ± 0.0 | 6.00 ± 0.00 | 0.00 ± 0.00 |\n" in printed
    assert "eye data are skipped" in printed
    assert pd.read_csv(tmp_path / "qu-1000.csv").seed.tolist() == [0, 1]


def test_a_figure_far_from_the_papers_is_bold():
    exact = pd.Series([True] * 96 + [False] * 4)
    assert [tables.marked("96", exact, paper, 100) for paper in (0.88, 0.9)] == ["**96**", "96"]
    # The pooled two-sample z of 96 against 88 in 100 runs each.
    assert tables.distance(exact, 0.88, 100) == pytest.approx(2.085, abs=1e-3)
