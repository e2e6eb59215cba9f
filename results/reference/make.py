"""Makes this folder, and the scores that ship in the package, again.

Run it from the repository's root, with the extras `deep` and `pretrained` installed. It makes the
parts that are named, or else all, and passes on the options that follow them:

    python results/reference/make.py [BENCHMARK ...] [suites] [papers] [--data-dir DIR]

The full runs stay under results/, and only their scores and a few figures are copied. A new
benchmark first gets its lifetimes, folds and times frozen, from the data in $HARNESS_DATA.
"""

import json
import shutil
import subprocess
import sys
from collections.abc import Iterable
from dataclasses import asdict
from functools import partial
from itertools import takewhile
from pathlib import Path

import numpy as np
import pandas as pd

from harness import load_dataset, registry
from harness.data.frozen import FrozenDataset, files_hash, summary
from harness.data.suites import builtin_suites, load_suite
from harness.downloads import DataFolder
from harness.files import file_sha256
from harness.replay.entrants import by_default
from harness.replay.folds import split
from harness.runs.stored_scores import BENCHMARKS, shipped
from harness.scoring.breakdown import CONDITION
from harness.scoring.censoring import STAGE_SCORES

HERE = Path(__file__).resolve().parent
RUNS = HERE.parent
TABLES = (
    "leaderboard",
    "datasets",
    "units",
    "comparisons",
    "computation",
    "references",
    "censoring",
    "repeats",
)
# What the shipped scores hold for each unit: what the named rankings need, and the usual errors.
SHIPPED_BY_UNIT = (
    *("dataset", "algorithm", "unit", "eol", "answered", "qualified", "log_crps", "convergence"),
    *("crps", "ph", "ra", "ph_lasting", "alpha_lambda", "alpha_share", "cra", "ra_median"),
    *("crps_skill", "coverage_90", "interval_score", "bias", "mse", "rmse", "mae", "mape"),
    *("life_mape", "life_within_15"),
)
# What the named rankings compare keeps its precision, so that equal answers still tie.
EXACT = ("eol", "answered", "ph", "ra", "log_crps", "convergence")
SEEDS = 5
# The benchmarks with every cycle's inputs have these beside the algorithms that need no extra.
CYCLE_NETWORKS = ("cycle-mlp", "inter-cell")
FIGURES = {
    "win-rates.png": "battery-full/figures/overall-win-rates.png",
    "dataset-ranks.png": "battery-full/figures/overall-dataset-ranks.png",
    "severson-critical-difference.png": "battery-full/figures/severson/critical-difference.png",
    "severson-all-algorithms.png": "battery-full/figures/severson/all-algorithms.png",
    "severson-performance.png": "battery-full/figures/severson/performance.png",
}


def harness(*arguments: str | Path) -> None:
    subprocess.run([sys.executable, "-m", "harness", *arguments], check=True)


def read(run: Path, table: str) -> pd.DataFrame:
    return pd.read_csv(run / f"{table}.csv", dtype={"unit": str}, low_memory=False)


def publish_manifest(source: Path, target: Path) -> None:
    """With the published tables' hashes, and without the paths in its commands or the host."""
    tables = sorted(path for path in target.rglob("*") if path.suffix in (".csv", ".parquet"))
    files = {path.relative_to(target).as_posix(): file_sha256(path) for path in tables}
    manifest = json.loads((source / "manifest.json").read_bytes())
    manifest |= {"files": files, "command": None}
    for origin in manifest["origins"]:
        origin["command"] = None
    for info in manifest["algorithms"].values():
        info["machine"] = info["machine"].partition(" (host ")[0]
    (target / "manifest.json").write_bytes(json.dumps(manifest, indent=1).encode() + b"\n")


def publish_scores(name: str) -> None:
    """What `--against` reads, to seven digits but for the ages, and the leaderboard."""
    source, target = RUNS / name, HERE / name
    target.mkdir(exist_ok=True)
    for table in TABLES:
        rows = read(source, table)
        rows = rows.drop(columns=["group", *rows.filter(regex=f"^{CONDITION}")], errors="ignore")
        ages = {
            column: rows[column].map("{:.15g}".format) for column in rows.filter(["eol", "age"])
        }
        rows = rows.assign(**ages)
        rows.to_csv(target / f"{table}.csv", index=False, float_format="%.7g", lineterminator="\n")
    shutil.copy(source / "leaderboard.md", target)
    publish_manifest(source, target)


def by_unit(rows: pd.DataFrame) -> pd.DataFrame:
    """The columns that ship, most of them rounded."""
    rows = rows.filter(items=["repeat", *SHIPPED_BY_UNIT])
    return rounded(rows, rows.select_dtypes("float").columns.drop(list(EXACT), errors="ignore"), 16)


def rounded(rows: pd.DataFrame, columns: Iterable[str], bits: int) -> pd.DataFrame:
    """With 16 bits, a number keeps five digits and takes half the space."""
    mantissa, exponent = np.frexp(rows[list(columns)])
    short = np.ldexp((mantissa * 2**bits).round() / 2**bits, exponent)
    return rows.assign(**short.astype("float32"))


def ship_scores(source: Path) -> None:
    """The scores of a frozen benchmark, packed to go inside the package."""
    shutil.rmtree(target := shipped(source.name), ignore_errors=True)
    (target / "record").mkdir(parents=True)
    names = ("leaderboard", "datasets", "units", "computation", "censoring", "repeats")
    tables = {name: read(source, name) for name in names}
    tables["unit_repeats"] = pd.read_parquet(source / "unit_repeats.parquet")
    tables["censoring"] = rounded(tables["censoring"], STAGE_SCORES, 13)
    for table, rows in tables.items():
        if table in ("units", "unit_repeats"):
            rows = by_unit(rows)
        numbers = list(rows.select_dtypes("float").columns.drop(["eol", "age"], errors="ignore"))
        rows.to_parquet(
            target / f"{table}.parquet",
            index=False,
            compression="zstd",
            compression_level=19,
            use_dictionary=list(rows.columns.drop(numbers)),
            use_byte_stream_split=numbers,
        )
    for name in ("units", "details", "conditions"):
        shutil.copy(source / "record" / f"{name}.parquet", target / "record")
    publish_manifest(source, target)
    (HERE / source.name).mkdir(exist_ok=True)
    shutil.copy(source / "leaderboard.md", HERE / source.name)


def frozen(name: str) -> FrozenDataset:
    fleet, dataset = load_dataset(name), registry.create("dataset", name)[1]
    folds = split(fleet, seed=0)
    grids = {unit.name: folds[0].times(unit) for unit in fleet}
    return FrozenDataset(
        files_hash(dataset, DataFolder()),
        fleet.digest(),
        *summary(fleet),
        lives={unit.name: unit.eol for unit in fleet},
        folds=[[unit.name for unit in fold.test] for fold in folds],
        step=fleet.protocol.step or 0,
        times={unit: (float(times[:1].sum()), len(times)) for unit, times in grids.items()},
    )


def freeze(suite: str) -> None:
    """Write suites/NAME.json once, with a line for each field."""
    if not (path := builtin_suites()[suite].with_suffix(".json")).exists():
        entries = [
            f'  "{name}": {{\n'
            + ",\n".join(f'   "{key}": {json.dumps(x)}' for key, x in asdict(frozen(name)).items())
            + "\n  }"
            for name in load_suite(suite).datasets
        ]
        path.write_text('{\n "format": 1,\n "datasets": {\n' + ",\n".join(entries) + "\n }\n}\n")


def benchmark(suite: str, options: list[str]) -> None:
    freeze(suite)
    names = sorted(registry.available("algorithm"))
    if suite != BENCHMARKS[0]:
        usual = load_suite(suite).algorithms or by_default()
        names = [*usual, *CYCLE_NETWORKS]
    chosen = [word for name in names for word in ("--algorithm", name)]
    chosen += ["--repeats", str(SEEDS)]
    harness("run", "--suite", suite, "--out", RUNS / suite, *chosen, *options)
    ship_scores(RUNS / suite)


def suites(options: list[str]) -> None:
    for suite in ("battery-full", "early-life", "discharge", "turbofan"):
        figures = "all" if suite == "battery-full" else "main"
        harness("run", "--suite", suite, "--out", RUNS / suite, "--figures", figures, *options)
        publish_scores(suite)
    capped = RUNS / "turbofan-capped"
    harness("score", RUNS / "turbofan", "--rul-cap", "125", "--out", capped, "--no-report")
    shutil.copy(capped / "leaderboard.md", HERE / "turbofan" / "leaderboard-rul-cap-125.md")
    (HERE / "figures").mkdir(exist_ok=True)
    for name, source in FIGURES.items():
        shutil.copy(RUNS / source, HERE / "figures" / name)


def papers(options: list[str]) -> None:
    harness("reproduce", "all", "--out", RUNS / "papers", "--no-figures", *options)
    unwanted = shutil.ignore_patterns("study.json", "figures")
    shutil.copytree(RUNS / "papers", HERE / "papers", ignore=unwanted, dirs_exist_ok=True)


def main(arguments: list[str]) -> None:
    parts = {name: partial(benchmark, name) for name in BENCHMARKS}
    parts |= {"suites": partial(suites), "papers": partial(papers)}
    named = list(takewhile(parts.__contains__, arguments))
    for name in named or parts:
        parts[name](arguments[len(named) :])


if __name__ == "__main__":
    main(sys.argv[1:])
