"""The progress bar, in a terminal and in a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from html import escape
from importlib import import_module
from typing import Any

from harness.errors import InputError

#: Called with the number of steps done, and their total.
Progress = Callable[[int, int], None]

_NOTEBOOK_REFRESH_SECONDS = 0.2


def tracking(progress: Progress | bool | None, label: str) -> AbstractContextManager[Progress]:
    """The function to call for a `progress` argument. True shows a bar with this label."""
    if progress is True:
        return progress_bar(label)
    if progress and not callable(progress):
        raise InputError(
            f"progress must be True, False or a function of (done, total), not {progress!r}."
        )
    return nullcontext(progress or (lambda done, total: None))


def progress_bar(label: str) -> AbstractContextManager[Progress]:
    """A bar that appears when its function is first called.

    Outside a notebook it is on standard error. If that is no terminal, only the finished bar is
    written.
    """
    from rich.console import Console

    console = Console(stderr=True)
    return nullcontext(_NotebookBar(label)) if console.is_jupyter else _terminal_bar(label, console)


@contextmanager
def _terminal_bar(label: str, console: Any) -> Iterator[Progress]:
    from rich import progress

    columns = progress.TextColumn(label, markup=False), progress.BarColumn()
    counters = progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    bar = progress.Progress(*columns, *counters, console=console, redirect_stdout=False)
    task = bar.add_task(label, start=False)

    def advance(done: int, total: int) -> None:
        if bar.finished and done == total:
            return
        bar.start_task(task)
        bar.update(task, completed=done, total=total)
        bar.start()
        if done == total:  # Another bar may follow while this one is still open.
            bar.stop()

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()
        sys.stderr.flush()


class _NotebookBar:
    """An output that is updated in place. Rich's own bar would need ipywidgets."""

    def __init__(self, label: str) -> None:
        self._label, self._next_refresh = label, 0.0
        self._output: Any = None

    def __call__(self, done: int, total: int) -> None:
        if done < total and time.monotonic() < self._next_refresh:
            return
        self._next_refresh = time.monotonic() + _NOTEBOOK_REFRESH_SECONDS
        count, bar = f"{done:,}/{total:,}", f'<progress value="{done}" max="{total}"></progress>'
        content = {
            "text/plain": f"{self._label} {count}",
            "text/html": f"{escape(self._label)} {bar} {count}",
        }
        if self._output is None:
            display = import_module("IPython.display").display
            self._output = display(content, raw=True, display_id=True)
        else:
            self._output.update(content, raw=True)
