"""One colour, marker and dash for each algorithm, and the look that all figures share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import NullLocator

from harness.plots.labels import distinct_labels
from harness.text import figure

INK, MUTED, FAINT, SHADE = "#1a1a1a", "#666666", "#b4b4b4", "#e4e4e4"
#: How many algorithms one axis can show in full.
FEW = 4

# Six are Okabe and Ito's. The others were added one by one, each the farthest from the rest
# under normal vision and the three dichromacies (Machado et al. 2009). No sixteen colours are far
# apart for every reader, so markers and dashes repeat the distinction.
COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#553355", "#e69f00", "#56b4e9", "#cc79a7", "#773322"),
    *("#bbbb66", "#223399", "#9988ff", "#997744", "#992288", "#ddaaaa", "#992200", "#446644"),
)
_MARKERS = ("o", "s", "D", "P", "X", "p", "<", ">", "h", "d", "*")
_DASHES = ("-", "-", "-", "-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1.5, 1)))


@dataclass(frozen=True)
class Style:
    """How one algorithm is drawn. `label` is safe to give to matplotlib."""

    label: str
    colour: str
    marker: str
    dash: Any

    @property
    def line(self) -> dict[str, Any]:
        """Keywords of `Axes.plot`."""
        return {
            "color": self.colour,
            "marker": self.marker,
            "linestyle": self.dash,
            "linewidth": 1.2,
            "markersize": 4,
            "markeredgewidth": 0.6,
        }

    def emphasis(self, place: int) -> dict[str, Any]:
        """`line` for the algorithm at `place` among many: all but the first `FEW` recede."""
        thin = {"linewidth": 0.7, "markersize": 2.8, "alpha": 0.75}
        return self.line | (thin if place >= FEW else {"linewidth": 1.5})

    def key(self, remark: str = "", **changes: Any) -> Line2D:
        """Its entry in a legend."""
        text = f"{self.label}: {remark}" if remark else self.label
        return Line2D([], [], label=text, **self.line | changes)


def assign(names: Sequence[str], references: Sequence[str] = ()) -> dict[str, Style]:
    """Styles in the order of `names`. References, such as an oracle, are black."""
    labels = distinct_labels([*names, *references])
    looks = zip(cycle(COLOURS), cycle(_MARKERS), cycle(_DASHES))
    styles = {name: Style(labels[name], *look) for name, look in zip(names, looks, strict=False)}
    for i, name in enumerate(references):
        styles[name] = Style(labels[name], "#000000", _MARKERS[-1 - i % len(_MARKERS)], ":")
    return styles


def frame(ax: Axes, x: str, y: str) -> None:
    """Name the axes, and take away the box."""
    ax.set_xlabel(x)
    ax.set_ylabel(y)
    ax.spines[["top", "right"]].set_visible(False)


def add_legend(ax: Axes, keys: Sequence[Artist], beside: bool = False, **keywords: Any) -> None:
    """A compact legend in the upper right corner, or to the right of the axis."""
    look: dict[str, Any] = {"fontsize": "small", "labelspacing": 0.3, "handletextpad": 0.5}
    if beside:
        look |= {"loc": "upper left", "bbox_to_anchor": (1.02, 1), "frameon": False}
        look |= {"borderaxespad": 0, "borderpad": 0, "alignment": "left"}
    else:
        look |= {"loc": "upper right", "framealpha": 0.85, "edgecolor": "none"}
    ax.legend(handles=list(keys), title_fontsize="small", **look | keywords).set_zorder(11)


def say_empty(ax: Axes, reason: str) -> None:
    """Say why an axis shows nothing."""
    box = {"facecolor": "white", "edgecolor": "none"}
    ax.text(0.5, 0.5, reason, transform=ax.transAxes, ha="center", color=MUTED, bbox=box)


def log_scale(ax: Axes, which: str, low: float, high: float) -> None:
    """Make the `x` or `y` axis logarithmic around two positive values, with plain numbers."""
    room = max((high / low) ** 0.06, 1.0 if high > 3 * low else 2.0)
    low, high = low / room, high * room
    decades = math.log10(high / low)
    steps = (1, 2, 5) if decades < 2 else (1, 3) if decades < 3 else (1,)
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    powers = range(first, last + 1, math.ceil(decades / 6))
    ticks = [tick for p in powers for step in steps if low <= (tick := step * 10.0**p) <= high]
    ax.set(**{f"{which}scale": "log", f"{which}lim": (low, high)})
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_minor_locator(NullLocator())
    axis.set_ticks(ticks, [figure(tick) for tick in ticks])
