"""The scores in a results folder, so that a new algorithm can be ranked against them."""

import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from harness import store
from harness.errors import InputError
from harness.plugins import Metric
from harness.record import Run, table
from harness.scoring.alignment import times_hash
from harness.scoring.measuring import Measured
from harness.scoring.settings import Settings, flag
from harness.scoring.trial import Trial

# These change no unit's score.
_FREE = ("rank_by", "require")
_SILENCE_CHARGED = ("hierarchy", "proper score", "completeness")


class Published:
    """Reads only the manifest and the score tables: the predictions need not be there."""

    def __init__(self, folder: Path, settings: Settings) -> None:
        self._folder, self._manifest = folder, store.read_manifest(folder)
        stored = Settings.of(self._manifest["settings"])
        if differing := [name for name in stored.differences(settings) if name not in _FREE]:
            name = differing[0]
            raise InputError(
                f"--against: {folder} was scored with {flag(name)} {getattr(stored, name)}, not "
                f"{getattr(settings, name)}. Use the same settings, or run its algorithms again."
            )
        self._units, self._datasets, self._computation = (
            store.read_scores(folder, name) for name in ("units", "datasets", "computation")
        )
        references = self._datasets.groupby("algorithm", sort=False).reference.any()
        self.roles = {
            name: "reference" if is_one else "entrant" for name, is_one in references.items()
        }

    def on(
        self,
        run: Run,
        due: Trial,
        algorithms: Sequence[str],
        metrics: Mapping[str, Metric],
        ranking: Collection[str],
    ) -> tuple[dict[str, Measured], pd.DataFrame]:
        """These algorithms' values on a dataset, and the `left_out` rows of those without any."""
        self._check(run, due.dataset)
        self._check_due(due)
        measured, absent = {}, []
        for algorithm in algorithms:
            units, whole, computed = (
                rows[(rows.dataset == due.dataset) & (rows.algorithm == algorithm)]
                for rows in (self._units, self._datasets, self._computation)
            )
            if whole.empty:
                absent.append((due.dataset, algorithm, "the published results leave it out"))
                continue
            units = units.set_index("unit").reindex(due.units)
            result = measured[algorithm] = Measured(
                {name: units[name].to_numpy(dtype=float) for name in metrics if name in units},
                {
                    n: float(r[n].iloc[0])
                    for r in (whole, computed)
                    for n in metrics
                    if n in r and len(r)
                },
            )
            for name in ranking:
                if name not in units:
                    raise InputError(
                        f"--against: {self._folder} does not hold {name} for each unit, so "
                        "--rank-by cannot use it."
                    )
                values = result.per_unit[name]
                charged = metrics[name].monotone and metrics[name].family in _SILENCE_CHARGED
                result.ranked[name] = np.where((units.answered < 1) & (not charged), np.nan, values)
        return measured, table("left_out", absent)

    def _check_due(self, due: Trial) -> None:
        """Leaving out hard units or times, or moving the horizon, must not pass for a win."""
        units = self._units[self._units.dataset == due.dataset].drop_duplicates("unit")
        if units.empty:  # No published algorithm applied to it.
            return
        lives = units.set_index("unit").eol.reindex(due.units)
        protocol = self._manifest.get("protocols", {}).get(due.dataset, {})
        same = {
            "other units": len(units) == len(lives) and np.allclose(lives, due.eol, atol=0),
            "other prediction times": protocol.get("times_hash") in (None, times_hash(due)),
            "another horizon": math.isclose(protocol.get("horizon", due.horizon), due.horizon),
        }
        if differing := [what for what, alike in same.items() if not alike]:
            raise InputError(
                f"--against: {self._folder} has {differing[0]} in '{due.dataset}', so the scores "
                "cannot be compared. Score both sets of predictions together instead."
            )

    def _check(self, run: Run, dataset: str) -> None:
        stored, info = self._manifest["datasets"].get(dataset), run.datasets[dataset]
        if stored is None:
            known = ", ".join(self._manifest["datasets"])
            raise InputError(f"--against: {self._folder} has no '{dataset}'. It has {known}.")
        ours = vars(info) | {"folds": [list(fold) for fold in info.folds]}
        for name in ("data_hash", "start", "step", "horizon", "lead", "folds"):
            # Simulated values may differ in their last digit between machines; the lives do not.
            if ours[name] != stored[name] and not (name == "data_hash" and info.synthetic):
                raise InputError(
                    f"--against: '{dataset}' was run with another {name.replace('_', ' ')} in "
                    f"{self._folder}, so the scores cannot be compared."
                )
