"""Brings the files of a fleet to one unit of measure."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from harness.reading.series import Series
from harness.reading.table import listing
from harness.reading.table.quantities import Quantity, measure

log = logging.getLogger(__name__)


def convert_to_one_unit(parts: Sequence[Series], wanted: str = "") -> list[Series]:
    """Files in Ah and files in mAh, all in Ah. With a `wanted` unit, all that can be in that."""
    known = {(q.base, q.factor) for part in parts if measure((q := part.quantity).unit)}
    if len(known) > 1:
        wanted = min(known)[0]
    converted, changed = list(parts), []
    for place, part in enumerate(parts):
        given, target = part.quantity, Quantity.of(part.quantity.name, wanted)
        if given.base == target.base and given.factor != target.factor:
            converted[place] = replace(
                part, value=given.convert(part.value, target), quantity=target
            )
            changed.append(part.name)
    if changed:
        log.info("Converted to %s: %s.", wanted, listing(changed))
    return converted
