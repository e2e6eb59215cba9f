"""Loads a dataset by name, and a suite's datasets as far as they are available."""

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness import registry
from harness.downloads import DataFolder
from harness.errors import DataUnavailable, InputError
from harness.fleet import Fleet

log = logging.getLogger(__name__)

_ABOUT = ("source", "citation", "terms", "eol_rule", "cleaning")


def load_dataset(
    dataset: object, *, data_dir: str | Path | None = None, offline: bool = False
) -> Fleet:
    """The fleet of a dataset, given as `name`, `name:key=value`, a class or an instance."""
    return _load(dataset, DataFolder(data_dir, offline=offline))


def load_fleets(
    required: Iterable[object],
    optional: Iterable[str],
    folder: DataFolder,
    protocol: Mapping[str, Any],
) -> tuple[list[Fleet], dict[str, str]]:
    """The fleets with `protocol`'s changes, and why any `optional` dataset was left out."""
    fleets = [_load(dataset, folder) for dataset in required]
    names = [fleet.name for fleet in fleets]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"The dataset '{repeated[0]}' is given twice.")
    skipped = {}
    for dataset in optional:
        if (name := registry.create("dataset", dataset)[0]) not in names:
            names.append(name)
            try:
                fleets.append(_load(dataset, folder))
            except DataUnavailable as reason:
                skipped[name] = str(reason)
    if not fleets:
        raise DataUnavailable("\n".join(skipped.values()) or "No dataset was given.")
    return [replace(f, protocol=replace(f.protocol, **protocol)) for f in fleets], skipped


def _load(spec: object, folder: DataFolder) -> Fleet:
    if isinstance(spec, Fleet):
        return spec
    name, dataset = registry.create("dataset", spec)
    try:
        fleet = dataset.load(folder)
    except DataUnavailable as reason:
        raise DataUnavailable(f"The dataset '{name}' is not available: {reason}") from reason
    if not isinstance(fleet, Fleet):
        raise InputError(f"Dataset '{name}': load must return a Fleet, not {type(fleet).__name__}.")
    about = {key: text for key in _ABOUT if (text := getattr(dataset, key))}
    synthetic = dataset.synthetic or fleet.synthetic
    return replace(fleet, name=name, synthetic=synthetic, about=about | dict(fleet.about))
