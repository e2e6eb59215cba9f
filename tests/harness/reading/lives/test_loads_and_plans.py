"""Logs of discharges (`--load`), and their plans (`--plan`)."""

import numpy as np
import pandas as pd
import pytest

import harness
from harness import InputError
from harness.data.fleet_files import plan_table


def discharge(name, life, until=None):
    """Pulses of 1 A and 3 A, 50 s each. The voltage steps below 3 V at the life."""
    time = np.arange(0, (until or life) + 1, 5)
    amps = np.where((time - 1) % 100 < 50, 1.0, 3.0)
    volts = np.where(time >= life, 2.99, 4.2 - 0.9 * time / life - 0.05 * amps)
    return pd.DataFrame({"cell": name, "time (s)": time, "voltage (V)": volts, "current (A)": amps})


def logs():
    return pd.concat([discharge("a", 2000), discharge("b", 2500), discharge("c", 3000, until=800)])


def read(table=None, **options):
    table = logs() if table is None else table
    return harness.read_fleet(table, **{"threshold": 3.0, "load": "current (A)"} | options)


def changed(column, unit, factor):
    table = logs()
    return table.assign(**{column: table[column] * np.where(table.cell == unit, factor, 1)})


def test_a_log_has_a_load_and_never_a_plan_of_its_own():
    fleet = read()
    assert [unit.eol for unit in fleet] == [2000, 2500, None]
    history = fleet.history(fleet.units[0], 100)
    assert history.features[history.load].tolist() == [3] + [1] * 10 + [3] * 10
    assert history.plan is None and fleet.time_unit == "seconds"


def test_the_rest_and_the_charge_after_the_cut_off_are_dropped():
    later = pd.DataFrame({"time (s)": [2100, 2200], "voltage (V)": [3.3, 4.0], "current (A)": -1})
    unit = read(pd.concat([logs(), later.assign(cell="a")])).units[0]
    assert unit.eol == unit.time[-1] == 2000


def test_a_log_that_begins_empty_gives_the_discharge_after_its_charge():
    before = pd.DataFrame({"time (s)": [0, 5], "voltage (V)": [2.9, 3.1], "current (A)": -2})
    table = discharge("a", 2000)
    table["time (s)"] += 10
    assert read(pd.concat([before.assign(cell="a"), table])).units[0].eol == 2010


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (changed("current (A)", "b", -1), {}, "positive .* in 'a', 'c', and a negative one in 'b'"),
        (changed("current (A)", "b", 1000), {}, "one unit of measure"),
        (logs().assign(**{"current (A)": np.nan}), {}, r"current \(A\)"),
        (logs(), {"load": "curent"}, "current"),
        (
            logs(),
            {"load": None, "columns": {"value": "voltage (V)"}, "plan": harness.Plan([0], [1])},
            "--load",
        ),
        (
            logs().assign(volts=lambda t: 1000 * t.pop("voltage (V)")),
            {},
            "in mV, give --threshold 3000",
        ),
        (logs(), {"threshold": 3000}, r"in V, give --threshold 3\."),
    ],
    ids=["sign", "milliamps", "empty", "mistyped", "no load", "millivolts", "cut-off in mV"],
)
def test_a_load_that_cannot_be_right_is_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        read(table, **options)


@pytest.mark.parametrize("cut_off", [3000, "3V", "3000mV"])
def test_a_voltage_in_millivolts(cut_off):
    table = logs().assign(**{"voltage (mV)": lambda t: 1000 * t.pop("voltage (V)")})
    assert [unit.eol for unit in read(table, threshold=cut_off)] == [2000, 2500, None]


def test_a_gap_is_named(caplog):
    table = logs()
    read(table[(table.cell != "b") | ~table["time (s)"].between(501, 899)])
    assert "'b' from 500 to 900" in caplog.text


def test_a_discharge_that_stops_just_above_the_cut_off_is_named(caplog):
    read(logs().replace(2.99, 3.004))
    assert "give --threshold 3.004" in caplog.text


@pytest.mark.parametrize(
    "plan",
    [
        {"time": [0, 50], "load": [1, 3], "period": 100},
        {"time (min)": [0, 50 / 60], "current (mA)": [1000, 3000], "period (s)": 100},
        {"time": [0, 50, 50], "current (A)": [1, 1, 3], "period": [100, None, None]},
    ],
    ids=["plain", "other units", "an edge written twice"],
)
def test_a_plan_for_all_units(plan):
    for unit in read(plan=pd.DataFrame(plan)):
        assert unit.plan.at([10, 60, 5010, 5060]) == pytest.approx([1, 3, 1, 3])


def test_plans_survive_their_export():
    plans = {"cell": ["a", "a", "c"], "time": [0, 9000, 0], "load": [1, 2, 3]}
    fleet = read(plan=pd.DataFrame(plans))
    assert [unit.plan and unit.plan.end for unit in fleet] == [9000, None, np.inf]
    assert read(plan=plan_table(fleet.units)).digest() == fleet.digest() != read().digest()


@pytest.mark.parametrize(
    ("plan", "message"),
    [
        ({"time": [0], "load": [-2]}, "same sign as the readings"),
        ({"time": [0], "load": [2000]}, "one unit of measure"),
        ({"time": [0], "power (W)": [8]}, "same quantity"),
        ({"time": [0, 50, 90], "load": [1, None, 3]}, "Write 0 for a rest"),
        ({"time": [0, 50, 40], "load": [1, 2, 3]}, "must rise"),
        ({"step": [1, 2], "load": [1, 2]}, "needs a column 'time'"),
        ({"ahead": [0], "load": [1]}, "for `forecast` only"),
        ({"unit": ["x"], "time": [0], "load": [1]}, "Spell them alike"),
    ],
)
def test_a_plan_that_cannot_be_right_is_refused(plan, message):
    with pytest.raises(InputError, match=message):
        read(plan=pd.DataFrame(plan))


def test_the_recorded_load_as_a_plan_gets_a_warning(caplog):
    read(plan=logs().drop(columns="voltage (V)"))
    assert "the plan of 'a', 'b' shows where the life ends" in caplog.text


@pytest.mark.parametrize(
    ("name", "cut_off", "separator", "skipped", "time", "volts"),
    [
        ("arbin_example.csv", 2.2, ",", 0, "Test_Time", "Voltage"),
        ("maccor_three.txt", 3000, "\t", 4, "TestTime", "Volts"),
    ],
)
def test_a_cyclers_export_ends_at_the_first_fall_to_the_cut_off(
    exports_dir, name, cut_off, separator, skipped, time, volts
):
    table = pd.read_csv(exports_dir / name, sep=separator, skiprows=skipped, index_col=False)
    charged = (table[volts] > 1.1 * cut_off).cummax()
    expected = table[time][charged & (table[volts] <= cut_off)].iloc[0]
    if isinstance(expected, str):
        expected = pd.Timedelta(expected.replace("d", " days")).total_seconds()
    (unit,) = harness.read_fleet(exports_dir / name, cut_off, load="current")
    assert unit.eol == pytest.approx(expected)


@pytest.mark.parametrize("nominal", [2.2, "2200mAh"])
def test_a_plan_in_c_rate_is_a_share_of_the_nominal_capacity(nominal):
    fleet = read(plan=pd.DataFrame({"time": [0], "load (C)": [0.5]}), nominal=nominal)
    assert fleet.units[0].plan.value == pytest.approx([1.1])
    with pytest.raises(
        InputError, match="with --nominal"
    ):  # The discharges' own charge would leak.
        read(plan=pd.DataFrame({"time": [0], "C-rate": [0.5]}))


@pytest.mark.parametrize("header", ["W", "discharge power", "P_kW", "C", "discharge C-rate"])
def test_a_plan_of_another_quantity_is_never_taken_for_a_current(header):
    with pytest.raises(InputError, match="same quantity"):
        read(plan=pd.DataFrame({"time": [0], header: [2]}))
