"""The validation cells of Attia et al. (2020)."""

import numpy as np

from harness import Dataset, Fleet, Protocol, Unit, end_of_life, register
from harness.citations import cite
from harness.downloads import DataFolder, PublicFile
from harness.fleet import FALLING

from .pinned import pinned

THRESHOLD = 0.88  # Ah: 80% of the nominal 1.1


@register("attia")
class Attia(Dataset):
    """45 LFP cells, nine charging protocols (Attia 2020)."""

    source = "Toyota Research Institute, MIT and Stanford; tables from VNemani14/UQ_ML_Tutorial"
    citation = cite("attia2020", "nemani2023")
    terms = "CC BY 4.0"
    eol_rule = (
        "The cycle from which capacity stays strictly below 0.88 Ah: the published lifetimes."
    )
    cleaning = "None. Temporary dips below the threshold stay in cell39 and cell41."

    def files(self, folder: DataFolder) -> list[PublicFile]:
        return pinned("attia")

    def load(self, folder: DataFolder) -> Fleet:
        # Strictly below, because the tables round one capacity that was still above down to 0.88.
        below = float(np.nextafter(THRESHOLD, 0))
        cells = []
        for path in folder.fetch(self.files(folder)):
            cycle, capacity = np.loadtxt(path, delimiter=",", usecols=(0, 1), unpack=True)
            life = end_of_life(cycle, capacity, below, FALLING, "last")
            cells.append(Unit(path.stem, cycle, capacity, life))
        protocol = Protocol(start=100, step=25, lead=50)
        return Fleet(cells, THRESHOLD, FALLING, protocol, value_name="capacity", value_unit="Ah")
