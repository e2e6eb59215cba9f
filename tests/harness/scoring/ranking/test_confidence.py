import random
import re
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import InputError, registry
from harness.report.notes import notes
from harness.report.tables.extras import extra_sheets
from harness.scoring.groups import Groups
from harness.scoring.measuring import Measured
from harness.scoring.ranking.confidence import _judge
from harness.scoring.requirements import Requirement
from harness.scoring.settings import Settings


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
    errors = np.random.default_rng(0).uniform(1, 9, 2500)
    rows = judged(errors, "mae<=5,rmse<=5").requirements
    z, squares = np.array([-1, 1]) * stats.norm.ppf(0.9), errors**2
    expected = [
        errors.mean() + z * stats.sem(errors),
        (squares.mean() + z * stats.sem(squares)) ** 0.5,
    ]
    assert rows[["low", "high"]].to_numpy() == pytest.approx(np.array(expected), abs=0.012)


def test_copies_within_a_group_add_no_confidence():
    errors, groups = np.repeat([0] * 8 + [50] * 4, 10), list(np.repeat(range(12), 10))
    assert judged(errors, "alpha_lambda>=0.55").requirements.verdict[0] == "pass"
    assert judged(errors, "alpha_lambda>=0.55", groups).requirements.verdict[0] == "undecided"
    perfect = judged(0 * errors, "alpha_lambda>=0.9", groups).requirements
    assert perfect.low[0] == pytest.approx(0.1 ** (1 / 12)) and perfect.units_needed[0] == 219


def test_too_few_units_decide_nothing_and_an_undefined_value_fails():
    scores = judged([1, 2, 3], "mae<=50,crps_skill>0")
    assert list(scores.requirements.verdict) == ["undecided", "fail"]
    assert any(re.match("No confidence bound for mae<=50 .*at least 20", n) for n in notes(scores))


@pytest.mark.parametrize(
    ("errors", "groups", "require", "reason"),
    [
        (np.linspace(1, 2, 19), None, "rmse<=50", "at least 20 independent units"),
        (np.linspace(1, 2, 57), [*range(19)] * 3, "crps<=50", "at least 20 independent units"),
        ([1] * 38 + [4.5] * 2, None, "rmse<=50", "two units or groups hold most of the error"),
        ([1] * 38 + [20] * 2, None, "cra>=0", "two units or groups hold most of the error"),
        (np.linspace(1, 2, 40), None, "ra_median>=0", "not a mean over units"),
    ],
)
def test_where_no_bound_can_be_trusted_a_note_says_why(errors, groups, require, reason):
    scores = judged(errors, require, groups)
    assert list(scores.requirements.verdict) == ["undecided"]
    assert any(require in note and reason in note for note in notes(scores))


@pytest.mark.parametrize("errors", [np.linspace(1, 2, 20), [1] * 38 + [4.3] * 2, [0] * 20])
def test_just_inside_those_limits_it_decides(errors):
    assert list(judged(errors, "rmse<=50,rmse>=40").requirements.verdict) == ["pass", "fail"]


def test_one_miss_does_not_give_a_share_a_higher_bound_than_none():
    """20 perfect units have the exact bound 0.1 ** (1 / 20), or 0.891."""
    table = predictions([0] * 20)
    table.loc[0, "rul"] += 90
    rows = harness.score(table, require="alpha_share>=0.9", confidence=0.9).requirements
    assert 0.86 < rows.low[0] < 0.1 ** (1 / 20) and rows.verdict[0] == "undecided"


@pytest.mark.parametrize(("size", "sigma"), [(20, 0.5), (45, 0.7)])
def test_a_requirement_at_the_true_value_is_seldom_decided(size, sigma):
    """Lognormal errors, whose RMSE is exp(sigma ** 2). The percentile bootstrap passes over 20%."""
    due, rng = Groups(np.arange(size)), np.random.default_rng(0)
    samples = rng.lognormal(0, sigma, (400, size))
    shares = rng.multinomial(size, np.full(size, 1 / size), 2000) / size
    board = SimpleNamespace(
        due=SimpleNamespace(units=range(size), groups=due, cohort=None, settings=Settings()),
        basis=SimpleNamespace(resampled=lambda totals, counts, groups: shares @ totals),
        metrics={"rmse": registry.create("metric", "rmse")[1]},
        measured={
            name: Measured({"rmse": errors}, {"rmse": np.mean(errors**2) ** 0.5})
            for name, errors in enumerate(samples)
        },
    )

    def rates(bound):
        need = Requirement("rmse", "<=", bound)
        verdicts = [_judge(board, name, need, 0.9)[2] for name in board.measured]
        return [verdicts.count(verdict) / len(verdicts) for verdict in ("pass", "fail")]

    assert max(rates(np.exp(sigma**2))) < 0.12
    assert rates(2 * np.exp(sigma**2))[0] > 0.7


class Lucky(harness.Algorithm):
    """Its error is the same on every unit, and depends on the seed."""

    def __init__(self):
        self.error = random.uniform(1, 9)

    def predict(self, history, rng):
        return 100 - history.now + self.error


@pytest.fixture(scope="module")
def lines():
    time = np.arange(0.0, 130, 5)
    return lambda lives: harness.Fleet(
        [harness.Unit(f"u{n}", time, 1 - time / life, life) for n, life in enumerate(lives)],
        0.0,
        protocol=harness.Protocol(start=20, step=20, folds=2),
    )


def test_where_only_the_seeds_differ_the_bounds_are_students(lines):
    run = harness.run(lines([100] * 20), Lucky, repeats=4, jobs=0)
    scores = harness.score(run, require="mae<=5,crps<=5", confidence=0.9)
    errors = scores.repeats.query("algorithm == 'Lucky'").mae
    expected = stats.t.interval(0.8, 3, errors.mean(), stats.sem(errors))
    found = scores.requirements.query("algorithm == 'Lucky'")[["low", "high"]].to_numpy()
    assert np.ptp(errors) > 1
    assert found == pytest.approx(np.array([expected] * 2), abs=0.2 * stats.sem(errors))


def test_the_bounds_of_a_skill_are_a_little_wider_than_its_percentile_interval(lines):
    run = harness.run(lines(np.linspace(70, 125, 150)), Lucky, jobs=0)
    require = "crps_skill>=0,crps_censored_skill>=0"
    scores = harness.score(run, require=require, confidence=0.9, significance=0.2)
    plain = scores.datasets.set_index("algorithm").loc["Lucky"]
    for row in scores.requirements.query("algorithm == 'Lucky'").itertuples():
        name = row.requirement.removesuffix(">=0")
        low, high = plain[f"{name}_low"], plain[f"{name}_high"]
        assert 0 < low - row.low < (high - low) / 2 and 0 < row.high - high < (high - low) / 2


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
