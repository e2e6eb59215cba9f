"""A study's folder: study.md, study.json, tables/ and figures/."""

import json
from collections.abc import Iterator
from pathlib import Path

from harness.errors import InputError
from harness.files import replacing, write_atomically
from harness.report.tables.exports import markdown_table
from harness.text import json_text, markdown, write_csv
from harness.workflows.studies.findings import Findings, Part, Plate

RECORD, PAGE = "study.json", "study.md"
_FOLDERS = ("tables", "figures")
_DOTS_PER_INCH = 200
_TITLES = {"axes.titlesize": "medium", "axes.titlelocation": "left"}


def earlier_files(folder: Path) -> list[Path]:
    """What an earlier study wrote in `folder`. Refuses one where it would overwrite other work."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out: {folder} is a file. Name a folder.")
    try:
        listed = set(json.loads((folder / RECORD).read_bytes())["files"])
    except (OSError, ValueError, KeyError, TypeError):
        if taken := [name for name in (RECORD, PAGE, *_FOLDERS) if (folder / name).exists()]:
            raise InputError(
                f"--out: {folder} is not a study's folder, and its {taken[0]} would be "
                "overwritten. Name a new or empty folder."
            ) from None
        return []
    found = (path for name in _FOLDERS for path in (folder / name).glob("*"))
    return [path for path in found if path.relative_to(folder).as_posix() in listed]


def save(findings: Findings, folder: Path, formats: list[str]) -> None:
    """Write the study in place of any earlier one. With no `formats` there are no figures."""
    tables = {f"tables/{t.name}.csv": t for part in findings.parts for t in part.tables}
    plates = [plate for part in findings.parts for plate in part.plates]
    figures = [f"figures/{plate.name}.{kind}" for plate in plates for kind in formats]
    for path in earlier_files(folder):
        path.unlink()
    # First, so that the folder is known as a study's even if the rest is interrupted.
    record = findings.to_json() | {"files": [*tables, *figures]}
    write_atomically(folder / RECORD, json_text(record).encode())
    for name, table in tables.items():
        write_csv(table.values, folder / name)
    for plate in plates if formats else ():
        _draw(plate, folder / "figures", formats)
    blocks = [f"# {findings.study}", markdown(findings.paper)]
    blocks.append("\n".join(f"- {markdown(line)}" for line in findings.remarks))
    blocks += [block for part in findings.parts for block in _section(part, formats)]
    write_atomically(folder / PAGE, ("\n\n".join(filter(None, blocks)) + "\n").encode())


def _section(part: Part, formats: list[str]) -> Iterator[str]:
    yield from (f"## {markdown(part.heading)}", markdown(part.preface))
    for table in part.tables:
        yield f"**{markdown(table.sheet.title)}** ([CSV](tables/{table.name}.csv))"
        yield from (markdown_table(table.sheet), markdown(table.note))
    yield "\n".join(
        f"- **{c.outcome}:** {markdown(c.claim)} {markdown(c.evidence)}" for c in part.conclusions
    )
    for plate in part.plates if formats else ():
        yield from (f"![{plate.name}](figures/{plate.name}.png)", markdown(plate.caption))


def _draw(plate: Plate, folder: Path, formats: list[str]) -> None:
    from matplotlib import style
    from matplotlib.figure import Figure

    from harness.report.rendering import LOOK, UNDATED

    with style.context(["default", LOOK, _TITLES]):
        figure = Figure(figsize=plate.size, layout="constrained")
        plate.draw(figure)
        for kind in formats:
            with replacing(folder / f"{plate.name}.{kind}") as temporary:
                figure.savefig(
                    temporary, format=kind, dpi=_DOTS_PER_INCH, metadata=UNDATED.get(kind)
                )
