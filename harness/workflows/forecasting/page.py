"""A forecast's page, and what its explorer draws."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from harness import plots
from harness.data.signals import suitability
from harness.report import appendix, explorer
from harness.report.contents import Exhibit
from harness.report.explorer import rounded
from harness.report.losses import address
from harness.report.page import filled
from harness.report.rendering import drawn
from harness.text import printable
from harness.workflows.forecasting import headline, sheets
from harness.workflows.forecasting.listing import Listing, unit_listing
from harness.workflows.forecasting.record import Outlook

#: The units with a figure in print and without scripts, and those in the explorer.
_MOST_FIGURES, _MOST_EXPLORED = 12, 2000


def html(outlook: Outlook) -> bytes:
    """The whole page."""
    listing = unit_listing(outlook)
    units = [row.unit for row in listing.units if row.unit in outlook.answers.histories]
    units = units[:_MOST_FIGURES]
    pooled = sheets.shows_fleet(outlook)
    exhibits = [_exhibit("fleet", 7.6, 2.9, plots.failed_share, outlook)] * pooled
    exhibits += [_exhibit("curves", 7.6, 3.2, plots.fleet_curves, outlook)]
    exhibits += [_exhibit("use", 7.6, 3.2, plots.arrhenius, outlook)] * bool(outlook.at_use)
    exhibits += [
        _exhibit(f"unit-{place}", 7.6, 2.9, plots.forecast, outlook, unit)
        for place, unit in enumerate(units)
    ]
    files, problems = drawn(exhibits, {exhibit.name: ["png"] for exhibit in exhibits})
    return filled(
        "forecast.html",
        outlook=outlook,
        answers=headline.answers(outlook),
        fleet=sheets.fleet_sheet(outlook),
        listing=listing,
        address=address,
        values=sheets.value_sheets(outlook),
        lots=sheets.lot_sheets(outlook),
        verdicts=sheets.verdicts(outlook),
        reasons=sheets.reasons(outlook),
        on_use=sheets.use_sentences(outlook),
        suggestion=sheets.suggestion(outlook),
        notes=sheets.notes(outlook),
        units=units,
        pooled=pooled,
        images={name: forms["png"] for name, forms in files.items()},
        problems=problems,
        signals=appendix.signals(suitability(outlook.answers.fleet)),
        data=_explored(outlook, listing),
    )


def _explored(outlook: Outlook, listing: Listing) -> str:
    fleet, rows = outlook.answers.fleet, listing.units[:_MOST_EXPLORED]
    records = {unit.name: unit for unit in fleet} | dict(outlook.answers.histories)
    paths, table = dict(iter(outlook.trajectories.groupby("unit"))), outlook.table.set_index("unit")
    units = []
    for row in rows:
        time, value = records[row.unit].time, records[row.unit].value
        unit = {"name": printable(row.unit), "summary": printable(row.summary)}
        found: dict[str, Any] = {"curve": explorer.curve_of(time, value, len(rows))}
        if row.unit in paths:
            found |= _ahead(outlook, row.unit, paths[row.unit], table.loc[row.unit])
        elif row.end is not None:
            found["end"] = [row.end] * 3
        last = found.pop("last", time[-1])
        best = value.min() if fleet.direction > 0 else value.max()
        worst = fleet.direction * max(fleet.direction * np.append(value, fleet.threshold))
        span = (worst - best) or fleet.direction
        found["range"] = rounded(sorted([best - 0.05 * span, worst + 0.2 * span]), 9)
        units.append(unit | found | {"last": last + 0.04 * (last - min(time[0], 0.0))})
    dataset = {"name": "", "timeUnit": fleet.time_unit, "threshold": fleet.threshold}
    dataset |= {"value": explorer.value_label(fleet.value_name, fleet.value_unit)}
    return explorer.packed(
        {
            "datasets": [dataset | {"units": units, "total": len(listing.units)}],
            "interval": f"{100 * outlook.settings['level']:g}% interval",
            "kept": "They are the first in the table.",
        }
    )


def _ahead(outlook: Outlook, unit: str, path: pd.DataFrame, row: Any) -> dict[str, Any]:
    """A running unit's future readings, its end of life and its trend, and the last age to show."""
    limit = row.time + outlook.settings["horizon"]
    # A far tail would squeeze the history into a corner.
    last = min(row.eol_high, limit, max(3 * min(row.eol, limit), row.time))
    columns = (rounded(path[name]) for name in ("value", "value_low", "value_high"))
    found: dict[str, Any] = {"path": [rounded(path.time, 7), *columns], "last": last}
    found["end"] = rounded([row.eol, row.eol_low, row.eol_high], 7)
    if trend := outlook.trends.laws.get(unit):
        ages = np.linspace(row.time, min(row.eol_trend, last), 25)
        found["trend"] = [rounded(ages), rounded(trend.at(ages))]
    return found


def _exhibit(
    name: str, width: float, height: float, plot: Callable[..., object], *given: Any
) -> Exhibit:
    def draw(figure: Figure) -> None:
        figure.set_size_inches(width, height)
        left, bottom, right, top = 0.62 / width, 0.45 / height, 0.12 / width, 0.26 / height
        plot(figure.add_axes((left, bottom, 1 - left - right, 1 - bottom - top)), *given)

    return Exhibit(name, "", "", "", draw)
