import numpy as np
import pandas as pd
import pytest

from harness import InputError, read_predictions
from harness.reading import read_forecasts, read_truth


@pytest.fixture
def save(tmp_path):
    def save(text, name="mine.csv"):
        (tmp_path / name).write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return tmp_path / name

    return save


def described(forecasts):
    return [
        None if f is None else (f.kind, *(array.tolist() for array in f.parameters.values()))
        for f in forecasts
    ]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("rul / a,1,9 / a,2, / a,3,inf", [("point", 9), None, ("point", np.inf)]),
        ("rul / a,1,9 / a,2,5 / a,1,Inf", [("samples", [9, np.inf]), ("point", 5)]),
        ("rul,weight / a,1,9,3 / a,1,7,1", [("samples", [7, 9], [0.25, 0.75])]),
        ("RUL Mean,RUL Std / a,1,9,2 / a,2,NA,NA / a,3,,2", [("normal", 9, 2), None, None]),
        ("rul_min,rul,rul (true) / a,1,1,2,3", [("point", 2)]),
        ("rul_mean,rul_std / a,1,inf,", [("normal", np.inf, 0)]),
        (
            "rul_mean,rul_std,weight / a,1,9,2,0.5 / a,1,4,1,0.5 / a,2,3,1,",
            [("mixture", [4, 9], [1, 2], [0.5, 0.5]), ("normal", 3, 1)],
        ),
        ("Q0.9,q0.1 / a,1,inf,5 / a,2,,", [("quantiles", [0.1, 0.9], [5, np.inf]), None]),
        ("rul,rul_mean,rul_std / a,1,9,, / a,2,,8,1", [("point", 9), ("normal", 8, 1)]),
    ],
)
def test_each_format_gives_its_distribution(save, text, expected):
    assert described(read_forecasts(save("unit,time," + text)).forecasts) == expected


def test_predictions_are_sorted_and_know_their_row_in_the_file(save):
    read = read_forecasts(save("Title /  / unit,time,rul / u10,1,4 / u2,2,5 /  / u2,1,6"))
    assert read.predictions.to_numpy().tolist() == [
        ["predictions", "mine", "u2", 1],
        ["predictions", "mine", "u2", 2],
        ["predictions", "mine", "u10", 1],
    ]
    assert read.rows.tolist() == [7, 5, 4]
    assert described(read.forecasts) == [("point", 6), ("point", 5), ("point", 4)]


def test_algorithms_in_one_file_may_use_different_quantile_levels(save):
    path = save("algorithm;unit;time;q0,1;q0,5;q0,9 / x;a;1;1,5;;3 / y;a;1;1;2;3")
    assert described(read_forecasts(path).forecasts) == [
        ("quantiles", [0.1, 0.9], [1.5, 3]),
        ("quantiles", [0.1, 0.5, 0.9], [1, 2, 3]),
    ]


def test_the_order_of_rows_and_the_kind_of_file_change_nothing(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"unit": rng.choice(["007", "NA"], 60), "time": rng.integers(0, 5, 60)})
    table = table.assign(rul_mean=rng.random(60).round(6), rul_std=1.0, weight=2.0, eol=9)
    expected = described(read_predictions(table).forecasts)
    shuffled = table.sample(frac=1, random_state=0)
    shuffled.to_csv(tmp_path / "p.csv")
    shuffled.to_excel(tmp_path / "p.xlsx")
    shuffled.to_parquet(tmp_path / "p.parquet")
    for path in tmp_path.iterdir():
        run = read_predictions(path)
        assert described(run.forecasts) == expected
        assert run.units.unit.tolist() == ["007", "NA"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("unit,rul / a,1", "no 'time' column"),
        ("unit,time,guess / a,1,2", "has no predictions.*'guess'"),
        ("unit,time,rul_mean / a,1,2", "no 'rul_std' column"),
        ("unit,time,rul / a,1,2 / a,2,soon", "row 3: 'rul' is 'soon', which is not a number"),
        ("unit,time,rul / a,1,soon / a,2,2", "row 2: 'rul' is 'soon'"),
        ("unit,time,rul / a,1,2 / a,2,-inf", "row 3: 'rul' is '-inf'"),
        ("unit,time,rul / a,1,2 / a,,2", "row 3: 'time' is empty"),
        ("unit,time,rul / a,2024-01-01,2", "row 2: .*age"),
        ("unit,time,rul / a,1,2 / ,2,2", "row 3: 'unit' is empty"),
        ("unit,time,rul / a,1,2 / a,1,", "row 3: there is no value, but row 2"),
        ("unit,time,rul,weight / a,1,2,1 / a,1,3,-1", "row 3: 'weight' is '-1'"),
        ("unit,time,rul,weight / a,1,2,1 / a,1,3,", "row 3: 'weight' is empty"),
        ("unit,time,rul,weight / a,1,2,0 / a,1,3,0", "row 2: 'weight' is '0'"),
        ("unit,time,rul_mean,rul_std / a,1,2,1 / a,2,2,-1", "row 3: .*cannot be negative"),
        ("unit,time,rul_mean,rul_std / a,1,2,inf", "row 2: .*must be finite"),
        ("unit,time,rul_mean,rul_std / a,1,2,", "row 2: 'rul_std' is empty"),
        ("unit,time,rul_mean,rul_std / a,1,2,1 / a,1,3,1", "row 3: .*row 2.*weight"),
        ("unit,time,rul,rul_mean,rul_std / a,1,2,2,1", "row 2: there is both.*rul=none"),
        ("unit,time,q0.1,q0.9 / a,1,2,3 / a,2,3,2", "row 3: 'q0.9' is '2', which is below"),
        ("unit,time,q0.1,q0.9 / a,1,2,3 / a,2,3,", "row 3: 'q0.9' is empty"),
        ("unit,time,q0.1,q0.9 / a,1,2,3 / a,1,2,3", "row 3: .*row 2"),
        ("unit,time,q2,q3 / a,1,2,3", "'q2' needs a level from 0 to 1"),
        ("unit,time,q0.5,q0.50 / a,1,2,3", "two columns for the quantile 0.5"),
        ("unit,time,rul / a,1,2", "--truth"),
        ("unit,time,rul,eol / a,1,2,9 / a,2,2,8", "row 3: unit 'a' has two ends of life.*row 2"),
        ("unit,time,rul,eol / a,1,2,-9", "row 2: 'eol' is '-9'"),
    ],
)
def test_bad_predictions_get_one_message_with_the_file_and_row(save, text, message):
    with pytest.raises(InputError, match=f"mine.csv.*{message}"):
        read_predictions(save(text))


def test_columns_choose_between_two_forms(save):
    path = save("unit,time,rul,mu,sigma / a,1,2,8,1")
    gaussian = read_forecasts(path, columns="rul_mean=mu,rul_std=sigma")
    assert described(gaussian.forecasts) == [("normal", 8, 1)]
    assert described(read_forecasts(path).forecasts) == [("point", 2)]


def test_the_truth_keeps_censored_units_and_those_with_no_prediction(save):
    truth = save("unit,eol / b, / a,10 / c,12 / a,10", "truth.csv")
    run = read_predictions(save("unit,time,rul / a,1,9 / b,1,9"), truth=truth)
    assert run.units.fillna(-1).to_numpy().tolist() == [
        ["predictions", "a", 10],
        ["predictions", "b", -1],
        ["predictions", "c", 12],
    ]
    assert (list(run.datasets), list(run.algorithms)) == (["predictions"], ["mine"])


def test_numbered_units_match_whether_they_are_text_or_numbers(save):
    truth = pd.DataFrame({"unit": [1.0, 2.0], "eol": [10, 20]})
    run = read_predictions(save("unit,time,rul / 1.0,1,9 / 2.0,1,9"), truth=truth)
    assert run.units.unit.tolist() == ["1", "2"]


def test_units_of_the_same_name_in_two_datasets_have_their_own_lives(save):
    predictions = save("dataset,unit,time,rul / x,a,1,9 / y,a,1,9")
    truth = save("dataset,unit,eol / y,a,20 / x,a,10", "truth.csv")
    assert read_predictions(predictions, truth=truth).units.eol.tolist() == [10, 20]
    with pytest.raises(InputError, match=r"truth.csv needs a 'dataset' column"):
        read_predictions(predictions, truth=save("unit,eol / a,10", "truth.csv"))


def test_a_dataset_named_in_one_file_alone_serves_both(save):
    truth = save("dataset,unit,eol / x,a,10", "truth.csv")
    assert list(read_predictions(save("unit,time,rul / a,1,9"), truth=truth).datasets) == ["x"]


def test_columns_serve_whichever_file_has_them(save):
    truth = save("unit,Ende / a,10", "truth.csv")
    run = read_predictions(
        save("Zelle,time,rul / a,1,9"), truth=truth, columns="unit=Zelle,eol=Ende"
    )
    assert run.units.eol.tolist() == [10]


def test_one_workbook_may_hold_the_predictions_and_the_truth(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "both.xlsx") as book:
        pd.DataFrame({"unit": [7], "eol": [10]}).to_excel(book, sheet_name="truth")
        pd.DataFrame({"unit": [7], "time": [1], "rul": [9]}).to_excel(book, sheet_name="mine")
    for sheet in (None, "mine"):
        assert read_predictions(path, truth=path, sheet=sheet).units.eol.tolist() == [10]


@pytest.mark.parametrize(
    ("truth", "message"),
    [
        ("unit,eol / b,10", r"mine.csv, row 2: unit '007' has no end of life in .*truth.csv"),
        ("unit,eol / 7,10", "That file has '7'"),
        ("unit,eol / 007,10 / 007,11", r"truth.csv, row 3: unit '007' has two ends of life"),
        ("unit,eol / 007,11", r"mine.csv, row 2: .*10 here and 11 in .*truth.csv"),
        ("unit,eol / 007,late / b,3", r"truth.csv, row 2: 'eol' is 'late'"),
        ("unit,eol / 007,#REF!", r"truth.csv, row 2: 'eol' is '#REF!'"),
        ("unit,end / 007,10", r"truth.csv has no 'eol' column"),
    ],
)
def test_a_truth_that_does_not_fit_is_refused(save, truth, message):
    with pytest.raises(InputError, match=message):
        read_predictions(save("unit,time,rul,eol / 007,1,9,10"), truth=save(truth, "truth.csv"))


def test_a_truth_file_can_be_read_alone(save):
    truth = read_truth(save("Cell;End of life / a;10,5 / b;inf"))
    assert truth.fillna(-1).to_dict("list") == {"unit": ["a", "b"], "eol": [10.5, -1]}


def test_last_seen_and_groups_come_from_the_truth_or_from_beside_the_predictions():
    rows = pd.DataFrame({"unit": list("abc"), "time": 1, "rul": 5, "Lot": ["x", "x", "y"]})
    truth = pd.DataFrame(
        {"unit": list("abc"), "eol": [9, None, None], "Last seen": [None, 7, None]}
    )
    for run in (
        read_predictions(rows, truth=truth, group="lot"),
        read_predictions(rows.merge(truth), group="lot"),
        read_predictions(rows.drop(columns="Lot"), truth=truth.assign(Lot=rows.Lot), group="lot"),
    ):
        assert list(run.details.group) == ["x", "x", "y"]
        assert list(run.details.last_seen.fillna(-1)) == [-1, 7, -1]
    assert read_predictions(rows, truth=truth).details.group.isna().all()


@pytest.mark.parametrize(
    ("column", "cells", "message"),
    [
        ("last_seen", [7, 8], "two values of last_seen: 8 here and 7"),
        ("last_seen", [-1, -1], "cannot be negative"),
        ("lot", ["x", "y"], "two groups: y here and x"),
    ],
)
def test_a_units_details_must_agree(column, cells, message):
    rows = pd.DataFrame({"unit": "a", "time": [1, 2], "rul": 5, "eol": None, "lot": "x"})
    with pytest.raises(InputError, match=message):
        read_predictions(rows.assign(**{column: cells}), group="lot")
