"""Draws predictions as Table 1 of Saxena et al. (2009, applying the metrics) prescribes.

A Gaussian is an error bar, a mixture has a bar for each component as thick as its weight, and
samples and quantiles are a box plot with a dot at the mean. Bars and whiskers span 5% to 95%.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgba

from harness.arrays import Bools, Floats
from harness.distributions import Distribution, Mixture, Normal, Point
from harness.plots.style import INK, Style
from harness.scoring.trial import Trial

# More components than this cannot be told apart side by side, and become a box plot.
_MOST_COMPONENTS = 6
_FULL_WEIGHT_POINTS = 4.5


@dataclass(frozen=True)
class Pen:
    """Draws one algorithm's predictions between `low` and `high`. `width` is a glyph's, in x."""

    ax: Axes
    style: Style
    width: float
    low: float
    high: float
    #: Where scoring puts any later mass.
    horizon: float

    def distributions(self, trial: Trial, x: Floats, base: Floats, shown: Bools) -> None:
        """A glyph at `x` for each row in `shown`, with `base` added to its RUL."""
        for rows, block in trial.forecasts.blocks:
            if isinstance(block, Point) or not (kept := shown[rows]).any():
                continue
            part, at, lift = block[kept], x[rows[kept]], base[rows[kept]]
            if isinstance(part, Normal):
                self._error_bars(part, at, lift)
            elif isinstance(part, Mixture) and part.means.shape[-1] <= _MOST_COMPONENTS:
                self._weighted_bars(part, at, lift)
            else:
                self._boxes(part, at, lift)

    def points(self, x: Floats, y: Floats, shown: Bools, passed: Bools, size: float) -> None:
        """The point estimates: filled if `passed`, an arrow if off the scale, a cross if silent."""
        colour, level = self.style.colour, self._within(y)
        line: dict[str, Any] = self.style.line | {
            "marker": "",
            "linewidth": 0.9,
            "alpha": 0.8,
            "gid": "points",
        }
        if len(x) > 4 * shown.sum():
            line |= {"linewidth": 0.4, "alpha": 0.4}
        self.ax.plot(x, level, zorder=3, **line)
        above, below, silent = y > self.high, y < self.low, np.isnan(y)
        inside = ~(above | below | silent)
        for kind, rows, marker, face in (
            ("passed", inside & passed, self.style.marker, colour),
            ("failed", inside & ~passed, self.style.marker, "white"),
            ("above", above, "^", "white"),
            ("below", below, "v", "white"),
            ("silent", silent, "x", colour),
        ):
            if (rows := rows & shown).any():
                look: dict[str, Any] = {"ms": size, "mfc": face, "mec": colour, "mew": 0.8}
                height = np.where(silent, self.low, level)[rows]
                self.ax.plot(x[rows], height, marker, zorder=5, clip_on=False, gid=kind, **look)

    def _quantile(self, block: Distribution, level: float) -> Floats:
        return np.asarray(np.minimum(block.quantile(level), self.horizon))

    def _within(self, y: Floats) -> Floats:
        return np.asarray(np.clip(y, self.low, self.high))

    def _error_bars(self, normal: Normal, x: Floats, base: Floats) -> None:
        ends = [base + self._quantile(normal, level) for level in (0.05, 0.95)]
        self._strokes(x, self._within(ends[0]), x, self._within(ends[1]), 0.9, "error-bars")
        y, at = np.concatenate(ends), np.tile(x, 2)
        seen = y == self._within(y)
        half = self.width / 2
        self._strokes(at[seen] - half, y[seen], at[seen] + half, y[seen], 0.9, "caps")

    def _weighted_bars(self, mixture: Mixture, x: Floats, base: Floats) -> None:
        order = np.argsort(-mixture.weights, axis=-1)
        means, stds, weights = (
            np.take_along_axis(array, order, axis=-1) for array in mixture.parameters.values()
        )
        count, used = weights.shape[-1], weights > 0
        at = (x[:, None] + self.width * 1.5 * (np.arange(count) - (count - 1) / 2) / count)[used]
        low, high = (
            self._within(base[:, None] + self._quantile(Normal(means, stds), level))[used]
            for level in (0.05, 0.95)
        )
        thickness = np.maximum(_FULL_WEIGHT_POINTS * weights[used], 0.3)
        self._strokes(at, low, at, high, thickness, "components")
        self._dots(at, (base[:, None] + means)[used])

    def _boxes(self, block: Distribution, x: Floats, base: Floats) -> None:
        foot, lower, median, upper, head = (
            self._within(base + self._quantile(block, level))
            for level in (0.05, 0.25, 0.5, 0.75, 0.95)
        )
        left, right, both = x - self.width / 2, x + self.width / 2, np.tile(x, 2)
        self._strokes(both, np.append(foot, upper), both, np.append(lower, head), 0.7, "whiskers")
        corners = np.array([(left, lower), (right, lower), (right, upper), (left, upper)])
        colour = self.style.colour
        boxes = PolyCollection(
            list(corners.transpose(2, 0, 1)), fc=to_rgba(colour, 0.25), ec=colour, lw=0.6, zorder=4
        )
        boxes.set_gid("boxes")
        self.ax.add_collection(boxes, autolim=False)
        self._strokes(left, median, right, median, 0.9, "medians")
        self._dots(x, base + block.mean(self.horizon))

    def _dots(self, x: Floats, y: Floats) -> None:
        seen = y == self._within(y)
        self.ax.plot(x[seen], y[seen], "o", ms=1.7, mew=0, color=INK, zorder=6, gid="means")

    def _strokes(
        self, x0: Floats, y0: Floats, x1: Floats, y1: Floats, points: Any, name: str
    ) -> None:
        segments = list(np.array([(x0, y0), (x1, y1)]).transpose(2, 0, 1))
        lines = LineCollection(segments, colors=self.style.colour, lw=points, zorder=4, gid=name)
        self.ax.add_collection(lines, autolim=False)
