"""The score tables of a results folder, and the reference scores that ship with the package."""

import math
from collections.abc import Collection, Mapping
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from harness import registry
from harness.errors import InputError, check_names
from harness.files import file_sha256, text_sha256
from harness.runs import store
from harness.runs.record import ROUNDING, DatasetInfo, failed_by_fold, table
from harness.runs.store import MANIFEST

#: What stands for the shipped scores in place of a folder. `reference:NAME` names their benchmark.
REFERENCE = "reference"
#: The frozen suites whose scores ship. The first is the one that `reference` alone stands for.
BENCHMARKS = ("battery-v1", "cycling-v1", "literature-v1")
#: The tables that are read back, and the format that first had each.
_TABLES = {"units": 1, "datasets": 1, "computation": 1, "censoring": 2, "repeats": 3}
_TABLES |= {"leaderboard": 1}


def shipped(benchmark: str = BENCHMARKS[0]) -> Path:
    """The folder of a benchmark's reference scores."""
    return registry.folder("dataset") / "reference" / benchmark


def benchmark_of(source: str | Path) -> str | None:
    """The benchmark whose shipped scores `source` stands for, or None if it is a folder."""
    word, named, name = str(source).partition(":")
    if word != REFERENCE or (Path(source) / MANIFEST).is_file():
        return None
    if named:
        check_names("benchmark", [name], BENCHMARKS)
    return name or BENCHMARKS[0]


def reference_for(source: str | Path, datasets: Collection[str]) -> str | Path:
    """`source`, but for `reference` alone the shipped scores that have most of these datasets."""
    if str(source) != REFERENCE or not benchmark_of(source):
        return source
    held = {name: store.read_manifest(shipped(name))["datasets"] for name in BENCHMARKS}
    best = max(held, key=lambda name: len(held[name].keys() & set(datasets)))
    return source if best == BENCHMARKS[0] else f"{REFERENCE}:{best}"


class StoredScores:
    """The folder that an `option` names. Its predictions need not be there.

    `shipped` is the benchmark, if these are its shipped scores. A results folder of the user's own
    named `reference` comes first.
    """

    def __init__(self, source: str | Path, option: str) -> None:
        folder, self.source, self.shipped = Path(source), str(source), benchmark_of(source)
        if not (self.shipped or folder.exists()):
            raise InputError(
                f"{option}: {folder} does not exist. Name a results folder, or {REFERENCE} for "
                "the published scores of a frozen benchmark."
            )
        self.folder = shipped(self.shipped) if self.shipped else store.run_folder(folder) or folder
        self.name = "the reference" if self.shipped else str(source)
        self.manifest = store.read_manifest(self.folder)
        self.infos = {n: DatasetInfo(**info) for n, info in self.manifest["datasets"].items()}

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The score tables that a folder of this format has, if they are whole."""
        version, listed = self.manifest["format"], self.manifest["files"]
        names = [name for name, since in _TABLES.items() if since <= version]
        names += ["unit_repeats"] * (store.UNIT_REPEATS in listed)
        tables = {name: self._read(name) for name in names}
        if version < 4 and (name := _shortened(tables, self.folder)):
            raise self._damaged(store.scores_file(self.folder, name), "lacks some of its rows")
        return tables

    def recorded_truth(self) -> pd.DataFrame | None:
        """The units' ends of life, last ages and groups, if the folder has its record of them."""
        if not (self.folder / "record/units.parquet").is_file():
            return None
        has_details = self.manifest["format"] > 1
        details = self._read("record/details") if has_details else table("details")
        return self._read("record/units").merge(details, how="left", on=["dataset", "unit"])

    def conditions(self) -> pd.DataFrame:
        """The units' test conditions, if the folder has its record of them."""
        recorded = (self.folder / "record/conditions.parquet").is_file()
        return table("conditions", self._read("record/conditions") if recorded else None)

    def digest(self) -> str:
        """The SHA-256 that identifies these scores."""
        names = [name for name in self.tables if name != "leaderboard"]
        files = [self.folder / MANIFEST, *(store.scores_file(self.folder, n) for n in names)]
        return text_sha256(b"".join(file.read_bytes() for file in files))

    def _read(self, name: str) -> pd.DataFrame:
        path = store.scores_file(self.folder, name)
        expected = self.manifest["files"].get(path.relative_to(self.folder).as_posix())
        if not path.is_file():
            raise self._damaged(path, "is missing")
        hashed = expected or self.manifest["format"] > 3
        if hashed and expected not in (file_sha256(path), text_sha256(path.read_bytes())):
            raise self._damaged(path, "is not the file that the manifest describes")
        return store.read_scores(self.folder, name)

    def _damaged(self, path: Path, fault: str) -> InputError:
        advice = "Install the harness again" if self.shipped else "Restore it from a copy"
        if not self.shipped and store.has_predictions(self.folder):
            advice += f", or write the tables again with `harness score {self.folder} --out NEW`"
        return InputError(f"{path} {fault}, so the scores cannot be trusted. {advice}.")

    def held(self, datasets: Collection[str]) -> list[str]:
        """Those of the datasets that have scores here. There must be one."""
        if not (held := [name for name in datasets if name in self.infos]):
            raise InputError(
                f"--against: {self.name} has no {', '.join(map(repr, datasets))}. It has "
                f"{', '.join(self.infos)}."
            )
        return held

    def check_comparable(self, infos: Mapping[str, DatasetInfo], units: pd.DataFrame) -> None:
        """Refuse a run's dataset that has other data, folds or times than here."""
        for dataset in self.held(infos):
            rows = units[units.dataset == dataset]
            if what := _difference(infos[dataset], self.infos[dataset], rows):
                raise InputError(
                    f"--against: '{dataset}' was run with {what} in {self.name}, so the scores "
                    "cannot be compared."
                )


def _shortened(tables: Mapping[str, pd.DataFrame], folder: Path) -> str | None:
    """Before format 4 the tables had no hashes. This finds one with fewer rows than the others."""
    for name in tables:
        path = store.scores_file(folder, name)
        if path.suffix == ".csv" and not path.read_bytes().endswith(b"\n"):
            return name
    keys = ["dataset", "algorithm"]
    pairs = tables["datasets"].set_index(keys)
    for name in ("units", "repeats") if "repeats" in tables else ("units",):
        counts = tables[name].groupby(keys).size()
        if not counts.index.isin(pairs.index).all():
            return "datasets"
        found = counts.reindex(pairs.index, fill_value=int(name == "repeats"))
        if not found.eq(pairs.get(name, np.nan)).all():
            return name
    ranked = tables["datasets"].algorithm[~tables["datasets"].reference]
    return None if ranked.isin(tables["leaderboard"].algorithm).all() else "leaderboard"


def _difference(ours: DatasetInfo, stored: DatasetInfo, units: pd.DataFrame) -> str | None:
    # Simulated values may differ in their last digit between machines; the lives do not.
    if ours.data_hash != stored.data_hash and not ours.synthetic:
        return "another data hash"
    for name in ("start", "step", "horizon", "lead", "observe"):
        one, other = getattr(ours, name), getattr(stored, name)
        if not (one == other or (one and other and math.isclose(one, other, rel_tol=ROUNDING))):
            return f"another {name}".replace("observe", "--observe")
    same = failed_by_fold(ours.folds, units) == failed_by_fold(stored.folds, units)
    return None if same else "other folds"
