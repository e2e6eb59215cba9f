"""Lots, specifications and values at an age, and the default forecast on real cells."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import harness
from harness import Algorithm, Fleet, InputError, Normal, Unit, plots
from harness.workflows.forecasting import folder, sheets
from harness.workflows.forecasting.sampling import population_quantile
from harness.workflows.forecasting.specs import parse_specs


def log_lives(rng, law, groups, size, correlation):
    """A lot, and its law's true B10 and median."""
    if law == "weibull":
        return np.log(rng.exponential(size=groups)), np.log(-np.log([0.9, 0.5]))
    shared = np.sqrt(correlation) * rng.normal(size=(groups, 1))
    own = np.sqrt(1 - correlation) * rng.normal(size=(groups, size))
    return (shared + own).ravel(), stats.norm.ppf([0.1, 0.5])


@pytest.mark.parametrize(
    ("law", "groups", "size", "correlation"),
    [
        *(("lognormal", count, 1, 0) for count in (4, 12, 40)),
        ("weibull", 30, 1, 0),
        *(("lognormal", 8, 3, correlation) for correlation in (0, 0.5, 0.95)),
        ("lognormal", 4, 4, 0.7),
    ],
)
def test_a_lot_exactly_on_its_specification_is_misjudged_about_one_time_in_ten(
    law, groups, size, correlation
):
    rng, verdicts = np.random.default_rng(0), []
    for _ in range(300):
        logs, truths = log_lives(rng, law, groups, size, correlation)
        for share, truth in zip((0.1, 0.5), truths, strict=True):
            members = np.arange(groups).repeat(size)
            draws = np.exp(population_quantile(np.tile(logs, (100, 1)), share, members, rng))
            (spec,) = parse_specs(f"b10>={np.exp(truth):.9f}", "")
            verdicts.append(spec.judged(draws, draws, 0.9)["verdict"])
    for own in (verdicts[::2], verdicts[1::2]):
        for wrong in ("pass", "fail"):
            assert 0.01 < own.count(wrong) / 300 < 0.15  # 0.1, and three standard errors.


class Lines(Algorithm):
    """Knows that each unit is a straight line, up to a given share of its remaining life."""

    def __init__(self, doubt=0.001):
        self.doubt = doubt

    def predict(self, history, rng):
        left = history.now * (history.value[-1] - 0.8) / (1 - history.value[-1])
        return Normal(left, self.doubt * left)

    def predict_values(self, history, times, rng):
        return Normal(1 - (1 - history.value[-1]) * times / history.now, 0.001)


def lot(name, lives, age=700, **more):
    time = np.arange(0.0, age + 1, 50)
    return [
        Unit(f"{name}{n}", time, 1 - 0.2 * time / life, life if life <= age else None, **more)
        for n, life in enumerate(lives)
    ]


def spaced(median, count, sigma=0.05):
    return median * np.exp(sigma * stats.norm.ppf((np.arange(count) + 0.5) / count))


def outlook(units, **options):
    return harness.outlook(Fleet(units, 0.8), None, Lines, backtest=False, jobs=0, **options)


HEATS = [
    unit
    for heat, median in ((25, 1600), (35, 1200), (45, 800), (55, 500))
    for unit in lot(f"t{heat}-", spaced(median, 9), conditions={"heat": heat, "batch": "x"})
]


def test_two_recipes_whose_cells_all_live_at_700_have_a_b10_above_700_and_below_the_median():
    result = outlook(lot("a", spaced(900, 9), group="a") + lot("b", spaced(1200, 9), group="b"))
    b10, median = result.milestones.iloc[0], result.milestones.iloc[1]
    assert 700 < b10.age_low < b10.age < b10.age_high < median.age_high
    assert "these 2 groups only" in " ".join(sheets.notes(result))
    assert result.suggested_by == "group"


def test_four_temperatures_are_not_led_by_a_pooled_figure(tmp_path):
    result = outlook(HEATS)
    top = folder.save(result, tmp_path).read_text().partition("</header>")[0]
    assert "--by heat" in top and "<span>B10 life" not in top
    alike = [
        replace(u, conditions={"heat": n % 4}) for n, u in enumerate(lot("u", spaced(900, 24)))
    ]
    assert outlook(alike).suggested_by is None


def test_a_lot_that_has_wholly_failed_is_drawn_in_its_legend_colour():
    ax = plots.failed_share(Figure().subplots(), outlook(HEATS, by="heat"))
    keys = {key.get_label(): key for key in ax.get_legend().legend_handles}
    assert "90% interval" in keys
    (failed,) = [line for line in ax.lines if line.get_label() == "failed so far"]
    assert failed.get_ydata()[-1] == 1 and failed.get_color() == keys["heat 55"].get_color()


def test_each_lot_gets_its_figures_its_ratios_and_its_verdicts():
    result = outlook(HEATS, by="Heat", spec=["b10>=1125", "value@1000 >= 0.85", "median<1000"])
    medians = result.milestones.query("name == 'median'").dropna(subset="by").set_index("by").age
    assert medians.to_dict() == pytest.approx({"25": 1600, "35": 1200, "45": 800, "55": 500}, 0.01)
    ratio = result.ratios.set_index(["by", "over"]).loc["25", "45"]
    # Each log median has the standard error 1.2533 sigma / sqrt(n).
    half = 1.645 * np.sqrt(2) * 1.2533 * 0.05 / 3
    assert ratio.ratio == pytest.approx(2, rel=0.01)
    assert np.log(ratio.ratio_high / ratio.ratio_low) == pytest.approx(2 * half, rel=0.3)
    assert result.specs.groupby("spec", sort=False).verdict.agg(" ".join).tolist() == [
        "pass undecided fail fail",  # The B10 of the second lot is 1,125.
        "pass fail fail fail",  # The medians are 0.875, 0.833, 0.75, and unknown but under 0.8.
        "fail fail pass pass",
    ]
    assert result.specs.estimate[4] == pytest.approx(0.875, abs=0.002)
    assert sheets.verdicts(result)[0] == (
        "At 90% confidence, b10>=1125 is met for Heat 25; it is not met for Heat 45 and 55; it "
        "cannot be decided yet for Heat 35."
    )


def test_doubt_in_the_forecasts_makes_a_verdict_undecided():
    fleet, options = Fleet(lot("u", spaced(1600, 20)), 0.8), {"spec": "median>=1500", "jobs": 0}
    sure, unsure = (harness.outlook(fleet, None, Lines(doubt), **options) for doubt in (0.001, 0.3))
    assert (sure.specs.verdict[0], unsure.specs.verdict[0]) == ("pass", "undecided")


def test_a_value_at_an_age_is_measured_forecast_or_unknown():
    units = lot("old", [2000], age=1200) + lot("young", [1000]) + lot("ended", [500])
    values = outlook(units, value_at=1000).values.set_index("unit")
    assert values.measured.tolist() == [True, False, False]
    assert values.value.tolist() == pytest.approx([0.9, 0.8, np.nan], nan_ok=True)
    assert values.value_high["young0"] == pytest.approx(0.8 + 1.645e-3, abs=1e-6)


def test_a_value_that_is_unknown_has_a_reason():
    units = lot("young", [1000]) + lot("ended", [500])
    *_, sheet = sheets.unit_sheets(outlook(units, value_at=1000))
    assert sheet.rows[1][:2] == ["ended0", "-"]
    assert sheet.rows[1][2].startswith("failed; readings end at ")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "haet"}, "Did you mean 'heat'"),
        ({"spec": "b10>=1,000"}, "no comma"),
        ({"spec": "b500>=1"}, "--spec"),
        ({"spec": "value@1000>=90%"}, "without %"),
        ({"value_at": "soon"}, "--value-at"),
        ({"confidence": 90}, "--confidence"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        outlook(HEATS, **options)


@pytest.mark.slow
def test_the_command_writes_the_lots_and_takes_back_what_is_no_longer_asked_for(cli, tmp_path):
    rows = [
        (u.name, f"=r{u.conditions['heat']:g}", t, v + 1e-4 * np.sin(t))
        for u in HEATS[:18:2]
        for t, v in zip(u.time, u.value, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["unit", "recipe", "time", "value"])
    table.to_csv(tmp_path / "cells.csv", index=False)
    command = ["forecast", "--data", "cells.csv", "--threshold", 0.8, "--out", "out", "--jobs", 0]
    asked = ["--group", "recipe", "--by", "recipe", "--spec", "b10>=700", "--value-at", 900]
    done = cli(*command, *asked, "--json")
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout, parse_constant=pytest.fail)
    assert {row["by"] for row in result["fleet"]} == {None, "=r25", "=r35"}
    assert [row["verdict"] for row in result["specs"]] == ["pass"] * 2 and len(
        result["values"]
    ) == 9
    assert "could not be drawn" not in (tmp_path / "out/report.html").read_text()
    assert (tmp_path / "out/specs.csv").exists() and cli(*command).returncode == 0
    assert not (tmp_path / "out/specs.csv").exists()


# The shipped prior has seen these cells. `harness reproduce transfer` has the figures without them.


@pytest.fixture(scope="module")
def sunwoda(data_dir):
    return harness.load_dataset("sunwoda", data_dir=data_dir)


@pytest.mark.slow
def test_recoveries_after_rests_do_not_swing_a_forecast(sunwoda):
    lives = pd.Series({unit.name: unit.eol for unit in sunwoda})
    tables = (
        harness.forecast(sunwoda, as_of=age, backtest=False, jobs=0) for age in range(275, 451, 25)
    )
    moves = pd.DataFrame([t.set_index("unit").eol / lives for t in tables]).diff()[1:].abs()
    assert (moves < 0.1).mean(axis=None) >= 0.9 and moves[lives.idxmax()].max() < 0.2


def test_the_band_holds_the_next_readings_and_goes_on_past_the_threshold(sunwoda):
    result = harness.outlook(sunwoda, as_of=400, value_at=[410, 425, 1000], backtest=False, jobs=0)
    rows, units = result.values, {unit.name: unit for unit in sunwoda}
    true = [
        np.interp(r.time, units[r.unit].time, units[r.unit].value, right=np.nan)
        for r in rows.itertuples()
    ]
    rows = rows.assign(true=true).dropna()
    held = rows.true.between(rows.value_low, rows.value_high).groupby(rows.time).mean()
    assert (held >= 0.8).all() and len(held) == 3
    late = rows[(rows.time == 1000) & (rows.true < 0.82)]
    assert len(late) and (late.value < 0.88).all()


def test_a_new_cell_at_an_untested_temperature_follows_the_trend_and_says_so(sunwoda):
    warm = [unit for unit in sunwoda if unit.conditions["temperature"] > 25]
    cold = next(unit for unit in sunwoda if unit.conditions["temperature"] == 25)

    def first_reading(temperature):
        new = replace(cold.until(cold.time[0]), conditions={"temperature": temperature})
        return harness.forecast(replace(sunwoda, units=[*warm, new]), backtest=False, jobs=0).iloc[
            0
        ]

    outside, inside = first_reading(25), first_reading(35)
    assert outside.eol_low < cold.eol < outside.eol_high and outside.eol > inside.eol > 716
    assert "outside the tested conditions (temperature is 25" in outside.note and not inside.note
    assert outside.eol_high / outside.eol_low > 1.2 * inside.eol_high / inside.eol_low


@pytest.mark.slow
def test_with_a_quarter_failed_the_intervals_are_narrow_and_still_hold(data_dir):
    fleet = harness.load_dataset("hust", data_dir=data_dir)
    table = harness.forecast(fleet, as_of=np.quantile(fleet.lives, 0.25), backtest=False, jobs=0)
    lives = table.unit.map({unit.name: unit.eol for unit in fleet})
    assert lives.between(table.eol_low, table.eol_high).mean() >= 0.8
    assert ((table.eol_high - table.eol_low) / lives).median() < 0.2
