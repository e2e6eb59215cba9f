"""The default rank: tiers by the proper score, and places by wins."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import Fleet, NotApplicable, Protocol, Quantiles, Unit
from harness.distributions import Forecasts
from harness.report.tables import leaderboards
from harness.runs.record import AlgorithmInfo, DatasetInfo, Run, stack, table
from harness.scoring.ranking.significance import bootstrap_means, holm, widening
from harness.scoring.ranking.tiers import LogScores

LEVELS = (np.arange(40) + 0.5) / 40
LEAD = 10


def wiener(seed, sigma, units=1500):
    """Each path's state every 8 steps, and the inverse Gaussian law of its first passage at 100.

    Steps of 0.05 follow the crossing closely, and a crossing within a step is drawn too.
    """
    rng, dt = np.random.default_rng(seed), 0.05
    state, lives, rows = np.zeros(units), np.full(units, np.inf), []
    for step in range(1, 100_000):
        after = state + dt + sigma * np.sqrt(dt) * rng.standard_normal(units)
        touch = np.exp(-2 * (100 - state).clip(0) * (100 - after).clip(0) / (sigma**2 * dt))
        lives[np.isinf(lives) & (rng.random(units) < touch)] = (step - 0.5) * dt
        state, alive = after, np.flatnonzero(np.isinf(lives))
        if not alive.size:
            break
        if step % 160 == 0:
            rows.append(pd.DataFrame({"unit": alive, "time": step * dt, "gap": 100 - state[alive]}))
    rows = pd.concat(rows, ignore_index=True)
    gaps = np.geomspace(rows.gap.min(), rows.gap.max(), 150)[:, None]
    shape = (gaps / sigma) ** 2
    grid = np.log(stats.invgauss.ppf(LEVELS, gaps / shape, scale=shape))
    law = np.exp([np.interp(np.log(rows.gap), np.log(gaps[:, 0]), column) for column in grid.T]).T
    return rows.assign(unit=rows.unit.astype(str)), lives, law


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "sigma"), [(0, 1), (1, 2)])
def test_no_distorted_copy_of_a_known_law_reaches_its_tier(seed, sigma):
    rows, lives, law = wiener(seed, sigma)
    middle = np.median(law, axis=1, keepdims=True)
    entries = {
        "exact": law,
        "narrowed": middle + 0.8 * (law - middle),
        "early": 0.93 * law,
        "late": 1.07 * law,
        "shifted": np.maximum(law - 4, 0),
        "floored": np.maximum(law, LEAD),
    }
    keys = [table("predictions", rows.assign(dataset="d", algorithm=name)) for name in entries]
    run = Run(
        stack("predictions", keys),
        Forecasts.of(Quantiles(LEVELS, np.concatenate(list(entries.values())))),
        table("units", [("d", str(unit), life) for unit, life in enumerate(lives)]),
        {"d": DatasetInfo(lead=LEAD)},
        dict.fromkeys(entries, AlgorithmInfo()),
    )
    board = harness.score(run).leaderboard.set_index("algorithm")
    assert board.win_rate["floored"] > board.win_rate["exact"]  # Wins alone would be fooled.
    assert list(board.index[board.tier == 1]) == ["exact"] and board["rank"]["exact"] == 1


def points(errors, dataset="d", units=20, life=100):
    """Errors for each unit and time (0, 25, 50, 75), or anything that broadcasts to that."""
    grid = pd.MultiIndex.from_product(
        [range(units), life * np.arange(4) / 4], names=["unit", "time"]
    )
    rows = grid.to_frame(index=False).assign(dataset=dataset, eol=life)
    return pd.concat(
        rows.assign(algorithm=name, rul=life - rows.time + np.broadcast_to(own, (units, 4)).ravel())
        for name, own in errors.items()
    )


def test_the_proper_score_sets_the_tiers_and_wins_give_no_place_above_one():
    erratic = np.where(np.arange(20)[:, None] < 12, 1, 60)  # A mean error of 24.6.
    scores = harness.score(points({"steady": 3, "erratic": erratic, "poor": 4, "bad": 20}))
    board = scores.leaderboard
    assert list(board.algorithm) == ["steady", "poor", "erratic", "bad"]
    assert list(board.win_rate) == pytest.approx([0.8, 7 / 15, 0.6, 2 / 15])
    assert (list(board["rank"]), list(board.tier)) == ([1, 2, 3, 4], [1, 2, 3, 3])
    assert list(board.relative_crps) == pytest.approx([1, 4 / 3, 24.6 / 3, 20 / 3])
    by_wins = harness.score(points({"steady": 3, "erratic": erratic}), rank_by="log_crps")
    assert list(by_wins.leaderboard.algorithm) == ["erratic", "steady"]
    assert list(by_wins.leaderboard["rank"]) == [1, 2] and by_wins.leaderboard.tier.isna().all()


def test_wins_give_the_places_within_a_tier_and_the_crps_under_six_units():
    erratic = np.where(np.arange(20)[:, None] % 5, 2, 8)  # A mean error of 3.2.
    board = harness.score(points({"steady": 3, "erratic": erratic})).leaderboard
    assert board[["algorithm", "rank", "tier"]].values.tolist() == [
        ["erratic", 1, 1],
        ["steady", 2, 1],
    ]
    assert list(board.relative_crps) == pytest.approx([3.2 / 3, 1])
    few = harness.score(points({"steady": 3, "erratic": erratic[:5]}, units=5)).leaderboard
    assert list(few.algorithm) == ["steady", "erratic"] and list(few["rank"]) == [1, 2]
    assert few.tier.isna().all()


def test_copies_share_a_tier_and_only_equal_ones_a_rank():
    noisy = abs(np.random.default_rng(0).normal(0, 3, (6, 20, 4)))
    board = harness.score(points(dict(zip("abcdef", noisy, strict=True)))).leaderboard
    assert list(board["rank"]) == [1, 2, 3, 4, 5, 6] and set(board.tier) == {1}
    twins = harness.score(points({"a": noisy[0], "b": noisy[0], "c": 20})).leaderboard
    assert (list(twins["rank"]), list(twins.tier)) == ([1, 1, 3], [1, 1, 2])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("units", "copies", "rate"), [(6, 2, 0.05), (20, 2, 0.05), (200, 6, 0.05), (20, 6, 0.09)]
)
def test_equally_good_algorithms_get_two_tiers_as_rarely_as_the_manual_says(units, copies, rate):
    rng, trials, split, resamples = np.random.default_rng(units + copies), 300, 0, {}
    for _ in range(trials):
        scores = rng.gamma(4, size=(units, 1)) + rng.gamma(4, size=(units, copies))
        values = np.log(scores.mean(axis=0))
        draws = np.log(bootstrap_means(scores, rng, resamples)) - values
        draws *= widening(units, rng)[:, None]
        split += LogScores(pd.Series(values), draws, units).tiers(0.05).max() > 1
    assert 0 < split <= stats.binom.ppf(0.99, trials, rate)


def test_a_dataset_that_a_mean_score_orders_keeps_its_order_and_gets_tiers():
    erratic = np.where(np.arange(20)[:, None] % 5, 2, 8)
    frame = points({"steady": 3, "erratic": erratic, "bad": 20}).query("time == 0")
    rows = harness.score(frame).datasets
    assert set(rows.ranked_by) == {"log_crps"} and rows.log_crps.is_monotonic_increasing
    assert (list(rows["rank"]), list(rows.tier)) == ([1, 2, 3], [1, 1, 2])


def test_over_datasets_the_proper_score_is_a_weighted_geometric_mean():
    frame = pd.concat([points({"a": 1, "b": 4}), points({"a": 90, "b": 30}, "e", 10, life=1000)])
    board = harness.score(frame, metrics="mae,bias").leaderboard.set_index("algorithm")
    assert board.relative_crps["b"] == pytest.approx(4 ** (2 / 3) * (1 / 3) ** (1 / 3))
    assert board.mae["a"] == pytest.approx(90 ** (1 / 3))
    assert board.bias["a"] == pytest.approx((2 * 1 + 90) / 3)


def test_one_exact_dataset_does_not_outweigh_all_the_others():
    errors = [{"memorised": 0, "sound": 1}, *[{"memorised": 20, "sound": 1}] * 2]
    frame = pd.concat(points(own, f"d{n}") for n, own in enumerate(errors))
    assert list(harness.score(frame).leaderboard["rank"]) == [1, 2]


def test_the_headline_has_the_levels_over_the_whole_life():
    frame = pd.concat(points({"a": [0, 30, 4, 2], "b": 50}, name) for name in "de")
    scores = harness.score(frame)
    first = scores.leaderboard.iloc[0]
    assert (first.ph_share, first.ph_lasting_share, first.alpha_share) == (1, 0.5, 0.75)
    assert first.ra_median == pytest.approx(1 - 0.08)  # Of 1, 0.6, 0.92 and 0.92.
    assert leaderboards.overall_sheet(scores).rows[0][3:6] == ["50%", "75%", "0.92"]


def lines(name, spread):
    time, lives = np.arange(0.0, 200), np.linspace(100 - spread, 100 + spread, 10)
    units = [Unit(f"u{n}", time, 1 - time / life, life) for n, life in enumerate(lives)]
    return Fleet(units, 0.0, protocol=Protocol(10, 20), name=name)


class Line(harness.Algorithm):
    def __init__(self, late=0.0, declines="", copies=""):
        self.late, self.declines, self.copies = late, declines, copies

    def fit(self, fleet, rng):
        if fleet.name in self.declines:
            raise NotApplicable("too hard")
        self.baseline = None
        if fleet.name in self.copies:
            self.baseline = harness.registry.create("algorithm", "fleet-life")[1]
            self.baseline.fit(fleet, rng)

    def predict(self, history, rng):
        if self.baseline:
            return self.baseline.predict(history, rng)
        return history.now / (1 - history.value[-1]) - history.now + self.late


FLEETS = [lines(name, spread) for name, spread in zip("xyz", (20, 30, 40), strict=True)]


def run_with(picky):
    return harness.run(FLEETS, {"picky": picky, "broad": Line(2.0), "late": Line(9.0)}, jobs=0)


def test_declining_a_dataset_is_the_same_overall_as_giving_the_baselines_answers(caveats):
    declined, copied = (
        harness.score(run_with(Line(1.0, **{k: "z"}))) for k in ("declines", "copies")
    )
    columns = [
        "algorithm",
        "rank",
        "win_rate",
        "win_rate_low",
        "relative_crps",
        "skill",
        "ra_median",
    ]
    pd.testing.assert_frame_equal(
        declined.leaderboard[columns], copied.leaderboard[columns], rtol=0.02
    )
    row = declined.leaderboard.set_index("algorithm").loc["picky"]
    assert (row.datasets, row.filled_in) == (2, 1) and row.win_rate < 1
    assert "picky took part in only 2 of 3 datasets, and counts as fleet-life" in caveats(declined)
    on_z = declined.datasets[declined.datasets.dataset == "z"]
    assert on_z[["algorithm", "win_rate"]].values.tolist() == [["broad", 1], ["late", 0]]


def test_with_no_baseline_a_declined_dataset_is_silence_and_other_rankings_leave_it_out():
    run = run_with(Line(1.0, declines="z"))
    for name in "xyz":
        run = run.without(name, "fleet-life")
    run = replace(run, algorithms={n: a for n, a in run.algorithms.items() if n != "fleet-life"})
    row = harness.score(run).leaderboard.set_index("algorithm").loc["picky"]
    assert (row.win_rate, row.answered) == pytest.approx((2 / 3, 2 / 3))
    other = harness.score(run, rank_by="crps").leaderboard.iloc[0]
    assert (other.algorithm, other.win_rate, other.filled_in) == ("picky", 1, 0)


def test_an_entry_in_under_half_of_the_datasets_has_no_rank():
    run = harness.run(FLEETS, {"picky": Line(declines="yz"), "broad": Line(2.0)}, jobs=0)
    assert harness.score(run).leaderboard["rank"].tolist() == [1, pd.NA]


def test_the_focus_is_the_verdicts_subject_and_only_its_tests_are_corrected_for():
    frame = points({name: error for error, name in enumerate("abcdef", start=1)}, units=8)
    plain, focused = harness.score(frame), harness.score(frame, focus="c")
    assert "too small to separate" in plain.verdict  # 15 pairs need 10 units, and 5 need 8.
    tests = focused.comparisons[focused.comparisons.dataset.isna()]
    own = (tests.algorithm == "c") | (tests.opponent == "c")
    assert list(tests.p_holm[own]) == pytest.approx([5 * 2 / 2**8] * 5)
    assert list(tests.p_holm[~own]) == pytest.approx(holm(tests.p.to_numpy())[~own])
    assert focused.verdict.startswith("c has rank 3 of 6")
    assert "ahead of d, e and f. It is significantly behind a and b" in focused.verdict
    with pytest.raises(harness.InputError, match="Did you mean 'steady'"):
        harness.score(points({"steady": 1, "b": 2}), focus="stedy")
