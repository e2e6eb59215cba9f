"""Options that say where and how tasks run. Each is a keyword of `Execution`."""

from typing import Annotated

from typer import Option

Timeout = Annotated[
    float | None,
    Option(metavar="SECONDS", help="Time allowed for each fit, and for each unit's predictions."),
]
MemoryLimit = Annotated[
    str | None, Option(metavar="SIZE", help="Memory allowed to each worker, such as 500MB or 2GB.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler's workers.")
]
NoCache = Annotated[
    bool, Option("--no-cache", help="Recompute everything, and keep nothing for resuming.")
]
Threads = Annotated[
    int, Option(metavar="N", help="Threads for each worker's numerical libraries, such as PyTorch.")
]
