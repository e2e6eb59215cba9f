"""The places where a task can run: worker processes, or this process."""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, redirect_stdout
from multiprocessing.context import SpawnContext, SpawnProcess
from types import ModuleType
from typing import Any

import cloudpickle

from harness.replay import Failure


class InProcess:
    """Runs each task at once, here, with no timeout and no containment."""

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        with redirect_stdout(sys.stderr):
            future.set_result(function(*arguments))
        return future

    def result(self, future: Future[Any]) -> Any:
        return future.result()


class Workers:
    """Spawned processes. One that dies or outruns the timeout is replaced."""

    def __init__(self, count: int, timeout: float | None) -> None:
        from pebble import ProcessPool

        self._timeout = timeout
        self._pool: Any = ProcessPool(count, initializer=_prepare_worker, context=_Context())

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        task = cloudpickle.dumps((function, arguments))
        return self._pool.schedule(_call, (task,), timeout=self._timeout)

    def result(self, future: Future[Any]) -> Any:
        try:
            return future.result()
        except TimeoutError:
            return Failure(f"timed out after {self._timeout:g} s")
        except Exception as error:
            return Failure.of(error, "worker")

    def close(self) -> None:
        self._pool.stop()
        self._pool.join()


@contextmanager
def open_pool(jobs: int | None, timeout: float | None) -> Iterator[InProcess | Workers]:
    """A pool of `jobs` workers, which are gone when the block ends."""
    if jobs == 0:
        yield InProcess()
        return
    workers = Workers(jobs or os.cpu_count() or 1, timeout)
    try:
        yield workers
    finally:
        workers.close()


class _Process(SpawnProcess):
    def start(self) -> None:
        # Spawning would run the user's script again in each worker. Its classes travel by value.
        main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
        try:
            super().start()
        finally:
            sys.modules["__main__"] = main


class _Context(SpawnContext):
    Process = _Process


def _prepare_worker() -> None:
    from threadpoolctl import threadpool_limits

    os.dup2(2, 1)  # Standard output belongs to --json, whatever a plugin prints.
    # One thread each: workers do not compete, and sums do not depend on the number of cores.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    threadpool_limits(1)


def _call(task: bytes) -> Any:
    function, arguments = pickle.loads(task)
    return function(*arguments)
