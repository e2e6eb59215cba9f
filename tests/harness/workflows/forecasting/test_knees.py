"""Forecasts of cells that may or may not have a knee, and the verdicts that rest on them."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import harness
from harness import Algorithm, Fleet, Normal, Unit, end_of_life, plots
from harness.formulas._power_law import PowerLaw
from harness.workflows.forecasting import sheets


def cells(name, median, shape, count=8, seed=0):
    """Lives within about 5% of the median. `shape` is the share of the margin used by each age."""
    rng, time = np.random.default_rng(seed), np.arange(1.0, 2 * median, 2)
    return [
        Unit(
            f"{name}{n}",
            time,
            1 - 0.2 * shape(time / life) + rng.normal(0, 5e-4, len(time)),
            life,
            conditions={"lot": name},
        )
        for n, life in enumerate(median * rng.lognormal(0, 0.05, count))
    ]


def knee(age):
    return 0.3 * age + 0.7 * age**6


def outlook(units, age, threshold=0.8, algorithm=None, **options):
    options = {"backtest": False, "jobs": 0, "as_of": age} | options
    return harness.outlook(Fleet(units, threshold), None, algorithm, **options)


@pytest.mark.parametrize("power", [0.3, 0.5, 1, 2.5])
@pytest.mark.parametrize("direction", [-1, 1])
def test_a_power_law_is_recovered_despite_a_wild_reading(power, direction):
    time = np.arange(0.0, 301, 10)
    value = 5 + direction * (time / 1000) ** power + 0.2 * (time == 150)
    trend = PowerLaw.fitted(time, value)
    assert trend.reaches(5 + direction, direction) == pytest.approx(1000, rel=0.03)
    assert trend.reaches(5 - direction, -direction) == np.inf


@pytest.mark.parametrize("power", [0.5, 0.75, 1])
@pytest.mark.parametrize("age", [250, 333, 500])
def test_a_fade_with_no_knee_is_covered_in_the_first_half_of_its_life(power, age):
    units = cells("a", 1000, lambda x: x**power)
    table, lives = outlook(units, age).table, np.array([unit.eol for unit in units])
    assert ((table.eol_low < lives) & (lives < table.eol_high)).all()
    assert table.eol_trend.to_numpy() == pytest.approx(lives, rel=0.1)
    assert np.median(table.eol / lives) == pytest.approx(1, abs=0.35 if age < 300 else 0.25)


@pytest.mark.parametrize("age", [333, 500, 750])
def test_a_knee_that_is_still_to_come_is_covered_too(age):
    units = cells("a", 1000, knee)
    table, lives = outlook(units, age).table, np.array([unit.eol for unit in units])
    assert ((table.eol_low < lives) & (lives < table.eol_high)).all()


def test_the_figure_draws_the_trend():
    result = outlook(cells("a", 1000, np.sqrt), 400)
    ax = plots.forecast(Figure().subplots(), result, "a0")
    (line,) = [line for line in ax.lines if "trend" in line.get_label()]
    assert line.get_xydata()[-1] == pytest.approx([result.table.eol_trend[0], 0.8])


@pytest.mark.parametrize("age", [100, 200, 300])
def test_real_cells_with_no_knee_do_not_fail_a_specification_that_they_meet(data_dir, age):
    fleet = harness.load_dataset("hnei", data_dir=data_dir)
    units = [replace(u, eol=end_of_life(u.time, u.value, 0.53, -1, "last")) for u in fleet]
    assert np.quantile([unit.eol for unit in units], 0.1) > 600
    assert outlook(units, age, 0.53, spec="b10>=600").specs.verdict[0] != "fail"


class Gloomy(Algorithm):
    """Sure that every unit ends soon."""

    def predict(self, history, rng):
        return Normal(50, 5)

    def predict_values(self, history, times, rng):
        return Normal(history.value[-1] - 0.01 * (times - history.now), 0.001)


@pytest.mark.parametrize(
    ("spec", "verdict"),
    [
        *(("b10>=700", "undecided"), ("value@600>=0.85", "undecided")),
        *(("b10>=1500", "fail"), ("value@600>=0.95", "fail")),
    ],
)
def test_whatever_the_algorithm_a_lot_fails_only_if_its_trend_does(spec, verdict):
    result = outlook(cells("a", 1000, lambda x: x), 300, algorithm=Gloomy, spec=spec)
    (row,) = result.specs.itertuples()
    assert row.verdict == verdict and ("a knee may still come" in row.reason) == (verdict != "fail")
    assert verdict == "fail" or 300 < row.decided_at <= 1000


def test_an_undecided_verdict_is_decided_about_when_it_says():
    units = cells("a", 1000, lambda x: x, count=12)
    early = outlook(units, 250, spec="median>=800")
    (row,) = early.specs.itertuples()
    assert row.verdict == "undecided" and "It should be decided at" in sheets.reasons(early)[0]
    assert outlook(units, 1.15 * row.decided_at, spec="median>=800").specs.verdict[0] == "pass"


def test_a_finished_lot_that_is_undecided_needs_more_units():
    units = cells("a", 1000, knee)
    limit = np.median([unit.eol for unit in units])
    (row,) = outlook(units, None, spec=f"median>={limit}").specs.itertuples()
    assert "8 units are too few" in row.reason and np.isnan(row.decided_at)


def test_a_back_test_at_a_nearer_threshold_is_not_offered_as_the_error():
    backtest = outlook(cells("a", 1000, knee), 400, backtest=True).backtest
    assert backtest.kind == "shallower" and "cannot tell whether a knee" in backtest.sentence
    assert "error was" not in backtest.sentence


@pytest.mark.parametrize("age", [250, 400, 600, 800])
def test_a_ratio_allows_that_one_lot_has_a_knee_and_the_other_none(age):
    first, second = cells("a", 820, knee), cells("b", 1000, lambda x: x**0.7, seed=1)
    true = np.median([u.eol for u in first]) / np.median([u.eol for u in second])
    (ratio,) = outlook(first + second, age, by="lot").ratios.itertuples()
    assert ratio.ratio_low < true < ratio.ratio_high


@pytest.mark.parametrize("algorithm", [None, Gloomy])
def test_a_capacity_far_ahead_is_never_negative(algorithm):
    result = outlook(cells("a", 1000, knee), 800, algorithm=algorithm, value_at=[3000, 1e6])
    assert result.values.value_low.between(0, 0.8).all() and len(result.values) == 16
