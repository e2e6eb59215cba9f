import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from harness import Fleet, HealthIndex, InputError, Protocol, Unit, end_of_life
from harness.replay.folds import prediction_times, split, with_grid, with_predictions


def unit(name, life=100.0, failed=True, first=1.0):
    time = np.linspace(first, life, 100)
    return Unit(str(name), time, 1 - time / life, life if failed else None, {"x": time})


def fleet_of(count, **protocol):
    return Fleet([unit(number) for number in range(count)], 0.0, protocol=Protocol(**protocol))


def groups(folds):
    return [{unit.name for unit in fold.test} for fold in folds]


@given(st.integers(1, 40), st.integers(0, 2**40))
def test_each_unit_is_tested_once_by_a_model_that_never_saw_it(count, seed):
    folds = split(fleet_of(count), seed)
    assert len(folds) == (count if count < 10 else 5)
    assert sorted(int(unit.name) for fold in folds for unit in fold.test) == list(range(count))
    assert np.ptp([len(fold.test) for fold in folds]) <= 1
    for fold, tested in zip(folds, groups(folds), strict=True):
        assert {unit.name for unit in fold.train} == set(map(str, range(count))) - tested


def test_folds_follow_the_seed_and_not_the_order_of_the_units():
    fleet = fleet_of(20)
    assert groups(split(fleet, 0)) == groups(split(replace(fleet, units=fleet.units[::-1]), 0))
    assert groups(split(fleet, 0)) != groups(split(fleet, 1))


def test_a_running_unit_is_held_out_like_any_other_and_predicted_up_to_its_last_reading():
    fleet = Fleet([unit("a"), unit("b"), unit("c", failed=False)], 0.0, protocol=Protocol(50, 25))
    folds = {fold.test[0].name: fold for fold in split(fleet, 0)}
    assert [unit.name for unit in folds["c"].train] == ["a", "b"]
    assert [list(folds[u.name].times(u)) for u in fleet] == [[50, 75], [50, 75], [50, 75, 100]]


@given(st.lists(st.sampled_from([None, *"abcdefghijkl"]), min_size=2, max_size=40))
def test_a_group_stays_on_one_side_of_each_fold_unless_it_is_the_only_one(labels):
    units = [replace(unit(number), group=label) for number, label in enumerate(labels)]
    folds = split(Fleet(units, 0.0), 0)
    assert sorted(int(u.name) for fold in folds for u in fold.test) == list(range(len(units)))
    if len(set(labels)) == 1:
        assert groups(folds) == groups(split(fleet_of(len(labels)), 0))
    else:
        for fold in folds:
            assert not {u.group for u in fold.test} & {u.group for u in fold.train} - {None}


def test_a_fixed_split_through_a_group_gets_a_warning(caplog):
    units = [replace(unit(name), group=name[0]) for name in ("a1", "a2", "b1")]
    split(Fleet(units, 0.0, protocol=Protocol(test_units=("a1",))), 0)
    assert "group 'a' in both the training and the test set" in caplog.text


def test_the_automatic_grid_tells_fit_nothing_of_the_test_unit():
    def tested(life, **protocol):
        fleet = Fleet([unit("a"), unit("b", life)], 0.0, protocol=Protocol(**protocol))
        return next(fold for fold in split(with_grid(fleet), 0) if fold.test[0].name == "b")

    short, long = tested(100), tested(5000)
    assert short.protocol.step != long.protocol.step
    assert short.train.protocol == long.train.protocol and long.train.protocol.step == 5
    assert tested(5000, step=7).train.protocol.step == 7


def test_a_published_split_replaces_the_folds():
    (fold,) = split(fleet_of(12, test_units=("3", "4")), 0)
    assert groups([fold]) == [{"3", "4"}] and len(fold.train) == 10


def test_a_health_index_is_learnt_on_the_training_units_alone():
    class Remembers(HealthIndex):
        threshold, direction = 1.0, 1

        def fit(self, fleet):
            self.names = {unit.name for unit in fleet}

        def __call__(self, time, features):
            return features["x"] / 100

    fleet = replace(fleet_of(3), threshold=np.nan, health_index=Remembers())
    for fold in split(fleet, 0):
        assert fold.train.health_index.names == {"0", "1", "2"} - {fold.test[0].name}
        assert fold.train.history(fold.test[0], 50).value[-1] == 0.5


@pytest.mark.parametrize(
    ("record", "times"),
    [
        (unit("a", life=70), [10, 30, 50]),
        (unit("a", life=70.5), [10, 30, 50, 70]),
        (unit("a", life=70, first=25), [30, 50]),
        (unit("a", life=10), []),
    ],
)
def test_times_lie_on_one_grid_while_the_unit_is_seen_and_lives(record, times):
    assert prediction_times(Protocol(start=10, step=20), record).tolist() == times


def test_a_grid_of_tenths_meets_the_observations():
    times = prediction_times(Protocol(start=0.1, step=0.1), unit("a", life=0.8, first=0.1))
    assert times.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_a_missing_grid_gets_round_values_from_the_median_life():
    protocol = with_grid(Fleet([unit("a", 830), unit("b", 970), unit("c", 5000)], 0.0)).protocol
    assert (protocol.start, protocol.step) == (200, 50)


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        (Fleet([unit("a", failed=False)], 0.0), "no unit reaches the threshold"),
        (fleet_of(2, start=100, step=1), "earlier --start"),
        (fleet_of(2, start=1, step=1e-6), "larger step"),
    ],
)
def test_a_fleet_with_nothing_or_too_much_to_predict_is_refused(fleet, message):
    with pytest.raises(InputError, match=message):
        with_predictions(fleet)


@pytest.mark.parametrize(("rule", "eol"), [("first", 2), ("last", 4), ("end", 5)])
@pytest.mark.parametrize("direction", [-1, 1])
def test_each_rule_finds_its_end_of_life(rule, eol, direction):
    value = -direction * np.array([1, 0, 1, -1, -2])
    assert end_of_life([1, 2, 3, 4, 5], value, 0, direction, rule) == eol


def test_a_unit_stays_read_only_after_travelling_to_a_worker():
    copy = pickle.loads(pickle.dumps(unit("a")))
    assert not any(a.flags.writeable for a in (copy.time, copy.value, copy.features["x"]))


@pytest.mark.parametrize(
    ("time", "value"), [([], []), ([1, 1], [1, 2]), ([1, 2], [1]), ([1, 2], [1, np.nan])]
)
def test_a_malformed_unit_is_refused_by_name(time, value):
    with pytest.raises(InputError, match="'cell'"):
        Unit("cell", time, value)
