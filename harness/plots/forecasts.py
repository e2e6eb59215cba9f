"""Figures of a forecast: one unit's way to the threshold, and the fleet's failures by age."""

from collections.abc import Iterable
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, PercentFormatter

from harness.arrays import Floats
from harness.errors import InputError, unknown_name
from harness.plots.axes import optional_axis
from harness.plots.fleets import outline
from harness.plots.labels import label, with_unit
from harness.plots.style import COLOURS, INK, MUTED, add_legend, frame, say_empty

if TYPE_CHECKING:
    from harness.workflows.forecasting.record import Outlook

_BLUE, _RED = COLOURS[0], "#b2182b"
_BINS = 24
_RIDGE = 0.2  # The height of the end of life's distribution, as a share of the value's range.


@optional_axis
def forecast(ax: Axes, outlook: "Outlook", unit: str, *, legend: bool = True) -> None:
    """A running unit's readings, its prediction interval, and the density of its end of life."""
    histories, fleet = outlook.answers.histories, outlook.answers.fleet
    if unit not in histories:
        raise unknown_name("running unit", unit, histories)
    history, row = histories[unit], list(histories).index(unit)
    name = label(fleet.value_name[:1].upper() + fleet.value_name[1:], 24)
    frame(ax, with_unit("Age", fleet.time_unit), with_unit(name, fleet.value_unit))
    ax.set_title(label(unit, 40), loc="left", fontsize="medium", fontweight="bold")
    ax.locator_params(nbins=5)
    time, value = outline(np.column_stack([history.time, history.value])).T
    marker = "o" if len(time) < 40 else ""
    keys: list[Artist] = [
        *ax.plot(time, value, c=INK, lw=0.9, marker=marker, ms=2, label="readings")
    ]
    ax.axhline(history.threshold, color=_RED, lw=0.8, ls="--")
    path = outlook.trajectories[outlook.trajectories.unit == unit]
    if path.empty:
        say_empty(ax, "No forecast")
        return
    banded = bool(path.value_low.notna().any())
    keys += ax.plot(path.time, path.value, c=_BLUE, lw=1.2, label="median" if banded else "sketch")
    if banded:
        keys += [ax.fill_between(path.time, path.value_low, path.value_high, fc=_BLUE, alpha=0.2)]
        keys[-1].set_label(_interval(outlook))
    if trend := outlook.trends.laws.get(unit):
        ahead = np.linspace(history.now, min(outlook.trends.ends[unit], path.time.max()), 50)
        keys += ax.plot(
            ahead, trend.at(ahead), c=MUTED, lw=1, ls="--", label="if the trend continues"
        )
    # A far tail would squeeze the history into a corner.
    ends, level = outlook.ends[row], outlook.settings["level"]
    upper = min(np.quantile(ends, (1 + level) / 2, method="lower"), history.now + history.horizon)
    lived = min(ends[len(ends) // 2], history.now + history.horizon) - time[0]
    last = time[0] + min(1.08 * (upper - time[0]), 3 * lived) or 1.0
    counts, edges = np.histogram(
        ends, _BINS, (min(ends[0], history.now + 0.99 * (last - history.now)), last)
    )
    height = history.direction * _RIDGE * np.ptp(np.append(value, history.threshold))
    tops = history.threshold + height * counts / max(counts.max(), 1)
    ridge = ax.stairs(tops, edges, baseline=history.threshold, fill=True, color=_RED, alpha=0.45)
    ridge.set_label("end of life")
    ridge.sticky_edges.y.clear()
    ax.set_xlim(time[0], last)
    _stop_past_threshold(ax, value, history.threshold, history.direction)
    _mark_specs(ax, outlook, "value")
    if (later := np.mean(ends > last)) >= 0.05:
        ax.set_title(f"{later:.0%} later than shown", loc="right", fontsize="small", color=MUTED)
    if legend:
        corner = "upper right" if history.direction < 0 else "lower right"
        add_legend(ax, [*keys, ridge], loc=corner)


@optional_axis
def fleet_curves(ax: Axes, outlook: "Outlook", *, legend: bool = True) -> None:
    """Every unit's readings and median forecast, coloured by lot, with any specification."""
    fleet, colours = outlook.answers.fleet, _colours(outlook)
    name = label(fleet.value_name[:1].upper() + fleet.value_name[1:], 24)
    frame(ax, with_unit("Age", fleet.time_unit), with_unit(name, fleet.value_unit))
    seen = {u.name: outline(np.column_stack([u.time, u.value])) for u in fleet}
    seen |= {
        n: outline(np.column_stack([h.time, h.value])) for n, h in outlook.answers.histories.items()
    }
    paths = outlook.trajectories.merge(outlook.table[["unit", "eol"]]).query("time <= eol")
    ahead = {str(unit): each[["time", "value"]].to_numpy() for unit, each in paths.groupby("unit")}
    for lines, look in ((seen, "-"), (ahead, ":")):
        each = [colours[outlook.lots.get(unit)] for unit in lines]
        ax.add_collection(LineCollection(list(lines.values()), colors=each, lw=0.8, ls=look))
    ax.autoscale_view()
    ax.axhline(fleet.threshold, color=_RED, lw=0.8, ls="--")
    values = np.concatenate([line[:, 1] for line in seen.values()])
    _stop_past_threshold(ax, values, fleet.threshold, fleet.direction)
    keys = _mark_specs(ax, outlook, "value")
    if legend and (keys := [*_lot_keys(outlook), *keys]):
        add_legend(ax, keys, loc="upper right" if fleet.direction < 0 else "lower right")


@optional_axis
def failed_share(ax: Axes, outlook: "Outlook", *, legend: bool = True) -> None:
    """The share expected to have failed by each age, with B10 and median life; by lot if any."""
    fleet, colours = outlook.answers.fleet, _colours(outlook)
    frame(ax, with_unit("Age", fleet.time_unit), "Share failed")
    if outlook.failed_share.empty:
        say_empty(ax, "No running unit has a forecast")
        return
    keys: list[Artist] = []
    nearly_all = []
    for lot in dict.fromkeys(outlook.lots.values()) or [None]:
        rows, marks = (
            t if lot is None else t[t.by == lot] for t in (outlook.failed_share, outlook.milestones)
        )
        if len(rows):
            keys = _one_share(ax, outlook, lot, rows, marks.set_index("name"), colours[lot])
            nearly_all.append(min(rows.age[rows.share >= 0.95], default=np.inf))
    ages = outlook.failed_share.age
    last = min(ages.max(), 1.6 * max(nearly_all, default=np.inf)) or 1.0
    ax.set(xlim=(ages.min(), last), ylim=(0, 1.02))
    if outlook.lots:
        keys = [*_lot_keys(outlook), Patch(fc=INK, alpha=0.2, label=_interval(outlook))]
    keys += _mark_specs(ax, outlook, "life")
    ax.xaxis.set_major_locator(MaxNLocator(8, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    if legend:
        add_legend(ax, keys, loc="upper left")


@optional_axis
def arrhenius(ax: Axes, outlook: "Outlook", *, legend: bool = True) -> None:
    """Life against 1/T: each tested unit, and the model's median out to the conditions of `use`."""
    if (use := outlook.at_use) is None:
        raise InputError("The Arrhenius plot needs a forecast with use=, such as temperature=25.")
    fleet, scale = outlook.answers.fleet, use.model.thermometer
    degrees = "K" if scale.unit == "K" else f"°{scale.unit}"
    frame(ax, f"Temperature ({degrees}), on a scale of 1/T", with_unit("Life", fleet.time_unit))

    def place(settings: Iterable[float]) -> Floats:
        return np.array([1000 / scale.kelvin({scale.name: setting}) for setting in settings])

    units, wanted = use.tested_lives(fleet), float(use.conditions[scale.name])
    marked = np.unique([*units.temperature.round(), wanted])
    grid = np.union1d(np.linspace(marked[0], marked[-1], 12), [wanted])
    shares = np.array([1 - use.level, 1, 1 + use.level]) / 2
    low, middle, high = np.quantile([use.median_at(setting) for setting in grid], shares, axis=1)
    keys: list[Artist] = [*ax.plot(place(grid), middle, c=_BLUE, lw=1.2, label="median life")]
    keys += [ax.fill_between(place(grid), low, high, fc=_BLUE, alpha=0.2, label=_interval(outlook))]
    for failed, rows in units.groupby("failed"):
        fill, text = (INK, "failed") if failed else ("none", "forecast")
        keys += ax.plot(place(rows.temperature), rows.life, "o", c=INK, ms=4, mfc=fill, label=text)
    keys += ax.plot(place([wanted]), middle[grid == wanted], "D", c=_RED, ms=5, label="at use")
    ticks = marked if len(marked) <= 8 else np.linspace(marked[0], marked[-1], 6).round()
    ax.set_yscale("log")
    ax.set_xticks(place(ticks), [f"{tick:g}" for tick in ticks])
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high.max() < 300 * low.min() else (1,)))
    ax.yaxis.set_major_formatter(lambda life, _: f"{life:,.10g}")
    ax.yaxis.set_minor_formatter(NullFormatter())
    if legend:
        add_legend(ax, keys, loc="upper left")


def _one_share(
    ax: Axes,
    outlook: "Outlook",
    lot: str | None,
    rows: pd.DataFrame,
    marks: pd.DataFrame,
    colour: str,
) -> list[Artist]:
    keys: list[Artist] = [*ax.plot(rows.age, rows.share, c=colour, lw=1.3, label="expected")]
    keys += [ax.fill_between(rows.age, rows.share_low, rows.share_high, fc=colour, alpha=0.2)]
    keys[-1].set_label(_interval(outlook))
    failed = [u.age for u in outlook.answers.fleet.failed if outlook.lots.get(u.name) == lot]
    answered = outlook.table.unit[outlook.table.rul.notna()]
    if len(lives := np.sort(failed)):
        count = len(lives) + sum(outlook.lots.get(name) == lot for name in answered)
        steps = np.append(lives[0], lives), np.arange(len(lives) + 1) / count
        seen = INK if lot is None else colour
        keys += ax.step(*steps, where="post", c=seen, lw=1, label="failed so far")
    ink = _RED if lot is None else colour
    for name, share, text, marker in (("b10", 0.1, "B10", "o"), ("median", 0.5, "median", "s")):
        if name in marks.index and np.isfinite(age := marks.age[name]):
            ends = marks.age_low[name], min(marks.age_high[name], rows.age.max())
            ax.plot(ends, [share, share], c=ink, lw=1)
            keys += ax.plot(age, share, marker, c=ink, ms=4, label=f"{text} life")
    return keys


def _colours(outlook: "Outlook") -> dict[str | None, str]:
    lots = dict.fromkeys(outlook.lots.values())
    return {None: _BLUE, **dict(zip(lots, cycle(COLOURS), strict=False))}


def _lot_keys(outlook: "Outlook") -> list[Artist]:
    by = label(str(outlook.settings["by"]), 20)
    colours = _colours(outlook).items()
    return [Line2D([], [], c=c, label=f"{by} {label(lot, 20)}") for lot, c in colours if lot]


def _mark_specs(ax: Axes, outlook: "Outlook", of: str) -> list[Artist]:
    """Each specification of the `life` or of the `value` as a line, marked where it is read."""
    keys: list[Artist] = []
    for spec in () if outlook.at_use else outlook.wanted:
        if (spec.age is None) == (of == "life"):
            x, y = (spec.age, spec.bound) if spec.age else (spec.bound, spec.share)
            (ax.axhline if spec.age else ax.axvline)(spec.bound, c=INK, lw=0.9, ls="-.")
            keys += ax.plot([x], [y], "D", c=INK, ms=4, label=spec.text)
            if of == "life" and x > ax.get_xlim()[1]:
                ax.set_xlim(right=1.05 * x)
    return keys


def _stop_past_threshold(ax: Axes, values: Floats, threshold: float, direction: int) -> None:
    """A band goes on far past the threshold, which would squeeze the readings."""
    best = values.min() if direction > 0 else values.max()
    span = abs(threshold - best) or 1.0
    ax.set_ylim(
        *sorted((best - 0.08 * direction * span, threshold + 1.3 * _RIDGE * direction * span))
    )


def _interval(outlook: "Outlook") -> str:
    return f"{100 * outlook.settings['level']:g}% interval"
