import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import harness

ROOT = Path(__file__).resolve().parents[3]
DATASET = "synthetic-fade:units=5"

# It notes each unit that it begins. While the file `hold` exists, the third gets stuck.
GATED = """
import subprocess
from ._gain import GAIN

def taken(file):
    try:
        return file.rename(file.with_name("held"))
    except FileNotFoundError:
        return False

@register("gated")
class Gated(Algorithm):
    def predict(self, history, rng):
        folder = Path({folder!r})
        if history.now == 40:
            with open(folder / "begun", "a") as begun:
                print(history.value[0], file=begun)
            if len((folder / "begun").read_text().split()) >= 3 and taken(folder / "hold"):
                child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(999)"])
                (folder / "pids").write_text(f"{{os.getppid()}} {{os.getpid()}} {{child.pid}}")
                (folder / "pids").rename(folder / "stuck")
                sum(range(10**15))
        return Samples(GAIN * rng.random(100))
"""


def _scores(result):
    assert len(result["units"]) == 5
    return [(row["unit"], row["crps"], row["bias"]) for row in result["units"]]


class Scene:
    """Runs the gated plugin through the command line, in processes that a test can kill."""

    def __init__(self, folder):
        self.folder, self.started = folder, []

    def python(self, *arguments, **options):
        defaults = {"cwd": self.folder, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            env=os.environ | {"PYTHONPATH": str(ROOT)},
            text=True,
            **defaults | options,
        )
        self.started.append(process)
        return process

    def start(self, *extra, **options):
        return self.python(
            *("-m", "harness", "run", "--dataset", DATASET, "--plugin", "mine"),
            *("--algorithm", "gated", "--json", "--no-report", "--jobs", 1, "--out", "out", *extra),
            **options,
        )

    def hold(self, *extra, **options):
        """Start a run and wait until it is stuck. Returns it, and the stuck worker's family."""
        (self.folder / "hold").touch()
        run = self.start(*extra, **options)
        self.wait_for(lambda: (self.folder / "stuck").exists() or run.poll() is not None)
        assert run.poll() is None, run.communicate()[1]
        return run, [psutil.Process(int(p)) for p in (self.folder / "stuck").read_text().split()]

    def scores(self, run):
        out, err = run.communicate(timeout=300)
        assert run.returncode == 0, err
        return _scores(json.loads(out))

    def scores_here(self, cache=None):
        """From this process, which is quicker. Without a cache, those of an undisturbed run."""
        cache = cache and self.folder / cache
        run = harness.run(DATASET, "gated", plugins=self.folder / "mine", jobs=0, cache=cache)
        return _scores(harness.score(run).to_json())

    def begun(self):
        return (self.folder / "begun").read_text().split()

    def wait_for(self, condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def wait_until_gone(self, processes):
        def gone(process):
            with suppress(psutil.NoSuchProcess):
                return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
            return True

        self.wait_for(lambda: all(map(gone, processes)))


@pytest.fixture
def scene(tmp_path, plugin_file):
    plugin_file("mine/_gain.py", "GAIN = 200")
    plugin_file("mine/gated.py", GATED.format(folder=str(tmp_path)))
    yield (scene := Scene(tmp_path))
    for process in scene.started:
        process.kill()
        process.wait()
