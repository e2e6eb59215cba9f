import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture
def timed(tmp_path):
    """Runs a command: its wall time, the CPU time of all its processes, and the largest's memory."""
    if sys.platform != "linux":
        pytest.skip("the accounting of child processes is Linux's")

    def run(*arguments, module=True):
        command = [sys.executable, *(["-m", "harness"] if module else []), *map(str, arguments)]
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        started = time.perf_counter()
        with subprocess.Popen(
            command, cwd=tmp_path, env=environment, stdout=subprocess.DEVNULL
        ) as p:
            _, status, usage = os.wait4(p.pid, 0)
        assert status == 0
        return SimpleNamespace(
            seconds=time.perf_counter() - started,
            cpu_seconds=usage.ru_utime + usage.ru_stime,
            megabytes=usage.ru_maxrss * 1024 / 1e6,
        )

    return run


@pytest.fixture
def note(benchmark, capsys, request):
    """Prints figures and records them for --benchmark-json."""

    def record(**figures):
        benchmark.extra_info.update(figures)
        benchmark.pedantic(dict, rounds=1)  # Only a benchmark that ran keeps its extra_info.
        with capsys.disabled():
            print(f"\n{request.node.name}:", *(f"{k}={v:.3g}" for k, v in figures.items()))

    return record
