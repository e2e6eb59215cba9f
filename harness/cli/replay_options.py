"""The options that say what to replay, shared by `run` and `stress`."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from harness.cli import file_options as files
from harness.cli.execution_options import MemoryLimit, NoCache, Scheduler, Threads, Timeout
from harness.cli.options import DataDir, Jobs, Offline, Plugins, Seed
from harness.errors import InputError
from harness.scoring.settings import flag

Datasets = Annotated[
    list[str] | None,
    Option("--dataset", metavar="NAME", help="A dataset, as NAME or NAME:key=value. Repeatable."),
]
Algorithms = Annotated[
    list[str] | None,
    Option(
        "--algorithm",
        metavar="NAME",
        help="An algorithm, as NAME or NAME:key=value. Repeatable. Default: all of them.",
    ),
]


def fleet_options(
    data: files.Data = None,
    threshold: files.Threshold = None,
    eol_rule: files.EolRule = None,
    direction: files.Direction = None,
    time_unit: files.TimeUnit = None,
    columns: files.Columns = None,
    group: files.Group = None,
    features: files.Features = None,
    conditions: files.Conditions = None,
    load: files.Load = None,
    plan: files.Plan = None,
    layout: files.Layout = None,
    repeated: files.Repeated = None,
    cells: files.Cells = None,
    keep_all: files.KeepAll = None,
    set_aside: files.SetAside = None,
    date_order: files.DateOrder = None,
    sheet: files.Sheet = None,
    header_row: files.HeaderRow = None,
    encoding: files.Encoding = None,
    decimal: files.Decimal = None,
) -> None:
    """Declares the group: `--data`, and the keywords of `read_fleet`."""


def replay_options(
    plugins: Plugins = None,
    seed: Seed = 0,
    start: Annotated[
        float | None, Option(metavar="TIME", help="The first prediction time.")
    ] = None,
    step: Annotated[
        float | None, Option(metavar="TIME", help="The time between predictions.")
    ] = None,
    horizon: Annotated[
        float | None,
        Option(
            metavar="TIME", help="The forecast limit. Default: three times the longest lifetime."
        ),
    ] = None,
    folds: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Cross-validation folds. Default: 5, or leave-one-out with fewer than ten units.",
        ),
    ] = None,
    data_dir: DataDir = None,
    offline: Offline = False,
    jobs: Jobs = None,
    threads: Threads = 1,
    timeout: Timeout = None,
    memory_limit: MemoryLimit = None,
    scheduler: Scheduler = None,
    no_cache: NoCache = False,
) -> None:
    """Declares the group: keywords of `harness.run`, after `run_keywords`."""


def own_fleets(options: dict[str, Any]) -> list[object]:
    """The user's fleet in a list, or an empty one without `--data`."""
    if "data" not in options:
        if options:
            raise InputError(
                f"{flag(next(iter(options)))} describes your own file: add --data FILE."
            )
        return []
    if "threshold" not in options:
        raise InputError("--data needs --threshold, the value at which a unit has failed.")
    from harness.cli.terminal import progress_bar
    from harness.reading import read_fleet

    with progress_bar("Reading") as progress:
        return [read_fleet(options.pop("data"), **options, on_export=progress)]


def run_keywords(options: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The group as `harness.run` takes it, with the cache inside the results folder."""
    cache = None if options["no_cache"] else folder / "cache"
    return {name: value for name, value in options.items() if name != "no_cache"} | {"cache": cache}
