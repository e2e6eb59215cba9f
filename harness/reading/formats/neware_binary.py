"""Cyclers' own binary files. Neware's are read by fastnda, and the others have to be exported."""

import logging
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path

from harness.errors import InputError
from harness.reading.formats.parquet import read_frame
from harness.reading.options import FileOptions
from harness.reading.table import Table

log = logging.getLogger(__name__)

_MPR = "a BioLogic binary file. In EC-Lab or BT-Lab, export it as text (.mpt)"
_RES = "an Arbin database. In MITS Pro, export it as an Excel workbook or CSV"
#: What each file that cannot be read is, and how to export it, by its suffix and its content.
UNREAD_SUFFIXES = {".mpr": _MPR, ".res": _RES}
UNREAD_CONTENT = {rb"BIO-LOGIC MODULAR FILE": _MPR, rb"\0\x01\0\0Standard (Jet|ACE) DB": _RES}
# fastnda's names, and those that Neware's text export gives the same columns.
_HEADERS = {
    "index": "DataPoint",
    "cycle_count": "Cycle Index",
    "step_count": "Step Number",
    "step_type": "Step Type",
    "step_time_s": "Time(s)",
    "total_time_s": "Total Time(s)",
    "unix_time_s": "Date",
    "current_mA": "Current(mA)",
    "voltage_V": "Voltage(V)",
    "capacity_mAh": "Capacity(mAh)",
    "energy_mWh": "Energy(mWh)",
}


def read_neware(content: bytes, name: str, stem: str, options: FileOptions) -> Table:
    """The records of an `.nda` file, or of an `.ndax` file, which is a zip."""
    try:
        import fastnda
    except ImportError:
        raise InputError(
            f"{name} is a Neware binary file. Install its reader with `pip install "
            '"prognostics-harness[cyclers]"`, or export it from BTSDA as CSV or Excel.'
        ) from None
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        path = Path(folder, "test.ndax" if content.startswith(b"PK") else "test.nda")
        path.write_bytes(content)
        try:
            with warnings.catch_warnings(record=True) as doubts, _captured_log() as records:
                frame = fastnda.read(path, cycle_mode="raw").to_pandas()
        except Exception as error:  # It has no error class of its own.
            raise InputError(
                f"{name} is damaged, or of a version that fastnda does not read ({error}). "
                "Export it from BTSDA as CSV or Excel."
            ) from error
    for doubt in doubts:
        log.warning("%s: %s", name, doubt.message)
    for record in records:
        log.debug("%s: fastnda: %s", name, record.getMessage())
    probes = [column for column in frame if re.fullmatch(r"aux\d*_temperature\w*", column)]
    headers = _HEADERS | dict.fromkeys(probes[:1], "T1(C)")
    frame = frame[frame.columns.intersection(list(headers))].rename(columns=headers)
    return read_frame(frame.set_axis(frame.index + 1), name, stem, options)


@contextmanager
def _captured_log() -> Iterator[list[logging.LogRecord]]:
    """Keep fastnda's log from the user. It has tracebacks, and names options of its own."""
    logger, handler = logging.getLogger("fastnda"), BufferingHandler(sys.maxsize)
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagate
