import json

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import harness
from harness import Algorithm, InputError, Normal, Samples
from harness.workflows.forecasting import folder

START = pd.Timestamp("2024-01-01")
RUNNING = {"young": (200, 60), "old": (120, 100)}
FAILED = {"f1": (100, 110), "f2": (140, 150), "f3": (160, 170)}


def cells(units):
    """Noisy straight lines from 1 that reach 0.8 at the life, observed up to the age."""
    rng = np.random.default_rng(0)
    rows = [
        (name, time, 1 - 0.2 * time / life + rng.normal(0, 5e-4))
        for name, (life, age) in units.items()
        for time in range(age + 1)
    ]
    return pd.DataFrame(rows, columns=["unit", "time", "value"])


def dated(table):
    return table.assign(time=START + pd.to_timedelta(table.time, unit="D"))


def answering(answer):
    class Fixed(Algorithm):
        def predict(self, history, rng):
            return answer

    return Fixed


def forecast(table, algorithm, **options):
    return harness.forecast(table, 0.8, algorithm, jobs=0, **options).set_index("unit")


def test_the_interval_is_the_central_part_of_the_forecast():
    table = forecast(cells(FAILED | RUNNING), answering(Normal(50, 10)), level=0.95)
    assert list(table.index) == ["old", "young"]
    row = table.loc["old"]
    assert [row.rul, row.rul_low, row.rul_high] == pytest.approx([50, 30.40036, 69.59964])
    assert [row.eol, row.eol_low, row.eol_high] == pytest.approx([150, 130.40036, 169.59964])


def test_timestamps_give_dates_from_each_units_own_birth():
    table = dated(cells(RUNNING))
    table.loc[table.unit == "young", "time"] += pd.Timedelta(days=10)
    result = forecast(table, answering(Samples([20, 20, np.inf])))
    assert result.eol_date.tolist() == [START + pd.Timedelta(days=d) for d in (120, 90)]
    assert result.eol_date_high.isna().all() and np.isinf(result.rul_high).all()


def test_a_running_unit_never_has_less_than_nothing_left():
    assert forecast(cells(RUNNING), answering(Normal(1, 10))).rul_low.tolist() == [0, 0]


@pytest.mark.parametrize("count", [2, 12])
def test_a_model_trains_on_every_failure_and_never_on_the_unit_that_it_forecasts(count):
    class Spy(Algorithm):
        def fit(self, fleet, rng):
            self.ages = {unit.time[-1] for unit in fleet}
            self.lives = len(fleet.failed)

        def predict(self, history, rng):
            return float(self.lives + 100 * (history.now in self.ages))

    running = {f"r{age}": (200, age) for age in range(20, 20 + count)}
    assert forecast(cells(FAILED | running), Spy).rul.tolist() == [3] * count


@pytest.mark.parametrize("units", [RUNNING, {"young": (400, 40)}, FAILED | RUNNING])
def test_the_default_allows_for_a_straight_line_as_well_as_for_a_knee(units):
    table = forecast(cells(units), None, backtest=False)
    for name, row in table.iterrows():
        assert row.eol_low < row.eol < 1.05 * units[name][0]
        assert row.eol_low < units[name][0] < row.eol_high


@pytest.mark.parametrize(
    ("units", "algorithm"),
    [
        (RUNNING, "kalman-mc"),
        ({"young": (400, 40)}, "kalman-mc"),
        (FAILED | RUNNING, "fleet-ensemble"),
        ({f"f{life}": (life, life + 5) for life in range(100, 220, 10)} | RUNNING, None),
    ],
)
def test_a_trend_or_many_such_failures_find_the_end_of_a_straight_line(units, algorithm):
    table = forecast(cells(units), algorithm, backtest=False)
    for name, row in table.iterrows():
        assert row.eol == pytest.approx(units[name][0], rel=0.15)
        assert row.eol_low < row.eol < row.eol_high


def test_a_fleet_in_which_every_unit_has_failed_gives_an_empty_table():
    table = forecast(dated(cells(FAILED)), "polynomial")
    assert table.empty and list(table.attrs["ended"]) == list(FAILED)


def test_an_algorithm_that_does_not_apply_is_refused_with_its_reason():
    with pytest.raises(InputError, match=r"needs at least one training unit.*--algorithm"):
        forecast(cells({"only": (100, 50)}), "fleet-life")


def test_a_fleet_that_has_been_read_needs_no_threshold():
    fleet = harness.read_fleet(cells(FAILED | RUNNING), 0.8)
    assert harness.forecast(fleet, algorithm=answering(5.0), jobs=0).eol.tolist() == [105, 65]


@pytest.mark.parametrize("option", [{"level": 90}, {"level": 0}, {"horizon": -1}, {"horizon": 0}])
def test_an_option_out_of_range_is_named(option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        forecast(cells(RUNNING), "polynomial", **option)


def test_the_command_prints_a_table_and_writes_the_csv(cli, tmp_path):
    dated(cells(FAILED | RUNNING)).to_csv(tmp_path / "cells.csv", index=False)
    arguments = ["--threshold", "0.8", "--algorithm", "polynomial:degree=1", "--out", "f.csv"]
    done = cli("forecast", "--data", "cells.csv", *arguments)
    assert done.returncode == 0, done.stderr
    written = pd.read_csv(tmp_path / "f.csv")
    assert written.eol.tolist() == pytest.approx([120, 200], abs=3)
    assert "polynomial:degree=1, in days" in done.stdout
    assert written.eol_date[0][:10] in done.stdout


def test_a_failing_algorithm_gives_strict_json_and_exit_status_1(cli, tmp_path):
    dated(cells(RUNNING)).to_csv(tmp_path / "cells.csv", index=False)
    (tmp_path / "mine.py").write_text(
        "from harness import Algorithm, register\n"
        "@register('mine')\n"
        "class Mine(Algorithm):\n"
        "    def predict(self, history, rng):\n"
        "        return float('inf') if history.now < 80 else 1 / 0\n"
    )
    arguments = ["--plugin", "mine.py", "--algorithm", "mine", "--jobs", "0", "--json"]
    done = cli("forecast", "--data", "cells.csv", "--threshold", "80%", *arguments)
    result = json.loads(done.stdout, parse_constant=pytest.fail)
    assert done.returncode == 1
    assert [row["eol_date"] for row in result["forecasts"]] == [None, None]
    assert "horizon" in result["forecasts"][1]["note"]
    assert [failure["unit"] for failure in result["failures"]] == ["old"]


def test_the_command_does_not_write_over_its_data(cli, tmp_path):
    (tmp_path / "cells.csv").write_text("unit,time,value\na,1,1\n")
    done = cli("forecast", "--data", "cells.csv", "--threshold", "0.8", "--out", "./cells.csv")
    assert done.returncode == 2 and "--out" in done.stderr
    assert (tmp_path / "cells.csv").read_text() == "unit,time,value\na,1,1\n"


def many(lives, age):
    return cells({f"c{life}": (life, min(age, life + 5)) for life in lives})


def test_the_default_says_what_it_rests_on():
    def basis(table, threshold=0.8):
        return harness.forecast(table, threshold, jobs=0, backtest=False).attrs["basis"]

    assert "0 of 2 units failed, the forecasts are based on battery-prior" in basis(cells(RUNNING))
    assert "other cells of this test and the fleet's own model" in basis(cells(FAILED | RUNNING))
    rising = cells(RUNNING).assign(value=lambda table: 2 - table.value)
    assert "trend" in basis(rising, 1.2) and "this signal rises" in basis(rising, 1.2)


def test_as_of_an_age_is_the_forecast_of_a_file_that_ends_there():
    table = many([90, 100, 110, 120], 200)
    table.loc[table.time > 60, "value"] -= 0.5
    ours = harness.outlook(table, 0.8, as_of=60, jobs=0).to_json()
    then = harness.outlook(table[table.time <= 60], 0.8, jobs=0).to_json()
    assert ours["settings"].pop("as_of") == "60" and then["settings"].pop("as_of") is None
    assert ours == then and len(ours["forecasts"]) == 4


def test_as_of_a_date_takes_that_whole_day_and_leaves_out_units_not_yet_born():
    table = dated(cells(RUNNING | {"late": (100, 20)}))
    table["time"] += pd.to_timedelta(table.unit.map({"old": 0.5, "young": 10, "late": 50}), "D")
    result = forecast(table, answering(5.0), as_of="2024-01-31")
    assert result.time.to_dict() == {"old": 30, "young": 20}


@pytest.mark.parametrize("as_of", ["soon", "nan", -5, "2024-01-31", "31/01/2024"])
def test_an_as_of_that_cannot_be_used_is_named(as_of):
    with pytest.raises(InputError, match="--as-of"):
        forecast(cells(RUNNING), answering(5.0), as_of=as_of)


def test_the_back_test_counts_the_lives_that_an_earlier_interval_held():
    time = np.arange(141.0)
    lives = [100, 100, 100, 110, 130, 150, 400]
    units = [
        harness.Unit(str(i), time, 1 - time / life, life if life < 140 else None)
        for i, life in enumerate(lives)
    ]
    # Made at 70, where this interval runs from 95.3 to 124.7 around 110.
    table = harness.forecast(harness.Fleet(units, 0.0), None, answering(Normal(40, 9)), jobs=0)
    test = table.attrs["backtest"]
    assert [test[key] for key in ("kind", "age", "units")] == ["lives", 70, 7]
    assert [test[key] for key in ("ended", "held", "outlived")] == [5, 4, 2]
    assert test["median_error"] == pytest.approx(0.1)
    assert "contained 4 of the 5" in test["sentence"] and "too narrow" in test["sentence"]


def test_with_no_failure_the_back_test_takes_a_shallower_threshold():
    test = forecast(many([180, 190, 200, 210, 220], 100), "polynomial:degree=1").attrs["backtest"]
    assert test["kind"] == "shallower" and test["ended"] == 4
    assert test["threshold"] == pytest.approx(1 - 0.2 * 98 / 210, abs=0.003)
    assert test["median_error"] < 0.03


@pytest.mark.parametrize("lives", [[200, 210], [1e5, 2e5, 3e5, 4e5]], ids=["few", "flat"])
def test_with_too_little_the_back_test_says_so(lives):
    test = forecast(many(lives, 50), "polynomial", direction="falling").attrs["backtest"]
    assert test["kind"] == "none" and "Too little data" in test["sentence"]


def test_an_algorithm_without_paths_gets_a_sketch_and_no_band(tmp_path):
    result = harness.outlook(cells(RUNNING), 0.8, answering(Normal(140, 40)), jobs=0)
    path = result.trajectories.query("unit == 'young'")
    assert path.value.to_numpy() == pytest.approx(1 - path.time / 1000, abs=0.01)
    assert (path.time.iloc[-1], path.value.iloc[-1]) == (200, 0.8)
    assert path[["value_low", "value_high"]].isna().all(axis=None)
    assert "there is no band" in folder.save(result, tmp_path).read_text()
    with pytest.raises(InputError, match="only the end of life"):
        harness.outlook(cells(RUNNING), 0.8, answering(5.0), value_at=150, jobs=0)


def test_each_edge_of_the_defaults_band_meets_the_threshold_at_its_end_of_life():
    result = harness.outlook(cells(RUNNING), 0.8, backtest=False, jobs=0)
    path, row = result.trajectories.query("unit == 'young'"), result.table.iloc[1]
    for column, end in {
        "value_low": row.eol_low,
        "value": row.eol,
        "value_high": row.eol_high,
    }.items():
        assert np.interp(-0.8, -path[column], path.time) == pytest.approx(end, rel=0.03)
    assert path.value_high.iloc[0] - path.value_low.iloc[0] > 3 * 5e-4 and path.value.min() < 0.79


def test_the_fleets_figures_are_those_of_a_known_law():
    lives = np.exp(6 + 0.2 * norm.ppf((np.arange(100) + 0.5) / 100))
    units = [harness.Unit(str(life), [0, life - 10], [1, 0.5]) for life in lives]
    result = harness.outlook(harness.Fleet(units, 0.0), None, answering(10.0), jobs=0)
    marks, share = result.milestones.set_index("name"), result.failed_share
    assert marks.age.tolist() == pytest.approx([312.2, 403.4, lives.max()], rel=0.01)
    # A normal sample's median has the standard error 1.2533 sigma / sqrt(n).
    width = np.log(marks.age_high["median"] / marks.age_low["median"])
    assert width == pytest.approx(2 * 1.66 * 1.2533 * 0.2 / 10, rel=0.1)
    assert share.share[1:].tolist() == pytest.approx(
        norm.cdf(np.log(share.age[1:]), 6, 0.2), abs=0.01
    )


def test_the_test_ends_when_the_last_unit_does_by_the_calendar():
    table = dated(cells(RUNNING))
    table.loc[table.unit == "young", "time"] += pd.Timedelta(days=50)
    last = harness.outlook(table, 0.8, answering(20.0), jobs=0).milestones.iloc[-1]
    assert (last.age, last.date) == (120, START + pd.Timedelta(days=130))


@pytest.mark.slow
def test_a_folder_gets_the_page_and_the_tables_and_names_stay_text(cli, tmp_path):
    names = {"old": "<script>x</script>", "young": "=1+$a^$"}
    dated(cells(RUNNING)).replace({"unit": names}).to_csv(tmp_path / "cells.csv", index=False)
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/report.html").write_text("mine")
    arguments = ["forecast", "--data", "cells.csv", "--threshold", "0.8", "--jobs", "0", "--out"]
    assert cli(*arguments, "mine").returncode == 2
    assert (tmp_path / "mine/report.html").read_text() == "mine"
    done = cli(*arguments, "out")
    assert done.returncode == 0 and "End of the test" in done.stdout
    page = (tmp_path / "out/report.html").read_text()
    assert page.count("<img") == 4 and "Monotonicity" in page
    assert page.count("<script") == page.count("</script") == 3  # The page's own.
    for name in ("forecast.csv", "trajectories.csv"):
        assert set(pd.read_csv(tmp_path / "out" / name).unit) == {names["old"], "'=1+$a^$"}
    folder.check(tmp_path / "out")  # An earlier forecast may be replaced.


@pytest.mark.parametrize(
    "answer", [None, np.inf, 0.0, Samples([5, np.inf, np.inf])], ids=list("abcd")
)
def test_any_answer_can_be_drawn(answer, tmp_path):
    table = cells(RUNNING | {"new": (100, 0)})
    result = harness.outlook(table, 0.8, answering(answer), jobs=0)
    assert "could not be drawn" not in folder.save(result, tmp_path).read_text()
