"""Rebuilds the shipped weights from the public fleets in the data folder, and from simulations."""

import sys

from harness import HarnessError, load_dataset, registry

from ._calibration import Labs
from ._combination import COMBINATION
from .training import LABS, WEIGHTS

if __name__ == "__main__":
    try:
        fleets = {lab: [load_dataset(name) for name in names] for lab, names in LABS.items()}
    except HarnessError as error:
        sys.exit(f"Error: {error}")
    own_model = registry.available("algorithm")["fleet-ensemble"]
    networks, combination = Labs(fleets, own_model).without(None)
    networks.save(WEIGHTS)
    combination.save(COMBINATION)
    print(f"Written: {WEIGHTS} and {COMBINATION}")
