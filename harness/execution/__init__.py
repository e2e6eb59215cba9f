"""Runs the replay's tasks in worker processes or on a cluster, and keeps what is finished."""

from harness.execution.cache import Outcome
from harness.execution.schedule import Job, Progress, execute
from harness.execution.settings import Execution

__all__ = ["Execution", "Job", "Outcome", "Progress", "execute"]
