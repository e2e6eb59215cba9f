"""Runs the replay's tasks in worker processes."""

from harness.execution.schedule import Job, Outcome, Progress, execute
from harness.execution.settings import Execution

__all__ = ["Execution", "Job", "Outcome", "Progress", "execute"]
