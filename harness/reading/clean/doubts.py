"""Readings that may or may not be outliers, where a unit's end of life depends on the answer."""

import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

from harness.arrays import Bools, Floats
from harness.errors import InputError
from harness.fleet import Unit
from harness.reading.clean.outliers import Outliers
from harness.text import some

log = logging.getLogger(__name__)

#: The end of life that some of a unit's times and values would set.
Life = Callable[[Floats, Floats], float | None]

_DOUBTS = {
    "first": "the first reading{s} of unit '{unit}' ({shown}) could be formation, a partial cycle "
    "or the true start",
    "dips": "the temporary dip{s} of unit '{unit}' ({shown}) could be check-ups or real",
    "last": "the last reading of unit '{unit}' ({shown}) could be an unfinished cycle or a sudden "
    "failure",
}


class Doubt(NamedTuple):
    """The `readings` of a `unit` that are in doubt, among those that are `kept` so far."""

    unit: Unit
    readings: Outliers
    kept: Bools

    def lives(self, life: Life) -> tuple[float | None, float | None]:
        """The unit's end of life with these readings, and without them."""
        time, value, without = self.unit.time, self.unit.value, self.kept.copy()
        without[self.readings.places] = False
        return life(time[self.kept], value[self.kept]), life(time[without], value[without])

    def moves(self, life: Life) -> bool:
        """Whether the two ends of life differ by more than 2%."""
        one, other = self.lives(life)
        if one is None or other is None:
            return one is not other
        return abs(one - other) > 0.02 * max(one, other)


def settle(doubts: Sequence[Doubt], life: Life | None, count: int, name: str) -> dict[str, Bools]:
    """The readings to leave out so that each unit in doubt is running, whichever way is right.

    A doubt about all the `count` units is refused. So is one about most of them, unless it is
    only about their last readings.
    """
    if not doubts:
        return {}
    if life is None:
        log.warning("%s", _message(doubts, name, "and was kept"))
        return {}
    early = {doubt.unit.name for doubt in doubts if doubt.readings.kind != "last"}
    if len({doubt.unit.name for doubt in doubts}) == count or len(early) > count / 2:
        raise InputError(_message(doubts, name, "and the end of life depends on it"))
    unsound: dict[str, Bools] = {}
    for doubt in (doubt for doubt in doubts if doubt.moves(life)):
        unit = doubt.unit
        later = unit.time >= min(end for end in doubt.lives(life) if end is not None)
        if not (doubt.kept & ~later).any():  # The first reading itself is past the threshold.
            later[:] = False
            later[doubt.readings.places] = True
        unsound[unit.name] = unsound.get(unit.name, False) | (later & doubt.kept)
    outcome = "so the unit counts as running until its last reliable reading"
    shown = sorted(doubts, key=lambda doubt: doubt.unit.name not in unsound)
    log.warning("%s", _message(shown, name, outcome if unsound else "and was kept"))
    return unsound


def _message(doubts: Sequence[Doubt], name: str, outcome: str) -> str:
    unit, odd, _ = doubts[0]
    shown = some((f"{unit.value[i]:.6g} at {unit.time[i]:.10g}" for i in odd.places), 3)
    doubt = _DOUBTS[odd.kind].format(unit=unit.name, shown=shown, s="s" * (len(odd.places) > 1))
    names = dict.fromkeys(other.unit.name for other in doubts)
    others = [f"'{other}'" for other in names if other != unit.name]
    option = ",".join(f"{u.name}:{u.time[i]:.10g}" for u, found, _ in doubts for i in found.places)
    return (
        f"{name}: {doubt}, {outcome}."
        + (f" There are doubtful readings in {some(others)} too." if others else "")
        + f' To leave these readings out, give --set-aside "{option}". To keep them, give '
        "--set-aside none, or --keep-all for every reading."
        + (
            " With --eol-rule last, a temporary dip does not count as the end of life."
            if odd.kind == "dips"
            else ""
        )
    )
