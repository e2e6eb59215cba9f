import csv

import pytest

from harness.report.tables.exports import exports, latex, latex_tables
from harness.report.tables.sheet import Sheet


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("50% & a_b #1", r"50\% \& a\_b \#1"),
        (r"\input{x}", r"\textbackslash{}input\{x\}"),
        ("[a]*", "{[}a{]}{*}"),
        ("a---b", "a-{}-{}-b"),
    ],
)
def test_names_stay_text_in_latex(name, written):
    assert latex(name) == written


def test_latex_tells_minus_signs_from_ranges_and_hyphens():
    cells = ["-1.20", "a-1", "85-96%", "-", "1e-5", "-2.5 to -1.92"]
    written = latex_tables(Sheet("t", ["#", "Algorithm", *"abcd"], [cells]))
    assert "$-$1.20 & a-1 & 85--96\\% & -- & 1e$-$5 & $-$2.5 to $-$1.92 \\\\\n" in written


def test_a_wide_table_is_set_in_parts_that_each_have_the_names():
    sheet = Sheet(
        "Wide. More", ["#", "Algorithm", *"abcdefghijklmn"], [["1", "x", *["0.1234567890"] * 14]]
    )
    written = latex_tables(sheet)
    assert written.count("1 & x & 0") == 3 and written.count("Wide, continued.") == 2


def test_a_line_break_in_a_name_does_not_split_its_row():
    made = exports(Sheet("t", ["#", "Algorithm"], [["1", 'a\n"b",c'], ["2", "@d"]]), "")
    assert list(csv.reader(made["csv"]["rows"])) == [["1", 'a\n"b",c'], ["2", "'@d"]]
    assert [len(export["rows"]) for export in made.values()] == [2, 2, 0]
