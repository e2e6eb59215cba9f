"""`--metrics`, `harness table`, citations.bib, and what the manifest says of a run."""

import io
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import harness
from harness import InputError
from harness.report.markdown import markdown_leaderboard
from harness.report.notes import notes
from harness.report.tables import leaderboards
from harness.report.tables.paper import paper_table
from harness.runs import provenance

FIXTURES = Path(__file__).parents[2] / "fixtures"


def errors(dataset, **late):
    rows = pd.DataFrame([(u, t) for u in "uv" for t in (0, 50)], columns=["unit", "time"])
    rows = rows.assign(dataset=dataset, eol=100)
    return pd.concat(rows.assign(algorithm=a, rul=100 - rows.time + e) for a, e in late.items())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    frame = pd.concat([errors("d_1", a=2, b=-1, c=0), errors("50%", a=3, b=8, c=5)])
    frame.loc[
        ((frame.algorithm == "c") & (frame.dataset == "d_1") & (frame.time == 0)).values, "rul"
    ] = None
    return harness.score(frame).save(tmp_path_factory.mktemp("run"), report=False)


def test_the_best_is_bold_but_not_if_it_left_predictions_out(folder):
    lines = paper_table(folder, "RMSE", "markdown").splitlines()
    assert lines[2] == "| # | Algorithm | 50% | d\\_1 |"
    cells = {line.split(" | ")[1]: line.strip("| ").split(" | ")[2:] for line in lines[4:]}
    assert cells == {"a": ["**3.00**", "2.00"], "b": ["8.00", "**1.00**"], "c": ["5.00", "0.00\\*"]}


def test_latex_splits_many_datasets_over_tables_and_keeps_each_best_bold(tmp_path):
    frame = pd.concat(errors(f"a-long-name-{n}", a=1 + n % 2, b=1.5) for n in range(7))
    text = paper_table(harness.score(frame).save(tmp_path, report=False), "mae", "latex")
    assert text.count(r"\begin{table}") == 2
    assert sorted(re.findall(r"textbf\{(.*?)\}", text)) == ["1.00"] * 4 + ["1.50"] * 3


def test_csv_has_every_metric_unrounded(folder):
    table = pd.read_csv(io.StringIO(paper_table(folder, "bias,mape", "csv")), index_col=[0, 1])
    assert table.loc[("bias", "b")].to_dict() == {"50%": 8, "d_1": -1}
    assert table.loc[("mape", "a"), "50%"] == pytest.approx(4.5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("rmes", "csv"), "Did you mean 'rmse'"),
        (("cpu_seconds", "csv"), "has no value"),
        ((None, "tex"), "latex"),
    ],
)
def test_a_bad_option_is_refused(folder, arguments, message):
    with pytest.raises(InputError, match=message):
        paper_table(folder, *arguments)


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_folder_of_each_format_makes_a_table(version):
    stored = pd.read_csv(FIXTURES / f"run-format-{version}/datasets.csv").iloc[0]
    text = paper_table(FIXTURES / f"run-format-{version}", None, "csv")
    table = pd.read_csv(io.StringIO(text), index_col="algorithm")
    assert table.loc[stored.algorithm, stored.dataset] == pytest.approx(
        stored.get("crps_censored", stored.crps)
    )


def test_the_command_writes_a_file_but_none_of_the_runs_own(cli, folder, tmp_path):
    assert cli("table", folder, "--format", "latex", "--out", "t.tex").returncode == 0
    assert r"\textbf{" in (tmp_path / "t.tex").read_text()
    assert cli("table", folder, "--format", "csv", "--out", folder / "units.csv").returncode == 2


def test_the_leaderboards_show_the_metrics_that_are_asked_for_or_that_rank():
    frame = pd.concat([errors("d", a=2, b=4), errors("e", a=8, b=9)])
    chosen, ranking = harness.score(frame, metrics="mae,mape"), harness.score(frame, rank_by="rmse")
    for sheet in (leaderboards.overall_sheet(chosen), leaderboards.dataset_sheet(chosen, "d")):
        assert sheet.header[-2:] == ["MAE", "MAPE of RUL"] and "Conv." not in sheet.header
    assert leaderboards.overall_sheet(chosen).rows[0][-2] == "4"  # The root of 2 times 8.
    assert "RMSE" in leaderboards.overall_sheet(ranking).fitted(40).header
    assert "RMSE" in leaderboards.dataset_sheet(ranking, "d").fitted(40).header
    assert "| RMSE | MAE | MAPE of RUL (%) | MAPE of life (%) |" in markdown_leaderboard(
        harness.score(frame)
    )


class Tunable(harness.Algorithm):
    citation = "A report on 50% of R&D_1"

    def __init__(self, use_age=True, hidden=(8, 4), rate=np.inf):
        self.use_age, self._hidden, self.speed = use_age, hidden, rate

    def predict(self, history, rng):
        import scipy

        return rng.uniform(50, 60) + len(scipy.__name__)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    root, dataset = tmp_path_factory.mktemp("saved"), "synthetic-wiener:units=6"
    harness.score(harness.run(dataset, "polynomial:degree=1", jobs=0)).save(
        root / "old", report=False
    )
    entrants = {"plain": Tunable, "ablated": Tunable(use_age=False, rate=2.0)}
    run = harness.run(dataset, entrants, repeats=2, jobs=0)
    return harness.score(run, against=root / "old").save(root / "new", report=False)


def test_the_manifest_has_parameters_libraries_options_and_what_against_brought(saved):
    manifest = json.loads((saved / "manifest.json").read_bytes())
    plain, ablated = (manifest["algorithms"][name] for name in ("plain", "ablated"))
    assert plain["parameters"] == {"use_age": True, "hidden": [8, 4], "rate": "inf"}
    assert ablated["parameters"] == {"use_age": False, "hidden": [8, 4], "speed": 2.0}
    assert plain["libraries"]["scipy"] == __import__("scipy").__version__
    assert manifest["origins"][0]["options"]["repeats"] == 2 and plain["seeds"] == [0, 1]
    against = manifest["against"]
    assert against["algorithms"]["polynomial:degree=1"]["parameters"]["degree"] == 1
    assert against["datasets"] == ["synthetic-wiener:units=6"] and len(against["hash"]) == 64


@pytest.mark.slow
def test_the_recorded_command_makes_the_same_scores_again(cli, tmp_path):
    cli(
        "run",
        "--dataset",
        "synthetic-fade:units=4",
        "--algorithm",
        "rvm",
        "--seed",
        3,
        "--no-report",
    )
    (folder,) = (tmp_path / "results").iterdir()
    command, scores = (
        json.loads((folder / "manifest.json").read_bytes())["command"],
        (folder / "units.csv").read_bytes(),
    )
    shutil.rmtree(folder)
    assert command[0] == "harness" and cli(*command[1:]).returncode == 0
    assert (folder / "units.csv").read_bytes() == scores


def test_times_from_another_machine_are_marked(saved, monkeypatch):
    run = harness.run("synthetic-wiener:units=6", "fleet-life", jobs=0)
    assert not harness.score(run, against=saved).computation.other_machine.any()
    monkeypatch.setattr(provenance, "machine", lambda: "a laptop")
    run = harness.run("synthetic-wiener:units=6", "fleet-life", jobs=0)
    scores = harness.score(run, against=saved, metrics="cpu_seconds")
    marked = scores.computation.set_index("algorithm").other_machine
    assert list(marked.index[~marked]) == ["fleet-life"] and len(marked) == 4
    assert any("another machine" in note for note in notes(scores))


def test_a_table_gives_the_deviation_over_seeds(saved):
    seeds = pd.read_csv(saved / "repeats.csv").query("algorithm == 'plain'").mae
    row = next(
        line for line in paper_table(saved, "mae", "markdown").splitlines() if "plain" in line
    )
    mean, sd = map(float, re.search(r"([\d.]+) ± ([\d.]+)", row).groups())
    assert (mean, sd) == pytest.approx((seeds.mean(), seeds.std()), rel=0.05)


def test_the_bibliography_cites_what_was_used_and_compiles_with_the_table(saved, folder, tmp_path):
    text = (saved / "citations.bib").read_text("utf-8")
    assert "algorithm polynomial:degree=1" in text and "metric crps" in text
    assert "R\\&D" in text and "severson" not in text.lower()
    if not shutil.which("pdflatex") or not shutil.which("bibtex"):
        pytest.skip("needs pdflatex and bibtex")
    shutil.copy(saved / "citations.bib", tmp_path)
    tables = "".join(paper_table(each, "rmse,crps", "latex") for each in (saved, folder))
    (tmp_path / "paper.tex").write_text(
        "\\documentclass{article}\\usepackage{booktabs,graphicx}\\begin{document}\n"
        f"{tables}\\nocite{{*}}\\bibliographystyle{{plain}}\\bibliography{{citations}}\\end{{document}}",
        encoding="utf-8",
    )
    for program in (latex := ["pdflatex", "-halt-on-error"], ["bibtex"], latex):
        done = subprocess.run([*program, "paper"], cwd=tmp_path, capture_output=True, check=False)
        assert done.returncode == 0, done.stdout.decode(errors="replace")
