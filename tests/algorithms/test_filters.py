"""The Kalman, unscented and particle filters against exact posteriors and filterpy."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy import kalman as filterpy
from scipy.linalg import expm

import harness
from harness import Distribution, NotApplicable
from harness.algorithms.particle_filter import Cloud
from harness.algorithms.particle_filter_eod import ParticleFilterEod
from harness.algorithms.parts.degradation import CURVES, fit_curve
from harness.algorithms.parts.kalman import KalmanFilter, Noise
from harness.algorithms.parts.likelihood import fisher_scoring
from harness.algorithms.parts.particles import Particles, systematic
from harness.algorithms.parts.state_space import StateSpace
from harness.algorithms.parts.tracks import Track
from harness.algorithms.parts.unscented import SPREAD, UnscentedFilter

LINEAR = CURVES["linear"]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_one_kalman_step_with_unit_variances_gives_two_thirds():
    ours = KalmanFilter(Noise(reading=1.0, level=1.0, rate=0.0, acceleration=0.0))
    ours.mean, ours.spread = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    ours.update(1.0, 1.0)
    assert (ours.mean[0], ours.spread[0]) == pytest.approx((2 / 3, 2 / 3))


def test_one_unscented_step_with_unit_variances_gives_two_thirds():
    still = np.array([0.0, 50.0])  # A time scale of exp(50): the identity model.
    ours = UnscentedFilter(LINEAR, still, np.eye(2), np.eye(2))
    ours.update(1.0, 1.0, 1.0)
    assert (ours.mean[0], ours.covariance[0, 0]) == pytest.approx((2 / 3, 2 / 3))


def test_one_particle_step_on_a_standard_prior_gives_half_and_half(rng):
    cloud = Particles(rng.standard_normal((1, 100_000)))
    cloud.weigh(lambda states: -((1 - states[0]) ** 2) / 2, rng)
    mean = cloud.weights @ cloud.states[0]
    variance = cloud.weights @ (cloud.states[0] - mean) ** 2
    assert (mean, variance) == pytest.approx((0.5, 0.5), abs=0.01)


def test_kalman_equals_filterpy_at_uneven_times(rng):
    ours = KalmanFilter(Noise(1e-4, 1e-3, 0.2, 3.0, 1.0))
    peer = filterpy.KalmanFilter(3, 1)
    peer.x, peer.P = ours.estimate().mean, ours.estimate().covariance
    peer.H, peer.R = np.eye(1, 3), np.array([[1e-4]])
    drift = np.eye(3, k=1)
    van_loan = np.block([[-drift, np.diag([1e-3, 0.2, 3.0])], [np.zeros((3, 3)), drift.T]])
    for time in rng.uniform(0.001, 0.1, 30).cumsum():
        blocks, reading = expm(van_loan * (time - ours.time)), 1 - time**2 + rng.normal(0, 0.01)
        peer.F, peer.Q = blocks[3:, 3:].T, blocks[3:, 3:].T @ blocks[:3, 3:]
        peer.predict()
        peer.update(reading)
        ours.update(time, reading)
    assert ours.estimate().mean == pytest.approx(peer.x)
    assert ours.estimate().covariance == pytest.approx(peer.P)


def test_kalman_learns_the_noise_that_made_the_fleet(rng):
    time = np.linspace(0, 1, 48)
    walks = rng.normal(0, np.sqrt(0.02 / 47), (32, 48)).cumsum(axis=1)
    tracks = [Track(time, 1 - time + w + rng.normal(0, 0.02, 48), 1, 3) for w in walks]
    noise = KalmanFilter.learn(tracks).noise
    assert (noise.reading, noise.level) == pytest.approx((0.02**2, 0.02), rel=0.25)


def test_learning_survives_information_so_large_that_it_swallows_the_prior():
    def evidence(x):
        miss = x.sum() - 1
        return -1e20 * miss**2 / 2, np.full(2, -1e20 * miss), np.full((2, 2), 1e20)

    assert fisher_scoring(evidence, np.zeros(2), np.zeros(2)).sum() == pytest.approx(1)


def test_unscented_equals_filterpy_on_an_exponential_curve(rng):
    curve, process = CURVES["exponential"], np.diag([1e-4, 1e-3, 1e-2])
    ours = UnscentedFilter(curve, np.array([1, 0, 2.0]), np.diag([0.01, 0.04, 0.5]), process)

    def move(x, dt, start):
        lost = np.diff(np.expm1(x[2] * np.array([start, start + dt]) / np.exp(x[1])))[0]
        return x - [lost / np.expm1(x[2]), 0, 0]

    points = filterpy.MerweScaledSigmaPoints(3, alpha=np.sqrt(SPREAD / 3), beta=2, kappa=0)
    peer = filterpy.UnscentedKalmanFilter(3, 1, dt=0.05, hx=lambda x: x[:1], fx=move, points=points)
    peer.x, peer.P, peer.Q, peer.R = ours.mean, ours.covariance, process * 0.05, np.eye(1) * 1e-4
    for time in np.arange(1, 15) * 0.05:
        reading = 1 - np.expm1(2.5 * time) / np.expm1(2.5) + rng.normal(0, 0.01)
        peer.predict(start=time - 0.05)
        peer.sigmas_f = points.sigma_points(peer.x, peer.P)  # As filterpy does itself from 2.0 on.
        peer.update(reading)
        ours.update(time, reading, 1e-4)
    assert ours.mean == pytest.approx(peer.x, abs=1e-6)
    assert ours.covariance == pytest.approx(peer.P, abs=1e-6)


def linear_space(diffusion=1e-3):
    prior = np.array([[0.01, 0.005], [0.005, 0.09]])
    return StateSpace(LINEAR, np.array([[1.0, 0.0]]), prior[None], np.diag([diffusion, 0]), 4e-4)


def test_the_cloud_matches_the_posterior_by_quadrature(rng):
    space, time = linear_space(), np.linspace(0.05, 0.6, 12)
    readings = 1.05 - 1.3 * time + rng.normal(0, 0.02, 12)
    cloud = Cloud(space, 0, 20_000, rng)
    for reading in zip(time, readings, strict=True):
        cloud.update(*reading, 4e-4, rng)
    drawn = cloud.sample(20_000, rng)[:, 1]

    # Given the log life the readings are jointly Gaussian.
    grid = np.linspace(-1, 1, 2001)
    misses = readings - (1 + 0.005 / 0.09 * grid[:, None] - np.outer(np.exp(-grid), time))
    covariance = 0.01 - 0.005**2 / 0.09 + 1e-3 * np.minimum.outer(time, time) + 4e-4 * np.eye(12)
    density = np.exp(-(np.vecdot(misses @ np.linalg.inv(covariance), misses) + grid**2 / 0.09) / 2)
    mean = np.average(grid, weights=density)
    std = np.sqrt(np.average((grid - mean) ** 2, weights=density))
    assert drawn.mean() == pytest.approx(mean, abs=0.1 * std)
    assert drawn.std() == pytest.approx(std, rel=0.05)


@pytest.mark.parametrize("kind", ["unscented", "particle"])
def test_a_lasting_step_moves_the_margin_and_not_the_pace(kind, rng):
    space = linear_space(diffusion=1e-6)
    unscented = UnscentedFilter(LINEAR, space.means[0], space.covariances[0], space.process)
    cloud = Cloud(space, 0, 1000, rng)
    for time in np.linspace(0.02, 0.6, 30):
        reading = (time, 1 - time - 0.2 * (time > 0.5), 1e-6)
        unscented.update(*reading)
        cloud.update(*reading, rng)
    state = unscented.mean if kind == "unscented" else cloud.states @ cloud.weights
    assert state == pytest.approx([0.2, 0.0], abs=0.02)


def test_systematic_resampling_is_within_one_of_the_expected_counts(rng):
    weights = np.array([0.1, 0.2, 0.0, 0.3, 0.4])
    for _ in range(50):
        assert abs(np.bincount(systematic(weights, 33, rng)) - 33 * weights).max() < 1


def test_mild_evidence_does_not_resample(rng):
    states = rng.standard_normal((1, 500))
    cloud = Particles(states.copy())
    cloud.weigh(lambda x: -(x[0] ** 2) / 20, rng)
    assert (cloud.states == states).all() and np.ptp(cloud.weights) > 0


def test_sharp_evidence_neither_underflows_nor_impoverishes(rng):
    cloud = Particles(rng.standard_normal((1, 1000)))
    cloud.weigh(lambda x: -1e6 - ((x[0] - 2) / 0.005) ** 2 / 2, rng)
    cloud.resample(rng)
    assert len(np.unique(cloud.states)) == 1000
    assert cloud.states.mean() == pytest.approx(2, abs=0.002)
    assert cloud.states.std() == pytest.approx(0.005, rel=0.3)


AGE = np.linspace(0.01, 1, 100)
SHAPES = {
    "linear": (AGE, []),
    "exponential": (np.expm1(4 * AGE) / np.expm1(4), [4]),
    "power-law": (AGE**0.5, [np.log(0.5)]),
    "double-exponential": (
        (np.expm1(-3 * AGE) / np.expm1(-3) + np.expm1(9 * AGE) / np.expm1(9)) / 2,
        [0, -3, 9],
    ),
}


@pytest.mark.parametrize("model", SHAPES)
def test_the_model_that_made_a_fleet_is_chosen_and_its_parameters_found(model, rng):
    lost, shape = SHAPES[model]
    lives = (0.8, 0.9, 1.0, 1.1, 1.2)
    tracks = [Track(AGE * x, 1 - lost + rng.normal(0, 0.002, 100), x, 3, True) for x in lives]
    assert StateSpace.learn(list(CURVES.values()), tracks).curve is CURVES[model]
    expected = np.array([[1, np.log(life), *shape] for life in lives])
    assert fit_curve(CURVES[model], tracks).states == pytest.approx(expected, rel=0.06, abs=0.03)


def scored(dataset, algorithm, **options):
    run = harness.run(dataset, algorithm, jobs=0, **options)
    assert run.failures.empty and run.forecasts.answered.all()
    rows = run.predictions.merge(run.units, how="left")
    truth = rows.eol - rows.time
    level = run.forecasts.evaluate(Distribution.cdf, truth)
    crps = run.forecasts.evaluate(lambda d, y: d.crps(y, 3 * rows.eol.max()), truth)
    rows = rows.assign(crps=crps, covered=abs(level - 0.5) <= 0.45)
    return rows.groupby("algorithm")[["crps", "covered"]].mean()


def test_on_wiener_paths_the_filters_are_calibrated_and_near_the_true_law():
    names = ["kalman-mc", "ukf", "particle-filter"]
    scores = scored("synthetic-wiener", [*names, "oracle"], folds=2, step=25)
    assert scores.covered[names].between(0.8, 0.97).all()
    assert (scores.crps[names] / scores.crps["oracle"]).between(0.95, 1.5).all()


@pytest.mark.parametrize("dataset", ["synthetic-eod", "nasa-eod"])
def test_end_of_discharge_is_foreseen_far_better_than_by_the_fleets_lives(dataset, request):
    folder = request.getfixturevalue("data_dir") if dataset == "nasa-eod" else None
    scores = scored(dataset, "particle-filter-eod", folds=2, step=600, data_dir=folder)
    assert scores.crps["particle-filter-eod"] < scores.crps["fleet-life"] / 2
    assert scores.covered["particle-filter-eod"] > 0.75


@pytest.mark.parametrize("change", [{"value_name": "capacity"}, {"direction": 1}])
def test_end_of_discharge_does_not_apply_to_other_values(change, rng):
    with pytest.raises(NotApplicable, match="voltage"):
        ParticleFilterEod().fit(replace(harness.load_dataset("synthetic-eod"), **change), rng)


def test_where_the_model_fits_the_unscented_transform_agrees_with_monte_carlo():
    names = ["ukf", "ukf:propagation=unscented"]
    scores = scored("synthetic-wiener", names, folds=2, step=25)
    assert scores.crps[names[1]] == pytest.approx(scores.crps[names[0]], rel=0.1)
    assert 0.8 < scores.covered[names[1]] < 0.98


def test_the_unscented_life_on_a_line_has_the_lognormal_moments():
    space = StateSpace(LINEAR, np.zeros((1, 2)), np.eye(2)[None], np.zeros((2, 2)), 0.0)
    track = Track(np.array([-0.1, 0.0]), np.ones(2), now=0.0, horizon=5.0)
    estimate = np.array([[0.5, 0.0]]), np.diag([0, 0.1**2])[None]
    (mean,), (std,) = space._unscented(*estimate, np.zeros(1), [track])
    assert mean == pytest.approx(0.5 * np.exp(0.1**2 / 2), rel=1e-3)
    assert std == pytest.approx(mean * np.sqrt(np.expm1(0.1**2)), rel=0.01)
