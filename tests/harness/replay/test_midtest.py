from dataclasses import replace

import numpy as np
import pytest

import harness
from harness import Algorithm, Fleet, InputError, Unit
from harness.data.stops import stopped

LIVES = range(50, 170, 10)


def lines(lives=LIVES):
    time = np.arange(1.0, 200)
    units = [
        Unit(f"u{i:02}", time, 1 - time / life, life, {"heat": time / life})
        for i, life in enumerate(lives)
    ]
    return Fleet(units, 0.0, name="lines")


class Witness(Algorithm):
    """Answers with everything that it was shown."""

    def fit(self, fleet, rng):
        self.seen = [max(u.time[-1] for u in fleet), len(fleet.failed), fleet.horizon]
        self.seen += [sum(u.value.sum() + u.features["heat"].sum() + u.age for u in fleet)]
        self.seen += [fleet.protocol.start or 0, fleet.protocol.step or 0]

    def predict(self, history, rng):
        own = [history.now, history.time[-1], history.horizon, history.value.sum()]
        return harness.Samples(self.seen + own)


class Knows(Algorithm):
    trained_on = ("lines",)

    def predict(self, history, rng):
        return history.value[-1] * history.now / (1 - history.value[-1])


def test_a_run_says_where_the_test_was_stopped(caplog):
    with caplog.at_level("INFO", "harness"):
        harness.run(lines(), Witness, stop_at=75, jobs=0)
    assert "stopped at 75, with 3 failures known and 9 running." in caplog.text


def test_the_units_then_running_are_predicted_once_and_scored_on_their_true_lives():
    class Ten(Algorithm):
        def predict(self, history, rng):
            return 10.0

    run = harness.run(lines(), Ten, stop_at=75, jobs=0)
    assert set(run.predictions.time) == {75}
    scores = harness.score(run)
    assert scores.units.eol.tolist() == list(LIVES)[3:]
    assert scores.datasets.crps[0] == pytest.approx(np.mean([abs(v - 85) for v in LIVES[3:]]))
    assert "as it stood at 75 cycles" in scores.verdict and scores.unscored.empty


def test_nothing_after_the_stop_changes_what_an_algorithm_is_shown(numbers_of):
    def another_future(unit):
        if unit.eol <= 75:
            return unit
        value = np.where(unit.time > 75, 0.5, unit.value)
        return replace(unit, value=value, eol=5 * unit.eol, features={"heat": 1 - value})

    fleets = lines(), replace(lines(), units=[another_future(u) for u in lines()])
    first, second = (
        numbers_of(harness.run(fleet, Witness, stop_at=75, jobs=0), "Witness") for fleet in fleets
    )
    assert first.keys() == second.keys()
    for key, answer in first.items():
        assert answer["values"] == pytest.approx(second[key]["values"])
        assert answer["values"].count(75) == 3 and 3 in answer["values"]


def test_a_failure_between_check_ups_is_known_only_from_the_next():
    unit = Unit("a", [0, 100, 200], [1.0, 0.9, 0.7], 150)
    assert [unit.until(age).eol for age in (120, 180, 200)] == [None, None, 150]
    assert unit.until(-1) is None


@pytest.mark.parametrize(("stop", "age"), [("0%", 45), ("10%", 60), ("25%", 70), ("50%", 100)])
def test_a_share_stops_when_that_many_have_failed(stop, age):
    assert harness.run(lines(), Knows, stop_at=stop, jobs=0).datasets["lines"].stop_at == age


@pytest.mark.parametrize("stop", [0, -1, "soon", "100%", "nan", 500, 0.5])
def test_a_stop_that_leaves_nothing_to_score_is_refused(stop):
    with pytest.raises(InputError, match="--stop-at"):
        harness.run(lines(), Knows, stop_at=stop, jobs=0)


def test_a_suite_names_each_stop_beside_its_dataset(tmp_path):
    names = ["synthetic-fade@25%:units=8", "synthetic-fade@50%:units=8"]
    (tmp_path / "s.toml").write_text(f"datasets = {names}")
    run = harness.run(algorithms="constant", suite=tmp_path / "s.toml", jobs=0)
    assert [sum(map(len, run.datasets[name].folds)) for name in names] == [6, 4]
    with pytest.raises(InputError, match="already has a stopping age"):
        harness.run(names[0], "constant", stop_at=50, jobs=0)


def test_runs_with_different_stops_are_not_merged():
    runs = [harness.run(lines(), {str(age): Knows}, stop_at=age, jobs=0) for age in (71, 72)]
    with pytest.raises(InputError, match="--stop-at"):
        harness.score(runs)


def test_an_algorithm_is_not_ranked_on_what_it_was_trained_on(tmp_path, caveats):
    fleets = [lines(), replace(lines(), name="other")]
    run = harness.run(fleets, [Knows, "fleet-life", "polynomial"], step=40, start=30, jobs=0)
    harness.score(run).save(tmp_path, report=False)
    for scores in (harness.score(run), harness.score(tmp_path)):
        own = scores.datasets[scores.datasets.algorithm == "Knows"].set_index("dataset")
        assert own.reference.to_dict() == {"lines": True, "other": False}
        assert scores.leaderboard.set_index("algorithm").datasets["Knows"] == 1
        assert "Knows is shown but not ranked on lines" in caveats(scores)


def test_an_algorithm_that_was_trained_on_every_dataset_is_a_reference():
    scores = harness.score(harness.run(lines(), [Knows, "fleet-life"], stop_at=75, jobs=0))
    assert list(scores.references.algorithm) == ["Knows"]
    assert list(scores.leaderboard.algorithm) == ["fleet-life"]


def test_datasets_that_share_their_units_keep_their_own_times_and_score_every_unit():
    whole = lines()
    whole = replace(whole, protocol=replace(whole.protocol, lead=20))
    fleets = [replace(stopped(whole, age), name=f"at {age}") for age in (75, 115)]
    run = harness.run(fleets, "fleet-life", jobs=0)
    assert run.predictions.groupby("dataset").time.agg(set).to_dict() == {
        "at 75": {75},
        "at 115": {115},
    }
    units = harness.score(run).units
    assert units.groupby("dataset").eol.min().to_dict() == {"at 75": 80, "at 115": 120}
