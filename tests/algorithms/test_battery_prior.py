import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import harness
from harness import Fleet, NotApplicable, Protocol, Unit, registry
from harness.algorithms.battery_prior import BatteryPrior
from harness.algorithms.blend import Blend, own_weight
from harness.algorithms.parts.prior._combination import COMBINATION, Combination, Evidence
from harness.algorithms.parts.prior.network import KNOTS, Networks
from harness.algorithms.parts.prior.shape import Shape
from harness.algorithms.parts.prior.training import WEIGHTS
from harness.data.suites import load_suite

TIME = np.arange(1.0, 1101)
LEVELS = [0.05, 0.5, 0.95]


def cell(life=1000, name="a", seed=0):
    """Slow fade that steepens, and meets 0.8 at `life`."""
    age = TIME / life
    noise = np.random.default_rng(seed).normal(0, 3e-4, len(TIME))
    return Unit(name, TIME, 1 - 0.1 * age - 0.1 * age**4 + noise, life)


def answer(algorithm, unit, now, threshold=0.8, **described):
    fleet = Fleet([], threshold, protocol=Protocol(stop_at=now), **described)
    algorithm.fit(fleet, rng := np.random.default_rng(0))
    return algorithm.predict(fleet.history(unit, now), rng)


@pytest.mark.parametrize("now", [300, 500, 750, 950])
def test_the_interval_holds_a_knee_that_is_still_to_come(now):
    low, middle, high = now + answer(BatteryPrior(), cell(), now).quantile(LEVELS)
    assert now < low < 1000 < high < 4000 and middle == pytest.approx(1000, rel=0.25)


def test_the_size_of_the_cell_and_the_unit_of_time_do_not_matter():
    scaled = Unit("big", TIME * 3600, cell().value * 280e3)
    found = answer(BatteryPrior(), scaled, 500 * 3600, 0.8 * 280e3).quantile(LEVELS) / 3600
    assert found == pytest.approx(answer(BatteryPrior(), cell(), 500).quantile(LEVELS), rel=1e-6)


def test_one_wild_reading_changes_little():
    for row in (0, 3, 250, 499):
        spiked = replace(cell(), value=cell().value + 0.1 * (np.arange(len(TIME)) == row))
        found = answer(BatteryPrior(), spiked, 500).median()
        assert found == pytest.approx(answer(BatteryPrior(), cell(), 500).median(), rel=0.1)


def test_a_shape_in_training_is_what_a_forecast_would_see_then():
    whole = Shape.of(TIME, cell().value, np.array([20, 400])).columns(0.8)
    cut = [Shape.of(TIME[:n], cell().value[:n], np.array([n - 1])).columns(0.8) for n in (21, 401)]
    np.testing.assert_allclose(whole, np.vstack(cut), atol=1e-6)


@pytest.mark.parametrize(
    ("described", "reason"),
    [
        ({"direction": 1}, "rises"),
        ({"value_name": "voltage", "value_unit": "V"}, "is voltage in V"),
        ({"value_name": "thickness"}, "is thickness"),
    ],
)
def test_what_is_not_a_fading_capacity_is_declined(described, reason):
    with pytest.raises(NotApplicable, match=reason):
        answer(BatteryPrior(), cell(), 500, **described)


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (1 + TIME / 2000, "risen"),
        (1 + 0.1 * np.sin(TIME / 10), "scatter"),
        (np.ones(len(TIME)), "not changed"),
        (5 - TIME / 500, "35%"),
    ],
    ids=["rising", "swinging", "flat", "deep"],
)
def test_a_strange_history_gets_a_reason_and_no_guess(value, reason):
    unit, fleet = Unit("odd", TIME, value), Fleet([], 0.8)
    assert answer(BatteryPrior(), unit, 500) is None
    assert reason in BatteryPrior().remark(fleet, fleet.history(unit, 500))
    assert answer(Blend(), unit, 500).quantile(0.01) >= 0


def test_the_networks_learn_the_quantiles_of_a_known_law():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(20_000, 2))
    y = rows[:, 0] + 0.5 * rows[:, 1] + rng.normal(size=len(rows))
    networks = Networks.trained(rows, y, np.ones(len(y)), (1, 500), rng)
    found = networks(np.array([[1.0, -1.0]]))[0, 0]
    assert found[2:-2] == pytest.approx(norm.ppf(KNOTS[2:-2], 0.5), abs=0.15)


@pytest.mark.parametrize("path", [WEIGHTS, COMBINATION], ids=["networks", "combination"])
def test_the_weights_are_small_plain_arrays(path):
    assert path.stat().st_size < 2e6
    with np.load(path, allow_pickle=False) as arrays:
        assert {array.dtype.kind for array in arrays.values()} == {"f"}


def test_it_declares_every_dataset_of_the_mid_test_suite():
    used = {name.partition("@")[0] for name in load_suite("mid-test").datasets}
    assert used <= set(Blend().trained_on) <= set(registry.available("dataset"))


def test_the_blend_moves_to_the_fleets_own_model_in_small_steps():
    weights = [
        own_weight(Fleet([Unit(str(i), [1], [1], 1 if i < n else None) for i in range(60)], 0.8))
        for n in range(61)
    ]
    assert weights[0] == 0 and weights[50] == 1
    assert min(np.diff(weights)) >= 0 and max(np.diff(weights)) < 0.15


def test_cells_that_are_further_along_correct_the_forecast_before_any_has_failed():
    def fading(life, name, knee=0.0):
        age, noise = TIME[:500] / life, np.random.default_rng(life).normal(0, 3e-4, 500)
        return Unit(name, TIME[:500], 1 - 0.2 * ((1 - knee) * age + knee * age**8) + noise)

    def forecast(knee):
        peers = [fading(520 + 10 * n, f"fast{n}", knee) for n in range(10)]
        fleet = Fleet(peers, 0.8, protocol=Protocol(stop_at=500))
        (blend := Blend()).fit(fleet, rng := np.random.default_rng(0))
        return 500 + blend.predict(fleet.history(fading(1500, "slow"), 500), rng).median()

    # Peers with this knee fail at 60% of the life that it would give.
    assert 1.1 * forecast(knee=0.4) < forecast(knee=0) < 1500


def test_the_combination_learns_whom_to_trust_and_how_far():
    rng = np.random.default_rng(0)
    y, side = rng.normal(size=4000), rng.choice([-1.0, 1.0], 4000)
    # The first member is the better one on one side, and the second on the other.
    members = y[:, None] + rng.normal(size=(4000, 2)) * np.where(np.c_[side, -side] > 0, 0.2, 2.0)
    shape, situation = np.tile(norm.ppf(KNOTS), (4000, 1)), np.c_[np.ones(4000), side]
    evidence = Evidence(members, situation, shape, 0 * y)
    knots = Combination.fitted(evidence, y, np.ones(4000))(evidence)
    assert np.std(knots[:, 6] - y) < 0.22
    assert np.mean((knots[:, 2] < y) & (y < knots[:, 10])) == pytest.approx(0.9, abs=0.03)


def test_alone_and_with_no_failure_the_blend_is_the_prior():
    ours, priors = (answer(a, cell(), 500).quantile(LEVELS) for a in (Blend(), BatteryPrior()))
    assert ours.tolist() == priors.tolist()


@pytest.mark.parametrize("power", [0.6, 1, 2, 5])
def test_the_trend_of_a_rising_signal_holds_any_usual_bend(power):
    wear = (TIME / 1000) ** power + np.random.default_rng(0).normal(0, 0.003, len(TIME))
    low, high = answer(Blend(), Unit("a", TIME, wear), 500, 1.0, direction=1).quantile([0.05, 0.95])
    assert 0 < low < 500 < high < 10_000


def test_the_blend_declines_whole_lives_and_so_costs_nothing_there():
    fleet = Fleet([cell(900, "a"), cell(1000, "b")], 0.8)
    assert "--stop-at" in harness.run(fleet, "blend", jobs=0).left_out.reason[0]


def test_a_prior_that_a_release_saved_with_six_estimates_gets_todays_weights():
    released = BatteryPrior()
    released._combination = Combination(np.zeros((11, 6)), np.zeros(11), np.zeros((2, 11)))
    found = answer(pickle.loads(pickle.dumps(released)), cell(), 500)
    assert found.median() == answer(BatteryPrior(), cell(), 500).median()
