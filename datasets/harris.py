"""The LCO pouch cells of Harris, Harris and Li (2017), all cycled alike."""

import numpy as np

from harness import Dataset, Fleet, Protocol, Unit, end_of_life, register
from harness.citations import cite
from harness.downloads import DataFolder, PublicFile
from harness.fleet import FALLING

from .pinned import pinned

THRESHOLD = 0.8
CYCLES = 593  # Another table lies below these rows.


@register("harris")
class Harris(Dataset):
    """24 LCO cells cycled alike, 4 still running (Harris et al. 2017)."""

    source = "Harris, Harris and Li; workbook from valentinsulzer/kneepoint-review"
    citation = cite("harris2017", "attia2022")
    terms = "No licence stated; cite the source."
    eol_rule = "The first capacity below 80% of the initial one. Four cells are censored."
    cleaning = "11 blank readings are left out."

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return pinned("harris")

    def load(self, folder: DataFolder) -> Fleet:
        import pandas as pd

        (path,) = folder.fetch(self.files(folder))
        table = pd.read_excel(path, "ZP2A", index_col="Cycles", nrows=CYCLES, engine="calamine")
        cells = []
        for header, column in table.items():
            capacity = column.dropna()
            life = end_of_life(capacity.index, capacity, np.nextafter(THRESHOLD, 0), FALLING)
            cells.append(Unit(header.split("_")[2], capacity.index, capacity, life))
        protocol = Protocol(start=75, step=25, lead=25)
        return Fleet(cells, THRESHOLD, FALLING, protocol, value_name="relative capacity")
