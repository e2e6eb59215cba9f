"""Reads users' files: fleets, predictions and ends of life.

Each folder is one stage, and `pipeline` runs them in order. docs/architecture.md has the table.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.reading.conversion import read_cycles
    from harness.reading.pipeline import read_fleet
    from harness.reading.predictions.predictions import read_forecasts, read_predictions
    from harness.reading.predictions.truth import read_truth

__all__ = ["read_cycles", "read_fleet", "read_forecasts", "read_predictions", "read_truth"]

# Imported on first use: the datasets need `limits` alone, and should not wait for pandas.
_HOMES = {
    "read_cycles": "conversion",
    "read_fleet": "pipeline",
    "read_forecasts": "predictions.predictions",
    "read_predictions": "predictions.predictions",
    "read_truth": "predictions.truth",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
