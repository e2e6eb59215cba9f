import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from harness import InputError, read_fleet
from harness.reading import limits

TABLE = pd.DataFrame({"unit": list("abcdef"), "time": 1, "value": 1.0})


@pytest.mark.parametrize("writer", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("limit", "size", "what"),
    [
        ("MAX_FILE_BYTES", 20, "bytes"),
        ("MAX_ROWS", 5, "rows"),
        ("MAX_COLUMNS", 2, "columns"),
        ("MAX_CELLS", 12, "cells"),
        ("MAX_UNITS", 5, "different names in 'unit'"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, writer, limit, size, what):
    getattr(TABLE, f"to_{writer}")(tmp_path / "cells", index=False)
    assert len(read_fleet(tmp_path / "cells", 0.8)) == 6
    monkeypatch.setattr(limits, limit, size)
    with pytest.raises(InputError, match=f"{what}, and the limit is {size}"):
        read_fleet(tmp_path / "cells", 0.8)


def test_compressed_files_that_inflate_past_the_limit_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INFLATED_BYTES", 100_000)
    text = b"unit,time,value\n" + b"a,1,1\n" * 20_000
    (tmp_path / "cells.csv.gz").write_bytes(gzip.compress(text))
    with zipfile.ZipFile(tmp_path / "cells.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("cells.csv", text)
    pd.concat([TABLE] * 300).to_excel(tmp_path / "cells.xlsx")
    pq.write_table(pa.table({"unit": ["a" * 400] * 1000}), tmp_path / "cells.parquet")
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 100_000
        with pytest.raises(InputError, match=f"{path.name} unpacks to"):
            read_fleet(path, 0.8)


def test_the_compressed_files_of_a_folder_share_one_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_INFLATED_BYTES", 100_000)
    for name in "abc":
        text = b"time,value\n1,1\n" + b"\n" * 40_000
        (tmp_path / f"{name}.csv.gz").write_bytes(gzip.compress(text))
    with pytest.raises(InputError, match="unpacks to"):
        read_fleet(tmp_path, 0.8)


def test_a_workbook_with_a_stray_cell_in_the_far_corner_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "unit", 1
    book.save(tmp_path / "cells.xlsx")
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        read_fleet(tmp_path / "cells.xlsx", 0.8)


def test_a_workbook_that_repeats_one_long_text_is_refused(monkeypatch):
    def workbook(cells):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as archive:
            texts = f"<sst><si><t>a</t></si><si><t>{'x' * 30_000}</t></si></sst>"
            archive.writestr("xl/sharedStrings.xml", texts)
            sheet = "".join(f'<c t="s"><v>{index}</v></c>' for index in cells)
            archive.writestr("xl/worksheets/sheet1.xml", sheet)
        return content

    monkeypatch.setattr(limits, "MAX_INFLATED_BYTES", 100_000)
    limits.check_zip(workbook([1] + [0] * 100), "one note")
    with pytest.raises(InputError, match="unpacks to"):
        limits.check_zip(workbook([1] * 100), "a note in each cell")


def test_a_zip_in_a_zip_is_not_opened(tmp_path):
    inner = io.BytesIO()
    with zipfile.ZipFile(inner, "w") as archive:
        archive.writestr("cells.csv", TABLE.to_csv())
    with zipfile.ZipFile(tmp_path / "cells.zip", "w") as archive:
        archive.writestr("cells.csv", inner.getvalue())
    with pytest.raises(InputError, match="cannot be read"):
        read_fleet(tmp_path / "cells.zip", 0.8)


def test_an_endless_line_or_name_is_refused(tmp_path):
    (tmp_path / "cells.csv").write_text("x" * (limits.MAX_LINE_BYTES + 1))
    with pytest.raises(InputError, match="has a line of more than"):
        read_fleet(tmp_path / "cells.csv", 0.8)
    with pytest.raises(InputError, match="over 500 characters"):
        read_fleet(TABLE.assign(unit=TABLE.unit * 501), 0.8)
