"""The report's figures, as functions that draw on a given matplotlib axis. See docs/report.md."""

from harness.plots.calibration import performance, reliability, roc
from harness.plots.hierarchy import alpha_lambda, convergence, end_of_life, horizon

__all__ = [
    "alpha_lambda",
    "convergence",
    "end_of_life",
    "horizon",
    "performance",
    "reliability",
    "roc",
]
