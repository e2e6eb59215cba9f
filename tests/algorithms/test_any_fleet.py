"""What every general algorithm must do on any fleet with a threshold."""

import pickle
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import harness
from harness import Fleet, InputError, NotApplicable, Unit, end_of_life, registry
from harness.distributions.forecasts import as_distribution

TRENDING = [
    *("polynomial", "gpr", "neural-net", "rvm"),
    *("kalman-mc", "kalman-ut", "ukf", "particle-filter"),
]
MEASURING = [*TRENDING, "similarity"]
ALL = [*MEASURING, "fleet-life"]
LIFE = 100.0


def unit(life=LIFE, points=100, noise=0.003, uneven=False, seed=0):
    """Falls from 1 to the threshold 0 at `life`, a little faster as it ages."""
    rng = np.random.default_rng([seed, int(life)])
    gaps = rng.exponential(size=points) + 0.01 if uneven else np.ones(points)
    age = 1.05 * gaps.cumsum() / gaps.sum()
    value = 1 - 0.8 * age - 0.2 * age**2 + rng.normal(0, noise, points)
    return Unit(f"unit{life}", age * life, value, end_of_life(age * life, value, 0, -1))


def fleet(lives=(80, 90, 110, 125), **options):
    return Fleet([unit(life, **options) for life in lives], 0.0)


def fitted(name, train):
    algorithm = registry.create("algorithm", name)[1]
    algorithm.fit(train, np.random.default_rng(0))
    return algorithm


def replay(algorithm, train, test, times, seed=1):
    rng = np.random.default_rng(seed)
    return [as_distribution(algorithm.predict(train.history(test, t), rng)) for t in times]


def ends(name, train, test, times=(70, 85)):
    """The median ends of life."""
    answers = replay(fitted(name, train), train, test, times)
    return np.array([answer.median() for answer in answers]) + times


@cache
def plain_ends(name):
    return ends(name, fleet(), unit())


@pytest.mark.parametrize("name", MEASURING)
def test_a_smooth_fade_is_foreseen(name):
    assert plain_ends(name) == pytest.approx(LIFE, abs=6)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("pace", "gain", "level"), [(3600.0, -1e-6, 5.0), (1e-4, 1e7, -3e9)])
def test_units_direction_and_level_do_not_change_the_answer(name, pace, gain, level):
    def moved(u):
        return Unit(u.name, u.time * pace, u.value * gain + level, u.eol * pace)

    train = Fleet([moved(u) for u in fleet()], level, direction=-int(np.sign(gain)))
    found = ends(name, train, moved(unit()), pace * np.array([70, 85])) / pace
    assert found == pytest.approx(plain_ends(name), abs=0.5)


@pytest.mark.parametrize("name", MEASURING)
@pytest.mark.parametrize("origin", [1.7e9, -500.0])
def test_a_clock_that_does_not_start_at_birth_gives_the_same_life(name, origin):
    def moved(u):
        return Unit(u.name, u.time + origin, u.value, u.eol + origin)

    train = Fleet([moved(u) for u in fleet()], 0.0)
    found = ends(name, train, moved(unit()), origin + np.array([70, 85])) - origin
    assert found == pytest.approx(plain_ends(name), abs=3)


@pytest.mark.parametrize("name", MEASURING)
@pytest.mark.parametrize(
    "options", [{"uneven": True}, {"points": 8}, {"points": 5000}, {"noise": 0.0}], ids=str
)
def test_any_sampling_gives_a_sound_answer(name, options):
    # With eight points in all, six have been seen at time 85.
    assert ends(name, fleet(**options), unit(**options), (85,)) == pytest.approx(LIFE, abs=7)


@pytest.mark.parametrize("name", MEASURING)
def test_one_training_unit_is_enough(name):
    assert ends(name, fleet([115]), unit()) == pytest.approx(LIFE, abs=8)


@pytest.mark.parametrize("name", MEASURING)
def test_censored_training_units_are_enough(name):
    cut = [Unit(u.name, u.time[:70], u.value[:70]) for u in fleet()]
    assert ends(name, Fleet(cut, 0.0), unit()) == pytest.approx(LIFE, abs=8)


@pytest.mark.parametrize("name", TRENDING)
def test_with_no_training_units_the_history_is_enough(name):
    assert ends(name, fleet([]), unit(), (20, 70, 85))[1:] == pytest.approx(LIFE, abs=8)


@pytest.mark.parametrize("name", ["similarity", "fleet-life"])
def test_a_fleet_method_with_no_training_units_says_that_it_does_not_apply(name):
    with pytest.raises(NotApplicable, match="training unit"):
        fitted(name, fleet([]))


@pytest.mark.parametrize("name", TRENDING)
def test_a_unit_twice_as_fast_as_the_fleet_is_followed(name):
    assert ends(name, fleet([190, 200, 205, 215]), unit()) == pytest.approx(LIFE, abs=7)


@pytest.mark.parametrize("name", MEASURING)
def test_a_wild_reading_in_the_past_changes_little(name):
    spiked = replace(unit(), value=unit().value + 5.0 * (np.arange(100) == 60))
    assert ends(name, fleet(), spiked) == pytest.approx(plain_ends(name), abs=3)


@pytest.mark.parametrize("name", MEASURING)
def test_time_since_the_last_reading_comes_off_the_remaining_life(name):
    silent = Unit("silent", unit().time[:66], unit().value[:66])
    early, late = ends(name, fleet(), silent, (70, 85))
    assert late == pytest.approx(early, abs=3)


@pytest.mark.parametrize("name", MEASURING)
@pytest.mark.parametrize("lives", [(), (90,)])
def test_odd_histories_get_an_answer_that_is_not_negative(name, lives):
    if name == "similarity" and not lives:
        lives = (90, 100, 110)
    time, train = np.arange(40.0), fleet(lives)
    model = pickle.dumps(fitted(name, train))
    for value in (np.ones(40), 1 + time / 50, 0.5 - time / 20, 1e-9 + 0 * time, 1e4 - time):
        answers = replay(pickle.loads(model), train, Unit("odd", time, value), (0, 5, 39, 5000))
        assert answers[0] is None
        assert all(answer.quantile(0.01) >= 0 for answer in answers[1:])


@pytest.mark.parametrize("name", ALL)
def test_a_pickled_copy_with_the_same_seed_gives_the_same_answers(name):
    train = fleet()
    algorithm = fitted(name, train)
    copy = pickle.loads(pickle.dumps(algorithm))
    first, second = (replay(a, train, unit(), (40, 70))[-1] for a in (algorithm, copy))
    np.testing.assert_equal(first.parameters, second.parameters)


@pytest.mark.parametrize("name", ["kalman-mc", "ukf", "particle-filter"])
def test_a_filter_ends_alike_however_often_it_was_asked(name):
    often = ends(name, fleet(), unit(), np.arange(5.0, 85.5, 0.5))[-1]
    assert often == pytest.approx(plain_ends(name)[-1], abs=1)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("polynomial:degree=0", "degree must be 1 or more"),
        ("polynomial:skip=-1", "skip must be 0 or more"),
        ("gpr:feature=Re+", "a sum such as Re\\+Rct"),
        ("ukf:model=cubic", "auto or one of linear"),
        ("particle-filter:particles=3", "particles must be 20 or more"),
        ("kalman-mc:samples=0", "samples must be 1 or more"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(spec, message):
    with pytest.raises(InputError, match=message):
        registry.create("algorithm", spec)


def test_every_algorithm_answers_on_the_nasa_cells_without_failure(data_dir):
    run = harness.run("nasa", ALL, data_dir=data_dir, jobs=0)
    assert run.failures.empty and run.left_out.empty
    assert run.forecasts.answered.all()
