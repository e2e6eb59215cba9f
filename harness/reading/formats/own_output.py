"""Tells the results that the harness wrote into a folder from the user's files beside them."""

import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePath
from typing import Any

from harness.errors import InputError
from harness.runs.manifests import MAKER
from harness.runs.store import MANIFEST, PREDICTIONS

FORECAST = "forecast.json"
#: The files whose content says that results lie beside them.
MANIFESTS = (MANIFEST, FORECAST)

#: A run's tables, by the format since which it has them.
_TABLES = {
    1: "leaderboard datasets units comparisons computation by_rul requirements failures",
    2: "references censoring calibration",
    3: "repeats trajectory_scores",
    4: "breakdown",
}
_RUN = (PREDICTIONS, "leaderboard.md", "report.html", "citations.bib", "record", "figures", "cache")


def written_with(manifest: PurePath, read: Callable[[], Any]) -> set[PurePath]:
    """The files and folders that belong to a manifest. None, if the harness did not write it."""
    names: list[str] = []
    with suppress(InputError, ValueError, KeyError, TypeError):
        content = json.loads(read())
        if manifest.name == FORECAST and "forecasts" in content:
            names = [FORECAST, *content["files"]]
        elif content["made_by"] == MAKER:
            tables = " ".join(
                added for since, added in _TABLES.items() if since <= content["format"]
            )
            names = [MANIFEST, *_RUN, *(f"{name}.csv" for name in tables.split())]
    return {manifest.parent / str(name) for name in names}
