"""RUL distributions, integrated exactly. Each can hold one prediction or an array of them."""

from harness.distributions.base import Distribution, InvalidDistribution
from harness.distributions.discrete import Point, Samples
from harness.distributions.forecasts import Forecasts, as_distribution
from harness.distributions.gaussian import Mixture, Normal
from harness.distributions.quantiles import Quantiles

__all__ = [
    "Distribution",
    "Forecasts",
    "InvalidDistribution",
    "Mixture",
    "Normal",
    "Point",
    "Quantiles",
    "Samples",
    "as_distribution",
]
