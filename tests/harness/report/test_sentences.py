"""What the verdict, the headline and the tables say must be true of the numbers."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import harness
from harness.report.headline import answers
from harness.report.markdown import markdown_leaderboard
from harness.report.page import _gist
from harness.report.tables import leaderboards
from harness.report.tables.paper import paper_table


def frame(errors, lives=(100,) * 20, dataset="d"):
    """Point predictions every 25 cycles. Each algorithm has an error for each unit."""
    return pd.DataFrame(
        (dataset, name, unit, time, life - time + error, life)
        for name, own in errors.items()
        for unit, (life, error) in enumerate(np.broadcast(lives, own))
        for time in range(0, life, 25)
    ).set_axis(["dataset", "algorithm", "unit", "time", "rul", "eol"], axis=1)


def test_an_exact_median_with_a_wide_interval_is_not_said_to_err():
    wide = frame({"wide": 0}).rename(columns={"rul": "rul_mean"}).assign(rul_std=30)
    verdict = harness.score(wide).verdict
    assert "error" not in verdict
    assert "never puts 50% of its probability within 5% of life of the true RUL" in verdict


def test_each_margin_is_against_the_runner_up_in_that_number():
    erratic = np.where(np.arange(20) < 15, 2, 60)  # Second in wins, and last in CRPS.
    scores = harness.score(frame({"best": 1, "steady": 4, "erratic": erratic}))
    assert list(scores.leaderboard.algorithm) == ["best", "steady", "erratic"]
    margin = answers(scores)[1]
    assert margin.answer == "62 points" and margin.detail.startswith("In win rate, over erratic.")
    assert margin.detail.endswith("Its CRPS is 75% below that of steady.")


def test_a_closed_dataset_names_all_who_share_first_place():
    scores = harness.score(frame({"a": 1, "b": -1, "c": 9}), rank_by="mae")
    assert _gist(scores, "d").startswith("First: a, b,")


def test_the_table_shows_the_crps_that_ranks_and_labels_the_other(tmp_path):
    """`long` is better on the long lives, which have most predictions but are fewer units."""
    lives = np.repeat([50, 500], [14, 6])
    errors = {"long": np.where(lives > 50, 1, 5), "short": np.where(lives > 50, 5, 1)}
    scores = harness.score(frame(errors, lives))
    folder = scores.save(tmp_path, report=False)
    usual, other = (paper_table(folder, metric, "markdown") for metric in (None, "crps"))

    def bold(text):
        return [line.split(" | ")[1] for line in text.splitlines() if "**" in line]

    assert usual.startswith("CRPS by dataset") and bold(usual) == ["long"]
    assert other.startswith("Per-unit CRPS by dataset") and bold(other) == ["short"]
    sheet = leaderboards.dataset_sheet(scores, "d")
    shown = {row[1]: float(row[sheet.header.index("CRPS")]) for row in sheet.rows}
    assert shown["long"] == pytest.approx((6 * 20 * 1 + 14 * 2 * 5) / 148, abs=0.005)


def test_every_table_draws_the_tiers(tmp_path):
    noise = np.random.default_rng(0).uniform(0, 4, (4, 20))
    errors = {"a": noise[0], "b": noise[1], "c": 9 + noise[2], "d": 9 + noise[3]}
    scores = harness.score(pd.concat(frame(errors, dataset=name) for name in "xy"))
    for sheet in (leaderboards.overall_sheet(scores), leaderboards.dataset_sheet(scores, "x")):
        assert [(row[0], row[2]) for row in sheet.rows] == list(zip("1234", "1122", strict=True))
        assert sheet.header[2] == "Tier" and sheet.tier_starts == [2]
    assert "Within a tier, the higher win rate" in markdown_leaderboard(scores)
    latex = paper_table(scores.save(tmp_path, report=False), None, "latex")
    assert latex.count("\\midrule") == 2 and "\\midrule\n3 & " in latex
    assert "tier" in repr(scores).splitlines()[0]


def test_a_possible_leak_is_marked_in_the_tables_and_the_manifest(tmp_path):
    run = harness.score(frame({"fair": 2, "peeks": 1})).run
    algorithms = run.algorithms | {"peeks": replace(run.algorithms["peeks"], leaks=["It peeks."])}
    datasets = {"d": replace(run.datasets["d"], leaks=["Its plan ends with its life."])}
    scores = harness.score(replace(run, algorithms=algorithms, datasets=datasets))
    sheet = leaderboards.dataset_sheet(scores, "d").fitted(60)
    assert [row[sheet.header.index("Warning")] for row in sheet.rows] == ["possible leak", ""]
    assert "possible leak" in sheet.title and "Possible leak in peeks: It peeks." in repr(scores)
    table = paper_table(scores.save(tmp_path, report=False), None, "markdown")
    assert "peeks (possible leak)" in table and "a possible leak in d" in table
    assert harness.load_run(tmp_path).datasets["d"].leaks == ("Its plan ends with its life.",)
