"""Turns the bytes of a text file into UTF-8."""

import codecs
import logging
import re

from harness.errors import InputError
from harness.reading.table import quoted

log = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY = re.compile("[\udc80-\udcff]")
# Cycle, capacity, voltage, current and time.
_CHINESE = re.compile("循环|容量|电压|电流|时间")
_WESTERN = {
    chr(0xDC00 + byte): bytes([byte]).decode("cp1252", "ignore") or chr(byte)
    for byte in range(128, 256)
}


def as_utf8(content: bytes, name: str, encoding: str | None) -> bytes:
    """The text with no byte-order mark and with Unix line ends. It may need `repair_encoding`."""
    if content.startswith(codecs.BOM_UTF8):
        content, encoding = content.removeprefix(codecs.BOM_UTF8), None
    if encoding := _wide_encoding(content) or encoding or _chinese_encoding(content):
        try:
            content = content.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(
                f"{name} is not valid {encoding} text. Give the right --encoding, or save the "
                "file as UTF-8."
            ) from error
    head = content[:4096]
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > 2 + len(head) / 100 or b"\0" * 64 in head:
        raise InputError(f"{name} is not a table. Save it as CSV, Excel (.xlsx) or Parquet.")
    if b"\r" in content:
        # Two carriage returns are what Python's csv module leaves on Windows without newline="".
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.removesuffix(b"\x1a")  # The end-of-file mark that `copy` appends.


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 3 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _chinese_encoding(content: bytes) -> str | None:
    """GB18030, in which Chinese cycler software saves, if the usual headers show in it."""
    head = content[:20_000].rpartition(b"\n")[0]
    if head.isascii() or not _STRAY.search(head.decode("utf-8", "surrogateescape")):
        return None
    return "gb18030" if _CHINESE.search(head.decode("gb18030", "replace")) else None


def repair_encoding(content: bytes, name: str | None = None) -> bytes:
    """Read what is not UTF-8 as Windows-1252, and say so if the file has a `name`.

    A wrong guess changes names, never numbers.
    """
    if content.isascii():
        return content
    text = content.decode("utf-8", "surrogateescape")
    if not (stray := _STRAY.search(text)):
        return content
    row = text.count("\n", 0, stray.start())
    strays = len(content) - len(text.encode("utf-8", "ignore"))
    if len(content) - len(text) < strays:  # What looks like UTF-8 among them does so by chance.
        text = content.decode("ascii", "surrogateescape")
    text = _STRAY.sub(lambda match: _WESTERN[match[0]], text)
    if name is not None:
        log.warning(
            "%s is not UTF-8, and was read as Windows-1252. If row %d should not read %s, name "
            "the code page with --encoding.",
            *(name, row + 1, quoted(text.split("\n", row + 1)[row])),
        )
    return text.encode()
