"""Fills the page's template."""

import base64
import hashlib
import re
import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FunctionLoader, StrictUndefined
from markupsafe import Markup

from harness import __version__, plots
from harness.base.names import slugs
from harness.errors import InputError
from harness.report import appendix, explorer, losses, notes
from harness.report.headline import answers
from harness.report.tables import headings, leaderboards
from harness.report.tables.exports import exports, latex_tables
from harness.report.tables.extras import extra_sheets
from harness.report.tables.paper import paper_table
from harness.report.tables.sheet import Sheet
from harness.scoring.ranking.tables import skill_of
from harness.scoring.ranking.verdicts import sides
from harness.scoring.scores import Scores
from harness.text import counted, decimals, figure, printable

if TYPE_CHECKING:
    from harness.report.contents import Exhibit, Section

_NUMBER = re.compile(r"[>=]?(-?(?:inf|\d+\.?\d*(?:e-?\d+)?))")
_ASKED = {
    "Published tasks": "published tasks",
    "Learning curve": "learning curve",
    "Replacement policy": "costs",
    "Trajectories": "trajectories",
    "Calibration": "calibration",
    "Requirements": "requirements",
}
_SIGNS = dict(zip("osDPXp<>hd*", "●■◆✚✖⬟◀▶⬢♦★", strict=True))


def html(
    scores: Scores,
    sections: Sequence["Section"],
    opening: "Exhibit | None",
    images: Mapping[str, bytes],
    problems: Mapping[str, str],
    interactive: Mapping[str, Any],
) -> bytes:
    """The whole page. `images` holds each figure's PNG, and `problems` why one is missing.

    `interactive` is what `closer_look` gave.
    """
    several = len(scores.verdicts) > 1
    boards = {name: leaderboards.dataset_sheet(scores, name) for name in scores.verdicts}
    extras = extra_sheets(scores)
    return filled(
        "page.html",
        scores=scores,
        sections=sections,
        opening=opening,
        method_notes=notes.on_method(scores),
        images=images,
        problems=problems,
        **interactive,
        latex_of=lambda sheet: latex_tables(_captioned(scores, sheet)),
        scope=_scope(scores),
        answers=answers(scores),
        boards=boards,
        errors={name: leaderboards.errors_sheet(scores, name) for name in boards},
        gists={name: _gist(scores, name) for name in boards},
        overall=leaderboards.overall_sheet(scores) if several else None,
        winners=leaderboards.winners_sheet(scores) if several else None,
        extras=extras,
        asked_for=" and ".join(
            dict.fromkeys(_ASKED[s.title.split(":")[0]] for s in extras)
        ).capitalize(),
        legend=lambda sheet: headings.legend(scores, sheet.header),
        on_rank=lambda header: headings.on_rank(scores, header),
        sides=sides,
        keys={n: (s.colour, _SIGNS[s.marker]) for n, s in plots.styles(scores).items()},
        every_metric=appendix.every_metric(scores),
        signals=appendix.signals,
        omissions=appendix.omissions(scores),
        failures=appendix.failures(scores),
        settings=appendix.settings(scores),
        protocols=appendix.protocols(scores),
        credits=appendix.credits(scores),
    )


def closer_look(
    scores: Scores, opening: "Exhibit | None", folder: Path, stage: Path
) -> dict[str, Any]:
    """The parts of the page that need no figure. The score tables are still in `stage`."""
    macros: Any = _environment().get_template("losses.html").module
    found = losses.losses(scores)
    rivals = [
        (printable(n), macros.tables(each, len(scores.verdicts) > 1)) for n, each in found.items()
    ]
    names = {f"figures/{slug}/": name for name, slug in slugs(scores.verdicts).items()}
    more = {
        "rivals": rivals,
        "command": list(map(printable, losses.rerun_command(scores, folder).split(losses.RIVAL))),
        "opening": next(
            (n for at, n in names.items() if opening and opening.name.startswith(at)), None
        ),
        "kept": "They are the worst for the focus entry or the winner, and an even sample.",
    }
    return {
        "data": explorer.of_scores(scores, more),
        "losses": rivals[0][1] if rivals else "",
        "focus": next((each["focus"] for each in found.values()), ""),
        "library": explorer.library(),
        "paper_table": _paper_table(stage),
    }


def _paper_table(folder: Path) -> str:
    """What `harness table` prints, or "" if a metric that was asked for has no value."""
    try:
        return paper_table(folder, None, "latex")
    except InputError:
        return ""


def _captioned(scores: Scores, sheet: Sheet) -> Sheet:
    """With a title that explains its columns and marks."""
    said = [f"{sheet.title}.", *headings.legend(scores, sheet.header)]
    if any(row[0].startswith("=") for row in sheet.rows) and sheet.header[0] == "#":
        said.append("= marks a shared rank.")
    return replace(sheet, title=" ".join(said))


def filled(template: str, **values: Any) -> bytes:
    """A page's template, with its style, its scripts and the `values`, whose text is escaped."""
    script = _asset("page.js") + _asset("explorer.js")
    values |= {"version": __version__, "style": Markup(_asset("page.css"))}
    values |= {"script": Markup(script), "library": values.get("library") or explorer.library()}
    values["script_hash"] = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    text = _environment().get_template(template).render(values)
    return text.lstrip().encode(errors="backslashreplace")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FunctionLoader(_asset),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    environment.filters |= {"counted": counted, "figure": figure}
    environment.filters |= {"embedded": _embedded, "table": _table}
    environment.globals["explained"] = headings.explained
    return environment


def _asset(name: str) -> str:
    return resources.files("harness.report").joinpath(name).read_text(encoding="utf-8")


def _scope(scores: Scores) -> str:
    rows = scores.datasets
    units = counted(int(rows.groupby("dataset").units.first().sum()), "unit")
    names = list(scores.verdicts)
    where = f"of {len(names)} datasets" if len(names) > 1 else f"({names[0]})"
    return f"{counted(rows.algorithm.nunique(), 'algorithm')} on {units} {where}"


def _gist(scores: Scores, dataset: str) -> str:
    """What a dataset's closed fold shows."""
    best = scores.datasets[scores.datasets.dataset == dataset].iloc[0]
    skill = decimals(best.get(skill_of(best.ranked_by)))
    first = leaderboards.first_place(scores, dataset)
    facts = [f"First: {first}"] * bool(first) + [f"skill {skill}"] * (skill != "-")
    return ", ".join([*facts, f"weight {best.weight:.2f}"])


def _embedded(png: bytes) -> dict[str, Any]:
    width, height = struct.unpack(">II", png[16:24])
    address = Markup("data:image/png;base64," + base64.b64encode(png).decode())
    return {"src": address, "width": width, "height": height}


def _table(sheet: Sheet, tex: str) -> dict[str, Any]:
    """What the page needs to show, sort and export a sheet."""
    spans = [None] * len(sheet.rows)
    if sheet.values is not None and "win_rate_low" in sheet.values:
        shares = 100 * sheet.values[["win_rate_low", "win_rate", "win_rate_high"]]
        spans = [row if row[1] >= 0 else None for row in shares.round(1).to_numpy().tolist()]
    rows = []
    for place, (row, span) in enumerate(zip(sheet.rows, spans, strict=True)):
        found = (None if i in sheet.left else _NUMBER.match(cell) for i, cell in enumerate(row))
        numbers = [match[1].replace("inf", "Infinity") if match else "" for match in found]
        cells = list(zip(row, numbers, strict=True))
        rows.append({"cells": cells, "span": span, "opens_tier": place in sheet.tier_starts})
    return {"rows": rows, "exports": exports(sheet, tex)}
