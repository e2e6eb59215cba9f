"""Guards for the plugin code that must run in the main process: imports, constructors, loading."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout, suppress
from pathlib import Path

from harness.errors import HarnessError, InputError


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Standard output belongs to `--json`, whatever Python, C or a subprocess prints meanwhile."""
    with ExitStack() as undo:
        _flush()
        with suppress(OSError):  # Without a console there is nothing to protect.
            saved = os.dup(1)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, 1)
            os.dup2(2, 1)
        undo.callback(_flush)
        undo.enter_context(redirect_stdout(sys.stderr))
        yield


@contextmanager
def blaming(owner: str) -> Iterator[None]:
    """Turn an exception into one message that names `owner` and the line where it came from."""
    try:
        with stdout_to_stderr():
            yield
    except HarnessError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{owner}: {headline(error)}{_place(error)}") from error


def headline(error: BaseException) -> str:
    """An exception in one line of bounded length."""
    try:
        message = str(error).strip().partition("\n")[0][:500]
    except Exception:
        message = ""
    if not isinstance(error, HarnessError):
        message = f"{type(error).__name__}: {message}".removesuffix(": ")
    return message.encode(errors="backslashreplace").decode()


def _place(error: BaseException) -> str:
    """The innermost line that is neither the harness's nor a library's."""
    foreign = (str(Path(__file__).parent) + os.sep, str(Path(os.__file__).parent), "<frozen")
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not frame.filename.startswith(foreign) and "site-packages" not in frame.filename:
            return f" ({frame.filename}, line {frame.lineno})"
    return ""


def _flush() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        if stream:
            with suppress(OSError, ValueError):
                stream.flush()
    if sys.platform != "win32":
        import ctypes

        ctypes.CDLL(None).fflush(None)
