"""The intervals and marks of a paper's table, against SciPy and by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from harness.report.tables.paper import paper_table
from harness.scoring.ranking.unit_errors import UnitErrors


def scores_of(groups=None, **errors):
    rows = [
        pd.DataFrame({"algorithm": name, "unit": range(len(e)), "time": 0, "rul": 100 + e})
        for name, e in errors.items()
    ]
    frame = pd.concat(rows).assign(eol=100)
    if groups is None:
        return harness.score(frame)
    return harness.score(frame.assign(lot=frame.unit // groups), reading={"group": "lot"})


def errors_of(scores, metric):
    tables = {name: getattr(scores, name) for name in ("datasets", "units", "censoring")}
    return UnitErrors.of(tables, scores.run.details, next(iter(scores.verdicts)), metric)


RNG = np.random.default_rng(0)
A, B = RNG.normal(0, 5, 24), RNG.normal(0, 12, 24)


@pytest.mark.parametrize(("metric", "power"), [("mae", 1), ("life_mape", 1), ("rmse", 2)])
def test_the_p_value_is_the_paired_t_tests(metric, power):
    found = errors_of(scores_of(a=A, b=B), metric).p_values("a", ["a", "b"])
    assert found == {"b": pytest.approx(stats.ttest_rel(abs(A) ** power, abs(B) ** power).pvalue)}


def test_a_group_counts_once():
    found = errors_of(scores_of(3, a=A, b=B), "mae").p_values("a", ["b"])["b"]
    means = (abs(errors).reshape(-1, 3).mean(axis=1) for errors in (A, B))
    assert found == pytest.approx(stats.ttest_rel(*means).pvalue)
    assert errors_of(scores_of(6, a=A, b=B), "mae") is None


def test_the_interval_of_a_signed_mean_is_students():
    expected = stats.ttest_1samp(A, 0).confidence_interval()
    assert errors_of(scores_of(a=A), "bias").interval("a", 0.05) == pytest.approx(expected)


def test_the_interval_of_the_rmse_covers_about_as_often_as_it_says():
    draws = np.random.default_rng(1).normal(0, 10, (1000, 40))
    errors = errors_of(scores_of(a=draws[0]), "rmse")
    vars(errors).update(terms=pd.DataFrame(draws.T**2), values=np.sqrt((draws**2).mean(axis=1)))
    low, high = np.transpose([errors.interval(n, 0.05) for n in range(len(draws))])
    assert np.mean((low < 10) & (high > 10)) == pytest.approx(0.95, abs=0.025)


def test_a_table_has_the_chosen_rows_and_marks_what_differs_from_the_focus(tmp_path):
    folder = scores_of(a=A, b=B, c=A[::-1], d=2 * B).save(tmp_path, report=False)
    caption, _, _, _, *rows = paper_table(folder, "mae", "markdown", ["b", "c"], "a").splitlines()
    marked = {row.split(" | ")[1]: "†" in row for row in rows}
    assert marked == {"a": False, "b": True, "c": False}
    assert "† Significantly different from a at the 5% level" in caption
    assert "†" not in paper_table(folder, "mae", "markdown")
    assert "not tested" in paper_table(folder, "phm08", "markdown", focus="a")
    with pytest.raises(harness.InputError, match="--algorithm"):
        paper_table(folder, "mae", "markdown", ["e"])
