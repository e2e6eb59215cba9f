"""The part of a run's folder that keeps the run itself. docs/scoring.md lists its files."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import pandas as pd

from harness.containment import headline
from harness.distributions import Forecasts
from harness.distributions.parquet import read_forecasts, write_forecasts
from harness.errors import InputError
from harness.files import file_sha256
from harness.runs import manifests, provenance
from harness.runs.data_hashes import published_hash
from harness.runs.record import COLUMNS, AlgorithmInfo, DatasetInfo, Run, table
from harness.runs.usage import release_memory
from harness.text import unguarded

RUN_FORMAT = 4
MANIFEST = "manifest.json"
PREDICTIONS = "predictions.parquet"
#: The one score table that is Parquet, as it is several times the size of units.csv.
UNIT_REPEATS = "unit_repeats.parquet"

_RECORD = {name: f"record/{name}.parquet" for name in COLUMNS if name != "predictions"}
_ONLY_WITH_ROWS = ("conditions", "set_aside", "trajectories")
#: The columns of names in a score table, where they are not `dataset` and `algorithm`.
_NAMES = {
    **dict.fromkeys(("units", "censoring"), ("dataset", "algorithm", "unit")),
    **dict.fromkeys(("leaderboard", "references"), ("algorithm",)),
}
_REPEATS = "record/repeats.parquet"
#: The files that only some runs have.
OPTIONAL = (_REPEATS, UNIT_REPEATS, *(_RECORD[name] for name in _ONLY_WITH_ROWS))


def run_folder(path: Path) -> Path | None:
    """The run's folder that `path` is, or whose predictions or manifest it is."""
    if path.name in (PREDICTIONS, MANIFEST) and manifests.format_of(path.with_name(MANIFEST)):
        return path.parent
    return path if (path / MANIFEST).is_file() else None


def has_predictions(folder: Path) -> bool:
    """Whether a run's folder holds more than its scores."""
    return PREDICTIONS in read_manifest(folder)["files"] and (folder / PREDICTIONS).is_file()


def load_run(folder: str | Path) -> Run:
    """Load the `Run` in a results folder, and check its files against the manifest's hashes."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    # Format 1 had no groups, and no predictions for running units.
    record = {n: file for n, file in _RECORD.items() if n != "details" or manifest["format"] > 1}
    for name in _ONLY_WITH_ROWS:
        if record[name] not in manifest["files"]:
            del record[name]
    repeated = _REPEATS in manifest["files"]
    for name in (PREDICTIONS, *record.values(), *[_REPEATS] * repeated):
        if name not in manifest["files"]:
            raise InputError(
                f"{folder} holds scores but no predictions. To rank against them, use --against."
            )
        if not (folder / name).is_file() or file_sha256(folder / name) != manifest["files"][name]:
            raise InputError(
                f"{folder / name} is missing or is not the file that the manifest describes. "
                "Repeat the command that made the folder: finished work is not computed again."
            )
    keys, forecasts = read_forecasts(folder / PREDICTIONS)
    tables = {name: table(name, pd.read_parquet(folder / file)) for name, file in record.items()}
    return Run(
        predictions=table("predictions", keys),
        forecasts=forecasts,
        datasets={name: DatasetInfo(**info) for name, info in manifest["datasets"].items()},
        algorithms={name: AlgorithmInfo(**info) for name, info in manifest["algorithms"].items()},
        seed=manifest["seed"],
        repeats=_read_repeats(folder / _REPEATS) if repeated else {},
        benchmark=manifest.get("suite"),
        # Formats 1 and 2 recorded only the versions.
        origins=manifest.get("origins", [{"versions": manifest.get("versions", {})}]),
        **tables,
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    """A folder's manifest, if this version can read it."""
    with manifests.opened(folder / MANIFEST, RUN_FORMAT, "a run's folder") as manifest:
        _ = int(manifest["seed"]), {**manifest["settings"], **manifest["files"]}
        for key, kind in (("datasets", DatasetInfo), ("algorithms", AlgorithmInfo)):
            for info in manifest[key].values():
                kind(**info)
        for info in manifest["datasets"].values():
            info["data_hash"] = published_hash(info.get("data_hash"))
    return manifest


def read_scores(folder: Path, name: str) -> pd.DataFrame:
    """One of the folder's score tables. Published scores may have it as Parquet."""
    path = scores_file(folder, name)
    text = _NAMES.get(name, ("dataset", "algorithm"))
    try:
        if path.suffix == ".parquet":
            return pd.read_parquet(path)
        rows = pd.read_csv(
            path,
            dtype=dict.fromkeys(text, "str"),
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
        return rows.assign(**{column: unguarded(rows[column]) for column in text})
    except (OSError, ValueError, KeyError, AttributeError) as error:
        raise InputError(
            f"{path} is missing or damaged ({headline(error)}). Restore it from a copy."
        ) from error


def scores_file(folder: Path, name: str) -> Path:
    """Where a score table is."""
    packed = folder / f"{name}.parquet"
    return packed if packed.is_file() else folder / f"{name}.csv"


def write_run(run: Run, folder: Path, scoring: Mapping[str, Any]) -> list[str]:
    """Write a run, and how it was scored. Gives the files' names, with the manifest's last."""
    return write_manifest(run, folder, scoring, write_record(run, folder))


def write_record(run: Run, folder: Path) -> list[str]:
    """Write a run's predictions and tables, and give the files' names."""
    keys = run.predictions.merge(run.units, how="left", on=["dataset", "unit"])
    release_memory()
    (folder / "record").mkdir(parents=True)
    write_forecasts(folder / PREDICTIONS, keys, run.forecasts)
    del keys
    release_memory()
    record = {
        name: file
        for name, file in _RECORD.items()
        if name not in _ONLY_WITH_ROWS or len(getattr(run, name))
    }
    for name, file in record.items():
        getattr(run, name).to_parquet(folder / file, index=False, compression="zstd")
    names = [PREDICTIONS, *record.values()]
    if run.repeats:
        _write_repeats(run, folder / _REPEATS)
        names.append(_REPEATS)
    return names


def write_manifest(
    run: Run, folder: Path, scoring: Mapping[str, Any], names: Sequence[str]
) -> list[str]:
    """Write the manifest, with the hashes of the files `names`. Gives those, and its own last."""
    files = {name: file_sha256(folder / name) for name in names}
    content = {
        "command": provenance.command(),
        "suite": run.benchmark,
        "seed": run.seed,
        **scoring,
        "datasets": {name: asdict(info) for name, info in run.datasets.items()},
        "algorithms": {name: asdict(info) for name, info in run.algorithms.items()},
        "origins": run.origins,
        "versions": provenance.versions(),
        "files": files,
    }
    (folder / MANIFEST).write_bytes(manifests.manifest_text(RUN_FORMAT, content).encode())
    return [*files, MANIFEST]


def _write_repeats(run: Run, path: Path) -> None:
    keys = [
        run.predictions.iloc[run.rows_of(*pair)].assign(repeat=number)
        for pair, repeats in run.repeats.items()
        for number in range(2, len(repeats) + 2)
    ]
    forecasts = Forecasts.concat([each for repeats in run.repeats.values() for each in repeats])
    write_forecasts(path, pd.concat(keys, ignore_index=True), forecasts)


def _read_repeats(path: Path) -> dict[tuple[str, str], list[Forecasts]]:
    keys, forecasts = read_forecasts(path)
    repeats: dict[tuple[str, str], list[Forecasts]] = {}
    for (dataset, algorithm, _), rows in keys.groupby(["dataset", "algorithm", "repeat"]):
        repeats.setdefault((dataset, algorithm), []).append(forecasts.take(rows.index.to_numpy()))
    return repeats
