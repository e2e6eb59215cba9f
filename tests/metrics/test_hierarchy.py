import doctest
import math
from importlib import import_module

import numpy as np
import pytest
from scipy import stats

from harness import InputError, Normal, Samples
from harness import metrics as m

TIME = np.arange(0.0, 100, 10)
TRUE = 100 - TIME


def test_ph_is_the_life_left_at_the_first_entry_or_the_lasting_one():
    error = np.array([30, 20, 4, 9, 9, -5, 0, 0, 1, 1])
    assert m.prognostic_horizon(TIME, TRUE + error, 100) == 80
    assert m.prognostic_horizon(TIME, TRUE + error, 100, ph_entry="lasting") == 50


def test_ph_is_zero_if_no_useful_prediction_enters():
    error = np.array([9] * 9 + [0])
    assert m.prognostic_horizon(TIME, TRUE + error, 100, lead=10) == 10
    assert m.prognostic_horizon(TIME, TRUE + error, 100, lead=10.1) == 0
    assert m.prognostic_horizon(TIME, TRUE + error[::-1], 100, ph_entry="lasting") == 0


def test_ph_needs_beta_of_the_mass():
    std = (
        TRUE / 10
    )  # The band of +-5 holds half the mass from a deviation of 7.41, and 90% from 3.04.
    assert m.prognostic_horizon(TIME, Normal(TRUE, std), 100, beta=0.5) == 70
    assert m.prognostic_horizon(TIME, Normal(TRUE, std), 100, beta=0.9) == 30


@pytest.mark.parametrize("scale", [1, 0.1, 1 / 3, 3600])
def test_the_edges_of_the_cone_and_beta_count_as_inside(scale):
    time, eol = TIME * scale, 100 * scale
    for factor, inside in ((1.2, True), (0.8, True), (1.2001, False), (0.7999, False)):
        assert m.alpha_lambda(time, TRUE * scale * factor, eol) is inside
    half = Samples(np.column_stack([TRUE, 3 * TRUE]) * scale)
    assert m.alpha_lambda(time, half, eol, beta=0.5)
    assert not m.alpha_lambda(time, half, eol, beta=0.51)


@pytest.mark.parametrize(
    ("lam", "match", "used"),
    [
        (0.53, "nearest", 50),
        (0.57, "nearest", 60),
        (0.55, "nearest", 50),
        (0.51, "next", 60),
        (0.5, "next", 50),
        (0.59, "previous", 50),
        (1.0, "next", 90),
        (0.0, "previous", 0),
    ],
)
def test_lambda_matching_picks_the_stated_time_with_its_own_true_rul(lam, match, used):
    ra = m.relative_accuracy(TIME, TRUE + 1, 100, lam, lambda_match=match)
    assert ra == pytest.approx(1 - 1 / (100 - used))


def test_ra_uses_the_rul_and_is_not_clipped():
    assert m.relative_accuracy([90], [20], 100) == 0
    assert m.cumulative_relative_accuracy([90], [20], 100) == 0
    assert m.relative_accuracy([90], [45], 100) == -2.5


def test_the_point_is_the_median_unless_the_mean_is_asked_for():
    skewed = [Samples([10, 10, 25])]
    assert m.relative_accuracy([90], skewed, 100) == 1
    assert m.relative_accuracy([90], skewed, 100, location="mean") == pytest.approx(0.5)


def test_cra_averages_up_to_lambda_with_normalised_weights():
    time, rul = [50, 0, 75], [45, 50, 0]  # RA 0.9, 0.5 and 0, not in time order.
    assert m.cumulative_relative_accuracy(time, rul, 100) == pytest.approx(0.7)
    assert m.cumulative_relative_accuracy(time, rul, 100, weights=[3, 1, 9]) == pytest.approx(0.8)
    weighted = m.cumulative_relative_accuracy(time, rul, 100, cra_weights="inverse-rul")
    assert weighted == pytest.approx((2 * 0.9 + 0.5) / 3)


def test_the_centroid_gives_the_known_small_case():
    point = m.centroid([0, 1, 2], [4, 2, 1], end=3)
    assert point == pytest.approx((1.071429, 1.5), abs=1e-6)
    assert math.hypot(*point) == pytest.approx(1.843355, abs=1e-6)
    raw = m.convergence([10, 11, 12], [7, 4, 2], 13, convergence_of="error", raw_time=True)
    assert raw == pytest.approx(1.843355, abs=1e-6)


def test_a_constant_relative_error_has_its_centroid_half_way():
    for lead in (0, 25):
        assert m.convergence(TIME, 1.4 * TRUE, 100, lead=lead) == pytest.approx(
            math.hypot(0.5, 0.2)
        )
    spread = Normal(TRUE, 0.4 * TRUE / (2 * stats.norm.ppf(0.75)))
    of_spread = m.convergence(TIME, spread, 100, convergence_of="spread")
    assert of_spread == pytest.approx(math.hypot(0.5, 0.2))


def test_convergence_is_zero_where_the_area_is():
    assert m.convergence(TIME / 3, TRUE / 3, 100 / 3) == 0
    assert m.convergence([90], [30], 100, lead=10) == 0


def test_the_tightest_alpha_has_its_closed_form_and_passes():
    assert m.tightest_alpha(TIME, 1.13 * TRUE, 100) == pytest.approx(0.13)
    rul = Normal(TRUE, 10)
    alpha = m.tightest_alpha(TIME, rul, 100, beta=0.9)
    assert alpha == pytest.approx(10 * stats.norm.ppf(0.95) / 50)
    assert m.alpha_lambda(TIME, rul, 100, alpha=alpha + 1e-8, beta=0.9)
    assert not m.alpha_lambda(TIME, rul, 100, alpha=alpha - 1e-6, beta=0.9)


def test_the_precision_bound_shrinks_towards_the_end_of_life():
    rul = Normal(TRUE, 10 / (2 * stats.norm.ppf(0.75)))  # An IQR of 10.
    assert m.alpha_lambda_precision(TIME, rul, 100, lam=0.5)  # The bound is 11 here
    assert not m.alpha_lambda_precision(TIME, rul, 100, lam=0.6)  # and 9.2 here.


def test_silence_fails_the_gates_and_scores_as_the_worst_point():
    assert m.prognostic_horizon([50], [np.nan], 100) == 0
    assert not m.alpha_lambda([50], [None], 100)
    for rul in (np.nan, np.inf, 1e9, -1e9):  # The horizon is 300, so the worst error is 250.
        assert m.relative_accuracy([50], [rul], 100) == -4


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: m.alpha_lambda(TIME, TRUE, 100, alpha=20), "alpha must be"),
        (lambda: m.alpha_lambda(TIME, TRUE[1:], 100), "10 times but 9"),
        (lambda: m.relative_accuracy([1, 1], [2, 2], 100), "repeat"),
        (lambda: m.relative_accuracy([100], [2], 100), "before the end of life"),
        (lambda: m.relative_accuracy([1], [2], 100, led=1), "Did you mean 'lead'"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_alpha_lambda_and_ph_agree_with_progpy_under_its_conventions():
    from progpy.predictors import ToEPredictionProfile
    from progpy.uncertain_data import UnweightedSamples

    rng, verdicts, horizons = np.random.default_rng(0), set(), set()
    for _ in range(30):
        rul = TRUE[:, None] * rng.normal(rng.normal(1, 0.15, (10, 1)), 0.1, (10, 40))
        alpha, beta, lam = rng.uniform(0.1, 0.3), rng.uniform(0.3, 0.8), rng.uniform(0, 0.9)
        profile = ToEPredictionProfile()
        for time, row in zip(TIME, rul, strict=True):
            profile.add_prediction(time, UnweightedSamples([{"eol": time + x} for x in row]))

        def in_band(left, true, beta=beta):
            share = left.percentage_in_bounds([true["eol"] - 5, true["eol"] + 5])
            return {"eol": share["eol"] >= beta}

        verdict = m.alpha_lambda(TIME, Samples(rul), 100, alpha, beta, lam, lambda_match="next")
        horizon = m.prognostic_horizon(TIME, Samples(rul), 100, beta=beta)
        assert verdict == profile.alpha_lambda({"eol": 100}, 100 * lam, alpha, beta)["eol"]
        assert horizon == (profile.prognostic_horizon(in_band, {"eol": 100})["eol"] or 0)
        verdicts.add(verdict)
        horizons.add(horizon)
    assert len(verdicts) == 2 and len(horizons) > 4


def test_the_examples_in_the_docstrings_hold():
    result = doctest.testmod(import_module("harness.metrics.hierarchy"))
    assert result.attempted >= 3 and not result.failed
