import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import sparse

import qdsl
from qdsl.features import joined, matrix_files

MODEL = "y ~ global({}) + age | tau=c(0.31, 0.73), lambda=0.02"


def assert_is_the_wide_table(data, study):
    fit, wide = qdsl.fit(MODEL.format("features()"), data), qdsl.fit(MODEL.format("."), study.wide)
    assert "g3" in fit.selected
    assert_frame_equal(fit.coef(), wide.coef().loc[fit.coef().index], rtol=1e-9)
    assert len(fit.coef()) == len(wide.coef())
    scans = [
        qdsl.scan(f"y ~ global({terms}) + age | tau in [0.2, 0.8]", each).table
        for terms, each in (("features()", data), (".", study.wide))
    ]
    assert_frame_equal(*scans, rtol=1e-9)


def in_rows(genes, **how):
    return genes.T.rename_axis("gene").to_csv(**how)


def gct(genes, version):
    table, (n, p) = genes.T.rename_axis("Name"), genes.shape
    table.insert(0, "Description", "na")
    if version == 2:
        return f"#1.2\n{p}\t{n}\n" + table.to_csv(sep="\t")
    header, rows = table.to_csv(sep="\t").split("\n", 1)
    return f"#1.3\n{p}\t{n}\t1\t1\n{header}\n" + "batch\tna" + "\tB1" * n + f"\n{rows}"


def geo(genes):
    about = '!Series_title\t"Made up"\n\n!Sample_title' + '\t"a b"' * len(genes)
    table = genes.T.rename_axis("ID_REF").to_csv(sep="\t", quoting=2)
    return f"{about}\n!series_matrix_table_begin\n{table}!series_matrix_table_end\n"


FILES = {
    "genes in rows": in_rows,
    "subjects in rows": lambda genes: genes.rename_axis("sample").to_csv(),
    "another name for the ids": lambda genes: genes.rename_axis("patient").to_csv(),
    "ids last": lambda genes: genes.assign(sample=genes.index).to_csv(index=False),
    "row names": lambda genes: genes.to_csv(),
    "R's header": lambda genes: genes.T.to_csv(sep="\t", index_label=False, quoting=2),
    "decimal commas": lambda genes: in_rows(genes, sep=";", decimal=","),
    "a title": lambda genes: "Expression of 12 genes\n\n" + in_rows(genes, lineterminator="\r\n"),
    "symbols": lambda genes: genes.T.assign(symbol="a gene").to_csv(),
    "GCT 1.2": lambda genes: gct(genes, 2),
    "GCT 1.3": lambda genes: gct(genes, 3),
    "GEO": geo,
}


@pytest.mark.filterwarnings("error::qdsl.QdslWarning")
@pytest.mark.parametrize("kind", FILES)
@pytest.mark.parametrize("piece", [matrix_files.PIECE_BYTES, 2500])
def test_a_matrix_file_gives_the_fit_of_one_wide_table(kind, piece, study, monkeypatch):
    monkeypatch.setattr(matrix_files, "PIECE_BYTES", piece)
    study.table.to_csv("subjects.csv", index=False)
    Path("genes.txt.gz").write_bytes(gzip.compress(FILES[kind](study.genes).encode()))
    data = qdsl.join("subjects.csv", "genes.txt.gz", id="sample")
    assert data.to_pandas()["sample"].tolist() == study.table["sample"].tolist()
    assert_is_the_wide_table(pickle.loads(pickle.dumps(data)), study)


def test_tables_and_other_formats_lie_either_way(study):
    genes = study.genes
    genes.T.rename_axis("gene").reset_index().to_excel("genes.xlsx", index=False)
    for features in (genes, genes.T, genes.reset_index(names="sample"), "genes.xlsx"):
        assert_is_the_wide_table(qdsl.join(study.table, features), study)
    assert_is_the_wide_table(qdsl.join(study.table.set_index("sample"), genes.T), study)


def test_a_matrix_without_ids_is_matched_by_position(study):
    values = study.wide.iloc[:, 2:].to_numpy()
    expected = qdsl.fit("y ~ g3", study.wide).coef().to_numpy()
    for matrix in (values, sparse.csr_matrix(values), sparse.coo_array(values)):
        fit = qdsl.fit("y ~ x7", qdsl.join(study.table, matrix))
        assert fit.coef().to_numpy() == pytest.approx(expected)
    with pytest.raises(qdsl.QdslError, match=r"(?s)12 rows and the table 61.*transpose"):
        qdsl.join(study.table, values.T)


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata_serves_as_data_and_as_features(layout, study):
    anndata = pytest.importorskip("anndata")
    values = study.wide.iloc[:, 2:]
    obs = study.table.set_index(pd.Index(study.table["sample"], object, name=None))[["age", "y"]]
    var = pd.DataFrame(index=pd.Index(values.columns, object))
    data = anndata.AnnData(layout(values.to_numpy()), obs, var)
    with anndata.settings.override(allow_write_nullable_strings=True):
        data.write_h5ad("study.h5ad")
    for each in (data, "study.h5ad"):
        assert_is_the_wide_table(each, study)
        assert_is_the_wide_table(qdsl.join(study.table, each), study)


def test_plink_gives_counts_of_the_first_allele(study):
    to_bed = pytest.importorskip("bed_reader").to_bed
    calls = np.random.default_rng(0).integers(0, 3, (61, 3)).astype(float)
    calls[5, 1] = np.nan
    about = {"iid": study.genes.index, "sid": ["rs1", ".", "."], "bp_position": [5, 6, 7]}
    about |= {"chromosome": ["2"] * 3, "allele_1": ["A"] * 3, "allele_2": ["G"] * 3}
    to_bed("calls.bed", calls, properties=about)
    table = qdsl.join(study.table, "calls.bed").to_pandas().set_index("sample")
    assert list(table) == ["age", "y", "rs1", "2:6:G:A", "2:7:G:A"]
    np.testing.assert_array_equal(table.loc[study.genes.index].iloc[:, 2:], calls)
    Path("calls.fam").unlink()
    with pytest.raises(qdsl.QdslError, match=r"no file named .*calls\.fam"):
        qdsl.join(study.table, "calls.bed")


def test_unmatched_subjects_are_counted(study):
    with pytest.warns(qdsl.QdslWarning, match=r"2 of the 59 in the table .* 4 of the 61 in the f"):
        data = qdsl.join(study.table.iloc[2:], study.genes.rename({"010": "a", "011": "b"}).T)
    assert len(data) == 57


def tcga(study, separator):
    return [f"TCGA{separator}{each}" for each in study.table["sample"]]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda s: (pd.concat([s.table, s.table[:1]]), s.genes), "table are repeated: `001`"),
        (lambda s: (s.table, s.genes.rename({"002": "001"}).T), "features are repeated: `001`"),
        (lambda s: (s.table, s.genes.rename(columns={"g1": "g2"})), "repeated: `g2`"),
        (lambda s: (s.table, s.genes.rename(columns={"g1": "age"})), "both have `age`"),
        (lambda s: (s.table.assign(sample=range(1, 62)), s.genes), "`1` and `001` differ in lead"),
        (
            lambda s: (s.table.assign(sample=tcga(s, "-")), s.genes.set_axis(tcga(s, ".")).T),
            "R has renamed.*`TCGA-001` and `TCGA.001`",
        ),
        (lambda s: (s.table, s.genes.dot(s.genes.T)), "ambiguous which way.*`001`"),
        (
            lambda s: (s.table, s.genes.T.assign(**{"005": "high"})),
            "`high` for `INS-IGF2` and `005`",
        ),
        (lambda s: (s.table, s.genes, "sampel"), "did you mean `sample`"),
    ],
)
def test_a_doubtful_match_is_refused_with_examples(make, words, study):
    with pytest.raises(qdsl.QdslError, match=f"(?s){words}"):
        qdsl.join(*make(study))


def test_a_gct_file_that_was_cut_short_is_refused(study):
    Path("genes.gct").write_text(gct(study.genes, 2).rsplit("\n", 2)[0])
    with pytest.raises(qdsl.QdslError, match="says that it has 12 rows, and has 11"):
        qdsl.join(study.table, "genes.gct")


def test_the_id_is_no_predictor_and_features_survive_saving(study):
    data = qdsl.join(study.table, study.genes.T)
    assert "sample" not in qdsl.fit("y ~ .", data).coef().index
    fit = qdsl.fit(MODEL.format("features()"), data)
    assert_frame_equal(pickle.loads(pickle.dumps(fit)).tidy(se="ker"), fit.tidy(se="ker"))
    assert fit.predict(data, keep="sample")["sample"].iloc[6] == "007"
    with pytest.raises(qdsl.QdslError, match="these data have none"):
        qdsl.fit(MODEL.format("features()"), study.wide)


def test_of_large_data_only_the_features_in_use_are_read(study, monkeypatch):
    data, asked = qdsl.join(study.table, study.genes.T), set()
    read = joined.Joined.read
    monkeypatch.setattr(joined, "LARGE_ENTRIES", 100)
    monkeypatch.setattr(joined.Joined, "read", lambda d, f: asked.update(f.tolist()) or read(d, f))
    fit = qdsl.fit("y ~ g3 + log(g4) + age", data)
    assert_frame_equal(fit.predict(data), qdsl.fit(fit.formula, study.wide).predict(study.wide))
    assert asked == {6, 7}


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ global(features()) + age | tau=c(0.31, 0.73)",
        "y ~ local(x1:x60 - x5) + keep(x7) | tau=c(0.31, 0.73), select=forward",
        'y ~ starts_with("x") + keep(age) | tau=0.31, penalty=lasso, tune=cv(folds=3)',
    ],
)
def test_a_screen_in_blocks_gives_the_fit_of_the_whole_table(formula, study, monkeypatch):
    values = np.random.default_rng(1).normal(size=(61, 60))
    values[:, 40] = study.wide["g3"]
    data = qdsl.join(study.table, values)
    whole = qdsl.fit(formula, data, screen="marginal(3)")
    monkeypatch.setattr(joined, "LARGE_ENTRIES", 100)
    monkeypatch.setattr(joined, "BLOCK_ENTRIES", 100)
    fit = pickle.loads(pickle.dumps(qdsl.fit(formula, data, screen="marginal(3)")))
    assert "x41" in fit.selected
    assert len(fit.coef()) < 16
    assert_frame_equal(fit.coef(), whole.coef().loc[fit.coef().index])
    assert_frame_equal(fit.path, whole.path)
    assert_frame_equal(fit.evidence()[:1], whole.evidence()[:1])
    for leak in (lambda: fit.tidy(split=True), lambda: qdsl.update(fit, tau=0.5)):
        with pytest.raises(qdsl.QdslError, match="only those that passed its screen"):
            leak()


def test_the_names_of_the_features_may_stand_in_any_column():
    matrix = pd.DataFrame({"a": [1.0, 2.0], "gene": ["MYC", "TP53"], "b": [3.0, 4.0]})
    joined = qdsl.join(pd.DataFrame({"sample": ["b", "a"]}), matrix).to_pandas()
    assert joined[["MYC", "TP53"]].to_numpy().tolist() == [[3, 4], [1, 2]]
