from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from scipy.stats import norm, rankdata

import harness
from harness import InputError, plots
from harness.plots.differences import inseparable
from harness.plots.labels import distinct_labels, label
from harness.plots.style import COLOURS, assign

TIMES = np.array([20.0, 40, 60, 80])


@pytest.fixture
def ax():
    return Figure().subplots()


def one_unit(repeat=1, settings=None, **columns):
    rows = {"algorithm": "a", "unit": "u", "eol": 100, "time": TIMES.repeat(repeat), **columns}
    return harness.score(pd.DataFrame(rows), **settings or {})


def drawn(ax, name):
    return [artist for artist in ax.get_children() if artist.get_gid() == name]


def heights(ax, name):
    return np.array(drawn(ax, name)[0].get_segments())[:, :, 1]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_the_horizon_starts_where_predictions_enter_the_band_and_eoup_is_marked(ax):
    plots.horizon(ax, one_unit(rul=[95, 64, 41, 20], settings={"lead": 15}))
    assert list(drawn(ax, "horizon")[0].get_xdata()) == [40, 100]
    band = drawn(ax, "bounds")[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 20, 1]) == {75, 85}
    assert [line.get_xdata()[0] for line in ax.lines if line.get_label() == "EoUP"] == [85]
    assert list(drawn(ax, "failed")[0].get_xdata()) == [20]
    assert "a: PH 60" in legend(ax)


def test_gaussians_are_error_bars_and_the_strip_shows_their_mass_in_the_cone(ax):
    rul = 100 - TIMES
    plots.alpha_lambda(ax, one_unit(rul_mean=rul, rul_std=5))
    assert heights(ax, "error-bars") == pytest.approx(np.transpose(norm.interval(0.9, rul, 5)))
    mass = drawn(ax.child_axes[0], "mass")[0].get_ydata()
    assert mass == pytest.approx(2 * norm.cdf(0.2 * rul / 5) - 1)
    assert drawn(ax, "lambda")[0].get_xdata()[0] == 60


def test_a_mixture_has_bars_as_thick_as_its_weights(ax):
    scores = one_unit(2, rul_mean=[30, 50] * 4, rul_std=1, weight=[0.2, 0.8] * 4)
    plots.horizon(ax, scores)
    thick, thin = drawn(ax, "components")[0].get_linewidths()[:2]
    assert thick / thin == pytest.approx(4)
    assert heights(ax, "components")[:2].mean(axis=1) == pytest.approx([50, 30])


def test_samples_are_box_plots_with_the_mean_shifted_by_time_in_the_eol_form(ax):
    plots.end_of_life(ax, one_unit(5, rul=[50, 55, 60, 65, 90] * 4))
    assert set(drawn(ax, "boxes")[0].get_paths()[0].vertices[:, 1]) == {20 + 55, 20 + 65}
    assert heights(ax, "medians")[0, 0] == 20 + 60
    assert drawn(ax, "means")[0].get_ydata()[0] == pytest.approx(20 + 64)


def test_the_centroid_of_a_constant_error_is_the_middle_of_its_rectangle(ax):
    plots.convergence(ax, one_unit(rul=1.3 * (100 - TIMES)))
    assert drawn(ax, "centroid")[0].get_xydata()[0] == pytest.approx([0.5, 0.15])


def test_infinity_and_silence_are_marked_without_stretching_the_axis(ax):
    plots.horizon(ax, one_unit(rul=[np.inf, np.nan, 40, -5]))
    marks = [list(drawn(ax, kind)[0].get_xdata()) for kind in ("above", "silent", "below")]
    assert marks == [[20], [40], [80]]
    assert ax.get_ylim()[1] < 200
    assert {"off the scale", "no answer"} <= set(legend(ax))


def test_dense_predictions_keep_their_line_but_few_glyphs(ax):
    time = np.arange(5000.0)
    table = pd.DataFrame({"unit": "u", "eol": 5000, "time": time, "rul_mean": 5000 - time})
    plots.alpha_lambda(ax, harness.score(table.assign(rul_std=9)))
    assert len(drawn(ax, "points")[0].get_xdata()) == 5000
    glyphs = [segment[0, 0] for segment in drawn(ax, "error-bars")[0].get_segments()]
    assert len(glyphs) < 60 and 2500 in glyphs


def test_plain_pit_values_give_q_and_its_critical_value(ax):
    plots.performance(ax, {"even": (np.arange(10) + 0.5) / 10, "_late": np.zeros(10)})
    assert legend(ax) == ["even: 0.90", "\N{ZERO WIDTH SPACE}_late: 0.00 ✗"]
    critical = float(ax.get_legend().get_title().get_text().split("critical ")[1][:5])
    assert critical == pytest.approx(0.616, abs=0.005)  # Leão and Yoneyama, Table 1.


def test_the_funnel_counts_the_second_gate_only_among_those_past_the_first(ax):
    errors = {"both": 0, "horizon-only": [0, 30, 30, 30], "cone-only": 7, "neither": 30}
    parts = [
        pd.DataFrame({"unit": unit, "eol": 100, "time": TIMES, "rul": 100 - TIMES + error})
        for unit, error in errors.items()
    ]
    plots.funnel(ax, harness.score(pd.concat(parts)))
    assert [text.get_text() for text in ax.texts] == ["2", "1", "1.00", "0.00"]


def test_mean_ranks_are_those_of_ranking_each_unit(ax):
    errors = np.random.default_rng(0).integers(1, 5, (12, 4))
    rows = [(f"a{a}", f"u{u}", 100, 50, 50 + error) for (u, a), error in np.ndenumerate(errors)]
    table = pd.DataFrame(rows, columns=["algorithm", "unit", "eol", "time", "rul"])
    plots.critical_difference(ax, harness.score(table, rank_by="mae"))
    ranks = [segment[0, 0] for segment in drawn(ax, "ranks")[0].get_segments()]
    assert ranks == pytest.approx(np.sort(rankdata(errors, axis=1).mean(axis=0)))


@pytest.mark.parametrize("seed", range(5))
def test_two_algorithms_share_a_bar_exactly_if_their_test_is_not_significant(seed):
    names = list("abcdefgh")
    tests = pd.DataFrame(combinations(names, 2), columns=["algorithm", "opponent"])
    tests["significant"] = np.random.default_rng(seed).random(len(tests)) < 0.5
    groups = [{names[place] for place in group} for group in inseparable(names, tests)]
    for a, b, significant in tests.itertuples(index=False):
        assert any({a, b} <= group for group in groups) != significant


def test_each_metric_ranks_in_its_own_direction(ax, predictions):
    plots.metric_ranks(ax, harness.score(predictions(["exact", "late", "later"])))
    heads = [text.get_text() for text in ax.get_xticklabels()]
    grid = np.array([int(text.get_text()) for text in ax.texts]).reshape(3, -1)
    for head in ("Wins", "PH", "RA", "MAPE\nof RUL", "CRPS"):
        assert list(grid[:, heads.index(head)]) == [1, 2, 3]


def test_a_run_has_units_on_its_axes_one_colour_each_and_says_that_it_is_synthetic():
    scores = harness.score(harness.run("synthetic-fade:units=3", ["polynomial"], jobs=0))
    others = {
        "styles",
        "forecast",
        "arrhenius",
        "failed_share",
        "fleet_curves",
        "learning_curve",
    }  # They need other input.
    axes = {name: Figure().subplots() for name in set(plots.__all__) - others}
    for name, ax in axes.items():
        per_unit = name in ("horizon", "alpha_lambda", "end_of_life", "convergence")
        getattr(plots, name)(ax, scores, *[scores.units.unit[0]] * per_unit)
        assert "synthetic" in ax.get_title("right")
    assert axes["horizon"].get_ylabel() == "RUL (cycles)"
    assert axes["degradation"].get_ylabel() == "Capacity (Ah)"
    ends = drawn(axes["degradation"], "ends")[0]
    assert sorted(ends.get_xdata()) == sorted(scores.run.units.eol)
    lines = drawn(axes["horizon"], "points")[0], drawn(axes["roc"], "curve")[0]
    assert {to_hex(line.get_color()) for line in lines} == {
        plots.styles(scores)["polynomial"].colour
    }


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Say which unit"),
        ({"unit": "cell-11"}, "Did you mean 'cell-1'"),
        ({"unit": "cell-1", "algorithms": "c"}, "Choose from: a, b"),
        ({"unit": "cell-1", "algorithms": []}, "at least one"),
        ({"unit": "cell-1", "dataset": "other"}, "Unknown dataset"),
    ],
)
def test_a_wrong_name_is_refused_with_the_choices(ax, predictions, arguments, message):
    with pytest.raises(InputError, match=message):
        plots.horizon(ax, harness.score(predictions(units=["cell-1", "x"])), **arguments)


def test_labels_are_short_distinct_and_never_mathematics():
    assert label("$x$\n\x1b") == r"\$x\$ \x1b"
    assert label("é\U0010fffd") == r"é\u10fffd"
    labels = distinct_labels("a" * 50 + middle + "z" * 50 for middle in "123").values()
    assert len(set(labels)) == 3 and max(map(len, labels)) <= 26


@pytest.mark.parametrize(
    "vision",
    [  # Machado, Oliveira and Fernandes (2009), at full severity.
        np.eye(3),
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
        [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    ],
    ids=["normal", "protanopia", "deuteranopia", "tritanopia"],
)
def test_the_colours_stay_apart_for_colour_blind_readers(vision):
    rgb = np.array([to_rgb(colour) for colour in COLOURS])
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    to_xyz = [[0.434, 0.376, 0.190], [0.213, 0.715, 0.072], [0.018, 0.109, 0.873]]
    x, y, z = np.cbrt(to_xyz @ np.clip(vision @ linear.T, 0, 1))
    lab = np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])
    assert min(np.linalg.norm(a - b) for a, b in combinations(lab, 2)) > 10


def test_a_hundred_algorithms_differ_in_colour_or_marker():
    styles = assign([str(number) for number in range(100)]).values()
    assert len({(style.colour, style.marker) for style in styles}) == 100
