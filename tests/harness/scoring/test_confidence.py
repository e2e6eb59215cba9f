import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import InputError
from harness.report.notes import notes
from harness.report.text_tables import extra_sheets


def predictions(errors, groups=None):
    """Each unit lives to 100, and its predictions are off by a constant."""
    rows = [
        (f"u{unit:03}", time, 100 - time + error, 100, groups and f"g{groups[unit]}")
        for unit, error in enumerate(errors)
        for time in (20, 40, 60, 80)
    ]
    table = pd.DataFrame(rows, columns=["unit", "time", "rul", "eol", "group"])
    return table.dropna(axis=1).assign(algorithm="mine")


def judged(errors, require, groups=None, confidence=0.9):
    reading = {"group": "group"} if groups else {}
    table = predictions(errors, groups)
    return harness.score(table, require=require, confidence=confidence, reading=reading)


THIRTY_OF_45 = [0] * 30 + [50] * 15


def exact(hits, size):
    return stats.binomtest(hits, size).proportion_ci(0.8)


def test_a_share_of_independent_units_gets_clopper_pearson_bounds():
    require = "alpha_lambda>=0.5,alpha_lambda>=0.6,alpha_lambda>=0.8,alpha_lambda<0.8"
    scores = judged(THIRTY_OF_45, require)
    rows = scores.requirements
    assert (rows.low[0], rows.high[0]) == pytest.approx(exact(30, 45))
    assert list(rows.verdict) == ["pass", "undecided", "fail", "pass"]
    assert list(rows.passed) == [True, False, False, True] and not scores.passed
    thirds = int(rows.units_needed[1]) // 3
    assert (
        exact(2 * thirds - 2, 3 * thirds - 3).low < 0.6 < exact(2 * thirds + 2, 3 * thirds + 3).low
    )
    ends = [f"{end:.3g}" for end in exact(30, 45)]
    assert extra_sheets(scores)[0].rows[1][2:7] == ["undecided", "0.667", *ends, "67%"]


def test_without_confidence_the_value_decides_and_the_share_is_shown():
    scores = judged(THIRTY_OF_45, "alpha_lambda>=0.65,mae<=20", confidence=None)
    assert scores.passed and "confidence" not in scores.to_json()["settings"]
    assert list(scores.requirements)[3:] == ["value", "passed", "units_passing"]
    assert extra_sheets(scores)[0].rows == [["mine", "pass", "", "67%, 67%"]]


def test_the_bootstrap_agrees_with_the_gaussian_limit():
    errors = np.random.default_rng(0).uniform(1, 9, 200)
    rows = judged(errors, "mae<=5,rmse<=5").requirements
    z, squares = np.array([-1, 1]) * stats.norm.ppf(0.9), errors**2
    expected = [
        errors.mean() + z * stats.sem(errors),
        (squares.mean() + z * stats.sem(squares)) ** 0.5,
    ]
    assert rows[["low", "high"]].to_numpy() == pytest.approx(np.array(expected), abs=0.02)


def test_copies_within_a_group_add_no_confidence():
    errors, groups = np.repeat([0] * 8 + [50] * 4, 10), list(np.repeat(range(12), 10))
    assert judged(errors, "alpha_lambda>=0.55").requirements.verdict[0] == "pass"
    assert judged(errors, "alpha_lambda>=0.55", groups).requirements.verdict[0] == "undecided"
    perfect = judged(0 * errors, "alpha_lambda>=0.9", groups).requirements
    assert perfect.low[0] == pytest.approx(0.1 ** (1 / 12)) and perfect.units_needed[0] == 219


def test_too_few_units_decide_nothing_and_an_undefined_value_fails():
    scores = judged([1, 2, 3], "mae<=50,crps_skill>0")
    assert list(scores.requirements.verdict) == ["undecided", "fail"]
    assert any("No confidence bound for mae<=50." in note for note in notes(scores))


def test_stored_scores_need_not_have_had_the_confidence(tmp_path):
    table = predictions(THIRTY_OF_45)
    folder = harness.score(table).save(tmp_path / "old", report=False)
    asked = {"require": "alpha_lambda>=0.5,coverage_90>=0.1", "confidence": 0.9}
    scores = harness.score(table.assign(algorithm="new"), against=folder, **asked)
    assert list(scores.requirements.verdict) == ["pass"] * 4
    assert "90% confidence" in (scores.save(tmp_path / "new") / "report.html").read_text("utf-8")


@pytest.mark.parametrize("settings", [{"confidence": 90, "require": "ra>0"}, {"confidence": 0.9}])
def test_a_wrong_confidence_is_refused(settings):
    with pytest.raises(InputError, match="--confidence"):
        harness.score(predictions([0, 1]), **settings)


def test_an_undecided_requirement_exits_with_1(cli, tmp_path):
    predictions(THIRTY_OF_45).to_csv(tmp_path / "p.csv", index=False)
    done = cli(
        "score", "p.csv", "--no-report", "--require", "alpha_lambda>=0.65", "--confidence", 0.9
    )
    assert done.returncode == 1 and "undecided" in done.stdout


@pytest.mark.parametrize(("lead", "said"), [(5, True), (20, False)])
def test_costs_say_when_predictions_are_further_apart_than_the_lead(lead, said):
    scores = harness.score(predictions([0, 0]), costs="failure=10,replacement=1", lead=lead)
    assert any("are 20 apart" in note for note in notes(scores)) == said
    assert scores.datasets.failed_in_service[0] == said
