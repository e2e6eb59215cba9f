"""`harness forecast`: the remaining life of the units that are still running."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from harness.cli.groups import flags, with_options
from harness.cli.inputs import protect_inputs
from harness.cli.options import FLEET, Json, Plugins, Seed, load_plugins
from harness.errors import InputError
from harness.execution.settings import Execution
from harness.workflows.forecasting.options import ForecastOptions

if TYPE_CHECKING:
    from harness.workflows.forecasting.record import Outlook


@with_options(
    forecast=flags(ForecastOptions), fleet=FLEET, workers=flags(Execution, without="scheduler")
)
def command(
    *,
    algorithm: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="As NAME or NAME:key=value. Default: blend, or circuit with --load.",
        ),
    ] = None,
    forecast: dict[str, Any],
    no_backtest: Annotated[
        bool, Option("--no-backtest", help="Skip the back-test on the units' earlier readings.")
    ] = False,
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="A folder for the report and tables, or FILE.csv for one table."
        ),
    ] = None,
    as_json: Json = False,
    fleet: dict[str, Any],
    plugins: Plugins = None,
    seed: Seed = 0,
    workers: dict[str, Any],
) -> None:
    """Forecast when your running units will reach the threshold."""
    from harness.cli import terminal
    from harness.workflows.forecasting.entry_points import outlook

    if "data" not in fleet:
        raise InputError("Give your fleet with --data PATH, and its --threshold.")
    if out is not None:
        _check_destination(out, fleet, plugins)
    load_plugins(plugins)
    with (
        terminal.progress_bar("Reading") as reading,
        terminal.progress_bar("Forecasting") as progress,
    ):
        result = outlook(
            **fleet | forecast | workers,
            algorithm=algorithm,
            backtest=not no_backtest,
            seed=seed,
            progress=progress,
            on_export=reading,
        )
    if as_json:
        terminal.print_json(result.to_json())
    else:
        _show(result)
    if out is not None:
        written = _write(result, out)
        if not as_json:
            terminal.say_path("Written", written)
    if result.answers.failures:
        raise typer.Exit(1)


def _is_folder(out: Path) -> bool:
    return out.is_dir() or not out.suffix


def _check_destination(out: Path, fleet: dict[str, Any], plugins: list[Path] | None) -> None:
    from harness.report.folder import is_result_file

    if out.suffix.lower() in (".xlsx", ".xls", ".parquet", ".json", ".html") and not out.is_dir():
        raise InputError(f"--out names a folder, or a CSV file such as forecast.csv, not {out}.")
    data = fleet["data"]
    places = [out, out.parent, *(Path(os.path.realpath(out)).parents if _is_folder(out) else ())]
    if data.exists() and any(path.exists() and path.samefile(data) for path in places):
        raise InputError(f"--out {out} would write into your data. Choose another place.")
    if _is_folder(out):
        from harness.workflows.forecasting import folder

        protect_inputs(folder.files_of(out), fleet, plugins, in_folders=False)
        folder.check(out)
    elif is_result_file(out):
        raise InputError(f"--out: {out} is a file of a run. Name another file.")
    else:
        protect_inputs([out], fleet)
        protect_inputs([out], plugins, in_folders=False)


def _write(result: "Outlook", out: Path) -> Path:
    from harness.text import write_csv

    if _is_folder(out):
        from harness.workflows.forecasting import folder

        return folder.save(result, out)
    write_csv(result.table, out)
    return out


def _show(result: "Outlook") -> None:
    from harness.cli.terminal import say, show_table
    from harness.workflows.forecasting import sheets

    tables = sheets.unit_sheets(result)
    if result.table.empty:
        name = result.settings["dataset"]
        gone = " or was taken off test" * bool(result.answers.removed)
        say(f"Nothing to forecast: every unit of {name} has reached its end of life{gone}.")
        if not (result.lots or result.wanted or result.at_use or len(result.values)):
            return
    for sheet in (*tables, *sheets.lot_sheets(result), sheets.fleet_sheet(result)):
        if sheet.title.startswith("All units pooled") and sheet.rows:
            say(f"{sheets.suggestion(result)}\n")
        if sheet.rows:
            show_table(sheet.title, sheet.header, sheet.rows, sheet.left)
    said = ["Each forecast is the median, as of the unit's last reading.", *result.sentences]
    if result.trends.ends:
        said[0] += " 'by trend' is the end of life if the unit's own trend continues."
    said = [*sheets.notes(result), *said * (not result.table.empty), *sheets.use_sentences(result)]
    for line in (*said, *sheets.verdicts(result), *sheets.reasons(result)):
        say(line)
