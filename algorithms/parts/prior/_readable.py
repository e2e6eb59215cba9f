"""Which histories the prior can read."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Floats

from .shape import Shape
from .training import FEWEST_READINGS


def objections(records: Sequence[tuple[Floats, Floats]], thresholds: Sequence[float]) -> list[str]:
    """For each cell's times and values, why the prior cannot read them, or an empty text."""
    reasons = [f"a forecast needs {FEWEST_READINGS} readings"] * len(records)
    if rows := [row for row, (time, _) in enumerate(records) if len(time) >= FEWEST_READINGS]:
        shape = Shape.of_each([(*records[r], np.array([len(records[r][0]) - 1])) for r in rows])
        for place, row in enumerate(rows):
            reason = _strange(records[row][1], thresholds[row], shape, place)
            reasons[row] = reason and f"unlike any history that battery-prior saw ({reason})"
    return reasons


def _strange(value: Floats, threshold: float, shape: Shape, row: int) -> str:
    """The bounds lie beyond nearly all of the public cells' histories."""
    top, span = shape.top[row], shape.top[row] - threshold
    if span <= 0:
        return "it has never been above the threshold"
    if span > 0.65 * top:
        return "the threshold is under 35% of its capacity"
    if shape.scatter[row] > 0.15 * span:
        return "its readings scatter or jump too much"
    if shape.rebound[row] > max(0.4 * span, 0.04 * top):
        return "its capacity has risen too far"
    if shape.level[row] > max(0.999 * top, 1.02 * value[:3].max()):
        return "its capacity has risen, and not yet begun to fade"
    return "it has not changed at all" if np.ptp(value) == 0 else ""
