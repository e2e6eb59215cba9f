"""The equivalent circuit and charge counting, against closed forms and a cell of known values."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import harness
from harness import Fleet, NotApplicable, Plan, Protocol, Unit, end_of_life
from harness.algorithms.circuit import Circuit
from harness.algorithms.coulomb_count import CoulombCount
from harness.algorithms.parts._discharge.circuit import GRID, Cell
from harness.algorithms.parts._discharge.futures import CHUNK, Futures, exactly
from harness.algorithms.parts._discharge.identification import Identification
from harness.algorithms.parts._discharge.logs import training_logs
from harness.algorithms.parts._discharge.past_load import (
    blocks,
    bootstrap_variance,
    irregularity_of,
)

COULOMBS, R0, R1, TAU, CUT_OFF, STEP = 7200.0, 0.05, 0.03, 60.0, 3.0, 4.0
ALGORITHMS = [Circuit, CoulombCount]


def open_circuit(state_of_charge):
    return 3.4 + 0.7 * state_of_charge - 0.5 * np.exp(-state_of_charge / 0.05)


def schedule(rng, levels=(0.0, 1.0, 2.0, 4.0)):
    starts = STEP * np.append(0, rng.geometric(1 / 15, 600).cumsum())
    return Plan(starts, rng.choice(levels, starts.size))


def discharge(name, plan, full=1.0, cold=1.0):
    """A cell with one RC pair, by the recursion that is exact for steps of current."""
    time = np.arange(0, 20_000, STEP)
    amps, lag = np.append(0.0, plan.at(time[:-1])), np.zeros(time.size)
    for k in range(1, time.size):
        lag[k] = amps[k] + (lag[k - 1] - amps[k]) * np.exp(-STEP / TAU)
    charge = np.maximum(full - amps.cumsum() * STEP / COULOMBS, -0.1)
    volts = open_circuit(charge) - cold * (R0 * amps + R1 * lag)
    end = end_of_life(time, volts, CUT_OFF, -1)
    return replace(Unit(name, time, volts, end, {"amps": amps}).until(end), eol=end, plan=plan)


def fleet_of(units):
    protocol = Protocol(start=600, step=600, folds=2)
    return Fleet(units, CUT_OFF, protocol=protocol, value_name="voltage", load="amps")


@cache
def cells():
    rng = np.random.default_rng(0)
    return fleet_of([discharge(f"d{n}", schedule(rng), rng.uniform(0.9, 1)) for n in range(8)])


def predicted(kind, unit, now, train=None, **options):
    train, algorithm, rng = train or cells(), kind(**options), np.random.default_rng(0)
    algorithm.fit(train, rng)
    return algorithm.predict(train.history(unit, now), rng)


def linear_cell(resistances, taus):
    """Its margin at rest is the state of charge."""
    return Cell(np.array([GRID, *(np.full(GRID.size, r) for r in resistances)]), np.array(taus))


def test_the_step_response_is_the_closed_form():
    cell, current, ahead = linear_cell([300, 200, 400], [20, 500]), 2e-4, np.arange(1.0, 3000, 7)
    state = np.array([[0.9], [np.log(1.1)], [np.log(1.5)]])
    futures = exactly(Plan([0], [current]), 0.0, 1.0, 6000, 1)

    def exact(t):
        drop = 300 + 200 * (1 - np.exp(-t / 20)) + 400 * (1 - np.exp(-t / 500))
        return (0.9 - current * t) / 1.1 - 1.5 * current * drop

    margins = cell.margins_at(state, 0.0, np.zeros(2), futures, ahead)
    assert margins[:, 0] == pytest.approx(exact(ahead), abs=1.1e-4)  # Half a cell of the table.
    seconds = np.arange(1.0, 6000)
    end = seconds[np.argmax(exact(seconds) <= 0)]
    assert cell.cut_off(state, 0.0, np.zeros(2), futures) == pytest.approx([end], abs=1)


def test_the_voltage_relaxes_at_rest_as_the_closed_form():
    cell, ahead = linear_cell([300, 200], [90]), np.arange(1.0, 400)
    rest = exactly(Plan([0], [0.0]), 0.0, 1.0, 400, 1)
    margins = cell.margins_at(np.array([[0.9], [0], [0]]), 0.4, np.array([1e-3]), rest, ahead)
    assert margins[:, 0] == pytest.approx(0.5 - 0.2 * np.exp(-ahead / 90), abs=1e-9)


@pytest.mark.slow
def test_skipping_chunks_misses_no_cut_off():
    """Against SciPy's integration of every step, with charging pulses too."""
    rng, cell = np.random.default_rng(0), linear_cell([150, 200], [45])
    table = rng.choice([-4e-4, 0, 3e-4, 1.2e-3], (9, CHUNK // 4)).repeat(4, axis=1)
    order, states = rng.integers(9, size=(12, 140)), rng.normal([[0.8], [0], [0]], 0.1, (3, 12))
    futures = Futures(1.0, table, table, order, np.zeros(140, dtype=bool), np.ones((12, 2)))
    for life, rows, (full, capacity, scale) in zip(
        cell.cut_off(states, 0.1, np.array([2e-4]), futures), order, states.T, strict=True
    ):
        load = table[rows].ravel()
        seconds = np.arange(load.size + 1.0)
        lag = integrate.odeint(
            lambda x, t, load=load: (load[min(int(t), load.size - 1)] - x) / 45,
            *(2e-4, seconds),
            tcrit=seconds,
            hmax=1.0,
            atol=1e-10,
        )[1:, 0]
        charge = (full - 0.1 - load.cumsum()) / np.exp(capacity)
        margin = charge - np.exp(scale) * (150 * load + 200 * lag)
        assert margin[int(life) - 1] < 2e-4 and margin[: int(life) - 1].min() > -2e-4


def test_a_pulse_shorter_than_a_step_still_reaches_the_cut_off():
    plan = Plan([0, 103, 103.5], [1e-5, 1e-2, 1e-5], period=1000)
    lives = linear_cell([100, 0], [10]).cut_off(
        np.array([[0.9], [0], [0]]), 0.0, np.zeros(1), exactly(plan, 0.0, 10.0, 5000, 1)
    )
    assert lives == [110]


def identified(fleet, temperature=np.nan):
    """The fit, and the resistances at that temperature in ohms, from 20% to 90% of charge."""
    scales, _, logs = training_logs(fleet)
    fit = Identification(scales, logs, pairs=1).fit()
    tables = fit.cell(temperature).tables[:, (GRID > 0.2) & (GRID < 0.9)] * scales.span
    alike = np.isclose([log.temperature for log in logs], temperature, equal_nan=True)
    size = np.exp(fit.states[alike, 2].mean()) / scales.capacity
    return scales, fit, logs, tables[1:] * size


def test_known_parameters_are_recovered():
    scales, fit, logs, (series, pair) = identified(cells())
    assert series == pytest.approx(R0, rel=0.03) and pair == pytest.approx(R1, rel=0.05)
    assert fit.taus == pytest.approx([TAU], rel=0.05)
    log, state = logs[0], fit.states[0][:, None]
    drawn = np.linspace(0.05, 0.85, 20) * COULOMBS
    full = np.interp(log.margin[0] * scales.span + CUT_OFF, open_circuit(GRID), GRID)
    at_rest = fit.cell(np.nan).margin(state, drawn / scales.capacity, np.zeros((2, 1)))
    expected = open_circuit(full - drawn / COULOMBS)
    assert at_rest * scales.span + CUT_OFF == pytest.approx(expected, abs=0.004)


def test_resistance_follows_the_temperature():
    rng = np.random.default_rng(1)
    units = [
        replace(discharge(f"d{n}", schedule(rng), cold=cold), conditions={"temperature": degrees})
        for n, (degrees, cold) in enumerate([(0, 2.0), (40, 1.0)] * 3)
    ]
    for degrees, factor in ((0, 2.0), (40, 1.0)):
        series = identified(fleet_of(units), degrees)[3][0]
        assert series.mean() == pytest.approx(factor * R0, rel=0.03)


@pytest.mark.parametrize("propagation", ["monte-carlo", "unscented"])
@pytest.mark.parametrize("amps", [1.0, 3.5])
def test_a_plan_unlike_the_past_is_followed(propagation, amps):
    past = schedule(np.random.default_rng(5))
    kept = past.time < 1200
    plan = Plan(np.append(past.time[kept], [1200, 30_000]), np.append(past.value[kept], [amps] * 2))
    unit = discharge("new", plan, full=0.8)  # Emptier than any training discharge.
    answer = predicted(Circuit, unit, 1200, propagation=propagation)
    assert answer.median() == pytest.approx(unit.eol - 1200, rel=0.02)
    assert answer.quantile(0.01) < unit.eol - 1200 < answer.quantile(0.99)


def test_the_predicted_voltage_is_the_cells():
    unit, algorithm = discharge("new", schedule(np.random.default_rng(6))), Circuit()
    algorithm.fit(cells(), rng := np.random.default_rng(0))
    later = (unit.time > 1000) & (unit.time < 0.9 * unit.eol)
    voltages = algorithm.predict_values(cells().history(unit, 1000), unit.time[later], rng)
    assert np.quantile(abs(voltages.median() - unit.value[later]), 0.95) < 0.01


def test_counting_charge_gives_the_charge_left_over_the_current():
    train = fleet_of([discharge(f"d{n}", Plan([0], [2.0])) for n in range(8)])
    unit = replace(train.units[0], plan=Plan([0, 1000, 30_000], [2.0, 0.5, 0.5]))
    answer = predicted(CoulombCount, unit, 1000, train)
    assert answer.median() == pytest.approx((unit.eol - 1000) * 2.0 / 0.5, rel=0.005)


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_an_unknown_load_widens_the_interval(kind):
    unit = discharge("new", schedule(np.random.default_rng(7)))
    known, unknown = (predicted(kind, u, 1200) for u in (unit, replace(unit, plan=None)))
    assert np.ptp(unknown.quantile([0.05, 0.95])) > 2 * np.ptp(known.quantile([0.05, 0.95]))
    assert unknown.quantile(0.01) < unit.eol - 1200 < unknown.quantile(0.99)


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_the_loads_sign_and_unit_of_measure_change_nothing(kind):
    def in_milliamps(unit):
        plan = replace(unit.plan, value=-1000 * unit.plan.value)
        return replace(unit, features={"amps": -1000 * unit.features["amps"]}, plan=plan)

    unit, levels = discharge("new", schedule(np.random.default_rng(8))), [0.1, 0.5, 0.9]
    other = predicted(kind, in_milliamps(unit), 1200, fleet_of(list(map(in_milliamps, cells()))))
    expected = predicted(kind, unit, 1200).quantile(levels)
    assert other.quantile(levels) == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("kind", ALGORITHMS)
def test_a_gap_in_the_load_is_bridged(kind):
    unit = discharge("new", schedule(np.random.default_rng(9)))
    amps = np.where((unit.time > 500) & (unit.time < 700), np.nan, unit.features["amps"])
    whole, answer = (
        predicted(kind, u, 1800) for u in (unit, replace(unit, features={"amps": amps}))
    )
    assert answer.quantile(0.01) < unit.eol - 1800 < answer.quantile(0.99)
    if kind is Circuit:  # The voltage tells it the charge again.
        assert answer.median() == pytest.approx(whole.median(), abs=0.02 * unit.eol)
    else:
        assert np.ptp(answer.quantile([0.05, 0.95])) > np.ptp(whole.quantile([0.05, 0.95]))


def test_one_training_discharge_is_enough():
    unit = discharge("new", schedule(np.random.default_rng(10)))
    answer = predicted(Circuit, unit, 1800, fleet_of(cells().units[:1]))
    assert answer.quantile(0.05) < unit.eol - 1800 < answer.quantile(0.95)
    assert answer.median() == pytest.approx(unit.eol - 1800, abs=0.04 * unit.eol)


@pytest.mark.slow
def test_the_load_that_comes_later_reaches_no_prediction():
    """With no plan, a discharge that goes on differently gets the same predictions until then."""
    plan = schedule(np.random.default_rng(11))
    harder = replace(plan, value=np.where(plan.time < 1300, plan.value, 4.0))
    tables = []
    for each in (plan, harder):
        units = [replace(u, plan=None, group="train") for u in cells().units[:4]]
        units.append(replace(discharge("new", each), plan=None, group="test"))
        run = harness.run(fleet_of(units), ["circuit", "coulomb-count"], jobs=0)
        rows = run.to_frame().query("unit == 'new' and time < 1300 and algorithm != 'fleet-life'")
        tables.append(rows[["algorithm", "time", "rul", "rul_low", "rul_high"]].to_numpy().tolist())
    assert tables[0] == tables[1] and len(tables[0]) == 4


@pytest.mark.parametrize("kind", ALGORITHMS)
@pytest.mark.parametrize(
    ("change", "message"),
    [({"load": None}, "needs the load"), ({"value_name": "capacity"}, "named voltage")],
)
def test_other_fleets_are_declined(kind, change, message):
    with pytest.raises(NotApplicable, match=message):
        kind().fit(replace(cells(), **change), np.random.default_rng(0))


def test_the_bootstrap_keeps_blocks_whole_and_has_the_stated_variance():
    rng = np.random.default_rng(0)
    past = rng.uniform(0, 2, 24)
    drawn = blocks(24, 1 / 8, 40_000, 20, rng)
    assert (np.diff(drawn[:, :18].reshape(-1, 3)) % 24 == 1).all()
    assert stats.chisquare(np.bincount(drawn[:, 4])).pvalue > 0.01
    simulated = past[drawn].mean(axis=1).var() / past.mean() ** 2
    assert bootstrap_variance(past, 1 / 8, 20) == pytest.approx(simulated, rel=0.03)


def test_a_load_is_irregular_until_it_repeats():
    rng = np.random.default_rng(0)
    period, noise = rng.random(30).repeat(16), rng.normal(0, 0.01, 1440)
    assert irregularity_of(np.tile(period, 3) + noise) == irregularity_of(1 + noise) == 0
    assert irregularity_of(rng.random(90).repeat(16)) == irregularity_of(period) == 1


def test_with_no_plan_an_irregular_load_moves_towards_the_others_and_a_repeating_one_does_not():
    train = replace(cells(), units=[replace(unit, plan=None) for unit in cells()])
    gentle = schedule(np.random.default_rng(1), (0.0, 0.5, 1.0, 2.0))
    repeating = Plan([0, 60, 120, 180], [0, 0.5, 1, 2], period=240)

    def share_of_life(plan):
        unit = replace(discharge("new", plan), plan=None)
        return (900 + predicted(Circuit, unit, 900, train).median()) / unit.eol

    # The training loads are twice as high, and none of them keeps to a level of its own.
    assert share_of_life(gentle) < 0.7 and share_of_life(repeating) == pytest.approx(1, abs=0.15)


def forecast_under(plan, sign=1, **options):
    running = discharge("new", Plan([0], [1.5]), 0.97).until(1000)
    units = [
        replace(u, features={"amps": sign * u.features["amps"]}, plan=None)
        for u in (*cells(), running)
    ]
    fleet = replace(fleet_of(units), time_unit="seconds")
    return harness.outlook(fleet, plan=pd.DataFrame(plan), backtest=False, jobs=0, **options)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "plan",
    [
        {"ahead": [0], "power (W)": [7.0]},
        {"ahead": [0, 50], "power (mW)": [12_000, 2000], "period": 100},
        {"duration": [500, 9000], "power_W": [3.0, 9.0]},
    ],
)
def test_a_plan_in_watts_ends_when_a_cell_under_that_power_does(plan, sign):
    def watts(t):
        if "duration" in plan:
            return 3 if t < 500 else 9
        return (12 if t % 100 < 50 else 2) if "period" in plan else 7

    charge, lag, seconds, volts = 0.97 - 1500 / COULOMBS, 1.5, 0, 4.0
    while volts > CUT_OFF:
        rested = open_circuit(charge) - R1 * lag
        volts = (rested + np.sqrt(rested**2 - 4 * R0 * watts(seconds))) / 2
        amps = watts(seconds) / volts
        charge, lag, seconds = charge - amps / COULOMBS, lag + (amps - lag) / TAU, seconds + 1
    assert forecast_under(plan, sign).table.rul[0] == pytest.approx(seconds, rel=0.03)


def test_a_plan_in_c_rate_says_which_capacity_it_took(caplog):
    (history,) = forecast_under({"ahead": [0], "C-rate": [0.5]}, -1).answers.histories.values()
    most = max(unit.features["amps"].sum() * STEP / 3600 for unit in cells())
    assert history.plan.value == pytest.approx([-0.5 * most])
    assert f"1 C is taken as {most:.4g} A" in caplog.text


@pytest.mark.parametrize(("degrees", "noted"), [(26, False), (5, True)])
def test_a_temperature_outside_the_training_range_is_noted(degrees, noted):
    def at(unit, degrees):
        return replace(unit, features={**unit.features, "temp": np.full(len(unit.time), degrees)})

    fleet = fleet_of([at(unit, 25) for unit in cells()])
    remark = Circuit().remark(fleet, fleet.history(at(cells().units[0], degrees), 600))
    assert ("its temperature is 5, and that of the complete discharges 25," in remark) == noted


def test_a_model_that_a_release_saved_still_forecasts_with_no_plan():
    (model := Circuit()).fit(cells(), rng := np.random.default_rng(0))
    for name in ("_irregular", "_usual_irregular", "_lenders", "_looks"):
        delattr(model.loads, name)
    unit = replace(discharge("steady", Plan([0], [1.75])), plan=None)
    assert model.predict(cells().history(unit, 900), rng).median() == pytest.approx(
        unit.eol - 900, rel=0.3
    )
