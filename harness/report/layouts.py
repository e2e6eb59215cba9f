"""Places axes on a figure. Margins are fixed, in inches: a layout pass would double the time."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from harness import plots
from harness.plots.labels import ALPHA, LAMBDA, label
from harness.plots.lifetime import Lifetime
from harness.plots.style import FEW, MUTED
from harness.plots.subject import limits
from harness.scoring.scores import Scores
from harness.text import figure as rounded

HALF, FULL = 4.8, 9.6
_TOP, _BOTTOM, _LEFT, _RIGHT = 0.3, 0.5, 0.66, 0.22
_PANELS = (
    ("Prognostic horizon", plots.horizon),
    (f"{ALPHA}-{LAMBDA} accuracy", plots.alpha_lambda),
    ("End of life", plots.end_of_life),
    ("Convergence", plots.convergence),
)


@dataclass(frozen=True)
class Single:
    """One axis, which `draw` fills. A legend beside it gets the room that it needs."""

    draw: Callable[[Axes], object]
    height: float = 3.4
    width: float = HALF
    #: Whether the y axis holds names, and the x axis slanted ones.
    named: bool = False
    slanted: bool = False
    left: float = _LEFT
    right: float = _RIGHT

    def __call__(self, figure: Figure) -> None:
        figure.set_size_inches(self.width, self.height)
        ax = figure.add_axes((0, 0, 1, 1))
        self.draw(ax)
        left, right, bottom = self.left, self.right, _BOTTOM
        if self.named:
            left = 0.18 + _widest(
                ax.yaxis.get_major_formatter().format_ticks(list(ax.get_yticks()))
            )
        if self.slanted:
            heads = ax.xaxis.get_major_formatter().format_ticks(list(ax.get_xticks()))
            bottom = 0.22 + 0.65 * _widest(heads, "small") + 0.18 * bool(ax.get_xlabel())
        if (legend := ax.get_legend()) and not legend.get_frame_on():
            entries = 0.34 + _widest((text.get_text() for text in legend.get_texts()), "small")
            right = (
                0.02 * self.width
                + 0.05
                + max(entries, _widest(legend.get_title().get_text().split("\n"), "small"))
            )
        # Long names widen the figure, rather than squeeze the axis.
        width = max(self.width, left + right + 2.5)
        figure.set_size_inches(width, self.height)
        _place(ax, left, bottom, width - left - right, self.height - bottom - _TOP)


def unit_panels(
    figure: Figure, scores: Scores, dataset: str, unit: str, algorithms: Sequence[str], title: str
) -> None:
    """The four figures of the hierarchy for one unit."""
    beside = 2.3 if len(algorithms) > FEW else 0.0
    height = max(2.45, 0.16 * (len(algorithms) + 6)) if beside else 2.2
    figure.set_size_inches(FULL + 2 * beside, 2 * height + 1.8)
    for place, (name, draw) in enumerate(_PANELS):
        ax = figure.add_axes((0, 0, 1, 1))
        row, column = divmod(place, 2)
        left, bottom = _LEFT + column * (HALF - 0.2 + beside), _BOTTOM + (1 - row) * (height + 0.74)
        _place(ax, left, bottom, HALF - 0.95, height)
        # The legend of the cone also explains its other form.
        draw(ax, scores, unit, algorithms, dataset=dataset, legend=draw is not plots.end_of_life)
        ax.locator_params("x", nbins=5)
        _title(ax, f"({'abcd'[place]}) {name}")
    _heading(figure, scores, dataset, title)


def algorithm_panels(
    figure: Figure, scores: Scores, dataset: str, unit: str, algorithms: Sequence[str], title: str
) -> None:
    """The cone of one unit, in a small panel for each algorithm, all on the same scale."""
    rows = -(-len(algorithms) // 4)
    columns, height, styles = -(-len(algorithms) // rows), 1.3, plots.styles(scores)
    width = (FULL - _LEFT - _RIGHT + 0.14) / columns
    figure.set_size_inches(FULL, rows * (height + 0.3) + _BOTTOM + 0.3)
    first = Lifetime(scores, unit, algorithms[0], dataset)
    top = float(first.truth[0]) * max(1.7, 1.1 + first.settings.cone[1])
    for place, name in enumerate(algorithms):
        ax = figure.add_axes((0, 0, 1, 1))
        row, column = divmod(place, columns)
        bottom = _BOTTOM + (rows - 1 - row) * (height + 0.3)
        _place(ax, _LEFT + column * width, bottom, width - 0.14, height)
        plots.alpha_lambda(
            ax, scores, unit, name, dataset=dataset, legend=False, mass=False, top=top
        )
        _title(ax, styles[name].label)
        ax.locator_params(nbins=3)
        ax.xaxis.set_visible(place + columns >= len(algorithms))
        if row < rows - 1:
            ax.set_xlabel("")
        ax.yaxis.set_visible(column == 0)
    _heading(figure, scores, dataset, title)


def _title(ax: Axes, text: str) -> None:
    # The figure's heading says once what each panel would say of synthetic data.
    ax.set_title("", loc="right", y=1.0)
    ax.set_title(text, loc="left", y=1.0, size="medium", pad=4)
    if not 1e-3 < max(map(abs, ax.get_ylim())) < 1e6:  # A common factor would lie under the title.
        ax.yaxis.set_major_formatter(lambda value, _: rounded(value, 4))


def _heading(figure: Figure, scores: Scores, dataset: str, title: str) -> None:
    width, height = figure.get_size_inches()
    figure.text(0.12 / width, 1 - 0.22 / height, title, weight="bold")
    source = ", ".join([label(dataset, 36), *limits(scores, [dataset])])
    look: dict[str, Any] = {"ha": "right", "size": "small", "style": "italic", "color": MUTED}
    figure.text(1 - _RIGHT / width, 1 - 0.22 / height, source, **look)


def _place(ax: Axes, left: float, bottom: float, width: float, height: float) -> None:
    across, up = (pixels / ax.figure.dpi for pixels in ax.figure.bbox.size)
    ax.set_position((left / across, bottom / up, width / across, height / up))


def _widest(texts: Iterable[str], size: str = "medium") -> float:
    """In inches."""
    font = FontProperties(size=size)
    measure = text_to_path.get_text_width_height_descent
    return max((measure(text, font, ismath=False)[0] for text in texts if text), default=0.0) / 72
