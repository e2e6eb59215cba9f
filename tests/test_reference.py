import hashlib
import json
import re
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from scipy import stats

import harness
from harness import registry
from harness.plugins import extra_of
from harness.report.tables.paper import paper_table
from harness.runs import store
from harness.runs.stored_scores import BENCHMARKS, shipped

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "results/reference/battery-full"


class Overdue(harness.Algorithm):
    def predict(self, history, rng):
        return 0.0


def test_a_new_algorithm_is_ranked_against_the_reference_without_running_it(data_dir):
    run = harness.run(["nasa", "synthetic-inl"], Overdue, data_dir=data_dir, jobs=0)
    board = harness.score(run, against=REFERENCE).leaderboard.set_index("algorithm")
    assert set(run.algorithms) == {"Overdue", "fleet-life"}
    assert board.datasets["Overdue"] == board.datasets["fleet-ensemble"] == 2
    assert board["rank"]["fleet-ensemble"] < board["rank"]["Overdue"]


BUILT_IN = sorted(
    name for name, plugin in registry.available("algorithm").items() if registry.is_built_in(plugin)
)


def test_every_built_in_has_shipped_scores_with_five_seeds_and_they_are_small():
    held = {
        name for each in BENCHMARKS for name in store.read_manifest(shipped(each))["algorithms"]
    }
    assert held >= set(BUILT_IN)
    for folder in map(shipped, BENCHMARKS):
        assert sum(file.stat().st_size for file in folder.rglob("*.*")) < 6_000_000
        assert set(store.read_scores(folder, "datasets").repeats) == {5}


@pytest.mark.slow
@pytest.mark.parametrize("name", store.read_manifest(shipped())["algorithms"])
def test_todays_code_gives_the_published_scores(name, data_dir, request):
    """On the four cells of `nasa`. The tolerance is for other processors' rounding."""
    extra = extra_of(registry.available("algorithm")[name])
    if extra:
        request.getfixturevalue({"deep": "torch", "pretrained": "chronos_folder"}[extra])
    run = harness.run("nasa", name, data_dir=data_dir, jobs=0)
    tables = [store.read_scores(shipped(), "repeats").query("repeat == 1")]
    for stored in tables + [store.read_scores(REFERENCE, "datasets")] * (not extra):
        stored = stored[(stored.algorithm == name) & (stored.dataset == "nasa")]
        assert stored.empty == (name not in run.taking_part("nasa"))
        for row in stored.itertuples():
            ours = harness.score(run).datasets.iloc[0]
            tolerance = 0.02 if extra == "deep" else 1e-3
            assert (ours.crps, ours.rmse) == pytest.approx((row.crps, row.rmse), rel=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("dataset", "name"),
    [
        *(("batteryml:task=snl", name) for name in ("early-life", "fleet-ensemble", "mean-life")),
        *(("batteryml:task=hust", name) for name in ("cycle-mlp", "inter-cell")),
        *(("hnei", name) for name in ("early-life", "fleet-ensemble")),
    ],
)
def test_todays_code_gives_the_scores_of_the_later_benchmarks(dataset, name, data_dir, request):
    if extra := extra_of(registry.available("algorithm")[name]):
        request.getfixturevalue("torch")
    ours = harness.score(harness.run(dataset, name, data_dir=data_dir, jobs=0)).datasets.iloc[0]
    stored = store.read_scores(shipped(BENCHMARKS[1 + (":" in dataset)]), "repeats")
    (crps,) = stored.query("dataset == @dataset and algorithm == @name and repeat == 1").crps
    assert ours.crps == pytest.approx(crps, rel=0.1 if extra else 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("suite", BENCHMARKS[1:])
def test_the_reference_follows_the_suite(suite, data_dir):
    run = harness.run(
        suite=suite, algorithms=Overdue, data_dir=data_dir, jobs=0, against="reference"
    )
    scores = harness.score(run, against="reference")
    assert scores.benchmark["complete"] and scores.benchmark["name"] == suite
    assert {"fleet-ensemble", "early-life", "inter-cell"} <= set(scores.leaderboard.algorithm)
    with pytest.raises(harness.InputError, match="the reference has no"):
        harness.score(run, against="reference:battery-v1")


def test_a_new_model_stands_beside_the_printed_rows_in_a_table_that_compiles(data_dir, tmp_path):
    tasks = ["batteryml:task=hust", "batteryml:task=snl"]
    scores = harness.score(
        harness.run(tasks, Overdue, data_dir=data_dir, jobs=0), against="reference"
    )
    assert "printed" not in "".join(scores.leaderboard.algorithm)
    folder = scores.save(tmp_path / "run", report=False)
    page = (folder / "leaderboard.md").read_text("utf-8")
    assert re.search(r"\| printed \| PCR \(Zhang et al. 2024\) \|.* 200 .*discharge curves", page)
    assert "scores a cell that is still running as failed" in page
    table = paper_table(folder, None, "latex", ["early-life"])
    assert (
        "printed & PCR (Zhang et al. 2024) & -- & 435 & 200" in table and "gpr-fleet" not in table
    )
    assert re.search(r"early-life & .*268\$\^\\dagger\$.*\(209 to 343\)", table)
    if shutil.which("pdflatex"):
        head = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        (tmp_path / "paper.tex").write_text(f"{head}\n{table}\\end{{document}}", "utf-8")
        subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True)


@pytest.mark.parametrize("page", ["README.md", "docs/published-tasks.md"])
def test_the_pages_figures_on_the_published_tasks_are_the_references(page):
    rows = store.read_scores(shipped("literature-v1"), "datasets").query(
        "algorithm == 'early-life'"
    )
    figures = rows.rmse.where(rows.dataset.str.startswith("batteryml:"), rows.life_mape)
    text = (ROOT / page).read_text("utf-8")
    shown = re.findall(r"^\|[^|]*\|[^|]*\| ([\d.]+)%? \([\d.]+ to", text, re.MULTILINE)
    assert len(shown) >= 6
    for ours, value in zip(shown, figures, strict=False):
        assert float(ours) == round(value, len(ours.partition(".")[2]))


@pytest.mark.slow
def test_early_life_is_level_with_the_predictions_of_rhyu_et_al(data_dir):
    task = "stanford-formation:split=published"
    ours = harness.score(harness.run(task, "early-life", data_dir=data_dir, jobs=0))
    theirs = pd.read_excel(
        data_dir / "stanford-formation-curves/prediction_results.xlsx", engine="calamine"
    )
    cells = ours.units.set_index("unit").loc["cell" + theirs.Cell.astype(str)]
    errors = 100 * abs(theirs.y_pred_designed / cells.eol.to_numpy() - 1)
    assert errors.mean() == pytest.approx(9.84, abs=0.05)
    gaps = (errors - cells.life_mape.to_numpy()).groupby(theirs.Protocol).sum()
    assert len(gaps) == 62 and stats.ttest_1samp(gaps, 0).pvalue > 0.05


@pytest.fixture(scope="module")
def frozen(data_dir):
    return harness.run(suite="battery-v1", algorithms=Overdue, seed=5, data_dir=data_dir, jobs=0)


@pytest.mark.slow
def test_battery_v1_never_changes(frozen):
    """If this fails, undo the change or make battery-v2. Never edit the hash."""
    scores = harness.score(frozen)
    facts = [
        [(n, d.data_hash, d.folds, d.lead, d.horizon) for n, d in frozen.datasets.items()],
        frozen.details.astype(object).fillna("").to_numpy().tolist(),
        frozen.predictions.query("algorithm == 'Overdue'").to_numpy().tolist(),
        {key: value for key, value in scores.settings.recorded().items() if value is not None},
        scores.datasets[["dataset", "weight", "ranked_by"]].to_numpy().tolist(),
        [f"{row.log_crps:.6g} {row.crps_censored:.6g}" for row in scores.datasets.itertuples()],
    ]
    assert hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16] == "3d8fb90cd8dc7e9e"
    assert not any(info.synthetic for info in frozen.datasets.values())


@pytest.mark.slow
def test_only_the_new_entry_runs_and_the_result_names_its_benchmark(frozen):
    scores = harness.score(frozen, against="reference")
    assert set(frozen.algorithms) == {"Overdue", "fleet-life"}
    assert {"fleet-ensemble", "gru", "chronos"} <= set(scores.leaderboard.algorithm)
    assert scores.verdict.startswith("Overdue ") and scores.benchmark["complete"]
    pattern = (
        rf"Benchmark battery-v1, reference \w{{12}}, prognostics-harness {harness.__version__}"
    )
    assert re.fullmatch(pattern, scores.benchmark["label"])
    ranked, controls = scores.leaderboard.set_index("algorithm"), scores.references
    for column in ("ph_lasting_share", "alpha_share", "ra_median"):
        assert ranked[column].max() > controls[column].max()
    assert ranked.convergence.min() < controls.convergence.min()


@pytest.mark.slow
def test_a_part_of_the_benchmark_or_other_scoring_is_not_called_the_benchmark(frozen, data_dir):
    part = harness.score(
        harness.run("nasa", Overdue, data_dir=data_dir, jobs=0), against="reference"
    )
    assert "only 1 of its 11 datasets" in part.benchmark["label"]
    assert not part.benchmark["complete"] and not part.leaderboard.filled_in.any()
    assert "another --alpha" in harness.score(frozen, alpha=0.1).benchmark["label"]
    with pytest.raises(harness.InputError, match="frozen"):
        harness.run(suite="battery-v1", folds=3)


def test_the_readmes_table_is_the_references():
    def first_leaderboard(page):
        table = re.search(r"^\| # \|.*(?:\n\|.*)+", page.read_text("utf-8"), re.MULTILINE)[0]
        header, _, *rows = (line.strip("| ").split(" | ") for line in table.splitlines())
        return dict(zip(header, zip(*rows, strict=True), strict=True))

    short = first_leaderboard(ROOT / "README.md")
    full = first_leaderboard(REFERENCE.with_name("battery-v1") / "leaderboard.md")
    assert len(short) <= 5 and len(short["#"]) > 10 and short.items() <= full.items()


def test_every_link_between_the_pages_leads_to_a_file():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *REFERENCE.parent.rglob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    ]
    assert len(links) > 30 and [link for link in links if not link.exists()] == []
