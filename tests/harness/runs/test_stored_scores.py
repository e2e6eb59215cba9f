"""Score tables that lost rows must not be ranked against, or made into a paper's table."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import harness
from harness import InputError
from harness.report.tables.paper import paper_table
from harness.runs import stored_scores
from harness.scoring.stored.published import Published

FIXTURES = Path(__file__).parents[2] / "fixtures"
READERS = [Published, lambda folder: paper_table(folder, "rmse", "csv")]


def copy_of(version, tmp_path):
    return shutil.copytree(FIXTURES / f"run-format-{version}", tmp_path / "run")


@pytest.mark.parametrize("read", READERS)
@pytest.mark.parametrize("version", [1, 2, 3, 4])
@pytest.mark.parametrize("name", ["units", "datasets"])
@pytest.mark.parametrize("cut", ["a row", "some digits"])
def test_a_shortened_table_is_refused_and_named(tmp_path, read, version, name, cut):
    folder = copy_of(version, tmp_path)
    read(folder)
    lines = (path := folder / f"{name}.csv").read_bytes().splitlines(keepends=True)
    path.write_bytes(b"".join(lines[:-1]) if cut == "a row" else b"".join(lines)[:-5])
    with pytest.raises(InputError, match=rf"{name}\.csv .*cannot be trusted.*harness score"):
        read(folder)


@pytest.mark.parametrize("name", ["leaderboard", "censoring", "repeats", "computation"])
def test_every_table_that_is_read_has_a_hash(tmp_path, name):
    path = copy_of(4, tmp_path) / f"{name}.csv"
    path.write_bytes(path.read_bytes().replace(b"1", b"2", 1))
    with pytest.raises(InputError, match="not the file that the manifest describes"):
        Published(path.parent)


def test_the_advice_works_and_gits_line_ends_are_no_damage(tmp_path):
    folder = copy_of(4, tmp_path)
    (folder / "units.csv").write_bytes(b"")
    again = harness.score(folder).save(tmp_path / "new", report=False)
    for path in again.glob("*.csv"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    assert Published(again).roles == Published(FIXTURES / "run-format-4").roles


@pytest.mark.parametrize("version", [3, 4])
@pytest.mark.parametrize("name", ["record/units", "record/details"])
def test_a_cut_record_is_a_message(tmp_path, version, name):
    path = copy_of(version, tmp_path) / f"{name}.parquet"
    path.write_bytes(path.read_bytes()[:-40])
    mine = pd.DataFrame({"unit": ["a"], "time": 10, "rul": 5})
    with pytest.raises(InputError, match=path.name):
        harness.score(mine, against=tmp_path / "run")


@pytest.mark.parametrize("name", ["units", "unit_repeats", "datasets"])
def test_a_cut_or_missing_file_of_the_reference_is_a_message(tmp_path, monkeypatch, name):
    folder = shutil.copytree(stored_scores.shipped(), tmp_path / "copy")
    monkeypatch.setattr(stored_scores, "shipped", lambda _: folder)
    (path := folder / f"{name}.parquet").write_bytes(path.read_bytes()[:1000])
    with pytest.raises(InputError, match=rf"{name}\.parquet .* Install the harness again"):
        Published("reference")
    path.unlink()
    with pytest.raises(InputError, match="is missing"):
        Published("reference")
