import io
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.formula.api import wls

import qdsl
from qdsl.results.fit import Fit


@pytest.fixture(scope="module")
def data():
    rng, n = np.random.default_rng(0), 301
    frame = pd.DataFrame({"x": rng.normal(0, 3, n), "z": rng.random(n), "noise": rng.random(n)})
    frame["group"] = rng.choice(["a", "b", "c"], n, p=[0.2, 0.6, 0.2])
    frame["y"] = frame.x + 3 * (frame.group == "c") + np.sin(5 * frame.z) + rng.standard_normal(n)
    time, limit = np.exp(frame.y / 4), rng.exponential(8, n)
    return frame.assign(time=np.minimum(time, limit), event=time <= limit)


@pytest.fixture(scope="module")
def plain(data):
    return qdsl.fit("y ~ x + group + s(z) | tau in [0.05, 0.95], grid=0.05", data)


@pytest.fixture(scope="module")
def sparse(data):
    return qdsl.fit("y ~ global(x + group + noise) + s(z) | tau=c(0.3, 0.5, 0.7)", data)


@pytest.fixture(scope="module")
def censored(data):
    return qdsl.fit("Surv(time, event) ~ x + group | tau in [0.1, 0.7], grid=0.05", data)


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def labelled(axes, label):
    return next(artist for artist in axes.get_children() if artist.get_label() == label)


def heights(band):
    return np.unique(band.get_paths()[0].vertices[:, 1])


def test_coef_draws_the_estimates_and_their_intervals(plain):
    (axes,) = plain.plot(terms="x", level=0.9).axes
    table = plain.tidy(level=0.9).query("term == 'x'")
    assert axes.lines[0].get_ydata() == pytest.approx(plain.coef().loc["x"].to_numpy())
    limits = np.unique(table[["conf_low", "conf_high"]])
    assert heights(labelled(axes, "90% pointwise")) == pytest.approx(limits)
    bare = plain.plot(terms="group", se=False)
    assert [axes.get_title() for axes in bare.axes] == ["group[b]", "group[c]"]
    assert not bare.axes[0].collections


def test_bands_after_selection_belong_to_the_refit(sparse):
    assert not sparse.plot().axes[0].collections
    figure = sparse.plot(terms=["x", "noise"], se="boot", draws=20)
    table = sparse.tidy(se="boot", draws=20).query("term == 'x'")
    refit = labelled(figure.axes[0], "unpenalised refit")
    assert refit.get_ydata() == pytest.approx(table["estimate"].to_numpy())
    limits = np.unique(table[["band_low", "band_high"]])
    assert heights(labelled(figure.axes[0], "95% simultaneous")) == pytest.approx(limits)
    assert "ignores selection" in words(figure) and "have no interval" in words(figure)
    assert "ignores selection" in words(sparse.plot("smooth", se="nid"))


def test_one_level_is_a_forest_plot_per_standard_deviation(data):
    fit = qdsl.fit("y ~ x + z", data)
    expected = (fit.coef(0.5) * data[["x", "z"]].std(ddof=0)).dropna()
    points = labelled(fit.plot().axes[0], "estimate")
    assert points.get_xdata() == pytest.approx(expected.to_numpy())


def test_nothing_is_drawn_between_intervals(data):
    fit = qdsl.fit("y ~ x | tau in [0.1, 0.3] + [0.7, 0.9]", data)
    x = fit.plot(se=False).axes[0].lines[0].get_xdata()
    assert np.nanmax(np.diff(x)) < 0.02
    low, high = (
        mesh.get_coordinates()[0, :, 0] for mesh in fit.plot("heatmap").axes[0].collections[:2]
    )
    assert low.max() < 0.31 and high.min() > 0.69


def test_heatmap_is_per_standard_deviation_strongest_first(sparse, data):
    axes = sparse.plot("heatmap").axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()][:2] == ["x", "group[c]"]
    expected = sparse.coef().loc["x"].to_numpy() * data.x.std(ddof=0)
    assert np.asarray(axes.collections[0].get_array()[0]) == pytest.approx(expected)


def test_an_empty_selection_says_so(data):
    fit = qdsl.fit("y ~ x + z | tau=c(0.3, 0.7), penalty=lasso, lambda=9", data)
    assert "No term was selected" in words(fit.plot("heatmap"))
    assert "No term was selected" in words(fit.plot("coef"))
    assert fit.plot("path")._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("penalty", "setting"), [("lasso, tune=bic", "lambda"), ("l0", "size"), ("supnorm", "budget")]
)
def test_path_marks_the_lowest_criterion(data, penalty, setting):
    fit = qdsl.fit(f"y ~ x + z + noise | tau=c(0.3, 0.7), penalty={penalty}", data)
    axes, path = fit.plot("path").axes, fit.path.sort_values(setting)
    assert axes[-1].get_xlabel() == setting
    assert axes[0].lines[0].get_xydata() == pytest.approx(path[[setting, "criterion"]].to_numpy())
    choice, score = axes[0].lines[1].get_xydata()[0]
    assert score == pytest.approx(path["criterion"].min())
    traced = np.interp(choice, *axes[2].lines[0].get_data()) / data.x.std(ddof=0)
    assert np.isclose(traced, fit.coef().loc["x"]).any()


def test_a_local_fit_has_a_path_per_level(data):
    fit = qdsl.fit("y ~ local(x + noise) | tau=c(0.2, 0.5)", data)
    assert fit.plot("path", tau=0.2).axes[0].lines[1].get_xdata()[0] == fit.lambda_[0.2]


def test_smooth_draws_the_spline(plain):
    curve = labelled(plain.plot("smooth", tau=0.25).axes[0], "τ = 0.25")
    x, y = curve.get_data()
    assert y == pytest.approx(plain.smooth("z", at=x)[0.25].to_numpy())
    assert x[[0, -1]] == pytest.approx(plain.smooth("z").index[[0, -1]].to_numpy())


def test_fit_holds_other_inputs_at_typical_values(plain, data):
    x, y = labelled(plain.plot("fit", x="x").axes[0], "τ = 0.5").get_data()
    expected = plain.predict(pd.DataFrame({"x": x, "z": data.z.median(), "group": "b"}), 0.5)
    assert y == pytest.approx(expected[0.5].to_numpy())
    bars = labelled(plain.plot("fit", x="group").axes[0], "τ = 0.5").get_segments()
    rows = pd.DataFrame({"x": data.x.median(), "z": data.z.median(), "group": list("abc")})
    assert [bar[0, 1] for bar in bars] == pytest.approx(list(plain.predict(rows, 0.5)[0.5]))


def test_fit_marks_censored_rows(censored, data):
    points = np.asarray(labelled(censored.plot("fit").axes[0], "censored").get_offsets())
    assert points == pytest.approx(data.loc[~data.event, ["x", "time"]].to_numpy())


def test_survival_curves_invert_the_predictions(censored, data):
    rows = data.head(3).assign(x=[0.0, np.nan, 1.0])
    figure = censored.plot("survival", data=rows)
    _, last, overall = figure.axes[0].lines
    assert last.get_xdata() == pytest.approx(censored.predict(rows, rearrange=True).to_numpy()[2])
    assert last.get_ydata() == pytest.approx(1 - censored.taus)
    assert "missing values: 1 row" in words(figure)
    reference = SurvfuncRight(data.time, data.event)
    drawn = np.interp(reference.surv_times, *overall.get_data())
    assert drawn == pytest.approx(reference.surv_prob)


def test_qq_tells_a_good_model_from_a_bad_one(plain, data):
    def worst(fit):
        seen, simulated = labelled(fit.plot("qq").axes[0], "quantiles").get_data()
        return np.abs(seen - simulated).max() / np.ptp(seen)

    bent = qdsl.fit("I(x^3) ~ x | tau in [0.05, 0.95], grid=0.05", data)
    assert worst(plain) < 0.05 < 0.1 < worst(bent)


@pytest.mark.parametrize("response", ["y", "Surv(time, event)", 'Surv(floored, seen, type="left")'])
def test_qq_of_a_right_model_on_a_narrow_range_is_on_the_line(data, response):
    data = data.assign(floored=np.exp(np.maximum(data.y, -4) / 4), seen=data.y > -4)
    interval = "[0.6, 0.9]" if "left" in response else "[0.1, 0.4]"
    fit = qdsl.fit(f"{response} ~ x + group + s(z) | tau in {interval}, grid=0.05", data)
    seen, simulated = labelled(fit.plot("qq").axes[0], "quantiles").get_data()
    assert np.mean(np.abs(seen - simulated)) < 0.02 * np.ptp(seen)


def test_coef_has_the_least_squares_line_and_band(data):
    fit = qdsl.fit("y ~ x + group | tau=c(0.3, 0.7), weights=noise", data)
    reference = wls("y ~ x + group", data, weights=data.noise).fit(cov_type="HC1", use_t=True)
    for axes, name in zip(fit.plot(terms=["Intercept", "x"]).axes, ["Intercept", "x"], strict=True):
        line, band = labelled(axes, "least squares"), labelled(axes, "least squares, 95% interval")
        assert line.get_ydata()[0] == pytest.approx(reference.params[name])
        limits = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
        assert np.unique(limits) == pytest.approx(reference.conf_int().loc[name].to_numpy())
    assert "least squares" not in words(fit.plot(ols=False))


def test_a_dummy_is_not_per_standard_deviation(data):
    fit = qdsl.fit("y ~ x + group + high", data.assign(high=(data.z > 0.8) * 1))
    points = labelled(fit.plot(se=False).axes[0], "estimate").get_xdata()
    assert points == pytest.approx(fit.coef(0.5).to_numpy()[1:] * [data.x.std(ddof=0), 1, 1, 1])
    assert "standard deviation" not in words(fit.plot(terms=["group", "high"]))


def test_fit_by_a_factor_has_a_panel_and_bands_for_each_level(data):
    fit = qdsl.fit("y ~ x * group", data)
    panels = fit.plot("fit", by="group", bands=True).axes
    assert [axes.get_title() for axes in panels] == ["group = a", "group = b", "group = c"]
    x, y = labelled(panels[2], "τ = 0.5").get_data()
    expected = fit.predictions(pd.DataFrame({"x": x, "group": "c"}))
    assert y == pytest.approx(expected.estimate.to_numpy())
    limits = np.unique(expected[["conf_low", "conf_high"]])
    assert heights(panels[2].collections[0]) == pytest.approx(limits)
    assert len(labelled(panels[2], "event").get_offsets()) == (data.group == "c").sum()
    assert len(fit.plot("fit", by="x").axes) == 3 and "Shaded" not in words(fit.plot("fit"))


def test_fit_follows_a_log_and_leaves_a_binary_input_unjoined(data):
    fit = qdsl.fit("y ~ log(time) + high", data.assign(high=(data.z > 0.8) * 1))
    assert fit.plot("fit", x="time").axes[0].get_xscale() == "log"
    axes = fit.plot("fit", x="high").axes[0]
    assert not axes.lines and len(labelled(axes, "τ = 0.5").get_segments()) == 2


def test_without_its_rows_a_fit_draws_what_it_can(sparse, censored, data):
    bare = Fit(sparse._record)
    assert [len(bare.plot(kind).axes) for kind in ("heatmap", "path", "smooth")] == [2, 2, 1]
    assert "30 rows" in words(Fit(censored._record).plot("survival", data=data.head(30)))
    for kind in ("fit", "qq", "survival"):
        with pytest.raises(qdsl.QdslError, match="training rows"):
            bare.plot(kind)


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("heatmp", {}, "did you mean `heatmap`"),
        ("coef", {"term": "x"}, "did you mean `terms`"),
        ("qq", {"se": "nid"}, "no option `se`"),
        ("fit", {"x": "x", "by": "x"}, "two different inputs"),
        ("fit", {"bands": False, "se": "nid"}, "contradicts"),
        ("coef", {"terms": "grop"}, "did you mean `group`"),
        ("coef", {"terms": []}, "empty"),
        ("fit", {"x": "noise"}, "does not use"),
        ("fit", {"tau": 0.51}, "not fitted"),
        ("smooth", {"terms": "x"}, "no term"),
        ("path", {}, "no penalty"),
        ("qq", {"seed": -1}, "whole number"),
        ("survival", {"x": "x", "data": {"x": [1]}}, "leave one out"),
    ],
)
def test_mistakes_are_named(plain, kind, options, message):
    with pytest.raises(qdsl.QdslError, match=message):
        plain.plot(kind, **options)


@pytest.mark.parametrize("kind", ["coef", "heatmap", "path", "fit", "survival"])
def test_names_are_never_read_as_mathematics(data, kind):
    name = r"_$\oops{$"
    frame = data[["y", "x"]].rename(columns={"x": name})
    figure = qdsl.fit("y ~ . | tau=c(0.3, 0.7), penalty=lasso, lambda=0.01", frame).plot(kind)
    figure.savefig(io.BytesIO(), format="svg")
    assert name in words(figure)


def test_threads_draw_the_same_picture_and_change_no_settings(censored):
    before = dict.copy(matplotlib.rcParams)
    with ThreadPoolExecutor(3) as pool:
        pictures = set(pool.map(lambda _: censored.plot("fit")._repr_png_(), range(3)))
    assert len(pictures) == 1
    assert dict.copy(matplotlib.rcParams) == before


def test_figures_are_not_kept_by_pyplot(plain):
    assert plain.plot("heatmap").canvas.manager is None


def test_qq_cuts_its_draws_where_the_follow_up_ends():
    random = np.random.default_rng(0)
    x, end = random.normal(size=1500), random.uniform(0, 15, 1500)
    time = np.exp(2.5 + x + 0.7 * random.normal(size=1500))
    rows = {"x": x, "time": np.minimum(time, end), "event": time <= end}
    fit = qdsl.fit("Surv(time, event) ~ x | tau in [0.1, 0.5], grid=0.05", rows)
    seen, simulated = labelled(fit.plot("qq").axes[0], "quantiles").get_data()
    assert simulated.max() <= 15 and np.mean(np.abs(seen - simulated)) < 0.03 * np.ptp(seen)


@pytest.mark.parametrize("kind", ["coef", "heatmap", "path", "smooth", "fit", "survival", "qq"])
def test_a_plot_stays_within_the_users_axes(data, kind):
    fit = qdsl.fit("y ~ x + s(z) | tau in [0.2, 0.8], grid=0.2, penalty=lasso", data)
    figure = Figure((9, 3))
    own, other = figure.subplots(1, 2)
    other.set_title(r"$\alpha$")
    options = {"terms": "x"} if kind == "coef" else {}
    assert fit.plot(kind, ax=own, **options) is figure
    assert own.has_data() and not other.has_data() and other.title.get_parse_math()
    assert not (figure.texts or figure.legends or own.texts) and figure.get_figwidth() == 9
    figure.savefig(io.BytesIO())


def test_captions_can_be_turned_off_and_on(plain):
    assert "The fit covers" in words(plain.plot("qq"))
    assert "The fit covers" not in words(plain.plot("qq", caption=False))
    assert "The fit covers" in words(plain.plot("qq", ax=Figure().subplots(), caption=True))
    with pytest.raises(qdsl.QdslError, match="panels, and `ax` holds 1"):
        plain.plot("coef", ax=Figure().subplots())
    with pytest.raises(qdsl.QdslError, match="must be matplotlib axes"):
        plain.plot("coef", ax=Figure())
