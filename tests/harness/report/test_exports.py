import csv

import pytest

from harness.report.exports import exports, latex
from harness.report.text_tables import Sheet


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
    sheet = Sheet("t", list("abcde"), [["-1.20", "a-1", "85-96%", "-", "1e-5"]])
    assert exports(sheet)["tex"]["rows"] == ["$-$1.20 & a-1 & 85--96\\% & -- & 1e$-$5 \\\\\n"]


def test_a_line_break_in_a_name_does_not_split_its_row():
    made = exports(Sheet("t", ["#", "Algorithm"], [["1", 'a\n"b",c'], ["2", "@d"]]))
    assert list(csv.reader(made["csv"]["rows"])) == [["1", 'a\n"b",c'], ["2", "'@d"]]
    assert [len(export["rows"]) for export in made.values()] == [2, 2, 2]
