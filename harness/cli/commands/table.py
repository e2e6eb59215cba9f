"""`harness table`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from harness.cli.inputs import protect_inputs
from harness.cli.options import Plugins, load_plugins

EXAMPLES = """\
harness table results/mine --metrics rmse,mape --format latex --out table.tex
harness table reference --metrics crps_skill
harness table reference:literature-v1 --algorithm fleet-ensemble --focus early-life"""


def command(
    run: Annotated[
        str,
        Argument(
            metavar="RUN",
            help='A results folder, "reference" for the scores of battery-v1, or "reference:NAME".',
        ),
    ],
    metrics: Annotated[
        str | None,
        Option(
            metavar="NAMES",
            help="The metrics, one table for each. Default: the run's --metrics, or those of any "
            "published tasks and crps_censored.",
        ),
    ] = None,
    form: Annotated[
        str, Option("--format", metavar="FORMAT", help="latex, markdown or csv.")
    ] = "markdown",
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write it to this file. Default: print it.")
    ] = None,
    algorithms: Annotated[
        list[str] | None,
        Option("--algorithm", metavar="NAME", help="A row to show. Repeatable. Default: all."),
    ] = None,
    focus: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="Mark what differs significantly from this algorithm. Default: the run's focus.",
        ),
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Make a paper's table of algorithms by dataset, with the best in bold."""
    from harness.errors import InputError
    from harness.files import write_atomically
    from harness.report.folder import is_result_file
    from harness.report.tables.paper import paper_table
    from harness.text import for_excel

    protect_inputs(filter(None, [out]), plugins, in_folders=False)
    load_plugins(plugins)
    text = paper_table(run, metrics, form, algorithms or (), focus)
    if out is None:
        sys.stdout.write(text)
    elif out.is_dir() or is_result_file(out):
        raise InputError(f"--out: {out} is a folder, or a file of a run. Name another file.")
    else:
        write_atomically(out, (for_excel(text) if form == "csv" else text).encode())
