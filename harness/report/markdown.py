"""The text of leaderboard.md."""

from harness.report.notes import notes
from harness.report.tables.exports import markdown_table
from harness.report.tables.extras import extra_sheets
from harness.report.tables.headings import legend
from harness.report.tables.leaderboards import (
    dataset_sheet,
    errors_sheet,
    overall_sheet,
    winners_sheet,
)
from harness.scoring.scores import Scores
from harness.text import markdown


def markdown_leaderboard(scores: Scores) -> str:
    """The text of leaderboard.md."""
    sheets = [(dataset_sheet(scores, name), v) for name, v in scores.verdicts.items()]
    errors = {
        sheet.title: errors_sheet(scores, name)
        for (sheet, _), name in zip(sheets, scores.verdicts, strict=True)
    }
    if len(sheets) > 1:
        sheets[:0] = (overall_sheet(scores), scores.verdict), (winners_sheet(scores), "")
    sheets += [(sheet, "") for sheet in extra_sheets(scores)]
    parts = ["# Leaderboard", markdown(scores.benchmark.get("label", ""))]
    for sheet, verdict in sheets:
        parts += [f"## {markdown(sheet.title)}", markdown(verdict), markdown_table(sheet)]
        if error_sheet := errors.get(sheet.title):
            parts += [f"{markdown(error_sheet.title)}:", markdown_table(error_sheet)]
    remarks = [*notes(scores), *legend(scores, [name for s, _ in sheets for name in s.header])]
    parts += ["## Notes", "\n".join(f"- {markdown(remark)}" for remark in remarks)]
    return "\n\n".join(filter(None, parts)) + "\n"
