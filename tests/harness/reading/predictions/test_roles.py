"""Results files as other projects write them. Each prediction is 3 above or below the truth."""

import logging
import re

import numpy as np
import pandas as pd
import pytest

from harness import Distribution, InputError, read_predictions, score
from harness.reading import read_forecasts, read_truth

LIVES = {"a": 100, "b": 140, "c": 180, "d": 120, "e": 200}
ROWS = pd.DataFrame(
    [(unit, time, life) for unit, life in LIVES.items() for time in range(10, life, 10)],
    columns=["unit", "cycle", "life"],
).assign(true=lambda t: t.life - t.cycle, said=lambda t: t.true + np.resize([3, -3], len(t)))
ONCE = ROWS.iloc[[2, 15, 30, 42, 66]]  # One prediction for each unit.


def file(rows=ROWS, **columns):
    """Each column is an expression in those of `ROWS`, or its values."""
    return pd.DataFrame(
        {
            header: rows[values] if values in list(rows) else rows.eval(values)
            for header, values in columns.items()
            if isinstance(values, str)
        }
    ).assign(**{h: v for h, v in columns.items() if not isinstance(v, str)})


def errors(run):
    """Each algorithm's RMSE over all rows."""
    rows = run.predictions.merge(run.units, on=["dataset", "unit"], how="left")
    error = run.forecasts.evaluate(Distribution.quantile, 0.5) + rows.time - rows.eol
    return np.sqrt((error**2).groupby(rows.algorithm).mean()).round(9).to_dict()


def lives(run):
    return dict(zip(run.units.unit, run.units.eol, strict=True))


def advice(table, match, **options):
    """Each `--columns` that the refusal spells out."""
    with pytest.raises(InputError, match=match) as refusal:
        read_predictions(table, **options)
    return re.findall(r'--columns "([^"]+)"', str(refusal.value))


RIGHT = {"predictions": 3}


@pytest.mark.parametrize(
    "headers",
    [
        "unit cycle actual_rul pred_rul",
        "unit cycle RUL RUL_hat",
        "unit cycle y_true y_pred",
        "unit cycle RUL(true) RUL(predicted)",
        "unit cycle RUL LSTM",
        "unit cycle Restdauer rul",
        "unit t ttf lstm_pred",
        "Zelle Zyklus Soll Ist",
    ],
)
def test_a_true_rul_beside_the_prediction_gives_the_lives(headers, caplog):
    table = file(**dict(zip(headers.split(), ["unit", "cycle", "true", "said"], strict=True)))
    for rows in (table, table.sample(frac=1, random_state=0)[table.columns[::-1]]):
        run = read_predictions(rows)
        assert (lives(run), errors(run)) == (LIVES, RIGHT)
    assert not caplog.text


def test_what_was_chosen_is_said(caplog):
    caplog.set_level(logging.INFO)
    read_predictions(file(Zelle="unit", Zyklus="cycle", Soll="true", Ist="said"))
    said = "'Zelle' is the unit; 'Zyklus' is the time; 'Soll' is the true RUL; 'Ist' is the pred"
    assert said in caplog.text


def test_the_time_is_the_column_that_adds_up_with_the_true_rul():
    table = file(unit="unit", time="cycle * 3600", cycle="cycle", true_rul="true", pred="said")
    assert lives(read_predictions(table.assign(row=range(len(table))))) == LIVES


def test_a_true_rul_in_another_unit_than_the_time_is_refused_until_the_time_is_set_aside():
    table = file(unit="unit", time="cycle * 2.5", true_rul="true", pred_rul="said")
    (option,) = advice(table, r"row \d+: the time plus 'true_rul' is")
    assert errors(read_predictions(table, columns=option)) == RIGHT


def test_rounding_does_not_make_two_lives_nor_a_tiny_rul_at_the_end():
    time = np.linspace(0, 700 / 3, 50)
    table = pd.DataFrame({"unit": "a", "time": time, "true_rul": (time[-1] - time).round(2)})
    assert lives(read_predictions(table.assign(pred_rul=5))) == {"a": time[-1]}


def test_a_true_rul_may_stay_at_zero_or_be_empty():
    table = file(unit="unit", cycle="cycle", true_rul=(ROWS.true - 35).clip(0), pred_rul="said")
    table.loc[table.unit == "e", "true_rul"] = np.nan
    assert read_predictions(table).units.eol.fillna(-1).tolist() == [65, 105, 145, 85, -1]


@pytest.mark.parametrize("time", [{"cycle": "cycle"}, {}], ids=["with time", "without"])
def test_a_capped_true_rul_gives_the_lives_and_the_option_for_its_cap(time, caplog):
    capped = ROWS.true.clip(upper=70)
    table = file(unit="unit", **time, true_rul=capped, pred_rul=capped - 3)
    run = read_predictions(table)
    assert lives(run) == {unit: life - (0 if time else 10) for unit, life in LIVES.items()}
    assert "--rul-cap 70" in caplog.text
    assert score(run, rul_cap=70).datasets.rmse[0] == pytest.approx(3)


def test_a_unit_that_never_leaves_the_cap_is_pointed_out(caplog):
    rows = ROWS[(ROWS.unit != "e") | (ROWS.cycle <= 50)]
    table = file(rows, unit="unit", cycle="cycle", true_rul=rows.true.clip(0, 70), pred_rul="said")
    assert lives(read_predictions(table))["e"] == 120
    assert "For 1 unit with no such row, the lifetime is censored" in caplog.text


@pytest.mark.parametrize(
    ("rows", "columns", "units"),
    [
        (ROWS, {"engine": "unit", "actual_rul": "true", "pred_rul": "said"}, 5),
        (ROWS, {"Motor": "unit", "Soll": "true", "Ist": "said"}, 5),
        (ROWS, {"y_true": "true", "y_pred": "said"}, 5),
        (ROWS.iloc[::-1], {"unit": "unit", "true_rul": "true", "pred": "said"}, 5),
        (ONCE, {"id": "unit", "true_rul": "true", "pred_rul": "said"}, 5),
        (ONCE, {"y_test": "true", "y_pred": "said"}, 5),
        (ONCE, {"cell": "unit", "cycle_life": "life", "predicted_life": "said + cycle"}, 5),
        (ONCE, {"barcode": "unit", "observed": "life", "predicted": "said + cycle"}, 5),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, dict) else "",
)
def test_without_a_time_the_errors_are_right_and_the_rest_is_warned_of(
    rows, columns, units, caplog
):
    run = read_predictions(file(rows, **columns))
    assert (errors(run), len(run.units), len(run.predictions)) == (RIGHT, units, len(rows))
    assert "no column of ages" in caplog.text


def test_one_units_file_needs_no_unit_column(caplog):
    run = read_predictions(file(ROWS[:9], cycle="cycle", true_rul="true", pred_rul="said"))
    assert (list(run.units.eol), errors(run), caplog.text) == ([100], RIGHT, "")


def test_a_predicted_rul_is_never_compared_with_a_life():
    table = file(ONCE, unit="unit", seen="cycle", eol="life", pred_rul="said")
    advice(table, "no 'time' column")
    assert errors(read_predictions(table, columns="time=seen")) == RIGHT
    table = file(ONCE, unit="unit", seen="cycle", actual="life", pred="said")
    options = advice(table, "'seen' could be the time")
    options = advice(table, "not clear what 'actual' is", columns=options[0])
    assert errors(read_predictions(table, columns=options[0])) == RIGHT


@pytest.mark.parametrize("header", ["predicted_cycle_life", "Predicted", "ElasticNet"])
@pytest.mark.parametrize("truth", ["cycle_life", "Actual", "true_eol"])
def test_a_predicted_life_is_scored_against_the_true_life(truth, header):
    run = read_predictions(
        file(cell="unit", cycle="cycle", **{truth: "life", header: "said + cycle"})
    )
    assert (lives(run), errors(run)) == (LIVES, RIGHT)


def test_one_row_for_each_unit_with_a_vague_header_needs_a_choice():
    rows = ONCE.assign(cycle=5, true=ONCE.life - 5, said=ONCE.life - 2)
    for values, place in (("life", 0), ("true", 1)):
        table = file(rows, unit="unit", cycle="cycle", actual=values, pred_rul="said")
        run = read_predictions(table, columns=advice(table, "not clear what 'actual'")[place])
        assert (lives(run), errors(run)) == (LIVES, RIGHT)


@pytest.mark.parametrize(
    ("rows", "header"), [(ONCE, "true_rul"), (ROWS, "Soll")], ids=["name", "sum"]
)
def test_a_true_rul_that_is_given_as_the_end_of_life_is_read_as_what_it_is(rows, header, caplog):
    table = file(rows, unit="unit", cycle="cycle", pred_rul="said", **{header: "true"})
    assert lives(read_predictions(table, columns={"eol": header})) == LIVES
    assert "is read as the true RUL" in caplog.text


def test_a_life_that_is_headed_as_a_rul_is_refused_until_it_is_named():
    table = file(unit="unit", cycle="cycle", true_rul="life", pred_rul="said")
    (option,) = advice(table, "the same in all rows of a unit")
    assert lives(read_predictions(table, columns=option)) == LIVES


def test_a_steady_prediction_is_not_taken_for_the_truth():
    advice(file(unit="unit", cycle="cycle", rul="true + 3", volts="3 + cycle / 99"), "--truth FILE")
    table = file(unit="unit", cycle="cycle", rul="said", baseline="150 - cycle")
    advice(table, "--truth FILE")


def test_units_whose_names_repeat_between_tests_are_not_joined():
    other = ROWS.assign(true=ROWS.true + 7, said=ROWS.said + 7, subset="FD2")
    rows = pd.concat([ROWS.assign(subset="FD1"), other], ignore_index=True)
    table = file(rows, subset="subset", unit="unit", cycle="cycle", true_rul="true", pred="said")
    run = read_predictions(table, columns=advice(table, "for each 'subset'")[0])
    assert (list(run.datasets), errors(run)) == (["FD1", "FD2"], RIGHT)


@pytest.mark.parametrize(
    ("truth", "options"),
    [
        (file(ONCE, unit="unit", RUL="true"), None),
        (file(ONCE, unit="unit", RUL="true"), "eol=RUL"),
        (file(ONCE, id="unit", true_rul="true"), None),
        (file(ONCE, unit="unit", Rest="true"), "true_rul=Rest"),
        (file(ONCE, cell="unit", cycle_life="life"), None),
        (file(ROWS, unit="unit", cycle="cycle", RUL="true"), None),
    ],
    ids=lambda value: " ".join(value) if isinstance(value, pd.DataFrame) else value,
)
def test_a_truth_file_may_hold_ruls_or_lives(truth, options):
    table = file(ONCE, unit="unit", cycle="cycle", rul="said")
    run = read_predictions(table, truth=truth, columns=options)
    assert (lives(run), errors(run)) == (LIVES, RIGHT)


def test_a_true_rul_without_a_time_is_that_at_the_last_prediction(caplog):
    truth = file(ROWS.groupby("unit").tail(1), unit="unit", rul="true")
    run = read_predictions(file(Zelle="unit", t_now="cycle", rul="said"), truth=truth)
    assert lives(run) == LIVES
    assert "at the unit's last prediction" in caplog.text
    with pytest.raises(InputError, match="gives no ends of life by itself"):
        read_truth(truth)


def test_a_bare_list_of_true_ruls_is_in_the_order_of_the_units(tmp_path):
    table = file(ONCE, unit=np.arange(1, 6), cycle="cycle", rul="said")
    for name in ("RUL_FD001.txt", "answers.txt"):
        (tmp_path / name).write_text("".join(f"{rul} \n" for rul in ONCE.true))
    assert errors(read_predictions(table, truth=tmp_path / "RUL_FD001.txt")) == RIGHT
    _, option = advice(table, "not clear what '1' is", truth=tmp_path / "answers.txt")
    assert errors(read_predictions(table, truth=tmp_path / "answers.txt", columns=option)) == RIGHT


@pytest.mark.parametrize(
    ("headers", "levels"),
    [
        ("p5,p50,p95", [0.05, 0.5, 0.95]),
        ("P10,median,P90", [0.1, 0.5, 0.9]),
        ("q05,q50,q95", [0.05, 0.5, 0.95]),
        ("q025,q500,q975", [0.025, 0.5, 0.975]),
        ("rul_p2.5,rul_p50,rul_p97.5", [0.025, 0.5, 0.975]),
        ("pred_q0.1,pred_q0.5,pred_q0.9", [0.1, 0.5, 0.9]),
        ("5%,50%,95%", [0.05, 0.5, 0.95]),
        ("1st percentile,50th percentile,99th percentile", [0.01, 0.5, 0.99]),
        ("0.1,0.5,0.9", [0.1, 0.5, 0.9]),
    ],
)
def test_percentile_columns_are_quantiles(headers, levels):
    spread = dict(zip(headers.split(","), ["said - 5", "said", "said + 5"], strict=True))
    run = read_predictions(file(unit="unit", cycle="cycle", RUL="true", **spread))
    assert errors(run) == RIGHT
    assert next(iter(run.forecasts)).parameters["levels"].tolist() == pytest.approx(levels)


def test_pressures_are_not_percentiles():
    table = file(unit="unit", cycle="cycle", eol="life", P2=14.6, P15=21.6, P30=553.0, net="said")
    assert errors(read_predictions(table)) == RIGHT


def test_a_mean_and_a_deviation_are_a_gaussian():
    table = file(unit="unit", cycle="cycle", true_rul="true", pred_mean="said", pred_std=2.0)
    run = read_predictions(table)
    assert (errors(run), next(iter(run.forecasts)).kind) == (RIGHT, "normal")


def stacked(names, header="Regressor"):
    """The second model is 4 off."""
    parts = [ROWS, ROWS.assign(said=ROWS.true + np.resize([4, 4, -4], len(ROWS)))]
    rows = pd.concat([part.assign(label=n) for part, n in zip(parts, names, strict=True)])
    columns = {header: "label", "unit": "unit", "cycle": "cycle", "true": "true", "pred": "said"}
    return file(rows.reset_index(drop=True), **columns)


@pytest.mark.parametrize("dropped", [[], ["cycle"], ["unit"], ["unit", "cycle"]], ids=" ".join)
def test_a_label_that_separates_repeated_rows_names_the_models(dropped):
    table = stacked(["forest", "ridge"], "Verfahren").drop(columns=dropped)
    run = read_predictions(table)
    assert (errors(run), len(run.units)) == ({"forest": 3, "ridge": 4}, 5)


def test_models_with_samples_or_a_second_label_are_kept_apart():
    table = stacked(["forest", "ridge"])
    samples = pd.concat([table.assign(pred=table.pred + n, draw=n) for n in (-1, 0, 1)])
    assert errors(read_predictions(samples)) == {"forest": 3, "ridge": 4}
    both = stacked(["all", "few"], "inputs").assign(model="net")
    assert errors(read_predictions(both)) == {"net / all": 3, "net / few": 4}


def test_a_few_numbered_rows_may_be_models_or_samples():
    table = stacked([30, 50], "window")
    apart, pooled = advice(table, "differ in 'window'")
    assert errors(read_predictions(table, columns=apart)) == {"30": 3, "50": 4}
    assert {f.kind for f in read_predictions(table, columns=pooled).forecasts} == {"samples"}


@pytest.mark.parametrize(("header", "warned"), [("sample", False), ("k", True)])
def test_many_numbered_rows_are_samples(header, warned, caplog):
    parts = [
        file(unit="unit", time="cycle", rul=f"said + {n}", **{header: n}) for n in range(-3, 4)
    ]
    assert {f.kind for f in read_forecasts(pd.concat(parts)).forecasts} == {"samples"}
    assert ("count as samples" in caplog.text) == warned


@pytest.mark.parametrize("names", [["LSTM", "XGBoost"], ["pred_cnn", "pred_gru"]], ids=" ".join)
def test_models_side_by_side_are_ranked_each_by_its_header(names):
    second = ROWS.true + np.resize([4, 4, -4], len(ROWS))
    table = file(unit="unit", cycle="cycle", RUL="true", **{names[0]: "said", names[1]: second})
    table = table.assign(error=ROWS.said - ROWS.true, upper=ROWS.said + 9)
    assert errors(read_predictions(table)) == dict(zip(names, [3, 4], strict=True))


def test_columns_that_may_be_an_interval_need_a_choice():
    table = file(unit="unit", cycle="cycle", RUL="true", unten="said - 4", Mitte="said")
    options = advice(table, "could be any of the columns 'unten', 'Mitte'")
    assert errors(read_predictions(table, columns=options[1])) == RIGHT
    assert list(read_predictions(table, columns="rul=unten+Mitte").algorithms) == ["Mitte", "unten"]


def test_a_real_file_of_turbofan_predictions(exports_dir):
    run = read_predictions(exports_dir / "turbofan_rul_predictions.csv")
    rows = run.predictions.merge(run.units)
    error = run.forecasts.evaluate(Distribution.quantile, 0.5) + rows.time - rows.eol
    assert len(run.units) == 20
    assert np.sqrt((error**2).mean()) == pytest.approx(43.883, abs=5e-4)
    assert np.sqrt((error**2).groupby(rows.unit).mean()).mean() == pytest.approx(32.058, abs=5e-4)


def test_models_whose_label_is_lost_are_not_pooled_in_silence(caplog):
    table = stacked(["forest", "ridge"])
    advice(table.assign(Regressor=[None, *table.Regressor[1:]]), "row 0: 'Regressor' is empty")
    read_predictions(table.drop(columns="Regressor"))
    assert "If they come from different models" in caplog.text
