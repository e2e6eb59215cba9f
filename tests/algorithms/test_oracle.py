from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from harness import History, NotApplicable, load_dataset
from harness.algorithms.oracle import Oracle

SIEGMUND = 0.5826  # -zeta(1/2) / sqrt(2 pi): how far, in sigmas of a step, looks shift a barrier.


def law(gap, drift=1.0, sigma=2.0, interval=1.0, direction=1, now=0.0):
    facts = {"wiener_drift": drift, "wiener_sigma": sigma, "wiener_interval": interval}
    oracle, rng = Oracle(), np.random.default_rng(0)
    oracle.fit(replace(load_dataset("synthetic-wiener:units=1"), facts=facts), rng)
    return oracle.predict(History([0.0], [-direction * gap], now, 0.0, direction, 1e4), rng)


@pytest.mark.parametrize(("gap", "interval"), [(80, 1.0), (30, 1.0), (10, 0.25)])
def test_the_law_is_scipys_inverse_gaussian_with_the_barrier_moved_for_discrete_looks(
    gap, interval
):
    barrier = gap + SIEGMUND * 2 * np.sqrt(interval)
    shape = (barrier / 2) ** 2
    passage = stats.invgauss(barrier / shape, scale=shape)
    # The mean overshoot also holds a quarter of a step's drift, where rounding up to the next
    # look would add a half: so the continuous law is read a quarter of a step later.
    times = interval * np.arange(1, 3 * gap / interval)
    ours = law(gap, interval=interval)
    assert [ours.cdf(time) for time in times] == pytest.approx(
        passage.cdf(times + interval / 4), abs=0.003
    )


def test_the_first_two_steps_match_the_normal_distribution():
    ours = law(1.5)
    both_below = stats.multivariate_normal([1, 2], [[4, 4], [4, 8]]).cdf([1.5, 1.5])
    assert ours.cdf(1) == pytest.approx(stats.norm(1, 2).sf(1.5), abs=1e-8)
    assert ours.cdf(2) == pytest.approx(1 - both_below, abs=1e-4)


@pytest.mark.parametrize("gap", [2.0, 25.0])
def test_the_law_matches_simulated_lives(gap):
    paths = np.random.default_rng(1).normal(1, 2, (40_000, 100)).cumsum(axis=1)
    failed = np.maximum.accumulate(paths >= gap, axis=1).mean(axis=0)
    ours = law(gap)
    bound = 1.63 / np.sqrt(len(paths))  # Kolmogorov's at 1%.
    assert [ours.cdf(step) for step in range(1, 101)] == pytest.approx(failed, abs=bound)


def test_the_oracle_is_calibrated_on_the_wiener_fleet():
    fleet, oracle = load_dataset("synthetic-wiener:units=600"), Oracle()
    rng = np.random.default_rng(0)
    oracle.fit(fleet, rng)
    levels = []
    for unit in fleet:
        ours, rul = oracle.predict(fleet.history(unit, 40), rng), unit.eol - 40
        levels.append(rng.uniform(ours.cdf(rul - 0.5), ours.cdf(rul)))
    assert stats.kstest(levels, "uniform").pvalue > 0.01


def test_a_falling_value_has_the_same_law_and_time_since_the_last_look_counts():
    assert law(30, direction=-1).cdf(25) == law(30).cdf(25)
    assert law(30, now=0.5).cdf(24.5) == pytest.approx(law(30).cdf(25))


def test_the_oracle_is_a_reference_and_declines_a_fleet_with_no_known_law():
    assert Oracle.reference
    with pytest.raises(NotApplicable, match="synthetic-wiener"):
        Oracle().fit(load_dataset("synthetic-fade:units=2"), np.random.default_rng(0))
