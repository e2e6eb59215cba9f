import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from harness import end_of_life, registry
from harness.data.suites import load_suite
from harness.datasets import pinned as pins
from harness.downloads import DataFolder
from harness.replay.folds import prediction_times, split, training_fleet

PUBLIC = ["nasa", "nasa-eod", "severson", "attia", "calce", "hust", "cmapss"]


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as text:
        return list(csv.DictReader(text))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_dataset_states_its_origin_rules_and_lead(public, name):
    fleet = public(name)
    assert set(fleet.about) == {"source", "citation", "terms", "eol_rule", "cleaning"}
    assert 0 < fleet.protocol.lead < fleet.lives.min() / 2
    assert fleet.synthetic == (name == "cmapss")


def test_every_pin_equals_the_data_folders_manifest(data_dir):
    if not (data_dir / "manifest.csv").exists():
        pytest.skip("the data folder has no manifest.csv to compare with")
    manifest = {row["file"]: row for row in rows(data_dir / "manifest.csv")}
    for name in {path.stem for path in Path(pins.__file__).with_name("pins").iterdir()} - {"calce"}:
        for file in pins.pinned(name):
            row = manifest[file.path]
            assert (file.sha256, file.size, file.url) == (
                row["sha256"],
                int(row["bytes"]),
                row["url"],
            )


def test_every_pin_has_a_hash_and_a_secure_address():
    for path in Path(pins.__file__).with_name("pins").iterdir():
        for file in pins.pinned(path.stem):
            assert len(bytes.fromhex(file.sha256)) == 32
            assert file.url.startswith("https://")


def test_the_battery_suites_public_files_come_to_under_10_mb():
    datasets = [registry.create("dataset", name)[1] for name in load_suite("battery").datasets]
    assert 1e6 < sum(f.size for dataset in datasets for f in dataset.files(DataFolder())) < 10e6


def test_severson_has_the_published_lives_though_81_records_stop_short(public, data_dir):
    fleet = public("severson")
    table = rows(data_dir / "severson/severson_et_al_SI_table9.csv")
    assert sorted(fleet.lives) == sorted(int(row["Cycle life"]) for row in table)[1:]  # But 148.
    assert (len(fleet), fleet.lives.min(), fleet.lives.max()) == (123, 300, 2237)
    assert sum(unit.time[-1] == unit.eol - 1 for unit in fleet) == 81
    assert (fleet.protocol.start, fleet.protocol.step) == (100, 25)


def test_each_severson_life_belongs_to_its_own_cell(public):
    for unit in public("severson"):
        below = unit.time[unit.value < 0.88]
        assert unit.eol == (below[0] if below.size else unit.time[-1] + 1)
        assert unit.time[0] == 2


def test_replicates_of_a_severson_policy_share_a_fold_when_asked(public, data_dir):
    fleet = public("severson:groups=policy")
    table = rows(data_dir / "severson/severson_et_al_SI_table9.csv")
    published = sorted((int(row["Cycle life"]), row["Charging policy"]) for row in table)[1:]
    assert sorted((unit.eol, unit.group) for unit in fleet) == published
    for fold in split(fleet, seed=0):
        assert {unit.group for unit in fold.test}.isdisjoint(unit.group for unit in fold.train)
    assert {unit.group for unit in public("severson")} == {None}


def test_seversons_published_split_trains_on_41_cells_and_tests_82(public):
    (fold,) = split(public("severson:split=published"), 0)
    assert (len(fold.train), len(fold.test)) == (41, 82)


def test_attia_has_all_45_published_lives_and_ignores_two_dips(public, data_dir):
    fleet = public("attia")
    table = rows(data_dir / "attia/final_results.csv")
    assert sorted(fleet.lives) == sorted(int(row[f"R{n}"]) for row in table for n in range(1, 6))
    early = [u.name for u in fleet if end_of_life(u.time, u.value, 0.88, -1) < u.eol - 1]
    assert early == ["cell39", "cell41"]


def test_hust_counts_rows_and_ends_near_the_threshold(public):
    fleet = public("hust")
    assert len(fleet) == 77
    assert sum(unit.value[-1] > 0.89 for unit in fleet) == 3
    assert (fleet.protocol.start, fleet.protocol.step) == (200, 50)
    for unit in fleet:
        assert unit.eol == len(unit.time)
        assert unit.value[-1] == pytest.approx(0.88, abs=0.025)
        assert len(unit.features) == 16
        assert not np.isinf(list(unit.features.values())).any()


def test_cmapss_has_100_engines_run_to_failure(public):
    fleet = public("cmapss")
    assert (len(fleet), fleet.lives.min(), fleet.lives.max()) == (100, 128, 362)
    assert len(fleet.units[0].features) == 24


def test_the_published_cmapss_test_asks_once_for_each_given_rul(public, data_dir):
    fleet = public("cmapss:split=published")
    (fold,) = split(fleet, 0)
    assert {unit.name for unit in fold.train} == {f"train{n}" for n in range(1, 101)}
    ruls = [unit.eol - prediction_times(fleet.protocol, unit).item() for unit in fold.test]
    assert ruls == np.loadtxt(data_dir / "cmapss/RUL_FD001.txt").tolist()
    assert min(ruls) >= fleet.protocol.lead  # So none is left unscored.


def test_the_health_index_rises_from_0_to_1_on_engines_that_it_never_saw(public):
    fold = split(public("cmapss"), 0)[0]
    curves = [fold.train.history(unit, unit.eol).value for unit in fold.test]
    assert np.mean([curve[:20].mean() for curve in curves]) == pytest.approx(0, abs=0.1)
    assert np.mean([curve[-1] for curve in curves]) == pytest.approx(fold.train.threshold, abs=0.1)
    assert fold.train.threshold == pytest.approx(1, abs=0.1)


def test_the_health_index_uses_neither_the_future_nor_the_test_engines(public):
    fleet = public("cmapss")
    fold = split(fleet, 0)[0]

    def rewritten(unit):
        features = {k: np.where(unit.time > 60, 0, v) for k, v in unit.features.items()}
        return replace(unit, features=features, eol=unit.eol + 50)

    other = split(replace(fleet, units=[rewritten(u) if u in fold.test else u for u in fleet]), 0)[
        0
    ]
    assert other.train.threshold == fold.train.threshold
    for before, after in zip(fold.test, other.test, strict=True):
        seen = fold.train.history(before, 60).value
        assert np.array_equal(seen, other.train.history(after, 60).value)
        assert np.array_equal(seen, other.train.history(after, 100).value[:60])
    assert training_fleet(fleet, fleet.units[:10]).threshold != fold.train.threshold
