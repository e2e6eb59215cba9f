"""The report's figures, as functions that draw on a matplotlib axis and return it.

The axis is optional. `plots.alpha_lambda(scores, "B0005")` opens a new figure, and
`plots.alpha_lambda(ax, scores, "B0005")` or the keyword `ax=` draws on yours.

The functions share these arguments:

- `scores`: what `harness.score` returned, or `outlook`: what `harness.outlook` returned.
- `algorithms`: a name or a list of names. By default all.
- `dataset`, `unit`: which to draw. Each may be left out if there is only one.
- `legend`: whether to draw the legend.
"""

from harness.plots.calibration import performance, reliability, roc
from harness.plots.differences import critical_difference
from harness.plots.fleets import degradation, error_by_rul, predicted_against_true
from harness.plots.forecasts import arrhenius, failed_share, fleet_curves, forecast
from harness.plots.hierarchy import alpha_lambda, convergence, end_of_life, horizon
from harness.plots.learning import learning_curve
from harness.plots.standings import cpu_time, dataset_ranks, funnel, metric_ranks, win_rates
from harness.plots.subject import styles

__all__ = [
    "alpha_lambda",
    "arrhenius",
    "convergence",
    "cpu_time",
    "critical_difference",
    "dataset_ranks",
    "degradation",
    "end_of_life",
    "error_by_rul",
    "failed_share",
    "fleet_curves",
    "forecast",
    "funnel",
    "horizon",
    "learning_curve",
    "metric_ranks",
    "performance",
    "predicted_against_true",
    "reliability",
    "roc",
    "styles",
    "win_rates",
]
