"""NASA's simulated turbofan engines."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from harness import Dataset, Fleet, Protocol, Unit, register
from harness.citations import cite
from harness.downloads import DataFolder, PublicFile
from harness.fleet import RISING

from .health_index import LinearHealthIndex
from .options import one_of
from .pinned import pinned

SUBSETS = {"FD001": 1, "FD002": 6, "FD003": 1, "FD004": 6}  # Their operating conditions.
SETTINGS = tuple(f"setting{number}" for number in range(1, 4))
SENSORS = tuple(f"sensor{number}" for number in range(1, 22))
SHOWN = "sensor11"  # A unit's value until a fold's health index replaces it.


@register("cmapss")
class Cmapss(Dataset):
    """Simulated turbofans with 21 sensors (C-MAPSS FD001 to FD004).

    `split=published` trains on all of a subset's engines and predicts once for each of its test
    engines, at its last record.
    """

    synthetic = True
    source = "NASA Prognostics Data Repository, Turbofan Engine Degradation Simulation"
    citation = cite("saxena2008damage")
    terms = "No licence stated; cite the source."
    eol_rule = "The last record of a training engine; for a test engine, that plus its given RUL."
    cleaning = "None. The value is a linear health index, learnt on each fold's training engines."

    def __init__(self, split: str = "folds", subset: str = "FD001") -> None:
        self.subset = one_of("subset", subset.upper(), SUBSETS)
        self.split = one_of("split", split, ("folds", "published"))

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return [
            file for file in pinned("cmapss") + pinned("cmapss-more") if self.subset in file.path
        ]

    def load(self, folder: DataFolder) -> Fleet:
        paths = {path.name.partition("_")[0]: path for path in folder.fetch(self.files(folder))}
        engines = _engines(paths["train"], "train")
        protocol = Protocol(start=50, step=10, lead=20)
        if self.split == "published":
            cut_short = _engines(paths["test"], "test")
            for engine, rul in zip(cut_short, np.loadtxt(paths["RUL"]), strict=True):
                engines.append(replace(engine, eol=engine.time[-1] + rul))
            # No lead: the published test scores every engine, however near its end.
            protocol = Protocol(test_units=tuple(e.name for e in cut_short), at_end=True)
        index = LinearHealthIndex(SENSORS, SETTINGS, SUBSETS[self.subset])
        return Fleet(engines, math.nan, RISING, protocol, value_name=SHOWN, health_index=index)


def _engines(path: Path, group: str) -> list[Unit]:
    table = np.loadtxt(path)
    engines = []
    for rows in np.split(table, np.flatnonzero(np.diff(table[:, 0])) + 1):
        number, cycle, *columns = rows.T
        features = dict(zip(SETTINGS + SENSORS, columns, strict=True))
        engines.append(Unit(f"{group}{number[0]:.0f}", cycle, features[SHOWN], cycle[-1], features))
    return engines
