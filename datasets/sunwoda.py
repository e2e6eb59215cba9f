"""The NMC cells of Tao et al. (2025), fast-charged at four temperatures."""

import numpy as np

from harness import Dataset, Fleet, Protocol, Unit, end_of_life, register
from harness.citations import cite
from harness.downloads import DataFolder, PublicFile
from harness.fleet import FALLING

from .pinned import pinned

THRESHOLD = 0.88  # Ah: 80% of the nominal 1.1


@register("sunwoda")
class Sunwoda(Dataset):
    """32 NMC811 cells at 25 to 55 °C (Tao et al. 2025)."""

    source = "Tsinghua-Berkeley Shenzhen Institute and Sunwoda; TBSI-Sunwoda-Battery-Dataset"
    citation = cite("tao2025")
    terms = "MIT"
    eol_rule = "The first capacity below 0.88 Ah. Exactly 0.88 Ah has not failed."
    cleaning = "None. Time is the row number."

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return pinned("sunwoda")

    def load(self, folder: DataFolder) -> Fleet:
        import pandas as pd

        (path,) = folder.fetch(self.files(folder))
        cells = []
        for name, sheet in pd.read_excel(path, sheet_name=None, engine="calamine").items():
            cycle, capacity = np.arange(1.0, len(sheet) + 1), sheet.iloc[:, 0]
            life = end_of_life(cycle, capacity, np.nextafter(THRESHOLD, 0), FALLING)
            conditions = {"temperature": float(name.partition("T")[2])}  # B1T25 is at 25 °C.
            cells.append(Unit(name, cycle, capacity, life, conditions=conditions))
        protocol = Protocol(start=100, step=50, lead=50)
        return Fleet(cells, THRESHOLD, FALLING, protocol, value_name="capacity", value_unit="Ah")
