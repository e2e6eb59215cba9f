"""The plain functions give the right value or one clear message, never a plausible wrong one."""

import numpy as np
import pytest
from scipy import stats

from harness import InputError, Mixture, Normal, Samples, metrics

NAN = np.nan
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("far", "std"), [(1e30, 1), (1e308, 1), (1e308, 1e300), (np.inf, 0)])
def test_a_far_component_does_not_blur_a_mixtures_median(far, std):
    median = Mixture([10, far], [1, std], [0.7, 0.3]).median()
    assert median == pytest.approx(stats.norm.ppf(5 / 7, 10), abs=1e-9)


def test_a_sample_too_large_to_square_is_fitted_as_infinite():
    fit = metrics.fit_gaussian([1, 3, 1e308, 1e308])
    np.testing.assert_allclose([fit.means, fit.weights], [[2, np.inf], [0.5, 0.5]])


def test_the_hierarchy_functions_approximate_when_asked():
    samples = Samples([[4, 4, 4, 20]])  # The median is 4, the mean 8.
    assert metrics.relative_accuracy([2], samples, 10) == 0.5
    assert metrics.relative_accuracy([2], samples, 10, approximate=1) == 1


def test_ph_alpha_is_accepted_under_its_name_in_score():
    assert metrics.prognostic_horizon([10], [98], 100, ph_alpha=0.1) == 90


def test_nan_among_distributions_is_no_answer():
    assert metrics.prognostic_horizon([1, 2], [NAN, Normal(7, 0.1)], 9) == 7


def test_an_unknown_outcome_is_skipped():
    assert metrics.coverage([1, 1], [5, 5], [3, NAN]) == 1
    assert metrics.roc_area([0.1, 0.9, 0.05], [0, 1, NAN]) == 1


def test_the_pit_of_points_is_zero_or_one():
    assert list(metrics.pit([5, 5], [4, 6])) == [0, 1]


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (metrics.pit, (Normal(1, 1), NAN), "NaN"),
        (metrics.crps, (Normal([1, 2], 1), [1, 2, 3]), "one for each prediction"),
        (metrics.crps, (1, 2, NAN), "horizon"),
        (metrics.q_test, ([[0.1, 0.2], [0.3, 0.4]],), "one row"),
        (metrics.ks_test, ([[0.1, 0.2], [0.3, 0.4]],), "one row"),
        (metrics.berkowitz_test, ([[0.1, 0.2], [0.3, 0.4]],), "one row"),
        (metrics.q_critical_value, (np.inf,), "whole number"),
        (metrics.interval_score, (5, 1, 3), "low end"),
        (metrics.scale_independent_error, ([1], [2], -1), "more than 0"),
        (metrics.timeliness, ([1], [2], 0, 1), "more than 0"),
        (metrics.false_positives, ([1], [2], -1), "0 or more"),
        (metrics.brier_score, ([50], [1]), "between 0 and 1"),
        (metrics.brier_score, ([0.5], [7]), "0 or 1"),
        (metrics.best_fixed_age, ([5, NAN], 10, 1), "finite"),
        (metrics.cost_rate, ([5, NAN], [1, 0], 10, 1), "NaN"),
        (metrics.sensitivity, ([1, 2], [1, 2, 3, 4]), "2 inputs but 4"),
        (metrics.centroid, ([0, 1], [1, np.inf], 2), "finite"),
        (metrics.prognostic_horizon, ([-5], [4], -1), "above 0"),
        (metrics.prognostic_horizon, ([1, 2], [8, 7], [9, 9]), "one finite number"),
        (metrics.prognostic_horizon, ([1], ["soon"], 9), "numbers"),
        (metrics.prognostic_horizon, ([1, 2], [Normal([8, 7], 1), 3], 9), "one prediction"),
    ],
)
def test_bad_arguments_get_a_message(function, arguments, message):
    with pytest.raises(InputError, match=message):
        function(*arguments)
