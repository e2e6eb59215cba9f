"""Life at the conditions of use, on cells that follow a known law, and on Naumann's."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import harness
from harness import Fleet, InputError, Unit, end_of_life, plots
from harness.algorithms.arrhenius import Arrhenius
from harness.workflows.forecasting import sheets

LIFE, ENERGY, BOLTZMANN = 3650, 0.5, 8.617333e-5
DAYS = np.arange(0.0, 301, 14)


def stored(heats=(40, 50, 60), seed=0, noise=0.001, spread=0.04, power=0.5, fixed=(0, 0), **more):
    """At 25 C the median cell lasts `LIFE`. `fixed` is a first loss, and one for each reading."""
    rng, (first, wear) = np.random.default_rng(seed), fixed
    rate, units = (0.2 - first - wear * LIFE / 14) / LIFE**power, []
    for n, heat in enumerate(np.repeat(heats, 4)):
        faster = -more.get("energy", ENERGY) / BOLTZMANN * (1 / (heat + 273.15) - 1 / 298.15)
        loss = rate * more.get("times", 1) * np.exp(faster + spread * rng.normal()) * DAYS**power
        value = 1 - loss - first * (DAYS > 0) - wear * DAYS / 14 + rng.normal(0, noise, len(DAYS))
        conditions = {"temperature": heat} | more.get("conditions", {})
        eol = end_of_life(DAYS, value, 0.8, -1)
        units.append(Unit(f"c{seed}-{n}", DAYS, value, eol, conditions=conditions))
    return units


def outlook(units, use="temperature=25", threshold=0.8, **options):
    fleet = Fleet(units, threshold, time_unit="days")
    options = {"backtest": False, "jobs": 0} | options
    return harness.outlook(fleet, None, "fleet-life", use=use, **options)


def median(result):
    return result.use.set_index("name").loc["median"]


def test_clean_square_roots_give_the_true_life_and_coefficients():
    result = outlook(stored((45, 55), noise=0, spread=0))
    assert median(result).age == pytest.approx(LIFE, rel=0.05)
    found = result.acceleration.set_index("name").estimate
    assert found[["activation_energy", "power"]].tolist() == pytest.approx([ENERGY, 0.5], rel=0.02)
    assert "A third allows a back-test" in result.at_use.notes[-1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "law", [{}, {"power": 1, "energy": 0.6}, {"fixed": (0.015, 0)}, {"fixed": (0.01, 4e-4)}]
)
def test_the_median_is_within_15_percent_and_the_interval_holds(law):
    rows = pd.DataFrame([median(outlook(stored(seed=seed, **law))) for seed in range(12)])
    assert (rows.age / LIFE - 1).abs().median() < 0.15
    assert ((rows.age_low < LIFE) & (rows.age_high > LIFE)).mean() >= 0.85


def test_b10_follows_the_spread_of_the_rates():
    units = [unit for seed in range(8) for unit in stored(seed=seed, spread=0.1)]
    b10, middle = outlook(units).use.age
    assert b10 / middle == pytest.approx(np.exp(-1.2816 * 0.1 / 0.5), rel=0.05)


def test_another_condition_can_be_set_or_split_by():
    units = stored(conditions={"charge": 0.5}) + stored(seed=1, times=2, conditions={"charge": 1})
    result = outlook(units, {"temperature": 25, "charge": 1})
    assert median(result).age == pytest.approx(LIFE / 4, rel=0.15)
    slope = result.acceleration.set_index("name").loc["charge"]
    assert slope.low < 2 * np.log(2) < slope.high
    lots = outlook(units, by="charge", spec="median>=1200")
    ages = lots.use.query("name == 'median'").set_index("by").age.to_dict()
    assert ages == pytest.approx({"0.5": LIFE, "1": LIFE / 4}, rel=0.15)
    assert lots.specs.verdict[0] == "pass" != lots.specs.verdict[1]
    assert "mixed as in the test" in outlook(units).at_use.notes[0]


def test_a_value_is_judged_at_the_conditions_of_use():
    (row,) = outlook(stored(), spec="value@912.5>=0.8").specs.itertuples()
    assert row.verdict == "pass" and row.estimate == pytest.approx(0.9, abs=0.01)


@pytest.mark.parametrize(
    ("name", "scale", "use"),
    [
        ("Temp (°C)", lambda c: c, "temperature=25 °C"),
        ("T_K", lambda c: c + 273.15, "T_K=25C"),
        ("temperature (F)", lambda c: 1.8 * c + 32, "temperature=77"),
    ],
)
def test_any_scale_of_temperature_gives_the_same_life(name, scale, use):
    units = [replace(u, conditions={name: scale(u.conditions["temperature"])}) for u in stored()]
    assert median(outlook(units, use)).age == pytest.approx(median(outlook(stored())).age, rel=0.01)


@pytest.mark.parametrize(
    ("units", "use", "message"),
    [
        (stored((45,)), "temperature=25", "one temperature does not show"),
        (stored((44.5, 45.5)), "temperature=25", "one temperature does not show"),
        ([replace(u, conditions={}) for u in stored()], "temperature=25", "--conditions FILE"),
        (stored(), "25", "write temperature=25"),
        (stored(), "temperature=22,5", "point for decimals"),
        (stored(), "temperature=warm", "must be a number"),
        (stored(), "temperature=298", "State yours"),
        (stored(), "temperatur=25", "Did you mean 'temperature'"),
        (stored(conditions={"soc": 1}), "soc=1", "needs a temperature"),
        (stored(conditions={"soc": 1}), "temperature=25,soc=0.5", "does not show its effect"),
    ],
)
def test_what_cannot_be_answered_is_refused(units, use, message):
    with pytest.raises(InputError, match=message):
        outlook(units, use)


def test_it_says_where_life_does_not_fall_with_heat():
    plating = stored((10,), seed=1, times=8)
    assert "units at temperature 10 wear no more" in outlook(plating + stored()).at_use.notes[0]
    flat = outlook(stored(energy=0), spec="b10>=1")
    assert "Life does not" in flat.at_use.notes[0] and flat.specs.verdict[0] == "undecided"
    assert not outlook(stored()).at_use.notes


def test_the_back_test_shows_a_coolest_level_that_breaks_the_law():
    usual = outlook(stored(), backtest=True).at_use.backtest
    assert (usual.kind, usual.held) == ("coolest", 4) and usual.median_error < 0.25
    broken = outlook(stored((50, 60)) + stored((40,), 1, times=1.6), backtest=True).at_use.backtest
    assert broken.median_error == pytest.approx(1.6**2 - 1, rel=0.4)


def test_the_algorithm_forecasts_a_running_unit_from_its_own_rate():
    fleet, rng = Fleet(stored(), 0.8), np.random.default_rng(0)
    (model := Arrhenius()).fit(fleet, rng)
    fast = stored((25,), seed=1, spread=0, times=1.5)[0]
    low, middle, high = 294 + model.predict(fleet.history(fast, 294), rng).quantile(
        [0.05, 0.5, 0.95]
    )
    assert low < LIFE / 1.5**2 < high and middle == pytest.approx(LIFE / 1.5**2, rel=0.15)
    assert model.predict(fleet.history(replace(fast, conditions={}), 294), rng) is None


def test_the_plot_has_each_unit_and_the_answer():
    result = outlook(stored())
    lines = {line.get_label(): line for line in plots.arrhenius(Figure().subplots(), result).lines}
    x, y = lines["at use"].get_xydata()[0]
    assert (x, y) == pytest.approx((1000 / 298.15, median(result).age), rel=0.02)
    assert len(lines["failed"].get_xdata()) + len(lines["forecast"].get_xdata()) == 12


@pytest.mark.slow
def test_naumanns_hot_cells_cover_the_lives_at_25(data_dir):
    fleet, held = harness.load_dataset("naumann-calendar", data_dir=data_dir), []
    for threshold in (0.92, 0.93, 0.94, 0.95, 0.96, 0.97, 0.98):
        units = [
            replace(u, eol=end_of_life(u.time, u.value, threshold, -1, "interpolate"))
            for u in fleet
        ]
        hot = [unit for unit in units if unit.conditions["temperature"] >= 40]
        for unit in (u for u in units if u.eol and u.conditions["temperature"] == 25):
            row = median(outlook(hot, unit.conditions, threshold))
            held.append(row.age_low < unit.eol < row.age_high)
    assert len(held) == 11 and np.mean(held) >= 0.85


@pytest.mark.slow
def test_the_command_prints_and_writes_it(cli, tmp_path):
    rows = [
        (u.name, u.conditions["temperature"], *reading)
        for u in stored()
        for reading in zip(u.time, u.value, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["cell", "temperature", "days", "capacity"])
    table.to_csv(tmp_path / "cells.csv", index=False)
    command = ["forecast", "--data", "cells.csv", "--threshold", 0.8, "--use", "temperature=25"]
    done = cli(*command, "--out", "out", "--jobs", 0)
    assert "Life at temperature=25, in days" in done.stdout, done.stderr
    result = json.loads((tmp_path / "out/forecast.json").read_text(), parse_constant=pytest.fail)
    assert [row.keys() for row in result["use"]] == [result["fleet"][0].keys()] * 2
    assert result["use"][1]["age"] == pytest.approx(LIFE, rel=0.15)
    assert result["acceleration"][0]["name"] == "activation_energy"
    page = (tmp_path / "out/report.html").read_text()
    assert "The Arrhenius plot" in page and "could not be drawn" not in page
    assert sheets.use_sheets(outlook(stored(), None)) == []


def test_wear_is_not_invented_where_it_would_need_a_negative_rate(data_dir):
    fleet = harness.load_dataset("sunwoda", data_dir=data_dir)
    found = outlook(fleet.units, threshold=0.88, as_of=300).acceleration.set_index("name")
    assert found.low["activation_energy"] > 0  # These cells live half as long at 55 C as at 25.
