"""`repeats`, `train_on`, `train_units` and `folds` of `harness.run`."""

import logging
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import harness
from harness import Fleet, InputError, Protocol, Unit, plots
from harness.replay.cross_dataset import dataset_specs


def lines(name="lab", count=10, start=1.0, threshold=0.8, shortest=80, group=None, **more):
    time, units = np.arange(0.0, 200, 2), []
    for n in range(count):
        life = shortest + 4 * n
        value = start + (threshold - start) * time / life
        units.append(Unit(f"u{n}", time, value, life, group=group and f"g{n // group}"))
    direction = int(np.sign(threshold - start))
    return Fleet(units, threshold, direction, Protocol(10, 20), name=name, **more)


class Spy(harness.Algorithm):
    """Exact on straight lines."""

    fitted: ClassVar[list] = []

    def fit(self, fleet, rng):
        Spy.fitted.append(fleet)

    def predict(self, history, rng):
        first, last = history.value[[0, -1]]
        return history.now * (history.threshold - last) / (last - first)


@pytest.fixture
def fitted():
    Spy.fitted.clear()
    return Spy.fitted


class Noisy(Spy):
    """Off by one draw for each unit."""

    def predict(self, history, rng):
        self.error = getattr(self, "error", None) or rng.uniform(-9, 9)
        return super().predict(history, rng) + self.error


@pytest.fixture(scope="module")
def repeated():
    return harness.run(lines(), [Noisy, "polynomial"], repeats=3, seed=4, jobs=0)


def single(run, repeat):
    """One repeat's predictions as a run of its own."""
    pairs = run.predictions[["dataset", "algorithm"]].drop_duplicates().itertuples(index=False)
    parts = [
        run.repeats[tuple(pair)][repeat - 1]
        if repeat and tuple(pair) in run.repeats
        else run.forecasts.take(run.rows_of(*pair))
        for pair in pairs
    ]
    return replace(run, forecasts=type(run.forecasts).concat(parts), repeats={})


def test_the_first_repeat_is_the_plain_run_and_the_folds_do_not_move(repeated, numbers_of):
    plain = harness.run(lines(), [Noisy, "polynomial"], seed=4, jobs=0)
    assert numbers_of(repeated, "Noisy") == numbers_of(plain, "Noisy")
    assert repeated.datasets == plain.datasets
    assert repeated.algorithms["Noisy"].seeds == (4, 5, 6)
    assert numbers_of(single(repeated, 1), "Noisy") != numbers_of(plain, "Noisy")


def test_scores_are_means_over_the_repeats_and_not_those_of_an_ensemble(repeated):
    scores, alone = harness.score(repeated), [harness.score(single(repeated, k)) for k in range(3)]
    assert sorted(scores.leaderboard.algorithm) == ["Noisy", "polynomial"]
    own, *each = (s.units[s.units.algorithm == "Noisy"] for s in (scores, *alone))
    for name in ("crps", "log_crps", "mae", "alpha_lambda"):
        mean = np.mean([rows[name].astype(float) for rows in each], axis=0)
        np.testing.assert_allclose(own[name].astype(float), mean)
    votes = np.sum([rows.qualified.astype(int) for rows in each], axis=0)
    assert {1, 2} <= set(votes) and list(own.qualified) == list(votes >= 2)
    row, *rows = (s.datasets.set_index("algorithm").loc["Noisy"] for s in (scores, *alone))
    assert row.repeats == 3 and row.qualified == np.mean(votes >= 2)
    assert row.crps_skill_sd == pytest.approx(np.std([r.crps_skill for r in rows], ddof=1))
    assert row.crps_censored == pytest.approx(np.mean([r.crps_censored for r in rows]))
    assert list(scores.repeats.query("algorithm == 'Noisy'").rmse) == [r.rmse for r in rows]


def test_repeats_survive_the_folder_and_serve_for_against(repeated, tmp_path):
    scores = harness.score(repeated)
    scores.save(tmp_path, report=False)
    pd.testing.assert_frame_equal(harness.score(tmp_path).datasets, scores.datasets)
    joined = harness.score(harness.run(lines(), Spy, seed=4, jobs=0), against=tmp_path)
    rows, stored = (s.datasets.set_index("algorithm") for s in (joined, scores))
    assert rows.repeats.to_dict() == {"Spy": 1, "Noisy": 3, "polynomial": 3}
    assert rows.crps_skill_sd["Noisy"] == pytest.approx(stored.crps_skill_sd["Noisy"])
    harness.score(single(repeated, 0)).save(tmp_path, report=False)
    assert not (tmp_path / "record/repeats.parquet").exists()


def test_a_failure_in_one_repeat_is_charged_and_named():
    class Flaky(Spy):
        made = 0

        def __init__(self):
            Flaky.made += 1
            self.second = Flaky.made == 2

        def fit(self, fleet, rng):
            assert not self.second

    scores = harness.score(harness.run(lines(), Flaky, repeats=2, jobs=0))
    assert scores.datasets.answered[0] == 0.5 and not scores.passed
    assert scores.failures.reason.str.startswith("repeat 2: fit").all()


def test_train_on_fits_only_the_other_fleets_on_one_scale(fitted):
    in_ah = lines("ah", start=1.1, threshold=0.88, shortest=61)
    rising = lines("ohm", 4, start=20.0, threshold=40.0, shortest=71)
    run = harness.run(lines(), Spy, train_on=[in_ah, rising], jobs=0)
    (train,) = fitted
    assert [unit.name for unit in train] == [
        f"{f.name}/{u.name}" for f in (in_ah, rising) for u in f
    ]
    assert (train.threshold, train.direction) == (0, -1)
    for unit in train:
        np.testing.assert_allclose(unit.value, 1 - unit.time / unit.eol, atol=1e-12)
    row = harness.score(run).datasets.iloc[0]
    assert (row.dataset, row.units) == ("lab:train-on=ah+ohm", 10) and row.mae < 1e-9


def test_the_scale_of_a_test_unit_does_not_depend_on_its_future(numbers_of):
    test, source = lines(), lines("other", shortest=61)
    altered = [replace(u, value=np.where(u.time > 30, 5 * u.value, u.value)) for u in test]
    before, after = (
        numbers_of(harness.run(fleet, "polynomial", train_on=source, jobs=0), "polynomial")
        for fleet in (test, replace(test, units=altered))
    )
    early = [key for key in before if key[1] <= 30]
    assert len(early) == 20 and all(before[key] == after[key] for key in early)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (lines("other", shortest=61, time_unit="weeks"), {}, "its time is in weeks"),
        (lines("copy"), {}, "tested on their own training data"),
        (
            replace(lines("x"), units=[replace(u, value=2 * u.value - 0.8) for u in lines()]),
            {},
            "own",
        ),
        (lines("other", shortest=61), {"folds": 3}, "takes no --folds"),
        (lines("other", shortest=61), {"stop_at": 50}, "takes no --train-on"),
    ],
)
def test_train_on_refuses_what_would_mislead(source, options, message):
    with pytest.raises(InputError, match=message):
        harness.run(lines(), Spy, train_on=source, jobs=0, **options)


def test_commas_separate_datasets_but_not_their_parameters():
    assert dataset_specs("a:x=1,y=2, b,c:z=3") == ["a:x=1,y=2", "b", "c:z=3"]


def test_a_fleet_that_mixes_two_scales_gets_a_warning(caplog):
    fractions, in_ah = lines(count=4), lines(count=4, start=1.1, threshold=0.88)
    units = [*fractions, *(replace(unit, name=f"ah-{unit.name}") for unit in in_ah)]
    harness.run(fractions, Spy, jobs=0)
    assert not caplog.messages
    harness.run(replace(fractions, units=units), Spy, jobs=0)
    assert "4 units start near 1 and 4 near 1.1" in caplog.text and "--train-on" in caplog.text


def test_a_learning_curve_has_nested_whole_groups_and_the_same_test_units(fitted, caplog):
    caplog.set_level(logging.WARNING)
    run = harness.run(lines(count=20, group=2), Spy, train_units="4,2,99,all", jobs=0)
    assert list(run.datasets) == ["lab:train-units=2", "lab:train-units=4", "lab"]
    assert "trains on only 8 groups" in caplog.text
    folds = run.datasets["lab"].folds
    assert all(info.folds == folds for info in run.datasets.values())
    sets = {size: [{u.name for u in f} for f in fitted if len(f) == size] for size in (4, 8, 16)}
    for fold in map(set, folds):
        whole = next(names for names in sets[16] if not names & fold)
        assert any(small < middle < whole for small in sets[4] for middle in sets[8])
    assert all(len(f) == 2 * len({unit.group for unit in f}) for f in fitted)


def test_only_the_largest_training_set_counts_overall_and_the_figure_shows_all():
    names = ["fleet-life", Noisy]
    curve = harness.score(harness.run(lines(), names, train_units=[2, 4, "all"], jobs=0))
    plain = harness.score(harness.run(lines(), names, jobs=0))
    pd.testing.assert_frame_equal(curve.leaderboard, plain.leaderboard)
    assert curve.comparisons.p[0] == plain.comparisons.p[0]
    plots.learning_curve(ax := Figure().subplots(), curve)
    line = next(line for line in ax.lines if line.get_gid() == "fleet-life")
    assert list(line.get_xdata()) == [2, 4, 8]
    assert list(line.get_ydata()) == list(curve.datasets.query("algorithm == 'fleet-life'").crps)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"train_units": "4,x"}, "whole numbers"),
        ({"train_units": 0}, "whole numbers"),
        ({"train_units": 50}, "only 8 units"),
        ({"repeats": 0}, "--repeats"),
        ({"focus": "Spi"}, "Choose from: Spy"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        harness.run(lines(), Spy, jobs=0, **options)


@pytest.mark.parametrize(("asked", "made"), [(None, 9), (3, 3), (5, 5), (12, 9)])
def test_the_number_of_folds_is_honoured_on_a_small_fleet(asked, made, caplog):
    run = harness.run(lines(count=9), Spy, folds=asked, jobs=0)
    assert len(run.datasets["lab"].folds) == made
    assert ("9 folds and not 12" in caplog.text) == (asked == 12)
