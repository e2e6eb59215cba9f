"""How `run` and `score` end: the folder is written, and the results are printed."""

import re
from collections.abc import Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from harness.base.plugin_files import is_built_in
from harness.cli.groups import declared, flags
from harness.cli.options import Json
from harness.scoring.report_options import ReportOptions

if TYPE_CHECKING:
    from harness.scoring.scores import Scores

Out = Annotated[
    Path | None, Option(metavar="DIR", help="Where results go. Default: a folder under results/.")
]
Against = Annotated[
    Path | None,
    Option(
        metavar="DIR",
        help='Rank against the scores in a results folder, or "reference" for the shipped scores '
        'of the benchmark, or "reference:NAME".',
    ),
]


def _output(
    json: Json = False,
    no_report: Annotated[bool, Option("--no-report", help="Write no report or figures.")] = False,
) -> None:
    """Declares the arguments of `conclude` that are not the report's options."""


OUTPUT = declared(_output) + flags(ReportOptions)


def default_folder(name: str) -> Path:
    """`results/NAME`, with the name made safe for any file system."""
    safe = re.sub(r"[^\w.+=-]+", "-", name).strip(".-")[:80]
    return Path("results", "my-reference" if safe == "reference" else safe or "run")


def conclude(
    scores: "Scores",
    folder: Path,
    json: bool,
    no_report: bool,
    named: Collection[str] = (),
    keep_models: bool = False,
    **report: Any,
) -> None:
    """Save and print. Exits with 1 if a task failed or a requirement was missed.

    `named` holds the algorithms that --algorithm or the suite asked for.
    """
    from harness.cli import terminal
    from harness.replay.keeping import replacing_models

    with replacing_models(folder, scores.run, keep_models):
        scores.save(folder, report=not no_report, **report)
    if json:
        terminal.print_json(scores.to_json())
    else:
        _show(scores, named)
        page = folder / ("leaderboard.md" if no_report else "report.html")
        terminal.say(f"{page.name} explains the columns, and has all the notes.", "dim")
        terminal.say_path("Results", folder)
        if not no_report:
            terminal.say_path("Report", page)
    if not scores.passed:
        raise Exit(1)


def _show(scores: "Scores", named: Collection[str]) -> None:
    """The leaderboard, the verdict, and the notes that need the user's attention."""
    from harness.cli import terminal
    from harness.report import notes
    from harness.report.tables import headings, leaderboards
    from harness.report.tables.extras import extra_sheets

    few = list(scores.verdicts) if len(scores.verdicts) <= notes.FEW_DATASETS else []
    tables = [leaderboards.dataset_sheet(scores, name) for name in few]
    if len(scores.verdicts) > 1:
        tables += [leaderboards.winners_sheet(scores), leaderboards.overall_sheet(scores)]
    tables = [sheet.fitted(terminal.width()) for sheet in tables]
    for sheet in (*tables, *(s.fitted(terminal.width()) for s in extra_sheets(scores))):
        terminal.show_table(sheet.title, sheet.header, sheet.rows, sheet.left, sheet.tier_starts)
    if on_rank := headings.on_rank(scores, tables[-1].header):
        terminal.say(" ".join(on_rank), "dim")
    terminal.say(scores.verdict)
    if scores.benchmark:
        terminal.say(f"{scores.benchmark['label']}.")
    terminal.say()
    if attention := notes.needing_attention(scores, _unasked(scores, named)):
        for note in attention:
            terminal.say(note, "red" if note.startswith(notes.FAILED) else "")
        terminal.say()


def _unasked(scores: "Scores", named: Collection[str]) -> set[str]:
    """The built-in algorithms that ran only by default, and that the verdict is not about."""
    from harness import registry

    plugins, board = registry.available("algorithm"), scores.leaderboard
    built_in = {name for name in plugins if is_built_in(plugins[name])}
    return built_in - {*named, scores.settings.focus, *board.algorithm[:1]}
