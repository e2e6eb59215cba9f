from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import harness
from harness import Protocol
from harness.distributions import Forecasts
from harness.report.tables import leaderboards
from harness.runs.record import AlgorithmInfo, stack
from harness.scoring.ranking.significance import LeadInScore, LeadInWins, combined_p

TIME = np.array([0, 25, 50, 75])
GOOD, BAD = [0] * 4, [30] * 4


def predictions(errors, units=1, dataset="d"):
    """Units that end at 100. The band is +-5."""
    rows = [
        (dataset, name, f"u{unit}", time, 100 - time + error, 100)
        for name, own in errors.items()
        for unit in range(units)
        for time, error in zip(TIME, own, strict=True)
    ]
    return pd.DataFrame(rows, columns=["dataset", "algorithm", "unit", "time", "rul", "eol"])


def test_qualified_comes_first_then_log_crps_then_convergence():
    best_first = {
        "qualified, converges fast": [10.2, 0, 0, 0],
        "qualified, the same log CRPS, converges slowly": [0, 0, 0, 2.7],
        "qualified, far off early": [150, 150, 0, 0],
        "nearly exact, but ends outside the band": [0, 0, 0, 6],
        "in the band at the end only": [30, 30, 30, 0],
    }
    scores = harness.score(predictions(best_first))
    by_wins = scores.leaderboard.sort_values("win_rate", ascending=False)
    assert list(by_wins.algorithm) == list(best_first) and by_wins.win_rate.is_unique
    assert set(scores.datasets.ranked_by) == {"whole-life"}


@pytest.fixture(scope="module", params=[1, 2])
def exact(request):
    fleet = harness.load_dataset(f"synthetic-wiener:units=100,sigma={request.param},seed=5")
    run = harness.run(replace(fleet, protocol=Protocol(10, 4)), "oracle", jobs=0)
    run, levels = run.without(fleet.name, "fleet-life"), (np.arange(50) + 0.5) / 50
    laws = [law.quantile(levels) for law in run.forecasts]  # In one block, they score faster.
    return replace(run, forecasts=Forecasts.of(harness.Samples(laws)))


def wins_against(exact, rul, **options):
    rows = exact.predictions
    both = replace(
        exact,
        predictions=stack("predictions", [rows, rows.assign(algorithm="blind")]),
        forecasts=Forecasts.concat([exact.forecasts, Forecasts.of(rul)]),
        algorithms={"oracle": AlgorithmInfo(), "blind": AlgorithmInfo()},
    )
    return harness.score(both, **options).leaderboard.set_index("algorithm").win_rate["blind"]


@pytest.mark.slow
@settings(max_examples=6)
@given(start=st.floats(0, 150), slope=st.floats(-0.5, 2), noise=st.floats(0, 20))
def test_no_entry_that_reads_no_data_wins_over_5_percent_against_the_law(
    exact, start, slope, noise
):
    time = exact.predictions.time.to_numpy()
    rul = start + slope * (time - 10) + np.random.default_rng(0).normal(0, noise, len(time))
    assert wins_against(exact, rul) <= 0.05


@pytest.mark.slow
def test_the_clock_wins_by_the_hierarchy_alone_which_says_what_it_cannot_see(exact, caveats):
    clock = exact.predictions.time.to_numpy() - 10
    assert wins_against(exact, clock, rank_by="hierarchy") > 0.5
    assert wins_against(exact, clock) == 0
    frame = predictions({"a": GOOD, "b": BAD})
    assert "reads no data" in caveats(harness.score(frame, rank_by="hierarchy"))
    assert "reads no data" not in caveats(harness.score(frame))


@pytest.fixture(scope="module")
def with_controls():
    names = ["similarity", "fleet-life", "clock", "constant"]
    return harness.run("synthetic-fade:units=12", names, jobs=0)


def test_the_controls_are_shown_with_their_wins_and_change_no_entrants(with_controls):
    scores, name = harness.score(with_controls), "synthetic-fade:units=12"
    entrants = {a: i for a, i in with_controls.algorithms.items() if i.role == "entrant"}
    run = with_controls.without(name, "clock").without(name, "constant")
    alone = harness.score(replace(run, algorithms=entrants))
    pd.testing.assert_frame_equal(scores.leaderboard, alone.leaderboard)
    controls = scores.references
    assert list(controls.algorithm) == ["clock", "constant"] and controls["rank"].isna().all()
    assert (controls.win_rate < scores.leaderboard.win_rate[0]).all()
    assert [row[0] for row in leaderboards.overall_sheet(scores).rows] == ["1", "2", "ref", "ref"]


def test_neither_control_passes_the_requirement_of_the_docs(with_controls):
    needs = harness.score(with_controls, require="qualified>=0.8,log_crps<=0.15").requirements
    passed = needs.groupby("algorithm").passed
    assert passed.all()["similarity"] and not passed.any()[["clock", "constant"]].any()


def test_a_small_dataset_weighs_less_under_the_default_only():
    large, small = (
        predictions({"a": GOOD, "b": BAD}, 30),
        predictions({"a": BAD, "b": GOOD}, 5, "e"),
    )
    scores = harness.score(pd.concat([large, small]))
    assert list(scores.datasets.weight) == [1, 1, 0.25, 0.25]
    first = scores.leaderboard.iloc[0]
    assert (first.win_rate, first.ph_share, first.alpha_lambda) == pytest.approx((0.8, 0.8, 0.8))
    assert set(harness.score(pd.concat([large, small]), rank_by="hierarchy").datasets.weight) == {1}


def once(lives, **laws):
    """One Gaussian for each unit, at time 0."""
    units = pd.DataFrame({"unit": range(len(lives)), "time": 0, "eol": lives})
    return pd.concat(units.assign(algorithm=a, rul_mean=m, rul_std=s) for a, (m, s) in laws.items())


def test_with_one_prediction_for_each_unit_the_mean_score_orders(caveats):
    lives = stats.norm.ppf((np.arange(200) + 0.5) / 200, 100, 15)
    frame = once(lives, honest=(100, 15), sure=(100, 11))
    assert harness.score(frame, rank_by="log_crps").leaderboard.algorithm[0] == "sure"
    scores = harness.score(frame)
    assert list(scores.datasets.algorithm) == ["honest", "sure"]
    assert set(scores.datasets.ranked_by) == {"log_crps"} and "mean log_crps" in caveats(scores)
    assert scores.datasets.win_rate[0] > 0.99 and scores.units.win_rate.isna().all()
    by_unit = scores.units.pivot(index="unit", columns="algorithm", values="log_crps")
    assert scores.comparisons.p[0] == pytest.approx(
        stats.ttest_rel(by_unit.honest, by_unit.sure)[1]
    )


def stopped(at, lives):
    frame = pd.concat(
        once(lives, true=(100 - time, 15), pessimist=(85 - time, 8)).assign(time=time)
        for time in (0, 10)
    )
    return frame.assign(eol=frame.eol.where(frame.eol < at), last_seen=at)


LIVES = stats.norm.ppf((np.arange(100) + 0.5) / 100, 100, 15)


def test_in_a_running_test_the_true_law_beats_the_pessimist(caveats):
    scores = harness.score(stopped(100, LIVES))
    assert list(scores.leaderboard.algorithm) == ["true", "pessimist"]
    assert set(scores.datasets.ranked_by) == {"crps_censored"}
    assert (scores.datasets.units[0], scores.datasets.running_units[0]) == (50, 50)
    assert len(scores.units) == 100 and scores.comparisons.significant[0]
    assert "50 of 100 units still running" in caveats(scores)
    old = harness.score(stopped(100, LIVES), rank_by="hierarchy")
    assert old.leaderboard.algorithm[0] == "pessimist" and "favours early" in caveats(old)


@pytest.mark.parametrize(("running", "rule"), [(25, "whole-life"), (26, "crps_censored")])
def test_over_a_quarter_running_changes_the_rule(running, rule):
    assert harness.score(stopped(LIVES[-running], LIVES)).datasets.ranked_by[0] == rule


def test_last_seen_is_by_default_the_last_prediction_time():
    frame = stopped(100, LIVES)
    late = frame[frame.eol.isna() & (frame.time == 0)].assign(time=100)
    given, default = (
        harness.score(rows).datasets.crps_censored
        for rows in (frame, pd.concat([frame, late]).drop(columns="last_seen"))
    )
    assert list(default) == list(given)


def test_silence_on_running_units_is_charged_and_their_absence_is_told(caveats):
    frame = stopped(100, LIVES)
    shirking = harness.score(frame[frame.eol.notna() | (frame.algorithm == "pessimist")])
    assert shirking.leaderboard.algorithm[0] == "pessimist"
    truth = frame[["unit", "eol"]].drop_duplicates()
    assert "no prediction before" in caveats(harness.score(frame.dropna(), truth))


def in_groups(size):
    """Six groups, of which `a` wins five, on every unit."""
    parts = [
        predictions({"a": BAD, "b": GOOD} if lot == 0 else {"a": GOOD, "b": BAD}, size).assign(
            lot=lot
        )
        for lot in range(6)
    ]
    return pd.concat(part.assign(unit=part.unit + "-" + part.lot.astype(str)) for part in parts)


def test_replicates_within_a_group_add_no_evidence():
    single, copied = (harness.score(in_groups(n), reading={"group": "lot"}) for n in (1, 10))
    assert copied.comparisons.p[0] == pytest.approx(stats.binomtest(5, 6).pvalue)
    columns = ["win_rate", "win_rate_low", "crps_high", "weight", "pit_units", "scored_groups"]
    pd.testing.assert_frame_equal(copied.datasets[columns], single.datasets[columns])
    assert harness.score(in_groups(10)).comparisons.significant[0]


def test_a_single_group_is_resampled_by_unit_and_says_so(caveats):
    frame = predictions({"a": GOOD, "b": BAD}, 8).assign(cell="B5")
    scores = harness.score(frame, reading={"group": "cell"})
    assert scores.comparisons.p[0] == 2 / 2**8 and scores.datasets.weight[0] == 1 / 20
    assert "from B5, so its scores hold within" in caveats(scores)
    assert "within B5 only" in leaderboards.dataset_title(scores, "d")


def test_the_test_over_unequal_groups_equals_counting_every_outcome():
    leads = np.array([5, -1, 2, 2, 0, 3]), np.array([1, 1, -1, 1])
    sizes = np.concatenate([leads[0] / 20, leads[1] / 8])
    sums = np.array(list(product([-1, 1], repeat=10))) @ sizes
    expected = np.mean(abs(sums) >= sizes.sum() - 1e-9)
    assert combined_p([LeadInWins(leads[0], 20), LeadInWins(leads[1], 8)]) == pytest.approx(
        expected
    )


def test_two_margins_add_up_as_uniform_values_do():
    both = combined_p([LeadInScore(1, 0.1, 1.0), LeadInScore(1, 0.2, 1.0)])
    assert both == pytest.approx(0.3**2 / 4, rel=0.01)


def test_wins_alone_buy_no_rank_and_the_verdict_says_which_count_favours_whom():
    """`floor` never predicts less than the lead, within which nothing else is scored."""
    rng, time = np.random.default_rng(0), np.arange(0, 100, 5)
    rows = pd.DataFrame(product(range(40), time), columns=["unit", "time"]).assign(eol=100)
    rows["rul"] = 100 - rows.time + rng.normal(0, 8, len(rows))
    frame = pd.concat(
        [rows.assign(algorithm="honest"), rows.assign(algorithm="floor", rul=rows.rul.clip(30))]
    )
    scores = harness.score(frame, lead=30)
    board = scores.leaderboard
    assert list(board.algorithm) == ["honest", "floor"] and list(board.tier) == [1, 2]
    assert scores.comparisons.share[0] < 0.5 and scores.comparisons.significant[0]
    assert "In wins, honest is significantly behind floor" in scores.verdict
    assert "below that of floor. It is alone in tier 1." in scores.verdict
    assert [row[0] for row in leaderboards.dataset_sheet(scores, "predictions").rows] == ["1", "2"]
    assert harness.score(predictions({"a": GOOD, "b": BAD}, 8)).comparisons.confirmed[0]
