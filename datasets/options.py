"""Checks the options that several datasets share."""

from collections.abc import Collection

from harness.errors import InputError, unknown_name


def one_of(what: str, value: str, known: Collection[str]) -> str:
    """`value`, if it is among `known`."""
    if value not in known:
        raise unknown_name(what, value, known)
    return value


def chosen_cells(text: str, known: Collection[str]) -> list[str]:
    """The cells in `B0005+B0006`, in any letter case, or every known one for `all`."""
    if text.lower() == "all":
        return sorted(known)
    spelling = {name.lower(): name for name in known}
    cells = [part.strip() for part in text.split("+")]
    if strangers := [cell for cell in cells if cell.lower() not in spelling]:
        raise InputError(f"Unknown cell '{strangers[0]}'. Choose from: {', '.join(sorted(known))}.")
    return list(dict.fromkeys(spelling[cell.lower()] for cell in cells))


def positive(what: str, value: float) -> float:
    """`value`, if it is a finite number above 0."""
    if not 0 < value < float("inf"):
        raise InputError(f"{what} must be more than 0, not {value:g}.")
    return value
