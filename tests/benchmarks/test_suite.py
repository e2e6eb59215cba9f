"""The whole `battery` command: cold, repeated, on one worker and on two. Needs a quiet machine."""

import pandas as pd


def test_the_battery_suite_cold_repeated_and_on_one_worker(timed, note, data_dir, tmp_path):
    def run(out, *options):
        return timed("run", "--suite", "battery", "--data-dir", data_dir, "--out", out, *options)

    cold = run("two", "--jobs", 2)
    repeated = run("two", "--jobs", 2)
    single = run("one", "--jobs", 1)
    bare = run("bare", "--jobs", 2, "--no-report")
    tables = {(tmp_path / out / "units.csv").read_bytes() for out in ("one", "two", "bare")}
    assert len(tables) == 1

    def overhead(cost, out):
        plugins = pd.read_csv(tmp_path / out / "computation.csv").cpu_seconds.sum()
        return 1 - plugins / cost.cpu_seconds

    note(
        cold_seconds=cold.seconds,
        cold_cpu_seconds=cold.cpu_seconds,
        megabytes=cold.megabytes,
        repeated_over_cold=repeated.seconds / cold.seconds,
        one_worker_over_two=single.seconds / cold.seconds,
        overhead_without_report=overhead(bare, "bare"),
        overhead_with_report=overhead(cold, "two"),
    )


def test_the_discharge_suite_takes_no_longer_than_battery(timed, note, data_dir):
    battery, discharge = (
        timed("run", "--suite", suite, "--data-dir", data_dir, "--jobs", 2)
        for suite in ("battery", "discharge")
    )
    note(seconds=discharge.seconds, over_battery=discharge.seconds / battery.seconds)
    assert discharge.seconds <= battery.seconds


def test_the_battery_suite_without_public_data(timed, note, tmp_path):
    cost = timed("run", "--suite", "battery", "--jobs", 2)
    assert pd.read_csv(tmp_path / "results/battery/datasets.csv").synthetic.all()
    note(seconds=cost.seconds)


def test_help_beside_importing_typer(timed, note):
    ours = min(timed("--help").seconds for _ in range(7))
    peer = min(timed("-c", "import typer", module=False).seconds for _ in range(7))
    note(seconds=ours, over_importing_typer=ours / peer)
