"""The errors that the harness raises on purpose. Each message is written for the user."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class HarnessError(Exception):
    """Base of the errors that the command line shows as one message, with exit status 2."""


class InputError(HarnessError, ValueError):
    """A file, an option or an argument is wrong."""


class UnknownKeyword(InputError, TypeError):
    """A function was given a keyword that it does not have. Python's own error is a TypeError."""


class DataUnavailable(HarnessError):
    """A public dataset is not in the data folder and could not be downloaded."""


class NotApplicable(HarnessError):
    """Raised by an algorithm's `fit` to be left out of a dataset. It is not a failure."""


def unknown_name(what: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest."""
    choices = sorted(known)
    nearest = get_close_matches(name.lower(), choices, n=1)
    if nearest:
        return InputError(f"Unknown {what} '{name}'. Did you mean '{nearest[0]}'?")
    return InputError(f"Unknown {what} '{name}'. Choose from: {', '.join(choices) or 'none'}.")


def check_names(what: str, names: Iterable[object], known: Collection[str]) -> None:
    """Raise `unknown_name` for the first of `names` that is not `known`."""
    for name in names:
        if name not in known:
            raise unknown_name(what, str(name), known)
