"""Where an algorithm loses, on point predictions, whose CRPS is their absolute error."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness import Fleet, InputError, Protocol, Unit
from harness.runs.record import table
from harness.scoring.breakdown import RATIO

UNITS = [f"u{n}" for n in range(12)]
HEAT = np.repeat([25.0, 45.0], 6)


def run_of(errors, dataset="d", conditions=True):
    """Lives of 90, with one prediction in each third. `errors` are (units, thirds) by algorithm."""
    rows = [
        (dataset, name, unit, time, 90, 90 - time + error)
        for name, each in errors.items()
        for unit, own in zip(UNITS, np.broadcast_to(each, (12, 3)), strict=True)
        for time, error in zip((15, 45, 75), own, strict=True)
    ]
    run = harness.read_predictions(
        pd.DataFrame(rows, columns=["dataset", "algorithm", "unit", "time", "eol", "rul"])
    )
    settings = {"dataset": dataset, "unit": UNITS, "condition": "heat", "number": HEAT}
    return replace(run, conditions=table("conditions", settings)) if conditions else run


def part(rows, by):
    return rows[rows.by == by].set_index("level").crps_ratio.to_dict()


def test_the_ratios_by_stage_condition_and_unit_are_those_of_the_errors():
    mine = np.outer(np.where(HEAT > 30, 3, 1), [4, 2, 1]).astype(float)
    mine[7] *= 2
    scores = harness.score(run_of({"mine": mine, "rival": 2.0}), focus="mine")
    rows = scores.breakdown()
    assert part(rows, "stage") == pytest.approx({"early": 4.5, "middle": 2.25, "late": 1.125})
    assert part(rows, "condition") == pytest.approx({"25": 7 / 6, "45": 49 / 12})
    assert next(iter(part(rows, "unit").items())) == ("u7", pytest.approx(7))
    turned = scores.breakdown("mine", algorithm="rival")
    assert part(turned, "stage")["early"] == pytest.approx(1 / 4.5) and not part(turned, "unit")
    assert scores.units.set_index("unit").condition_heat["u7"].tolist() == [45, 45]
    with pytest.raises(InputError, match="Did you mean 'rival'"):
        scores.breakdown("rivl")


def test_an_interval_is_the_t_interval_of_the_mean_when_the_rival_is_constant():
    errors = np.random.default_rng(0).uniform(1, 3, (12, 3))
    rows = harness.score(run_of({"mine": errors, "rival": 2.0}), focus="mine").breakdown()
    early, reach = errors[:, 0].mean(), stats.t.ppf(0.975, 11) * stats.sem(errors[:, 0])
    expected = early / 2 * np.exp(np.array([0, -1, 1]) * reach / early)
    assert rows.set_index("level").loc["early", RATIO].tolist() == pytest.approx(expected)


def test_whole_datasets_have_the_rankings_figures_and_stages_are_pooled_like_them():
    rng = np.random.default_rng(0)
    errors = [{"mine": k * rng.uniform(1, 3, (12, 3)), "rival": 2.0} for k in (0.5, 4)]
    scores = harness.score([run_of(*pair) for pair in zip(errors, "de", strict=True)], focus="mine")
    rows = scores.breakdown()
    for test, row in zip(
        scores.comparisons.itertuples(), rows[rows.by == "dataset"].itertuples(), strict=True
    ):
        ends = [row.crps_ratio_low, row.crps_ratio_high]
        ends = ends if test.algorithm == "mine" else 1 / np.array(ends[::-1])
        assert list(ends) == pytest.approx([test.crps_ratio_low, test.crps_ratio_high])
    late = np.sqrt(np.prod([each["mine"][:, 2].mean() / 2 for each in errors]))
    assert part(rows[rows.dataset.isna()], "stage")["late"] == pytest.approx(late)


def test_stored_scores_give_the_stages_and_the_conditions_with_no_predictions(tmp_path):
    errors = {"mine": np.outer(HEAT / 10, [4, 2, 1]), "rival": [1.0, 2, 3]}
    folder = harness.score(run_of({"rival": errors["rival"]})).save(tmp_path, report=False)
    (folder / "predictions.parquet").unlink()
    alone = harness.score(run_of({"mine": errors["mine"]}, conditions=False), against=folder)
    together = harness.score(run_of(errors), focus="mine")
    pd.testing.assert_frame_equal(alone.breakdown(), together.breakdown())
    written = pd.read_csv(together.save(tmp_path / "both", report=False) / "breakdown.csv")
    assert written.crps_ratio.tolist() == pytest.approx(together.breakdown().crps_ratio.tolist())


def test_groups_count_as_one_observation_and_units_csv_names_them():
    time = np.arange(0.0, 200, 10)
    units = [
        Unit(f"u{n}", time, 1 - time / (500 + 20 * n), 100 + 4 * n, group=f"g{n % 4}")
        for n in range(12)
    ]
    run = harness.run(Fleet(units, 0.8, protocol=Protocol(10, 20)), ["clock", "fleet-life"], jobs=0)
    scores = harness.score(run)
    assert set(scores.units.group) == {"g0", "g1", "g2", "g3"}
    rows = scores.breakdown("clock")
    assert (
        rows.crps_ratio_low[rows.by == "stage"].isna().all() and len(part(rows, "condition")) == 4
    )
