"""Scores the forecasts of the value that `run --trajectories` kept."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from harness.runs.record import Run

_KEYS = ["dataset", "algorithm", "look_ahead"]
_SCORES = ["value_rmse", "value_crps", "value_skill", "value_coverage_90"]


def were_asked_for(run: Run) -> bool:
    """Whether the run, or one that was merged into it, was made with `trajectories`."""
    return any(origin.get("options", {}).get("trajectories") for origin in run.origins)


def trajectory_scores(run: Run, datasets: Collection[str]) -> pd.DataFrame:
    """A row for each dataset, algorithm and look-ahead. Every compared reading counts once.

    An error in the value has no upper limit, so no penalty could stand for a missing answer. The
    scores are therefore undefined unless every reading was forecast, in every repeat.
    """
    rows = run.trajectories[run.trajectories.dataset.isin(list(datasets))]
    if rows.empty:
        return pd.DataFrame(columns=[*_KEYS, "readings", "answered", *_SCORES])
    terms = rows[[*_KEYS, "repeat", "crps"]].assign(
        answered=rows.crps.notna(),
        square=(rows["median"] - rows.reading) ** 2,
        held=(rows.last_reading - rows.reading).abs(),  # The CRPS of a point is its error.
        inside=rows.reading.between(rows.low, rows.high),
    )
    groups = terms.groupby([*_KEYS, "repeat"])
    means = groups.mean()
    repeats = pd.DataFrame(
        {
            "readings": groups.size(),
            "answered": means.answered,
            "value_rmse": np.sqrt(means.square),
            "value_crps": means.crps,
            "value_skill": 1 - means.crps / means.held.where(means.held > 0),
            "value_coverage_90": means.inside,
        }
    )
    scores = repeats.groupby(_KEYS).mean().astype({"readings": int})
    scores.loc[scores.answered < 1, _SCORES] = np.nan
    order = ["dataset", "look_ahead", "value_crps"]
    return scores.reset_index().sort_values(order, ignore_index=True)
