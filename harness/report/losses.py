"""The page's tables of where the focus entry loses, and the command that runs a rival."""

import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import numpy as np
import pandas as pd

from harness.scoring.censoring import STAGES
from harness.scoring.scores import Scores
from harness.text import figure, printable

#: Stands for the rival's name in `rerun_command`.
RIVAL = "\0"
_MOST_RIVALS, _MOST_ROWS = 40, 400


@dataclass(frozen=True)
class Ratio:
    """A cell of a table. `side` is `lost` or `won` if the whole interval lies on one side of 1."""

    number: float | str = ""
    text: str = "-"
    interval: str = ""
    side: str = ""

    @classmethod
    def of(cls, row: Any) -> "Ratio":
        """From a row of `Scores.breakdown`."""
        ratio, low, high = row.crps_ratio, row.crps_ratio_low, row.crps_ratio_high
        interval = "" if np.isnan(low) else f"{_digits(low)} to {_digits(high)}"
        side = "lost" if low > 1 else "won" if high < 1 else ""
        return cls(min(ratio, 1e300), _digits(ratio), interval, side)


def losses(scores: Scores) -> dict[str, dict[str, Any]]:
    """For each rival, from the best, what the template of its tables needs."""
    found = {}
    for rival, rows in list(scores.breakdown().groupby("rival", sort=False))[:_MOST_RIVALS]:
        focus, stages = rows.algorithm.iloc[0], dict[Any, dict[str, Any]]()
        for row in rows[rows.by.isin(["dataset", "stage"])].itertuples():
            own = stages.setdefault(None if pd.isna(row.dataset) else row.dataset, {})
            own |= {"whole": Ratio.of(row), "units": int(row.units)} if row.by == "dataset" else {}
            own |= {row.level: Ratio.of(row)} if row.by == "stage" else {}
        conditions, units = (
            rows[rows.by == by].sort_values(key, ascending=False, kind="stable")[:_MOST_ROWS]
            for by, key in (("condition", ["crps_ratio_low", "crps_ratio"]), ("unit", "crps_ratio"))
        )
        found[str(rival)] = {
            "focus": focus,
            "rival": rival,
            "datasets": [
                (name, own.get("units"), [own.get(part, Ratio()) for part in ("whole", *STAGES)])
                for name, own in stages.items()
            ],
            "conditions": [(row, Ratio.of(row)) for row in conditions.itertuples()],
            "units": [
                (row, Ratio.of(row), address(row.dataset, row.level, focus, str(rival)))
                for row in units.itertuples()
            ],
        }
    return found


def address(dataset: str | None, unit: str, *algorithms: str) -> str:
    """The link to a unit in the explorer."""
    chosen = [("dataset", dataset), ("unit", unit), *(("algorithm", name) for name in algorithms)]
    chosen += [("rival", name) for name in algorithms[1:2]]
    return "#explore?" + urlencode([(k, printable(name)) for k, name in chosen if name is not None])


def rerun_command(scores: Scores, folder: Path) -> str:
    """What adds the predictions of an algorithm with only stored scores, named `RIVAL`."""
    if not scores.against:
        return ""
    against = ["--against", str(scores.against["source"])]
    origins = scores.run.origins
    made = list(origins[0].get("command") or []) if len(origins) == 1 else []
    if made[1:2] == ["run"] and any(word.startswith("--algorithm") for word in made):
        more = [] if any(word.startswith("--against") for word in made) else against
        return f"{shlex.join([*made, *more])} --algorithm {RIVAL}"
    suite = scores.benchmark.get("name") if scores.benchmark.get("complete") else None
    data = ["--suite", suite] if suite else [w for n in scores.verdicts for w in ("--dataset", n)]
    return (
        f"harness run {shlex.join(data)} --algorithm {RIVAL} --out rival --no-report\n"
        f"harness score {shlex.join([str(folder), 'rival', *against])} --out both"
    )


def _digits(ratio: float) -> str:
    return f"{ratio:.2f}" if 0.1 <= ratio < 10 else figure(ratio, 2)
